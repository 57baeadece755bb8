"""Runs side by side, with intervals on their differences."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.currency import CurrencyError
from backtest.base.errors import BacktestError
from backtest.reporting.overview import alerts, warnings
from backtest.reporting.wording import flattened
from backtest.results.currency import as_internal, as_shown
from backtest.results.folder import RESULT_FORMAT, named_folder
from backtest.results.metrics import (
    HALF_CENT,
    Earnings,
    daily_earnings,
    day_count,
    earnings_bound_eur,
    is_synthetic,
    stored_energy_eur,
)
from backtest.runs.result import Result
from backtest.scenario.scenario import Scenario, ScenarioSource
from backtest.studies.comparison import Comparison
from backtest.studies.statistics import bootstrap_sums, interval

RunSource = Result | ScenarioSource

FEWEST_DAYS_FOR_INTERVAL = 7
FEWEST_DAYS_FOR_VERDICT = 28
_COPIED = ("stored_energy_eur", "wear_eur", "hindsight_eur", "capture")
_DIFFERENCES = ("difference_eur", "difference_low_eur", "difference_high_eur")


def compare(
    runs: Mapping[str, RunSource] | Iterable[RunSource],
    changes: Mapping[str, Any] | None = None,
    *,
    progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Compare results, their folders or scenarios with the first of them. A dict names them.

    Scenarios are run, each with `changes`. Runs over other days than the first get no difference.
    """
    named = _named(runs)
    if len(named) < 2:
        raise BacktestError("A comparison needs at least two scenarios or result folders.")
    opened = {name: _opened(name, run, changes) for name, run in named.items()}
    _require_one_currency(opened)
    results = {name: as_internal(result) for name, result in _results(opened, progress).items()}
    daily = {name: daily_earnings(result) for name, result in results.items()}
    stored_eur = _stored_energy_eur(results)
    first, *others = results
    verdicts = {first: {"verdict": "reference"}} | {
        name: _difference(daily[name], daily[first], stored_eur[name] - stored_eur[first])
        for name in others
    }
    rows = [_figures(name, result) | verdicts[name] for name, result in results.items()]
    numbers = dict.fromkeys((*_COPIED, *_DIFFERENCES), pl.Float64)
    table = pl.DataFrame(
        [dict.fromkeys(_DIFFERENCES) | row for row in rows], schema_overrides=numbers
    )
    tables = {
        "runs": table.select(pl.exclude(*_DIFFERENCES, "verdict"), *_DIFFERENCES, "verdict"),
        "daily": _long(daily),
        "settings": _differing_settings(results),
    }
    return as_shown(Comparison(_summary(results), tables))


def _named(runs: Mapping[str, RunSource] | Iterable[RunSource]) -> dict[str, RunSource]:
    if isinstance(runs, Mapping):
        return {str(name): run for name, run in runs.items()}
    listed = [runs] if isinstance(runs, str | Path | Result | Scenario) else list(runs)
    names = [_name(run) for run in listed]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    return dict(zip(names, listed, strict=True))


def _name(run: RunSource) -> str:
    if isinstance(run, str | Path):
        return named_folder(run).resolve().name.removesuffix(".toml")
    return run.summary["scenario"]["strategy"]["name"] if isinstance(run, Result) else "scenario"


def _opened(name: str, run: RunSource, changes: Mapping[str, Any] | None) -> Result | Scenario:
    """Everything is read before anything is run, so that a typing error costs no time."""
    if isinstance(run, str | Path):
        if not Path(run).exists():
            raise BacktestError(f"There is no scenario or result folder {run}.")
        if named_folder(run).is_dir():
            run = Result.load(run)
    if isinstance(run, Result):
        if changes:
            raise BacktestError(
                f"'{name}' has been run, so it cannot be changed. Give its scenario file in place "
                "of its result."
            )
        return run
    try:
        return Scenario.load(run, changes)
    except BacktestError as error:
        raise BacktestError(f"In '{name}': {error}") from None


def _require_one_currency(opened: Mapping[str, Result | Scenario]) -> None:
    if len({run.currency for run in opened.values()}) > 1:
        listed = ", ".join(f"'{name}' is in {run.currency}" for name, run in opened.items())
        raise CurrencyError(
            f"Runs in different currencies cannot be compared: {listed}. "
            "Import the data into one currency at an exchange rate, and run it again."
        )


def _counts_stored_energy(results: Mapping[str, Result]) -> bool:
    """Results of the first release lack its worth. It counts for every run, or for none."""
    return all(result.summary.get("stored_energy_eur") is not None for result in results.values())


def _stored_energy_eur(results: Mapping[str, Result]) -> dict[str, float]:
    if not _counts_stored_energy(results):
        return dict.fromkeys(results, 0.0)
    return {name: stored_energy_eur(result.summary) for name, result in results.items()}


def _results(
    opened: dict[str, Result | Scenario], progress: Callable[[float], None] | None
) -> dict[str, Result]:
    results: dict[str, Result] = {}

    def report(share: float) -> None:
        if progress:
            progress((len(results) + share) / len(opened))

    for name, item in opened.items():
        if isinstance(item, Scenario):
            from backtest.runs.run import run

            try:
                item = run(item, progress=report)
            except BacktestError as error:
                raise type(error)(f"In '{name}': {error}") from error.__cause__
        results[name] = item
    return results


