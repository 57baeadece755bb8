"""Variations of one scenario, and what every study reads off their results."""

import hashlib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from backtest.base.currency import CurrencyError, currency_of, worded
from backtest.base.errors import BacktestError
from backtest.base.notes import NoteKind
from backtest.base.plugin import Plugin
from backtest.base.settings import Settings
from backtest.data.dataset import Dataset
from backtest.engine.assembly import Assembly, assemble
from backtest.plant.wear import AgeingState
from backtest.reporting.overview import reserve_alerts
from backtest.results.metrics import is_synthetic, stored_energy_eur
from backtest.scenario.scenario import Scenario
from backtest.studies.workers.idle import idle_in_study

Changes = Mapping[str, Any]
Row = dict[str, Any]
Notes = Iterable[tuple[NoteKind, str]]

_NOTE_KEYS = ("kind", "text", "banner", "idle_key")
_JOINED = ("markets", "acting_keys")
"""Lists in a context that only serve to tell which keys of a study cannot act."""
_AND_OTHERS = " (Other runs give a similar note.)"


@dataclass(frozen=True)
class Carry:
    """What a battery takes from one run into the next."""

    soc: float
    ageing_state: AgeingState | None = None

    @classmethod
    def after(cls, run: Assembly) -> "Carry":
        return cls(min(max(run.plant.soc, 0.0), 1.0), run.plant.wear().ageing_state)


class Variations:
    """Puts runs together, and reads each dataset only once."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._datasets: dict[tuple[object, ...], Dataset] = {}

    def dataset(self, scenario: Scenario) -> Dataset:
        key = scenario.dataset, scenario.zone, scenario.folder
        if key not in self._datasets:
            self._datasets[key] = scenario.open_dataset()
        return self._datasets[key]

    def prepare(
        self, changes: Changes, carry: Carry | None = None, dataset: Dataset | None = None
    ) -> Assembly:
        if carry is not None:
            changes = {**changes, "battery.soc_initial": carry.soc}
        scenario = self.scenario.changed(changes)
        dataset = dataset or self.dataset(scenario)
        self.require_currency(dataset)
        return assemble(scenario, dataset, carry.ageing_state if carry else None)

    def require_currency(self, dataset: Dataset) -> None:
        """A study ranks or sums its runs, so they must all be in the scenario's currency."""
        if dataset.currency != self.scenario.currency:
            raise CurrencyError(
                f"One study cannot mix datasets in {self.scenario.currency} and "
                f"{dataset.currency}. Convert one on import, or make a study of each."
            )

    def describe(self, rows: Iterable[Row | None], notes: Notes = (), **tables: Settings) -> Row:
        """A study's summary of the runs behind it, with its own `notes` and settings."""
        runs = [row["context"] for row in rows if row]
        given = _as_given(self.scenario) | {n: _as_given(dict(t)) for n, t in tables.items()}
        given.pop("folder", None)
        file = given.pop("file", None)
        own = {"currency": self.scenario.currency, "file": file, "scenario": given}
        markets = {market for run in runs for market in run.get("markets", ())}
        idle: Notes = [("warning", t) for t in idle_in_study(self.scenario, tables, markets)]
        merged = merge_contexts(runs, [*notes, *idle])
        return {key: merged[key] for key in merged if key not in _JOINED} | own


def value_eur(summary: Mapping[str, Any]) -> float:
    """What the battery earned. On a site, that is the gain over the same site without it."""
    if not summary.get("site"):
        return summary["revenue_eur"]["total"]
    if summary["site"]["gain_eur"] is None:
        raise BacktestError(f"The battery's gain is unknown. {summary['site']['baseline_method']}")
    return summary["site"]["gain_eur"]


def score_eur(summary: Mapping[str, Any]) -> float:
    """What runs are ranked by: their value, and the worth of the change in stored energy."""
    return value_eur(summary) + stored_energy_eur(summary)


