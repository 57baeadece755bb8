"""A site's battery sized and run by one LP with hindsight (Saez de Ibarra 2016, section 4.1)."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from backtest.base.currency import EURO, currency_of, errors_in, with_keys_renamed, worded
from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S, SLOT_S, Floats, Periods, wall_clock_s
from backtest.base.settings import Positive, validate
from backtest.engine.assembly import Assembly, assemble
from backtest.engine.storage import storage_of
from backtest.markets.energy.stand_in import note_stand_in
from backtest.planning.firming import Connection, Fade, Firming, Offers
from backtest.plant.wear import wear_of_trace
from backtest.results.currency import internal_summary, shown_table
from backtest.scenario.money import internal_keys, with_converted_defaults
from backtest.scenario.scenario import Scenario, ScenarioSource
from backtest.studies.investment.plant_economics import PlantCosts

_YEAR_S = 365 * DAY_S
_MOST_ROUNDS = 8
_SETTLED = 0.01
_SCAN_SIZES = 4
_NO_BATTERY_MWH = 1e-9


class Design(PlantCosts):
    """The costs, and how the sizing LP treats imbalance."""

    imbalance: Literal["settled", "fined", "forbidden"] = "settled"
    """`settled` pays a surplus at most, and charges a shortfall at least, the day-ahead price.
    `fined` charges for a surplus too, as in Saez de Ibarra (2016)."""
    netting: Literal["zone", "step"] = "zone"
    """Imbalance is netted over the zone's settlement period, or stands at each step."""
    life_years: Positive = 8.0
    """The first guess of the battery's life."""
    iterate: bool = True
    """Solve again with the life that the solution's cycles give, until it settles."""
    by_month: bool = False
    """Size each month alone and weight the sizes by their benefit, instead of the whole run."""
    ageing: Literal["none", "linear", "thesis"] = "none"
    """Whether capacity fades within the LP, by the linear law of `battery.ageing_options`. With
    `thesis` it may also be given up for nothing, which can flatter the battery."""


class Candidate(NamedTuple):
    stage: str
    energy_mwh: float
    power_mw: float
    assumed_life_years: float
    life_years: float
    """By rainflow counting of the solution."""
    revenue_eur: float
    gain_eur: float
    """Over the same LP with no battery."""
    cost_eur: float
    overlap_mwh: float
    capacity_fade: float
    """Within the LP, by its end."""

    @property
    def net_eur(self) -> float:
        return self.gain_eur - self.cost_eur


@dataclass(frozen=True)
class JointSize:
    summary: dict[str, Any]
    solves: pl.DataFrame

    def __str__(self) -> str:
        summary, currency = internal_summary(self.summary), currency_of(self.summary)
        size = "No battery pays for itself."
        if summary["life_years"] is not None:
            size = (
                f"{summary['energy_mwh']:.4g} MWh and {summary['power_mw']:.4g} MW, lasting "
                f"{summary['life_years']:.1f} years. Over the run it gains "
                f"{summary['gain_eur']:,.2f} EUR and costs {summary['cost_eur']:,.2f} EUR."
            )
        flag = "HINDSIGHT: output and prices were known in advance."
        flag += " The data is SYNTHETIC." * summary["synthetic"]
        hidden = ["overlap_mwh"]
        if summary["design"]["ageing"] == "none":
            hidden.append("capacity_fade")
        with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=160, float_precision=3):
            solves = str(self.solves.drop(hidden))
        notes = [f"{note['kind'].capitalize()}: {note['text']}" for note in summary["notes"]]
        notes += [f"Gap in '{g['series']}' at {g['start']}. {g['policy']}" for g in summary["gaps"]]
        return worded("\n".join([flag, size, solves, *notes]), currency)


def design(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    options: Mapping[str, Any] | None = None,
) -> JointSize:
    """The power and energy that earn a wholesale site most after their cost, knowing the future.

    `options` holds the keys of `--with`. Test the size by a causal run on later data.
    """
    loaded = Scenario.load(scenario, changes)
    currency = loaded.currency
    with errors_in(currency):
        settings = validate(Design, internal_keys(options or {}, currency), "design")
        summary, solves = _size(assemble(loaded), with_converted_defaults(settings, currency))
    summary = with_keys_renamed(summary | {"currency": currency}, EURO, currency)
    return JointSize(summary, shown_table(solves, currency))


