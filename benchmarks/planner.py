"""The planner beside a warm HiGHS LP on real prices, and over long horizons."""

from functools import partial

import highspy
import numpy as np
import polars as pl
from harness import DATA, best_seconds, verdict

from backtest.base.periods import Floats
from backtest.planning import Cap, Planner, Storage

STEPS, HOURS, EFFICIENCY = 96, 0.25, 0.95
BATTERY = Storage(1, 1, 0, 2, EFFICIENCY, EFFICIENCY)
HOURS_BY_STEP = np.full(STEPS, HOURS)


class WarmLp:
    """The plain LP, built once. Only its costs change, and it may charge and discharge at once."""

    def __init__(self) -> None:
        self.highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        charge, discharge = highs.addVariables(STEPS, ub=1), highs.addVariables(STEPS, ub=1)
        before = 1.0
        for t in range(STEPS):
            after = highs.addVariable(lb=1, ub=1) if t == STEPS - 1 else highs.addVariable(ub=2)
            stored = HOURS * EFFICIENCY * charge[t] - HOURS / EFFICIENCY * discharge[t]
            highs.addConstr(after - before - stored == 0)
            before = after
        self.columns = np.arange(2 * STEPS, dtype=np.int32)

    def value_eur(self, sell_price: Floats, buy_price: Floats) -> float:
        costs = HOURS * np.concatenate([buy_price, -sell_price])
        self.highs.changeColsCost(2 * STEPS, self.columns, costs)
        self.highs.run()
        return -self.highs.getObjectiveValue()


def prices(series: str, column: str, first: str, stop: str) -> Floats:
    day = pl.col("start").dt.convert_time_zone("Europe/Berlin").dt.strftime("%F")
    rows = pl.read_parquet(DATA / f"{series}.parquet").filter(day >= first, day < stop)
    quarters = (rows["end"] - rows["start"]).dt.total_minutes().to_numpy() // 15
    return rows[column].to_numpy().repeat(quarters)


def against_the_lp(work: str, sell_price: Floats, buy_price: Floats, speed_up: float) -> None:
    whole = len(sell_price) // STEPS * STEPS
    sell_by_day, buy_by_day = (p[:whole].reshape(-1, STEPS) for p in (sell_price, buy_price))
    days = list(zip(sell_by_day, buy_by_day, strict=True))
    planner, peer = Planner(), WarmLp()

    def ours() -> list[float]:
        return [
            planner.plan(BATTERY, HOURS_BY_STEP, sell, buy, start_mwh=1, end_mwh=1).value_eur
            for sell, buy in days
        ]

    def theirs() -> list[float]:
        return [peer.value_eur(sell, buy) for sell, buy in days]

    positive = sell_by_day.min(axis=1) > 0
    if not np.allclose(np.array(ours())[positive], np.array(theirs())[positive], atol=1e-4):
        raise SystemExit("The planner and the LP disagree on a day of positive prices.")
    # Taking turns gives both the same spells of a busy machine.
    rounds = [[best_seconds(run, 2) for run in (ours, theirs)] for _ in range(12)]
    ours_us, theirs_us = 1e6 * np.min(rounds, axis=0) / len(days)
    verdict(
        f"{work}, {1 - positive.mean():.0%} of days with negative prices",
        f"{ours_us:.1f} us against {theirs_us:.0f} us: {theirs_us / ours_us:.1f} x",
        f"{speed_up:.1f} x a warm highspy LP",
        theirs_us >= speed_up * ours_us,
    )


def long_horizons(sell_price: Floats, buy_price: Floats) -> None:
    plan = partial(Planner().plan, BATTERY, HOURS, start_mwh=1)
    decade = np.tile(sell_price, 10), np.tile(buy_price, 10)
    one = best_seconds(lambda: plan(sell_price, buy_price))
    ten = best_seconds(lambda: plan(*decade))
    measured = f"{1e3 * one:.0f} ms; {1e3 * ten:.0f} ms"
    verdict("One plan over a year of imbalance prices; over ten", measured, "1 s", ten < 1)

    length = len(sell_price)
    daily = [Cap(first, min(first + STEPS, length), 3) for first in range(0, length, STEPS)]
    for name, caps in {"an annual cap": [Cap(0, length, 1000)], "daily caps": daily}.items():
        capped = partial(plan, sell_price, buy_price, caps=caps)
        result, seconds = capped(), best_seconds(capped, 1)
        measured = f"{seconds:.2f} s, {result.bound_eur - result.value_eur:.2f} EUR from the bound"
        verdict(f"The year under {name}", measured, "10 s", seconds < 10)


def main() -> None:
    day_ahead = prices("de-lu/day_ahead", "price", "2025-01-01", "2026-01-01")
    against_the_lp("A 96-step plan, de-lu day-ahead 2025", day_ahead, day_ahead, 20)
    long, short = (prices("nl/imbalance", c, "2024-01-01", "2025-01-01") for c in ("long", "short"))
    against_the_lp("A 96-step plan, nl imbalance 2024", long, short, 20)
    long_horizons(long, short)


if __name__ == "__main__":
    main()
