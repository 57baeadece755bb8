"""Levies on a battery's imports and losses (Engels 2020, table 3.2)."""

from numpy.typing import ArrayLike

from backtest.base.periods import Floats


def levies_eur(
    import_eur_per_mwh: ArrayLike,
    loss_eur_per_mwh: ArrayLike,
    import_mwh: Floats,
    export_mwh: Floats,
    stored_rise_mwh: Floats,
) -> Floats:
    loss_mwh = import_mwh - export_mwh - stored_rise_mwh
    return import_mwh * import_eur_per_mwh + loss_mwh * loss_eur_per_mwh  # type: ignore[operator]