def _size(run: Assembly, settings: Design) -> tuple[dict[str, Any], pl.DataFrame]:
    site = run.site.view if run.site else None
    if not (site and site.count == 1 and site.settlement == "wholesale" and site.has_battery):
        raise BacktestError("Joint sizing needs one [site] with a battery and no retail prices.")
    if not run.markets.auctions:
        raise BacktestError("Joint sizing trades day-ahead. Add it to the strategy's markets.")
    _refuse_unmodelled(run)
    world = run.world
    edges_s = np.array([world.start_s, world.end_s])
    if settings.by_month:
        local = wall_clock_s(world.midnights_s, world.rules.market_timezone).astype("datetime64[s]")
        edges_s = np.union1d(edges_s, world.midnights_s[local == local.astype("datetime64[M]")])
    spans = [_Span(run, settings, *map(int, edges_s[k : k + 2])) for k in range(len(edges_s) - 1)]
    chosen = [span.choose() for span in spans]
    rows = [{"start": s.name} | c._asdict() for s in spans for c in s.tried]
    return _summary(run, settings, chosen), pl.DataFrame(rows)


def _refuse_unmodelled(run: Assembly) -> None:
    project, site, battery = run.project, run.scenario.site, run.scenario.battery
    assert site is not None
    (group,) = site.resolved_groups
    limits = group.import_limit_mw, group.export_limit_mw
    present = {
        "grid charges or levies": project.has_charges or project.tariff.demand_eur_per_mw,
        "wind": group.wind,
        "support scheme": project.support,
        "DC coupling": group.coupling == "dc",
        "limits that change in time": any(isinstance(limit, tuple | str) for limit in limits),
        "outages": battery.outages,
        "ramp limit": battery.ramp_per_minute,
    }
    if names := [name for name, given in present.items() if given]:
        raise BacktestError(
            f"Joint sizing can model no {' and no '.join(names)}. Use `backtest size`."
        )


def _summary(run: Assembly, design: Design, chosen: list[Candidate]) -> dict[str, Any]:
    table = pl.DataFrame([candidate._asdict() for candidate in chosen])
    benefit_eur = (table["revenue_eur"] - table["cost_eur"]).to_numpy().clip(1e-9)
    energy_mwh = float(np.average(table["energy_mwh"], weights=benefit_eur))
    power_mw, life_years = (float(table[n].to_numpy().mean()) for n in ("power_mw", "life_years"))
    if overlap_mwh := round(table["overlap_mwh"].sum(), 6):
        text = (
            f"The optimiser charged {overlap_mwh:g} MWh while discharging, so its gain is too high."
        )
        run.world.notes.add("warning", text)
    if design.ageing == "thesis":
        text = (
            "The optimiser was able to give up capacity so as to discharge deeper, which no real "
            "battery can do."
        )
        run.world.notes.add("warning", text)
    return {
        "causal": False,
        "synthetic": run.world.archive.dataset.synthetic,
        "energy_mwh": energy_mwh,
        "power_mw": power_mw,
        "life_years": life_years if energy_mwh else None,
        "converged": all(candidate.stage == "loop" for candidate in chosen) and design.iterate,
        **{name: table[name].sum() for name in ("revenue_eur", "gain_eur", "cost_eur")},
        "annuities": design.annuities(power_mw, energy_mwh, life_years),
        "design": design.model_dump(),
        "notes": run.world.notes.listed(),
        "gaps": run.world.notes.listed_gaps(),
    }


