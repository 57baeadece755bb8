"""What a run or a study leaves behind, as plain data. Metrics and pages read nothing else."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import polars as pl

from backtest.base.currency import EURO, CurrencyError, currency_of, renamed


class _OtherCurrencyError(CurrencyError, AttributeError):
    """An attribute names a currency that the run is not in."""


@dataclass(frozen=True, repr=False)
class Record:
    """A summary that JSON can hold, and tables by name. A result folder stores exactly this."""

    summary: dict[str, Any]
    """The headline figures, the notes and the settings, as in `summary.json`."""
    tables: dict[str, pl.DataFrame]
    """The tables by name, as polars frames."""

    @property
    def currency(self) -> str:
        """The code of the currency of every amount, such as EUR."""
        return currency_of(self.summary)


@dataclass(frozen=True, repr=False)
class RunRecord(Record):
    """The record of one run."""

    @property
    def revenue_eur(self) -> float:
        """All cash in the ledger. A run in pounds has `revenue_gbp` instead, and so on."""
        return self._revenue("revenue_eur")

    if not TYPE_CHECKING:  # Or a type checker would take any name for an attribute.

        def __getattr__(self, name: str) -> float:
            if not re.fullmatch("revenue_[a-z]{3}", name):
                raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")
            return self._revenue(name)

    def _revenue(self, key: str) -> float:
        if key not in self.summary:
            own = renamed("revenue_eur", EURO, self.currency)
            raise _OtherCurrencyError(f"The run is in {self.currency}. Read {own}, not {key}.")
        return self.summary[key]["total"]

    @property
    def trades(self) -> pl.DataFrame:
        """A row for each filled period of an order."""
        return self.tables["trades"]

    @property
    def ledger(self) -> pl.DataFrame:
        """The cash of each quarter-hour and account."""
        return self.tables["ledger"]

    @property
    def dispatch(self) -> pl.DataFrame:
        """What the battery and the meter did in each settlement period."""
        return self.tables["dispatch"]


@dataclass(frozen=True, repr=False)
class StudyRecord(Record):
    """The record of many runs. Its summary names the kind of study under `study`."""

    @property
    def table(self) -> pl.DataFrame:
        """The main table: a row for each run, fold, year, size, service or forecaster."""
        return next(iter(self.tables.values()))
