"""Dates and clock times in any spelling, as seconds on the wall clock.

A long column has few distinct dates and clock times, so each is parsed once.
"""

import re
from dataclasses import dataclass
from datetime import date

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S
from backtest.sources.tables.reading import plain

_EPOCH = date(1970, 1, 1)
_EXCEL_EPOCH_DAYS = 25569
_MONTHS = (
    "jan|ene", "feb|fev", "mar|mrz|maa|mrt|mae", "apr|avr|abr", "may|mai|mei", "jun|juin",
    "jul|juil", "aug|aou|ago", "sep", "oct|okt", "nov", "dec|dez|dic",
)  # fmt: skip
_CLOCK = r"\d{1,2}[AB]?[:h]\d\d"
_CLOCK_PARTS = (
    r"(?i)^(?P<hour>\d{1,2})[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?P<zone>.*)$"
)
_DATE = re.compile(
    r"(?i)([^\W\d]{2,10}\.?,? )?(\d{1,4}([-./] ?)\d\d?[-./] ?\d{2,4}|\d{8}[T ]\d"
    r"|\d\d?[a-z]{0,2}[-. /]*(de )?[^\W\d]{3,10}[-., /]+(de )?\d{2,4}"
    r"|[^\W\d]{3,10}\.? \d\d?[a-z]{0,2},? \d{4}|\d{4}[- ][a-z]{3}[- ]\d)"
)
_ZONE_OFFSETS_S = {
    **dict.fromkeys(("z", "utc", "gmt"), 0),
    **dict.fromkeys(("cet", "mez"), HOUR_S),
    **dict.fromkeys(("cest", "mesz"), 2 * HOUR_S),
}


def looks_like_date(text: str) -> bool:
    return bool(_DATE.match(text))


def looks_like_time(text: str) -> bool:
    return looks_like_date(text) or bool(re.match(_CLOCK, text))


@dataclass
class Stamps:
    """A column of times. Each part is null where the cell lacks it, or cannot be read."""

    day_s: pl.Series
    clock_s: pl.Series
    offset_s: pl.Series
    unreadable: pl.Series
    says_cet: bool = False
    is_second_pass: pl.Series | None = None
    """Where a letter marks the hour that autumn repeats: false for 2A, and true for 2B."""

    @classmethod
    def of_seconds(cls, wall_s: pl.Series, is_utc: bool) -> "Stamps":
        offset_s = pl.repeat(0 if is_utc else None, len(wall_s), dtype=pl.Int64, eager=True)
        never = pl.repeat(False, len(wall_s), eager=True)
        return cls(wall_s // DAY_S * DAY_S, wall_s % DAY_S, offset_s, never)

    @property
    def wall_s(self) -> pl.Series:
        return self.day_s + self.clock_s.fill_null(0)


@dataclass
class DateOrder:
    """The order of day, month and year: as the user or an earlier block said, or the usual."""

    known: str | None = None
    usual: str | None = None
    note: str | None = None


def read_stamps(column: pl.Series, order: DateOrder) -> Stamps:
    if column.dtype == pl.Date:
        column = column.cast(pl.Datetime("ms"))
    if isinstance(column.dtype, pl.Datetime):
        return Stamps.of_seconds(
            (column.dt.epoch("ms") + 500) // 1000, bool(column.dtype.time_zone)
        )
    text = column.cast(pl.String)
    first = next(iter(text.drop_nulls().head(1)), "")
    if re.fullmatch(r"(199|20\d)\d[01]\d[0-3]\d([T_ ]?\d\d(\d\d){0,2}Z?)?", first):
        text = text.str.replace(r"^(\d{8})[T_ ]?(\d\d)$", "${1}${2}00")
        text = text.str.replace(r"^(\d{8})[T_ ]?(\d\d)(\d\d)(\d\d)", "${1} ${2}:${3}:${4}")
        text = text.str.replace(r"^(\d{8})[T_ ]?(\d\d)(\d\d)", "${1} ${2}:${3}")
    elif re.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d+)?", first):
        return _of_numbers(text)
    elif re.search(r"\d{4} \d\d?\.\d\d$", first):
        text = text.str.replace(r" (\d\d?)\.(\d\d)$", " ${1}:${2}")
    return _of_text(text, order)


def _of_numbers(text: pl.Series) -> Stamps:
    """Excel's serial days, or Unix time in any unit."""
    numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    size = numbers.drop_nulls()[0]
    if size < 1e6:
        seconds = (numbers - _EXCEL_EPOCH_DAYS) * DAY_S
    else:
        seconds = numbers / next((unit for unit in (1, 1e3, 1e6) if size / unit < 1e11), 1e9)
    stamps = Stamps.of_seconds(seconds.round().cast(pl.Int64, strict=False), is_utc=size >= 1e6)
    stamps.unreadable = text.is_not_null() & stamps.day_s.is_null()
    return stamps


