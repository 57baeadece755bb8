"""The demo's series that are small enough to make whole."""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from backtest.base.periods import DAY_S, HOUR_S, Bools, Floats, Periods
from backtest.data.catalog import INTRADAY_AUCTIONS
from backtest.data.demo.noise import wander
from backtest.data.demo.system import END_S, QUARTER_HOURLY_FROM_S, System
from backtest.data.series import to_instants


def table(periods: Periods, decimals: int = 2, **columns: Floats) -> pl.DataFrame:
    values = [pl.Series(n, v.round(decimals), nan_to_null=True) for n, v in columns.items()]
    times = [to_instants("start", periods.start_s), to_instants("end", periods.end_s)]
    return pl.DataFrame([*times, *values])


def _coarse(system: System, starts: Bools, **columns: Floats) -> pl.DataFrame:
    """Means over the periods that begin at the marked slots."""
    first = np.flatnonzero(starts)
    start_s, counts = system.slots.start_s[first], np.diff(first, append=len(starts))
    means = {name: np.add.reduceat(values, first) / counts for name, values in columns.items()}
    return table(Periods(start_s, np.append(start_s[1:], END_S)), 2, **means)


def _day_ahead(system: System) -> pl.DataFrame:
    starts = system.every(1) | (system.slots.start_s >= QUARTER_HOURLY_FROM_S)
    return _coarse(system, starts, price=system.spot_price)


def _intraday_auction(session: int, system: System) -> pl.DataFrame:
    news = 0.15 * session * system.surprise + 7 * system.noise(f"auction {session}", 0.4)
    return table(system.slots, price=system.spot_price + news)


def _intraday_index(system: System) -> pl.DataFrame:
    price = system.spot_price + system.surprise + 9 * system.noise("index", 1)
    return table(system.slots, price=price + 0.06 * system.shortage_mw)


def regulation_prices(spot_price: Floats, shortage_mw: Floats) -> tuple[Floats, Floats]:
    """The marginal prices of upward and downward balancing energy."""
    up_mw, down_mw = np.maximum(shortage_mw, 0), np.maximum(-shortage_mw, 0)
    return (
        spot_price + 15 + 0.3 * up_mw + (up_mw / 42) ** 3,
        spot_price - 15 - 0.3 * down_mw - (down_mw / 45) ** 3,
    )


def _imbalance(system: System) -> pl.DataFrame:
    shortage_mw = system.shortage_mw
    up, down = regulation_prices(system.spot_price, shortage_mw)
    up += 250 * system.spikes("imbalance", 0.4)
    state = np.where(np.abs(shortage_mw) < 15, 2, np.sign(shortage_mw))
    long, short = np.where(state == 1, up, down), np.where(state == -1, down, up)
    return table(system.slots, long=long, short=short).with_columns(state=state.astype(np.int8))


def _fcr_capacity(system: System) -> pl.DataFrame:
    price = (9 + 16 * system.clear_sky) * np.exp(0.4 * system.noise("fcr", 60))
    return _coarse(system, system.every(4), price=price)


def _reserve_capacity(name: str, level: float, system: System) -> pl.DataFrame:
    up = level * (0.6 + system.peak(18, 3)) * np.exp(0.5 * system.noise(f"{name} up", 50))
    down = level * (0.5 + 2 * system.clear_sky) * np.exp(0.5 * system.noise(f"{name} down", 50))
    prices = {"up_average": up, "up_marginal": 1.3 * up}
    prices |= {"down_average": down, "down_marginal": 1.3 * down}
    return _coarse(system, system.every(4), **prices)


def _response_capacity(
    name: str, low: float, high: float, mw: float, system: System
) -> pl.DataFrame:
    """A British service. Its downward price can be negative, since that energy comes free."""
    prices = {
        "low": low * (0.7 + system.peak(18, 3)) * np.exp(0.4 * system.noise(f"{name} low", 40)),
        "high": high + 1.5 * system.noise(f"{name} high", 40),
    }
    volumes = dict.fromkeys(("low_mw", "high_mw"), np.full(len(system.slots), mw))
    return _coarse(system, system.every(4), **prices, **volumes)


def _nordic_capacity(system: System, **levels: float) -> pl.DataFrame:
    """Dearest on summer nights, when few hydro plants run."""
    shape = 0.8 + 0.3 * system.summer + 0.5 * system.peak(3, 3)
    prices = {
        column: level * shape * np.exp(0.4 * system.noise(f"nordic {column}", 40))
        for column, level in levels.items()
    }
    return _hourly(system, **prices)


