"""Several energy markets as one physical price, and the steps in price from market to market.

With net position q(k) after venue k, at price p(k), the cash of a slot is the sum of
q(k) * (p(k) - p(k+1)), plus the delivered power times the last price. If each q is a schedule that
the store could deliver, each term is at most one plan's optimum on that price step. Taking any one
price between a venue's selling and buying price can only overstate its cash.
"""

from dataclasses import dataclass

import numpy as np

from backtest.base.periods import SLOT_H, SLOT_S, Floats, Ints
from backtest.engine.assembly import Assembly
from backtest.engine.outcome import Outcome
from backtest.markets.energy.auction import AuctionDesk
from backtest.markets.energy.continuous import INDEX
from backtest.markets.slots import set_slots


@dataclass(frozen=True)
class PriceStep:
    """By slot, one venue's price less the next one's."""

    drop: Floats
    first_slots: Ints
    """Where the periods of one power begin."""
    fresh_slots: Ints
    """Where a schedule may start from any charge, since later markets can have moved the store."""


@dataclass(frozen=True)
class Prices:
    """Per slot, NaN where nothing can be traded. `first_slots` begin the periods of one power."""

    venues: tuple[str, ...]
    sell: Floats
    buy: Floats
    first_slots: Ints
    fresh_slots: Ints
    steps: tuple[PriceStep, ...] = ()
    inverted_eur_per_mw: Floats | float = 0.0
    """Published long prices do at times exceed short ones, which no single price covers."""

    @property
    def middle(self) -> Floats:
        return np.nan_to_num((self.sell + self.buy) / 2)


def bound_prices(outcome: Outcome) -> Prices | None:
    run, markets = outcome.run, outcome.run.markets
    every_slot = np.arange(len(run.world.slots))
    venues = [_auction_prices(run, desk) for desk in markets.auctions]
    continuous = markets.continuous
    if continuous and "intraday" in markets.names and INDEX in run.world.archive.names:
        fee = continuous.by_slot("fee_eur_per_mwh") * run.world.trading.fees
        sell, buy = continuous.sell_price - fee, continuous.buy_price + fee
        venues.append(Prices((continuous.venue,), sell, buy, every_slot, every_slot))
    # A site on the markets that trades nothing has its whole meter settled as imbalance.
    is_untraded = not venues and run.project.settlement == "wholesale" and not run.project.is_lone
    if "imbalance" in markets.names or outcome.dispatched_off_position or is_untraded:
        long, short = markets.imbalance.long_price, markets.imbalance.short_price
        venues.append(Prices(("imbalance",), long, short, every_slot, every_slot))
    if len(venues) < 2:
        return venues[0] if venues else None
    return _chain(venues, every_slot)


def _auction_prices(run: Assembly, desk: AuctionDesk) -> Prices:
    periods, price, fee = desk.products()
    start_s, count = run.world.start_s, len(run.world.slots)
    sell, buy = np.full(count, np.nan), np.full(count, np.nan)
    set_slots(sell, start_s, periods.start_s, periods.end_s, price - fee)
    set_slots(buy, start_s, periods.start_s, periods.end_s, price + fee)

    def slots(*times_s: Ints | list[int]) -> Ints:
        edges = (np.concatenate([[start_s], *times_s]).astype(np.int64) - start_s) // SLOT_S
        return np.unique(edges[edges < count])

    fresh = slots(run.world.midnights_s, [session.start_s for session in desk.sessions])
    return Prices(
        (desk.venue,),
        sell,
        buy,
        slots(periods.start_s, periods.end_s, fresh * SLOT_S + start_s),
        fresh,
    )


def _chain(venues: list[Prices], every_slot: Ints) -> Prices:
    price = np.full(len(every_slot), np.nan)
    for venue in reversed(venues):  # Start from the first price there is.
        price = np.where(np.isnan(venue.sell), price, (venue.sell + venue.buy) / 2)
    steps, inverted = [], np.zeros(len(every_slot))
    first_slots = fresh_slots = every_slot[:0]
    for index, venue in enumerate(venues):
        following = np.fmin(np.fmax(price, venue.sell), venue.buy)
        if index:
            steps.append(PriceStep(np.nan_to_num(price - following), first_slots, fresh_slots))
        first_slots = np.union1d(first_slots, venue.first_slots)
        fresh_slots = np.union1d(fresh_slots, venue.fresh_slots)
        inverted += np.nan_to_num(venue.sell - venue.buy).clip(0) * SLOT_H
        price = following
    names = tuple(venue.venues[0] for venue in venues)
    return Prices(names, price, price, every_slot, every_slot, tuple(steps), inverted)
