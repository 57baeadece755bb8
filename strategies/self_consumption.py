"""Store the PV surplus, and cover the load from the battery."""

from typing import Any

from backtest import BacktestError, Context, Inputs, Strategy, controller


@controller
def consume_own_pv(inputs: Inputs, settings: Any, memory: Any) -> float:
    """Keep the meter at zero as far as the battery can."""
    return inputs.load_mw + inputs.auxiliary_mw - inputs.pv_mw


class SelfConsumption(Strategy):
    """Charges from the PV surplus and discharges into the load. It trades nothing."""

    markets: tuple[()] = ()
    """None: the tariff pays."""

    def start(self, ctx: Context) -> None:
        if ctx.site is None:
            raise BacktestError("self_consumption needs a [site] with load and PV. Add one.")
        ctx.control(consume_own_pv)
