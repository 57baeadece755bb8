"""What a run or a study leaves behind, as plain data. Metrics and pages read nothing else."""

from dataclasses import dataclass
from typing import Any

import polars as pl


@dataclass(frozen=True, repr=False)
class Record:
    """A summary that JSON can hold, and tables by name. A result folder stores exactly this."""

    summary: dict[str, Any]
    tables: dict[str, pl.DataFrame]


@dataclass(frozen=True, repr=False)
class RunRecord(Record):
    """The record of one run."""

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


@dataclass(frozen=True, repr=False)
class StudyRecord(Record):
    """The record of many runs. Its summary names the kind of study under `study`."""

    @property
    def table(self) -> pl.DataFrame:
        """The main table: a row for each run, fold, year, size, service or forecaster."""
        return next(iter(self.tables.values()))
