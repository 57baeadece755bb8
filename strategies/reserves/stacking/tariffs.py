"""What the strategy reads of a site's tariff: prices by slot, and the running peaks."""

import numpy as np

from backtest import DAY_S, SLOT_S, Context, Floats, Periods

from .bill import Prices


def site_prices(ctx: Context, slots: Periods) -> Prices:
    """A day-ahead price that is not yet known is that of the last day that is."""
    assert ctx.site is not None
    tariff, day_ahead = ctx.site.tariff, np.zeros(len(slots))
    if tariff.is_dynamic or not tariff.prices_energy:
        day_ahead += np.nan
        for days in range(max(int(slots.end_s[-1] - ctx.now_s) // DAY_S, 0) + 3):
            earlier = Periods(slots.start_s - days * DAY_S, slots.end_s - days * DAY_S)
            day_ahead = np.where(
                np.isnan(day_ahead), ctx.data.values("day_ahead", earlier), day_ahead
            )
        if np.isnan(day_ahead).any():
            ctx.note("Where no recent day-ahead price was known, the plan took it to be zero.")
            day_ahead = np.nan_to_num(day_ahead)
    buy, sell = ctx.site.prices(slots, day_ahead)
    wholesale = 0.0 if tariff.prices_energy else day_ahead
    storage = ctx.storage()
    efficiencies = storage.charge_efficiency, storage.discharge_efficiency
    levies = ctx.project.charges(slots).on_battery(efficiencies)
    return Prices(buy + wholesale, sell + wholesale, *levies)


def running_peaks_mw(ctx: Context, day: Periods) -> Floats:
    """Each site's highest import so far in the billing period of a day."""
    assert ctx.site is not None
    last_s = (ctx.now_s - 1) // SLOT_S * SLOT_S
    both = Periods.join(Periods.between(last_s, last_s + SLOT_S), day[0])
    billed, _ = ctx.site.tariff.billing_periods(both, ctx.timezone)
    return ctx.memory["peak_mw"] * (billed[0] == billed[1])
