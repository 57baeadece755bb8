from datetime import date

import pytest
from pytest import approx

import backtest
from backtest import BacktestError
from backtest.scenario.studies import Economics
from backtest.studies.investment.appraisal import Year, appraise, cash_flow, share_in_service
from tests.builders import table
from tests.studies.made_up import write_scenario

YEAR_EUR = 365 * 100
WEARS_OUT_IN_30_MONTHS = {
    "battery.ageing": "linear",
    "battery.ageing_options": {"calendar_life_years": 2.5, "cycle_life": 1e12},
    "economics": {"capex_eur_per_mwh": 20_000, "discount_rate": 0.1, "years": 4},
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """2023, in which the first four hours of each day are free and the others cost 100."""
    folder = tmp_path_factory.mktemp("life")
    file = write_scenario(folder)
    hours = table("2023-01-01", 60, price=[0] * 8760)
    price = hours["start"].dt.convert_time_zone("Europe/Berlin").dt.hour().ge(4) * 100.0
    hours.with_columns(price=price).write_parquet(folder / "data" / "day_ahead.parquet")
    return file


@pytest.mark.parametrize(
    ("failing", "share", "revenue"), [(0.003, 5 / 7, 239.6696), (0.008, 0.4, 215.7667)]
)
def test_engelss_discounting(failing, share, revenue):
    terms = Economics(discount_rate=0.017)
    years = [Year(100, 0.92), Year(90, 0.85, 0.003), Year(80, 0.78, failing)]
    last_share = min(share_in_service(years[1], years[2], terms, 0.8).values())
    assert last_share == approx(share)
    flow = cash_flow(years, last_share, terms, 1, 1)
    assert appraise(flow, 0.017)["npv_eur"] == approx(revenue, abs=1e-4)


def test_each_cost():
    terms = Economics(
        **{"capex_eur": 100, "capex_eur_per_mw": 200, "capex_eur_per_mwh": 125},
        **{"opex_eur_per_year": 10, "opex_share_of_capex": 0.02, "cost_growth": 0.1},
        **{"grid_fee_eur_per_mw_year": 5, "grid_fee_eur_per_mwh": 2, "revenue_share": 0.1},
        discount_rate=0,
    )
    years = [Year(eur, 0.9, charged_mwh=10, discharged_mwh=8) for eur in (-100, 2000)]
    flow = cash_flow(years, 0.5, terms, power_mw=2, energy_mwh=4)
    assert flow["cash_eur"].to_list() == approx([-1000, -100 - 60, (1800 - 66) / 2])
    assert appraise(flow, 0)["cost_eur_per_mwh"] == approx((1000 + 60 + 33) / 12)


def test_a_life_ends_with_the_cells(file, tmp_path):
    changes = WEARS_OUT_IN_30_MONTHS | {"economics.price_growth.energy": -0.2}
    study = backtest.lifetime(file, changes, out=tmp_path)
    summary, cash = study.summary, [-40_000, YEAR_EUR, 0.8 * YEAR_EUR, 0.64 * YEAR_EUR / 2]
    assert study.table["cash_eur"].to_list() == approx(cash, rel=1e-3)
    assert study.table["capacity"].to_list() == approx([1, 0.92, 0.84, 0.8], abs=1e-4)
    assert (summary["life_years"], summary["ended_by"]) == (approx(2.5, abs=1e-3), "end of life")
    assert summary["npv_eur"] == approx(sum(c / 1.1**k for k, c in enumerate(cash)), rel=1e-3)
    assert summary["payback_years"] == approx(1 + 3500 / (0.8 * YEAR_EUR), rel=1e-3)


def test_new_cells_take_over_on_the_day(file):
    changes = {"economics.replacements": 1, "economics.by_year": {"strategy.mw": [1, 0.5]}}
    study = backtest.lifetime(file, WEARS_OUT_IN_30_MONTHS | changes)
    assert study.table["value_eur"].to_list() == approx([0, YEAR_EUR, *[YEAR_EUR / 2] * 3], 1e-3)
    assert study.table["capex_eur"].to_list() == [-40_000, 0, 0, -40_000, 0]
    assert study.table["capacity"].to_list() == approx([1, 0.92, 0.84, 0.96, 0.88], abs=1e-3)
    assert study.summary["ended_by"] == "horizon"


def test_a_short_period_is_repeated_with_a_warning(file):
    changes = {"end": date(2023, 5, 1), "economics": {"capex_eur": 0, "years": 1}}
    study = backtest.lifetime(file, changes)
    assert study.summary["first_year_eur"] == approx(YEAR_EUR)
    assert "repeats the same 120 days" in repr(study)


def test_a_sweep_over_the_economics_needs_lifetimes(file):
    changes = {"economics.years": 1, "economics.discount_rate": 0}
    grid = {"vary": {"economics.capex_eur": [500]}, "workers": 1}
    study = backtest.sweep(file, changes | {"sweep.lifetime": True}, **grid)
    assert study.table["npv_eur"].to_list() == approx([YEAR_EUR - 500])
    assert "NPV, highest" in repr(study)
    with pytest.raises(BacktestError, match="no effect on one run"):
        backtest.sweep(file, changes, **grid)


def test_the_investment_must_be_given(file):
    with pytest.raises(BacktestError, match="capex_eur_per_mwh"):
        backtest.lifetime(file)


def test_sizing_finds_the_smallest_that_does_the_job(file, tmp_path):
    terms = {"capex_eur_per_mwh": 10_000, "years": 1, "discount_rate": 0}
    changes = {"economics": terms, "size": {"energy_mwh": [1, 2], "c_rate": [1]}}
    study = backtest.size(file, changes, workers=1, out=tmp_path)
    assert study.table["npv_eur"].to_list() == approx([YEAR_EUR - 10_000, YEAR_EUR - 20_000])
    assert study.summary["best"]["energy_mwh"] == 1
    assert "edge of the grid" in repr(study)


def test_sizes_that_cannot_deliver_fcr_are_marked(tmp_path):
    fcr = {
        "dataset": "demo",
        "end": date(2024, 1, 9),
        "battery": {"power_mw": 1.6, "energy_mwh": 1.6},
        "reserves": {"step_s": 900},
        "strategy": {"name": "fcr", "capacity_mw": 1.0},
        "economics": {"capex_eur_per_mwh": 1, "years": 1},
        "size": {"energy_mwh": [0.6, 3], "power_mw": [1.1, 1.6]},
    }
    study = backtest.size(fcr, workers=1, out=tmp_path)
    assert study.table["delivers"].to_list() == [False, False, False, True]
    assert "qualifies for" in study.table["error"][0]
    assert "Ruled out" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_yearly_fcr_tuning_is_hindsight_and_its_bound_ends_the_life():
    few = {"failure_share": 0.2, "check_days": 50, "final_check_days": 50, "cost_days": 1}
    changes = {
        "end": date(2024, 6, 17),
        "reserves.step_s": 900,
        "strategy.recharge": "proportional",
        "tune.fcr": few | {"members": 5, "generations": 1, "step_s": 60},
        "economics": {"capex_eur": 1, "retune_fcr": True},
    }
    summary = backtest.lifetime("examples/fcr.toml", changes).summary
    assert not summary["causal"]
    # Even no failure in 50 days leaves a chance of 1 - 0.001 ** (1 / 50), far above the limit.
    assert summary["ended_by"] == "failing reserve"
    assert summary["life_years"] <= 0.005 / (1 - 0.001 ** (1 / 50)) + 1e-9


def test_the_investment_counts_the_rated_power_behind_a_smaller_connection(file):
    changes = {"battery.power_mw": 2.0, "battery.grid_limit_mw": 0.5}
    study = backtest.lifetime(file, changes | {"economics": {"capex_eur_per_mw": 100, "years": 1}})
    assert study.table["capex_eur"][0] == -200
