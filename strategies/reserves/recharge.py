"""The clock of recharge trades, which the reserve strategies share."""

from collections.abc import Callable
from functools import partial
from itertools import groupby, pairwise

from backtest import Context, Periods

VENUE = "intraday_continuous"

Decide = Callable[[Context, Periods, int, float], None]
"""Takes the context, the product that is about to close, the lead time in seconds and the lot."""


def before_each_product(ctx: Context, decide: Decide) -> None:
    """Call back at the last moment at which each continuous product can be traded."""

    def wake(
        first_s: int, end_s: int, period_s: int, lead_s: int, lot_mw: float, ctx: Context
    ) -> None:
        if first_s <= (delivery_s := ctx.now_s + lead_s) < end_s:
            decide(
                ctx, Periods.between(delivery_s, delivery_s + period_s, period_s), lead_s, lot_mw
            )

    days = pairwise(map(int, ctx.midnights_s))
    for terms, group in groupby(days, key=lambda day: ctx.terms(VENUE, day[0])):
        alike = list(group)
        given = alike[0][0], alike[-1][1], terms.period_s, terms.lead_s, terms.lot_mw
        ctx.every(terms.period_s, partial(wake, *given), -terms.lead_s)
