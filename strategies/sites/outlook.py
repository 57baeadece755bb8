"""What the strategies for a single site have in common."""

import math
from typing import NamedTuple

import numpy as np

from backtest import BacktestError, Context, Floats, Inputs, Periods, SiteView, jit


class Outlook(NamedTuple):
    pv_mw: Floats
    load_mw: Floats

    @property
    def surplus_mw(self) -> Floats:
        return self.pv_mw - self.load_mw


def trading_site(ctx: Context, strategy: str) -> SiteView:
    """The run's one site, whose whole meter is on the markets."""
    site = ctx.site
    if site is None or site.count > 1 or site.settlement != "wholesale":
        raise BacktestError(
            f"{strategy} trades the whole meter of one site. Give a [site] with no count, groups "
            "or retail prices."
        )
    return site


def forecast_site(ctx: Context, site: SiteView, periods: Periods) -> Outlook:
    """The load includes the battery's own consumption."""

    def expected_mw(series: str, present: bool) -> Floats:
        mw = ctx.forecast(series, periods) if present else np.zeros(len(periods))
        if (unknown := np.isnan(mw)).any():
            ctx.note(f"Where '{series}' had no forecast, it was planned as zero.")
            mw[unknown] = 0.0
        return np.maximum(mw, 0.0)

    own_mw = ctx.battery.auxiliary_mw if site.has_battery else 0.0
    return Outlook(
        expected_mw("site_pv", site.has_pv), expected_mw("site_load", site.has_load) + own_mw
    )


def battery_limits_mw(site: SiteView, outlook: Outlook) -> tuple[Floats, Floats]:
    """The battery power that the connection allows. A bound past zero means that it must help."""
    lowest_mw = -site.import_limit_mw - outlook.surplus_mw
    if site.charge_only_from_pv:
        lowest_mw = np.maximum(lowest_mw, -outlook.pv_mw)
    return lowest_mw, np.maximum(site.export_limit_mw - outlook.surplus_mw, 0.0)


def follow_plan(ctx: Context, planned_mw: float, balancing_mw: float) -> None:
    """Hand this quarter-hour's plan to a controller that calls `keep_side`."""
    running = ctx.upcoming()
    ctx.dispatch(running, planned_mw)
    ctx.signal(running, np.sign(round(planned_mw - balancing_mw, 9)))


@jit
def keep_side(inputs: Inputs, balancing_mw: float) -> float:
    """The planned power while the meter errs to the planned side; else the power that balances it.

    So a wrong forecast never makes the battery export or import what the plan did not mean to.
    """
    side, planned_mw = inputs.schedule.signal, inputs.schedule.dispatch_mw
    if math.isnan(planned_mw) or side * (planned_mw - balancing_mw) <= 0:
        return balancing_mw
    return planned_mw


def nearest_lots(mw: Floats, lot_mw: float) -> Floats:
    """The venue rounds towards zero, which would leave a site's forecast short on every product."""
    return np.round(mw / lot_mw) * lot_mw if lot_mw else np.where(np.abs(mw) < 1e-9, 0.0, mw)
