"""For each numeric key of a plain run: a case, and another value that changes its figures."""

from backtest.sites.site import Group
from tests.settings.cases import (
    BUCKET,
    CELL,
    DAY,
    FARM,
    FCR,
    HOME,
    HOMES,
    INTRADAY,
    MPC,
    PROFILE_FILE,
    STUCK,
    Rest,
)


def allowance(result):
    return [result.summary["ageing"]["warranty"]["limit_mwh"] or 0]


OUTAGES = MPC(battery__outages={"availability": 0.5, "mean_hours": 3})
PLANNED = OUTAGES(battery__outages__planned_share=1)
OCV = CELL(battery__cell={"ocv_soc": [0, 0.5, 1], "ocv_v": [3.3, 3.7, 4.1]})
QUADRATIC = BUCKET(battery__converter__curve="quadratic")
SANDIA = BUCKET(battery__converter__curve="sandia")
TABLE = BUCKET(battery__converter={"curve": "table", "loading": [0.2, 1], "efficiency": [0.8, 0.9]})
LINEAR, DEPTHS = BUCKET(battery__ageing="linear"), BUCKET(battery__ageing="depth_table")
WARRANTY = BUCKET(battery__warranty={"capacity": [0.97, 0.95]})
USES = BUCKET(battery__warranty={"capacity": [[0.97], [0.9]], "cycles_per_year": [100, 700]})
RESTING = BUCKET(strategy={"name": Rest}, end="2024-06-06", battery__idle_discharge={})
BOOK = DAY.using("mpc", markets=["intraday"], horizon_hours=3)(
    dataset="demo", trading__order_book=True, forecast={"intraday_auction": "persistence"}
).costly

BATTERY = {
    "seed": (OUTAGES, 1),
    "battery.power_mw": (BUCKET, 0.5),
    "battery.energy_mwh": (BUCKET, 1.0),
    "battery.charge_power_mw": (BUCKET, 0.5),
    "battery.discharge_power_mw": (BUCKET, 0.5),
    "battery.charge_efficiency": (BUCKET, 0.8),
    "battery.discharge_efficiency": (BUCKET, 0.8),
    "battery.soc_min": (BUCKET, 0.2),
    "battery.soc_max": (BUCKET, 0.8),
    "battery.soc_initial": (BUCKET, 0.1),
    "battery.self_discharge_per_day": (BUCKET, 0.1),
    "battery.auxiliary_mw": (BUCKET, 0.01),
    "battery.grid_limit_mw": (BUCKET, 0.5),
    "battery.ramp_per_minute": (BUCKET, 0.02),
    "battery.temperature_c": (BUCKET, 40),
    "battery.outages.availability": (OUTAGES, 0.9),
    "battery.outages.mean_hours": (OUTAGES, 6),
    "battery.outages.planned_share": (OUTAGES, 1),
    "battery.outages.notice_days": (PLANNED, 0),
    "battery.cell.capacity_ah": (CELL, 3.0),
    "battery.cell.nominal_v": (CELL, 3.7),
    "battery.cell.min_v": (CELL, 3.5),
    "battery.cell.max_v": (CELL, 4.0),
    "battery.cell.r0_ohm": (CELL, 0.06),
    "battery.cell.r1_ohm": (CELL, 0.03),
    "battery.cell.c1_farad": (CELL, 20_000),
    "battery.cell.coulombic_efficiency": (CELL, 0.95),
    "battery.cell.heat_capacity_j_per_k": (CELL(battery__cell__cooling_share=0.001), 80),
    "battery.cell.ocv_soc": (OCV, [0, 0.2, 1]),
    "battery.cell.ocv_v": (OCV, [3.3, 3.5, 4.1]),
    "battery.cell.cooling_cop": (CELL, 4),
    "battery.cell.cooling_share": (CELL, 0.001),
    "battery.converter.fixed_loss": (QUADRATIC, 0.01),
    "battery.converter.square_loss": (QUADRATIC, 0.05),
    "battery.converter.peak_efficiency": (SANDIA, 0.9),
    "battery.converter.start_loading": (SANDIA, 0.02),
    "battery.converter.curvature": (SANDIA, -0.06),
    "battery.converter.loading": (TABLE, [0.5, 1]),
    "battery.converter.efficiency": (TABLE, [0.8, 0.95]),
    "battery.converter.min_power_mw": (BUCKET, 0.2),
    "battery.converter.min_efficiency": (TABLE, 0.85),
    "battery.converter.standby_mw": (BUCKET, 0.01),
    "battery.converter.standby_minutes": (BUCKET(battery__converter__standby_mw=0.01), 45),
    "battery.converter.dc_charge_mw": (BUCKET, 0.5),
    "battery.converter.dc_discharge_mw": (BUCKET, 0.5),
    "battery.ageing_options.min_depth": (DEPTHS, 0.3),
    "battery.ageing_options.end_of_life": (LINEAR, 0.7),
    "battery.ageing_options.calendar_life_years": (LINEAR, 10),
    "battery.ageing_options.cycle_life": (LINEAR, 5000),
    "battery.ageing_options.depths": (DEPTHS, [n / 200 for n in range(9)]),
    "battery.ageing_options.cycles": (DEPTHS, [1000] * 9),
    "battery.warranty.capacity": (WARRANTY, [0.9, 0.8]),
    "battery.warranty.years": (WARRANTY, [2, 4]),
    "battery.warranty.cycles_per_year": (USES, [100, 400]),
    "battery.warranty.throughput_mwh": (WARRANTY.showing(allowance), 100),
    "battery.warranty.max_cycles_per_year": (WARRANTY.showing(allowance), 100),
    "battery.idle_discharge.first_day": (RESTING, 0.1),
    "battery.idle_discharge.per_month": (RESTING, 0.2),
}