def _half_hourly(make: Callable[[System], pl.DataFrame], system: System) -> pl.DataFrame:
    prices = make(system).drop("start", "end").to_dict()
    return _coarse(system, system.every(0.5), **{n: v.to_numpy() for n, v in prices.items()})


def _single_imbalance(system: System) -> pl.DataFrame:
    up, down = regulation_prices(system.spot_price, system.shortage_mw / 2)
    price = np.where(system.shortage_mw > 0, up, down)
    return table(system.slots, long=price, short=price)


def _pv_forecast(system: System) -> pl.DataFrame:
    """Two issues of each slot, at 11:00 and 18:00 on the day before."""
    noon_s = system.slots.start_s[system.every(12)][1::2]
    noon_before_s = np.append(noon_s[0] - DAY_S, noon_s[:-1])[system.every(24).cumsum() - 1]
    issued_s = np.column_stack([noon_before_s - HOUR_S, noon_before_s + 6 * HOUR_S])
    mw = np.column_stack([system.solar(0.45, "morning"), system.expected_solar])
    twice = Periods(system.slots.start_s.repeat(2), system.slots.end_s.repeat(2))
    return table(twice, 4, mw=mw.ravel()).with_columns(
        to_instants("available_at", issued_s.ravel())
    )


def _load(system: System) -> pl.DataFrame:
    """A feeder of a few hundred homes, to go with the 1 MWp of `pv`."""
    activity = 0.5 * system.peak(7.5, 1.5) + 0.4 * system.peak(13, 3) + system.peak(19, 2.2)
    mw = (0.1 + 0.2 * activity) * (1 - 0.15 * system.summer)
    return table(system.slots, 4, mw=mw * np.exp(0.12 * system.noise("feeder", 1)))


def _hourly(system: System, **columns: Floats) -> pl.DataFrame:
    return _coarse(system, system.every(1), **columns)


def _group_imbalance(system: System) -> pl.DataFrame:
    own = wander("group", len(system.slots), 6)
    return table(system.slots, 4, mw=0.4 * own - 0.002 * system.shortage_mw)


TABLES: dict[str, Callable[[System], pl.DataFrame]] = {
    "day_ahead": _day_ahead,
    **{name: partial(_intraday_auction, n) for n, name in enumerate(INTRADAY_AUCTIONS, 1)},
    "intraday_index": _intraday_index,
    "imbalance": _imbalance,
    "fcr_capacity": _fcr_capacity,
    "afrr_capacity": partial(_reserve_capacity, "afrr", 10.0),
    "mfrr_capacity": partial(_reserve_capacity, "mfrr", 3.0),
    "load": _load,
    "pv": lambda system: table(system.slots, 4, mw=system.solar()),
    "pv_forecast": _pv_forecast,
    "group_imbalance": _group_imbalance,
    "load_forecast": lambda system: _hourly(system, mw=system.expected_load_mw),
    "wind_solar_forecast": lambda system: _hourly(
        system, wind_mw=system.expected_wind_mw, solar_mw=62_000 * system.expected_solar
    ),
}

_BRITISH: dict[str, Callable[[System], pl.DataFrame]] = {
    "day_ahead": lambda system: _hourly(system, price=system.spot_price),
    "intraday_index": partial(_half_hourly, _intraday_index),
    "imbalance": partial(_half_hourly, _single_imbalance),
    "dc_capacity": partial(_response_capacity, "dc", 2.2, 1.9, 1100.0),
    "dm_capacity": partial(_response_capacity, "dm", 4.2, 0.5, 170.0),
    "dr_capacity": partial(_response_capacity, "dr", 8.0, -4.8, 330.0),
}
_NORDIC: dict[str, Callable[[System], pl.DataFrame]] = {
    "imbalance": _single_imbalance,
    "fcr_n_capacity": partial(_nordic_capacity, price=40.0),
    "fcr_d_capacity": partial(_nordic_capacity, up=10.0, down=15.0),
}


def tables_of(zone: str) -> dict[str, Callable[[System], pl.DataFrame]]:
    """Britain and the Nordics have reserves of their own, and one imbalance price."""
    return TABLES | (_BRITISH if zone == "GB" else _NORDIC if is_nordic(zone) else {})


def is_nordic(zone: str) -> bool:
    return zone.startswith(("SE", "NO", "FI", "DK2"))
