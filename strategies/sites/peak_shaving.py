"""Keep each quarter-hour's import under a threshold, to cut a demand charge."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from backtest import (
    DAY_S,
    HOUR_S,
    SLOT_H,
    BacktestError,
    Context,
    Floats,
    Fraction,
    Inputs,
    NonNegative,
    Periods,
    Strategy,
    controller,
    jit,
)
from backtest.planning import to_grid_side, to_store_side

_RELEARN_DAYS = 7
_BISECTIONS = 30


class Shaving:
    threshold_mw: float = 0.0
    soc_reserve: float = 1.0


@controller(settings=Shaving)
def shave_peaks(inputs: Inputs, settings: Shaving, memory: Any) -> float:
    """A peak that is already on the bill is free, so it raises the threshold."""
    threshold_mw = max(settings.threshold_mw, inputs.peak_import_mw)
    allowed_mw = (threshold_mw * SLOT_H + inputs.metered_mwh) * HOUR_S / inputs.slot_left_s
    demand_mw = inputs.load_mw + inputs.auxiliary_mw - inputs.pv_mw
    spare_mw = (inputs.soc - settings.soc_reserve) * inputs.capacity_mwh / inputs.step_h
    spare_mw = to_grid_side(spare_mw, (inputs.charge_efficiency, inputs.discharge_efficiency))
    wanted_mw = max(demand_mw - min(allowed_mw, inputs.import_limit_mw), min(demand_mw, spare_mw))
    return min(max(wanted_mw, -inputs.chargeable_mw), inputs.dischargeable_mw)


@jit
def lowest_threshold_mw(
    demand_mw: Floats,
    power_mw: tuple[float, float],
    usable_mwh: float,
    start_mwh: float,
    efficiencies: tuple[float, float],
) -> float:
    """The lowest import that a battery holds by recharging whenever it can, found by bisection."""
    high = max(demand_mw.max(), 0.0)
    low = max(high - power_mw[1], 0.0)
    for _ in range(_BISECTIONS):
        middle, stored_mwh = (low + high) / 2, start_mwh
        for mw in demand_mw:
            out_mwh = to_store_side(max(mw - middle, -power_mw[0]) * SLOT_H, efficiencies)
            if mw > middle:
                stored_mwh -= out_mwh
                if stored_mwh < 0:
                    break
            else:
                stored_mwh = min(stored_mwh - out_mwh, usable_mwh)
        low, high = (middle, high) if stored_mwh < 0 else (low, middle)
    return high


class PeakShaving(Strategy):
    """Discharges above a threshold of import and recharges below it. It trades nothing."""

    markets: tuple[()] = ()
    """This strategy trades in no market. It earns by lowering the bill."""
    threshold_mw: NonNegative | None = None
    """Each site's threshold. By default, the lowest that it could have held in recent days."""
    window_days: Annotated[int, Field(ge=1, le=366)] = 28
    """The days from which the threshold is learnt, anew each week and each billing period."""
    soc_reserve: Fraction = 1.0
    """The charge kept for peaks. What lies above it serves self-consumption."""
    hindsight: bool = False
    """Take the threshold from the billing period's true load. The run is then not causal."""

    @property
    def uses_hindsight(self) -> bool:
        return self.hindsight

    @property
    def idle_settings(self) -> dict[str, str]:
        return {} if self.threshold_mw is None else {"hindsight": "threshold_mw to be left out"}

    def start(self, ctx: Context) -> None:
        if ctx.site is None or not ctx.site.has_load:
            raise BacktestError("peak_shaving needs a [site] with a load. Add one.")
        self._site, self._soc_reserve = ctx.site, min(self.soc_reserve, ctx.battery.soc_max)
        settings = {"threshold_mw": self.threshold_mw or 0.0, "soc_reserve": self._soc_reserve}
        ctx.control(shave_peaks, settings)
        if self.threshold_mw is not None or not ctx.site.has_battery:
            return
        days = Periods(ctx.midnights_s[:-1], ctx.midnights_s[1:])
        billed, _ = ctx.site.tariff.billing_periods(days, ctx.timezone)
        self._bill_ends_s = days.end_s[np.diff(billed, append=-1) != 0]
        weekly_s = days.start_s[: 0 if self.hindsight else None : _RELEARN_DAYS]
        for time_s in sorted({ctx.start_s, *self._bill_ends_s[:-1], *weekly_s}):
            ctx.at(time_s, self._learn)

    def _learn(self, ctx: Context) -> None:
        site, storage, battery = self._site, ctx.storage(), ctx.battery
        if self.hindsight:
            end_s = self._bill_ends_s[self._bill_ends_s.searchsorted(ctx.now_s, "right")]
            data, slots = ctx.hindsight, Periods.between(ctx.now_s, end_s)
        else:
            data, slots = (
                ctx.data,
                Periods.between(ctx.now_s - self.window_days * DAY_S, ctx.now_s),
            )
        surplus_mw = site.surplus_by_unit_mw(data, slots)
        surplus_mw = surplus_mw[~np.isnan(surplus_mw[:, 0])]
        if not len(surplus_mw):
            return ctx.note("With no past load to learn from, the first peaks set the threshold.")
        sizes = site.power_mw_by_unit / site.power_mw_by_unit.sum()
        capacities_mwh = site.energy_mwh_by_unit * ctx.capacity_mwh / site.energy_mwh_by_unit.sum()
        usable_soc = max(self._soc_reserve - battery.soc_min, 0.0)
        start_soc = (ctx.soc_by_unit - battery.soc_min).clip(0, usable_soc)
        thresholds_mw = [
            lowest_threshold_mw(
                battery.auxiliary_mw * site.power_mw_by_unit[unit] / battery.power_mw
                - surplus_mw[:, unit],
                (storage.charge_mw * sizes[unit], storage.discharge_mw * sizes[unit]),
                usable_soc * capacities_mwh[unit],
                (start_soc[unit] if self.hindsight else usable_soc) * capacities_mwh[unit],
                (storage.charge_efficiency, storage.discharge_efficiency),
            )
            for unit in range(site.count)
        ]
        ctx.adjust({"threshold_mw": np.array(thresholds_mw)})
