"""Steps that several publishers' readers share."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import Ints
from backtest.data.zones import ZONES, zone_named
from backtest.sources.tables.clock import latest_instants, numbered_periods
from backtest.sources.tables.extract import Columns, extract
from backtest.sources.tables.reading import Options, Reading, choose_zone
from backtest.sources.tables.stamps import DateOrder, Stamps, read_stamps
from backtest.sources.tables.table import LINE, Table
from backtest.sources.tables.timeline import Style

UK = "Europe/London"
NORDIC = tuple(
    code for code, zone in ZONES.items() if zone.country in ("NO", "SE", "FI") or code == "DK2"
)
"""The zones that share the Nordic frequency. DK1 has the Continental one."""
CONTINENTAL = tuple(code for code in ZONES if code not in (*NORDIC, "GB", "IE", "CY", "IT-SARD"))
SWEDISH = ("SE1", "SE2", "SE3", "SE4")
JOINT_FCR = (*SWEDISH, "DK2")
"""The zones that buy FCR-N and FCR-D in one market, at one price."""
BOTH_AUCTIONS = (
    "Its FCR prices are means of two auctions, weighted by volume; no single bid earns them."
)


def only(table: Table, *headers: str | None) -> Table:
    """The table without its other columns, so that their times and numbers cannot mislead."""
    return replace(table, cells=table.cells.select(LINE, *filter(None, dict.fromkeys(headers))))


def rows_of_zone(
    table: Table, header: str, options: Options, zone_of: Callable[[str], str] = zone_named
) -> tuple[Table, str]:
    """The rows of one zone, where the column `header` names each row's."""
    names = table.upper(header)
    named = {name: zone_of(name) for name in names.drop_nulls().unique().sort()}
    zones = {name: zone for name, zone in named.items() if zone in ZONES}
    if not zones:
        found = f", but '{next(iter(named))}'" if named else ""
        raise BacktestError(f"'{header}' names no bidding zone{found}.")
    if others := [name for name in named if name not in zones]:
        table.notes.append(f"Left out rows that are not of a bidding zone, such as '{others[0]}'.")
    zone = choose_zone(list(zones.values()), options, None, table.notes)
    return table.where(names.replace_strict(zones, default=None) == zone), zone


def frequency_zone(options: Options, zones: Collection[str], home: str, area: str) -> str:
    """One frequency holds for all the zones of a synchronous area, and for no other."""
    if options.zone in ZONES and options.zone not in zones:
        raise BacktestError(f"it holds the {area} frequency, which {options.zone} does not share.")
    return options.zone or home


def without_footer(table: Table, header: str) -> Table:
    """Without the totals and remarks that follow the last row with a time in `header`."""
    has_time = table.upper(header).str.contains(r"^(\p{L}{2,10}\.?,? ){0,2}\d").fill_null(False)
    if not has_time.any():
        raise BacktestError(f"'{header}' holds no times. Download it again.")
    return table.where(has_time | (has_time.cum_sum() < has_time.sum()))


def _stamps(table: Table, header: str, options: Options) -> Stamps:
    order = DateOrder(options.date_order, "dmy")
    stamps = read_stamps(table.cells[header], order)
    if (wrong := stamps.unreadable | stamps.day_s.is_null()).any():
        raise table.error_at(wrong, header, "which is not a date. Correct it.")
    table.notes += [order.note] if order.note else []
    return stamps


def instants_s(table: Table, header: str, timezone: str, options: Options) -> Ints:
    """The times of a column that never falls into the hour which repeats in autumn."""
    stamps = _stamps(table, header, options)
    if stamps.offset_s.has_nulls():
        return latest_instants(stamps.wall_s.to_numpy(), options.timezone or timezone)
    return (stamps.wall_s - stamps.offset_s).to_numpy()


def settlement_periods(
    table: Table, day: str, number: str, length_s: int, options: Options
) -> pl.DataFrame:
    """British periods, which count from 1 at local midnight."""
    numbers = table.cells[number].cast(pl.Float64, strict=False)
    if (wrong := ((numbers < 1) | (numbers % 1 != 0)).fill_null(True)).any():
        raise table.error_at(wrong, number, "which is not a period's number.")
    day_s = _stamps(table, day, options).day_s.to_numpy()
    timezone = options.timezone or UK
    return numbered_periods(day_s, numbers.cast(pl.Int64).to_numpy(), length_s, timezone)


def extract_british(
    table: Table,
    periods: pl.DataFrame,
    style: Style,
    options: Options,
    series: str,
    columns: Mapping[str, str | None],
) -> Reading:
    """As `extract`, for a table whose rows have the `periods` that its reader worked out."""
    times = periods.select((pl.col("start", "end") * 1000).cast(pl.Datetime("ms", "UTC")))
    timed = only(table, *columns.values()).with_columns(*times)
    timed = replace(timed, cells=timed.cells.sort("start", maintain_order=True))
    options = replace(options, time_columns=(), timezone="UTC")
    return extract(timed, style, options, series, columns, "GB")


def extract_in_utc(
    table: Table,
    times: tuple[str, ...],
    style: Style,
    options: Options,
    series: str,
    columns: Columns,
    zone: str | None,
) -> Reading:
    """As `extract`, for a table that has the headers `times` in UTC beside others."""
    if not options.time_columns:
        options = replace(options, time_columns=times, timezone="UTC")
    return extract(table, style, options, series, columns, zone)


def unpriced_where_none_bought(reading: Reading, volumes: Mapping[str, str]) -> Reading:
    """Publishers show 0 where they bought nothing. `volumes` names each price's volume."""
    prices = (
        pl.when(pl.col(volume).ne_missing(0)).then(price)
        for price, volume in volumes.items()
        if {price, volume} <= set(reading.rows.columns)
    )
    rows = reading.rows.with_columns(prices)
    priced = pl.any_horizontal(pl.col(name).is_not_null() for name in volumes if name in rows)
    return replace(reading, rows=rows.filter(priced))


def paid_as_cleared(reading: Reading) -> Reading:
    """From `up` and `down`: where all get one price, it is both the average and the marginal."""
    reading = unpriced_where_none_bought(reading, {"up": "up_mw", "down": "down_mw"})
    prices = {
        f"{side}_{kind}": pl.col(side)
        for side in ("up", "down")
        for kind in ("average", "marginal")
        if side in reading.rows
    }
    return replace(reading, rows=reading.rows.select("start", "end", **prices))
