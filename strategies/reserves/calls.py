"""What the energy of a reserve's calls earns, beyond the cost of recharging."""

import numpy as np

from backtest import DAY_S, SLOT_H, SLOT_S, Context, Floats, Periods, ReserveTerms

_PAST_S = 28 * DAY_S
_RECHARGE_SLOTS = 8


class CallMargins:
    """In EUR per MW sold and hour. It lowers a capacity bid if it is positive."""

    def __init__(self, wear_eur_per_mwh: float = 0.0) -> None:
        self._wear = wear_eur_per_mwh
        self._latest: dict[str, tuple[int, float]] = {}

    def expected(self, ctx: Context, venue: str, blocks: Periods, terms: ReserveTerms) -> Floats:
        assert ctx.reserves is not None
        if terms.energy_is_unpaid:
            return self._of_unpaid_energy(ctx, venue, blocks)
        market = venue.rpartition("_")[0]
        if terms.follows_frequency or market not in ctx.reserves.activation_series:
            return np.zeros(len(blocks))
        day = ctx.now_s // DAY_S
        if self._latest.get(venue, (-1, 0.0))[0] != day:
            self._latest[venue] = day, self._of_past_calls(ctx, market, terms.directions)
        return np.full(len(blocks), self._latest[venue][1])

    def _of_unpaid_energy(self, ctx: Context, venue: str, blocks: Periods) -> Floats:
        """The last day's mean response, at the day-ahead price and after the battery's losses."""
        assert ctx.reserves is not None
        if not (ctx.data.has("frequency") and ctx.data.has("day_ahead")):
            return np.zeros(len(blocks))
        _, hz = ctx.data.history("frequency", since_s=ctx.now_s - DAY_S)
        if not len(hz := hz[(hz > 47) & (hz < 53)]):
            return np.zeros(len(blocks))
        mw = ctx.reserves.response(venue, int(blocks.start_s[0]), hz).mean()
        price, round_trip = np.nan_to_num(ctx.forecast("day_ahead", blocks)), _round_trip(ctx)
        return -mw * price * (1 / round_trip if mw > 0 else round_trip)

    def _of_past_calls(self, ctx: Context, market: str, side: str) -> float:
        """The run's own calls at their published prices, made good over the next two hours."""
        assert ctx.reserves is not None
        end_s = ctx.now_s - ctx.now_s % SLOT_S
        slots = Periods.between(max(end_s - _PAST_S, ctx.start_s), max(end_s, ctx.start_s))
        if len(slots) <= _RECHARGE_SLOTS or not ctx.data.has("day_ahead"):
            return 0.0
        sign, trading = (1 if side == "up" else -1), ctx.trading
        later = day_ahead = ctx.data.values("day_ahead", slots)
        pay = day_ahead - sign * trading.adverse_spread_eur_per_mwh
        for name in (ctx.reserves.activation_series[market], f"{market}_energy_price"):
            if ctx.data.has(name) and f"{side}_price" in ctx.data.columns(name):
                published = ctx.data.values(name, slots, f"{side}_price")
                pay = np.where(np.isnan(published), pay, published)
        if ctx.data.has("intraday_index"):
            later = ctx.data.values("intraday_index", slots)
        ahead = np.convolve(later, np.ones(_RECHARGE_SLOTS) / _RECHARGE_SLOTS, "valid")[1:]
        recharge = (ahead + sign * trading.slippage_eur_per_mwh) / _round_trip(ctx) ** sign
        slots = slots[: len(recharge)]
        margin = sign * (pay[: len(slots)] - recharge) - self._wear
        sold_mw = ctx.position(slots, f"{market}_{side}")
        counts = ~np.isnan(margin) & (sold_mw > 0)
        earned_eur = (ctx.metered(slots, f"{market}_{side}_mwh") * margin)[counts].sum()
        # One day without any margin is counted too, so that a few calls decide little.
        sold_mwh = sold_mw[counts].sum() * SLOT_H + 24 * sold_mw.max()
        return float(earned_eur / sold_mwh) if sold_mwh else 0.0


def _round_trip(ctx: Context) -> float:
    storage = ctx.storage()
    return storage.charge_efficiency * storage.discharge_efficiency
