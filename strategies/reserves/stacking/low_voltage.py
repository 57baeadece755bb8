"""A fleet of small batteries that sells FCR under a limit on how close together they may be."""

from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl
from pydantic import PositiveInt

from backtest import HOUR_S, SLOT_S, BacktestError, Context, Floats, Periods, Positive, ScenarioPath

from .base import RobustFcr
from .circles import circle_sets
from .daily import Day
from .density import Admm, Allocation, Pool, solve_exactly
from .operation import Duties, Units
from .split import Envelope, Split, part_of

_KW_PER_MW = 1000
_PRICE = 0.8  # Costs are rescaled to the price for which the ADMM's penalties were tuned.
_COST = "cost_eur_per_mw_h"


class FcrPool(RobustFcr):
    """Chooses the homes that carry FCR. The others run self-consumption."""

    locations: ScenarioPath | None = None
    """A CSV or Parquet file with a row for each site: `x_m`, `y_m` and, if FCR costs the site
    anything, `cost_eur_per_mw_h`."""
    area_km2: Positive | None = None
    """Instead of `locations`: scatter the sites at random over a square of this size."""
    radius_m: Positive = 100
    """The radius of the circles in which at most `max_active` sites may carry FCR."""
    max_active: PositiveInt = 10
    """How many sites in any one circle may carry FCR at once."""
    connection_mw: Positive = 0.005
    """The most FCR of one site."""
    method: Literal["milp", "admm"] = "milp"
    """The exact central problem, or the distributed heuristic."""

    def start(self, ctx: Context) -> None:
        if ctx.site is None:
            raise BacktestError(
                "fcr_pool needs a fleet. Add a [site] with count = 100, or similar."
            )
        super().start(ctx)
        self._units = Units.of(ctx)
        points_m, self._costs = self._sites(ctx, ctx.site.count)
        self._circles = circle_sets(points_m, self.radius_m, self.max_active)
        self._policies: dict[tuple[int, float, float], Split] = {}
        self._allocations: dict[bytes, Allocation] = {}
        self._plans: dict[int, tuple[Split, Floats]] = {}

    def _sites(self, ctx: Context, count: int) -> tuple[Floats, Floats]:
        if (self.locations is None) == (self.area_km2 is None):
            raise BacktestError("Give exactly one of strategy.locations and strategy.area_km2.")
        if self.locations is None:
            ctx.note(f"The sites lie at random in {self.area_km2:g} km2.", "assumption")
            return ctx.random.random((count, 2)) * 1000 * np.sqrt(self.area_km2 or 0), np.zeros(
                count
            )
        read = pl.read_parquet if self.locations.suffix == ".parquet" else pl.read_csv
        try:
            table = read(self.locations)
            costs = pl.col(_COST) if _COST in table.columns else pl.lit(0.0)
            values = table.select("x_m", "y_m", costs).cast(pl.Float64).to_numpy()
        except (OSError, pl.exceptions.PolarsError) as error:
            cause = str(error).splitlines()[0]
            raise BacktestError(
                f"strategy.locations needs numbers in x_m and y_m: {cause}"
            ) from None
        if len(values) != count or not np.isfinite(values).all():
            raise BacktestError(
                f"strategy.locations has {np.isfinite(values).all(axis=1).sum()} complete rows of "
                f"{len(values)}. Give one for each of the {count} sites."
            )
        return values[:, :2], values[:, 2]

    def _refit(self, ctx: Context) -> None:
        super()._refit(ctx)
        self._policies.clear()
        self._allocations.clear()

    def _plan(self, ctx: Context, day: Periods, fcr_price: float) -> float:
        if self.max_fcr_mw == 0 or self._activation(ctx, len(day)) is None:
            return 0.0
        if fcr_price <= 0 and self._costs.any():
            return 0.0
        units, mean = self._units, 1 / np.count_nonzero(self._units.power)
        asset = self._asset(ctx, day, part_of(self._storage, mean, mean), self._step_s)
        if (key := (len(day), asset.reserve_h, asset.spare_mw_per_mw)) not in self._policies:
            self._policies[key] = Day([asset]).alone().splits[0]
        split = self._policies[key]
        self._resample(ctx, day, [replace(split, rests=True)], asset.reserve_h)
        # The mean battery's policy is safe in any other, scaled by the lesser of its two ratios.
        safe_mw = split.share_mw[0] * np.minimum(units.power, units.energy) / mean
        limit_kw = _KW_PER_MW * (self._firm_share * safe_mw).clip(max=self.connection_mw)
        allocation = self._allocate(limit_kw, _PRICE * self._costs / max(fcr_price, 1e-9))
        if allocation.caveat:
            ctx.note(allocation.caveat)
        self._plans[int(day.start_s[0])] = split, allocation.power_kw[:, 0] / _KW_PER_MW
        return min(allocation.capacity_kw / _KW_PER_MW, self.max_fcr_mw or np.inf)

    def _allocate(self, limit_kw: Floats, costs: Floats) -> Allocation:
        """Costs hold all day, so one step stands for all of them."""
        if (key := limit_kw.tobytes() + costs.tobytes()) not in self._allocations:
            pool = Pool(costs[:, None], _PRICE, limit_kw, self._circles, self.max_active)
            self._allocations[key] = (
                solve_exactly(pool) if self.method == "milp" else Admm().solve(pool)
            )
        return self._allocations[key]

    def _duties(self, ctx: Context, day: Periods, fcr_mw: float) -> Duties:
        slots, storage, limits = len(day), ctx.storage(), self._units.limits(ctx.storage())
        if fcr_mw:
            split, share_mw = self._plans.pop(int(day.start_s[0]))
            share_mw = share_mw * fcr_mw / share_mw.sum()
        else:
            split = Split.unused(storage, slots * SLOT_S // self._step_s, self._step_s / HOUR_S)
            share_mw = np.zeros(len(self._costs))
        free = share_mw == 0
        level_mwh = limits.high_mwh * split.level_mwh / split.storage.max_mwh
        envelope = Envelope(
            np.tile(limits.charge_mw * free, (slots, 1)),
            np.tile(limits.discharge_mw * free, (slots, 1)),
            np.tile(np.where(free, limits.low_mwh, level_mwh), (slots + 1, 1)),
            np.tile(np.where(free, limits.high_mwh, level_mwh), (slots + 1, 1)),
        )
        return Duties([split], np.tile(share_mw, (slots, 1)), envelope)
