"""A real-time controller of your own: smooth a PV plant's output to a ramp limit."""

import math

from backtest import Context, Inputs, Strategy, controller


class Ramp:
    mw_per_hour: float
    restoring_mw: float


class Memory:
    output_mw: float = math.nan


@controller(settings=Ramp, memory=Memory)
def limit_ramp(inputs: Inputs, ramp: Ramp, memory: Memory) -> float:
    wanted_mw = inputs.pv_mw + ramp.restoring_mw * (inputs.soc - 0.5)
    if math.isnan(memory.output_mw):
        memory.output_mw = wanted_mw
    most_mw = ramp.mw_per_hour * inputs.step_h
    memory.output_mw += min(max(wanted_mw - memory.output_mw, -most_mw), most_mw)
    return memory.output_mw - inputs.pv_mw


class Smoothing(Strategy):
    """Hands the battery to the controller, which then runs each minute without waking Python."""

    markets: tuple[()] = ()
    mw_per_hour: float = 0.1

    def start(self, ctx: Context) -> None:
        settings = {"mw_per_hour": self.mw_per_hour, "restoring_mw": 0.5 * ctx.battery.power_mw}
        ctx.control(limit_ramp, settings, step_s=60)
