"""The one tolerant table reader: CSV, Excel, Parquet and lists of records."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from backtest.base.errors import BacktestError, suggest
from backtest.base.text import tidy_text
from backtest.sources.tables.files import MAX_FILE_BYTES, MAX_WHOLE_BYTES, MB, Document, check_size
from backtest.sources.tables.reading import plain
from backtest.sources.tables.stamps import looks_like_time
from backtest.sources.tables.units import unit_in

LINE = "\0line"  # A column of every table; no header can have this name.
BLOCK_CHARACTERS = 12 * MB
BLOCK_ROWS = 1_000_000
HEAD_ROWS = 120
MAX_COLUMNS = 2000
MAX_CELLS = 500_000_000
MAX_SHEET_CELLS = 30_000_000
_NUMBER = re.compile(r"[-+\u2212(]?[\d.,' \xa0\u202f]*\d([eE][-+]?\d+)?[-)]?")
_SMALL_HOURS = re.compile(r"(?<![\d:+-])0?[0-3]:\d\d")

Row = list[str]


@dataclass
class Habits:
    """What earlier blocks of a file have shown about it."""

    decimal: str | None = None
    date_order: str | None = None
    label: str | None = None
    length_s: int | None = None
    timezone: str | None = None  # Of times without an offset, if the file does not name it.
    days_s: list[int] = field(default_factory=list)  # In the file's order.
    is_counter: bool | None = None
    last_readings: pl.DataFrame | None = None  # Of a counter.


@dataclass
class Table:
    """A block of a file's rows under its header. Blank cells are null."""

    name: str
    cells: pl.DataFrame
    title: str = ""
    delimiter: str | None = None
    habits: Habits = field(default_factory=Habits)
    notes: list[str] = field(default_factory=list)
    is_whole: bool = True
    """False if the file has other blocks."""

    @property
    def headers(self) -> list[str]:
        return [name for name in self.cells.columns if name != LINE]

    def find_all(self, pattern: str) -> list[str]:
        """The headers whose `plain` spelling matches `pattern`."""
        return [name for name in self.headers if re.search(pattern, plain(name))]

    def find(self, pattern: str) -> str | None:
        return next(iter(self.find_all(pattern)), None)

    def named(self, name: str) -> str:
        """The header that the user means by `name`: all of it, or a part that only one has."""
        whole = [header for header in self.headers if plain(header) == plain(name)]
        found = [name] if name in self.headers else whole or self.find_all(rf"\b{plain(name)}\b")
        if len(found) != 1:
            problem = "several columns like" if found else "no column"
            raise BacktestError(
                f"it has {problem} '{name}'. {suggest(name, found or self.headers)}"
            )
        return found[0]

    def distinct(self, header: str) -> list[str]:
        """The texts in a column, each once."""
        texts = self.cells[header].cast(pl.String).drop_nulls()
        return texts.unique(maintain_order=True).to_list()

    def upper(self, header: str) -> pl.Series:
        return self.cells[header].cast(pl.String).str.to_uppercase()

    def where(self, chosen: pl.Series | pl.Expr) -> "Table":
        return replace(self, cells=self.cells.filter(chosen))

    def with_columns(self, *columns: pl.Series | pl.Expr) -> "Table":
        return replace(self, cells=self.cells.with_columns(*columns))

    def error_at(self, wrong: pl.Series, header: str, problem: str) -> BacktestError:
        line, value = self.cells.filter(wrong).select(LINE, header).row(0)
        shown = "" if value is None else " ".join(str(value).split())[:60]
        return BacktestError(f"row {line} has '{shown}' in '{header}', {problem}")


def table_of_frame(name: str, frame: pl.DataFrame, first_line: int = 1) -> Table:
    text = pl.col(pl.String, pl.Categorical, pl.Enum).cast(pl.String).str.strip_chars()
    frame = frame.with_columns(pl.when(text != "").then(text))
    lines = pl.int_range(first_line, first_line + frame.height, eager=True).alias(LINE)
    filled = pl.any_horizontal(pl.exclude(LINE).is_not_null())
    return Table(name, frame.with_columns(lines).filter(filled))


def table_of_records(name: str, records: Sequence[Mapping[str, Any]]) -> Table:
    keys = list(dict.fromkeys(key for record in records for key in record))
    if not keys:
        raise BacktestError("it holds no rows.")
    _check_cells(len(records), len(keys), MAX_SHEET_CELLS)
    columns = {
        key: [None if record.get(key) is None else str(record[key]) for record in records]
        for key in keys
    }
    table = table_of_frame(name, pl.DataFrame(columns, dict.fromkeys(keys, pl.String)))
    table.delimiter = ","  # As there, a point can only be a decimal point.
    return table


