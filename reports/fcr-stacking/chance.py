"""How much of one week's gain from stacking is chance: the same plans, on other weeks.

python reports/fcr-stacking/chance.py DATASETS
"""

import runpy
import sys
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from backtest_strategies.reserves.stacking import FcrStacking

import backtest
from backtest import DAY_S, Context, Periods

HERE = Path(__file__).resolve().parent
FCR_PRICE = 12
MONDAYS = [date(2024, 2, 5) + timedelta(weeks=week) for week in range(46)]
PLANNED: dict[int, tuple[Any, ...]] = {}
"""For each day of the week, all that was worked out at its gate."""


class Planning(FcrStacking):
    def _plan(self, ctx: Context, day: Periods, fcr_price: float) -> float:
        fcr_mw, start_s = super()._plan(ctx, day, fcr_price), int(day.start_s[0])
        stacked = self._plans[start_s], self._shaving[start_s], self._value_after[start_s]
        PLANNED[(start_s - ctx.start_s) // DAY_S] = self._fcr_alone(ctx, day), *stacked
        return fcr_mw


class Replaying(FcrStacking):
    def _plan(self, ctx: Context, day: Periods, fcr_price: float) -> float:
        start_s = int(day.start_s[0])
        alone, stacked, shaving, value = PLANNED[(start_s - ctx.start_s) // DAY_S]
        self._shaving[start_s], self._value_after[start_s] = shaving, value
        self._plans[start_s] = alone if self.service == "none" else stacked
        self._hand_over()
        return self._plans[start_s].fcr_mw


def is_plain(monday: date) -> bool:
    """Whether its week lies in one billing period, and has no change of the clocks."""
    sunday = monday + timedelta(days=6)
    return sunday.month == monday.month and not (sunday.month in (3, 10) and sunday.day > 24)


def totals(datasets: Path) -> dict[str, float]:
    flat = runpy.run_path(str(HERE / "reproduce.py"))["FlatFcrPrice"]
    dataset = backtest.Dataset(flat(backtest.Dataset.open(datasets / "de-lu"), FCR_PRICE))

    def gain_eur(changes: dict[str, Any]) -> float:
        result = backtest.run(HERE / "factories.toml", changes | {"dataset": dataset}, bound=False)
        return result.summary["site"]["gain_eur"]

    planned_eur, extras_eur = gain_eur({"strategy.name": Planning}), []
    for monday in filter(is_plain, MONDAYS):
        week = {"strategy.name": Replaying, "start": monday, "end": monday + timedelta(weeks=1)}
        extras_eur.append(gain_eur(week) - gain_eur(week | {"strategy.service": "none"}))
    return {
        "planned_week_eur": planned_eur,
        "weeks": len(extras_eur),
        "weeks_lost": sum(eur < 0 for eur in extras_eur),
        "mean_eur": float(np.mean(extras_eur)),
        "deviation_eur": float(np.std(extras_eur, ddof=1)),
    }


if __name__ == "__main__":
    for key, value in totals(Path(sys.argv[1]).resolve()).items():
        print(f"{key}: {value:,.2f}")
