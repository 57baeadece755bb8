"""Numbers as people write them: decimal commas, thousands separators and marks for no value."""

from dataclasses import replace

import polars as pl

from backtest.base.errors import BacktestError
from backtest.sources.tables.table import Table
from backtest.sources.tables.units import currency_in, unit_in

_MISSING = r"(?i)^([-\u2013\u2014.?*]+|#?n[./]?[aevb]\.?|nan|null|none|nat)$"
_SIGN = r"^[-+]?"
_WITH_UNIT = r"^([-+]?[\d.,]*\d)\s*(\p{L}\D*|[€£]/\D+)$"


def units_into_headers(table: Table) -> Table:
    """Where every number of a column ends in the same unit, as "0.2 kWh" does, move it up."""
    for header in table.headers:
        column = table.cells[header]
        if column.dtype != pl.String or not column.head(100).str.contains(_WITH_UNIT).any():
            continue
        units = column.filter(column.str.contains(r"\d")).str.extract(_WITH_UNIT, 2).unique()
        if len(units) > 1 or not (unit_in(units[0]) or currency_in(units[0])):
            continue
        pairs = [(read(header), read(units[0])) for read in (unit_in, currency_in)]
        if any(above and beside and above != beside for above, beside in pairs):
            raise BacktestError(f"the cells of '{header}' are in {units[0]}. Correct the header.")
        cells = table.cells.with_columns(column.str.replace(_WITH_UNIT, "${1}"))
        if not unit_in(header):
            cells = cells.rename({header: f"{header} ({units[0]})"})
        table = replace(table, cells=cells)
    return table


def _tidy(text: pl.Series) -> pl.Series:
    if not text.str.contains(r"[^0-9.,-]|-$|^[^0-9]*$").any():
        return text
    cell = pl.col(text.name)
    number = (
        cell.str.replace_all(r"(?i)[\s'\u2019\u200b€£]|^eur|eur$", "")
        .str.replace(r"^[\u2212\u2013]", "-")
        .str.replace(r"^\((.+)\)$", "-${1}")
        .str.replace(r"^([\d.,]+)-$", "-${1}")
    )
    return text.to_frame().select(pl.when(~cell.str.contains(_MISSING)).then(number)).to_series()


def _proves_decimal(text: pl.Series, mark: str, other: str) -> bool:
    """Whether some number can only be read with `mark` as its decimal separator."""
    m, o = f"[{mark}]", f"[{other}]"
    proofs = (
        rf"(0?|\d{{4,}}){m}\d",  # 0.123 and 1234.567
        rf"\d+{m}(\d\d?$|\d{{4,}}|\d+[eE])",  # 1.5, 1.2345 and 1.234e5
        rf"\d+({o}\d{{3}})+({m}|{o}\d{{3}}$)",  # 1,234.567 and 1,234,567
    )
    return bool(text.str.contains(rf"{_SIGN}({'|'.join(proofs)})").any())


def _decimal_mark(table: Table, header: str, text: pl.Series, usual: str | None) -> str:
    others = (_tidy(column) for column in table.cells.head(1000).select(pl.col(pl.String)))
    for column in (
        text,
        *(other.filter(~other.str.contains(r"^\d\d?\.\d\d?\.")) for other in others),
    ):
        point, comma = _proves_decimal(column, ".", ","), _proves_decimal(column, ",", ".")
        if point != comma:
            return "." if point else ","
        if point:
            problem = "a decimal comma among decimal points. Write all numbers one way."
            raise table.error_at(column.str.contains(",", literal=True), header, problem)
    if usual:
        return usual
    if table.delimiter == "," and not text.str.contains(",", literal=True).any():
        return "."
    raise table.error_at(
        text.str.contains("[.,]"),
        header,
        "where the separator could mark decimals or thousands. "
        "Name the decimal mark with --decimal . or --decimal ,",
    )


def read_numbers(
    table: Table, header: str, usual_decimal: str | None = None, is_small: bool = False
) -> pl.Series:
    """A column as floats, with null for no value.

    Where the file cannot settle 49,998, `usual_decimal` does, or that values are below 1000.
    """
    column = table.cells[header]
    if column.dtype.is_numeric() or column.dtype == pl.Null:
        values = column.cast(pl.Float64)
    elif column.dtype == pl.String:
        if is_small:
            usual_decimal = "," if column.str.contains(",", literal=True).any() else "."
        values = _parse(table, header, _tidy(column), usual_decimal)
    else:
        raise BacktestError(f"'{header}' does not hold numbers. Pick another with --column.")
    if values.is_infinite().any():
        raise table.error_at(
            values.is_infinite(), header, "which is infinite. Correct or clear it."
        )
    return values.fill_nan(None)


def _parse(table: Table, header: str, text: pl.Series, usual_decimal: str | None) -> pl.Series:
    well_formed = text.is_not_null()
    if text.str.contains("[.,]").any():
        mark = table.habits.decimal or _decimal_mark(table, header, text, usual_decimal)
        table.habits.decimal = mark
        thousands = "," if mark == "." else "."
        has_thousands = text.str.contains(thousands, literal=True)
        if has_thousands.any():
            grouped = rf"{_SIGN}[1-9]\d{{0,2}}([{thousands}]\d{{3}})+([{mark}]\d*)?$"
            well_formed = ~has_thousands | text.str.contains(grouped)
            text = text.str.replace_all(thousands, "", literal=True)
        if mark == ",":
            text = text.str.replace(",", ".", literal=True)
    values = text.cast(pl.Float64, strict=False)
    wrong = text.is_not_null() & (values.is_null() | ~well_formed)
    if wrong.any():
        raise table.error_at(wrong, header, "which is not a number. Correct or clear it.")
    return values
