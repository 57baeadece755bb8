"""The times in rule tables: "D-1 12:00", "end + 2 min" and "month + 20 working days"."""

import re
from datetime import date, time, timedelta
from functools import cache, lru_cache
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from backtest.base.periods import DAY_S, MINUTE_S, Ints, Periods, local_to_seconds, wall_clock_s

_DAY_TIME = re.compile(r"D\s*([+-]\s*\d+)?\s+([01]?\d|2[0-3]):([0-5]\d)", re.IGNORECASE)
_AFTER_END = re.compile(r"end(?:\s*\+\s*(\d+)\s*(s|min|h))?", re.IGNORECASE)
_AFTER_MONTH = re.compile(r"month\s*\+\s*(\d+)\s*working days", re.IGNORECASE)
_UNIT_S = {"s": 1, "min": MINUTE_S, "h": 60 * MINUTE_S}
_EPOCH = date(1970, 1, 1)


@cache
def _parse_day_time(text: str) -> tuple[int, time]:
    if not (match := _DAY_TIME.fullmatch(text.strip())):
        raise ValueError(f'"{text}" is not a time around delivery day D. Write "D-1 12:00".')
    return int((match[1] or "0").replace(" ", "")), time(int(match[2]), int(match[3]))


def _check_day_time(text: str) -> str:
    _parse_day_time(text)
    return text


def _check_knowledge_time(text: str) -> str:
    if not any(form.fullmatch(text.strip()) for form in (_DAY_TIME, _AFTER_END, _AFTER_MONTH)):
        raise ValueError(
            f'"{text}" is not a publication time. '
            'Write "D-1 11:00", "end + 5 min" or "month + 20 working days".'
        )
    return text.strip()


DayTime = Annotated[str, AfterValidator(_check_day_time)]
KnowledgeTime = Annotated[str, AfterValidator(_check_knowledge_time)]


@lru_cache(maxsize=2**15)
def instant_s(day_time: str, day: date, timezone: str) -> int:
    """The instant that "D-1 12:00" names for delivery day `day`."""
    offset_days, clock = _parse_day_time(day_time)
    return local_to_seconds(day + timedelta(days=offset_days), timezone, clock)


def knowledge_times_s(rule: str, periods: Periods, timezone: str, country: str) -> Ints:
    if match := _AFTER_END.fullmatch(rule):
        return periods.end_s + int(match[1] or 0) * _UNIT_S[(match[2] or "s").lower()]
    days, day_of_row = np.unique(
        wall_clock_s(periods.start_s, timezone) // DAY_S, return_inverse=True
    )
    dates = [_EPOCH + timedelta(days=day) for day in days.tolist()]
    if match := _AFTER_MONTH.fullmatch(rule):
        due = [_working_day(day.year, day.month, int(match[1]), country) for day in dates]
        times_s = [instant_s("D+1 00:00", day, timezone) for day in due]
    else:
        times_s = [instant_s(rule, day, timezone) for day in dates]
    return np.array(times_s, np.int64)[day_of_row]


@cache
def _working_day(year: int, month: int, count: int, country: str) -> date:
    """The `count`-th working day after a month."""
    import holidays

    month_end = date(year + month // 12, month % 12 + 1, 1) - timedelta(days=1)
    return holidays.country_holidays(country).get_nth_working_day(month_end, count)
