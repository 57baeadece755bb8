"""`inspect`: what a dataset holds, what is wrong with it, and what it can be used for."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from backtest.base.periods import DAY_S, HOUR_S, MINUTE_S, format_time
from backtest.data.book.survey import BookSurvey
from backtest.data.catalog import BOOK, CATALOG, INTRADAY_AUCTIONS, TIME_COLUMNS, kind_of
from backtest.data.currency import EUR
from backtest.data.dataset import BLOCK_S, Dataset, DatasetSource
from backtest.data.inspection import checks
from backtest.data.inspection.checks import Values
from backtest.data.store import Span, require_instants
from backtest.data.writer import INSTANT

BIAS_HZ = 0.0005  # Grid time is corrected, so a long mean strays less than this from 50 Hz.

# What each use needs; names joined by | can stand in for each other.
_NEEDS = {
    "threshold, mpc: day-ahead": ("day_ahead",),
    "threshold, mpc: imbalance": ("day_ahead", "imbalance"),
    "mpc: intraday": ("day_ahead", "|".join((INTRADAY_AUCTIONS[0], "intraday_index"))),
    "mpc: intraday on the order book": (BOOK,),
    "fcr, fcr_stacking, fcr_pool, mpc: FCR": ("day_ahead", "fcr_capacity", "frequency"),
    "afrr, mpc: aFRR capacity": ("day_ahead", "afrr_capacity"),
    "afrr: aFRR energy": ("day_ahead", "afrr_activation|balance_delta"),
    "mpc: DC, DM, DR": ("day_ahead", "dc_capacity|dm_capacity|dr_capacity", "frequency"),
    "mpc: FCR-N, FCR-D": ("day_ahead", "fcr_n_capacity|fcr_d_capacity", "frequency"),
    "self_consumption, household_vpp": ("day_ahead", "load", "pv"),
    "peak_shaving, time_of_use, feeder": ("day_ahead", "load"),
    "pv_plant": ("day_ahead", "pv"),
    "fleet_balancing": ("day_ahead", "imbalance", "group_imbalance"),
}
_SERIES_SCHEMA = pl.Schema(
    {
        "series": pl.String(),
        "first": pl.Int64(),
        "last": pl.Int64(),
        "resolution": pl.String(),
        "coverage": pl.Float64(),
    }
    | dict.fromkeys(("rows", "gaps", "duplicates", "outliers", "stuck"), pl.Int64())
)


@dataclass(frozen=True)
class Inspection:
    zone: str | None
    synthetic: bool
    series: pl.DataFrame
    """A row per series: its span, resolution, the share covered, and counts of each flaw."""
    findings: pl.DataFrame
    """`series`, `check` and a `detail` in words."""
    strategies: pl.DataFrame
    """Per use: whether it is `supported`, from `first` to `last`, or what is `missing`."""
    currency: str = EUR


def inspect(dataset: DatasetSource) -> Inspection:
    """Check what `Dataset.open` takes. Flaws that would stop a run are only reported."""
    data = Dataset.open(dataset)
    surveys = {name: _Survey.of(data, name) for name in data.names if name != BOOK}
    findings = [
        (name, check, detail)
        for name, survey in surveys.items()
        for check, detail in (*survey.findings(), *_clock_shift(survey, surveys, data.zone))
    ]
    every: list[_Survey | BookSurvey] = [*surveys.values()]
    if BOOK in data.names:
        every.append(book := BookSurvey.of(data))
        findings += [(BOOK, *finding) for finding in book.findings()]
    findings += [
        (name, "layer", f"From {layer['dataset']}.")
        for layer in data.store.manifest.get("layers", ())
        for name in layer["series"]
    ]
    spans = {survey.name: survey.span for survey in every if survey.span}
    series = pl.DataFrame([survey.summary() for survey in every], _SERIES_SCHEMA)
    as_instants = (pl.col("first", "last") * 1_000_000).cast(INSTANT)
    return Inspection(
        data.zone,
        data.synthetic,
        series.with_columns(as_instants),
        pl.DataFrame(
            findings, dict.fromkeys(("series", "check", "detail"), pl.String), orient="row"
        ),
        _strategies(spans).with_columns(as_instants),
        data.currency,
    )


def _duration(seconds: int) -> str:
    for unit_s, unit in ((DAY_S, "d"), (HOUR_S, "h"), (MINUTE_S, "min")):
        if seconds >= 10 * unit_s or (seconds >= unit_s and seconds % unit_s == 0):
            return f"{seconds / unit_s:.0f} {unit}"
    return f"{seconds} s"


@dataclass
class _Survey:
    """One series' tallies, gathered a block at a time so that a year of seconds fits in memory."""

    name: str
    rows: int = 0
    span: Span | None = None
    lengths_s: Counter[int] = field(default_factory=Counter)
    gaps: list[tuple[int, int]] = field(default_factory=list)  # Start and seconds, as `stuck`.
    stuck: list[tuple[int, int]] = field(default_factory=list)
    duplicates_s: list[int] = field(default_factory=list)
    outliers: list[tuple[float, int]] = field(default_factory=list)
    not_finite: int = 0
    absent: list[str] = field(default_factory=list)
    total: float = 0.0
    count: int = 0
    main: Values | None = None  # The first column, unless the series is streamed.

    @classmethod
    def of(cls, data: Dataset, name: str) -> "_Survey":
        survey = cls(name)
        if not kind_of(name).streamed:
            survey.add(data.frame(name))
        elif extent := data.extent(name):
            for start_s in range(extent[0], extent[1] + 1, BLOCK_S):
                survey.add(data.store.read(name, (start_s, start_s + BLOCK_S)))
        return survey

    def add(self, frame: pl.DataFrame) -> None:
        times = [name for name in TIME_COLUMNS if name in frame.columns]
        for name in {"start", *times}:
            require_instants(self.name, frame.schema, name)
        self.rows += frame.height
        numeric = [n for n, dtype in frame.schema.items() if dtype.is_numeric() and n not in times]
        required = kind_of(self.name).columns
        if not kind_of(self.name).may_be_own:
            self.absent = [name for name in required if name not in numeric]
        columns = [name for name in required if name in numeric] or numeric[:1]
        if frame.is_empty() or not columns:
            return
        frame = frame.select(
            pl.col(times).dt.epoch("s"), pl.col(columns).cast(pl.Float64)
        ).drop_nulls(times)
        frame = frame if (frame["start"].diff() > 0).all() else frame.sort(times)
        if "end" not in times:
            steps_s = frame["start"].diff()
            frame = frame.with_columns(
                end=pl.col("start") + (steps_s.filter(steps_s > 0).min() or 1)
            )
        frame = self._without_duplicates(frame)
        self.not_finite += frame.select(
            pl.sum_horizontal((~pl.col(columns).is_finite()).sum())
        ).item()
        for name in columns:
            rows = frame.filter(pl.col(name).is_finite())
            column = Values(*(rows[part].to_numpy() for part in ("start", "end", name)))
            if rows.height:
                self._add_values(column)
                if name == columns[0]:
                    self._add_periods(column)

    def _without_duplicates(self, frame: pl.DataFrame) -> pl.DataFrame:
        """One row for each period: of a forecast's issues, the first."""
        repeats = (pl.col("start") < pl.col("end").cum_max().shift()).fill_null(False)
        is_flaw = repeats
        if "available_at" in frame.columns:
            is_same = pl.all_horizontal(pl.col("start", "end").diff() == 0)
            is_flaw &= ~(is_same & (pl.col("available_at").diff() > 0))
        self.duplicates_s += frame.filter(is_flaw)["start"].to_list()
        return frame.filter(~repeats)

    def _add_periods(self, column: Values) -> None:
        first_s, last_s = self.span or (int(column.start_s[0]),) * 2
        before_s = np.r_[last_s, column.end_s[:-1]]
        gaps_s = column.start_s - before_s
        self.gaps += zip(before_s[gaps_s > 0].tolist(), gaps_s[gaps_s > 0].tolist(), strict=True)
        self.span = (first_s, int(column.end_s[-1]))
        self.lengths_s.update(dict(pl.Series(column.end_s - column.start_s).value_counts().rows()))
        self.total += float(column.values.sum())
        self.count += len(column.values)
        self.main = None if kind_of(self.name).streamed else column

    def _add_values(self, column: Values) -> None:
        is_frequency = self.name == "frequency"
        odd = checks.outliers(column.values, is_frequency)
        self.outliers += zip(column.values[odd].tolist(), column.start_s[odd].tolist(), strict=True)
        # Nights and calm spells are zero for long; reserve prices hold for blocks of hours.
        least_s = (
            5 * MINUTE_S if is_frequency else 3 * DAY_S if "capacity" in self.name else 12 * HOUR_S
        )
        least_zero_s = 3 * DAY_S if kind_of(self.name).unit == "MW" else least_s
        self.stuck += [
            run for run in checks.stuck_runs(column, least_s, least_zero_s) if run not in self.stuck
        ]

    def summary(self) -> dict[str, object]:
        first_s, last_s = self.span or (None, None)
        covered_s = sum(length_s * count for length_s, count in self.lengths_s.items())
        # Blocks around a clock change are an hour off, and are no resolution of their own.
        usual = [
            s
            for s, count in sorted(self.lengths_s.items(), reverse=True)
            if s * count > covered_s / 200
        ]
        return {
            "series": self.name,
            "first": first_s,
            "last": last_s,
            "resolution": ", ".join(map(_duration, usual)),
            "coverage": covered_s / (self.span[1] - self.span[0])
            if self.span and covered_s
            else 0.0,
            "rows": self.rows,
            "gaps": len(self.gaps),
            "duplicates": len(self.duplicates_s),
            "outliers": len({time_s for _, time_s in self.outliers}),
            "stuck": len(self.stuck),
        }

    def findings(self) -> Iterator[tuple[str, str]]:
        if self.absent:
            yield "columns", f"It lacks numbers in {', '.join(self.absent)}, which stops a run."
        if self.not_finite:
            yield (
                "not finite",
                f"{self.not_finite:,} values are NaN or infinite, which stops a run.",
            )
        if self.duplicates_s:
            first = format_time(self.duplicates_s[0])
            yield "duplicates", f"Rows repeat or overlap, first at {first}, which stops a run."
        for check, runs in (("gaps", self.gaps), ("stuck", self.stuck)):
            if runs:
                start_s, seconds = max(runs, key=lambda run: run[1])
                longest = f"{_duration(seconds)} from {format_time(start_s)}"
                total = _duration(sum(seconds for _, seconds in runs))
                yield (
                    check,
                    f"They last {total} in all, and the longest is {longest}.",
                )
        if self.outliers:
            value, time_s = max(
                self.outliers, key=lambda odd: abs(odd[0] - self.total / max(self.count, 1))
            )
            yield "outliers", f"The furthest is {value:g} at {format_time(time_s)}."
        if self.name == "frequency" and self.count:
            bias_hz = self.total / self.count - 50
            is_biased = (
                abs(bias_hz) > BIAS_HZ and self.span and self.span[1] - self.span[0] >= 28 * DAY_S
            )
            verdict = (
                " That suggests a fault of the meter, and would fill or drain an FCR battery."
                if is_biased
                else ""
            )
            yield "bias", f"The mean is {1000 * bias_hz:+.2f} mHz off 50 Hz.{verdict}"
        if self.main and self.name in CATALOG and kind_of(self.name).unit.startswith("EUR"):
            yield "volatility", checks.volatility(self.main)


