"""What every reading goes through before it is stored, whoever published it."""

from dataclasses import replace
from datetime import date

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S, SLOT_S, format_time, local_to_seconds
from backtest.data.catalog import CATALOG, TIME_COLUMNS
from backtest.sources.tables.clock import on_day_before
from backtest.sources.tables.extract import known_kind
from backtest.sources.tables.plausibility import doubts_about_prices
from backtest.sources.tables.reading import CET, OWN, Options, Reading

QUARTER_HOURS_FROM_S = local_to_seconds(date(2025, 10, 1), CET)
_PLAUSIBLE_S = (local_to_seconds(date(1980, 1, 1), CET), local_to_seconds(date(2100, 1, 1), CET))
_START, _END = pl.col("start"), pl.col("end")


def clean(reading: Reading, options: Options) -> Reading:
    """Rows in time order, each period once, and without what only stands in for a value."""
    if reading.rows.is_empty():
        return reading
    if options.where and not reading.obeys_where:
        raise BacktestError(f"--where cannot pick rows in this layout of {reading.publisher}.")
    if options.counter and reading.publisher != OWN:
        raise BacktestError(f"--counter is for a meter's file, not one of {reading.publisher}.")
    notes = list(reading.notes)
    rows = _with_issue_times(reading, options, notes)
    if not rows["start"].is_between(*_PLAUSIBLE_S).all():
        raise BacktestError("its times are not between 1980 and 2100. Check --time-column.")
    values = [name for name in rows.columns if name not in TIME_COLUMNS]
    kind = known_kind(reading.series)
    if reading.series == "frequency":
        rows = _without_dropouts(rows.drop("end"), notes)
    filled = rows.filter(pl.any_horizontal(pl.col(values).is_not_null()))
    has_blanks = filled.height < rows.height
    rows = each_period_once(filled)
    if has_blanks or ("end" in rows.columns and (rows["start"] > rows["end"].shift()).any()):
        notes.append("Some periods have no value; they stay missing. See `backtest inspect`.")
    if kind and kind.unit == "EUR/MWh" and reading.series in CATALOG and not options.keep_zeros:
        rows = _without_unpublished(rows, values, kind.known_after_end, notes)
    if kind and kind.unit == "EUR/MWh":
        _check_market_periods(rows)
    if reading.series == "day_ahead" and "available_at" not in rows.columns:
        rows = _as_traded(rows, notes)
    if kind and kind.may_be_own and not set(values) & {*kind.columns, *kind.optional}:
        return replace(reading, rows=rows, notes=notes)
    if kind and (absent := [name for name in kind.columns if name not in values]):
        notes.append(f"It has no {' or '.join(absent)} for {reading.series}.")
        rows = rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent)
    notes += doubts_about_prices(reading.series, rows, reading.currency)
    order = [
        *TIME_COLUMNS[:2],
        *(kind.columns + kind.optional if kind else ()),
        *values,
        "available_at",
    ]
    rows = rows.select(name for name in dict.fromkeys(order) if name in rows.columns)
    return replace(reading, rows=rows, notes=notes)


def _with_issue_times(reading: Reading, options: Options, notes: list[str]) -> pl.DataFrame:
    rows, series = reading.rows, reading.series
    if "available_at" in rows.columns:
        return rows
    if options.available_at is not None:
        timezone = options.timezone or CET
        notes.append(
            f"Each row is known from {options.available_at:%H:%M} ({timezone}) on the day before."
        )
        return rows.with_columns(
            available_at=on_day_before(rows["start"].to_numpy(), options.available_at, timezone)
        )
    if series.endswith("_forecast") and series not in CATALOG:
        raise BacktestError(
            "a forecast needs the time at which it was made. Add a column 'available_at', or "
            "pass --available-at 11:00 for that time on the day before."
        )
    if series.endswith("_forecast") and reading.publisher == OWN:
        notes.append(
            "It has no issue times, so each forecast counts as known at the grid operator's "
            "deadline for publishing it. For another time, pass --available-at."
        )
    return rows


