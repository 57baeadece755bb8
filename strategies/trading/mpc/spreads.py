"""How far the gap between an auction's price and the next market's can be predicted."""

from collections import deque

import numpy as np

from backtest import DAY_S, Context, Floats, Periods

from .displaced import called_mwh, gains_eur

_HALF_LIFE_DAYS = 180
_LONGEST_WAIT_S = 3 * DAY_S
_PAST_DAYS = 365
_DAYS_WITH_SPIKES = 28


class SpreadRecord:
    """The run's own forecasts of one spread, set against what came.

    Each day has a bet that leans the way of the forecast, and is bounded as a battery's power is.
    What the bets earned, over what they promised, is the share of a forecast that comes true.
    """

    def __init__(self, own: str, following: str, has_spikes: bool) -> None:
        """With spikes a bet can win for weeks and then lose it all, so it needs more proof."""
        self._series, self._has_spikes = (own, following), has_spikes
        self._least_days, self._standard_errors = (
            (_DAYS_WITH_SPIKES, 2.0) if has_spikes else (7, 1.0)
        )
        self._awaited: deque[tuple[Periods, Floats]] = deque()
        self._days: list[tuple[float, float, float]] = []
        """What each day's bet promised, what it earned, and how far such a bet usually strays."""

    def add(self, periods: Periods, forecast: Floats) -> None:
        self._awaited.append((periods, forecast))

    def trust(self, ctx: Context) -> float | None:
        """The share that comes true; 0 if that could be chance, and None on too short a record."""
        self._score(ctx)
        if len(self._days) < self._least_days:
            return None
        weights = 0.5 ** (np.arange(len(self._days))[::-1] / _HALF_LIFE_DAYS)
        promised, earned, usual = np.transpose(self._days) * weights
        if promised.sum() <= 0:
            return 0.0
        share = earned.sum() / promised.sum()
        error = max(np.linalg.norm(earned - share * promised), np.linalg.norm(usual))
        return float(min(share, 1.0)) if earned.sum() > self._standard_errors * error else 0.0

    def _score(self, ctx: Context) -> None:
        while self._awaited:
            periods, forecast = self._awaited[0]
            spread = self._published(ctx, periods)
            known = ~np.isnan(spread + forecast)
            if not known.all() and ctx.now_s < periods.end_s[-1] + _LONGEST_WAIT_S:
                return
            self._awaited.popleft()
            if known.any():  # A store earns on a day's shape, and not on its level.
                shape = forecast[known] - forecast[known].mean()
                bet = np.tanh(shape / (np.abs(shape).mean() + 1e-9))
                bet -= bet.mean()
                usual = self._usual_swing(ctx, periods[known], bet) if self._has_spikes else 0.0
                self._days.append((bet @ shape, bet @ spread[known], usual))

    def _usual_swing(self, ctx: Context, periods: Periods, bet: Floats) -> float:
        """The standard deviation of the same bet over the past year, which has seen the spikes."""
        shifts_s = DAY_S * np.arange(-_PAST_DAYS, 0)[:, np.newaxis]
        past = Periods((periods.start_s + shifts_s).ravel(), (periods.end_s + shifts_s).ravel())
        if periods.end_s[-1] - periods.start_s[0] > DAY_S:  # Such days would overlap.
            return self._days[-1][2] if self._days else 0.0
        earned = self._published(ctx, past).reshape(_PAST_DAYS, -1) @ bet
        earned = earned[~np.isnan(earned)]
        return float(earned.std()) if len(earned) else 0.0

    def _published(self, ctx: Context, periods: Periods) -> Floats:
        own, following = self._series
        columns = ("long", "short") if following == "imbalance" else (None,)
        later = np.mean([ctx.data.values(following, periods, name) for name in columns], axis=0)
        return ctx.data.values(own, periods) - later


class AuctionAlone:
    """Whether an auction on its own would have earned more than trading imbalance has.

    With no position, the battery earns what imbalance alone earns. With the auction's own plan, it
    can expect at least what that auction alone earns, since it leaves the plan only for a gain.
    """

    def __init__(self, series: str, wear_eur_per_mwh: float) -> None:
        self._series, self._wear = series, wear_eur_per_mwh
        self._awaited: deque[tuple[Periods, Floats]] = deque()
        self._days, self._lead_eur = 0, 0.0

    def add(self, periods: Periods, planned_mw: Floats) -> None:
        self._awaited.append((periods, planned_mw))

    def earns_more(self, ctx: Context) -> bool:
        storage = ctx.storage(self._wear)
        while self._awaited and self._awaited[0][0].end_s[-1] + _LONGEST_WAIT_S <= ctx.now_s:
            periods, planned_mw = self._awaited.popleft()
            price = ctx.data.values(self._series, periods)
            slots = Periods.between(int(periods.start_s[0]), int(periods.end_s[-1]))
            long, short = (ctx.data.values("imbalance", slots, side) for side in ("long", "short"))
            own_mwh = ctx.metered(slots, "battery_mwh") - called_mwh(ctx, slots)
            lead_eur = gains_eur(storage, planned_mw * periods.hours, price, price).sum()
            lead_eur -= gains_eur(storage, own_mwh, long, short).sum()
            if not np.isnan(lead_eur):
                self._days += 1
                self._lead_eur = self._lead_eur * 0.5 ** (1 / _HALF_LIFE_DAYS) + lead_eur
        return self._days >= _DAYS_WITH_SPIKES and self._lead_eur > 0