def _clock_shift(
    survey: _Survey, surveys: dict[str, _Survey], zone: str | None
) -> Iterator[tuple[str, str]]:
    name, column = survey.name, survey.main
    if column is None:
        return
    sign = None
    twin = "day_ahead" if name.startswith("intraday") else name.removesuffix("_forecast")
    reference = surveys[twin].main if twin != name and twin in surveys else None
    if name == "day_ahead":
        sign = checks.price_shift(column, zone)
    elif name in ("pv", "pv_forecast"):
        sign = checks.solar_shift(column, zone)
    if not sign and reference and (hours := checks.shift_against(column, reference)):
        sign = (
            f"It fits {twin} best when moved {abs(hours)} h {'earlier' if hours > 0 else 'later'}."
        )
    if sign:
        yield "clock shift", f"{sign} Check the --timezone and --label that it was imported with."


def _strategies(spans: dict[str, Span]) -> pl.DataFrame:
    rows = []
    for use, needs in _NEEDS.items():
        found = {need: [spans[name] for name in need.split("|") if name in spans] for need in needs}
        missing = ", ".join(need.replace("|", " or ") for need in needs if not found[need])
        first_s = last_s = None
        if not missing:
            first_s = max(min(first for first, _ in choices) for choices in found.values())
            last_s = min(max(last for _, last in choices) for choices in found.values())
            if first_s >= last_s:
                first_s, last_s, missing = None, None, f"a period shared by {', '.join(needs)}"
        rows.append((use, not missing, first_s, last_s, missing or None))
    schema = {
        "strategy": pl.String,
        "supported": pl.Boolean,
        "first": pl.Int64,
        "last": pl.Int64,
        "missing": pl.String,
    }
    return pl.DataFrame(rows, schema, orient="row")
