"""One row of features for each hour of a delivery day.

Values are measured from the recent level in units of the recent spread, so that calm years can
teach a model about wild ones.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from backtest import Floats

from .blocks import in_blocks, remembered
from .days import HOURS, PAST_DAYS, DayRows, Source, Track, day_kinds, weekdays

_AGE_DAYS = np.arange(PAST_DAYS)[::-1]
_LIKENESS = np.array([[1, 0.05, 0.03], [0.1, 1, 0.5], [0.04, 0.5, 1]])  # Between kinds of day.
_HOUR = np.arange(HOURS)
_NEIGHBOURS = {step: np.clip(_HOUR + step, 0, HOURS - 1) for step in (-2, -1, 1, 2)}
_GENERATION = ("wind_solar_forecast", "pv_forecast")
_KNOTS = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)
_KNOT_RANKS = (np.array(_KNOTS) * (PAST_DAYS * HOURS)).astype(int)
_SPLINE_PENALTY = np.diag([0, 1e-3, *[0.05] * len(_KNOTS)])
CALENDAR_COLUMNS = 4  # Hour, weekday, and the kinds of this day and the last; numbers follow.


class _NetLoad(NamedTuple):
    """Load less wind and solar, in units of the mean load."""

    past: Floats
    ahead: Floats
    sources: list[Floats]


class Features(NamedTuple):
    table: Floats
    """Day, hour, feature."""
    level: Floats
    scale: Floats
    """Day, 1: a value is `level + scale * prediction`."""

    @property
    def rows(self) -> Floats:
        return self.table.reshape(-1, self.table.shape[-1])

    def scaled(self, values: Floats) -> Floats:
        """Spikes are cut, so that a few days do not decide the fit."""
        return np.clip((values - self.level) / self.scale, -8, 8)

    def unscaled(self, scaled: Floats) -> Floats:
        return self.level + self.scale * np.clip(scaled, -20, 20).reshape(-1, HOURS)


@cache
def _fading(half_life_days: float, day_count: int = PAST_DAYS) -> Floats:
    """The weight of each past day, as one row."""
    return 0.5 ** (_AGE_DAYS[None, -day_count:] / half_life_days)


def _recent(past: Floats, half_life_days: float, likeness: Floats | None = None) -> Floats:
    weights = _fading(half_life_days, past.shape[1])
    if likeness is not None:
        weights = weights * likeness
    return (weights[:, None] @ past)[:, 0] / np.add.reduce(weights, 1, keepdims=True)


def _mean(hours: Floats) -> Floats:
    """`mean` itself takes three times as long on a single day."""
    return np.add.reduce(hours, -1, keepdims=True) / hours.shape[-1]


def shape_of(hours: Floats) -> Floats:
    return hours - _mean(hours)


def _shifted(hours: Floats, step: int) -> Floats:
    return hours[:, _NEIGHBOURS[step]]


def level_and_scale(rows: DayRows) -> tuple[Floats, Floats]:
    level = _mean(_recent(rows.target, 2))
    spread = _mean(_recent(np.abs(shape_of(rows.target)), 7))
    drift = _mean(_recent(np.abs(_mean(rows.target) - level[:, None]), 7))
    return level, np.maximum(spread + 0.25 * drift, 1e-3 * np.abs(level) + 1e-9)


def spans_seasons(rows: DayRows) -> bool:
    """With less than a year to learn from, the season would be fitted as a trend."""
    return bool(rows.days[-1] - rows.days[0] >= 364)


def hourly_features(rows: DayRows, seasonal: bool) -> Features:
    if len(rows.days) == 1:
        return _features(rows, seasonal)
    blocks = [remembered(_features, block, seasonal) for block in in_blocks(rows)]
    return Features(*map(np.concatenate, zip(*blocks, strict=True)))


def _features(rows: DayRows, seasonal: bool) -> Features:
    level, scale = level_and_scale(rows)
    past = np.clip((rows.target - level[:, None]) / scale[:, None], -12, 12)
    kinds = day_kinds(np.hstack([rows.past_days, rows.days[:, None]]), rows.country)
    past_kinds, kind = kinds[:, :-1], kinds[:, -1]
    likeness = _LIKENESS[kind[:, None], past_kinds]
    season = 2 * np.pi * (rows.days[:, None] + 10) / 365.25  # From the winter solstice.
    columns = [
        _HOUR,
        weekdays(rows.days)[:, None],
        kind[:, None],
        past_kinds[:, -1:],
        np.cos(season) * seasonal,
        np.sin(season) * seasonal,
        np.clip(level / scale, -30, 30),
        *_own_columns(rows, past, likeness),
    ]
    if rows.inputs:
        columns += _input_columns(list(rows.inputs.values()), past, likeness)
    if (net := _net_load(rows, likeness)) is not None:
        columns += _net_load_columns(net, past, likeness, level / scale)
    table = np.empty((len(rows.days), HOURS, len(columns)))
    for index, column in enumerate(columns):
        table[..., index] = column
    return Features(table, level, scale)


def _own_columns(rows: DayRows, past: Floats, likeness: Floats) -> list[Floats]:
    last, alike = past[:, -1], _recent(past, 7, likeness)
    same_weekday = -1 - (rows.past_days[:, -1] - rows.days) % 7
    week_ago = past[np.arange(len(past)), same_weekday]
    usual = _recent(past, 14)
    return [
        shape_of(alike),
        shape_of(_shifted(alike, -1)),
        shape_of(_shifted(alike, 1)),
        shape_of(last),
        shape_of(past[:, -2]),
        shape_of(week_ago),
        shape_of(usual),
        shape_of(_recent(past, 3)),
        shape_of(np.median(shape_of(past[:, -14:]), axis=1)),
        _mean(last),
        _mean(alike),
        _mean(usual),
        _mean(np.abs(shape_of(last))),
        last[:, -1:] - usual[:, -1:],
        last[:, -1:] - alike[:, :1],
    ]


def _outlook(track: Track, likeness: Floats) -> Floats:
    """The delivery day; while that is unpublished, the last day fading into the usual."""
    if track.ahead is not None:
        return track.ahead
    usual = _recent(track.past, 10, np.sqrt(likeness))
    surprise = track.past[:, -1] - usual
    carried = 0.9 * np.exp(-_HOUR / 20)
    return usual + carried * surprise[:, -1:] + 0.35 * surprise * (1 - carried * (_HOUR < 6))


def _input_columns(tracks: list[Track], past: Floats, likeness: Floats) -> list[Floats]:
    """The inputs, priced by how the target answered to them in the last weeks."""
    inputs = np.stack([track.past for track in tracks], axis=-1)
    ahead = np.stack([_outlook(track, likeness) for track in tracks], axis=-1)
    centre = inputs.mean((1, 2))[:, None]
    inputs -= centre[:, None].repeat(HOURS, 2)  # Numpy is slow to broadcast along a short axis.
    unit = np.sqrt(np.square(inputs).mean((1, 2)))[:, None]
    unit = np.where(unit > 1e-9 * np.abs(centre), unit, np.inf)
    inputs /= unit[:, None].repeat(HOURS, 2)
    ahead = np.clip((ahead - centre) / unit, -8, 8)
    slopes = _slopes(inputs, past)
    past_pressure = (inputs @ slopes[:, None, :, None])[..., 0]
    pressure = (ahead @ slopes[..., None])[..., 0]
    misses = past - past_pressure
    linear = pressure + _recent(misses, 5, np.sqrt(likeness))
    analogue = _analogue(pressure, past_pressure, misses)
    columns = [
        shape_of(linear),
        _mean(linear),
        shape_of(analogue),
        _mean(analogue),
        pressure,
        shape_of(pressure),
        _shifted(pressure, 1) - _shifted(pressure, -1),
        pressure - pressure.max(1, keepdims=True),
        pressure - pressure.min(1, keepdims=True),
        shape_of(misses[:, -1]),
        _mean(misses[:, -1]),
        _mean(misses[:, -1, -3:]),
    ]
    for index in range(len(tracks)):
        values, before = ahead[..., index], inputs[..., index]
        change = values - _recent(before, 7, likeness)
        columns += [values, _mean(change), shape_of(change), values - before[:, -1]]
    return columns


def _slopes(inputs: Floats, past: Floats) -> Floats:
    """Each day's own ridge regression of the target on the inputs."""
    flat = inputs.reshape(len(past), PAST_DAYS * HOURS, -1)
    weighted = flat.transpose(0, 2, 1) * _fading(21).repeat(HOURS)
    centred = (past - past.mean((1, 2), keepdims=True)).reshape(len(past), -1, 1)
    return np.linalg.solve(weighted @ flat + 5 * np.eye(flat.shape[-1]), weighted @ centred)[..., 0]