def _check_cells(rows: int, columns: int, limit: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > limit:
        raise BacktestError(
            f"its {rows:,} rows of {columns:,} columns are over the limit of {MAX_COLUMNS:,} "
            f"columns and {limit:,} cells. Split it."
        )


@dataclass
class _Header:
    names: Row
    title: str
    rows: int  # How many rows come before the data.

    def table(self, name: str, body: pl.DataFrame, first_line: int) -> Table:
        """`body` under these names, without headers repeated where files were joined."""
        table = table_of_frame(
            name, body.rename(dict(zip(body.columns, self.names, strict=True))), first_line
        )
        table.title = self.title
        named = next(name for name in self.names if name)
        return table.where(pl.col(named).ne_missing(named))


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or looks_like_time(cell)


def _find_header(rows: list[Row]) -> _Header | None:
    """The last row of words that data follows; a row of units under it joins it."""
    filled = [(index, row) for index, row in enumerate(rows) if any(row)]
    is_words = [len(row) > 1 and not any(map(_is_value, row)) for _, row in filled]
    is_data = [len(row) > 1 and any(map(_is_value, row)) for _, row in filled]
    places = [at for at in range(len(filled) - 1) if is_words[at] and is_data[at + 1]]
    places = [at for at in places if any(filled[at][1][1:])]
    if not places:
        return None
    at = next(at for at in places if filled[at][1] == filled[places[-1]][1])
    index, names = filled[at]
    above = filled[at - 1][1] if at else []
    if len(above) == len(names) and sum(map(bool, above)) > 1 and _is_units(names, above):
        names = [f"{name} {unit.strip('-')}" for name, unit in zip(above, names, strict=True)]
        at -= 1
    title = "\n".join(" ".join(row).strip() for _, row in filled[:at])
    return _Header(_unique(names), title, index + 1)


def _is_units(row: Row, above: Row) -> bool:
    if any(map(_is_value, above)):
        return False
    if not row[0]:  # Times have no unit; but a data frame's index has no header either.
        return bool(above[0])
    is_bare = [cell for cell in row[1:] if unit_in(cell) and len(plain(cell)) <= 8]
    return len(is_bare) == len([cell for cell in row[1:] if plain(cell)]) > 0


def _no_header(rows: list[Row]) -> _Header | None:
    first = next((at for at, row in enumerate(rows) if sum(map(_is_value, row)) > 1), None)
    return None if first is None else _Header(_unique([""] * len(rows[first])), "", first)


def _unique(names: Row) -> Row:
    seen: Counter[str] = Counter()
    unique = []
    for number, name in enumerate(names, 1):
        name = " ".join(name.split()) or f"column {number}"
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return unique


def split_rows(text: str, delimiter: str) -> list[Row]:
    try:
        rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise BacktestError(f"it is not a table ({error}).") from None


def _sniff(head: str) -> tuple[str, _Header]:
    head = "\n".join(head.split("\n")[:HEAD_ROWS])
    for find in (_find_header, _no_header):
        for delimiter in "\t;|,":
            if header := find(split_rows(head, delimiter)):
                return delimiter, header
    raise BacktestError(
        "it has no rows of data. A table needs a header, a column of times and a column of "
        "values, separated by commas, semicolons or tabs."
    )


def csv_tables(document: Document) -> Iterator[Table]:
    """The file in blocks of bounded size."""
    delimiter, header = _sniff(document.head_text)
    habits, size = Habits(), 0
    with io.TextIOWrapper(document.open(), document.encoding, "replace", newline="") as file:
        line = 1 + _skip_rows(file, header.rows, delimiter)
        while block := _next_block(file):
            size += len(block)
            check_size(size, MAX_FILE_BYTES, "unpacked, it is")
            body = _parse_block(tidy_text(block), delimiter, len(header.names), line)
            table = header.table(document.name, body, line)
            table.delimiter, table.habits = delimiter, habits
            table.is_whole = size < BLOCK_CHARACTERS
            line += body.height
            if table.cells.height:
                yield table


def _skip_rows(file: io.TextIOWrapper, count: int, delimiter: str) -> int:
    lines = (line for line in iter(file.readline, ""))
    skipped = ""
    while len(split_rows(tidy_text(skipped), delimiter)) < count or skipped.count('"') % 2:
        line = next(lines, None)
        if line is None:
            raise BacktestError("a quotation mark above its data is never closed.")
        skipped += line
    return tidy_text(skipped).count("\n")


def _next_block(file: io.TextIOWrapper) -> str:
    """Whole lines that do not end in the small hours, so a repeated hour stays in one block."""
    lines = [file.read(BLOCK_CHARACTERS), file.readline(MB)]
    while len(lines) < 20_000 and (line := file.readline(MB)):
        lines.append(line)
        if len(line) == MB:
            raise BacktestError("it has a line of over 1 MB, so it is not a table.")
        if not _SMALL_HOURS.search(line):
            break
    return "".join(lines)


def _parse_block(text: str, delimiter: str, width: int, first_line: int) -> pl.DataFrame:
    _check_cells(text.count("\n"), width, MAX_SHEET_CELLS)
    if ' "' in text or '" ' in text:
        edge = re.escape(delimiter)
        text = re.sub(rf'(?m)(^|{edge}) +"', r'\1"', re.sub(rf'(?m)" +({edge}|$)', r'"\1', text))
    # A spare column catches rows that are longer than the header.
    names = delimiter.join(map(str, range(width + 1)))
    try:
        body = pl.read_csv(
            f"{names}\n{text}".encode(),
            separator=delimiter,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError:
        raise BacktestError("it is damaged: its quotation marks do not pair up.") from None
    spare = body[str(width)]
    if spare.null_count() < len(spare):
        too_long = (spare.str.contains(r"\d") & body["0"].str.contains(r"^\W*\d")).arg_true()
        if len(too_long):
            raise BacktestError(
                f"it is damaged: row {first_line + too_long[0]} has more cells than the header. "
                "If numbers have decimal commas, save it with semicolons between the cells."
            )
    return body.drop(str(width))


def excel_sheets(document: Document, sheet: str | None) -> dict[str, pl.DataFrame]:
    """Each sheet that has cells, or the one named, as text without a header."""
    import fastexcel

    data = document.whole()
    if data.startswith(b"PK"):
        _check_workbook(data)
    try:
        book = fastexcel.read_excel(data)
        if sheet is not None and sheet not in book.sheet_names:
            raise BacktestError(f"it has no sheet '{sheet}'. {suggest(sheet, book.sheet_names)}")
        grids = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in ([sheet] if sheet else book.sheet_names)
        }
    except fastexcel.FastExcelError as error:
        reason = str(error).splitlines()[0]
        raise BacktestError(f"it is a damaged workbook ({reason}). Save it again.") from None
    return {name: grid for name, grid in grids.items() if grid.height}


def _check_workbook(data: bytes) -> None:
    """A sheet is loaded as one dense grid, so a single far cell could exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        check_size(sum(m.file_size for m in members), 2 * MAX_WHOLE_BYTES, "unpacked, it is")
        for member in members:
            if member.filename.startswith("xl/worksheets/"):
                xml = archive.read(member)
                letters = {m[1] for m in re.finditer(rb'c r="([A-Z]+)\d+"[^>/]*>', xml)}
                rows = max((int(m[1]) for m in re.finditer(rb'row r="(\d+)"', xml)), default=0)
                widths = (sum((c - 64) * 26**at for at, c in enumerate(n[::-1])) for n in letters)
                _check_cells(rows, max(widths, default=0), MAX_SHEET_CELLS)


def grid_rows(grid: pl.DataFrame) -> list[Row]:
    return [[(cell or "").strip() for cell in row] for row in grid.head(HEAD_ROWS).rows()]


def excel_table(name: str, grids: dict[str, pl.DataFrame]) -> Table:
    headers = {sheet: _find_header(grid_rows(grid)) for sheet, grid in grids.items()}
    if not any(headers.values()):
        headers = {sheet: _no_header(grid_rows(grid)) for sheet, grid in grids.items()}
    found = {sheet: header for sheet, header in headers.items() if header}
    if len(found) != 1:
        sheets = f"Pick one of {', '.join(found)} with --sheet."
        raise BacktestError(
            f"several sheets hold data. {sheets}" if found else "it holds no table."
        )
    ((sheet, header),) = found.items()
    return header.table(name, grids[sheet][header.rows :], header.rows + 1)


def parquet_tables(document: Document) -> Iterator[Table]:
    import pyarrow.parquet as pq

    habits, line = Habits(), 1
    with document.open() as source:
        file = pq.ParquetFile(source)
        _check_cells(file.metadata.num_rows, file.metadata.num_columns, MAX_CELLS)
        for batch in file.iter_batches(BLOCK_ROWS):
            table = table_of_frame(document.name, pl.DataFrame(batch), line)
            yield replace(table, habits=habits, is_whole=batch.num_rows == file.metadata.num_rows)
            line += batch.num_rows
