"""What the keys of the studies' tables need. A plain run leaves those tables alone."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from backtest.base.given import given_keys
from backtest.base.needs import Idle, Need, unmet, warnings_of
from backtest.base.settings import Settings
from backtest.scenario.economics import Economics
from backtest.scenario.scenario import Scenario
from backtest.scenario.studies import Services, Sweep, Tune

_ENERGY = {"day_ahead", "intraday", "imbalance"}
_COSTS = (
    "opex_eur_per_year",
    "opex_share_of_capex",
    "grid_fee_eur_per_mw_year",
    "grid_fee_eur_per_mwh",
)


def idle_in_study(
    scenario: Scenario, tables: Mapping[str, Settings], markets: Collection[str]
) -> list[str]:
    """Warnings for the `tables` that a study reads. `markets` are those that its runs traded."""

    def idle() -> Idle:
        for name, table in tables.items():
            given = [f"{name}.{key}" for key in given_keys(table, scenario.currency)]
            if isinstance(table, Economics):
                given += [f"{name}.{key}" for key in _price_keys(table)]
            elif isinstance(table, Services):
                given += [f"{name}.cases.{case}" for case in table.cases]
            yield from unmet(name, _needs(scenario, table, markets), given)

    return list(warnings_of(idle()).values())


def _needs(scenario: Scenario, table: Any, markets: Collection[str]) -> Iterator[Need]:
    if isinstance(table, Sweep):
        yield Need("bound", not table.lifetime, "sweep.lifetime = false")
    elif isinstance(table, Tune):
        yield from _tune(table)
    elif isinstance(table, Services):
        trades = _ENERGY & {*markets}
        yield Need("max_cycles_per_year", trades, "a service that trades energy")
        for case in table.cases:
            yield Need(f"cases.{case}", case in (table.only or [case]), "a place in services.only")
    elif isinstance(table, Economics):
        yield from _economics(scenario, table, markets)


def _tune(tune: Tune) -> Iterator[Need]:
    method = tune.method or ("grid" if tune.vary else "fcr")
    yield Need("points stages", method == "grid", 'tune.method = "grid"')
    yield Need("members_per_key generations", method == "evolution", 'tune.method = "evolution"')
    yield Need("wear_eur_per_mwh", method != "fcr", 'tune.method = "grid" or "evolution"')
    yield Need("fcr.*", method == "fcr", 'tune.method = "fcr"')
    yield Need("train_days", tune.walk_forward, "tune.walk_forward = true")
    yield Need("fcr.gap_days", tune.fcr.gap_batches, "tune.fcr.gap_batches")


def _economics(scenario: Scenario, terms: Economics, markets: Collection[str]) -> Iterator[Need]:
    varied = {*terms.by_year, *(terms.range.tornado if terms.range else ())}

    def has(*keys: str) -> bool:
        return any(getattr(terms, key) or f"economics.{key}" in varied for key in keys)

    strategy = scenario.strategy
    settings = strategy if isinstance(strategy, Mapping) else getattr(strategy, "settings", {})
    yield Need(
        "replacement_eur_per_mwh",
        has("replacements", "augmentation") or settings.get("wear_eur_per_mwh") == "auto",
        'economics.replacements, economics.augmentation or strategy.wear_eur_per_mwh = "auto"',
    )
    yield Need("cost_growth", has(*_COSTS), "running costs or grid charges")
    yield Need("basis contracts.*.indexed", has("inflation"), "economics.inflation")
    reserves = {*markets} - _ENERGY
    yield Need("failure_share", reserves, "a reserve in strategy.markets")
    for group in ("fcr", "afrr", "mfrr"):
        keys = f"*price_growth.{group} *price_path.{group}"
        yield Need(keys, group in markets, f'"{group}" in strategy.markets')


def _price_keys(terms: Economics) -> Iterator[str]:
    cases = {"": terms, **{f"scenarios.{name}.": case for name, case in terms.scenarios.items()}}
    for prefix, prices in cases.items():
        for name in ("price_growth", "price_path"):
            yield from (f"{prefix}{name}.{group}" for group in getattr(prices, name))
