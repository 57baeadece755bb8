"""Which of a meter's energy is billed at retail, and which is left to the markets."""

from dataclasses import dataclass

import numpy as np

from backtest.base.periods import Floats
from backtest.plant.log import Log
from backtest.sites.site import Mode

RULES: dict[Mode, str] = {
    "wholesale": "The whole meter is settled on the markets: what was not traded is imbalance.",
    "retail": "The whole meter is billed at retail.",
    "incremental": "While the battery trades, its own flow is settled on the markets and the rest "
    "of the meter at retail. At other times the whole meter is billed at retail.",
    "exclusive": "While the site sells, its export is settled on the markets instead of at retail, "
    "and so is its import while it buys. All else is billed at retail.",
    "stacked": "Traded energy is paid for twice: on the markets, and at retail with the whole "
    "meter. No supplier would allow that.",
    "balance_group": "The whole meter is billed at retail. Its difference from self-consumption "
    "also moves the balance group's imbalance. The total adds up the cash of the sites and of the "
    "group, and leaves out what their supplier gains or loses on the bills.",
}


@dataclass(frozen=True)
class Flows:
    """Energy per slot, summed over meters without netting one against another."""

    import_mwh: Floats
    export_mwh: Floats

    @classmethod
    def of(cls, log: Log, prefix: str = "") -> "Flows":
        return cls(log[f"{prefix}import_mwh"], log[f"{prefix}export_mwh"])

    @property
    def net_mwh(self) -> Floats:
        return self.export_mwh - self.import_mwh


def split(mode: Mode, meter: Flows, beside_battery: Flows, side: Floats) -> tuple[Flows, Floats]:
    """The flows billed at retail, and the net energy for the markets.

    `side` is positive in slots in which the site sells, and negative where it buys.
    """
    if mode == "wholesale":
        return Flows(np.zeros(len(side)), np.zeros(len(side))), meter.net_mwh
    retail = meter
    if mode == "incremental":
        retail = Flows(
            np.where(side == 0, meter.import_mwh, beside_battery.import_mwh),
            np.where(side == 0, meter.export_mwh, beside_battery.export_mwh),
        )
    elif mode in ("exclusive", "stacked"):
        retail = Flows(meter.import_mwh * (side >= 0), meter.export_mwh * (side <= 0))
    return meter if mode == "stacked" else retail, meter.net_mwh - retail.net_mwh


def beside_battery(log: Log) -> Flows:
    """The meter less the battery's own flow.

    It differs from the site without a battery by stand-by and curtailment. In a fleet that
    difference is shared between importers and exporters by their energy.
    """
    bare = Flows.of(log, "baseline_")
    net_mwh = log["grid_mwh"] - log["battery_mwh"]
    gross_mwh = bare.import_mwh + bare.export_mwh
    exporting = np.divide(bare.export_mwh, gross_mwh, np.zeros(len(log)), where=gross_mwh > 0)
    export_mwh = bare.export_mwh + exporting * (net_mwh - bare.net_mwh)
    export_mwh = np.maximum(export_mwh, np.maximum(net_mwh, 0.0))
    return Flows(export_mwh - net_mwh, export_mwh)
