"""The project's limits and charges, and price impact, put into a planning problem."""

import numpy as np

from backtest import BacktestError, Context, Floats
from backtest.planning import CashCurve

from ...sites.outlook import forecast_site, levies, site_meter, support_eur_per_mwh
from .horizon import PROHIBITIVE_EUR_PER_MWH, Horizon


class ProjectTerms:
    def __init__(self, ctx: Context) -> None:
        site, project = ctx.site, ctx.project
        if site is not None and site.settlement not in ("wholesale", "incremental"):
            raise BacktestError(
                "mpc trades the whole meter, or the battery alone. Set site.settlement to "
                '"wholesale" or "incremental", or choose a strategy such as self_consumption.'
            )
        is_wholesale = site is None or site.settlement == "wholesale"
        has_others = site is not None and (site.has_load or site.has_pv or site.has_wind)
        self.sells_meter = is_wholesale and has_others
        """Whether the position is that of a meter with load or generation behind it."""
        self.auxiliary_mw = project.auxiliary_mw if is_wholesale else 0.0
        """What is bought for the battery's own consumption."""
        self._min_power_mw = project.min_power_mw if any(project.min_power_mw) else None
        self.is_metered = site is not None and bool(
            self.sells_meter
            or project.has_limits
            or site.tariff.has_fees
            or site.tariff.demand_eur_per_mw
        )
        self.is_plain = not (
            self.is_metered
            or self.auxiliary_mw
            or self._min_power_mw
            or project.has_limits
            or project.has_charges
        )

    def apply(self, ctx: Context, horizon: Horizon) -> None:
        periods, site = horizon.periods, ctx.site
        horizon.sells_meter, horizon.min_power_mw = self.sells_meter, self._min_power_mw
        if not self.sells_meter:
            horizon.position_mw += self.auxiliary_mw
        if ctx.project.has_limits:
            limits = ctx.project.limits(periods)
            horizon.min_mw, horizon.max_mw = -limits.charge_mw, limits.discharge_mw
        horizon.curve = levies(ctx, periods)
        if site is None or not self.is_metered:
            return
        outlook = forecast_site(ctx, site, periods)
        fee = CashCurve.kinked(0.0, ctx.project.charges(periods).grid_fee, 0.0)
        if site.settlement == "wholesale":
            worth, may_curtail = support_eur_per_mwh(ctx, periods), ctx.project.may_curtail
        else:  # What the battery saves from curtailment is exported at the tariff.
            day_ahead = ctx.forecast("day_ahead", periods) if site.tariff.is_dynamic else None
            worth, may_curtail = np.nan_to_num(site.prices(periods, day_ahead)[1]), False
        horizon.meter = site_meter(ctx, periods, outlook, fee, worth, may_curtail)


def price_impact(
    ctx: Context, venue: str, horizon: Horizon, no_volume_mw: Floats, scale: Floats | float = 1.0
) -> CashCurve | None:
    """What more volume costs, around the power at which the venue's net volume is zero.

    `scale` is the power that makes one MW of volume, where part of a period has passed.
    """
    periods, meter, most_mw = horizon.periods, horizon.meter, None
    if horizon.sells_meter and meter is not None:
        reach_mw = np.max(meter.generation_mw) + np.max(meter.load_mw) + np.abs(no_volume_mw).max()
        reach_mw += horizon.storage.charge_mw + horizon.storage.discharge_mw
        # Rounded up, so that the same steps serve many plans.
        most_mw = 2.0 ** np.ceil(np.log2(reach_mw)) if reach_mw else 0.0
    steps = ctx.price_steps(venue, periods, most_mw)
    if steps is None or not len(steps.mw):
        return None
    volumes_mw = np.r_[-steps.mw[::-1], 0.0, steps.mw]
    beyond = np.full(len(periods), PROHIBITIVE_EUR_PER_MWH)
    return CashCurve(
        no_volume_mw[:, None] + np.reshape(scale, (-1, 1)) * volumes_mw,
        np.c_[beyond, steps.buy_eur_per_mwh[:, ::-1], -steps.sell_eur_per_mwh, -beyond],
    )
