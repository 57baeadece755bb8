"""`backtest import`, `fetch` and `inspect`."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from backtest.sources.importing import Imported

Overwrite = Annotated[
    bool, Option("--overwrite", help="Let new values replace stored ones that differ.")
]


def _text(metavar: str, description: str) -> Any:
    return Option(metavar=metavar, help=description, show_default=False)


def import_(
    files: Annotated[
        list[Path],
        Argument(help="Publishers' downloads or your own tables, also in archives or folders."),
    ],
    to: Annotated[
        Path,
        _text(
            "DATASET", "The dataset: a folder or a .duckdb file. It is made if it does not exist."
        ),
    ],
    zone: Annotated[str | None, _text("CODE", "The bidding zone, such as DE-LU.")] = None,
    series: Annotated[
        str | None, _text("NAME", "What the file holds, such as day_ahead, load or pv.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _text("[NAME=]HEADER", "A column of values, or a sum such as A+B. May be repeated."),
    ] = None,
    time_column: Annotated[
        list[str] | None,
        _text("HEADER", "A column of times. Give it twice if date and time are apart."),
    ] = None,
    where: Annotated[
        list[str] | None,
        _text("HEADER=VALUE", "Read only the rows with this value. May be repeated."),
    ] = None,
    timezone: Annotated[
        str | None,
        _text(
            "TZ", "The time zone of times without an offset, such as Europe/Berlin, UTC or UTC+1."
        ),
    ] = None,
    unit: Annotated[
        str | None,
        _text(
            "TEXT", "The unit of the values, such as EUR/MWh, ct/kWh, EUR/MW/h, MW, kW, kWh or mHz."
        ),
    ] = None,
    counter: Annotated[
        bool | None,
        Option(
            "--counter/--no-counter",
            help="Whether the values are readings of a meter's counter, which only rise.",
            show_default=False,
        ),
    ] = None,
    currency: Annotated[
        str | None, _text("CODE", "The currency of a new dataset, such as GBP.")
    ] = None,
    exchange_rate: Annotated[
        str | None,
        _text(
            "RATE|FILE",
            "Convert prices at this rate, such as 7.46 for DKK into EUR, or by a table of daily "
            "rates.",
        ),
    ] = None,
    label: Annotated[
        str | None, _text("start|end", "Which end of its period a time marks.")
    ] = None,
    date_order: Annotated[
        str | None, _text("dmy|mdy|ymd|swapped", "How to read 01/02/2024.")
    ] = None,
    decimal: Annotated[
        str | None, _text(".|,", "The decimal mark, where 1.234 could be read both ways.")
    ] = None,
    date: Annotated[str | None, _text("YYYY-MM-DD", "The day of a file that states none.")] = None,
    available_at: Annotated[
        str | None,
        _text("HH:MM", "The time on the day before at which each day's forecasts were known."),
    ] = None,
    spread: Annotated[
        float | None,
        _text(
            "PRICE",
            "For files of intraday trades, the spread to assume between bid and ask, per MWh.",
        ),
    ] = None,
    sheet: Annotated[str | None, _text("NAME", "The sheet to read from a workbook.")] = None,
    keep_zeros: Annotated[
        bool,
        Option("--keep-zeros", help="Read long runs of 0 as real prices, and not as missing ones."),
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Add downloaded files or your own tables to a dataset."""
    from backtest.sources.importing import import_files

    imported = import_files(
        files,
        to,
        zone=zone,
        series=series,
        column=column or (),
        time_column=time_column or (),
        timezone=timezone,
        unit=unit,
        label=label,
        date_order=date_order,
        decimal=decimal,
        date=date,
        available_at=available_at,
        sheet=sheet,
        keep_zeros=keep_zeros,
        where=where or (),
        counter=counter,
        currency=currency,
        exchange_rate=exchange_rate,
        spread=spread,
        overwrite=overwrite,
    )
    _print_changes(imported, to)


def fetch(
    dataset: Annotated[
        Path,
        Argument(help="A zone such as de-lu or gb, which names the new folder too, or a dataset."),
    ],
    start: Annotated[
        str | None,
        _text("YYYY-MM-DD", "The first day. By default, the one that the dataset's recipe names."),
    ] = None,
    end: Annotated[
        str | None, _text("YYYY-MM-DD", "The day after the last day. By default, today.")
    ] = None,
    series: Annotated[
        list[str] | None, _text("NAME", "Fetch only this series. May be repeated.")
    ] = None,
    zone: Annotated[
        str | None, _text("ZONE", "The bidding zone, if the dataset is not named after it.")
    ] = None,
    mirror: Annotated[
        str | None,
        _text("URL", "Download from URL/SOURCE/... in place of each publisher's service."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Download a zone's market data from its publishers."""
    from backtest.sources import fetching

    fetched = fetching.fetch(
        dataset,
        start=start,
        end=end,
        series=series or (),
        zone=zone,
        mirror=mirror,
        overwrite=overwrite,
        progress=True,
    )
    _print_changes(fetched, dataset)


def inspect(
    dataset: Annotated[
        list[str], Argument(help='A folder, a .duckdb file or "demo". Several are layers.')
    ],
) -> None:
    """Show a dataset's gaps and flaws, and the strategies it supports."""
    from backtest.data.inspection import report as inspection

    found = inspection.inspect(dataset)
    facts = [f"zone {found.zone or 'not stated'}", f"prices in {found.currency}"]
    if found.synthetic:
        facts.insert(1, "SYNTHETIC data")
    print(f"{' + '.join(dataset)}: {', '.join(facts)}\n")
    series = found.series.with_columns(found.series["coverage"] * 100)
    _print_table([name.replace("coverage", "coverage %") for name in series.columns], series.rows())
    print()
    _print_table(found.findings.columns, found.findings.rows())
    print()
    uses = [
        (use, f"yes, {_cell(first)} to {_cell(last)}" if supported else f"no, needs {missing}")
        for use, supported, first, last, missing in found.strategies.rows()
    ]
    _print_table(("strategy", "supported"), uses)


def _print_changes(imported: "Imported", dataset: Path) -> None:
    changes = imported.changes
    if changes.height:
        _print_table(changes.columns, changes.rows())
    for note in imported.notes:
        print(f"Note: {note}")
    is_changed = changes["added"].sum() or changes["changed"].sum()
    print(f"Saved to {dataset}." if is_changed else f"Nothing new for {dataset}.")


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, float):
        return f"{int(value * 100 + 1e-9) / 100:.2f}"  # Down, so that only no gap reads 100.00.
    return f"{value:,}" if isinstance(value, int) else str(value or "")


def _print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain and never cut to the terminal's width, so that no figure is hidden."""
    titles = [f"{name} (UTC)" if name in ("first", "last") else name for name in header]
    lines = [titles, *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        )