def _figures(name: str, result: Result) -> dict[str, Any]:
    summary, earnings = result.summary, Earnings.of(result.summary)
    return {
        "run": name,
        **{key: summary[key] for key in ("causal", "synthetic", "zone", "start", "end")},
        "days": day_count(summary),
        **{key: summary[key] for key in ("power_mw", "energy_mwh")},
        "measure": earnings.name.lower(),
        "earned_eur": earnings.total_eur,
        "earned_eur_per_mw_year": earnings.per_mw_year_eur,
        **{key: summary.get(key) for key in _COPIED},
        "hindsight_eur": earnings_bound_eur(summary),
        **{key: summary[key] for key in ("cycles", "capacity_fade")},
    }


def _difference(daily: pl.DataFrame, reference: pl.DataFrame, stored_eur: float) -> dict[str, Any]:
    """`stored_eur` is the difference in stored energy. It shifts the interval as a whole."""
    if not daily["day"].equals(reference["day"]):
        return {"verdict": "other period"}
    daily_eur = (daily["total_eur"] - reference["total_eur"]).to_numpy()
    total_eur = float(daily_eur.sum()) + stored_eur
    row: dict[str, Any] = {"difference_eur": total_eur, "verdict": "too few days"}
    if len(daily_eur) >= FEWEST_DAYS_FOR_INTERVAL:
        low, high = interval(bootstrap_sums(daily_eur) + stored_eur)
        row |= {"difference_low_eur": low, "difference_high_eur": high}
        if len(daily_eur) >= FEWEST_DAYS_FOR_VERDICT:
            is_more, is_less = low > HALF_CENT, high < -HALF_CENT
            row["verdict"] = "more" if is_more else "less" if is_less else "unclear"
    is_same = abs(daily_eur).max() < 1e-9 and abs(stored_eur) < HALF_CENT
    return row | {"verdict": "same"} if is_same else row


def _long(daily: dict[str, pl.DataFrame]) -> pl.DataFrame:
    parts = [
        frame.drop("total_eur")
        .unpivot(index="day", variable_name="market", value_name="cash_eur")
        .select(pl.lit(name).alias("run"), pl.all())
        for name, frame in daily.items()
    ]
    return pl.concat(parts).with_columns(pl.col("market").str.strip_suffix("_eur"))


def _differing_settings(results: dict[str, Result]) -> pl.DataFrame:
    settings = {name: flattened(result.summary["scenario"]) for name, result in results.items()}
    rows = []
    for key in dict.fromkeys(key for own in settings.values() for key in own):
        values = {name: own.get(key) for name, own in settings.items()}
        # Under another plug-in's name every key differs, which tells nothing more.
        is_own = key.startswith(("strategy.", "forecast.")) and not key.endswith(".name")
        compared = [values[name] for name, own in settings.items() if key in own or not is_own]
        if any(value != compared[0] for value in compared):
            rows += [(key, name, None if v is None else str(v)) for name, v in values.items()]
    return pl.DataFrame(rows, dict.fromkeys(("key", "run", "value"), pl.String), orient="row")


def _summary(results: dict[str, Result]) -> dict[str, Any]:
    summaries = {name: result.summary for name, result in results.items()}
    flagged: dict[str, list[str]] = {}
    banners: dict[str, str] = {}
    for name, summary in summaries.items():
        for flag in alerts(summary):
            flagged.setdefault(flag.title, []).append(name)
            banners.setdefault(flag.title, flag.text)
    return {
        "format": RESULT_FORMAT,
        "study": "compare",
        "causal": all(summary["causal"] for summary in summaries.values()),
        "synthetic": any(map(is_synthetic, summaries.values())),
        "currency": next(iter(results.values())).currency,
        "counts_stored_energy": _counts_stored_energy(results),
        "flagged": flagged,
        "banners": banners,
        "unlike": _unlike(summaries),
        "warnings": {name: warnings(summary) for name, summary in summaries.items()},
    }


def _unlike(summaries: dict[str, dict[str, Any]]) -> dict[str, list[str]]:
    """For each way in which runs are not like for like, those that differ from the first."""
    (_, first), *others = summaries.items()
    unlike: dict[str, list[str]] = {}
    for name, other in others:
        differs = {
            "period": any(other[key] != first[key] for key in ("start", "end")),
            "data": _reads_other_data(other, first),
            "battery": any(other[key] != first[key] for key in ("power_mw", "energy_mwh")),
            "measure": Earnings.of(other).name != Earnings.of(first).name,
        }
        for way in filter(differs.get, differs):
            unlike.setdefault(way, []).append(name)
    return unlike


def _reads_other_data(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Reading one more series is no difference; other values in a series that both read are."""
    if any(one[key] != other[key] for key in ("zone", "synthetic")):
        return True
    ours, theirs = one["data"]["digests"], other["data"]["digests"]
    # A site's own series follow from its settings and its days, which are compared apart.
    shared = [name for name in ours.keys() & theirs.keys() if not name.startswith("site_")]
    return any(ours[name] != theirs[name] for name in shared)
