"""For each numeric key of a study: a case, and another value that changes its figures."""

from dataclasses import replace
from functools import partial

import polars as pl

import backtest
from tests.settings.cases import DAY, FCR, MPC, Shift, sums


def study(command, case, *tables, columns=None):
    """Its figures are the numbers in `tables`, or only in those `columns`."""
    chosen = pl.all() if columns is None else pl.col(columns)

    def figures(result):
        return sums(*(result.tables[name].select(chosen) for name in tables))

    return replace(case, command=command, figures=figures, slow=True)


def alone(command):
    return partial(command, workers=1)


_SEARCH = {"vary": {"strategy.sell_above": [60, 160]}, "points": 4, "stages": 1, "train_days": 2}
_TUNED = MPC.using("threshold", buy_below=50)(end="2024-06-06", tune=_SEARCH)
GRID = study(alone(backtest.tune), _TUNED, "folds", "in_sample_search")
IN_SAMPLE = GRID(tune={"vary": _SEARCH["vary"], "walk_forward": False})
EVOLUTION = IN_SAMPLE(tune__method="evolution", tune__members_per_key=5, tune__generations=1)
_SAMPLES = {"failure_share": 0.2, "check_days": 60, "final_check_days": 60, "cost_days": 2}
SAMPLED = study(alone(backtest.tune), FCR, "folds", "in_sample_search")(
    end="2024-06-07",
    battery__energy_mwh=0.8,
    tune={"train_days": 3, "fcr": {"members": 5, "generations": 3, "step_s": 60, **_SAMPLES}},
)
CHECKED = SAMPLED(tune__fcr__generations=12)
TUNE = {
    "tune.vary": (GRID, {"strategy.sell_above": [70, 120]}),
    "tune.train_days": (GRID, 4),
    "tune.test_days": (GRID, 1),
    "tune.wear_eur_per_mwh": (GRID, 50),
    "tune.points": (GRID, 5),
    "tune.stages": (GRID, 2),
    "tune.members_per_key": (EVOLUTION, 7),
    "tune.generations": (EVOLUTION, 3),
    "tune.fcr.failure_share": (CHECKED, 0.9),
    "tune.fcr.confidence": (SAMPLED, 0.9),
    "tune.fcr.replacement_eur_per_mwh": (SAMPLED, 100_000),
    "tune.fcr.cost_days": (SAMPLED, 4),
    "tune.fcr.check_days": (CHECKED, 120),
    "tune.fcr.final_check_days": (SAMPLED, 120),
    "tune.fcr.warm_up_hours": (SAMPLED, 12),
    "tune.fcr.members": (SAMPLED, 8),
    "tune.fcr.generations": (SAMPLED, 12),
    "tune.fcr.tolerance": (CHECKED, 10),
    "tune.fcr.step_s": (SAMPLED, 30),
    "tune.fcr.gap_batches": (SAMPLED(tune__fcr__gap_days=2, tune__fcr__gap_batches=2), 3),
    "tune.fcr.gap_days": (SAMPLED(tune__fcr__gap_days=2, tune__fcr__gap_batches=2), 4),
}

