"""One step of a store with constant efficiencies, for Python and for compiled code.

Positive is discharge, and `efficiencies` is the pair (charge, discharge). Both functions take a
power or an energy, and return the same unit.
"""

from numba.extending import register_jitable


@register_jitable
def to_store_side(grid_side: float, efficiencies: tuple[float, float]) -> float:
    """What leaves the store while this much reaches the grid. Both are negative when charging.

    A step is `stored_mwh -= to_store_side(power_mw * hours, efficiencies)`.
    """
    charge, discharge = efficiencies
    return grid_side / discharge if grid_side > 0 else grid_side * charge


@register_jitable
def to_grid_side(store_side: float, efficiencies: tuple[float, float]) -> float:
    """What reaches the grid while this much leaves the store: the inverse of `to_store_side`.

    A target is reached at `to_grid_side(stored_mwh - target_mwh, efficiencies) / hours`.
    """
    charge, discharge = efficiencies
    return store_side * discharge if store_side > 0 else store_side / charge
