"""A key that cannot act gets a warning, which names it and says what it needs."""

import pickle

import numpy as np
import pytest

import backtest
from backtest import Dataset, Strategy
from backtest.base.given import given_keys
from tests.builders import table
from tests.conftest import ROOT
from tests.settings.cases import BUCKET, CELL, DAY, FCR, HOME, HOMES, MPC, Shift, operation
from tests.settings.witnesses_of_plug_ins import AFRR, BY_PRICE, GROUP, PEAKS, THRESHOLD, VPP
from tests.settings.witnesses_of_runs import LINEAR, OUTAGES, QUADRATIC
from tests.settings.witnesses_of_studies import CONTEST, GRID, LIFE, SERVICES


def idle(result):
    """By key, what its warning goes on to say."""
    notes = [note for note in result.summary["notes"] if note["kind"] == "warning"]
    parts = [note["text"].partition(" has no effect here. ") for note in notes]
    return {key: reason for key, is_idle, reason in parts if is_idle}


def played(case):
    return case.command(case.scenario)


SHIFT = BUCKET(strategy={"name": Shift})
IDLE = [
    (BUCKET, "battery.cell.r0_ohm", 0.05, 'model = "cell"'),
    (BUCKET(battery__ageing="nmc"), "battery.cell.chemistry", "lfp", 'model = "cell"'),
    (CELL, "battery.charge_efficiency", 0.9, '"flat"'),
    (BUCKET, "battery.converter.fixed_loss", 0.01, '"quadratic"'),
    (QUADRATIC, "battery.converter.curvature", -0.1, '"sandia"'),
    (BUCKET, "battery.converter.standby_minutes", 5, "standby_mw"),
    (BUCKET, "battery.converter.min_efficiency", 0.5, "curve"),
    (BUCKET, "battery.ageing_options.cycle_life", 9000, '"linear"'),
    (BUCKET, "battery.ageing_options.end_of_life", 0.6, "[economics]"),
    (LINEAR, "battery.ageing_options.throughput", "both_ways", '"nmc"'),
    (LINEAR, "battery.temperature_c", 40, "battery.ageing"),
    (OUTAGES, "battery.outages.notice_days", 1, "planned_share"),
    (SHIFT, "trading.slippage_eur_per_mwh", 9, '"intraday"'),
    (BUCKET, "trading.fees", False, "strategy.markets"),
    (HOME, "trading.adverse_spread_eur_per_mwh", 90, "retail"),
    (SHIFT, "reserves.penalty_factor", 3, "a reserve"),
    (FCR, "reserves.activation", "pro_rata", '"afrr"'),
    (AFRR, "reserves.hold_frequency_s", 5, '"fcr"'),
    (HOME, "site.balance_group_scale", 2, "balance_group"),
    (HOME, "site.battery_phase", 2, "fuse_a"),
    (HOME, "site.pv.timezone", "UTC", "file"),
    (HOME, "site.tariff.demand_period", "year", "demand_eur_per_mw"),
    (HOME(site__groups=[{"count": 2}]), "site.count", 5, "site.groups"),
    (DAY(strategy={"name": Shift}), "forecast.imbalance", "persistence", "asks for"),
    (SHIFT, "rules.fcr.lot_mw", 5, "strategy.markets"),
    (SHIFT, "rules.day_ahead.slope_eur_per_mwh_per_mw", 5, "price_impact = true"),
    (SHIFT, "rules.day_ahead.lot_mw", 5, "pooled = false"),
    (SHIFT(rules__day_ahead__zones=["BE"]), "rules.day_ahead.fee_eur_per_mwh", 5, "this zone"),
    (SHIFT(rules__day_ahead__until="2020-01-01"), "rules.day_ahead.price_cap", 5, "these days"),
    (SHIFT, "rules.publication.load", "end + 2 h", "reads 'load'"),
    (SHIFT, "markets.evening", f"{ROOT}/examples/own_market.py:EveningContract", '"evening"'),
    (MPC, "strategy.fcr_buffer_hours", 0.5, "reserve that follows the frequency"),
    (MPC, "strategy.react_minutes", 5, "Imbalance trading"),
    (MPC, "strategy.margin_eur_per_mwh", 50, '"intraday"'),
    (MPC, "strategy.risk.weight", 0.9, '"cvar"'),
    (MPC, "strategy.plan_for_impact", False, "trading.price_impact"),
    (THRESHOLD, "strategy.soc_low", 0.4, "drop_when_full"),
    (THRESHOLD(strategy__buy_below=20), "strategy.buy_quantile", 0.1, "buy_below"),
    (FCR, "strategy.price_swing", 0.9, "price_aware"),
    (HOME, "strategy.horizon_hours", 6, "How far it plans"),
    (PEAKS(strategy__threshold_mw=0.01), "strategy.window_days", 3, "threshold is learnt"),
    (MPC(forecast={"day_ahead": {"name": "oracle"}}), "forecast.day_ahead.seed", 3, "errors"),
    (GROUP, "strategy.sell_above", 50, '"price"'),
    (BY_PRICE, "strategy.hindsight", True, '"capped"'),
    (HOMES.using("household_vpp", scheme="demand"), "strategy.buy_below", 90, "scheme"),
    (VPP, "strategy.reference_home", 1, "drop_when_full"),
    (PEAKS(strategy__threshold_mw=0.01), "strategy.hindsight", True, "threshold_mw"),
]


