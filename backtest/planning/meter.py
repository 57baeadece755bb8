"""A battery that shares a meter with load and generation.

For any battery power there is a best amount to curtail, which depends on that step alone. So the
meter's cash is a piecewise-linear function of the battery's power, which the planner takes exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats
from backtest.compiled import jit
from backtest.planning.cash import CashCurve, earned
from backtest.planning.records import Peak, Plan, Storage

_KEEP_EUR_PER_MWH = 1e-6  # Generation is curtailed only if that gains more.
_GENERATION, _LOAD, _IMPORT, _EXPORT, _SUPPORT = range(5)


@dataclass(frozen=True)
class Meter:
    """All else that is behind the battery's meter. Each array has a value per step, or is a number.

    The meter's flow is the battery's power, plus the generation that is used, less the load.
    """

    cash: CashCurve
    """What the meter's flow earns."""
    generation_mw: Floats | float = 0.0
    load_mw: Floats | float = 0.0
    import_limit_mw: Floats | float = math.inf
    """Load is never shed: where it exceeds this limit, the battery helps as far as it can."""
    export_limit_mw: Floats | float = math.inf
    support_eur_per_mwh: Floats | float = 0.0
    """Paid on the generation that is used."""
    may_curtail: bool = True
    """Whether generation may be curtailed by choice. Above the export limit it always is."""
    charge_only_from_pv: bool = False
    peaks: Sequence[Peak] = ()

    def for_battery(
        self, storage: Storage, plan: Plan | None = None
    ) -> tuple[Floats, Floats, CashCurve]:
        """The `min_mw`, `max_mw` and `curve` that stand for this meter, within a plan's peaks."""
        site = Surroundings(self)
        if plan is not None and plan.meter_mw is not None:
            for peak in self.peaks:
                steps = slice(peak.first, peak.stop)
                peak_mw = max(-plan.meter_mw[steps].min(initial=0.0), peak.billed_mw)
                site.import_limit_mw[steps] = site.import_limit_mw[steps].clip(None, peak_mw)
        least_mw, most_mw = site.battery_limits_mw()
        cash = site.battery_cash(storage.charge_mw, storage.discharge_mw)
        return np.minimum(least_mw, most_mw), most_mw, cash


class Surroundings:
    """A meter laid out for the kernels. `import_limit_mw` may be changed between calls."""

    def __init__(self, meter: Meter) -> None:
        self._meter, self._steps = meter, np.empty((len(meter.cash), 5))
        names = "generation_mw", "load_mw", "import_limit_mw", "export_limit_mw"
        for column, name in enumerate((*names, "support_eur_per_mwh")):
            try:
                self._steps[:, column] = getattr(meter, name)
            except (TypeError, ValueError):
                raise BacktestError(
                    f"The meter's `{name}` has shape {np.shape(getattr(meter, name))}. Give one "
                    f"number, or one for each of the {len(meter.cash)} steps."
                ) from None
        if np.isnan(self._steps).any():
            raise BacktestError("The meter's load, generation, limits or support hold NaN.")
        self.import_limit_mw = self._steps[:, _IMPORT]
        self._terms = (
            self._steps,
            meter.cash.edges_mw,
            meter.cash.eur_per_mwh,
            bool(meter.may_curtail),
            bool(meter.charge_only_from_pv),
        )

    def battery_limits_mw(self) -> tuple[Floats, Floats]:
        generation_mw, load_mw, import_mw, export_mw, _ = self._steps.T
        least_mw, most_mw = load_mw - generation_mw - import_mw, export_mw + load_mw
        if self._meter.charge_only_from_pv:
            least_mw = np.maximum(least_mw, -generation_mw)
        return least_mw, np.maximum(most_mw - (0 if self._meter.may_curtail else generation_mw), 0)

    def battery_cash(self, charge_mw: float, discharge_mw: float) -> CashCurve:
        """The meter's cash by the battery's power, within its rating."""
        return CashCurve(*_battery_cash(*self._terms, -float(charge_mw), float(discharge_mw)))

    def flows(self, battery_mw: Floats) -> tuple[Floats, Floats]:
        """The meter's best flow at each step's battery power, and its cash per hour."""
        return _flows(*self._terms, battery_mw)


