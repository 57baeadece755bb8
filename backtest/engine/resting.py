"""The orders that wait in a venue's book, or are on their way to it."""

from itertools import count

import numpy as np

from backtest.base.periods import Floats, Periods
from backtest.markets.desk import Order


class RestingOrders:
    """An order keeps its ticket for as long as any of it rests. Tickets rise with time."""

    def __init__(self) -> None:
        self.by_ticket: dict[int, Order] = {}
        self.new_ticket = count().__next__

    def mw(self, venue: str, periods: Periods) -> Floats:
        """The net volume that waits in exactly these products."""
        total_mw = np.zeros(len(periods))
        for order in self.by_ticket.values():
            if order.venue == venue:
                total_mw += _same_products(periods, order.periods) @ order.mw
        return total_mw

    def withdraw(self, venue: str, periods: Periods | None, before_ticket: int) -> list[Order]:
        """Remove and return the parts of earlier orders that are for these products, or for any."""
        withdrawn = []
        for ticket, order in list(self.by_ticket.items()):
            if order.venue != venue or ticket > before_ticket:
                continue
            chosen = _same_products(order.periods, order.periods if periods is None else periods)
            goes = chosen.sum(axis=1) > 0
            withdrawn.append(order.part(goes))
            if goes.all():
                del self.by_ticket[ticket]
            else:
                self.by_ticket[ticket] = order.part(~goes)
        return withdrawn


def _same_products(rows: Periods, columns: Periods) -> np.ndarray:
    same_start = np.equal.outer(rows.start_s, columns.start_s)
    return same_start & np.equal.outer(rows.end_s, columns.end_s)
