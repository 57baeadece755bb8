"""Turns the columns of a table that hold time into periods in UTC."""

import re
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S, SLOT_S, Bools, Ints
from backtest.data.currency import EUR
from backtest.data.frames import inferred_lengths
from backtest.sources.tables import clock, labels, slips
from backtest.sources.tables.labels import Instants
from backtest.sources.tables.reading import CET, Options, plain, words
from backtest.sources.tables.stamps import (
    DateOrder,
    Stamps,
    read_stamps,
    with_zone_names,
    zone_offset_s,
)
from backtest.sources.tables.table import LINE, Table
from backtest.sources.tables.time_columns import (
    END_HEADER,
    ISSUE_HEADER,
    START_HEADER,
    TIMEZONE_HEADER,
    time_kind,
)

SKIPPED = "skipped"  # Marks rows whose time the clock jumped over.
_RANGE = r"\s+(?:-|\u2013|to|bis)\s+|\s*->\s*"


@dataclass(frozen=True)
class Style:
    """What a publisher's files leave unsaid."""

    publisher: str
    timezone: str | None = None
    own_units: bool = True  # Where no unit is stated, values are in the product's.
    decimal: str | None = None
    date_order: str | None = None
    label: str | None = "start"
    currency: str | None = EUR  # Of prices whose header names none. None takes the dataset's.


def read_timeline(table: Table, style: Style, options: Options) -> tuple[Table, pl.DataFrame]:
    """The rows that have a time, oldest first, and their `start`, `end` and `available_at`."""
    return _Timeline(table, style, options).read()


