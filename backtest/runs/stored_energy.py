"""The worth of the energy that a run leaves in the store, beyond what it began with."""

import numpy as np

from backtest.engine.assembly import Assembly

_PRICES = (("day_ahead", "price"), ("intraday_index", "price"), ("imbalance", "long"))


def stored_energy_eur(run: Assembly) -> float:
    """What a rise could be sold for, or a fall bought back for, at the run's mean price."""
    plant = run.plant
    rise_mwh = plant.stored_mwh - plant.stored_at_start_mwh
    charge, discharge = plant.battery.planning_efficiencies
    sell, buy = _mean_prices(run)
    return rise_mwh * (discharge * sell if rise_mwh > 0 else buy / charge)


def _mean_prices(run: Assembly) -> tuple[float, float]:
    if run.site and run.site.view.settlement != "wholesale" and run.site.view.tariff.prices_energy:
        tariff = run.plant.tariff
        return float(tariff["export_price"].mean()), float(tariff["import_price"].mean())
    for source in _PRICES:
        if not np.isnan(price := run.world.realised_by_slot(*source)).all():
            mean = max(float(np.nanmean(price)), 0.0)
            return mean, mean
    return 0.0, 0.0
