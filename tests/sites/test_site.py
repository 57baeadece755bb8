from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from pytest import approx

import backtest
from backtest import BacktestError, Dataset, Periods
from backtest.engine.assembly import assemble
from backtest.scenario.scenario import Scenario
from tests.builders import LOSSLESS, one_day, scenario, scripted, table

DAY = "2024-03-05"  # A Tuesday.
HOUR = np.arange(24)
HOME = {"load": {"series": "load"}, "pv": {"series": "pv"}}
FLAT = {"import_eur_per_mwh": 300, "export_eur_per_mwh": 50}
EMPTY = LOSSLESS | {"soc_initial": 0}
EXAMPLES = Path(__file__).parents[2] / "examples"


def home(strategy="self_consumption", battery=EMPTY, load_mw=(0.5,) * 24, **site):
    """A load of 0.5 MW, and 2 MW of PV from 10:00 to 14:00. Day-ahead costs 10 x the hour."""
    dataset = one_day(
        load=table(DAY, 60, mw=load_mw),
        pv=table(DAY, 60, mw=2.0 * ((HOUR >= 10) & (HOUR < 14))),
        imbalance=table(DAY, 60, long=[90] * 24, short=[110] * 24),
    )
    return scenario(dataset, strategy, battery=battery, site=HOME | site)


def test_self_consumption_saves_the_spread_on_what_it_stores():
    result = backtest.run(home(tariff=FLAT))
    site = result.summary["site"]
    assert site["baseline_eur"] == approx(-10 * 300 + 6 * 50)
    assert site["gain_eur"] == approx(2 * (300 - 50))
    assert result.summary["revenue_eur"]["imbalance"] == 0
    assert result.tables["baseline"]["cash_eur"].sum() == approx(site["baseline_eur"])
    assert result.tables["bills"]["bill_eur"][0] == approx(-result.revenue_eur)


@pytest.mark.parametrize(
    ("tariff", "baseline_eur"),
    [
        ({"import_day_ahead_factor": 1.2, "import_eur_per_mwh": 100}, -1000 - 0.5 * 1.2 * 2300),
        ({"export_day_ahead_factor": 1}, 1.5 * 460),
        ({"windows": [{"hours": [22, 6], "import_eur_per_mwh": 80}]}, -4 * 80),
        ({"windows": [{"weekdays": ["mon", "wed"], "import_eur_per_mwh": 80}]}, 0),
        ({"windows": [{"months": [3], "hours": [12, 24], "export_eur_per_mwh": 7}]}, 3 * 7),
        ({"import_eur_per_mwh": 0, "grid_fee_eur_per_mwh": 20}, -10 * 20),
        ({"import_eur_per_mwh": 0, "demand_eur_per_mw": 6200}, -0.5 * 6200 / 31),
        ({"import_eur_per_mwh": 0, "demand_eur_per_mw": 732, "demand_period": "year"}, -1),
    ],
)
def test_tariffs(tariff, baseline_eur):
    assert backtest.run(home(tariff=tariff)).summary["site"]["baseline_eur"] == approx(baseline_eur)


def test_a_plan_buys_in_the_cheap_hours_for_the_dear_ones():
    tariff = FLAT | {"windows": [{"hours": [0, 6], "import_eur_per_mwh": 100}]}
    given = home({"name": "self_consumption", "plan": True}, tariff=tariff)
    given["forecast"] = {"site_load": "oracle", "site_pv": "oracle"}
    assert backtest.run(given).summary["site"]["gain_eur"] == approx(2 * 200 + 2 * 250)


def test_each_month_has_its_own_peak():
    load = table("2024-03-31", 60, mw=[1] * 23 + [3] * 24)  # The clocks change on the 31st.
    dataset = Dataset.from_tables({"load": load}, "NL")
    site = {"load": {"series": "load"}, "has_battery": False}
    site["tariff"] = {"import_eur_per_mwh": 0, "demand_eur_per_mw": 930}
    days = {"start": "2024-03-31", "end": "2024-04-02"}
    result = backtest.run(scenario(dataset, "self_consumption", site=site, **days))
    assert result.revenue_eur == approx(-930 / 31 - 3 * 930 / 30)


