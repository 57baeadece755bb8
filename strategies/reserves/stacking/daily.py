"""The problem of the day before: how much FCR to sell, and what to leave to a second service.

Engels 2020: FCR alone (4.4), with self-consumption (4.5), with peak shaving (5.2) and pooled (5.3).
"""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from backtest import BacktestError, Floats

from .bill import IMPORT_TANGENTS
from .cones import Asset, Cones
from .frequency import Activation
from .split import Split, interpolation

_HELD = 1 - 1e-4  # A plan lies on its limits, and the solver needs room inside them.


@dataclass(frozen=True)
class Loads:
    """Scenarios of a day's net load (demand less PV) at every site, and the sites' tariffs."""

    net_mw: Floats
    """By site, scenario and slot."""
    weights: Floats
    import_price: Floats | float
    """One number, or one for each slot."""
    export_price: Floats | float = 0.0


@dataclass(frozen=True)
class PeakValue:
    """What the sites' running peaks will cost by the month's end: the highest of some planes."""

    slopes: Floats
    """By plane and site, in EUR/MW."""
    intercepts_eur: Floats

    def __call__(self, peaks_mw: Floats) -> Floats:
        """Sites run along the last axis."""
        return (peaks_mw @ self.slopes.T + self.intercepts_eur).max(axis=-1)


@dataclass(frozen=True)
class DayPlan:
    fcr_mw: float
    splits: list[Split]
    cost_eur: float
    """Expected, net of FCR revenue."""

    def at_most(self, fcr_mw: float) -> "DayPlan":
        if self.fcr_mw <= fcr_mw:
            return self
        splits = [split.scaled(fcr_mw / self.fcr_mw) for split in self.splits]
        return DayPlan(fcr_mw, splits, math.nan)


