"""The scenario's [rules], held against the rules that the run looked up."""

from collections.abc import Iterator

from backtest.base.needs import Idle, Need, unmet
from backtest.engine.assembly import Assembly

_SCOPE = ("zones", "from", "until", "unverified", "caveat")
_OF_IMPACT = "slope_* volume_mw most_volume_share depth_mw ladder_* dead_band_mw dual_price"


def given_rules(run: Assembly) -> dict[str, list[str]]:
    """By key, its value in each row, as the table of applied rules spells it."""
    given: dict[str, list[str]] = {}
    for table, rows in run.scenario.rules.items():
        for row in rows if isinstance(rows, list) else [rows]:
            for key, value in row.items():
                if key not in _SCOPE and table != "zone":
                    given.setdefault(f"rules.{table}.{key}", []).append(str(value))
    return given


def idle_rules(run: Assembly) -> Idle:
    if not (given := given_rules(run)):
        return
    world = run.world
    rows = world.rules.applied(world.start_s, world.end_s, world.archive.used)
    applied = {(f"rules.{row['rule']}", row["value"]) for row in rows}
    tables = {row["rule"].partition(".")[0] for row in rows}
    for key, values in given.items():
        _, table, name = key.split(".", 2)
        if any((key, value) in applied for value in values):
            if table not in run.markets.plug_ins:
                yield from unmet(f"rules.{table}", _needs(run), [key])
        elif table == "publication" and name not in world.archive.used:
            yield key, f"It needs a strategy or a forecaster that reads '{name}'."
        elif table in tables or table == "publication":
            yield key, "It needs a row for this zone and these days that no later row overrides."
        else:
            yield key, "It needs that market in strategy.markets, and its prices in the dataset."


def _needs(run: Assembly) -> Iterator[Need]:
    trading = run.scenario.trading
    yield Need(_OF_IMPACT, trading.price_impact, "trading.price_impact = true")
    yield Need("price_taker_mw", not trading.price_impact, "trading.price_impact = false")
    yield Need("fee_eur_per_mwh", trading.fees, "trading.fees = true")
    yield Need("lot_mw min_mw", not trading.pooled, "trading.pooled = false")