def test_the_export_limit_curtails_with_and_without_the_battery():
    site = backtest.run(home(tariff=FLAT, export_limit_mw=0.25)).summary["site"]
    assert (site["baseline_export_mwh"], site["export_mwh"]) == approx((1, 1))
    assert site["curtailed_mwh"] == approx(6 - 1 - 2)


@pytest.mark.parametrize(
    ("limits", "stored_mwh"), [({"charge_only_from_pv": True}, 0), ({"import_limit_mw": 0.6}, 0.5)]
)
def test_charging_keeps_the_limits(limits, stored_mwh):
    strategy = scripted((), start=lambda ctx: ctx.dispatch(ctx.upcoming(24), -1))
    result = backtest.run(home(strategy, tariff=FLAT, **limits))
    assert result.dispatch["stored_mwh"][19] == approx(stored_mwh)


@pytest.mark.parametrize(
    ("mode", "gain_eur"),
    [
        (None, 90),
        ("exclusive", 0.5 * 90 + 0.5 * 300),
        ("stacked", 0.5 * 90 + 0.5 * 300 + 0.5 * 50),
        ("retail", 0.5 * 300 + 0.5 * 50),
    ],
)
def test_settlement_of_an_hour_of_selling(mode, gain_eur):
    def start(ctx):
        ctx.signal(ctx.upcoming(1), 1)
        ctx.dispatch(ctx.upcoming(1), 1)

    given = home(scripted(("imbalance",), start=start), LOSSLESS, tariff=FLAT, settlement=mode)
    summary = backtest.run(given).summary
    assert summary["site"]["gain_eur"] == approx(gain_eur)
    assert any("twice" in note["text"] for note in summary["notes"]) == (mode == "stacked")


def test_a_battery_that_trades_behind_a_retail_meter_earns_as_it_would_alone():
    strategy = {"name": "mpc", "soc_end_of_day": 0}
    given = home(strategy, tariff=FLAT) | {"forecast": {"day_ahead": "oracle"}}
    assert backtest.run(given).summary["site"]["gain_eur"] == approx(220 + 230 - 0 - 10)


def test_a_trading_site_is_compared_with_itself_trading():
    given = home("feeder") | {"forecast": {"site_load": "oracle", "site_pv": "oracle"}}
    site = backtest.run(given, {"strategy.markets": ["day_ahead"]}).summary["site"]
    assert site["baseline_eur"] == approx(2 * 460 - 0.5 * 2760)


def test_no_gain_is_given_if_the_strategy_fails_without_its_battery():
    summary = backtest.run(home(scripted(start=lambda ctx: 1 / ctx.capacity_mwh))).summary
    assert summary["site"]["gain_eur"] is None
    assert any("no gain is given" in note["text"] for note in summary["notes"])


@pytest.mark.parametrize(
    ("settings", "peak_mw"), [({"threshold_mw": 2.5}, 2.5), ({"hindsight": True}, 3 - 2 / 3)]
)
def test_peak_shaving(settings, peak_mw):
    """2 MWh spread over a peak of three hours."""
    load_mw = np.where((HOUR >= 17) & (HOUR < 20), 3, 0.5)
    tariff = {"import_eur_per_mwh": 0, "demand_eur_per_mw": 3100}
    given = home({"name": "peak_shaving"} | settings, load_mw=load_mw, tariff=tariff)
    summary = backtest.run(given).summary
    assert summary["site"]["gain_eur"] == approx((3 - peak_mw) * 100)
    assert summary["causal"] == ("hindsight" not in settings)


def test_peak_shaving_learns_its_threshold_from_yesterday():
    given = home("peak_shaving", tariff=FLAT, pv=None)
    load_mw = np.outer([3, 2.8], (HOUR >= 17) & (HOUR < 20)).ravel()
    given["dataset"] = one_day(load=table("2024-03-04", 60, mw=load_mw))
    assert backtest.run(given).summary["site"]["peak_import_mw"] == approx(3 - 2 / 3)