_TERMS = {"years": 2, "capex_eur_per_mwh": 100_000, "opex_eur_per_year": 1000}
_YEAR = DAY(start="2023-01-01", end="2024-01-01", strategy={"name": Shift}, economics=_TERMS)
_LIVED = replace(_YEAR, command=alone(backtest.lifetime), slow=True)
LIFE = _LIVED.showing(lambda life: [life.summary["npv_eur"]])
EQUITY = LIFE.showing(lambda life: sums(life.tables["years"]))
RANGE = LIFE.showing(lambda life: sums(life.tables["range"]))
SHORT_LIVED = LIFE(economics__end_of_life=0.98, economics__replacements=1)
TOPPED_UP = LIFE(economics__augmentation={"floor": 0.995})
TOLL = LIFE(economics__contracts=[{"kind": "toll", "price_eur_per_mw_year": 50_000}])
TIERS = LIFE(economics__contracts=[{"kind": "revenue_share", "tiers": [{"share": 0.2}]}])
_GUARANTEE = {"kind": "availability", "price_eur_per_mw_year": 50_000, "guarantee": 0.95}
FAILING = LIFE(battery__outages__availability=0.9)
LOAN = EQUITY(economics__debt={"interest_rate": 0.05, "years": 2, "share_of_capex": 0.5})
TAXED = LIFE(economics__tax={"rate": 0.25}, economics__capex_eur_per_mwh=1000)
FUTURES = RANGE(
    economics__scenarios={"a": {"weight": 0.5}, "b": {"weight": 0.5, "price_path": {"energy": [2]}}}
)
CURVE = LIFE(start="2022-01-01", economics__forward_curve=True)
_EXHAUSTED = FCR(strategy__gain=0.0, reserves__step_s=900, start="2023-01-01", end="2024-01-01")
EXHAUSTED = replace(LIFE, scenario=_EXHAUSTED(economics=_TERMS, economics__years=1).scenario)
ECONOMICS = {
    "economics.years": (LIFE, 1),
    "economics.first_year": (CURVE, 2023),
    "economics.construction_years": (LIFE, 2),
    "economics.inflation": (LIFE, 0.05),
    "economics.discount_rate": (LIFE, 0.1),
    "economics.price_growth": (LIFE, {"energy": 0.1}),
    "economics.price_path": (LIFE, {"energy": [1, 0.5]}),
    "economics.capex_eur": (LIFE, 1000),
    "economics.capex_eur_per_mw": (LIFE, 1000),
    "economics.capex_eur_per_mwh": (LIFE, 1000),
    "economics.opex_eur_per_year": (LIFE, 2000),
    "economics.opex_share_of_capex": (LIFE, 0.02),
    "economics.grid_fee_eur_per_mw_year": (LIFE, 1000),
    "economics.grid_fee_eur_per_mwh": (LIFE, 10),
    "economics.revenue_share": (LIFE, 0.1),
    "economics.cost_growth": (LIFE, 0.1),
    "economics.salvage_eur": (LIFE, 1000),
    "economics.salvage_share_of_capex": (LIFE, 0.1),
    "economics.oversize": (LIFE, 0.1),
    "economics.end_of_life": (LIFE, 0.98),
    "economics.replacements": (SHORT_LIVED, 0),
    "economics.replacement_eur_per_mwh": (SHORT_LIVED, 50_000),
    "economics.failure_share": (EXHAUSTED, 1.0),
    "economics.augmentation.add_mwh": (LIFE, {2: 0.5}),
    "economics.augmentation.floor": (TOPPED_UP, 0.5),
    "economics.augmentation.restore_to": (TOPPED_UP, 1.2),
    "economics.contracts.share": (TOLL, 0.5),
    "economics.contracts.from_year": (TOLL, 2),
    "economics.contracts.years": (TOLL, 1),
    "economics.contracts.price_eur_per_mw_year": (TOLL, 60_000),
    "economics.contracts.tiers.above_eur_per_mw_year": (TIERS, 1000),
    "economics.contracts.tiers.share": (TIERS, 0.4),
    "economics.contracts.guarantee": (FAILING(economics__contracts=[_GUARANTEE]), 0.99),
    "economics.debt.interest_rate": (LOAN, 0.1),
    "economics.debt.years": (LOAN, 1),
    "economics.debt.share_of_capex": (LOAN, 0.3),
    "economics.debt.cover_ratio": (LOAN, 1.5),
    "economics.tax.rate": (TAXED, 0.4),
    "economics.tax.depreciation_years": (TAXED, 1),
    "economics.scenarios.*.price_growth": (FUTURES, {"energy": 0.2}),
    "economics.scenarios.*.price_path": (FUTURES, {"energy": [0.5]}),
    "economics.scenarios.*.weight": (FUTURES, 0.51),
    "economics.range.lives": (RANGE(battery__outages__availability=0.9, economics__years=1), 2),
    "economics.range.resamples": (RANGE, 100),
}

SIZE = study(alone(backtest.size), _YEAR, "sizes", columns="npv_eur")(
    economics__years=1, economics__capex_eur_per_mw=1000, size={"energy_mwh": [2], "power_mw": [1]}
)
SERVICES = study(alone(backtest.services), MPC, "services")(services__only=["day_ahead"])
CONTEST = study(backtest.leaderboard, MPC, "leaderboard", columns="^(.ae|pinball.*|revenue.*)$")(
    end="2024-06-08", leaderboard={"forecasters": ["rolling_profile"], "cycle_caps": []}
)
CURVES = study(backtest.leaderboard, CONTEST, "revenue_by_error", columns="revenue_eur")(
    leaderboard__cycle_caps=[1], leaderboard__noise=[0.1]
)
ROLLING = study(backtest.leaderboard, MPC, "by_horizon")(
    leaderboard={"series": "imbalance", "forecasters": ["persistence"], "revenue": False}
)
OTHERS = {
    "size.energy_mwh": (SIZE, [3]),
    "size.power_mw": (SIZE, [2]),
    "size.c_rate": (SIZE(size={"energy_mwh": [2], "c_rate": [0.5]}), [1]),
    "services.max_cycles_per_year": (SERVICES, 50),
    "leaderboard.horizon_hours": (ROLLING, 1),
    "leaderboard.levels": (CONTEST, [0.3, 0.7]),
    "leaderboard.block_days": (CONTEST(end="2024-06-12"), 1),
    "leaderboard.cycle_caps": (CURVES, [0.3]),
    "leaderboard.noise": (CURVES, [2.0]),
}

WITNESSES = TUNE | ECONOMICS | OTHERS