def _analogue(pressure: Floats, past_pressure: Floats, misses: Floats) -> Floats:
    """The pressure, plus what that missed in recent hours of like pressure and time of day."""
    totals, weights = np.zeros_like(pressure), np.zeros_like(pressure)
    for step, nearness in ((-1, 0.3), (0, 1.0), (1, 0.3)):
        distance = past_pressure.take(_HOUR - step, -1, mode="wrap") - pressure[:, None]
        weight = nearness * _fading(10).T / (0.3 + distance**2) ** 1.5
        totals += (weight * misses.take(_HOUR - step, -1, mode="wrap")).sum(1)
        weights += weight.sum(1)
    return pressure + totals / weights


def _net_load(rows: DayRows, likeness: Floats) -> _NetLoad | None:
    load = rows.inputs.get(Source("load_forecast", "mw"))
    generation = [track for source, track in rows.inputs.items() if source.series in _GENERATION]
    if load is None or not generation:
        return None
    unit = load.past.mean((1, 2))[:, None]
    unit = np.where(unit > 0, unit, np.inf)
    sources = [_outlook(track, likeness) / unit for track in generation]
    past = (load.past - sum(track.past for track in generation)) / unit[:, None]
    return _NetLoad(past, _outlook(load, likeness) / unit - sum(sources), sources)