@jit
def _best_flow(
    steps: Floats,
    edges: Floats,
    prices: Floats,
    may_curtail: bool,
    only_generation: bool,
    t: int,
    battery_mw: float,
) -> tuple[float, float, bool]:
    """The best flow, its cash per hour, and whether it moves with the battery's power."""
    load_mw, support = steps[t, _LOAD], steps[t, _SUPPORT]
    bare_mw = battery_mw - load_mw
    full_mw = bare_mw + steps[t, _GENERATION]
    best_mw = highest_mw = max(min(full_mw, steps[t, _EXPORT]), bare_mw)
    floor_mw = max(-steps[t, _IMPORT], -load_mw if only_generation else -math.inf)
    lowest_mw = max(bare_mw, floor_mw)
    if may_curtail and lowest_mw < highest_mw:
        at_mw, gain, best_gain = highest_mw, 0.0, 0.0
        for k in range(prices.shape[1] - 1, -1, -1):  # Curtail band by band, from the top.
            bottom_mw = max(edges[t, k - 1], lowest_mw) if k else lowest_mw
            if bottom_mw < at_mw:
                gain -= (at_mw - bottom_mw) * (prices[t, k] + support + _KEEP_EUR_PER_MWH)
                at_mw = bottom_mw
                if gain > best_gain:
                    best_mw, best_gain = at_mw, gain
    cash = earned(edges, prices, t, 0.0, best_mw) + support * (best_mw - bare_mw)
    return best_mw, cash, best_mw in (bare_mw, full_mw)


@jit
def _flows(
    steps: Floats,
    edges: Floats,
    prices: Floats,
    may_curtail: bool,
    only_generation: bool,
    battery_mw: Floats,
) -> tuple[Floats, Floats]:
    flow_mw, cash = np.empty(len(steps)), np.empty(len(steps))
    for t in range(len(steps)):
        flow_mw[t], cash[t], _ = _best_flow(
            steps, edges, prices, may_curtail, only_generation, t, battery_mw[t]
        )
    return flow_mw, cash


@jit
def _kinks(
    steps: Floats, edges: Floats, t: int, least_mw: float, most_mw: float, out: Floats
) -> int:
    """Write, in order, the powers at which the flow meets an edge or a limit; return how many.

    That happens once with all generation used, and once with none.
    """
    load_mw, dust_mw = steps[t, _LOAD], 1e-12 * (most_mw - least_mw)
    others = (-steps[t, _IMPORT], steps[t, _EXPORT], -load_mw)
    out[0], out[1], count = least_mw, most_mw, 2
    for k in range(edges.shape[1] + len(others)):
        flow_mw = edges[t, k] if k < edges.shape[1] else others[k - edges.shape[1]]
        for mw in (flow_mw + load_mw - steps[t, _GENERATION], flow_mw + load_mw):
            if least_mw < mw < most_mw:
                at = count - 1
                while out[at - 1] > mw:
                    at -= 1
                if min(mw - out[at - 1], out[at] - mw) > dust_mw:
                    for later in range(count, at, -1):
                        out[later] = out[later - 1]
                    out[at] = mw
                    count += 1
    return count


@jit
def _battery_cash(
    steps: Floats,
    edges: Floats,
    prices: Floats,
    may_curtail: bool,
    only_generation: bool,
    least_mw: float,
    most_mw: float,
) -> tuple[Floats, Floats]:
    """Where the best flow jumps between two kinks, the chord is taken, which is never too low."""
    width, used = 2 * edges.shape[1] + 7, 1
    new_edges, new_prices = np.full((len(steps), width), math.inf), np.zeros((len(steps), width))
    kinks, terms = np.empty(width + 1), (steps, edges, prices, may_curtail, only_generation)
    for t in range(len(steps)):
        count, bands = _kinks(steps, edges, t, least_mw, most_mw, kinks), 0
        after = _best_flow(*terms, t, least_mw)[1]
        for k in range(count - 1):
            span_mw, before = kinks[k + 1] - kinks[k], after
            flow_mw, _, moves = _best_flow(*terms, t, kinks[k] + span_mw / 2)
            after = _best_flow(*terms, t, kinks[k + 1])[1]
            price = -steps[t, _SUPPORT]
            if moves:
                band = 0
                while band < edges.shape[1] and edges[t, band] <= flow_mw:
                    band += 1
                price = prices[t, band]
            if abs(after - before - price * span_mw) > 1e-9 * (abs(after) + abs(before) + span_mw):
                price = (after - before) / span_mw
            if bands and price == new_prices[t, bands - 1]:
                continue
            if bands:
                new_edges[t, bands - 1] = kinks[k]
            new_prices[t, bands] = price
            bands += 1
        used = max(used, bands)
    return new_edges[:, : used - 1], new_prices[:, :used]
