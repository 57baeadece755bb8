"""Failing never gains: what a run gains by not delivering its trades is taken back.

That holds where the zone forbids deliberate imbalance, and where a price is only a stand-in, which
is known beforehand. Gains and losses are netted over the run, so that an honest battery's small
shortfalls cost no more than they did.
"""

import numpy as np
import polars as pl

from backtest.base.periods import SLOT_H, Floats
from backtest.markets.energy.continuous import ContinuousDesk
from backtest.markets.energy.imbalance import Imbalance
from backtest.markets.settlement import Settlement
from backtest.markets.slots import add_to_slots
from backtest.markets.world import World

_HALF_A_CENT_EUR = 0.005
_NOTABLE_SHARE = 0.01


def unexplained_mwh(settlement: Settlement) -> Floats:
    """By slot, the imbalance that neither the frequency nor a missed call accounts for."""
    off_mwh, log = settlement.unsettled_mwh, settlement.log
    net_mwh = off_mwh - (log["fcr_up_mwh"] - log["fcr_down_mwh"])
    off_mwh = np.where(np.abs(net_mwh) < np.abs(off_mwh), net_mwh, off_mwh)
    missed_mwh = log["afrr_missed_mwh"] + log["mfrr_missed_mwh"]  # The reserves judge those.
    return off_mwh - off_mwh.clip(-missed_mwh, missed_mwh)


def settle_forfeits(
    world: World,
    settlement: Settlement,
    trades: pl.DataFrame,
    imbalance: Imbalance,
    continuous: ContinuousDesk | None,
) -> None:
    """`trades` are those of energy."""
    if world.trading.deliberate_imbalance:
        return
    price, off_mwh = imbalance.settled_price(settlement.unsettled_mwh), unexplained_mwh(settlement)
    failed_mwh, gain_eur = _closed_out(world, trades, off_mwh, price)
    if imbalance.deliberate_allowed:
        gain_eur *= imbalance.stand_in
    else:  # What a site's own flows do not explain gains what it gets beyond day-ahead.
        log, untraded_mwh = settlement.log, off_mwh - failed_mwh
        untraded_mwh -= untraded_mwh.clip(-log["load_mwh"], log["pv_mwh"] + log["wind_mwh"])
        gain_eur += np.nan_to_num(untraded_mwh * (price - world.realised_by_slot("day_ahead")))
    if continuous and continuous.stand_in.any():
        back_mwh = settlement.filled_mw[continuous.venue] * continuous.stand_in * SLOT_H
        fill_price = np.where(back_mwh > 0, continuous.sell_price, continuous.buy_price)
        earlier = trades.filter(pl.col("venue") != continuous.venue)
        gain_eur += _closed_out(world, earlier, back_mwh, fill_price)[1]
    if (total_eur := float(gain_eur.sum())) < _HALF_A_CENT_EUR:
        return
    gains_eur = gain_eur.clip(0)
    settlement.ledger.post("forfeits", -gains_eur * (total_eur / gains_eur.sum()))
    is_notable = total_eur > _NOTABLE_SHARE * abs(settlement.ledger.totals()["total"])
    world.notes.add(
        "warning" if is_notable else "assumption",
        f"The run gained {total_eur:,.2f} EUR by not delivering what it had traded, at prices that "
        "are a stand-in or in a zone that forbids deliberate imbalance. That gain is forfeited. "
        "Set trading.deliberate_imbalance = true to keep it, as a what-if.",
    )


def _closed_out(
    world: World, trades: pl.DataFrame, back_mwh: Floats, price: Floats
) -> tuple[Floats, Floats]:
    """The part of `back_mwh` that undoes the trades' net position, and its gain at `price`."""
    start_s, end_s = (trades[c].dt.epoch("s").to_numpy(writable=True) for c in ("start", "end"))
    mw, trade_price = trades["mw"].to_numpy(), trades["price"].to_numpy()
    sums = np.zeros((4, len(world.slots)))
    sales, purchases = mw.clip(0), mw.clip(max=0)
    parts = sales, sales * trade_price, purchases, purchases * trade_price
    for by_slot, values in zip(sums, parts, strict=True):
        add_to_slots(by_slot, world.start_s, start_s, end_s, values)
    position_mwh = (sums[0] + sums[2]) * SLOT_H
    side_mw, side_eur_per_h = np.where(position_mwh > 0, sums[:2], sums[2:])
    mean_price = side_eur_per_h / np.where(side_mw == 0, 1.0, side_mw)
    undone_mwh = back_mwh.clip(np.minimum(-position_mwh, 0), np.maximum(-position_mwh, 0))
    return undone_mwh, np.nan_to_num(undone_mwh * (price - mean_price))
