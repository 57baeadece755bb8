"""Many settings of the FCR controller on many sampled days, in one call of the plant's kernel."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S, SLOT_H, SLOT_S, Floats, Ints
from backtest.compiled import most_threads
from backtest.data.frequency import SERIES, FrequencyFeed, resolution_s
from backtest.data.view import DataView
from backtest.engine.assembly import Assembly
from backtest.markets.energy.continuous import fill_prices
from backtest.markets.ledger import trade_cash_eur
from backtest.markets.reserves.pool import frequency_policy
from backtest.markets.reserves.rules import FrequencyRule
from backtest.planning import to_lots
from backtest.plant.law_facts import LAW_FACTS
from backtest.plant.plant import Plant
from backtest.plant.reserves.records import Obligations
from backtest.plant.signals import Signals
from backtest.plant.units import Sites
from backtest.scenario.studies import FcrTuning
from backtest.sites.levies import levies_eur

KEYS = ("gain", "soc_target", "overdelivery", "soc_dead_band")
"""The columns of a point, named as the strategy's settings."""
_DAY_SLOTS = DAY_S // SLOT_S
_UNITS_AT_ONCE = 4096
_MOST_GAIN, _WIDEST_DEAD_BAND = 10.0, 0.4
_MOST_UNMEASURED = 0.01


