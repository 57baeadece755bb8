"""The clock of recharge trades, which the reserve strategies share."""

from collections.abc import Callable
from functools import partial
from itertools import groupby, pairwise

from backtest import SLOT_S, Context

VENUE = "intraday_continuous"

Decide = Callable[[Context, int, int, float], None]
"""Takes the context, the start of delivery, the lead time in seconds and the lot in MW."""


def before_each_quarter_hour(ctx: Context, decide: Decide) -> None:
    """Call back at the last moment at which each quarter-hour can be traded."""

    def wake(first_s: int, end_s: int, lead_s: int, lot_mw: float, ctx: Context) -> None:
        if first_s <= (delivery_s := ctx.now_s + lead_s) < end_s:
            decide(ctx, delivery_s, lead_s, lot_mw)

    days = pairwise(map(int, ctx.midnights_s))
    for terms, group in groupby(days, key=lambda day: ctx.terms(VENUE, day[0])):
        alike = list(group)
        span_s = alike[0][0], alike[-1][1]
        ctx.every(SLOT_S, partial(wake, *span_s, terms.lead_s, terms.lot_mw), -terms.lead_s)
