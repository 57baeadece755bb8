"""What the strategies for a single site have in common."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from backtest import BacktestError, Context, Floats, Inputs, Periods, SiteView, jit
from backtest.planning import CashCurve, Meter, Plan, Ramp

from .ramp_path import free_export_mw


class Outlook(NamedTuple):
    pv_mw: Floats
    """All generation, wind included."""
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
    generation_mw = _expected_mw(ctx, "site_pv", periods, site.has_pv)
    if site.has_wind:
        generation_mw += _expected_mw(ctx, "site_wind", periods)
    load_mw = _expected_mw(ctx, "site_load", periods, site.has_load)
    return Outlook(generation_mw, load_mw + ctx.project.auxiliary_mw)


def _expected_mw(ctx: Context, series: str, periods: Periods, present: bool = True) -> Floats:
    if not present:
        return np.zeros(len(periods))
    mw = ctx.forecast(series, periods)
    if (unknown := np.isnan(mw)).any():
        ctx.note(f"Where '{series}' had no forecast, it was planned as zero.")
        mw[unknown] = 0.0
    return np.maximum(mw, 0.0)


def site_meter(
    ctx: Context,
    periods: Periods,
    outlook: Outlook,
    cash: CashCurve,
    support_eur_per_mwh: Floats | float,
    may_curtail: bool,
) -> Meter:
    """The site for the planner, with the limits and the demand charge that are known now."""
    assert ctx.site is not None
    limits, inverter_mw = ctx.project.limits(periods), ctx.project.inverter_mw
    import_mw, export_mw = limits.import_mw, limits.export_mw
    if inverter_mw < math.inf:  # Only wind and load lie outside it.
        outside_mw = _expected_mw(ctx, "site_wind", periods, ctx.site.has_wind) - outlook.load_mw
        import_mw = np.minimum(import_mw, inverter_mw + outlook.load_mw)
        export_mw = np.minimum(export_mw, inverter_mw + outside_mw)
    return Meter(
        cash,
        *outlook,
        import_mw,
        export_mw,
        support_eur_per_mwh,
        may_curtail,
        ctx.site.charge_only_from_pv,
        ctx.project.peaks(periods),
    )


def within_peaks(meter: Meter, plan: Plan) -> Meter:
    """The meter with the peaks that a plan chose as limits, so that no plan searches again."""
    assert plan.meter_mw is not None
    import_mw = np.full(len(plan.meter_mw), meter.import_limit_mw)
    for peak in meter.peaks:
        steps = slice(peak.first, peak.stop)
        peak_mw = max(-plan.meter_mw[steps].min(), peak.billed_mw)
        import_mw[steps] = np.minimum(import_mw[steps], peak_mw)
    return replace(meter, import_limit_mw=import_mw, peaks=())


def plan_site(
    solve: Callable[..., Plan], meter: Meter, terms: dict[str, Any], ramp: Ramp | None
) -> Plan:
    """Call the planner with a meter, `battery_terms` and any ramp."""
    if ramp is None:
        return solve(meter=meter, **terms)
    terms = terms | {"max_mw": np.minimum(terms["max_mw"], free_export_mw(meter))}
    if meter.peaks:  # Peaks are found without the ramp, which is far quicker, if it keeps them.
        plan = solve(meter=within_peaks(meter, solve(meter=meter, **terms)), ramp=ramp, **terms)
        if not plan.notes:
            return plan
    return solve(meter=meter, ramp=ramp, **terms)


def battery_terms(ctx: Context, periods: Periods, decided: int = 1) -> dict[str, Any]:
    """The planner's keywords for outages, levies, and the least power in the first steps."""
    limits, is_decided = ctx.project.limits(periods), np.arange(len(periods)) < decided
    terms = {
        "min_mw": -limits.charge_mw,
        "max_mw": limits.discharge_mw,
        "curve": levies(ctx, periods),
    }
    if any(least_mw := ctx.project.min_power_mw):
        return terms | {"min_power_mw": tuple(mw * is_decided for mw in least_mw)}
    return terms


def levies(ctx: Context, periods: Periods) -> CashCurve | None:
    """What the levies cost, by the battery's power."""
    if not ctx.project.has_charges:
        return None
    charges, storage = ctx.project.charges(periods), ctx.storage()
    efficiencies = storage.charge_efficiency, storage.discharge_efficiency
    on_charge, on_discharge = charges.on_battery(efficiencies)
    if ctx.site is not None or not ctx.project.auxiliary_mw:
        return CashCurve.kinked(0.0, on_charge, -on_discharge)
    # Without a site the levy is on the meter, which imports until the battery covers its own use.
    losses = CashCurve.kinked(0.0, on_charge - charges.import_levy, -on_discharge)
    return losses + CashCurve.kinked(ctx.project.auxiliary_mw, charges.import_levy, 0.0)


def support_eur_per_mwh(ctx: Context, periods: Periods) -> Floats | float:
    """What generation is expected to earn on top of the market."""
    if ctx.project.support is None:
        return 0.0
    return np.nan_to_num(ctx.project.support.eur_per_mwh(ctx.forecast("day_ahead", periods)))


def has_terms(ctx: Context, site: SiteView) -> bool:
    """Whether a plan at retail must mind more than the battery's rating and a price each way."""
    project = ctx.project
    return bool(
        project.has_limits
        or project.has_charges
        or project.may_curtail
        or site.tariff.demand_eur_per_mw
        or not site.tariff.export_paid_when_negative
        or any(project.min_power_mw)
        or math.isfinite(project.ramp_mw_per_minute)
    )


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
