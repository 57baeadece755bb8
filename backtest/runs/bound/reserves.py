"""The bound with reserves: a linear programme that shares the battery between them and trading.

Days are solved apart, each buying its first energy and selling its last at the price around that
midnight. Whatever those prices are, the sum cannot be less than the optimum of the whole run.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_H, Floats, Ints
from backtest.engine.assembly import Assembly
from backtest.markets.reserves.pool import Pool
from backtest.planning import Storage, to_lots
from backtest.runs.bound.prices import Prices

_SLOTS_AROUND_MIDNIGHT = 8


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
        return _reserves_alone(reserves, storage)
    cash_eur, price = np.zeros(len(run.world.slots)), prices.middle
    worth = [
        price[max(s - _SLOTS_AROUND_MIDNIGHT, 0) : s + _SLOTS_AROUND_MIDNIGHT].mean()
        for s in midnights
    ]
    worth[-1] = 0.0
    for (first, stop), worths in zip(pairwise(midnights), pairwise(worth), strict=True):
        cash_eur[first] = _day_eur(reserves, storage, prices, firm_mw, slice(first, stop), worths)
    cash_eur[0] += worth[0] * run.plant.stored_at_start_mwh
    return cash_eur


def _reserve(run: Assembly, markets: Pool, venue: str, storage: Storage) -> _Reserve:
    desk, count = markets.capacity[venue], len(run.world.slots)
    price, most_mw, needs = np.zeros(count), np.zeros(count), np.zeros((6, count))
    for auction in desk.calendar.auctions:
        marginal = desk.marginal_price(auction)
        price[auction.slots] = np.repeat(
            np.nan_to_num(marginal), (auction.blocks.hours / SLOT_H).astype(int)
        )
        need = markets.qualification.need(desk.product, auction.rule, 0.0)
        needs[:, auction.slots] = np.array([*vars(need).values()])[:, None]
        lot_mw, min_mw = desk.lot_and_minimum_mw(auction.rule)
        taken = need.up_mw + need.recharge_up_mw, need.down_mw + need.recharge_down_mw
        mw = 1 / max(
            taken[0] / (storage.discharge_mw or 1e-12), taken[1] / (storage.charge_mw or 1e-12)
        )
        most_mw[auction.slots] = (mw >= min_mw) * to_lots(mw, lot_mw)
    return _Reserve(price, most_mw, *needs)


def _qualification(
    reserves: list[_Reserve], slots: Ints, storage: Storage
) -> tuple[list[list], Floats]:
    """Rows that keep the reserves of each slot within the power and the energy."""
    rows = [
        [sparse.diags((r.up_mw + r.recharge_up_mw)[slots]) for r in reserves],
        [sparse.diags((r.down_mw + r.recharge_down_mw)[slots]) for r in reserves],
        [sparse.diags((r.up_mwh + r.down_mwh)[slots]) for r in reserves],
    ]
    most = storage.discharge_mw, storage.charge_mw, storage.max_mwh - storage.min_mwh
    return rows, np.repeat(most, len(slots))


def _blocks(reserves: list[_Reserve], span: slice) -> tuple[Ints, Ints]:
    """The first slot of each stretch with unchanging terms, and each slot's stretch."""
    terms = np.array([values[span] for reserve in reserves for values in vars(reserve).values()])
    starts = np.append(True, (terms[:, 1:] != terms[:, :-1]).any(axis=0))
    return np.flatnonzero(starts) + (span.start or 0), starts.cumsum() - 1


def _reserves_alone(reserves: list[_Reserve], storage: Storage) -> Floats:
    firsts, block = _blocks(reserves, slice(None))
    rows, most = _qualification(reserves, firsts, storage)
    price = np.array([reserve.price[firsts] for reserve in reserves])
    highest_mw = np.concatenate([reserve.most_mw[firsts] for reserve in reserves])
    _, mw = _maximise(price.ravel(), highest_mw, A_ub=sparse.bmat(rows), b_ub=most)
    return (mw.reshape(price.shape) * price).sum(axis=0)[block] * SLOT_H


def _day_eur(
    reserves: list[_Reserve],
    storage: Storage,
    prices: Prices,
    firm_mw: tuple[Floats, Floats],
    day: slice,
    worth: tuple[float, float],
) -> float:
    """The variables are charge, discharge, the energy at each slot's edge, and MW by block."""
    firsts, block = _blocks(reserves, day)
    count = len(block)
    each, in_block = (
        sparse.eye(count),
        sparse.csr_array((np.ones(count), (np.arange(count), block))),
    )
    before, after = sparse.eye(count, count + 1), sparse.eye(count, count + 1, 1)

    def taken(need: str) -> list:
        return [in_block * getattr(reserve, need)[day, None] for reserve in reserves]

    qualified, most = _qualification(reserves, firsts, storage)
    limits = [
        ([each, None, None, *taken("down_mw")], storage.charge_mw),
        ([None, each, None, *taken("up_mw")], storage.discharge_mw),
        ([None, None, -after, *taken("up_mwh")], -storage.min_mwh),
        ([None, None, after, *taken("down_mwh")], storage.max_mwh),
    ]
    kept = (1 - storage.self_discharge_per_hour) ** SLOT_H
    flows = [
        -SLOT_H * storage.charge_efficiency * each,
        SLOT_H / storage.discharge_efficiency * each,
    ]
    unused = sparse.csr_array((count, len(firsts) * len(reserves)))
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
    ]
    highest_all = np.concatenate([*highest, *(reserve.most_mw[firsts] for reserve in reserves)])
    value_eur, _ = _maximise(
        np.concatenate([*trading_eur, [-worth[0]], np.zeros(count - 1), [worth[1]], *pay_eur]),
        highest_all,
        A_ub=sparse.bmat([row for row, _ in limits] + [[None] * 3 + row for row in qualified]),
        b_ub=np.append(np.repeat([limit for _, limit in limits], count), most),
        A_eq=sparse.hstack([*flows, after - kept * before, unused]),
        b_eq=np.zeros(count),
    )
    return value_eur


def _maximise(gain: Floats, highest: Floats, **rows: object) -> tuple[float, Floats]:
    solved = linprog(-gain, bounds=np.column_stack([0 * highest, highest]), **rows)
    if not solved.success:
        raise BacktestError(f"The hindsight bound could not be solved: {solved.message}")
    return -solved.fun, solved.x
