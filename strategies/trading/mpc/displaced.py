"""What trading is worth on a reserve's day, by the power and energy that each block leaves to it.

Plans on the forecast of the last market give the shape. But later plans will know more, and earlier
markets add to them, so the level is scaled by what the run has really earned against such plans.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from backtest import DAY_S, HOUR_S, SLOT_H, SLOT_S, Context, Floats, Gate, Ints, Periods
from backtest.planning import Storage

from .battery import CONTINUOUS, Battery, Taken
from .block_worth import Steps, cash_by_room
from .room import RoomKeeper

_PAST_DAYS = 4
"""The other blocks of a day are expected to be sold as on each of so many days before."""
_MARGIN_SLOTS = 4 * HOUR_S // SLOT_S
"""Plans begin this much before a day and end this much after it, on a repeat of the day."""
_HALF_LIFE_DAYS = 30
_PRIOR_DAYS = 2.0
_SCALE_RANGE = 0.5, 5.0
_LONGEST_WAIT_S = 7 * DAY_S

Prices = tuple[Floats, Floats]


@dataclass(frozen=True)
class TradingWorth:
    blocks: Periods
    steps: Steps
    edges: Ints
    """The step at which each block starts, and that after the last block."""
    usual: Floats
    """The room of each step, on each of the past days."""
    scale: float = 1.0

    def eur(self, battery: Battery, taken: Taken) -> Floats:
        """With one block changed at a time. The last axis of the arrays is the blocks."""
        rooms = battery.plain_room(taken).reshape(4, -1, len(self.blocks))
        cash_eur = cash_by_room(self.steps, self.edges, self.usual, rooms)
        return self.scale * cash_eur.reshape(taken.up_mw.shape)

    def day_eur(self, rooms: Floats) -> float:
        """Of the blocks' own slots, each in its room, with the energy at both ends valued."""
        own = slice(self.edges[0], self.edges[-1])
        steps = self.steps._replace(
            sale_eur_per_mwh=self.steps.sale_eur_per_mwh[own],
            cost_eur_per_mwh=self.steps.cost_eur_per_mwh[own],
        )
        first = np.ascontiguousarray(rooms[:, np.newaxis, :1])
        return float(cash_by_room(steps, np.arange(2), rooms[np.newaxis], first)[0, 0])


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
        self._keeper = keeper
        self._auctions = {g.venue: g.series for g in gates if g.market in ("day_ahead", "intraday")}
        self._awaited: deque[TradingWorth] = deque()
        self._awaited_until_s = 0
        self._earned_eur = self._expected_eur = 0.0
        self._latest: tuple[object, TradingWorth] | None = None

    def worth(self, ctx: Context, blocks: Periods) -> TradingWorth | None:
        """None if no energy market is traded."""
        if self._series is None:
            return None
        question = ctx.now_s, blocks.start_s.tobytes()
        if self._latest is None or self._latest[0] != question:
            planned = self._planned(ctx, self._series, blocks)
            self._learn(ctx, self._series)
            if blocks.start_s[0] >= self._awaited_until_s:
                self._awaited.append(planned)
                self._awaited_until_s = int(blocks.end_s[-1])
            self._latest = question, replace(planned, scale=self._scale(ctx, planned))
        return self._latest[1]

    def _planned(self, ctx: Context, series: str, blocks: Periods) -> TradingWorth:
        slots, storage = _slots(blocks), ctx.storage(self._wear)
        sell, buy = (_without_gaps(price) for price in self._prices(series, slots))
        around = np.arange(-_MARGIN_SLOTS, len(slots) + _MARGIN_SLOTS) % len(slots)
        cost = buy[around] / storage.charge_efficiency
        sale = (sell[around] - storage.wear_eur_per_mwh) * storage.discharge_efficiency
        steps = Steps(
            np.minimum(sale, cost),
            cost,
            SLOT_H / storage.discharge_efficiency,
            SLOT_H * storage.charge_efficiency,
            float(sell.mean() + buy.mean()) / 2,
        )
        edges = np.append(slots.start_s.searchsorted(blocks.start_s), len(slots)) + _MARGIN_SLOTS
        usual = self._usual_rooms(ctx, slots)[..., around]
        return TradingWorth(blocks, steps, edges, np.ascontiguousarray(usual))

    def _usual_rooms(self, ctx: Context, slots: Periods) -> Floats:
        """By past day, the rooms that its sales would leave in these slots."""
        days = max(round(len(slots) * SLOT_S / DAY_S), 1)
        back_s = days * DAY_S * np.arange(1, _PAST_DAYS + 1)
        past = Periods.between(int(slots.start_s[0] - back_s[-1]), int(slots.end_s[-1] - back_s[0]))
        columns = past.start_s.searchsorted(slots.start_s - back_s[:, np.newaxis])
        taken = Taken(*self._keeper.taken(ctx, past)[:, columns])
        return Battery.of(ctx, slots).plain_room(taken).swapaxes(0, 1)

    def _scale(self, ctx: Context, planned: TradingWorth) -> float:
        slots = _slots(planned.blocks)
        nothing = Taken(*np.zeros((len(Taken._fields), len(slots))))
        free_eur = planned.day_eur(Battery.of(ctx, slots).plain_room(nothing))
        prior_eur = free_eur * _PRIOR_DAYS * DAY_S / (len(slots) * SLOT_S) + 1e-9
        scale = (self._earned_eur + prior_eur) / (self._expected_eur + prior_eur)
        return float(np.clip(scale, *_SCALE_RANGE))

    def _learn(self, ctx: Context, series: str) -> None:
        """Compare each past plan with what was earned, once its prices are out."""
        while self._awaited and (end_s := self._awaited[0].blocks.end_s[-1]) <= ctx.now_s:
            slots = _slots(self._awaited[0].blocks)
            earned_eur = self._earned(ctx, series, slots)
            if np.isnan(earned_eur) and ctx.now_s < end_s + _LONGEST_WAIT_S / 3:
                return
            planned = self._awaited.popleft()
            if not np.isnan(earned_eur):
                taken = Taken(*self._keeper.taken(ctx, slots))
                expected_eur = planned.day_eur(Battery.of(ctx, slots).plain_room(taken))
                kept = 0.5 ** (len(slots) * SLOT_S / DAY_S / _HALF_LIFE_DAYS)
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
        return float(gains_eur(ctx.storage(self._wear), own_mwh, sell, buy).sum() + ahead_eur)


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


def gains_eur(storage: Storage, mwh: Floats, sell: Floats, buy: Floats) -> Floats:
    """Each step's cash less wear, and less the mean price of what it takes from the store."""
    worth = (sell.mean() + buy.mean()) / 2
    sale = sell - storage.wear_eur_per_mwh - worth / storage.discharge_efficiency
    return mwh * np.where(mwh > 0, sale, buy - worth * storage.charge_efficiency)
