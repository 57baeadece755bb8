"""Levies on a battery's imports and losses (Engels 2020, table 3.2)."""

from backtest.base.periods import Floats
from backtest.markets.reserves.settings import Reserves


def levies_eur(
    settings: Reserves, import_mwh: Floats, export_mwh: Floats, stored_rise_mwh: Floats
) -> Floats:
    loss_mwh = import_mwh - export_mwh - stored_rise_mwh
    return import_mwh * settings.import_levy_eur_per_mwh + loss_mwh * settings.loss_levy_eur_per_mwh