def _without_dropouts(rows: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    kept = rows.filter(pl.col("hz").is_between(45, 55))
    if kept.height < rows["hz"].count() / 2:
        raise BacktestError(
            "its values are not near 50 Hz. If they are deviations from it, or in mHz, name "
            "their unit with --unit mHz or --unit Hz."
        )
    if kept.height < rows["hz"].count():
        notes.append("Left out readings outside 45 to 55 Hz as faults of the meter.")
    return kept


def each_period_once(rows: pl.DataFrame) -> pl.DataFrame:
    if not (rows["start"].diff() > 0).all():
        keys = [name for name in ("start", "available_at") if name in rows.columns]
        rows = rows.unique().sort(keys)
        twice = rows.filter(pl.struct(keys).is_duplicated())
        if twice.height:
            first, second = (twice.select(pl.exclude(TIME_COLUMNS)).row(at) for at in (0, 1))
            raise BacktestError(
                f"it has two different rows for {format_time(twice['start'][0])}: "
                f"{', '.join(map(str, first))} and {', '.join(map(str, second))}. Pick one "
                "auction, zone or meter with --where; give forecasts a column 'available_at'."
            )
    if "end" in rows.columns:
        is_reissue = (_START.shift() == _START) & (_END.shift() == _END)
        overlapping = rows.filter((_END.shift() > _START) & ~is_reissue)
        if overlapping.height:
            raise BacktestError(
                f"its periods overlap at {format_time(overlapping['start'][0])}. "
                "Keep one resolution for each time."
            )
    return rows


def _without_unpublished(
    rows: pl.DataFrame, values: list[str], is_outcome: bool, notes: list[str]
) -> pl.DataFrame:
    """Sites show 0 for a price that is not out yet: for a whole day, or up to the file's end."""
    is_zero = pl.all_horizontal(pl.col(values).fill_null(0) == 0)
    run = is_zero.rle_id()
    run_s = (_END - _START).sum().over(run)
    is_tail = (run == run.max()) & (run_s >= 2 * HOUR_S) & is_outcome
    unpublished = rows.select(is_zero & ((run_s >= 23 * HOUR_S) | is_tail)).to_series()
    if unpublished.any():
        first_s = rows.filter(unpublished)["start"][0]
        notes.append(
            f"Left out {unpublished.sum():,} prices of exactly 0 from {format_time(first_s)} as "
            "not yet published. If they are real, pass --keep-zeros."
        )
    return rows.filter(~unpublished)


def _check_market_periods(rows: pl.DataFrame) -> None:
    odd = rows.filter((_END - _START > HOUR_S) | (_START % SLOT_S != 0) | (_END % SLOT_S != 0))
    if odd.height:
        start_s, end_s = odd.select("start", "end").row(0)
        raise BacktestError(
            f"it has a price for {format_time(start_s)} to {format_time(end_s)}, but markets "
            "trade whole hours, half-hours and quarter-hours. Download it at that resolution."
        )


def _as_traded(rows: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    """Until October 2025 the auction traded hours, which some files repeat four times."""
    if rows.filter((_START >= QUARTER_HOURS_FROM_S) & (_END - _START == HOUR_S)).height:
        notes.append(
            "It has hourly prices since October 2025, when the auction went to 15 minutes."
        )
    is_early_quarter = (_START < QUARTER_HOURS_FROM_S) & (_END - _START == SLOT_S)
    quarters = rows.filter(is_early_quarter)
    hours = quarters.group_by(hour=_START // HOUR_S).agg(
        _START.min(),
        _END.max(),
        pl.first("price"),
        prices=pl.col("price").n_unique(),
        count=pl.len(),
    )
    if (hours["prices"] > 1).any():
        notes.append(
            "Prices vary within the hour before October 2025, when the coupled auction traded "
            "only hours. Check that they are not EXAA's or an intraday auction's."
        )
    if hours.is_empty() or (hours["prices"] > 1).any():
        return rows
    notes.append("Joined quarter-hours that repeat an hour's price, as the auction traded hours.")
    whole = hours.filter(pl.col("count") == 4)
    rest = rows.filter(~(is_early_quarter & (_START // HOUR_S).is_in(whole["hour"].implode())))
    return pl.concat([rest, whole.select(rows.columns)]).sort("start")