def cash_by_market_eur(summary: Mapping[str, Any]) -> dict[str, float]:
    """The parts of `value_eur`, as columns."""
    without = (summary.get("site") or {}).get("baseline_revenue_eur") or {}
    cash = summary["revenue_eur"]
    markets = [market for market in {**cash, **without} if market != "total"]
    return {f"{market}_eur": cash.get(market, 0.0) - without.get(market, 0.0) for market in markets}


def failing_days(summary: Mapping[str, Any]) -> int:
    """The days on which a reserve that was sold was not kept."""
    return summary["reserves"]["failing_days"] if "reserves" in summary else 0


def context_of(summary: Mapping[str, Any]) -> Row:
    """What a reader must know about a run whose figures go into a study."""
    notes = [{key: note[key] for key in _NOTE_KEYS if key in note} for note in summary["notes"]]
    notes += [
        {"kind": "warning", "text": flag.text, "banner": flag.title}
        for flag in reserve_alerts(summary)
    ]
    notes += [
        {"kind": "fallback", "text": f"'{series}' has gaps. {policy}"}
        for series, policy in dict.fromkeys((g["series"], g["policy"]) for g in summary["gaps"])
    ]
    keys = ("causal", "hindsight_used_by", "zone", "start", "end", "versions", *_JOINED)
    return {key: summary[key] for key in keys} | {
        "synthetic": is_synthetic(summary),
        "on_site": bool(summary.get("site")),
        "notes": [note | {"text": worded(note["text"], currency_of(summary))} for note in notes],
        "data": {"fingerprint": summary["data"]["fingerprint"]},
    }


def with_hindsight(context: Row, user: str) -> Row:
    return context | {"causal": False, "hindsight_used_by": [*context["hindsight_used_by"], user]}


def merge_contexts(runs: list[Row], notes: Notes) -> Row:
    """The context of many runs, with a study's own notes first."""
    told = [{"kind": kind, "text": text} for kind, text in notes]
    joined = {key: sorted({each for run in runs for each in run.get(key, ())}) for key in _JOINED}
    acting = joined["acting_keys"]
    told += [note for run in runs for note in run["notes"] if note.get("idle_key") not in acting]
    fingerprints = "".join(sorted({run["data"]["fingerprint"] for run in runs}))
    return joined | {
        "causal": all(run["causal"] for run in runs),
        "hindsight_used_by": sorted({user for run in runs for user in run["hindsight_used_by"]}),
        "synthetic": any(run["synthetic"] for run in runs),
        "zone": ", ".join(dict.fromkeys(run["zone"] for run in runs)),
        "start": min(run["start"] for run in runs),
        "end": max(run["end"] for run in runs),
        "on_site": any(run["on_site"] for run in runs),
        "notes": _distinct(told),
        "data": {"fingerprint": hashlib.sha256(fingerprints.encode()).hexdigest()},
        "versions": runs[0]["versions"],
    }


def _distinct(notes: Iterable[Row]) -> list[Row]:
    """Of notes that differ only in their numbers, the first."""
    alike: dict[tuple[str, str], dict[str, Row]] = {}
    for note in notes:
        wording = re.sub(r"\d[\d,.]*", "", note["text"].removesuffix(_AND_OTHERS))
        alike.setdefault((note["kind"], wording), {}).setdefault(note["text"], note)
    return [
        first | {"text": first["text"].removesuffix(_AND_OTHERS) + _AND_OTHERS} if others else first
        for first, *others in (texts.values() for texts in alike.values())
    ]


def _as_given(value: Any) -> Any:
    """Plain data, without the defaults."""
    if isinstance(value, Settings):
        value = {key: item for key, item in value if key in value.model_fields_set}
    if isinstance(value, Mapping):
        return {str(key): _as_given(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return ["none" if item is None else _as_given(item) for item in value]
    if isinstance(value, Plugin):
        return _as_given({"name": type(value).__name__, **value.settings})
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, Dataset):
        return "(in memory)"
    is_plain = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain else str(value)