def test_a_strategy_sees_load_and_pv_once_their_period_has_ended():
    seen = []

    def look(ctx):
        around = Periods.between(ctx.now_s - 900, ctx.now_s + 900)
        seen.append(ctx.data.values("site_pv", around))
        seen.append(ctx.site.surplus_by_unit_mw(ctx.data, around)[:, 1])

    strategy = scripted((), start=lambda ctx: ctx.at(ctx.start_s + 12 * 3600, look))
    backtest.run(home(strategy, tariff=FLAT, count=3))
    np.testing.assert_allclose(seen, [[6, np.nan], [1.5, np.nan]])


def test_an_hourly_mean_is_unknown_until_its_hour_has_ended():
    seen = []

    def look(ctx):
        seen.append(ctx.data.latest("site_load"))

    strategy = scripted((), start=lambda ctx: ctx.every(900, look))
    backtest.run(home(strategy, load_mw=HOUR + 1, tariff=FLAT))
    assert seen[4:10] == [1, 1, 1, 1, 2, 2]


def test_a_short_profile_warns_that_its_days_repeat(tmp_path, clock_profile):
    table("2023-01-02", 60, load_kw=[1] * 168).write_parquet(week := tmp_path / "week.parquet")
    for path, warnings in ((week, 1), (clock_profile, 0)):
        notes = laid_out({"load": {"file": path}}).world.notes.listed()
        assert sum("more than once" in note["text"] for note in notes) == warnings


def test_a_published_forecast_is_scaled_and_clipped_like_the_plant():
    run = assemble(Scenario.load(EXAMPLES / "pv_plant.toml", {"site.pv.limit_mw": 0.5}))
    own, given = (run.world.archive.timed(n) for n in ("site_pv_forecast", "pv_forecast"))
    np.testing.assert_allclose(own.series.column(), np.minimum(1.2 * given.series.column(), 0.5))
    np.testing.assert_array_equal(own.available_s, given.available_s)


def test_gaps_are_filled_from_the_day_before_and_listed():
    given = home(tariff=FLAT)
    load_mw = [0.25] * 24 + [0.5] * 20 + [None] * 4
    given |= {"dataset": one_day(load=table("2024-03-04", 60, mw=load_mw))}
    summary = backtest.run(given, {"site.pv": None}).summary
    assert summary["site"]["load_mwh"] == approx(11)
    assert [(gap["series"], gap["seconds"]) for gap in summary["gaps"]] == [("site_load", 14400)]
    with pytest.raises(BacktestError, match="has a gap"):
        backtest.run(given, {"site.pv": None, "gaps": "refuse"})
    with pytest.raises(BacktestError, match="no value at 2024-03-05 22:00"):
        backtest.run(home(load_mw=[1] * 23 + [None], tariff=FLAT))


def laid_out(site, start="2024-01-01", end="2025-01-01", **more):
    given = scenario(Dataset.from_tables({}, "NL"), "self_consumption", start=start, end=end)
    return assemble(Scenario.load(given | {"site": site | {"tariff": FLAT}} | more))


@pytest.fixture(scope="module")
def clock_profile(tmp_path_factory):
    """A year whose load spells its weekday and local hour, and whose PV its hour in UTC."""
    start = pl.col("start")
    local = start.dt.convert_time_zone("Europe/Berlin")
    frame = table("2019-01-01", 60, month=[0] * 8760).with_columns(
        load_kw=local.dt.weekday().cast(int) * 100 + local.dt.hour(),
        pv_kw=start.dt.hour(),
        month=local.dt.month(),
    )
    path = tmp_path_factory.mktemp("profile") / "clock.csv"
    frame.drop("end").write_csv(path)
    return path


