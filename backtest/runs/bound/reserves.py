"""The bound with reserves: a linear programme that shares the battery between them and trading.

Days are solved apart, each buying its first energy and selling its last at the price around that
midnight. Whatever those prices are, the sum cannot be less than the optimum of the whole run.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import highspy
import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_H, Floats, Ints
from backtest.base.spill import spilled
from backtest.engine.assembly import Assembly
from backtest.markets.reserves.pool import Pool
from backtest.planning import Storage, to_lots
from backtest.runs.bound.prices import Prices

_SLOTS_AROUND_MIDNIGHT = 8
_SLOTS_AT_ONCE = 36_000  # Without trading the blocks are independent. This limits the memory.


@dataclass(frozen=True)
class _Reserve:
    """One venue, by slot. The needs are per MW sold."""

    price: Floats
    most_mw: Floats
    up_mw: Floats
    down_mw: Floats
    recharge_up_mw: Floats
    recharge_down_mw: Floats
    up_mwh: Floats
    down_mwh: Floats


class _Rows(NamedTuple):
    """Limits on weighted sums. Each row of the two arrays lists one sum's terms."""

    variables: Ints
    weights: Floats
    least: float
    most: float


class _Programme:
    """Maximises over variables from zero up. While the rows stay the same, it starts warm."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.silent()
        self._highs.setOptionValue("presolve", "off")
        self._layout: object = None

    def maximise(self, gain: Floats, highest: Floats, limits: list[_Rows]) -> float:
        highs, count = self._highs, len(gain)
        layout = [(rows.variables.tobytes(), rows.weights.tobytes(), *rows[2:]) for rows in limits]
        if layout != self._layout:
            self._build(count, limits)
            self._layout = layout
        variables = np.arange(count, dtype=np.int32)
        highs.changeColsCost(count, variables, -gain)
        highs.changeColsBounds(count, variables, np.zeros(count), highest)
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            reason = highs.modelStatusToString(status)
            raise BacktestError(f"The hindsight bound could not be solved: {reason}.")
        return -highs.getObjectiveValue()

    def solution(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def _build(self, count: int, limits: list[_Rows]) -> None:
        self._highs.clearModel()
        self._highs.addVars(count, np.zeros(count), np.zeros(count))
        for variables, weights, least, most in limits:
            rows, terms = variables.shape
            bounds = np.full(rows, least), np.full(rows, most)
            starts = np.arange(rows) * terms
            self._highs.addRows(
                rows, *bounds, rows * terms, starts, variables.ravel(), weights.ravel()
            )


def stacked_cash_eur(
    run: Assembly,
    markets: Pool,
    storage: Storage,
    prices: Prices | None,
    firm_mw: tuple[Floats, Floats],
    midnights: Ints,
) -> Floats:
    """Per slot. Where energy is traded, each day's cash stands in its first slot."""
    reserves = [_reserve(run, markets, venue, storage) for venue in markets.capacity]
    if prices is None:
        firsts = range(0, len(run.world.slots), _SLOTS_AT_ONCE)
        spans = (slice(first, first + _SLOTS_AT_ONCE) for first in firsts)
        return np.concatenate([_reserves_alone(reserves, storage, span) for span in spans])
    cash_eur, price = np.zeros(len(run.world.slots)), prices.middle
    worth = [
        price[max(s - _SLOTS_AROUND_MIDNIGHT, 0) : s + _SLOTS_AROUND_MIDNIGHT].mean()
        for s in midnights
    ]
    worth[-1] = 0.0
    programme = _Programme()
    for (first, stop), worths in zip(pairwise(midnights), pairwise(worth), strict=True):
        day = _day(reserves, storage, prices, firm_mw, slice(first, stop), worths)
        cash_eur[first] = programme.maximise(*day)
    cash_eur[0] += worth[0] * run.plant.stored_at_start_mwh
    return cash_eur


def _reserve(run: Assembly, markets: Pool, venue: str, storage: Storage) -> _Reserve:
    desk, count = markets.capacity[venue], len(run.world.slots)
    rows = spilled(np.zeros((8, count)))
    price, most_mw, needs = rows[0], rows[1], rows[2:]
    for auction in desk.calendar.auctions:
        marginal = desk.marginal_price(auction)
        price[auction.slots] = np.repeat(
            np.nan_to_num(marginal), (auction.blocks.hours / SLOT_H).astype(int)
        )
        need = markets.qualification.need(desk.product, auction.rule, 0.0)
        needs[:, auction.slots] = np.array(need)[:, None]
        lot_mw, min_mw = desk.lot_and_minimum_mw(auction.rule)
        taken = need.up_mw + need.recharge_up_mw, need.down_mw + need.recharge_down_mw
        mw = 1 / max(
            taken[0] / (storage.discharge_mw or 1e-12), taken[1] / (storage.charge_mw or 1e-12)
        )
        most_mw[auction.slots] = (mw >= min_mw) * to_lots(mw, lot_mw)
    return _Reserve(price, most_mw, *needs)


