"""For each numeric key of a built-in plug-in: a case, and another value that changes it."""

from backtest import Dataset
from tests.settings.cases import DAY, FARM, FCR, HOME, HOMES, INTRADAY, MPC, sums

THRESHOLD = MPC.using("threshold")(forecast={"day_ahead": "oracle"})
FALLING = THRESHOLD(strategy__buy_drop_when_full=100, strategy__sell_drop_when_full=100)
LIVE = DAY.using("threshold", markets=["imbalance"], signal="balance_delta")
IMBALANCE = DAY.using("mpc", markets=["imbalance"], horizon_hours=2)(
    forecast={"imbalance": {"name": "nowcast", "window_days": 7}, "day_ahead": "persistence"}
).costly
BESIDE_FCR = FCR.using("mpc", markets=["fcr", "day_ahead"])(
    forecast=dict.fromkeys(("day_ahead", "fcr_capacity", "intraday_index"), "persistence")
).costly
CVAR = MPC(end="2024-06-13", strategy__risk={"measure": "cvar", "weight": 0.9}).costly
QUANTILE = MPC(strategy__risk__measure="quantile", forecast={"day_ahead": "rolling_profile"})
TRADING = {
    "threshold.buy_below": (THRESHOLD, -500),
    "threshold.sell_above": (THRESHOLD, 20),
    "threshold.buy_quantile": (THRESHOLD, 0.7),
    "threshold.sell_quantile": (THRESHOLD, 0.3),
    "threshold.window_days": (THRESHOLD, 150),
    "threshold.buy_drop_when_full": (THRESHOLD, 500),
    "threshold.sell_drop_when_full": (THRESHOLD, 100),
    "threshold.soc_low": (FALLING, 0.9),
    "threshold.soc_high": (FALLING, 0.1),
    "threshold.react_minutes": (LIVE, 15),
    "mpc.soc_end_of_day": (MPC, 1.0),
    "mpc.leftover_eur_per_mwh": (MPC, 900),
    "mpc.wear_eur_per_mwh": (MPC, 900),
    "mpc.max_cycles_per_day": (MPC, 0.2),
    "mpc.max_cycles_per_year": (MPC, 50),
    "mpc.horizon_hours": (INTRADAY, 1),
    "mpc.margin_eur_per_mwh": (INTRADAY, 100),
    "mpc.react_minutes": (IMBALANCE, 5),
    "mpc.fcr_buffer_hours": (BESIDE_FCR, 0.5),
    "mpc.risk.level": (QUANTILE, 0.5),
    "mpc.risk.weight": (CVAR, 0.0),
    "mpc.risk.scenarios": (CVAR, 5),
}

RECHARGING = FCR(strategy__soc_dead_band=0.0)
AFRR = FCR.using("afrr")(
    battery__energy_mwh=2.0,
    forecast={"afrr_capacity": "rolling_profile", "day_ahead": "persistence"},
)
RESERVES = {
    "fcr.capacity_mw": (FCR, 0.5),
    "fcr.bid_eur_per_mw_h": (FCR, 900),
    "fcr.bid_share": (FCR(rules__fcr__pay_as_bid=True, forecast={"fcr_capacity": "oracle"}), 0.3),
    "fcr.soc_target": (FCR, 0.65),
    "fcr.gain": (RECHARGING, 0.5),
    "fcr.soc_dead_band": (FCR, 0.0),
    "fcr.overdelivery": (FCR, 0.2),
    "fcr.price_swing": (RECHARGING(strategy__recharge="price_aware"), 0.9),
    "afrr.up_mw": (AFRR, 0.2),
    "afrr.down_mw": (AFRR, 0.2),
    "afrr.bid_eur_per_mw_h": (AFRR, 0.1),
    "afrr.margin_eur_per_mwh": (AFRR, 100),
    "afrr.charge_shift_eur_per_mwh": (AFRR, 200),
    "afrr.recharge_dead_band": (AFRR, 0.0),
}


def recorded(name):
    """For a key that adds a check to the strategy's records, and leaves its operation alone."""
    return lambda result: sums(*(t for key, t in result.tables.items() if key == f"record_{name}"))


