"""The plant as the planner sees it."""

from backtest.base.periods import DAY_S, HOUR_S
from backtest.planning import Storage
from backtest.plant.plant import Plant


def storage_of(plant: Plant, capacity_mwh: float, wear_eur_per_mwh: float = 0.0) -> Storage:
    battery = plant.battery
    charge_efficiency, discharge_efficiency = battery.planning_efficiencies
    return Storage(
        charge_mw=plant.total("max_charge_mw"),
        discharge_mw=plant.total("max_discharge_mw"),
        min_mwh=battery.soc_min * capacity_mwh,
        max_mwh=battery.soc_max * capacity_mwh,
        charge_efficiency=charge_efficiency,
        discharge_efficiency=discharge_efficiency,
        self_discharge_per_hour=1 - (1 - battery.self_discharge_per_day) ** (HOUR_S / DAY_S),
        wear_eur_per_mwh=wear_eur_per_mwh,
    )