def _qualification(
    reserves: list[_Reserve], slots: Ints, sold: Ints, storage: Storage
) -> list[_Rows]:
    """Keep the reserves within the power and the energy. `sold` is by slot and reserve."""
    needs = [
        [r.up_mw[slots] + r.recharge_up_mw[slots] for r in reserves],
        [r.down_mw[slots] + r.recharge_down_mw[slots] for r in reserves],
        [r.up_mwh[slots] + r.down_mwh[slots] for r in reserves],
    ]
    limits = storage.discharge_mw, storage.charge_mw, storage.max_mwh - storage.min_mwh
    return [
        _Rows(sold, np.transpose(need), -np.inf, most)
        for need, most in zip(needs, limits, strict=True)
    ]


def _blocks(reserves: list[_Reserve], span: slice) -> tuple[Ints, Ints]:
    """The first slot of each stretch with unchanging terms, and each slot's stretch."""
    terms = np.array([values[span] for reserve in reserves for values in vars(reserve).values()])
    starts = np.append(True, (terms[:, 1:] != terms[:, :-1]).any(axis=0))
    return np.flatnonzero(starts) + span.start, starts.cumsum() - 1


def _reserves_alone(reserves: list[_Reserve], storage: Storage, span: slice) -> Floats:
    firsts, block = _blocks(reserves, span)
    price = np.array([reserve.price[firsts] for reserve in reserves])
    highest_mw = np.concatenate([reserve.most_mw[firsts] for reserve in reserves])
    sold, programme = np.arange(price.size).reshape(price.shape).T, _Programme()
    programme.maximise(price.ravel(), highest_mw, _qualification(reserves, firsts, sold, storage))
    return (programme.solution().reshape(price.shape) * price).sum(axis=0)[block] * SLOT_H


def _day(
    reserves: list[_Reserve],
    storage: Storage,
    prices: Prices,
    firm_mw: tuple[Floats, Floats],
    day: slice,
    worth: tuple[float, float],
) -> tuple[Floats, Floats, list[_Rows]]:
    """The gain and the highest value of each variable, and the limits.

    The variables are charge, discharge, the energy at each slot's edge, and MW by block.
    """
    firsts, block = _blocks(reserves, day)
    count = len(block)
    charge, discharge, before = np.arange(3 * count).reshape(3, count)
    after = before + 1
    sold = 3 * count + 1 + np.arange(len(reserves) * len(firsts)).reshape(len(reserves), -1).T

    def beside_reserves(own: Ints, sign: float, need: str, most: float) -> _Rows:
        weights = [np.full(count, sign), *(getattr(reserve, need)[day] for reserve in reserves)]
        return _Rows(np.column_stack([own, sold[block]]), np.transpose(weights), -np.inf, most)

    kept = (1 - storage.self_discharge_per_hour) ** SLOT_H
    flows = -SLOT_H * storage.charge_efficiency, SLOT_H / storage.discharge_efficiency, -kept, 1.0
    limits = [
        _Rows(np.transpose([charge, discharge, before, after]), np.tile(flows, (count, 1)), 0, 0),
        beside_reserves(charge, 1.0, "down_mw", storage.charge_mw),
        beside_reserves(discharge, 1.0, "up_mw", storage.discharge_mw),
        beside_reserves(after, -1.0, "up_mwh", -storage.min_mwh),
        beside_reserves(after, 1.0, "down_mwh", storage.max_mwh),
        *_qualification(reserves, firsts, sold, storage),
    ]
    pay_eur = [np.bincount(block, reserve.price[day] * SLOT_H) for reserve in reserves]
    is_open = ~np.isnan(prices.sell[day])
    trading_eur = [
        -SLOT_H * np.nan_to_num(prices.buy[day]),
        SLOT_H * np.nan_to_num(prices.sell[day]),
    ]
    highest = [
        firm_mw[1][day] * is_open,
        firm_mw[0][day] * is_open,
        np.full(count + 1, storage.max_mwh),
        *(reserve.most_mw[firsts] for reserve in reserves),
    ]
    gain = np.concatenate([*trading_eur, [-worth[0]], np.zeros(count - 1), [worth[1]], *pay_eur])
    return gain, np.concatenate(highest), limits
