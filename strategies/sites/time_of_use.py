"""Charge off-peak, and serve the load on-peak (Engels 2020, section 2.3.14)."""

from typing import Any

import numpy as np

from backtest import BacktestError, Context, Inputs, Periods, Strategy, controller


@controller
def shift_load(inputs: Inputs, settings: Any, memory: Any) -> float:
    """The signal is -1 off-peak, 1 on-peak, and 0 where shifting would not pay."""
    demand_mw = inputs.load_mw + inputs.auxiliary_mw - inputs.pv_mw
    if inputs.schedule.signal < 0:
        return -inputs.chargeable_mw
    return demand_mw if inputs.schedule.signal > 0 else min(demand_mw, 0.0)


class TimeOfUse(Strategy):
    """Fills the battery at each day's lowest tariff, and covers the load when that pays the losses.

    It stores any PV surplus, and trades nothing.
    """

    markets: tuple[()] = ()
    """This strategy trades in no market. It earns by lowering the bill."""

    def start(self, ctx: Context) -> None:
        if ctx.site is None or not ctx.site.tariff.windows:
            raise BacktestError("time_of_use needs a [site] whose tariff has windows. Add them.")
        if ctx.site.tariff.import_day_ahead_factor or ctx.site.tariff.export_day_ahead_factor:
            raise BacktestError("time_of_use needs a fixed tariff. Remove the day-ahead factors.")
        if ctx.site.tariff.demand_eur_per_mw:
            ctx.note(
                "time_of_use charges at full power, whatever peak that sets. self_consumption "
                "with plan = true plans on the demand charge.",
                "warning",
            )
        slots, efficiencies = (
            Periods.between(ctx.start_s, ctx.end_s),
            ctx.battery.planning_efficiencies,
        )
        price, _ = ctx.site.prices(slots)
        on_charge, on_discharge = ctx.project.charges(slots).on_battery(efficiencies)
        cost, saving = price + on_charge, price - on_discharge
        firsts = slots.start_s.searchsorted(ctx.midnights_s[:-1])
        lengths = np.diff(firsts, append=len(slots))
        low = np.minimum.reduceat(cost, firsts).repeat(lengths)
        high = np.maximum.reduceat(saving, firsts).repeat(lengths)
        break_even = low / np.prod(efficiencies)
        ctx.control(shift_load)
        ctx.signal(
            slots, np.select([saving > break_even, (cost == low) & (high > break_even)], [1, -1])
        )
