"""The activation of aFRR and mFRR: the replayed signal, and the pay for its energy."""

import numpy as np

from backtest.base.periods import MINUTE_S, SLOT_S, Floats, Periods
from backtest.data.frequency import blocks, resolution_s
from backtest.markets.energy.imbalance import NEGLIGIBLE_MWH
from backtest.markets.energy.stand_in import with_stand_in
from backtest.markets.reserves.calendar import Calendar
from backtest.markets.reserves.coarse import LEAST_ACTIVE_SHARE, in_turns
from backtest.markets.world import World

BALANCE_DELTA = "balance_delta"
_NOTABLE_UNPRICED = 0.01
_NO_VOLUME = "Nothing is activated."
_NO_PRICE = "A bid with a price is not activated. Other energy is paid at the stand-in price."


class Activation:
    def __init__(self, world: World, calendar: Calendar) -> None:
        self._world, self._calendar, self.market = world, calendar, calendar.market
        self.series, self.step_s, self.has_prices = "", None, False
        self.unmeasured = np.zeros(len(world.slots))
        """By slot, the share of its time that the series does not cover."""
        self._price_series, self._takes_turns = "", False
        own = f"{self.market}_activation"
        for name in (own, BALANCE_DELTA) if self.market == "afrr" else (own,):
            if step_s := resolution_s(world.archive, name, world.start_s, world.end_s):
                self.series, self.step_s = name, step_s
                columns = world.archive.timed(name, world.start_s, world.start_s).series.columns
                if {"up_price", "down_price"} <= set(columns):
                    self._price_series = name
                elif (apart := f"{self.market}_energy_price") in world.archive.names:
                    self._price_series = apart
                self.has_prices = bool(self._price_series)
                is_gross = name == own and {"up_mw", "down_mw"} <= set(columns)
                if is_gross and self.has_prices and step_s == SLOT_S:
                    self._takes_turns, self.step_s = True, MINUTE_S
                    self._least_mw = LEAST_ACTIVE_SHARE * calendar.by_slot("area_mw")
                break

    def signals(self, start_s: int, end_s: int, step_s: int) -> dict[str, Floats]:
        """What the TSO called across its area at the start of each step."""
        if not self.series:
            return {}
        steps = Periods.between(start_s, end_s, step_s)
        values = self._sampled(steps, step_s)
        if "up_mw" in values:
            up_mw, down_mw = np.abs(values["up_mw"]), np.abs(values["down_mw"])
        else:
            up_mw, down_mw = np.maximum(values["mw"], 0), np.maximum(-values["mw"], 0)
        notes, signals = self._world.notes, {}
        missing = np.isnan(up_mw) | np.isnan(down_mw)
        notes.gap(self.series, steps, missing, _NO_VOLUME)
        slots = slice(self._world.slot_of(start_s), self._world.slot_of(end_s))
        self.unmeasured[slots] = missing.reshape(-1, SLOT_S // step_s).mean(axis=1)
        if self._takes_turns:
            count = SLOT_S // step_s
            means_mw = np.nan_to_num(up_mw[::count]), np.nan_to_num(down_mw[::count])
            up_mw, down_mw = in_turns(*means_mw, self._least_mw[slots], count)
        for side, mw in (("up", up_mw), ("down", down_mw)):
            signals[f"{self.market}_{side}_mw"] = mw
            mw[np.isnan(mw)] = 0.0
            if self.has_prices:
                price = signals[f"{self.market}_{side}_price"] = values[f"{side}_price"]
                if self.series == BALANCE_DELTA:  # TenneT leaves the price out if no bid is called.
                    mw[np.isnan(price)] = 0.0
                notes.gap(self._price_series, steps, np.isnan(price) & (mw > 0), _NO_PRICE)
        return signals

    def note_limits(self) -> None:
        """Say what quarter-hour means cannot show, and whether their prices look censored."""
        if not self._takes_turns:
            return
        world, label = self._world, self._calendar.label
        world.notes.add(
            "assumption",
            f"'{self.series}' has quarter-hour means. Each direction was taken to be active for a "
            f"part of the quarter-hour in proportion to its energy, at its one {label} price.",
        )
        values = self._sampled(world.slots, SLOT_S)
        mw, prices = (np.r_[values[f"up_{c}"], values[f"down_{c}"]] for c in ("mw", "price"))
        unpriced = np.nansum(np.abs(mw[np.isnan(prices)])) / max(np.nansum(np.abs(mw)), 1e-9)
        if unpriced > _NOTABLE_UNPRICED and (known := prices[~np.isnan(prices)]).size:
            verdict = "look censored" if known.min() >= 0 else "are incomplete"
            world.notes.add(
                "warning",
                f"The {label} energy prices in '{self._price_series}' {verdict}: they run from "
                f"{known.min():.0f} to {known.max():.0f} EUR/MWh, and {unpriced:.0%} of the "
                "activated energy has none. Priced bids were not called then, so the result lacks "
                "the pay, the recharging and the wear of those calls.",
            )

    def cash_eur(self, side: str, calls: np.ndarray, bid: Floats) -> Floats:
        """Per slot, for all that was called. `bid` is NaN where the call was pro rata."""
        world, pricing = self._world, self._calendar.by_slot("energy_price")
        called_mwh, priced_mwh = calls["called_mwh"], calls["priced_mwh"].copy()
        priced_mwh[(pricing == "bid") & np.isnan(bid)] = 0.0
        price = np.where(pricing == "bid", bid, calls["extreme_price"])
        eur = np.where(pricing == "marginal", calls["marginal_eur"], priced_mwh * price)
        eur[priced_mwh == 0] = 0.0
        if (unpriced := called_mwh - priced_mwh > 1e-12).any():
            unknown = np.full(len(bid), np.nan)
            stand_in = with_stand_in(world, unknown, unknown)[side == "down"]
            eur[unpriced] += ((called_mwh - priced_mwh) * stand_in)[unpriced]
            world.notes.add(
                "warning",
                f"Some {self._calendar.label} energy had no price, because the marginal price was "
                "missing, or because the market pays as bid and there was no bid. It was settled "
                "at the day-ahead price, made worse by "
                f"{world.trading.adverse_spread_eur_per_mwh:g} EUR/MWh.",
            )
        return eur if side == "up" else -eur

    def windfall_eur(
        self, side: str, cash_eur: Floats, called_mwh: Floats, missed_mwh: Floats
    ) -> Floats:
        """What the undelivered energy earned, less what it cost as imbalance; if that is a gain."""
        windfall_eur = np.zeros(len(cash_eur))
        if (missed := missed_mwh > NEGLIGIBLE_MWH).any():
            prices = (self._world.realised_by_slot("imbalance", name) for name in ("long", "short"))
            long, short, _ = with_stand_in(self._world, *prices)
            price = -short if side == "up" else long
            per_mwh = cash_eur[missed] / called_mwh[missed] + price[missed]
            windfall_eur[missed] = missed_mwh[missed] * np.fmax(per_mwh, 0.0)
        return windfall_eur

    def _sampled(self, steps: Periods, step_s: int) -> dict[str, Floats]:
        is_gross = self.series == BALANCE_DELTA or self._takes_turns
        values = self._read(
            self.series, ["up_mw", "down_mw"] if is_gross else ["mw"], steps, step_s
        )
        if self.has_prices:
            values |= self._read(self._price_series, ["up_price", "down_price"], steps, step_s)
        return values

    def _read(
        self, source: str, names: list[str], steps: Periods, step_s: int
    ) -> dict[str, Floats]:
        values = {name: np.full(len(steps), np.nan) for name in names}
        span_s = int(steps.start_s[0]), int(steps.end_s[-1])
        for series, _, part in blocks(self._world.archive, source, *span_s, step_s):
            if len(series):
                times_s = steps.start_s[part]
                row = series.start_s.searchsorted(times_s, "right") - 1
                covered = (row >= 0) & (series.end_s[row] > times_s)
                for name, column in values.items():
                    column[part] = np.where(covered, series.column(name)[row], np.nan)
        return values