MARKETS = {
    "trading.adverse_spread_eur_per_mwh": (BUCKET, 50),
    "trading.imbalance_incentive_eur_per_mwh": (DAY, 10),
    "trading.slippage_eur_per_mwh": (FCR, 10),
    "trading.intraday_cap_mw": (INTRADAY, 0.2),
    "trading.latency_s": (BOOK, 600),
    "reserves.step_s": (FCR, 30),
    "reserves.tolerance": (STUCK(rules__fcr__criterion_minutes=0), 1.0),
    "reserves.penalty_factor": (STUCK, 3),
    "reserves.penalty_eur_per_mwh": (STUCK, 100),
    "reserves.import_levy_eur_per_mwh": (BUCKET, 10),
    "reserves.loss_levy_eur_per_mwh": (BUCKET, 10),
    "reserves.hold_frequency_s": (STUCK, 1800),
    "reserves.stuck_frequency_s": (STUCK(reserves__stuck_frequency="nominal"), 1800),
}

FUSED = HOME(site__fuse_a=4)
_WINDOW = {"hours": [6, 22], "import_eur_per_mwh": 400}
WINDOW = HOME(site__tariff__windows=[_WINDOW], battery__energy_mwh=0.002)
CHARGED = HOME.using("threshold", markets=["imbalance"], buy_below=900, sell_above=999)
SITE = {
    "site.count": (HOME, 2),
    "site.import_limit_mw": (CHARGED, 0.001),
    "site.export_limit_mw": (HOME, 0.0),
    "site.power_mw": (HOME, 0.0005),
    "site.energy_mwh": (HOME, 0.002),
    "site.variation": (HOMES, 0.1),
    "site.battery_variation": (HOMES, 0.3),
    "site.fuse_a": (CHARGED, 2),
    "site.pv_phase": (FUSED, 1),
    "site.battery_phase": (FUSED, 1),
    "site.tariff.import_eur_per_mwh": (WINDOW, 200),
    "site.tariff.export_eur_per_mwh": (WINDOW, 40),
    "site.tariff.import_day_ahead_factor": (WINDOW, 1),
    "site.tariff.export_day_ahead_factor": (WINDOW, 1),
    "site.tariff.grid_fee_eur_per_mwh": (WINDOW, 50),
    "site.tariff.loss_fee_eur_per_mwh": (WINDOW, 50),
    "site.tariff.demand_eur_per_mw": (WINDOW, 10_000),
    "site.tariff.windows.hours": (WINDOW, [0, 24]),
    "site.tariff.windows.months": (WINDOW, [1]),
    "site.tariff.windows.import_eur_per_mwh": (WINDOW, 500),
    "site.tariff.windows.export_eur_per_mwh": (WINDOW, 10),
    "site.tariff.windows.grid_fee_eur_per_mwh": (WINDOW, 50),
    "site.tariff.windows.loss_fee_eur_per_mwh": (WINDOW, 50),
    "site.support.premium_eur_per_mwh": (FARM(site__support__premium_eur_per_mwh=10), 20),
    "site.support.strike_eur_per_mwh": (FARM(site__support__strike_eur_per_mwh=60), 80),
    "site.balance_group_scale": (
        HOME.using("fleet_balancing")(site__settlement="balance_group"),
        0,
    ),
}
for kind in ("load", "pv", "wind"):
    of_series = HOME(**{f"site__{kind}": {"series": "pv", "scale": 0.004}})
    of_file = HOME(**{f"site__{kind}": {"file": PROFILE_FILE}}).costly
    SITE |= {
        f"site.{kind}.scale": (of_series, 0.002),
        f"site.{kind}.limit_mw": (of_series, 0.001),
        f"site.{kind}.minute_variation": (of_series.costly, 0.5),
        f"site.{kind}.annual_mwh": (of_file, 3),
        f"site.{kind}.peak_mw": (of_file, 0.005),
    }
for limit, case in (("import_limit_mw", CHARGED), ("export_limit_mw", HOME)):
    windowed = case(**{f"site__{limit}": [{"hours": [0, 24], "mw": 0}]})
    SITE |= {
        f"site.{limit}.hours": (windowed, [23, 24]),
        f"site.{limit}.months": (windowed, [1]),
        f"site.{limit}.mw": (windowed, 0.01),
    }


def _in_a_group(case):
    """A limit that changes with time is refused there, since it holds for all groups alike."""
    site = case.scenario["site"]
    own = {key: site[key] for key in site if key in Group.model_fields}
    return case(site={key: site[key] for key in site if key not in own} | {"groups": [own]}).costly


EXEMPT = {
    f"site.groups.{limit}.{key}": "A group's limit that changes with time is refused."
    for limit in ("import_limit_mw", "export_limit_mw")
    for key in ("hours", "months", "mw")
}
GROUPS = {
    in_group: (_in_a_group(case), value)
    for key, (case, value) in SITE.items()
    if key.split(".")[1] in Group.model_fields
    and (in_group := key.replace("site.", "site.groups.")) not in EXEMPT
}

WITNESSES = BATTERY | MARKETS | SITE | GROUPS
