"""A frequency product's rules as the record that the kernel reads."""

import numpy as np

from backtest.base.periods import MINUTE_S
from backtest.markets.reserves.rules import FrequencyRule, Product
from backtest.plant.reserves.records import CURVE


def curve_of(rule: FrequencyRule, product: Product) -> np.void:
    curve = np.zeros(1, CURVE)[0]
    hz, share = np.array(rule.points).T
    curve["segments"], curve["alerts"] = len(hz) - 1, len(rule.alerts)
    curve["hz"][: len(hz)] = hz
    curve["slope"][: len(hz) - 1] = np.diff(share) / np.diff(hz)
    for index, alert in enumerate(rule.alerts):
        curve["alert_hz"][index], curve["alert_s"][index] = alert.hz, alert.minutes * MINUTE_S
    curve["lowest_alert_hz"] = min((alert.hz for alert in rule.alerts), default=np.inf)
    curve["up"], curve["down"] = product.up, product.down
    curve["dead_band_hz"] = rule.dead_band_hz
    curve["most_delivery"] = 1 + rule.overdelivery
    curve["recovery_s"] = rule.recovery_minutes * MINUTE_S
    curve["reserve_mode"] = rule.reserve_mode
    curve["is_managed"] = rule.energy_management is not None
    return curve