@pytest.mark.parametrize(("case", "key", "value", "needs"), IDLE, ids=[row[1] for row in IDLE])
def test_an_idle_key_is_named_and_really_changes_nothing(case, key, value, needs):
    before, after = played(case), played(case(**{key.replace(".", "__"): value}))
    assert idle(after).keys() - idle(before).keys() == {key}
    assert needs in idle(after)[key]
    assert key not in after.summary["acting_keys"]
    assert operation(after) == operation(before)


@pytest.mark.parametrize("case", [MPC, HOME, FCR], ids=["mpc", "home", "fcr"])
def test_a_scenario_that_lists_every_default_gets_no_warning(case):
    resolved = played(case).summary["scenario"] | {"dataset": case.scenario["dataset"]}
    assert len(resolved["battery"]["converter"]) > 10
    assert idle(backtest.run(resolved, bound=False)) == {}


def test_keys_are_named_in_the_currency_of_the_run():
    prices = {"day_ahead": table("2024-06-03", 60, price=range(72))}
    case = SHIFT(dataset=Dataset.from_tables(prices, "SE3", "SEK"))
    assert [*idle(played(case(trading__slippage_sek_per_mwh=2)))] == [
        "trading.slippage_sek_per_mwh"
    ]
    assert not idle(played(case(trading__slippage_sek_per_mwh=22)))  # The default of 2 EUR.


class Mine(Strategy):
    used: float = 1.0
    forgotten: float = 1.0
    """The margin for a rainy day."""
    weights: np.ndarray | None = None

    def start(self, ctx):
        ctx.record("power", self.used * self.weights.sum())


def test_a_setting_of_ones_own_that_is_never_read_is_noticed():
    mine = pickle.loads(pickle.dumps(Mine(used=2, forgotten=3, weights=np.ones(4))))
    result = played(BUCKET(strategy=mine))
    assert [*idle(result)] == ["strategy.forgotten"]
    assert "rainy day" in idle(result)["strategy.forgotten"]
    assert result.summary["records"]["power"] == 8
    assert (Mine.forgotten, Mine().forgotten, mine.forgotten) == (1, 1, 3)


def test_a_setting_that_is_read_on_creation_or_by_a_subclass_counts_as_read():
    class Early(Mine):
        used = 5.0

        def __init__(self, **settings):
            super().__init__(**settings)
            self._margin = self.forgotten

    case = BUCKET(strategy={"name": Early, "used": 2, "forgotten": 3, "weights": np.ones(1)})
    assert not idle(played(case))


def test_only_what_differs_from_its_default_counts_as_given():
    battery = {"power_mw": 1, "energy_mwh": 2, "soc_min": 0, "converter": {"standby_mw": 0.1}}
    given = given_keys(backtest.Scenario.load(BUCKET(battery=battery).scenario).battery)
    assert [*given] == ["power_mw", "energy_mwh", "converter.standby_mw"]


def test_a_plain_run_leaves_the_tables_of_studies_alone():
    assert not idle(played(SHIFT(tune={"generations": 3}, economics={"cost_growth": 0.1})))


def test_a_study_warns_only_of_a_key_that_acts_in_none_of_its_runs():
    keys = {"battery__converter__fixed_loss": 0.01, "reserves__penalty_factor": 2}
    vary = {"battery.converter.curve": ["flat", "quadratic"]}
    swept = backtest.sweep(SHIFT(**keys).scenario, vary=vary, workers=1)
    assert [*idle(swept)] == ["reserves.penalty_factor"]


def test_a_search_checks_its_own_table():
    case = GRID(tune__generations=3, tune__fcr__members=9, tune__walk_forward=False)
    assert idle(played(case)).keys() == {"tune.generations", "tune.fcr.members", "tune.train_days"}


def test_a_leaderboard_checks_its_own_table():
    case = CONTEST(end="2024-06-05", leaderboard__horizon_hours=1, leaderboard__noise=[0.3])
    assert idle(played(case)).keys() == {"leaderboard.horizon_hours", "leaderboard.noise"}


def test_a_case_that_is_no_part_of_the_services_is_named():
    case = SERVICES(services__cases={"fcr": {"battery.energy_mwh": 1}})
    assert [*idle(played(case))] == ["services.cases.fcr"]


def test_a_life_checks_its_economics():
    terms = {"basis": "real", "price_growth": {"fcr": -0.1, "energy": 0.1}, "years": 1}
    terms |= {"replacement_eur_per_mwh": 9, "capex_eur": 1, "cost_growth": 0.1}
    assert idle(played(LIFE(economics=terms))).keys() == {
        f"economics.{key}"
        for key in ("basis", "price_growth.fcr", "replacement_eur_per_mwh", "cost_growth")
    }


@pytest.mark.slow
def test_a_cost_that_changes_by_year_acts():
    dearer = LIFE(economics__by_year={"economics.opex_eur_per_year": [1000, 3000]})
    loss_eur = played(LIFE).summary["npv_eur"] - played(dearer).summary["npv_eur"]
    assert loss_eur == pytest.approx(2000 / 1.07**2)
