"""What trading is worth in each block of a reserve, by the power and energy left to it.

Plans on the forecast of the last market give the shape. But later plans will know more, and earlier
markets add to them, so the level is scaled by what the run has really earned against such plans.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from backtest import DAY_S, SLOT_H, Context, Floats, Gate, Periods
from backtest.planning import Planner, Storage

from .room import CONTINUOUS, Battery, RoomKeeper, Taken

_DURATIONS_HOURS = np.array([0.0, 0.25, 0.5, 1, 2, 4, 8, 16])
_HALF_LIFE_DAYS = 30
_PRIOR_DAYS = 2.0
_SCALE_RANGE = 0.5, 5.0
_LONGEST_WAIT_S = 7 * DAY_S

Prices = tuple[Floats, Floats]


@dataclass(frozen=True)
class TradingWorth:
    blocks: Periods
    eur_per_mw: Floats
    """A row for each duration of the store, and a column for each block."""

    def eur(self, battery: Battery, taken: Taken) -> Floats:
        """The arrays may have any shape that ends in the blocks."""
        power_mw, energy_mwh = battery.size(battery.for_trading(taken))
        hours = energy_mwh / np.maximum(power_mw, 1e-12)
        row = np.interp(hours, _DURATIONS_HOURS, np.arange(len(_DURATIONS_HOURS)))
        lower, block = row.astype(int).clip(max=len(_DURATIONS_HOURS) - 2), np.arange(row.shape[-1])
        low, high = self.eur_per_mw[lower, block], self.eur_per_mw[lower + 1, block]
        return power_mw * (low + (row - lower) * (high - low))


class DisplacedTrading:
    def __init__(
        self,
        series: str | None,
        prices: Callable[[str, Periods], Prices],
        wear_eur_per_mwh: float,
        keeper: RoomKeeper,
        gates: tuple[Gate, ...],
    ) -> None:
        """`series` has the prices of the last energy market, if any is traded."""
        self._series, self._prices, self._wear = series, prices, wear_eur_per_mwh
        self._keeper, self._planner = keeper, Planner()
        self._auctions = {g.venue: g.series for g in gates if g.market in ("day_ahead", "intraday")}
        self._awaited: deque[TradingWorth] = deque()
        self._awaited_until_s = 0
        self._earned_eur = self._expected_eur = 0.0
        self._latest: tuple[object, TradingWorth] | None = None

    def worth(self, ctx: Context, blocks: Periods) -> TradingWorth:
        if self._series is None:
            return TradingWorth(blocks, np.zeros((len(_DURATIONS_HOURS), len(blocks))))
        question = ctx.now_s, blocks.start_s.tobytes()
        if self._latest is None or self._latest[0] != question:
            planned = self._planned(ctx, self._series, blocks)
            self._learn(ctx, self._series)
            if blocks.start_s[0] >= self._awaited_until_s:
                self._awaited.append(planned)
                self._awaited_until_s = int(blocks.end_s[-1])
            scaled = planned.eur_per_mw * self._scale(ctx, planned)
            self._latest = question, TradingWorth(blocks, scaled)
        return self._latest[1]

    def _planned(self, ctx: Context, series: str, blocks: Periods) -> TradingWorth:
        """Energy that passes from one block to another is counted at the mean price."""
        slots, storage = _slots(blocks), ctx.storage(self._wear)
        sell, buy = (_without_gaps(price) for price in self._prices(series, slots))
        table = np.zeros((len(_DURATIONS_HOURS), len(slots)))
        for row, hours in enumerate(_DURATIONS_HOURS[1:].tolist(), 1):
            unit = replace(storage, charge_mw=1.0, discharge_mw=1.0, min_mwh=0.0, max_mwh=hours)
            plan = self._planner.plan(
                unit, SLOT_H, sell, buy, start_mwh=hours / 2, end_mwh=hours / 2
            )
            table[row] = _gains_eur(storage, plan.power_mw * SLOT_H, sell, buy)
        by_block = np.add.reduceat(table, slots.start_s.searchsorted(blocks.start_s), axis=1)
        return TradingWorth(blocks, by_block.clip(0))

    def _scale(self, ctx: Context, planned: TradingWorth) -> float:
        blocks = planned.blocks
        nothing = Taken(*np.zeros((len(Taken._fields), len(blocks))))
        days = blocks.hours.sum() / 24
        prior_eur = planned.eur(Battery.of(ctx, blocks), nothing).sum() * _PRIOR_DAYS / days + 1e-9
        scale = (self._earned_eur + prior_eur) / (self._expected_eur + prior_eur)
        return float(np.clip(scale, *_SCALE_RANGE))

    def _learn(self, ctx: Context, series: str) -> None:
        """Compare each past plan with what was earned, once its prices are out."""
        while self._awaited and (end_s := self._awaited[0].blocks.end_s[-1]) <= ctx.now_s:
            blocks = self._awaited[0].blocks
            earned_eur = self._earned(ctx, series, _slots(blocks))
            if np.isnan(earned_eur) and ctx.now_s < end_s + _LONGEST_WAIT_S / 3:
                return
            planned = self._awaited.popleft()
            if not np.isnan(earned_eur):
                taken = Taken(*self._keeper.taken(ctx, blocks))
                expected_eur = planned.eur(Battery.of(ctx, blocks), taken).sum()
                kept = 0.5 ** (blocks.hours.sum() / 24 / _HALF_LIFE_DAYS)
                self._earned_eur = kept * self._earned_eur + earned_eur
                self._expected_eur = kept * self._expected_eur + expected_eur

    def _earned(self, ctx: Context, series: str, slots: Periods) -> float:
        """The battery's own flow at the last price, and what each auction made beyond that."""
        columns = ("long", "short") if series == "imbalance" else (None, None)
        sell, buy = (ctx.data.values(series, slots, column) for column in columns)
        last, traded_mw, ahead_eur = (sell + buy) / 2, ctx.position(slots), 0.0
        for venue, name in self._auctions.items():
            mw = ctx.position(slots, venue)
            ahead_eur += np.nansum(mw * (ctx.data.values(name, slots) - last)) * SLOT_H
        if series == "intraday_index":
            traded_mw = ctx.position(slots, CONTINUOUS)
            ahead_eur -= np.abs(traded_mw).sum() * SLOT_H * ctx.trading.slippage_eur_per_mwh
        own_mwh = ctx.metered(slots, "battery_mwh") - called_mwh(ctx, slots)
        return float(_gains_eur(ctx.storage(self._wear), own_mwh, sell, buy).sum() + ahead_eur)


def called_mwh(ctx: Context, periods: Periods) -> Floats:
    """The net energy given to reserves. The plant meters all that follow the frequency as FCR."""
    net_mwh = np.zeros(len(periods))
    for reserve in ("fcr", "afrr", "mfrr") if ctx.reserves else ():
        net_mwh += ctx.metered(periods, f"{reserve}_up_mwh")
        net_mwh -= ctx.metered(periods, f"{reserve}_down_mwh")
    return net_mwh


def _slots(blocks: Periods) -> Periods:
    return Periods.between(int(blocks.start_s[0]), int(blocks.end_s[-1]))


def _without_gaps(price: Floats) -> Floats:
    known = ~np.isnan(price)
    return np.where(known, price, price[known].mean() if known.any() else 0.0)


def _gains_eur(storage: Storage, mwh: Floats, sell: Floats, buy: Floats) -> Floats:
    """Each step's cash less wear, and less the mean price of what it takes from the store."""
    worth = (sell.mean() + buy.mean()) / 2
    sale = sell - storage.wear_eur_per_mwh - worth / storage.discharge_efficiency
    return mwh * np.where(mwh > 0, sale, buy - worth * storage.charge_efficiency)