def _of_text(text: pl.Series, order: DateOrder) -> Stamps:
    dates = text.str.replace(_CLOCK + ".*", "") if text.str.contains("[:h]").any() else text
    clocks = text.str.strip_prefix(dates)
    days_s = _days_s(dates.drop_nulls().unique().to_list(), order)
    day_s = dates.replace_strict(days_s, default=None, return_dtype=pl.Int64)
    parsed = _clocks(clocks.drop_nulls().unique())
    rows = clocks.to_frame("text").join(parsed, on="text", how="left", maintain_order="left")
    # Excel writes a time without a date as one on its day zero.
    has_date = (dates != "") & ~dates.str.starts_with("1899-12-3")
    unreadable = (has_date & day_s.is_null()) | ((clocks != "") & rows["clock_s"].is_null())
    stamps = Stamps(day_s, rows["clock_s"], rows["offset_s"], unreadable.fill_null(False))
    if parsed["is_second_pass"].count():
        stamps.is_second_pass = rows["is_second_pass"]
    return with_zone_names(stamps, parsed["zone"], rows["offset_s"])


def with_zone_names(stamps: Stamps, names: pl.Series, offset_s: pl.Series) -> Stamps:
    """People write CET all year round, so it is a fixed offset only beside CEST."""
    used = {plain(name) for name in names.drop_nulls().unique()}
    stamps.says_cet = bool(used & {"cet", "mez", "cest", "mesz", "cet cest"})
    is_loose = stamps.says_cet and not used & {"cest", "mesz"}
    stamps.offset_s = offset_s.clear(len(offset_s)) if is_loose else offset_s
    return stamps


def zone_offset_s(name: str) -> int | None:
    if shift := re.fullmatch(
        r"(?i)\(?(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?\)?( ?[a-z(\[].*)?", name
    ):
        return int(f"{shift[1]}1") * (int(shift[2]) * HOUR_S + int(shift[3] or 0) * 60)
    return _ZONE_OFFSETS_S.get(plain(name))


def _clocks(texts: pl.Series) -> pl.DataFrame:
    letter_last = texts.str.replace(r"^(\d\d?)([AB])(:[\d:]+)", "${1}${3} ${2}")
    parts = letter_last.str.extract_groups(_CLOCK_PARTS).struct.unnest().with_columns(text=texts)
    offsets_s = {name: zone_offset_s(name) for name in parts["zone"].drop_nulls().unique()}
    harmless = ("", "uhr", "h", "a", "b", "cet cest")
    known = [name for name, s in offsets_s.items() if s is not None or plain(name) in harmless]
    hour, minute = pl.col("hour").cast(pl.Int64), pl.col("minute").cast(pl.Int64)
    afternoon = (pl.col("half").str.to_lowercase() == "p").cast(pl.Int64)
    hour = pl.when(afternoon.is_null()).then(hour).otherwise(hour % 12 + 12 * afternoon)
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64).round().cast(pl.Int64)
    clock_s = hour * HOUR_S + minute * 60 + second.fill_null(0)
    is_valid = (clock_s <= DAY_S) & (minute < 60) & pl.col("zone").is_in(known)
    return parts.select(
        "text",
        "zone",
        clock_s=pl.when(is_valid).then(clock_s),
        offset_s=pl.col("zone").replace_strict(offsets_s, default=None, return_dtype=pl.Int64),
        is_second_pass=pl.col("zone")
        .str.to_lowercase()
        .replace_strict({"a": False, "b": True}, default=None, return_dtype=pl.Boolean),
    )


def _days_s(texts: list[str], order: DateOrder) -> dict[str, int | None]:
    by_order = {name: [_day(text, name) for text in texts] for name in ("dmy", "mdy", "ymd")}
    days = by_order[order.known or _choose_order(texts, by_order, order)]
    return {
        text: None if day is None else (day - _EPOCH).days * DAY_S
        for text, day in zip(texts, days, strict=True)
    }


def _choose_order(
    texts: list[str], by_order: dict[str, list[date | None]], order: DateOrder
) -> str:
    read = {name: sum(day is not None for day in days) for name, days in by_order.items()}
    possible = [name for name in by_order if read[name] == max(read.values())]
    if all(by_order[name] == by_order[possible[0]] for name in possible):
        if len(possible) == 1:
            order.known = possible[0]
        return possible[0]
    if order.usual in possible:
        return order.usual
    if "dmy" in possible and all("." in text for text in texts if text[:1].isdigit()):
        return "dmy"
    unbroken = [name for name in possible if _are_consecutive(by_order[name])]
    if len(unbroken) != 1:
        example = min(text for text in texts if _day(text, possible[0])).strip()
        choices = " or ".join(f"--date-order {name}" for name in possible)
        raise BacktestError(f"in '{example}' either number could be the day. Pass {choices}.")
    order.known = unbroken[0]
    order.note = (
        f"Read its dates as {order.known}, the only order in which the days are consecutive."
    )
    return order.known


def _are_consecutive(days: list[date | None]) -> bool:
    distinct = {day for day in days if day}
    return len(distinct) > 1 and (max(distinct) - min(distinct)).days < len(distinct)


def _day(text: str, order: str) -> date | None:
    words = re.findall(r"[0-9]+|[a-z]+", plain(text))
    numbers = [word for word in words if word.isdigit()]
    months = [at for word in words for at, name in enumerate(_MONTHS, 1) if re.match(name, word)]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2 and months:
        numbers, order = [numbers[0], str(months[-1]), numbers[1]], "dmy"
    if len(numbers) != 3 or max(map(len, numbers)) > 4:
        return None
    part = dict(zip("ymd" if len(numbers[0]) == 4 else order, map(int, numbers), strict=True))
    year = part["y"] + 2000 if part["y"] < 100 else part["y"]
    try:
        return date(year, part["m"], part["d"]) if 1980 <= year < 2100 else None
    except ValueError:
        return None