class SampledDays:
    """The days of an unplayed run, its battery at its age, and its rules as of the last day."""

    def __init__(self, run: Assembly, settings: FcrTuning) -> None:
        strategy, world = run.strategy, run.world
        pool, continuous = run.markets.reserves, run.markets.continuous
        if not (pool and continuous and hasattr(strategy, "sampler")) or run.site:
            raise BacktestError(
                'This tuning is for a lone battery with strategy.name = "fcr". For other '
                "scenarios give the ranges to search in [tune.vary]."
            )
        self._run, self._settings, self._battery = run, settings, run.scenario.battery
        self._sampler, self._given = strategy.sampler, strategy.settings
        if self._given["recharge"] != "proportional":
            raise BacktestError('This tuning is for strategy.recharge = "proportional". Set that.')
        if list(pool.capacity) != ["fcr"]:
            raise BacktestError(
                'This tuning is for strategy.markets = ["fcr"]. For other reserves give the '
                "ranges to search in [tune.vary]."
            )
        desk, qualification = pool.capacity["fcr"], pool.qualification
        rule = desk.calendar.auctions[-1].rule
        assert isinstance(rule, FrequencyRule)
        most_mw = qualification.max_mw(desk.product, rule)
        lot_mw, _ = desk.lot_and_minimum_mw(rule)
        self.fcr_mw = self._given["capacity_mw"] or to_lots(most_mw, lot_mw)
        self.qualifies = 0 < self.fcr_mw <= most_mw + 1e-6
        self._need = need = qualification.need(desk.product, rule, self.fcr_mw)
        self._terms = continuous.terms(world.end_s - 1)
        if self._terms.period_s != SLOT_S:
            raise BacktestError(
                "This tuning is for recharging in quarter-hours, and the zone trades longer "
                "products. Give the ranges to search in [tune.vary]."
            )
        soc_per_hour = self.fcr_mw / run.plant.capacity_mwh
        low = self._battery.soc_min + need.up_mwh * soc_per_hour
        high = self._battery.soc_max - need.down_mwh * soc_per_hour
        band = np.clip(sorted((low, high)), 0, 1)
        overdelivery = min(rule.overdelivery, 0.2)
        self.bounds = np.array([(0, _MOST_GAIN), band, (0, overdelivery), (0, _WIDEST_DEAD_BAND)])
        self._ageing = run.plant.wear().ageing_state
        self._warm_up_slots = settings.warm_up_hours * HOUR_S // SLOT_S
        self._read_frequency()
        self._read_prices(DataView(world.archive, world.end_s))

    def draw(self, random: np.random.Generator, count: int) -> Ints:
        """The first slots of random days. A day starts at any quarter-hour."""
        return random.choice(self.first_slots, count)

    def outside_share(self, points: Floats, first_slots: Ints) -> Floats:
        """For each point (rows) and day, the share of its time outside the band and not excused."""
        distinct, day = np.unique(first_slots, return_inverse=True)
        units = np.repeat(points, len(distinct), axis=0)
        offsets_s = np.tile(distinct - self._warm_up_slots, len(points)) * SLOT_S
        shares = [
            self._outside_s(units[first:][:_UNITS_AT_ONCE], offsets_s[first:][:_UNITS_AT_ONCE])
            for first in range(0, len(units), _UNITS_AT_ONCE)
        ]
        return np.concatenate(shares).reshape(len(points), -1)[:, day] / DAY_S

    def cost_eur(self, points: Floats, first_slots: Ints) -> Floats:
        """Each point's energy cost and wear in a year like these days, played one after another."""
        # The plant would leave so few units to one thread.
        threads = min(most_threads(), len(points))
        with ThreadPoolExecutor(threads) as pool:
            parts = np.array_split(points, threads)
            return np.concatenate(list(pool.map(self._cost_eur, parts, [first_slots] * threads)))

    def _cost_eur(self, points: Floats, first_slots: Ints) -> Floats:
        slots = (first_slots[:, np.newaxis] + np.arange(_DAY_SLOTS)).ravel()
        plant = self._plant(points, self._hz[slots].ravel(), len(slots), 0)
        price = self._imbalance_price[slots]
        plant.tariff["import_price"] = plant.tariff["export_price"] = price
        before_mwh = plant.soc_by_unit * plant.capacity_mwh_by_unit
        days = slots.reshape(-1, _DAY_SLOTS)
        trades_eur = sum(self._play_day(plant, day_slots) for day_slots in days)
        rise_mwh = plant.soc_by_unit * plant.capacity_mwh_by_unit - before_mwh
        bill, reserves = plant.bills[0]["actual"], self._run.scenario.reserves
        eur = bill["import_eur"] - bill["export_eur"] - trades_eur
        rates = reserves.import_levy_eur_per_mwh, reserves.loss_levy_eur_per_mwh
        eur += levies_eur(*rates, bill["import_mwh"], bill["export_mwh"], rise_mwh)
        eur -= rise_mwh * self._intraday_price[slots].mean()
        scale = 365 / len(first_slots)
        cells_eur = self._settings.replacement_eur_per_mwh * self._battery.energy_mwh
        life_fade = 1 - self._battery.ageing_options.end_of_life
        return eur * scale + cells_eur * self._fade(plant, scale) / life_fade

    def _play_day(self, plant: Plant, slots: Ints) -> Floats:
        """What each unit's recharge trades earn, beyond what the meter's bill gives their energy.

        That bill puts all energy at the imbalance price.
        """
        plant.advance(plant.now_s + DAY_S)
        traded_mw = plant.memory["traded_mw"]
        sell, buy = fill_prices(self._intraday_price[slots], self._run.world.trading)
        price = np.where(traded_mw > 0, sell, buy)
        cash_eur, fees_eur = trade_cash_eur(traded_mw, price, self._terms.fee_eur_per_mwh)
        return (cash_eur + fees_eur - traded_mw * SLOT_H * self._imbalance_price[slots]).sum(axis=1)

    def _fade(self, plant: Plant, scale: float) -> Floats:
        """The fade if time and throughput, not the fade itself, were `scale` times as much."""
        after, fade = plant.wear().ageing_state.stresses, np.zeros(plant.unit_count)
        exponents = LAW_FACTS[self._battery.ageing].exponents
        for name, power in zip(("calendar_fade", "cycle_fade"), exponents, strict=True):
            before = self._ageing.stresses[name][0]
            rise = np.maximum(after[name] ** (1 / power) - before ** (1 / power), 0.0)
            fade += (before ** (1 / power) + rise * scale) ** power - before
        return fade

    def _outside_s(self, points: Floats, offsets_s: Ints) -> Floats:
        plant = self._plant(points, self._hz.ravel(), self._warm_up_slots + _DAY_SLOTS, offsets_s)
        plant.advance(self._warm_up_slots * SLOT_S)
        plant.obligations.states["outside_band_s"] = 0.0
        plant.advance(plant.end_s)
        return plant.obligations.states["outside_band_s"].copy()

    def _plant(self, points: Floats, hz: Floats, slots: int, offsets_s: Ints | int) -> Plant:
        """A unit for each point. The schedule and the obligations hold totals over the units."""
        run, count, step_s = self._run, len(points), self.step_s
        tuned = dict(zip(KEYS, points.T, strict=True))
        plant = Plant(
            self._battery,
            0,
            slots * SLOT_S,
            step_s=step_s,
            sites=Sites(count, soc_initial=tuned["soc_target"], signal_offset_s=offsets_s),
            feed=lambda start_s, end_s: Signals(hz[start_s // step_s : end_s // step_s]),
            ageing_state=self._ageing,
        )
        plant.schedule["fcr_mw"] = total_mw = self.fcr_mw * count
        given = run.plant.obligations
        plant.obligations = Obligations.blank(slots, count, 1)._replace(curves=given.curves)
        plant.obligations.states["is_trusted"] = True  # Only the charge band is judged here.
        plant.obligations.sold["mw"] = total_mw
        plant.obligations.sold["curve"] = given.sold["curve"][-1]
        plant.obligations.terms["fcr_up_mwh"] = self._need.up_mwh * total_mw
        plant.obligations.terms["fcr_down_mwh"] = self._need.down_mwh * total_mw
        fixed = {"lot_mw": self._terms.lot_mw, "lead_s": self._terms.lead_s}
        own = run.strategy.controller_settings(0.5)  # type: ignore[attr-defined]
        plant.set_controller(self._sampler, own | fixed | tuned)
        return plant

    def _read_frequency(self) -> None:
        """A row for each slot. Days with more than a trace of unusable values are not drawn."""
        world = self._run.world
        data_step_s = resolution_s(world.archive, SERIES, world.start_s, world.end_s)
        self.step_s = math.lcm(self._settings.step_s, data_step_s or 1)
        length = self._warm_up_slots + _DAY_SLOTS
        self.first_slots = np.empty(0, np.int64)
        if data_step_s and len(world.slots) >= length:
            policy = frequency_policy(self._run.scenario.reserves)
            feed = FrequencyFeed(world.archive, policy, world.notes, world.end_s)
            hz, unmeasured = feed.read(world.start_s, world.end_s, self.step_s)
            self._hz = hz.reshape(len(world.slots), -1)
            shares = np.convolve(unmeasured, np.full(length, 1 / length), "valid")
            self.first_slots = np.flatnonzero(shares <= _MOST_UNMEASURED) + self._warm_up_slots
        if not len(self.first_slots):
            raise BacktestError(
                f"Tuning FCR needs more than a day of '{SERIES}' from {world.start} to "
                f"{world.end}. Add that history to the dataset, or start later."
            )

    def _read_prices(self, data: DataView) -> None:
        """As published by the end of the days. An earlier market stands in for a later one."""

        def known(series: str, column: str, otherwise: Floats | float) -> Floats:
            slots = self._run.world.slots
            price = data.values(series, slots, column) if data.has(series) else np.nan * slots.hours
            return np.where(np.isnan(price), otherwise, price)

        day_ahead = known("day_ahead", "price", math.nan)
        intraday = known("intraday_index", "price", day_ahead)
        if np.isnan(intraday).all():
            raise BacktestError("Tuning FCR needs 'intraday_index' or 'day_ahead' prices. Add one.")
        self._intraday_price = intraday = np.nan_to_num(intraday, nan=float(np.nanmean(intraday)))
        sides = (known("imbalance", side, intraday) for side in ("long", "short"))
        self._imbalance_price = np.mean(list(sides), axis=0)
        pay = known("fcr_capacity", "price", math.nan)
        self.capacity_eur = 0.0 if np.isnan(pay).all() else np.nanmean(pay) * 8760 * self.fcr_mw