_QUICK = {"window_days": 15, "recharge_minutes": 60, "violation_chance": 0.01}
ALONE = FCR.using("fcr_stacking", markets=["fcr", "imbalance"], **_QUICK)(
    trading__deliberate_imbalance=True, battery__energy_mwh=0.6
).costly
_HOME = HOME(
    dataset=Dataset.open("demo", "DE-LU"),
    trading__pooled=True,
    reserves__step_s=60,
    battery={"power_mw": 0.007, "energy_mwh": 0.005},
).costly
STACKED = _HOME.using(
    "fcr_stacking", service="self_consumption", accounting="thesis", load_scenarios=2, **_QUICK
)
SHAVING = STACKED(
    strategy__service="peak_shaving",
    strategy__frequency_scenarios=1,
    strategy__peak_points=2,
    battery__energy_mwh=0.014,
    site={"load": {"shape": "household", "annual_mwh": 20}},
    site__tariff={"import_eur_per_mwh": 150, "demand_eur_per_mw": 13_000},
)
POOL = _HOME.using("fcr_pool", area_km2=0.01, max_active=2, **_QUICK)(site__count=6)
STACKING = {
    "fcr_stacking.load_days": (STACKED, 3),
    "fcr_stacking.load_scenarios": (STACKED, 4),
    "fcr_stacking.gap_batches": (STACKED.showing(recorded("sampling_gap")), 2),
    "fcr_stacking.frequency_scenarios": (SHAVING(site__tariff__demand_eur_per_mw=1000), 3),
    "fcr_stacking.peak_points": (SHAVING(end="2024-06-06"), 4),
    "fcr_pool.area_km2": (POOL, 10),
    "fcr_pool.radius_m": (POOL, 1),
    "fcr_pool.max_active": (POOL, 4),
    "fcr_pool.connection_mw": (POOL, 0.001),
}
for name, case in (("fcr_stacking", ALONE), ("fcr_pool", POOL(strategy__connection_mw=0.007))):
    STACKING |= {
        f"{name}.violation_chance": (case, 0.001),
        f"{name}.max_fcr_mw": (case, 0.001),
        f"{name}.recharge_minutes": (case, 30),
        f"{name}.recharge_lag_steps": (case, 2),
        f"{name}.window_days": (case, 25),
        f"{name}.refit_days": (case(end="2024-06-06"), 1),
        f"{name}.shrinkage": (case, 0.1),
        f"{name}.resampled_days": (case.showing(recorded("resampling")), 1000),
    }

_SIMPLE = dict.fromkeys(("site_load", "site_pv", "day_ahead"), "persistence")
PLANNING = HOME.using("self_consumption", plan=True, horizon_hours=6)(
    site__tariff__import_day_ahead_factor=3, forecast=_SIMPLE, battery__soc_initial=0.0
).costly
PEAKS = HOME.using("peak_shaving")(
    site={"load": {"series": "load", "scale": 0.05}},
    site__tariff={"import_eur_per_mwh": 150, "demand_eur_per_mw": 10_000},
)
LP = FARM.using("pv_plant", horizon_hours=6)(forecast={"day_ahead": "persistence"}).costly
FEEDER = DAY.using("feeder", horizon_hours=2, refresh_minutes=15)(
    site={"load": {"series": "load"}},
    forecast={"imbalance": "rolling_profile", "day_ahead": "persistence"},
).costly
VPP = HOMES.using("household_vpp")
VPP_FALLING = VPP(strategy__sell_drop_when_full=150)
GROUP = HOMES.using("fleet_balancing", override="uncapped")(site__settlement="balance_group")
BY_PRICE = GROUP(strategy__override="price")
SITES = {
    "self_consumption.horizon_hours": (PLANNING, 1),
    "self_consumption.wear_eur_per_mwh": (PLANNING, 900),
    "peak_shaving.threshold_mw": (PEAKS, 0.001),
    "peak_shaving.window_days": (PEAKS, 1),
    "peak_shaving.soc_reserve": (PEAKS, 0.3),
    "pv_plant.sample_minutes": (
        FARM(strategy__method="rb2", forecast__site_pv="oracle", site__pv__minute_variation=0.3),
        5,
    ),
    "pv_plant.soc_end_of_day": (FARM, 0.9),
    "pv_plant.horizon_hours": (LP, 48),
    "pv_plant.surplus_discount_eur_per_mwh": (LP, 200),
    "pv_plant.shortfall_premium_eur_per_mwh": (LP, 200),
    "pv_plant.leftover_eur_per_mwh": (LP, 900),
    "pv_plant.wear_eur_per_mwh": (LP, 900),
    "feeder.soc_end_of_day": (FEEDER, 0.8),
    "feeder.horizon_hours": (FEEDER, 0.5),
    "feeder.refresh_minutes": (FEEDER(strategy__read_signal=True), 5),
    "feeder.wear_eur_per_mwh": (FEEDER, 100),
    "feeder.load_error_mw": (FEEDER, 0.1),
    "feeder.blind_minutes": (FEEDER, 15),
    "household_vpp.sell_above": (VPP, 50),
    "household_vpp.buy_below": (VPP, 100),
    "household_vpp.buy_drop_when_full": (VPP(strategy__buy_below=100), 100),
    "household_vpp.sell_drop_when_full": (VPP, 190),
    "household_vpp.soc_low": (VPP_FALLING, 0.95),
    "household_vpp.soc_high": (VPP_FALLING, 0.1),
    "household_vpp.reference_home": (VPP_FALLING(site__battery_variation=0.9), 1),
    "fleet_balancing.lag_periods": (GROUP, 8),
    "fleet_balancing.dead_band_mw": (GROUP, 100),
    "fleet_balancing.sell_above": (BY_PRICE, 50),
    "fleet_balancing.buy_below": (BY_PRICE, 100),
}


