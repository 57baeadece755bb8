"""Forecasters compared on equal periods: by their errors, and by what they earn."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.given import given_keys
from backtest.base.needs import Need, unmet, warnings_of
from backtest.base.notes import Notes
from backtest.base.periods import Bools, Floats
from backtest.engine.assembly import assemble
from backtest.engine.playing import Progress
from backtest.engine.plugins.forecaster import ForecasterSpec, name_of
from backtest.runs.recording import resolved_scenario
from backtest.runs.run import complete
from backtest.runs.skill import TITLE, suspicion
from backtest.scenario.scenario import Scenario, ScenarioSource
from backtest.studies.forecasting import scores
from backtest.studies.forecasting.issues import ROLLING, Answers, Exam
from backtest.studies.forecasting.result import Leaderboard
from backtest.studies.statistics import bootstrap_sums, interval

_CAP = "max_cycles_per_day"
_DEFAULT_CAPS = [0.5, 1.0, 2.0]


class _Earned(NamedTuple):
    summary: dict[str, Any]
    daily_eur: Floats
    daily_bound_eur: Floats | None

    @property
    def daily_value_eur(self) -> Floats:
        """What runs are ranked by: the last day also gets the worth of the change in charge."""
        return np.append(
            self.daily_eur[:-1], self.daily_eur[-1] + self.summary["stored_energy_eur"]
        )


def leaderboard(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    progress: Progress | None = None,
) -> Leaderboard:
    """Compare the forecasters in the scenario's `[leaderboard]` table.

    Each is scored on the same periods, and then drives the scenario's strategy.
    """
    return _Contest(Exam.of(assemble(Scenario.load(scenario, changes))), progress).decide()


def _labelled(specs: list[Any]) -> dict[str, ForecasterSpec]:
    entries: dict[str, ForecasterSpec] = {}
    for spec in specs:
        label = name_of(spec).rpartition(":")[2]
        if isinstance(spec, Mapping):
            given = {key: value for key, value in spec.items() if key not in ("name", "label")}
            details = ", ".join(f"{key} = {value}" for key, value in given.items())
            label = str(spec.get("label") or (f"{label} ({details})" if details else label))
            spec = {key: value for key, value in spec.items() if key != "label"}
        if label in entries:
            raise BacktestError(
                f"leaderboard.forecasters holds '{label}' twice. Remove one, or give it a label."
            )
        entries[label] = spec
    return entries


@dataclass
class _Contest:
    exam: Exam
    progress: Progress | None
    notes: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    """For each kind and text, the forecasters that met it."""
    banners: dict[str, str] = field(default_factory=dict)
    """The title of each text that is a banner."""
    steps_done: int = 0

    def __post_init__(self) -> None:
        self.scenario = self.exam.run.scenario
        self.settings = settings = self.scenario.leaderboard
        self.entries = _labelled(settings.forecasters)
        for spec in self.entries.values():  # So that a typo shows before any long fit.
            self.exam.forecasts(spec, Notes())
        self.caps = self._cycle_caps()
        curve_count = (len(self.entries) + len(settings.noise)) * len(self.caps)
        self.step_count = len(self.entries) * (1 + settings.revenue) + curve_count

    def decide(self) -> Leaderboard:
        exam, answers = self.exam, {}
        for label, spec in self.entries.items():
            answers[label] = exam.sit(spec, label, self.settings.levels)
            for text in answers[label].notes:
                self._note("fallback", text, label)
            self._step()
        scored = scores.common_periods(exam, answers)
        forecasts = scores.forecast_table(exam, answers, scored)
        dated = scores.with_calendar(forecasts, exam)
        table = self._accuracy(dated, answers, scored)
        plausible = [self._is_plausible(label, answer) for label, answer in answers.items()]
        table = table.with_columns(plausible=pl.Series(plausible))
        tables = {
            "tests": scores.significance(dated),
            **{f"by_{key}": scores.errors_by(dated, key) for key in ("hour", "month")},
            "by_horizon": scores.errors_by(dated, "horizon_hours"),
            "forecasts": forecasts,
        }
        if self.settings.revenue:
            earned = {label: self._earn(label, spec) for label, spec in self.entries.items()}
            if self.caps:
                tables["revenue_by_error"] = self._curves(table, scored)
            honest = (table["causal"] & table["plausible"]).to_list()
            table = table.hstack(self._revenue(earned, honest))
            table = table.sort(
                "plausible", "against_best_eur", descending=True, maintain_order=True
            )
        else:
            table = table.sort("plausible", "mae", descending=[True, False], maintain_order=True)
        summary = self._summary(table, scored)
        return Leaderboard.of("forecast", summary, leaderboard=table, **tables)

    def _cycle_caps(self) -> list[float]:
        caps, has_cap = self.settings.cycle_caps, _CAP in self.exam.run.strategy.settings
        if caps and not (has_cap and self.settings.revenue):
            raise BacktestError(
                f"leaderboard.cycle_caps needs revenue = true and a strategy with {_CAP}, such as "
                '"mpc". Remove the key.'
            )
        by_default = has_cap and self.settings.revenue and self.exam.timing != ROLLING
        return sorted(set(_DEFAULT_CAPS * by_default if caps is None else caps))

    def _idle_keys(self) -> list[str]:
        needs = [
            Need("horizon_hours", self.exam.timing == ROLLING, 'leaderboard.issue = "rolling"'),
            Need("block_days noise", self.settings.revenue, "leaderboard.revenue = true"),
            Need("noise", self.caps, "leaderboard.cycle_caps"),
        ]
        given = [f"leaderboard.{key}" for key in given_keys(self.settings)]
        return list(warnings_of(unmet("leaderboard", needs, given)).values())

    def _step(self) -> None:
        self.steps_done += 1
        if self.progress is not None:
            self.progress(self.steps_done / self.step_count)

    def _note(self, kind: str, text: str, label: str, banner: str | None = None) -> None:
        if banner:
            self.banners[text] = banner
        if label not in (labels := self.notes.setdefault((kind, text), [])):
            labels.append(label)

    def _is_plausible(self, label: str, answer: Answers) -> bool:
        """False for a forecaster that claims to be causal, and is too good for that."""
        if not answer.causal:
            return True
        exam = self.exam
        if exam.ignores_dataset(self.entries[label], label, answer):
            warning = (
                "Its first forecasts stay the same even with all of the data scrambled. Nothing "
                "here can vouch that they were known at the time."
            )
            self._note("warning", warning, label)
        text = suspicion(
            exam.run.world.archive, exam.series, exam.column, exam.periods, answer.point
        )
        if text:
            self._note("warning", f"{text} It is ranked last.", label, TITLE)
        return text is None

    def _accuracy(
        self, dated: pl.DataFrame, answers: dict[str, Answers], scored: Bools
    ) -> pl.DataFrame:
        actual, levels = self.exam.actual[scored], self.settings.levels
        naive = self.exam.sit("seasonal_naive", "seasonal_naive", []).point[scored]
        rows = [
            {
                "relative_mae": scores.relative_mae(actual, answer.point[scored], naive),
                **scores.quantile_scores(
                    actual,
                    None if answer.quantiles is None else answer.quantiles[:, scored],
                    levels,
                ),
                "fit_seconds": answer.fit_seconds,
            }
            for answer in answers.values()
        ]
        table = scores.accuracy(dated, self.exam).hstack(pl.DataFrame(rows).cast(pl.Float64))
        return table.insert_column(1, pl.Series("causal", [a.causal for a in answers.values()]))

    def _earn(self, label: str, spec: ForecasterSpec, cap: float | None = None) -> _Earned:
        series, world = self.exam.series, self.exam.run.world
        changes: dict[str, Any] = {"forecast": self.scenario.forecast | {series: spec}}
        changes |= {} if cap is None else {f"strategy.{_CAP}": cap}
        replay = assemble(self.scenario.changed(changes), world.archive.dataset)
        result = complete(replay, bound=cap is None)
        if cap is None:
            for note in result.summary["notes"]:
                is_told = (
                    note.get("banner") == TITLE or note.get("idle_key") == f"forecast.{series}"
                )
                if not is_told:  # By the exam, or just below.
                    self._note(note["kind"], note["text"], label, note.get("banner"))
            if all(used != series for used, _ in replay.forecasts.logs()):
                text = (
                    f"The strategy never asked for a forecast of '{series}', so revenue ignores it."
                )
                self._note("warning", text, label)
        start_s = result.ledger["start"].dt.epoch("s").to_numpy()
        day = (world.midnights_s.searchsorted(start_s, "right") - 1).clip(0, len(world.days) - 1)
        daily_eur = np.bincount(day, result.ledger["cash_eur"].to_numpy(), len(world.days))
        bound = result.tables.get("hindsight") if result.summary["capture"] is not None else None
        self._step()
        daily_bound_eur = None if bound is None else bound["hindsight_eur"].to_numpy()
        return _Earned(result.summary, daily_eur.astype(float), daily_bound_eur)

    def _revenue(self, earned: dict[str, _Earned], honest: list[bool]) -> pl.DataFrame:
        def draws(daily_eur: Floats) -> Floats:
            return bootstrap_sums(daily_eur, self.settings.block_days, seed=self.scenario.seed)

        def columns(name: str, unit: str, value: Any, spread: Floats | None) -> dict[str, Any]:
            low, high = (None, None) if spread is None else interval(spread)
            return {f"{name}{unit}": value, f"{name}_low{unit}": low, f"{name}_high{unit}": high}

        runs = list(earned.values())
        believed = [run for run, is_honest in zip(runs, honest, strict=True) if is_honest]
        best_eur = max((run.daily_value_eur for run in believed or runs), key=np.sum)
        rows = []
        for run in runs:
            (summary, daily_eur, bound_eur), shares = run, None
            if bound_eur is not None and (bound_draws := draws(bound_eur)).min() > 0:
                shares = draws(daily_eur) / bound_draws
            gap_eur = run.daily_value_eur - best_eur
            rows.append(
                columns("revenue", "_eur", summary["revenue_eur"]["total"], draws(daily_eur))
                | columns("capture", "", summary["capture"], shares)
                | columns("against_best", "_eur", gap_eur.sum(), draws(gap_eur))
                | {name: summary[name] for name in ("cycles", "stored_energy_eur")}
            )
        return pl.DataFrame(rows).cast(pl.Float64)

    def _curves(self, table: pl.DataFrame, scored: Bools) -> pl.DataFrame:
        """Revenue against error at each cycle cap, after Engels (2020), figure 2.5."""
        actual = self.exam.actual[scored]
        size = float(np.abs(actual).mean())
        rows = table.select("forecaster", "causal", "rmse").iter_rows()
        points: list[tuple[str, bool, float | None, float, ForecasterSpec]] = [
            (label, causal, None, rmse, self.entries[label]) for label, causal, rmse in rows
        ]
        for noise in self.settings.noise:
            spec = {"name": "oracle", "noise": noise * size, "seed": self.scenario.seed}
            errors = self.exam.sit(spec, "oracle", []).point[scored] - actual
            rmse = float(np.sqrt(np.mean(errors**2)))
            points.append((f"oracle with {noise:.0%} noise", False, noise, rmse, spec))
        curves = []
        for cap in self.caps:
            for label, causal, share, rmse, entry in points:
                summary = self._earn(label, entry, cap).summary
                revenue_eur, cycles = summary["revenue_eur"]["total"], summary["cycles"]
                curves.append((cap, label, causal, share, rmse, revenue_eur, cycles))
        schema = {_CAP: float, "forecaster": str, "causal": bool}
        schema |= dict.fromkeys(("noise", "rmse", "revenue_eur", "cycles"), float)
        return pl.DataFrame(curves, schema, orient="row")

    def _summary(self, table: pl.DataFrame, scored: Bools) -> dict[str, Any]:
        exam, world = self.exam, self.exam.run.world
        for text in world.rules.describe_overrides():
            if text.startswith("rules.publication"):
                self.notes["warning", text] = list(self.entries)
        for text in self._idle_keys():
            self.notes["warning", text] = list(self.entries)
        if exam.run.strategy.uses_hindsight and self.settings.revenue:
            self.notes["warning", "The strategy itself saw the future."] = list(self.entries)
        return {
            "causal": bool(table["causal"].all())
            and not (exam.run.strategy.uses_hindsight and self.settings.revenue),
            "synthetic": world.archive.dataset.synthetic,
            "zone": world.rules.zone,
            "currency": world.archive.dataset.currency,
            "start": world.start.isoformat(),
            "end": world.end.isoformat(),
            "series": exam.series,
            "column": exam.column,
            "issue": exam.timing,
            "periods_scored": int(scored.sum()),
            "periods_left_out": int(np.isfinite(exam.actual).sum() - scored.sum()),
            "levels": self.settings.levels,
            "block_days": self.settings.block_days,
            "forecasters": {
                label: exam.forecasts(spec, Notes()).resolved()[exam.series]
                for label, spec in self.entries.items()
            },
            "results": table.to_dicts(),
            "notes": [
                {"kind": kind, "text": text, "forecasters": labels}
                | ({"banner": self.banners[text]} if text in self.banners else {})
                for (kind, text), labels in self.notes.items()
            ],
            "scenario": resolved_scenario(exam.run),
            "data": {"fingerprint": world.archive.fingerprint, "series": world.archive.used},
        }
