"""The activation of aFRR and mFRR: the replayed signal, and the pay for its energy."""

import numpy as np

from backtest.base.periods import SLOT_S, Floats, Periods
from backtest.data.frequency import blocks, resolution_s
from backtest.markets.energy.imbalance import NEGLIGIBLE_MWH
from backtest.markets.energy.stand_in import with_stand_in
from backtest.markets.reserves.calendar import Calendar
from backtest.markets.world import World

BALANCE_DELTA = "balance_delta"
_NO_VOLUME = "Nothing is activated."
_NO_PRICE = "A bid with a price is not activated. Other energy is paid at the stand-in price."


class Activation:
    def __init__(self, world: World, calendar: Calendar) -> None:
        self._world, self._calendar, self.market = world, calendar, calendar.market
        self.series, self.step_s, self.has_prices = "", None, False
        self.unmeasured = np.zeros(len(world.slots))
        """By slot, the share of its time that the series does not cover."""
        own = f"{self.market}_activation"
        for name in (own, BALANCE_DELTA) if self.market == "afrr" else (own,):
            if step_s := resolution_s(world.archive, name, world.start_s, world.end_s):
                self.series, self.step_s = name, step_s
                columns = world.archive.timed(name, world.start_s, world.start_s).series.columns
                self.has_prices = {"up_price", "down_price"} <= set(columns)
                break

    def signals(self, start_s: int, end_s: int, step_s: int) -> dict[str, Floats]:
        """What the TSO called across its area at the start of each step."""
        if not self.series:
            return {}
        steps = Periods.between(start_s, end_s, step_s)
        values = self._sampled(steps, step_s)
        if self.series == BALANCE_DELTA:
            up_mw, down_mw = np.abs(values["up_mw"]), np.abs(values["down_mw"])
        else:
            up_mw, down_mw = np.maximum(values["mw"], 0), np.maximum(-values["mw"], 0)
        notes, signals = self._world.notes, {}
        missing = np.isnan(up_mw) | np.isnan(down_mw)
        notes.gap(self.series, steps, missing, _NO_VOLUME)
        slots = slice(self._world.slot_of(start_s), self._world.slot_of(end_s))
        self.unmeasured[slots] = missing.reshape(-1, SLOT_S // step_s).mean(axis=1)
        for side, mw in (("up", up_mw), ("down", down_mw)):
            signals[f"{self.market}_{side}_mw"] = mw
            mw[np.isnan(mw)] = 0.0
            if self.has_prices:
                price = signals[f"{self.market}_{side}_price"] = values[f"{side}_price"]
                if self.series == BALANCE_DELTA:  # TenneT leaves the price out if no bid is called.
                    mw[np.isnan(price)] = 0.0
                notes.gap(self.series, steps, np.isnan(price) & (mw > 0), _NO_PRICE)
        return signals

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
                f"Some {self._calendar.label} energy had no price: no marginal one, or no bid "
                "where each is paid its own. It was settled at the day-ahead price, made worse by "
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
        names = ["up_mw", "down_mw"] if self.series == BALANCE_DELTA else ["mw"]
        names += ["up_price", "down_price"] * self.has_prices
        values = {name: np.full(len(steps), np.nan) for name in names}
        span_s = int(steps.start_s[0]), int(steps.end_s[-1])
        for series, _, part in blocks(self._world.archive, self.series, *span_s, step_s):
            if len(series):
                times_s = steps.start_s[part]
                row = series.start_s.searchsorted(times_s, "right") - 1
                covered = (row >= 0) & (series.end_s[row] > times_s)
                for name, column in values.items():
                    column[part] = np.where(covered, series.column(name)[row], np.nan)
        return values