def forecasts(result):
    return sums(result.tables["prices"])


def forecast_by(name, case=THRESHOLD, series="day_ahead", **settings):
    return case(forecast={series: {"name": name, **settings}}).showing(forecasts)


ORACLE = forecast_by("oracle", noise=10)
LEAR = forecast_by("lear", windows_days=[56], inputs=[]).costly
TREES = forecast_by("lightgbm", window_days=56, trees=5).costly
SKLEARN = forecast_by("sklearn", window_days=56).costly
NOWCAST = forecast_by(
    "nowcast", DAY.using("threshold", markets=["imbalance"]), "imbalance", window_days=7
).costly
RIDGE = forecast_by("ridge", window_days=60).costly
CAPACITY = forecast_by("capacity", FCR(rules__fcr__pay_as_bid=True), "fcr_capacity").costly
INDEX = forecast_by("intraday", INTRADAY, "intraday_index", window_days=30).costly
SIGNAL = forecast_by("live_signal", NOWCAST, "imbalance", window_days=14)
PV = forecast_by("pv_three_stage", FARM, "site_pv", blend_from_hour=0)
FORECASTERS = {
    "oracle.noise": (ORACLE, 20),
    "oracle.correlation_hours": (ORACLE, 6),
    "oracle.seed": (ORACLE, 1),
    "rolling_profile.window_days": (forecast_by("rolling_profile"), 3),
    "seasonal_naive.season_days": (forecast_by("seasonal_naive"), 3),
    "ensemble.weights": (forecast_by("ensemble", members=["persistence", "oracle"]), [1, 3]),
    "ridge.refit_days": (RIDGE, 1),
    "ridge.window_days": (RIDGE, 90),
    "capacity.refit_days": (CAPACITY, 1),
    "capacity.window_days": (CAPACITY, 60),
    "intraday.refit_days": (INDEX, 1),
    "intraday.window_days": (INDEX, 60),
    "live_signal.refit_days": (SIGNAL, 1),
    "live_signal.window_days": (SIGNAL, 21),
    "lear.refit_days": (LEAR, 30),
    "lear.windows_days": (LEAR, [84]),
    "lightgbm.refit_days": (TREES, 1),
    "lightgbm.window_days": (TREES, 84),
    "lightgbm.trees": (TREES, 9),
    "lightgbm.parameters": (TREES, {"num_leaves": 2}),
    "sklearn.refit_days": (SKLEARN, 1),
    "sklearn.window_days": (SKLEARN, 84),
    "nowcast.refit_days": (NOWCAST, 1),
    "nowcast.window_days": (NOWCAST, 14),
    "pv_three_stage.season_days": (PV, 2),
    "pv_three_stage.recent_days": (PV, 7),
    "pv_three_stage.recent_weight": (PV, 0.2),
    "pv_three_stage.blend_from_hour": (PV, 24),
}

WITNESSES = TRADING | RESERVES | STACKING | SITES | FORECASTERS
