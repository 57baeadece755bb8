"""Which series bear on which."""

from backtest import BacktestError, DataView

from ..daily.days import Source

_FUNDAMENTALS = ("load_forecast", "wind_solar_forecast", "pv_forecast")
_AUCTIONS = ("intraday_auction", *(f"intraday_auction_{number}" for number in range(2, 8)))


def is_energy_price(series: str) -> bool:
    return series in ("day_ahead", "imbalance") or series.startswith("intraday_")


def _earlier_prices(series: str) -> tuple[str, ...]:
    """The prices that are set before this one, the most telling first."""
    if series == "intraday_index" or series.startswith("intraday_auction_"):
        return ("intraday_auction", "day_ahead")
    is_price = is_energy_price(series) or series.endswith("_capacity")
    return ("day_ahead",) if is_price and series != "day_ahead" else ()


def prices_before(data: DataView, series: str) -> list[str]:
    """All of the dataset's prices that are set before an intraday price, in their order."""
    if not (series.startswith("intraday_") and data.has("day_ahead")):
        raise BacktestError(
            f"forecast.{series}: the intraday forecaster is for intraday prices, in a dataset with "
            'day-ahead prices. Choose another, such as "nowcast".'
        )
    before = _AUCTIONS[: _AUCTIONS.index(series)] if series in _AUCTIONS else _AUCTIONS
    return ["day_ahead", *filter(data.has, before)]


def default_inputs(data: DataView, series: str) -> list[str]:
    is_price = series == "day_ahead" or _earlier_prices(series)
    names = (f"{series}_forecast", *_earlier_prices(series), *(_FUNDAMENTALS if is_price else ()))
    return [name for name in dict.fromkeys(names) if data.has(name)]


def default_baseline(data: DataView, series: str) -> str | None:
    prices = _earlier_prices(series) if is_energy_price(series) else ()
    return next((name for name in (f"{series}_forecast", *prices) if data.has(name)), None)


def sources(data: DataView, names: list[str]) -> list[Source]:
    """The columns meant by each "series" or "series.column"."""
    found = []
    for name in names:
        series, _, column = name.partition(".")
        if not data.has(series) or (column and column not in data.columns(series)):
            raise BacktestError(
                f"A forecaster's input '{name}' is not in the dataset. Name a series, or "
                '"series.column"; `backtest inspect` lists them.'
            )
        found += [Source(series, each) for each in ([column] if column else data.columns(series))]
    return list(dict.fromkeys(found))
