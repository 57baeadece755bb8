"""The most that a pool of batteries can earn in a slot, by what leaves their stores.

Some may charge while others discharge. Cash is piecewise linear in three flows: the charge through
the meters, the charge from generation that would be spilled, and the discharge. So the best cash
is the upper hull of its values at the kinks.
"""

import math
from typing import Any

import numpy as np

from backtest.base.periods import Floats
from backtest.compiled import jit

FLOWS = np.dtype(
    [
        ("import_mw", "f8"),  # These three are sums over the meters with no battery.
        ("export_mw", "f8"),
        ("spilled_mw", "f8"),
        ("charge_mw", "f8"),  # The ratings, less outages.
        ("discharge_mw", "f8"),
        ("most_charge_mw", "f8"),  # What the connections leave of them.
        ("most_discharge_mw", "f8"),
    ]
)
WAY = np.dtype(
    [
        (name, "f8")
        for name in (
            *("meter_buy", "meter_sell", "battery_buy", "battery_sell"),
            *("saved_generation", "own_use", "fixed_eur_per_hour"),
        )
    ]
)
"""One way to settle a slot, as prices per MWh. With a NaN it is not open."""

_KINKS = 20
_MOST_BANDS = 16


@jit
def best_cash(
    flows: np.ndarray, ways: np.ndarray, efficiencies: tuple[float, float]
) -> tuple[Floats, Floats, Floats]:
    """The edges and prices of a `CashCurve`, and the cash per hour while the store stays level."""
    edges = np.full((len(flows), _MOST_BANDS - 1), math.inf)
    slopes, resting = np.zeros((len(flows), _MOST_BANDS)), np.empty(len(flows))
    kinks, out_mw, cash, used = np.empty((_KINKS, 3)), np.empty(_KINKS), np.empty(_KINKS), 1
    for t in range(len(flows)):
        count = _find_kinks(flows[t], kinks)
        for k in range(count):
            metered_mw, saved_mw, discharge_mw = kinks[k, 0], kinks[k, 1], kinks[k, 2]
            out_mw[k] = discharge_mw / efficiencies[1] - (metered_mw + saved_mw) * efficiencies[0]
            cash[k] = -math.inf
            for way in ways[t]:
                eur = _cash(flows[t], way, metered_mw, saved_mw, discharge_mw)
                if eur > cash[k]:
                    cash[k] = eur
        bands, resting[t] = _upper_hull(out_mw[:count], cash[:count], edges[t], slopes[t])
        used = max(used, bands)
    return edges[:, : used - 1], slopes[:, :used], resting


@jit
def _cash(flows: Any, way: Any, metered_mw: float, saved_mw: float, discharge_mw: float) -> float:
    """Imports are the least that these flows allow, or the most where exports pay better."""
    import_mw = flows.import_mw + metered_mw
    if way.meter_buy >= way.meter_sell:
        import_mw = max(flows.import_mw - discharge_mw, 0.0) + max(
            metered_mw - flows.export_mw, 0.0
        )
    net_mw = flows.export_mw - flows.import_mw + discharge_mw - metered_mw
    eur = way.meter_sell * (net_mw + import_mw) - way.meter_buy * import_mw
    eur += way.battery_sell * discharge_mw - way.battery_buy * (metered_mw + saved_mw)
    return eur + way.saved_generation * saved_mw + way.fixed_eur_per_hour


@jit
def _find_kinks(flows: Any, kinks: Floats) -> int:
    """Each flow is nothing or at its kink, but one may take all the power that is left."""
    at_mw = flows.export_mw, flows.spilled_mw, flows.import_mw
    rated_mw = flows.charge_mw, flows.charge_mw, flows.discharge_mw
    count = 0
    for corner in range(8):
        left, is_distinct = 1.0, True
        for flow in range(3):
            if corner >> flow & 1:
                is_distinct &= at_mw[flow] > 0 and rated_mw[flow] > 0
                left -= at_mw[flow] / rated_mw[flow] if is_distinct else 0.0
        if left < 0 or not is_distinct:
            continue
        for filler in range(-1, 3):
            if filler >= 0 and corner >> filler & 1:
                continue
            if filler == 1 and left * flows.charge_mw > flows.spilled_mw:
                continue
            for flow in range(3):
                mw = at_mw[flow] * (corner >> flow & 1)
                kinks[count, flow] = left * rated_mw[flow] if flow == filler else mw
            count += 1
    return count


@jit
def _upper_hull(mw: Floats, cash: Floats, edges: Floats, slopes: Floats) -> tuple[int, float]:
    """Write its edges and slopes from left to right; return their count, and its value at zero."""
    dust_mw, at = 1e-9 * (mw.max() - mw.min()), 0
    for k in range(len(mw)):
        if mw[k] < mw[at] - dust_mw or (mw[k] <= mw[at] + dust_mw and cash[k] > cash[at]):
            at = k
    bands, at_zero = 0, cash[at]
    while bands < len(slopes):  # If they run out, the last slope goes on, which errs upwards.
        following, slope = -1, -math.inf
        for k in range(len(mw)):
            if mw[k] > mw[at] + dust_mw and (cash[k] - cash[at]) / (mw[k] - mw[at]) > slope:
                following, slope = k, (cash[k] - cash[at]) / (mw[k] - mw[at])
        if following < 0:
            break
        if not bands or slope < slopes[bands - 1] - 1e-9:
            if bands:
                edges[bands - 1] = mw[at]
            slopes[bands] = slope
            bands += 1
        if mw[at] <= 0:
            at_zero = cash[at] - slope * mw[at]
        at = following
    return bands, at_zero
