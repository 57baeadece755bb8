"""A file of forecasts. `backtest import` reads many more layouts, into a dataset."""

import codecs
import re
from pathlib import Path

import polars as pl

from backtest import BacktestError

_TIME_COLUMNS = ("start", "end", "available_at")
_MISSING = ("", "-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan")
_OR_IMPORT = "or add the file to the dataset with `backtest import`."


def read_forecasts(path: Path) -> pl.DataFrame:
    if not path.is_file():
        raise BacktestError(
            f"Cannot read the forecasts in {path}: there is no such file. Paths are relative to "
            "the scenario."
        )
    try:
        is_parquet = path.suffix.lower() == ".parquet"
        frame = pl.read_parquet(path, glob=False) if is_parquet else _read_csv(path)
    except (OSError, pl.exceptions.PolarsError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise BacktestError(
            f"Cannot read the forecasts in {path}: {reason}. Give one row of headers and then the "
            f"values, {_OR_IMPORT}"
        ) from None
    if "start" not in frame.columns and frame.width < 2:
        raise BacktestError(
            f"{path} has no 'start' column; it has {', '.join(frame.columns)}. Put the headers in "
            f"its first row, {_OR_IMPORT}"
        )
    return frame


def _read_csv(path: Path) -> pl.DataFrame:
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = re.sub(r"\r\n?", "\n", data.decode("utf-16" if is_wide else "utf-8-sig", "replace"))
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    frame = pl.read_csv(text.encode(), separator=separator, infer_schema=False)
    frame = frame.rename(_header).select(pl.all().str.strip_chars().replace(_MISSING, None))
    frame = frame.filter(pl.any_horizontal(pl.all().is_not_null()))
    numbers = {column.name: _as_numbers(column, separator == ";") for column in frame}
    whole = [one for name, one in numbers.items() if 0 < one.count() == frame[name].count()]
    for name, one in numbers.items():
        if not whole and one.count():
            cell = frame[name].filter(one.is_null()).drop_nulls()[0]
            raise BacktestError(
                f"{path} has '{cell}' in its column '{name}', which is not a number. Correct or "
                "clear that cell."
            )
    return frame.with_columns(whole)


def _header(written: str) -> str:
    name = written.strip().lower().replace(" ", "_")
    return name if name in _TIME_COLUMNS else written.strip()


def _as_numbers(column: pl.Series, may_have_decimal_comma: bool) -> pl.Series:
    """Null wherever a cell is not a number."""
    has_comma = may_have_decimal_comma and not column.str.contains(".", literal=True).any()
    return (column.str.replace(",", ".") if has_comma else column).cast(pl.Float64, strict=False)
