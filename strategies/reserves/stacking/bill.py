"""What a site is expected to pay for energy, with FCR and its recharging on the same meter.

The meter counts imports and exports second by second. So FCR that nets to nothing still costs the
gap between the two prices, and it costs most while the rest of the site draws nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from backtest import Floats

from .frequency import Activation
from .split import Split

_CHANCES = np.array([0.0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0])
IMPORT_TANGENTS = np.column_stack([_CHANCES, norm.pdf(norm.ppf(_CHANCES))])
"""A normal flow's mean import is the most of these rows' products with (mean, deviation)."""


@dataclass(frozen=True)
class Prices:
    """Per MWh: one number, or one for each slot."""

    buy: Floats | float
    sell: Floats | float
    on_charge: Floats | float = 0.0
    """Levies on what the battery takes and, below, on what it gives."""
    on_discharge: Floats | float = 0.0

    def bill_eur(self, drawn_mwh: Floats) -> Floats:
        return np.where(drawn_mwh > 0, self.buy, self.sell) * drawn_mwh


class FcrFlow:
    """The power of a split's FCR and recharging in each slot, as past days would have called it."""

    def __init__(self, split: Split, activation: Activation) -> None:
        self._storage, steps, slots = split.storage, len(split.share_mw), activation.up.shape[1]
        self._slot_h = split.step_h * steps / slots
        slot_mw = split.power_mw(activation.drain(split.storage, steps), activation.net)
        swings_mw = split.share_mw.repeat(slots // steps)[:, None] * activation.swings
        samples_mw = (slot_mw[..., None] + swings_mw).swapaxes(0, 1).reshape(slots, -1)
        self._samples_mw = samples_mw = np.sort(samples_mw)
        self._mean_mw, count = samples_mw.mean(axis=1), samples_mw.shape[1]
        self._excess_mw = (samples_mw * np.arange(1, count + 1) - samples_mw.cumsum(axis=1)) / count

    def bill_eur(self, net_mw: Floats, service_mw: Floats, prices: Prices) -> Floats:
        """The mean bill of some days. Days and slots run along the last two axes.

        What the store loses on the mean day is bought back evenly, so no plan gains by emptying it.
        """
        charging, discharging = self._storage.charge_efficiency, self._storage.discharge_efficiency
        charge_mw = self._above_flow_mw(-service_mw)
        discharge_mw = service_mw + self._mean_mw + charge_mw
        fall_mw = discharge_mw / discharging - charge_mw * charging
        drawn_mw = net_mw - service_mw + fall_mw.mean(axis=(-2, -1), keepdims=True) / charging
        eur_per_h = prices.sell * (drawn_mw - self._mean_mw)
        eur_per_h += prices.on_charge * charge_mw + prices.on_discharge * discharge_mw
        if np.any(gap := np.subtract(prices.buy, prices.sell)):
            eur_per_h += gap * self._above_flow_mw(drawn_mw)
        return self._slot_h * eur_per_h.sum(axis=-1).mean(axis=-1)

    def _above_flow_mw(self, mw: Floats) -> Floats:
        """The mean of max(`mw` - the flow, 0)."""
        above_mw = (mw - self._samples_mw[:, -1]).clip(0)
        for slot, known in enumerate(zip(self._samples_mw, self._excess_mw, strict=True)):
            above_mw[..., slot] += np.interp(mw[..., slot], *known)
        return above_mw