class _Span:
    """The LP of some days, and the lifetime loop around it."""

    def __init__(self, run: Assembly, design: Design, start_s: int, end_s: int) -> None:
        assert run.site is not None
        self._run, self._design, self._years = run, design, (end_s - start_s) / _YEAR_S
        self.name = str(run.world.days[int(run.world.midnights_s.searchsorted(start_s))])
        self._steps = steps = Periods.between(start_s, end_s, run.site.layout.step_s)
        self._step_s, site, battery = run.site.layout.step_s, run.site.view, run.scenario.battery
        connection = Connection(
            pv_mw=run.world.archive.realised("site_pv", steps),
            load_mw=run.world.archive.realised("site_load", steps),
            export_limit_mw=site.export_limit_mw,
            import_limit_mw=site.import_limit_mw,
            charge_only_from_pv=site.charge_only_from_pv,
            curtail=run.project.may_curtail and getattr(run.strategy, "curtail", True),
        )
        self._energy_mwh = run.plant.capacity_mwh
        self._power_mw = float(site.power_mw_by_unit[0])
        storage, offers = storage_of(run.plant, self._energy_mwh, 0.0), self._offers()
        start_mwh = float(np.clip(run.plant.stored_mwh, storage.min_mwh, storage.max_mwh))
        step_h = self._step_s / HOUR_S
        self._lp = Firming(
            storage,
            step_h,
            connection,
            offers,
            start_mwh=start_mwh,
            end_as_started=True,
            sized=True,
            fade=self._fade(),
        )
        none = dataclasses.replace(storage, charge_mw=0, discharge_mw=0, min_mwh=0, max_mwh=0)
        allowed = dataclasses.replace(offers, imbalance_allowed=True)
        self._baseline_eur = (
            Firming(none, step_h, connection, allowed, start_mwh=0).solve().cash_eur
        )
        self._start_soc = start_mwh / self._energy_mwh
        self._battery = battery.replace(
            ageing="linear" if battery.ageing == "linear" else "depth_table"
        )
        self.tried: list[Candidate] = []

    def _fade(self) -> Fade | None:
        if self._design.ageing == "none":
            return None
        options, at_will = (
            self._run.scenario.battery.ageing_options,
            self._design.ageing == "thesis",
        )
        if self._years > options.calendar_life_years:
            raise BacktestError(
                "The run outlasts battery.ageing_options.calendar_life_years, so no battery would "
                "reach its end. Shorten the run, or set by_month = true."
            )
        life_fade = 1 - options.end_of_life
        return Fade(
            per_hour=life_fade * HOUR_S / (options.calendar_life_years * _YEAR_S),
            per_mwh=life_fade / (options.cycle_life * self._energy_mwh),
            most=life_fade,
            at_will=at_will,
        )

    def choose(self) -> Candidate:
        life_years = self._design.life_years
        for _ in range(_MOST_ROUNDS):
            found = self._solve("loop", life_years)
            if not self._design.iterate or abs(found.life_years / life_years - 1) < _SETTLED:
                return found
            life_years = found.life_years
            if any(abs(life_years / c.assumed_life_years - 1) < _SETTLED for c in self.tried):
                break
        return self._scan()

    def _scan(self) -> Candidate:
        """The loop goes round in circles, so judge fixed sizes, each at its own life."""
        self._run.world.notes.add(
            "fallback",
            "The battery's size and its life did not converge, so the best of several fixed "
            "sizes is given.",
        )
        largest_mwh = max(candidate.energy_mwh for candidate in self.tried)
        smallest = 1 if self._design.imbalance == "forbidden" else 0
        for share in np.linspace(1, smallest, _SCAN_SIZES * (1 - smallest) + 1):
            self._solve("scan", self._design.life_years, share * largest_mwh)
        return max((c for c in self.tried if c.stage == "scan"), key=lambda c: c.net_eur)

    def _solve(self, stage: str, life_years: float, energy_mwh: float | None = None) -> Candidate:
        def cost_eur(power_mw: float, energy_mwh: float, life_years: float) -> float:
            return self._years * self._design.linear_eur_per_year(power_mw, energy_mwh, life_years)

        plan = self._lp.solve(
            cost_eur(0, self._energy_mwh, life_years),
            cost_eur(self._power_mw, 0, life_years),
            None if energy_mwh is None else energy_mwh / self._energy_mwh,
        )
        energy_mwh, power_mw = (
            plan.energy_scale * self._energy_mwh,
            plan.power_scale * self._power_mw,
        )
        reached_years = self._life_years(plan.energy_mwh, energy_mwh)
        self.tried.append(
            Candidate(
                stage=stage,
                energy_mwh=energy_mwh,
                power_mw=power_mw,
                assumed_life_years=life_years,
                life_years=reached_years,
                revenue_eur=plan.cash_eur,
                gain_eur=plan.cash_eur - self._baseline_eur,
                cost_eur=cost_eur(
                    power_mw, energy_mwh, reached_years if self._design.iterate else life_years
                ),
                overlap_mwh=plan.overlap_mwh,
                capacity_fade=plan.capacity_fade,
            )
        )
        return self.tried[-1]

    def _life_years(self, stored_mwh: Floats, energy_mwh: float) -> float:
        options = self._battery.ageing_options
        if energy_mwh < _NO_BATTERY_MWH:
            return options.calendar_life_years
        soc = np.r_[self._start_soc, stored_mwh / energy_mwh].round(6).clip(0, 1)
        fade = wear_of_trace(self._battery, soc, self._step_s).capacity_fade
        return self._years * (1 - options.end_of_life) / fade

    def _offers(self) -> Offers:
        run, steps, design = self._run, self._steps, self._design
        world, imbalance = run.world, run.markets.imbalance
        products, prices, fees = run.markets.auctions[0].products()
        run.markets.auctions[0].note_gaps()
        product = products.end_s.searchsorted(steps.start_s, "right")
        price, slot = prices[product], (steps.start_s - world.start_s) // SLOT_S
        stands_in = np.isnan(world.realised_by_slot("imbalance", "long"))
        note_stand_in(world, "imbalance", stands_in, imbalance.long_price)
        surplus_price = np.fmin(imbalance.long_price[slot], price)
        period = imbalance.periods.end_s.searchsorted(steps.start_s, "right")
        return Offers(
            product=np.where(np.isnan(price), -1, product),
            price=price,
            surplus_price=(
                np.fmin(-np.abs(surplus_price), price)
                if design.imbalance == "fined"
                else surplus_price
            ),
            shortfall_price=np.fmax(imbalance.short_price[slot], price),
            fee_eur_per_mwh=fees[product],
            netting=period if design.netting == "zone" else None,
            imbalance_allowed=design.imbalance != "forbidden",
        )
