"""The result of a run, and its folder."""

import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import polars as pl

from backtest.errors import BacktestError

RESULT_FORMAT = 1
SUMMARY_FILE = "summary.json"
REBUILT_FILES = ("report.html", "report.xlsx", "csv")
"""Made from a result, so they must not outlive it."""


@dataclass(frozen=True, repr=False)
class Result:
    summary: dict[str, Any]
    tables: dict[str, pl.DataFrame]

    @property
    def revenue_eur(self) -> float:
        return self.summary["revenue_eur"]["total"]

    @property
    def trades(self) -> pl.DataFrame:
        return self.tables["trades"]

    @property
    def ledger(self) -> pl.DataFrame:
        return self.tables["ledger"]

    @property
    def dispatch(self) -> pl.DataFrame:
        return self.tables["dispatch"]

    def __repr__(self) -> str:
        summary = self.summary
        flags = " (synthetic data)" * summary["synthetic"] + " (hindsight)" * (
            not summary["causal"]
        )
        return (
            f"<Result {summary['start']} to {summary['end']}: {self.revenue_eur:,.2f} EUR, "
            f"{summary['cycles']:.1f} cycles{flags}>"
        )

    @classmethod
    def load(cls, folder: str | Path) -> "Result":
        folder = Path(folder)
        summary = _read_summary(folder)
        if summary is None:
            raise BacktestError(f"{folder} is not a result: it has no readable {SUMMARY_FILE}.")
        if summary["format"] != RESULT_FORMAT:
            raise BacktestError(
                f"{folder} has format {summary['format']}, and this version reads format "
                f"{RESULT_FORMAT}. Upgrade the package."
            )
        try:
            files = {name: folder / f"{name}.parquet" for name in summary.pop("tables")}
            return cls(summary, {n: pl.read_parquet(f, glob=False) for n, f in files.items()})
        except (OSError, pl.exceptions.PolarsError) as error:
            raise BacktestError(
                f"The result in {folder} is damaged: {error}. Run it again."
            ) from None

    def save(self, folder: str | Path, also: Callable[[Path], object] | None = None) -> Path:
        """Write the folder whole or not at all. `also` may add files before it appears.

        An earlier result is replaced, and other files that were put beside it are kept.
        """
        folder = Path(folder).resolve()
        require_replaceable(folder)
        draft = folder.with_name(f".{folder.name}.{uuid4().hex[:8]}.draft")
        try:
            draft.mkdir(parents=True)
            for name, table in self.tables.items():
                table.write_parquet(draft / f"{name}.parquet")
            summary = self.summary | {"tables": list(self.tables)}
            text = json.dumps(summary, indent=2, allow_nan=False, ensure_ascii=False, default=str)
            (draft / SUMMARY_FILE).write_text(text + "\n", "utf-8")
            if also is not None:
                also(draft)
            _replace(folder, draft)
        except OSError as error:
            raise BacktestError(f"Cannot write {folder}: {error}. Choose another --out.") from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return folder


def require_replaceable(folder: Path) -> None:
    is_empty = folder.is_dir() and not any(folder.iterdir())
    if folder.exists() and not is_empty and _read_summary(folder) is None:
        raise BacktestError(
            f"{folder} exists and is not a result, so it will not be overwritten. "
            "Choose another --out."
        )


def _read_summary(folder: Path) -> dict[str, Any] | None:
    try:
        summary = json.loads((folder / SUMMARY_FILE).read_text("utf-8"))
    except (OSError, ValueError):
        return None
    is_result = isinstance(summary, dict) and {"format", "revenue_eur", "tables"} <= summary.keys()
    return summary if is_result else None


def _replace(folder: Path, draft: Path) -> None:
    if not folder.exists():
        draft.rename(folder)
        return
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
    earlier = folder.rename(draft.with_suffix(".earlier"))
    try:
        draft.rename(folder)
    except BaseException:
        earlier.rename(folder)
        raise
    shutil.rmtree(earlier)
