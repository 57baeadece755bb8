"""Values that cannot be right for their series. Only the user can know, so each gets a note."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from backtest.base.periods import DAY_S, HOUR_S, Floats, Ints, format_time
from backtest.data.catalog import CATALOG, money_columns, unit_of
from backtest.data.currency import EUR, ROUGH_RATES

CHECK = "Check the values:"
_LARGE_SITE_MW = 5
_SPIKE = 50  # Times what 99 % of the values stay under.
_LARGEST_MW = 1e6  # More than all of Europe uses.
# The lowest and highest EUR/MWh, with room for the limits of the coupled auctions to move.
_AUCTION_RANGE = (-1000, 6000)
_OTHER_RANGE = (-20_000, 20_000)
_HIGHEST_USUAL_PRICE = 1500
_NIGHT_UTC_S = (22 * HOUR_S, HOUR_S)


def doubts_about_power(
    series: str, header: str, start_s: Ints, mw: Floats, is_small_unit: bool
) -> Iterator[str]:
    """`is_small_unit` says that the file counts in W or kW, as the meter of one site does."""
    start_s, mw = start_s[~np.isnan(mw)], mw[~np.isnan(mw)]
    if not len(mw) or series.removesuffix("_forecast") not in ("load", "pv", "wind"):
        return
    size = np.abs(mw)
    usual = np.quantile(size[size > 0], 0.99, method="lower") if size.any() else 0
    if usual and size.max() > _SPIKE * usual:
        yield (
            f"{CHECK} '{header}' reaches {mw[size.argmax()]:,.4g} MW at "
            f"{format_time(start_s[size.argmax()])}, though it is otherwise under {usual:,.3g} MW. "
            "If that is a fault of the meter, clear the cell."
        )
    elif size.mean() > (_LARGE_SITE_MW if is_small_unit else _LARGEST_MW):
        yield (
            f"{CHECK} '{header}' averages {mw.mean():,.1f} MW, thousands of times what a house "
            "has. If that is too much, see --unit, --decimal and --counter."
        )
    if mw.sum() < 0:
        yield f"{CHECK} '{header}' is mostly negative, but {series} counts as positive."
    clock_s = start_s % DAY_S
    is_night = (clock_s >= _NIGHT_UTC_S[0]) | (clock_s < _NIGHT_UTC_S[1])
    has_days = np.ptp(start_s) >= DAY_S - HOUR_S and is_night.any()
    if series.startswith("pv") and has_days and mw[is_night].mean() > abs(mw.mean()) / 2:
        yield f"{CHECK} '{header}' has solar output at midnight. See --timezone and --column."


def doubts_about_prices(series: str, rows: pl.DataFrame, currency: str | None) -> Iterator[str]:
    kind, currency = CATALOG.get(series.removesuffix("_forecast")), currency or EUR
    if kind is None or currency not in ROUGH_RATES:
        return
    lowest, highest = _AUCTION_RANGE if series.startswith("day_ahead") else _OTHER_RANGE
    for column in money_columns(series, kind.columns):
        known = rows.drop_nulls(column)
        eur = known[column].to_numpy() / ROUGH_RATES[currency]
        unit = str(unit_of(kind, column)).replace(EUR, currency)
        if not len(eur):
            continue
        if np.median(eur) > _HIGHEST_USUAL_PRICE:
            yield (
                f"{CHECK} its usual {series} price is {np.median(known[column]):,.0f} {unit}, "
                "which no market has seen. Is it another currency or unit? See --unit."
            )
        elif (beyond := (eur < lowest) | (eur > highest)).any():
            start_s, price = known.select("start", column).row(int(beyond.argmax()))
            yield (
                f"{CHECK} {price:,.0f} {unit} at {format_time(start_s)} is beyond what {series} "
                "prices reach. If it stands for no value, clear the cell."
            )
        elif kind.unit == "EUR/MWh" and len(eur) >= 24 and 0 < np.abs(eur).max() < 1:
            yield f"{CHECK} all its prices are near 0 {unit}. Are they per kWh? See --unit."
