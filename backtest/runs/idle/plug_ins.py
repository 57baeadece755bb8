"""The strategy, the forecasters and the markets of one's own, after they have been played."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from backtest.base.docstrings import docstrings
from backtest.base.needs import Idle, Need, unmet
from backtest.base.plugin import Plugin
from backtest.engine.assembly import Assembly


def given_to_plug_ins(run: Assembly) -> Iterator[str]:
    yield from (f"markets.{name}" for name in run.scenario.markets)
    yield from (f"forecast.{series}" for series in run.scenario.forecast)
    for table, (plugin, *_) in _played(run).items():
        if reads := plugin._settings_reads:
            yield from (f"{table}.{key}" for key in reads.given)


def idle_in_plug_ins(run: Assembly, given: Collection[str]) -> Idle:
    for name in run.scenario.markets:
        if name not in run.markets.names:
            yield f"markets.{name}", f'It needs "{name}" in strategy.markets.'
    asked = {forecaster.series for forecaster in run.forecasts.in_use}
    for series in run.scenario.forecast:
        if series not in asked:
            yield f"forecast.{series}", "It needs a strategy that asks for this forecast."
    for table, plugins in _played(run).items():
        unread = _unread(plugins)  # First, since `idle_settings` reads them too.
        needs = [Need(keys, False, what) for keys, what in plugins[0].idle_settings.items()]
        yield from unmet(table, needs, given)
        for name in unread:
            plugin: type = type(plugins[0])
            purpose = docstrings(plugin).get(name)
            reason = f"{plugin.__name__} never read it in this run."
            yield f"{table}.{name}", f"{reason} What it is for: {purpose}" if purpose else reason


def _played(run: Assembly) -> Mapping[str, Sequence[Plugin]]:
    """By table. A series has a forecaster for each column that was asked for."""
    played: dict[str, list[Plugin]] = {"strategy": [run.strategy]}
    for forecaster in run.forecasts.in_use:
        played.setdefault(f"forecast.{forecaster.series}", []).append(forecaster)
    return played


def _unread(plugins: Sequence[Plugin]) -> list[str]:
    unread = [
        plugin._settings_reads.unread if plugin._settings_reads else set() for plugin in plugins
    ]
    return sorted(set.intersection(*unread))
