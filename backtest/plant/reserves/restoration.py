"""What aFRR and mFRR ask of a unit in one step."""

import math

from backtest.base.periods import Floats
from backtest.compiled.native import Record, inlined
from backtest.plant.records import ACTIVATION

_AFRR, _MFRR = ((ACTIVATION.names or ()).index(f"{name}_up_mw") for name in ("afrr", "mfrr"))


@inlined
def call(
    model: Record,
    terms: Record,
    calls: Record,
    state: Record,
    bids: Record,
    area: Floats,
    share: float,
    log: bool,
) -> None:
    """Activate the energy bids. One unit logs the calls, which are the same for the whole pool."""
    step_h = model.step_h if log else 0.0
    state.up.afrr_mw = share * _called_mw(
        calls.afrr_up, bids.afrr_up_mw, bids.afrr_up_price, area, _AFRR, 1, step_h
    )
    state.down.afrr_mw = share * _called_mw(
        calls.afrr_down, bids.afrr_down_mw, bids.afrr_down_price, area, _AFRR, -1, step_h
    )
    state.up.mfrr_mw = share * _called_mw(
        calls.mfrr_up, bids.mfrr_up_mw, bids.mfrr_up_price, area, _MFRR, 1, step_h
    )
    state.down.mfrr_mw = share * _called_mw(
        calls.mfrr_down, bids.mfrr_down_mw, bids.mfrr_down_price, area, _MFRR, -1, step_h
    )
    _follow_allowance(model, terms, state.up, terms.frr_up_mwh * share)
    _follow_allowance(model, terms, state.down, terms.frr_down_mwh * share)


@inlined
def _called_mw(
    account: Record,
    offered_mw: float,
    bid: float,
    area: Floats,
    reserve: int,
    sign: int,
    step_h: float,
) -> float:
    """`area` holds from `reserve` on: the upward and downward MW, then their marginal prices."""
    area_mw, price = area[reserve + (sign < 0)], area[reserve + 2 + (sign < 0)]
    if offered_mw <= 0 or area_mw <= 0:
        return 0.0
    if account.pro_rata or math.isnan(bid):
        called_mw = offered_mw * min(area_mw / max(account.area_mw, offered_mw), 1.0)
    else:
        called_mw = min(offered_mw, area_mw) if sign * price >= sign * bid else 0.0
    if step_h:
        account.called_mwh += called_mw * step_h
        if not math.isnan(price):
            account.priced_mwh += called_mw * step_h
            account.marginal_eur += called_mw * step_h * price
            if not sign * price <= sign * account.extreme_price:
                account.extreme_price = price
    return called_mw


@inlined
def _follow_allowance(model: Record, terms: Record, side: Record, held_mwh: float) -> None:
    called_mw = side.afrr_mw + side.mfrr_mw
    side.quiet_s = 0.0 if called_mw > 0 else side.quiet_s + model.step_s
    if side.quiet_s > terms.frr_recovery_s:
        side.allowance_mwh = 0.0
    else:
        side.allowance_mwh = min(side.allowance_mwh + called_mw * model.step_h, held_mwh)