class Day:
    """One or more batteries that carry a constant FCR capacity between them."""

    def __init__(
        self,
        assets: Sequence[Asset],
        most_fcr_mw: float = math.inf,
        steady_shares: bool = False,
        *,
        held: DayPlan | None = None,
        billed: Activation | None = None,
    ) -> None:
        """`held` fixes the FCR and its recharging. With past days in `billed`, their energy is
        billed as the meter does; without, as in the thesis."""
        self._billed = billed
        self._assets, steps = assets, assets[0].steps
        # The solver sees powers near 1, whatever the batteries' size.
        self._unit_mw = max(asset.storage.discharge_mw for asset in assets)
        self._hours = steps * assets[0].step_h
        self._fcr_mw = cp.Variable(nonneg=True)
        self._constraints = [self._fcr_mw <= min(most_fcr_mw / self._unit_mw, len(assets))]
        if len(assets) == 1:
            shares = [self._fcr_mw * np.ones(steps)]
        else:
            shares = [cp.Variable(1 if steady_shares else steps, nonneg=True) for _ in assets]
            shares = [cp.multiply(share, np.ones(steps)) for share in shares]
            self._constraints.append(sum(shares) == self._fcr_mw)
        splits: Sequence[Split | None]
        splits = [self._held(split) for split in held.splits] if held else [None] * len(assets)
        self._sites = [
            Cones(asset.in_units_of(self._unit_mw), share, split)
            for asset, share, split in zip(assets, shares, splits, strict=True)
        ]

    def _held(self, split: Split) -> Split:
        level_mwh = split.level_mwh / self._unit_mw
        return replace(split.scaled(_HELD / self._unit_mw), level_mwh=level_mwh)

    def alone(self) -> DayPlan:
        """The most FCR that is safe, with the energy otherwise resting at one level."""
        at_rest = [
            limit
            for site in self._sites
            for limit in (site.low_mwh <= site.level_mwh, site.level_mwh <= site.high_mwh)
        ]
        return self._solve(0.0, at_rest, 1.0)

    def with_self_consumption(self, fcr_price: float, loads: Loads) -> DayPlan:
        """Each scenario is met with hindsight, inside one envelope for all."""
        cost_eur, constraints = cp.Constant(0.0), []
        for site, net_mw in zip(self._sites, loads.net_mw / self._unit_mw, strict=True):
            power_mw, limits = _service(site, loads, None if self._billed is None else net_mw)
            bill_eur, billing = self._bill(site, net_mw - power_mw, loads)
            cost_eur += bill_eur
            constraints += limits + billing
            if self._billed is not None:
                # Hindsight would time its way through a narrowing that the rule runs into.
                constraints += [cp.diff(site.low_mwh) == 0, cp.diff(site.high_mwh) == 0]
        return self._solve(cost_eur, constraints, fcr_price)

    def _bill(
        self, site: Cones, drawn_mw: cp.Expression, loads: Loads
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Exports earn the export price; imports cost that and the difference."""
        slots = drawn_mw.shape[1]
        sell = np.broadcast_to(loads.export_price, slots)
        gap = np.clip(loads.import_price - sell, 0, None)
        import_mw, constraints = cp.pos(drawn_mw), []
        if self._billed is not None:  # The flow of FCR and recharging is taken to be normal.
            mean_mw, deviation_mw, cones = site.flow(self._billed)
            step_of = np.arange(slots) * site.asset.steps // slots
            meter_mw, import_mw = cp.Variable(drawn_mw.shape), cp.Variable(drawn_mw.shape)
            flow_mw = cp.Variable(site.asset.steps)
            constraints = [flow_mw == mean_mw, meter_mw == drawn_mw - flow_mw[step_of][None, :]]
            drawn_mw = meter_mw
            if gap.any():
                constraints += cones + [
                    import_mw >= chance * meter_mw + density * deviation_mw[step_of][None, :]
                    for chance, density in IMPORT_TANGENTS
                ]
        eur_per_h = drawn_mw @ sell + import_mw @ gap if gap.any() else drawn_mw @ sell
        return self._hours / slots * (loads.weights @ eur_per_h), constraints

    def with_peak_shaving(
        self,
        fcr_price: float,
        loads: Loads,
        activation: Activation,
        activation_weights: Floats,
        peaks_mw: Floats,
        value: PeakValue,
    ) -> DayPlan:
        """Every load scenario meets every day of activation, given the running `peaks_mw`.

        Shaving may depend on the load alone. Otherwise it would cancel the FCR response.
        """
        days, slots = activation.up.shape
        load_of, day_of = np.divmod(np.arange(len(loads.weights) * days), days)
        peaks = cp.Variable((len(load_of), len(self._sites)))
        cost_eur, constraints = cp.Constant(0.0), []
        for index, site in enumerate(self._sites):
            net_mw = loads.net_mw[index] / self._unit_mw
            shaving_mw, limits = _service(site, loads)
            step_of = np.arange(slots) * site.asset.steps // slots
            recharge_mw = cp.Variable((days, site.asset.steps))
            drain = activation.drain(site.asset.storage, site.asset.steps)
            response_mw = cp.multiply(activation.net, site.share_mw[step_of][None, :])
            # With variables of their own, the many crossed rows stay short and factorise quickly.
            fcr_mw, shaved_mw = cp.Variable((days, slots)), cp.Variable(net_mw.shape)
            constraints += [
                *limits,
                recharge_mw == site.recharge_mw(drain),
                fcr_mw == recharge_mw[:, step_of] + response_mw,
                shaved_mw == net_mw - shaving_mw,
                shaved_mw[load_of] - fcr_mw[day_of] <= peaks[:, index : index + 1],
                peaks[:, index] >= peaks_mw[index] / self._unit_mw,
            ]
            if self._billed is None:
                injected_mw = loads.weights @ shaving_mw + activation_weights @ fcr_mw
                cost_eur -= (
                    self._hours / slots * cp.sum(cp.multiply(loads.import_price, injected_mw))
                )
            else:
                bill_eur, billing = self._bill(site, shaved_mw, loads)
                cost_eur += bill_eur
                constraints += billing
        steepest = max(value.slopes.max(), 1.0)
        planes = peaks @ value.slopes.T + value.intercepts_eur[None, :] / self._unit_mw
        later_eur = steepest * cp.max(planes / steepest, axis=1)
        cost_eur += (loads.weights[load_of] * activation_weights[day_of]) @ later_eur
        return self._solve(cost_eur, constraints, fcr_price)

    def _solve(
        self, cost_eur: cp.Expression | float, constraints: list[cp.Constraint], fcr_price: float
    ) -> DayPlan:
        net_eur = cost_eur - fcr_price * self._hours * self._fcr_mw
        typical_eur = max(abs(fcr_price), 1.0) * self._hours
        cones = [constraint for site in self._sites for constraint in site.constraints]
        problem = cp.Problem(
            cp.Minimize(net_eur / typical_eur), [*self._constraints, *cones, *constraints]
        )
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(
                cp.CLARABEL,
                canon_backend=cp.SCIPY_CANON_BACKEND,
                tol_gap_rel=1e-6,
                tol_gap_abs=1e-6,
                tol_feas=1e-7,
                direct_solve_method="qdldl",
            )
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise BacktestError(
                f"Clarabel found no FCR plan ({problem.status}). Check the battery's window, and "
                "that loads and prices are in MW and EUR."
            )
        fcr_mw = max(float(self._fcr_mw.value), 0.0)  # type: ignore[arg-type]
        splits, unit_mw = [site.split() for site in self._sites], self._unit_mw
        splits = [
            replace(
                split.scaled(unit_mw), storage=asset.storage, level_mwh=split.level_mwh * unit_mw
            )
            for split, asset in zip(splits, self._assets, strict=True)
        ]
        return DayPlan(fcr_mw * unit_mw, splits, problem.value * typical_eur * unit_mw)


def _service(
    site: Cones, loads: Loads, net_mw: Floats | None = None
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The second service's power by scenario and slot, and what keeps it in the envelope.

    Given `net_mw`, it only takes a surplus and only covers a deficit, as the real-time rule does.
    """
    storage, steps = site.asset.storage, site.asset.steps
    scenarios, slots = loads.net_mw.shape[1:]
    charge_mw: cp.Expression
    discharge_mw: cp.Expression
    if net_mw is None:
        charge_mw, discharge_mw = (cp.Variable((scenarios, slots), nonneg=True) for _ in range(2))
    else:
        served = cp.Variable((scenarios, slots), bounds=[0, 1])
        charge_mw, discharge_mw = (cp.multiply(mw.clip(0), served) for mw in (-net_mw, net_mw))
    energy_mwh = cp.Variable((scenarios, slots + 1))
    stored_mw = charge_mw * storage.charge_efficiency - discharge_mw / storage.discharge_efficiency
    step_of, edges = (
        np.arange(slots) * steps // slots,
        sparse.csr_array(interpolation(steps, slots)),
    )
    return discharge_mw - charge_mw, [
        energy_mwh[:, 0] == site.level_mwh,
        cp.diff(energy_mwh, axis=1) == stored_mw * site.asset.step_h * steps / slots,
        charge_mw <= site.charge_mw[step_of][None, :],
        discharge_mw <= site.discharge_mw[step_of][None, :],
        energy_mwh >= (edges @ site.low_mwh)[None, :],
        energy_mwh <= (edges @ site.high_mwh)[None, :],
        loads.weights @ energy_mwh[:, -1] >= site.level_mwh,  # Or the start is spent for free.
    ]