def _merit_order(net: _NetLoad, past: Floats) -> tuple[Floats, Floats]:
    """Each day's own spline of the target over net load: its value ahead, and its past misses."""
    weights = _fading(10).repeat(HOURS)
    seen = net.past.reshape(-1, 1, PAST_DAYS * HOURS)
    knots = np.sort(seen[:, 0])[:, _KNOT_RANKS, None]
    load = np.concatenate([seen, net.ahead[:, None]], axis=-1)
    basis = np.concatenate([np.ones_like(load), load, np.maximum(load - knots, 0)], axis=1)
    before = basis[..., :-HOURS]
    gram = (before * weights) @ before.mT + _SPLINE_PENALTY
    moments = before @ (past.reshape(len(seen), -1) * weights)[..., None]
    fitted = (np.linalg.solve(gram, moments).mT @ basis).reshape(-1, PAST_DAYS + 1, HOURS)
    return np.clip(fitted[:, -1], -12, 12), past - fitted[:, :-1]


def _net_load_columns(
    net: _NetLoad, past: Floats, likeness: Floats, height: Floats
) -> list[Floats]:
    """`height` is the level's distance from a price of zero, where surpluses tend to stop."""
    ahead, (merit, misses) = net.ahead, _merit_order(net, past)
    usual = merit + _recent(misses, 7, np.sqrt(likeness))
    gaps = net.past - ahead[:, None]
    distance = (shape_of(gaps) ** 2).mean(2) + 0.3 * gaps.mean(2) ** 2
    similarity = np.sqrt(likeness) / (distance + 0.002) ** 1.5
    return [
        ahead,
        shape_of(ahead),
        _mean(ahead),
        ahead - _shifted(ahead, -1),
        _shifted(ahead, 1) - ahead,
        ahead - (_shifted(ahead, 2) + _shifted(ahead, -2)) / 2,
        shape_of(np.minimum(ahead, 0.15)),
        shape_of(np.maximum(ahead, 0.8)),
        *net.sources,
        shape_of(merit),
        shape_of(usual),
        _mean(usual),
        np.clip(usual + height, -2, 3),
        shape_of(np.maximum(usual + height, 0)),
        shape_of(misses[:, -1]),
        shape_of(merit + _recent(misses, 20, similarity)),
        shape_of(_recent(past, 20, similarity)),
    ]
