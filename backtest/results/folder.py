"""A folder of a summary and Parquet tables, which appears whole or not at all."""

import json
import os
import shutil
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.spill import releasing
from backtest.results.drafts import EARLIER, clear_abandoned, draft_of

_ROWS_AT_ONCE = 40_000  # A year of quarter-hours, so that writing a long run takes no more memory.
RESULT_FORMAT = 1
SUMMARY_FILE = "summary.json"
REPORT_FILE, EXCEL_FILE, CSV_FOLDER = "report.html", "report.xlsx", "csv"
REBUILT_FILES = (REPORT_FILE, EXCEL_FILE, CSV_FOLDER)
"""Made from a result, so they must not outlive it."""
RUN = "run"
"""The kind of a plain run's folder. A study's summary names its kind under `study`."""


def save_folder(
    folder: str | Path,
    summary: Mapping[str, Any],
    tables: Mapping[str, pl.DataFrame],
    also: Callable[[Path], object] | None = None,
) -> Path:
    """`also` may add files before the folder appears.

    An earlier result of the same kind is replaced, and other files that were put in it are kept.
    """
    folder = Path(folder).resolve()
    _require_same_kind(folder, summary.get("study", RUN))
    try:
        with draft_of(folder) as draft, releasing():
            draft.mkdir()
            for name, table in tables.items():
                table.write_parquet(draft / f"{name}.parquet", row_group_size=_ROWS_AT_ONCE)
            listed = {**summary, "tables": list(tables)}
            text = json.dumps(as_json(listed), indent=2, ensure_ascii=False)
            (draft / SUMMARY_FILE).write_text(text + "\n", "utf-8")
            if also is not None:
                also(draft)
            _publish(draft, folder)
    except OSError as error:
        raise BacktestError(f"Cannot write {folder}: {error}. Choose another --out.") from None
    return folder


def as_json(summary: Mapping[str, Any]) -> dict[str, Any]:
    """With only what JSON can hold: numpy's values are Python's, and NaN is None."""
    text = json.dumps(summary, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))
    return json.loads(text, parse_constant=lambda _: None)


def named_folder(path: str | Path) -> Path:
    """A result is named by its folder, or by its summary."""
    return Path(path).parent if Path(path).name == SUMMARY_FILE else Path(path)


def load_folder(folder: str | Path) -> tuple[dict[str, Any], dict[str, pl.DataFrame]]:
    folder = named_folder(folder)
    summary = _read_summary(folder)
    if summary is None:
        raise BacktestError(
            f"{folder} is not a result: it has no readable {SUMMARY_FILE}. "
            "Give a folder that `backtest run` wrote."
        )
    if summary["format"] != RESULT_FORMAT:
        raise BacktestError(
            f"{folder} has format {summary['format']}, and this version reads format "
            f"{RESULT_FORMAT}. Upgrade the package."
        )
    try:
        files = {name: folder / f"{name}.parquet" for name in summary.pop("tables")}
        return summary, {name: pl.read_parquet(file, glob=False) for name, file in files.items()}
    except (OSError, pl.exceptions.PolarsError) as error:
        raise BacktestError(f"The result in {folder} is damaged: {error}. Run it again.") from None


def require_replaceable(folder: Path, kind: str = RUN) -> None:
    """Call it before the work begins, so that none is done for a result that cannot be saved."""
    clear_abandoned(folder.resolve().parent)
    _require_same_kind(folder, kind)
    for file in (folder / EXCEL_FILE, *(folder / CSV_FOLDER).glob("*.csv")):
        if _is_open_elsewhere(file):
            raise BacktestError(
                f"{file} is open in another program, so the result in {folder} cannot be "
                "replaced. Close the file, or choose another --out."
            )


def _is_open_elsewhere(file: Path) -> bool:
    """On Windows, Excel lets nobody else write to a file that it shows."""
    try:
        file.open("r+b").close()
    except OSError as error:
        return isinstance(error, PermissionError) and os.access(file, os.W_OK)
    return False


def _require_same_kind(folder: Path, kind: str) -> None:
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    summary = _read_summary(folder)
    if summary is None:
        what = "exists and is not a result"
    elif (found := summary.get("study", RUN)) != kind:
        what = f"holds the result of `backtest {found}`"
    else:
        return
    raise BacktestError(f"{folder} {what}, so it will not be overwritten. Choose another --out.")


def _read_summary(folder: Path) -> dict[str, Any] | None:
    try:
        summary = json.loads((folder / SUMMARY_FILE).read_text("utf-8"))
    except (OSError, ValueError):
        return None
    keys = set(summary) if isinstance(summary, dict) else set()
    if not ({"format", "tables"} <= keys and {"revenue_eur", "currency", "study"} & keys):
        return None
    names = summary["tables"]  # They become file names, so none may lead out of the folder.
    are_plain = isinstance(names, list) and all(str(name).isidentifier() for name in names)
    return summary if are_plain else None


def _publish(draft: Path, folder: Path) -> None:
    if not folder.exists():
        draft.rename(folder)
        return
    try:
        _replace(folder, draft)
    except OSError as error:
        # The new result may have taken hours, so it is kept too.
        names = (folder.with_name(f"{folder.name}-{number}") for number in count(2))
        spare = draft.rename(next(name for name in names if not name.exists()))
        reason = error.strerror or "a file in it cannot be read"
        raise BacktestError(
            f"Cannot replace {folder}: {reason}. One of its files, such as {EXCEL_FILE}, may be "
            f"open in another program. Nothing is lost: the earlier result is unchanged, and the "
            f"new one is in {spare}."
        ) from None


def _replace(folder: Path, draft: Path) -> None:
    tables = (_read_summary(folder) or {}).get("tables", ())
    ours = {SUMMARY_FILE, *REBUILT_FILES, *(f"{name}.parquet" for name in tables)}
    shutil.copytree(
        folder,
        draft,
        symlinks=True,
        dirs_exist_ok=True,
        ignore=lambda parent, names: [
            name
            for name in names
            if Path(parent) == folder and (name in ours or (draft / name).exists())
        ],
    )
    earlier = folder.rename(draft.with_suffix(EARLIER))
    try:
        draft.rename(folder)
    except BaseException:
        earlier.rename(folder)
        raise
    shutil.rmtree(earlier, ignore_errors=True)
