"""Several energy markets reduced to one physical price, plus what reselling alone could earn.

With net position q(k) after venue k and price p(k), the cash of a slot is the sum of
q(k) * (p(k) - p(k+1)), plus the delivered power times the last price. Each q is limited only by the
power, so the two parts separate. Taking any one price between a venue's selling and buying price
can only overstate its cash, which keeps the result an upper bound.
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
class Prices:
    """Per slot, NaN where nothing can be traded. `first_slots` begin the periods of one power."""

    venues: tuple[str, ...]
    sell: Floats
    buy: Floats
    first_slots: Ints
    short_gain: Floats | float = 0.0
    """Per MW of discharge power, from selling early and buying back."""
    long_gain: Floats | float = 0.0
    """Per MW of charge power, from buying early and selling back."""

    @property
    def middle(self) -> Floats:
        return np.nan_to_num((self.sell + self.buy) / 2)

    def paper_eur(self, discharge_mw: float, charge_mw: float) -> Floats | float:
        return self.short_gain * discharge_mw + self.long_gain * charge_mw


def bound_prices(outcome: Outcome) -> Prices | None:
    run = outcome.run
    every_slot = np.arange(len(run.world.slots))
    venues = [_auction_prices(run, desk) for desk in run.markets.auctions]
    continuous = run.markets.continuous
    if continuous and "intraday" in run.markets.names and INDEX in run.world.archive.names:
        fee = np.repeat(
            [continuous.terms(day_s).fee_eur_per_mwh for day_s in run.world.midnights_s[:-1]],
            np.diff(run.world.midnights_s) // SLOT_S,
        )
        sell, buy = continuous.sell_price - fee, continuous.buy_price + fee
        venues.append(Prices((continuous.venue,), sell, buy, every_slot))
    if "imbalance" in run.markets.names or outcome.dispatched_off_position:
        imbalance = run.markets.imbalance
        venues.append(
            Prices(("imbalance",), imbalance.long_price, imbalance.short_price, every_slot)
        )
    if len(venues) < 2:
        return venues[0] if venues else None
    return _chain(venues, every_slot)


def _auction_prices(run: Assembly, desk: AuctionDesk) -> Prices:
    periods, price, fee = desk.products()
    start_s, count = run.world.start_s, len(run.world.slots)
    sell, buy = np.full(count, np.nan), np.full(count, np.nan)
    set_slots(sell, start_s, periods.start_s, periods.end_s, price - fee)
    set_slots(buy, start_s, periods.start_s, periods.end_s, price + fee)
    edges = (np.concatenate([[start_s], periods.start_s, periods.end_s]) - start_s) // SLOT_S
    return Prices((desk.venue,), sell, buy, np.unique(edges[edges < count]))


def _chain(venues: list[Prices], every_slot: Ints) -> Prices:
    price = np.full(len(every_slot), np.nan)
    for venue in reversed(venues):  # Start from the first price there is.
        price = np.where(np.isnan(venue.sell), price, (venue.sell + venue.buy) / 2)
    short_gain, long_gain = np.zeros((2, len(every_slot)))
    for index, venue in enumerate(venues):
        following = np.fmin(np.fmax(price, venue.sell), venue.buy)
        if index:
            first = venues[0].first_slots if index == 1 else every_slot
            drop_eur = np.add.reduceat(np.nan_to_num(price - following), first) * SLOT_H
            short_gain[first] += drop_eur.clip(0)
            long_gain[first] -= drop_eur.clip(max=0)
        # Published long prices do at times exceed short ones, which no single price covers.
        inverted_eur = np.nan_to_num(venue.sell - venue.buy).clip(0) * SLOT_H
        short_gain += inverted_eur
        long_gain += inverted_eur
        price = following
    names = tuple(venue.venues[0] for venue in venues)
    return Prices(names, price, price, every_slot, short_gain, long_gain)