def test_load_keeps_weekday_and_clock_while_pv_keeps_the_sun(clock_profile):
    run = laid_out({"load": {"file": clock_profile}, "pv": {"file": clock_profile}})
    hours = run.world.slots[::4]
    times = [datetime.fromtimestamp(s, ZoneInfo("Europe/Berlin")) for s in hours.start_s.tolist()]
    load_kw, pv_kw = (run.world.archive.realised(n, hours) * 1e3 for n in ("site_load", "site_pv"))
    off = np.abs(load_kw - [time.isoweekday() * 100 + time.hour for time in times]) > 1e-6
    assert off.sum() <= 1  # The hour that the profile's spring lacks.
    np.testing.assert_allclose(pv_kw, hours.start_s // 3600 % 24, atol=1e-9)


def test_a_moved_profile_keeps_its_season_and_shows_no_year_of_history(clock_profile):
    archive = laid_out(
        {"load": {"file": clock_profile, "column": "month", "scale": 1}}
    ).world.archive
    series = archive.timed("site_load").series
    assert series.start_s[0] > datetime(2023, 11, 1).timestamp()
    middles_s = [int(datetime(2024, month, 15).timestamp()) for month in range(1, 13)]
    assert series.column()[series.start_s.searchsorted(middles_s)] == approx(range(1, 13))


@pytest.mark.parametrize("size", [{"annual_mwh": 8.76}, {"peak_mw": 0.002}])
def test_a_profile_is_scaled(clock_profile, size):
    run = laid_out({"pv": {"file": clock_profile} | size})
    assert run.world.archive.realised("site_pv", run.world.slots).mean() == approx(0.001)


def test_a_file_names_its_unit_or_gets_a_size(tmp_path):
    table(DAY, 15, load_kWh=[0.5] * 96, plain=[1] * 96).write_parquet(
        path := tmp_path / "a.parquet"
    )
    result = backtest.run(home(tariff=FLAT, load={"file": path}))
    assert result.summary["site"]["load_mwh"] == approx(0.048)
    with pytest.raises(BacktestError, match="has no unit"):
        backtest.run(home(tariff=FLAT, load={"file": path, "column": "plain"}))


@pytest.mark.parametrize("shape", ["household", "factory"])
def test_synthetic_loads_have_their_energy_whatever_the_dates(shape):
    site = {"load": {"shape": shape, "annual_mwh": 10}}
    year, day = laid_out(site).world, laid_out(site, "2024-06-01", "2024-06-02").world
    assert year.archive.realised("site_load", year.slots).sum() / 4 == approx(10, rel=0.05)
    assert day.archive.realised("site_load", day.slots) == approx(
        year.archive.realised("site_load", day.slots)
    )


def test_a_fleet_follows_its_groups_and_its_seed():
    groups = [{"count": 2000}, {"count": 5, "has_battery": False, "variation": 0}]
    site = {"load": {"shape": "household", "annual_mwh": 7}, "variation": 0.3, "groups": groups}
    first, again, other = (
        laid_out(site, end="2024-01-02", seed=seed).site.layout.sites for seed in (1, 1, 2)
    )
    assert (first.load_mw[:2000].mean(), np.log(first.load_mw).std()) == approx((2, 0.3), rel=0.05)
    assert (first.load_mw[2000:].tolist(), first.energy_mwh[2000:].sum()) == ([2] * 5, 0)
    assert (first.load_mw == again.load_mw).all() and (first.load_mw != other.load_mw).any()


def test_a_fleet_earns_the_sum_of_its_homes():
    groups = [{"count": 2}, {"pv": None, "load": [{"series": "load"}] * 3}]
    result = backtest.run(home(tariff=FLAT, groups=groups, log_by_unit=True))
    assert result.tables["bills"]["bill_eur"].to_list() == approx([2200, 2200, 36 * 300])
    assert result.revenue_eur == approx(-4400 - 36 * 300)
    assert result.tables["unit_dispatch"].filter(unit=2)["load_mwh"].sum() == approx(36)


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ({"load": "household"}, "give a table"),
        ({"load": {"series": "load", "shape": "factory"}}, "exactly one of"),
        ({"load": {"series": "load", "peak_mw": 1}}, "lie in the future"),
        ({"load": {"series": "lod"}}, "no series 'lod'"),
        ({"load": {"file": "absent.csv"}}, "absent.csv"),
        ({"pv": {"shape": "factory"}}, "shapes are loads"),
        ({"settlement": "retail"}, "needs retail prices"),
        ({"settlement": "wholesale", "tariff": FLAT}, "leaves no energy"),
    ],
)
def test_bad_sites_are_refused(site, message):
    with pytest.raises(BacktestError, match=message):
        backtest.run(home(**site))
