"""Trading an auction that a later market will trade again.

Whatever the battery finally does earns the last market's price. So a position in an earlier one
earns only its price less the next one's, and is worth taking only as far as that can be predicted.
Each position is still a schedule that the battery could deliver.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backtest import Context, Floats, Gate, Periods
from backtest.planning import CashCurve

from .horizon import PROHIBITIVE_EUR_PER_MWH, Horizon
from .outlook import INDEX, Outlook
from .spreads import AuctionAlone, SpreadRecord

AUCTIONS = ("day_ahead", "intraday")


class _Stretch(NamedTuple):
    """Some of a gate's periods, and the market that trades them next."""

    rows: slice
    series: str
    fee_eur_per_mwh: float


class MarketSequence:
    def __init__(self, outlook: Outlook, ctx: Context) -> None:
        self._outlook, risk = outlook, outlook.settings.risk
        self._gates_by_end_s: dict[int, list[Gate]] = defaultdict(list)
        for gate in ctx.gates:
            if gate.market in AUCTIONS:
                self._gates_by_end_s[int(gate.periods.end_s[-1])].append(gate)
        self._last = "imbalance" if "imbalance" in outlook.series else None
        if INDEX in outlook.series and not outlook.is_capped:
            self._last = INDEX
        self._applies = outlook.settings.trade_spreads and not (
            ctx.trading.price_impact
            or outlook.project.is_metered
            or outlook.long_view
            or risk.measure != "none"
            or risk.limit_prices
        )
        self._records: dict[tuple[str, str], SpreadRecord] = {}
        self._alone: dict[str, AuctionAlone] = {}

    def on_spreads(self, ctx: Context, gate: Gate, own: Horizon) -> Horizon | None:
        """The gate's problem with spreads for prices; None where its own prices should decide."""
        stretches = self._stretches(gate) if self._applies else []
        if not stretches:
            return None
        outlook, periods = self._outlook, gate.periods
        own_sell, own_buy = own.sell_price[: len(periods)], own.buy_price[: len(periods)]
        later_sell, later_buy, trust = own_sell.copy(), own_buy.copy(), np.zeros(len(periods))
        for rows, series, fee in stretches:
            later_sell[rows], later_buy[rows] = outlook.prices(series, periods[rows], fee)
        spread = (own_sell + own_buy - later_sell - later_buy) / 2
        spread[np.abs(own_buy - own_sell) > PROHIBITIVE_EUR_PER_MWH] = np.nan
        hedges = stretches[0].series == "imbalance" and self._earns_more_alone(ctx, gate, own)
        for rows, series, _ in stretches:
            gap = periods[rows], spread[rows]
            trust[rows] = self._trust(ctx, gate.series, series, *gap, hedges)
        if np.isnan(trust).any():
            return None
        expected, cost = trust * spread, (own_buy - own_sell) / 2
        horizon = outlook.horizon(
            periods, (expected - cost, expected + cost), own.start_mwh, at_auction=True
        )
        final_mw = np.zeros(len(periods))
        if stretches[0].series == INDEX:
            final_mw = self._final_mw(horizon, later_sell, later_buy)
        # Undoing a position costs the later market's spread, unless the battery will run that way.
        undoing = np.nan_to_num(later_buy - later_sell).clip(0) / 2
        sure, unsure = trust * undoing, (1 - trust) * undoing
        horizon.curve = CashCurve.kinked(final_mw, sure, -sure) + CashCurve.kinked(
            0.0, unsure, -unsure
        )
        horizon.storage, horizon.leftover_eur_per_mwh = ctx.storage(), 0.0
        if not (trust.any() or horizon.position_mw.any() or stretches[0].rows.start):
            horizon.narrow(0 * trust, 0 * trust)  # The later markets see to the band, too.
            horizon.floor_mwh = horizon.ceiling_mwh = None
        if delivered := stretches[0].rows.start:
            self._keep_first_steps(horizon, own, gate, delivered)
        return horizon

    def _stretches(self, gate: Gate) -> list[_Stretch]:
        """In time order. A later auction may leave out the first hours of the day."""
        starts_s, stretches = gate.periods.start_s, []
        stop = len(starts_s)
        for later in self._gates_by_end_s[int(gate.periods.end_s[-1])]:
            first = int(starts_s.searchsorted(later.periods.start_s[0]))
            if later.time_s > gate.time_s and first < stop:
                stretches.append(_Stretch(slice(first, stop), later.series, later.fee_eur_per_mwh))
                stop = first
        if stop and self._last:
            stretches.append(_Stretch(slice(0, stop), self._last, 0.0))
        return stretches[::-1]

    def _earns_more_alone(self, ctx: Context, gate: Gate, own: Horizon) -> bool:
        wear = self._outlook.settings.wear_eur_per_mwh
        record = self._alone.setdefault(gate.series, AuctionAlone(gate.series, wear))
        record.add(gate.periods, own.plan(self._outlook.planner).power_mw[: len(gate.periods)])
        return record.earns_more(ctx)

    def _trust(
        self, ctx: Context, own: str, later: str, periods: Periods, spread: Floats, hedges: bool
    ) -> float:
        """NaN where the auction's own prices should decide, until there is a record.

        Against the index or imbalance, one day's luck can cost more than a month's trading earns.
        So there the battery stays out until then, unless the scenario chose that forecaster, or it
        `hedges` because the auction alone earns more than the last market.
        """
        record = self._records.setdefault(
            (own, later), SpreadRecord(own, later, later == self._last)
        )
        record.add(periods, spread)
        trust = record.trust(ctx)
        if trust is None and (later != self._last or ctx.forecaster(later)):
            return np.nan
        if not trust and hedges and later == self._last:
            return np.nan
        if not trust:
            ctx.note(
                f"On some days mpc left '{own}' to the later markets, because its forecasts of "
                f"the price difference to '{later}' had not proved better than chance.",
                "assumption",
            )
        return trust or 0.0

    def _final_mw(self, horizon: Horizon, sell: Floats, buy: Floats) -> Floats:
        """What the battery would do at the later prices."""
        final = replace(horizon, sell_price=sell, buy_price=buy, position_mw=0 * horizon.hours)
        final.leftover_eur_per_mwh = final.mean_worth()
        final.hold_where_unpriced()
        return final.plan(self._outlook.planner).power_mw

    def _keep_first_steps(self, horizon: Horizon, own: Horizon, gate: Gate, count: int) -> None:
        """No later market trades these steps, so they follow the plan on this auction's prices."""
        mw = own.in_lots(own.plan(self._outlook.planner, count), gate.lot_mw)[: len(gate.periods)]
        is_kept = np.arange(len(mw)) < count
        horizon.narrow(np.where(is_kept, mw, -np.inf), np.where(is_kept, mw, np.inf))
