"""Excel and CSV files in which text stays text."""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from backtest.base.currency import ROUND_RATES
from backtest.reporting.files import drafted

if TYPE_CHECKING:
    from xlsxwriter import Workbook

SHEET_ROWS = 1_048_575
"""Excel's limit, less the header."""

_SHEET_NAME_LENGTH = 31
_FORMULA = r"^([\t\r]|\s*[=+\-@])"
_NUMBER = r"^[+-]?\d+(\.\d+)?([eE][+-]?\d+)?$"
_MONEY = tuple(f"_{currency.lower()}" for currency in ROUND_RATES)
_DATE_FORMATS = {pl.Date: "yyyy-mm-dd", pl.Datetime: "yyyy-mm-dd hh:mm:ss"}


def write_csv(frame: pl.DataFrame, path: str | Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    columns = [_defused(_flat(column)) for column in frame]
    names = _defused(pl.Series(frame.columns, dtype=pl.String))
    safe = pl.DataFrame([column.alias(name) for column, name in zip(columns, names, strict=True)])
    zoned = pl.selectors.datetime(time_zone="*").dt.to_string("%Y-%m-%dT%H:%M:%S%:z")
    with drafted(Path(path)) as draft:
        safe.with_columns(zoned).write_csv(draft)


def write_csv_files(sheets: Mapping[str, pl.DataFrame], folder: str | Path) -> None:
    for name, frame in sheets.items():
        write_csv(frame, Path(folder, f"{name}.csv"))


def write_excel(
    sheets: Mapping[str, pl.DataFrame],
    path: str | Path,
    front: Callable[["Workbook"], None] | None = None,
) -> None:
    """A sheet for each frame, and further ones for what Excel's row limit leaves over.

    `front` writes sheets of its own, which come first.
    """
    from xlsxwriter import Workbook

    with (
        drafted(Path(path)) as draft,
        draft.open("wb") as file,
        Workbook(file, {"constant_memory": True, "use_zip64": True}) as book,
    ):
        if front is not None:
            front(book)
        for name, frame in sheets.items():
            for first in range(0, max(frame.height, 1), SHEET_ROWS):
                taken = {sheet.name.lower() for sheet in book.worksheets()}
                free = next(text for text in _sheet_names(name) if text.lower() not in taken)
                _write_sheet(book, free, frame.slice(first, SHEET_ROWS))


def _sheet_names(name: str) -> Iterator[str]:
    yield name[:_SHEET_NAME_LENGTH]
    yield from (f"{name[: _SHEET_NAME_LENGTH - 4]} {number}" for number in count(2))


def _write_sheet(book: "Workbook", name: str, frame: pl.DataFrame) -> None:
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True, "bottom": 1})
    sheet.freeze_panes(1, 0)
    columns = [_for_excel(column) for column in frame]
    writers = []
    for index, column in enumerate(columns):
        form = _DATE_FORMATS.get(type(column.dtype), "#,##0.00" * column.name.endswith(_MONEY))
        style = book.add_format({"num_format": form}) if form else None
        sheet.set_column(index, index, _width(column), style)
        write_text(sheet, 0, index, column.name, bold)
        writers.append(_writer(sheet, column.dtype))
    for row, values in enumerate(zip(*(_cells(column) for column in columns), strict=True), 1):
        for index, value in enumerate(values):
            if value is not None:
                writers[index](row, index, value)


def _writer(sheet: Any, dtype: pl.DataType) -> Any:
    if dtype == pl.Boolean:
        return sheet.write_boolean
    if dtype == pl.Object:
        return lambda row, index, value: _writer(sheet, pl.Series([value]).dtype)(row, index, value)
    return partial(write_text, sheet) if dtype == pl.String else sheet.write_number


def write_text(sheet: Any, row: int, index: int, text: str, *style: Any) -> None:
    if text.startswith("<r>"):  # xlsxwriter would take it for markup of its own.
        sheet.write_rich_string(row, index, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, index, text, *style)


def _for_excel(column: pl.Series) -> pl.Series:
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        return column.dt.convert_time_zone("UTC").alias(f"{column.name} (UTC)")
    if column.dtype.is_float():
        return column.set(~column.is_finite().fill_null(True), None)
    return column if column.dtype == pl.Object else _flat(column)


def _cells(column: pl.Series) -> list[Any]:
    if type(column.dtype) in _DATE_FORMATS:
        days_to_1970 = 25_569
        return (column.dt.epoch("s") / 86_400 + days_to_1970).to_list()
    return column.to_list()


def _width(column: pl.Series) -> int:
    longest: Any = column.str.len_chars().max() if column.dtype == pl.String else None
    usual = 12 if column.dtype.is_numeric() or column.dtype == pl.Date else 19
    return min(max(longest or usual, len(column.name)) + 2, 80)


def _flat(column: pl.Series) -> pl.Series:
    """Numbers, truth values and times as they are, and all else as text."""
    dtype = column.dtype
    if dtype.is_numeric() or type(dtype) in (pl.Boolean, pl.String, *_DATE_FORMATS):
        return column
    as_text = partial(json.dumps, default=str, ensure_ascii=False) if dtype.is_nested() else str
    texts = [None if value is None else as_text(value) for value in column.to_list()]
    return pl.Series(column.name, texts, pl.String)


def _defused(column: pl.Series) -> pl.Series:
    if column.dtype != pl.String:
        return column
    is_formula = column.str.contains(_FORMULA) & ~column.str.contains(_NUMBER)
    return ("'" + column).zip_with(is_formula.fill_null(False), column)
