"""What `inspect` says about an order book."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S, MINUTE_S, SLOT_S, format_time
from backtest.data.book.rows import checked, day_spans
from backtest.data.catalog import BOOK
from backtest.data.dataset import Dataset
from backtest.data.store import Span

_LEVELS = 5


@dataclass
class BookSurvey:
    """It reads one delivery day at a time."""

    name = BOOK
    rows: int = 0
    span: Span | None = None
    _slots_s: set[int] = field(default_factory=set)
    _lengths_s: Counter[int] = field(default_factory=Counter)
    _spreads: list[float] = field(default_factory=list)
    _depths_mw: list[float] = field(default_factory=list)
    _flaws: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Dataset) -> "BookSurvey":
        survey = cls()
        for span in day_spans(*data.extent(BOOK) or (1, 0)):
            try:
                survey._add_day(data, span)
            except BacktestError as error:
                survey._flaws.setdefault("stops a run", str(error))
        if survey._slots_s:
            survey.span = min(survey._slots_s), max(survey._slots_s) + SLOT_S
        return survey

    def _add_day(self, data: Dataset, span: Span) -> None:
        from backtest.data.book.replay import DayBook  # It loads numba.

        stored = data.store.read(BOOK, span)
        self.rows += stored.height
        book = DayBook(checked(stored))
        if book.is_from_trades:
            self._flaws["from trades"] = "Its quotes were made from trades, with a stated spread."
        for at in range(len(book.products)):
            product = book.products[at]
            start_s, end_s = int(product.start_s[0]), int(product.end_s[0])
            self._slots_s.update(range(start_s, end_s, SLOT_S))
            self._lengths_s[end_s - start_s] += 1
            bid, bid_mw, ask, ask_mw = book.ladders(product, start_s - HOUR_S, _LEVELS)[:, 0]
            if not np.isnan(spread := ask[0] - bid[0]):
                self._spreads.append(spread)
                self._depths_mw.append((bid_mw.sum() + ask_mw.sum()) / 2)

    def _gaps_s(self) -> list[int]:
        """Where each gap begins."""
        return sorted({slot_s + SLOT_S for slot_s in self._slots_s} - self._slots_s)[:-1]

    def summary(self) -> dict[str, object]:
        first_s, last_s = self.span or (None, None)
        slot_count = (self.span[1] - self.span[0]) // SLOT_S if self.span else 1
        minutes = (length_s // MINUTE_S for length_s in sorted(self._lengths_s, reverse=True))
        return {
            "series": BOOK,
            "first": first_s,
            "last": last_s,
            "resolution": ", ".join("1 h" if each == 60 else f"{each} min" for each in minutes),
            "coverage": len(self._slots_s) / slot_count,
            "rows": self.rows,
            "gaps": len(self._gaps_s()),
        } | dict.fromkeys(("duplicates", "outliers", "stuck"), 0)

    def findings(self) -> list[tuple[str, str]]:
        found = list(self._flaws.items())
        if gaps_s := self._gaps_s():
            found.append(("gaps", f"No product is quoted for {format_time(gaps_s[0])}."))
        text = (
            f"An hour before delivery, {len(self._spreads):,} of {self._lengths_s.total():,} "
            "products had a bid and an ask."
        )
        if self._spreads:
            text += (
                f" The median spread was {np.median(self._spreads):.2f} per MWh, with "
                f"{np.median(self._depths_mw):.1f} MW in the best {_LEVELS} levels of a side."
            )
        return [*found, ("liquidity", text)]