class _Timeline:
    def __init__(self, table: Table, style: Style, options: Options) -> None:
        self.table, self.style, self.options = table, style, options
        self.is_swapped = options.date_order == slips.SWAPPED
        given_order = None if self.is_swapped else options.date_order
        self.order = DateOrder(given_order or table.habits.date_order, style.date_order)
        kinds = {name: kind for name in table.headers if (kind := time_kind(table, name))}
        chosen = [table.named(name) for name in options.time_columns]
        self.issue = next(
            (n for n in table.find_all(ISSUE_HEADER) if n in kinds and n not in chosen), None
        )
        self.kinds = {name: kinds.get(name, "date") for name in chosen} or kinds
        self.kinds.pop(self.issue or "", None)
        self.ends = [
            name
            for name in table.headers
            if self.kinds.get(name) in ("date", "clock")
            and any(re.search(END_HEADER, spelling) for spelling in (plain(name), words(name)))
        ]
        self.ends.sort(key=lambda name: "utc" not in words(name).split())
        self.starts = [name for name in self.kinds if name not in self.ends]
        self.says_end = not any(self.kinds[name] != "number" for name in self.starts)
        if self.says_end:
            self.starts, self.ends = self.ends + self.starts, []
        if not self.starts:
            raise BacktestError(
                "it has no column of dates that could be recognised. Name it with --time-column."
            )
        self.main = self._main_header()

    def _first(self, headers: list[str], kind: str) -> str | None:
        return next((name for name in headers if self.kinds[name] == kind), None)

    def _main_header(self) -> str:
        dates = [name for name in self.starts if self.kinds[name] == "date"]
        for pattern in (r"\butc\b", START_HEADER):
            dates = [name for name in dates if re.search(pattern, words(name))] or dates
        if len(dates) > 1 and self.style.label is None:
            raise BacktestError(
                f"several columns hold dates: {', '.join(dates)}. Name the one for delivery with "
                "--time-column; call one of issue times 'available_at'."
            )
        return (dates or self.starts)[0]

    def read(self) -> tuple[Table, pl.DataFrame]:
        self._drop_footers()
        if self.table.cells.is_empty():
            raise BacktestError(f"'{self.main}' holds no times. Check --time-column.")
        start, end = self._stamps()
        is_newest_first = (start.wall_s.diff() < 0).sum() > (start.wall_s.diff() > 0).sum()
        if self.options.date_order is None and self.issue is None:
            self._check_days(start, is_newest_first)
        if is_newest_first:
            self.table = replace(self.table, cells=self.table.cells.reverse())
            start, end = self._stamps()
        issued_s = self._issue_times(start)
        number = self._first(self.starts, "number")
        if number and not start.clock_s.max():
            times = self._numbered(start, number)
        else:
            times = self._periods(start, end, issued_s)
        if issued_s is not None:
            times = times.with_columns(available_at=issued_s)
        self.table.habits.date_order = self.order.known
        self.table.notes += [self.order.note] if self.order.note else []
        return self.table, times

    def _check_days(self, start: Stamps, is_newest_first: bool) -> None:
        days_s, own_s = self.table.habits.days_s, start.day_s.rle().struct["value"]
        days_s += own_s.to_list()
        note = slips.check_for_swap(days_s[::-1] if is_newest_first else days_s)
        if note and len(own_s) < len(start.day_s):  # One row a month is a monthly series.
            self.table.notes.append(note)

    def _drop_footers(self) -> None:
        """Leave out rows of words, and rows after the last time: totals, sources, remarks."""
        column = self.table.cells[self.main]
        if column.dtype != pl.String:
            return
        is_time = column.str.contains(r"^(\p{L}{2,10}\.?,? ){0,2}\d").fill_null(False)
        if is_time.all():
            return
        clock_header = self._first(self.starts, "clock")
        if clock_header:  # The date may stand only on the first row of its day.
            is_time |= column.is_null() & self.table.cells[clock_header].is_not_null()
        is_footer = ~is_time & ((is_time.cum_sum() == is_time.sum()) | column.is_not_null())
        if is_footer.any():
            row = self.table.cells.filter(is_footer).select(self.table.headers).row(0)
            text = " ".join(str(cell) for cell in row if cell)[:40]
            self.table.notes.append(f"Left out rows without a time, such as '{text}'.")
        self.table = self.table.where(~is_footer)
        if clock_header:
            self.table = self.table.with_columns(pl.col(self.main).forward_fill())

    def _column(self, header: str) -> tuple[Stamps, Stamps | None]:
        """The times in a column; if it holds ranges, their starts and their ends."""
        column = self.table.cells[header]
        first = str(next(iter(column.drop_nulls().head(1)), ""))
        is_tight = re.fullmatch(r"\d\d?:\d\d(:\d\d)?[-\u2013]\d\d?:\d\d(:\d\d)?", first)
        parts = [column]
        if is_tight or re.search(rf"\d:\d\d.*({_RANGE}).*\d:\d\d", first):
            marked = column.str.replace(r"[-\u2013]" if is_tight else _RANGE, "\0")
            parts = marked.str.split_exact("\0", 1).struct.unnest().get_columns()
        stamps = [read_stamps(part, self.order) for part in parts]
        for part in stamps:
            if part.unreadable.any():
                raise self.table.error_at(
                    part.unreadable, header, "which is not a time. Correct it."
                )
        if self.is_swapped:
            stamps = [slips.swapped_back(part) for part in stamps]
        return stamps[0], stamps[1] if len(stamps) > 1 else None

    def _stamps(self) -> tuple[Stamps, Stamps | None]:
        start, end = self._column(self.main)
        clock_header = self._first(self.starts, "clock")
        if self.kinds[self.main] == "clock":
            start.day_s = self._given_day_s(start)
        elif not start.clock_s.max() and not self._first(self.starts, "number"):
            if not clock_header and (clock_header := self._first(self.ends, "clock")):
                self.starts, self.ends, self.says_end = [*self.starts, clock_header], [], True
            if clock_header:
                clocks, end = self._column(clock_header)
                if clocks.clock_s.has_nulls():
                    raise self._blank(clocks.clock_s, clock_header)
                start = replace(clocks, day_s=start.day_s)
        if self.kinds[self.main] != "clock":
            start = labels.with_closing_midnights(start)
        if start.day_s.has_nulls():
            raise self._blank(start.day_s, self.main)
        if end is None and (
            header := self._first(self.ends, "clock") or self._first(self.ends, "date")
        ):
            end = self._column(header)[0]
        zones = self.table.find(TIMEZONE_HEADER)
        if zones and start.offset_s.is_null().all():
            start = self._in_zones(start, zones)
        return start, end

    def _in_zones(self, start: Stamps, header: str) -> Stamps:
        names = self.table.cells[header].cast(pl.String)
        offsets_s = {name: zone_offset_s(name) for name in names.drop_nulls().unique()}
        offset_s = names.replace_strict(offsets_s, default=None, return_dtype=pl.Int64)
        if len(offsets_s) == 1 and offset_s.is_null().all():
            self.options = replace(self.options, timezone=clock.parse_timezone(*offsets_s))
        elif offsets_s and offset_s.has_nulls():
            raise self.table.error_at(offset_s.is_null(), header, "which is not UTC, CET or CEST.")
        return with_zone_names(start, names, offset_s)

    def _blank(self, values: pl.Series, header: str) -> BacktestError:
        return self.table.error_at(values.is_null(), header, "so it has no time. Add or remove it.")

    def _given_day_s(self, start: Stamps) -> pl.Series:
        if self.options.date is None:
            raise BacktestError("it has times of day but no date. Give one with --date.")
        if (start.clock_s.diff().abs() > DAY_S / 2).any():
            raise BacktestError("its times run past midnight, so one --date cannot place them.")
        day_s = (self.options.date - date(1970, 1, 1)).days * DAY_S
        return pl.repeat(day_s, len(start.day_s), dtype=pl.Int64, eager=True)

    def _timezone(self, header: str, stamps: Stamps) -> str:
        """Where the file says UTC that holds; else the option, the file, the publisher."""
        headers = " ".join([header, *(n for n in self.starts if self.kinds[n] == "clock")])
        # As in HourUTC and UTCTime.
        headers = re.sub(r"(?<=[a-z])(?=Utc|UTC|GMT|CET)|(?<=UTC|Utc|utc)(?=[A-Z])", " ", headers)
        headers = re.sub(r"(?i)(?<=hour|time|date|tamp)(?=utc)", " ", headers)
        if stated := re.search(r"(?i)(?<![a-z])(utc|gmt)( ?[-+]\d\d?(:00)?)?(?![a-z])", headers):
            return clock.parse_timezone(stated[0])
        if self.options.timezone:
            self.table.habits.timezone = self.options.timezone
            return self.options.timezone
        if named := re.search(r"(?i)europe/[a-z]+", headers):
            return clock.parse_timezone(named[0])
        if stamps.says_cet or re.search(r"\b(cet|cest|mez|mesz)\b", plain(headers)):
            return CET
        if self.style.timezone:
            self.table.habits.timezone = self.style.timezone
            return self.style.timezone
        raise BacktestError(
            f"the times in '{header}' have no time zone. Pass --timezone, such as "
            "Europe/Berlin for local time, UTC, or UTC+1 for winter time all year."
        )

    def _instants(self, header: str, stamps: Stamps, groups: Ints | None) -> Instants:
        wall_s = stamps.wall_s.to_numpy()
        stated_s = wall_s - stamps.offset_s.fill_null(0).to_numpy()
        if not stamps.offset_s.has_nulls():
            return Instants(stated_s, np.zeros(len(wall_s), bool))
        timezone = self._timezone(header, stamps)
        local_s, skipped = clock.to_utc(wall_s, timezone, groups)
        if stamps.is_second_pass is not None:
            for is_second, place in enumerate((clock.earliest_instants, clock.latest_instants)):
                rows = (stamps.is_second_pass == bool(is_second)).fill_null(False).to_numpy()
                local_s[rows] = place(wall_s, timezone)[rows]
        is_local = stamps.offset_s.is_null().to_numpy()
        return Instants(np.where(is_local, local_s, stated_s), skipped & is_local)

    def _issue_times(self, start: Stamps) -> Ints | None:
        if self.issue is None:
            return None
        issued = self._column(self.issue)[0]
        if issued.day_s.has_nulls():
            raise self._blank(issued.day_s, self.issue)
        if issued.clock_s.null_count() == len(issued.clock_s):
            raise BacktestError(f"'{self.issue}' has dates but no time of day. Add the times.")
        self.table.notes.append(f"Each row is known from its time in '{self.issue}'.")
        issued.says_cet |= start.says_cet
        if not issued.offset_s.has_nulls():
            return (issued.wall_s - issued.offset_s).to_numpy()
        return clock.latest_instants(issued.wall_s.to_numpy(), self._timezone(self.issue, issued))

    def _numbered(self, start: Stamps, header: str) -> pl.DataFrame:
        cells = self.table.cells[header].cast(pl.String).str.to_uppercase()
        numbers = cells.str.strip_chars_end("AB ").cast(pl.Float64, strict=False)
        numbers = numbers.cast(pl.Int64, strict=False)
        if numbers.has_nulls():
            raise self.table.error_at(numbers.is_null(), header, "which is not a period's number.")
        is_hours = not re.search("period|pt[ue]|isp|quarter", plain(header))
        if is_hours and numbers.min() == 0:
            return self._periods(replace(start, clock_s=numbers * HOUR_S), None, None)
        if cells.str.ends_with("B").any():  # Hours 3A and 3B: they are numbered by the clock.
            if not is_hours or numbers.min() != 1:
                raise BacktestError(
                    f"it is not clear how '{header}' counts periods. Use clock times."
                )
            begins = replace(start, clock_s=(numbers - 1) * HOUR_S)
            return self._periods(begins, replace(start, clock_s=numbers * HOUR_S), None)
        most = int(numbers.to_numpy().max())
        is_quarters = not is_hours and (most > 50 or "period" not in plain(header))
        if (
            (numbers.min() != 1 and not is_quarters)
            or (25 < most <= 50 and not is_quarters)
            or numbers.min() == 0
        ):
            raise BacktestError(f"it is not clear how '{header}' counts periods. Use clock times.")
        timezone = self._timezone(self.main, start)
        length_s = SLOT_S if is_quarters else HOUR_S
        periods = clock.numbered_periods(
            start.day_s.to_numpy(), numbers.to_numpy(), length_s, timezone
        )
        return periods.with_columns(pl.lit(False).alias(SKIPPED))

    def _periods(self, start: Stamps, end: Stamps | None, issued_s: Ints | None) -> pl.DataFrame:
        habits = self.table.habits
        written = self._instants(self.main, start, issued_s)
        skipped = written.skipped
        if end is None and self._label(start, written, issued_s) == "end":
            former, is_former = self._on_former_clock(start, written, issued_s)
            end_s = np.where(is_former, former.times_s, written.times_s)
            skipped = np.where(is_former, former.skipped, skipped)
            start_s = end_s - inferred_lengths(-end_s[::-1], habits.length_s)[::-1]
        else:
            start_s = written.times_s
            end_s = start_s + self._lengths(start, end, start_s, skipped)
            if end is not None and not skipped.all():
                end_s[~skipped] = self._mended(start_s, end_s, ~skipped)
        wrong = pl.Series((end_s <= start_s) & ~skipped)
        if wrong.any():
            raise self.table.error_at(wrong, self.main, "whose period ends before it starts.")
        habits.length_s = int(end_s[-1] - start_s[-1])
        return pl.DataFrame({"start": start_s, "end": end_s, SKIPPED: skipped})

    def _mended(self, start_s: Ints, end_s: Ints, real: Bools) -> Ints:
        end_s, mended = slips.mended_ends(start_s[real], end_s[real])
        for line in self.table.cells[LINE].filter(real).filter(mended)[:3]:
            self.table.notes.append(
                f"The end time in row {line} is an hour off, as happens near a clock change. Its "
                "period was given the length of the others."
            )
        return end_s

    def _on_former_clock(
        self, ends: Stamps, written: Instants, groups: Ints | None
    ) -> tuple[Instants, Bools]:
        """End times as read on the clock of their own period, and the rows that need this."""
        if not ends.offset_s.has_nulls():
            return written, written.skipped
        inside = replace(ends, clock_s=ends.clock_s.fill_null(0) - 1)
        just_before = self._instants(self.main, inside, groups)
        former = Instants(just_before.times_s + 1, just_before.skipped)
        return former, labels.on_former_clock(ends.wall_s.to_numpy(), written, former)

    def _lengths(self, start: Stamps, end: Stamps | None, start_s: Ints, skipped: Bools) -> Ints:
        if end is None or end.clock_s.has_nulls():
            lengths_s = np.zeros_like(start_s)
            real = ~skipped
            lengths_s[real] = inferred_lengths(start_s[real], self.table.habits.length_s)
            return lengths_s
        end_wall_s = (end.day_s.fill_null(start.day_s) + end.clock_s).to_numpy()
        on_wall_s = end_wall_s - start.wall_s.to_numpy()
        if not end.offset_s.has_nulls() and not end.day_s.has_nulls():
            return clock.stated_lengths(
                start_s, end_wall_s - end.offset_s.to_numpy() - start_s, "UTC"
            )
        if start.offset_s.has_nulls():
            return clock.stated_lengths(start_s, on_wall_s, self._timezone(self.main, start))
        return clock.stated_lengths(start_s, on_wall_s, CET if start.offset_s.max() else "UTC")

    def _label(self, start: Stamps, written: Instants, groups: Ints | None) -> str:
        """Whether a lone time marks the start or the end of its period."""
        habits = self.table.habits
        says_start = any(re.search(START_HEADER, words(name)) for name in self.starts)
        said = "end" if self.says_end else "start" if says_start else self.style.label
        habits.label = self.options.label or said or habits.label
        if habits.label is None and (start.clock_s == DAY_S).any() and start.clock_s.min():
            habits.label = "end"
            self.table.notes.append(
                "Its days close with midnight, so that was taken as 24:00, and each time as the "
                "end of its period. If that is wrong, pass --label."
            )
        if habits.label is None:
            sign = None
            if labels.runs_up_to_midnight(start.wall_s.to_numpy()):
                sign = "its times run from just after midnight to midnight"
            elif self._on_former_clock(start, written, groups)[1].any():
                sign = "at a clock change its times are consecutive only if they are read as ends"
            if sign:
                raise BacktestError(
                    f"{sign}, so they seem to mark the end of each period. Pass --label end, or "
                    "else --label start."
                )
            habits.label = "start"
            self.table.notes.append(
                "Each time was taken as the start of its period. If they mark the ends, pass "
                "--label end."
            )
        return habits.label
