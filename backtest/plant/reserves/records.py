"""What the kernel knows of the reserves that were sold."""

import math
from typing import NamedTuple

import numpy as np

from backtest.base.spill import spilled
from backtest.plant.options import MOST_ALERTS, MOST_CURVE_POINTS
from backtest.plant.records import SCHEDULE, record

NOMINAL_HZ = 50.0
ROUNDING = 1e-9
RESERVE_MODE_S = 300
"""The full power left when reserve mode starts, its fade, and the window of its moving mean."""

# The rules of one product that follows the frequency. From each `hz`, its curve rises by `slope`.
CURVE = record(
    "dead_band_hz most_delivery recovery_s lowest_alert_hz",
    "segments alerts",
    hz=np.dtype((np.float64, MOST_CURVE_POINTS)),
    slope=np.dtype((np.float64, MOST_CURVE_POINTS)),
    alert_hz=np.dtype((np.float64, MOST_ALERTS)),
    alert_s=np.dtype((np.float64, MOST_ALERTS)),
    up=np.bool_,
    down=np.bool_,
    reserve_mode=np.bool_,
    is_managed=np.bool_,
)
# Per slot and such product: the MW sold with the row of its curve, and what was given.
SOLD = record("mw", "curve")
GIVEN = record("up_mwh down_mwh missed_mwh alert_s reserve_mode_s")
# Per unit and such product. `line` is the curve's value, and `response` what is due of it.
FOLLOWER = record(
    "excused_s fade line response",
    beyond_s=np.dtype((np.float64, MOST_ALERTS)),
    is_timing=np.bool_,
    alert=np.bool_,
)

# One direction of aFRR or mFRR in one slot. `area_mw` is the divisor of a pro rata call; the rest
# is written by the kernel: the pool's call, the part with a marginal price, and the extreme price.
CALL = record("area_mw called_mwh priced_mwh marginal_eur extreme_price", pro_rata=np.bool_)
CALLS = record(afrr_up=CALL, afrr_down=CALL, mfrr_up=CALL, mfrr_down=CALL)
# Per slot and direction: the capacity sold, and the part of the energy that need not be there at
# every moment. The rest are the shift and the thresholds of energy management.
HOLD = record("""
    fcr_mw frr_mw relief_mwh normal_mw normal_on_mwh normal_off_mwh alert_on_mwh alert_off_mwh
""")
# Per slot. The energies are what the pool must hold in store (up) and keep free (down), for all
# products that follow the frequency (`fcr`), and for aFRR and mFRR (`frr`). `normal_hz` is zero
# unless a product's energy is managed.
TERMS = record(
    "fcr_up_mwh fcr_down_mwh frr_up_mwh frr_down_mwh frr_recovery_s normal_hz",
    up=HOLD,
    down=HOLD,
    calls_were_seen=np.bool_,
)
# Per slot. What the units' shares leave to nobody is `unshared`. The last two are the called energy
# that the baseline opposed, less what it aided: by being off the position (`shifted`), and by
# moving within the slot (`drifted`).
LAPSES = record("short_of_power_s unshared_s unshared_mwh shifted_mwh drifted_mwh")
# Per unit. Energy that aFRR and mFRR have used up (`allowance`), or the response of a managed
# product (`spent`), need not be back yet.
_SIDE = record(
    "afrr_mw mfrr_mw allowance_mwh quiet_s spent_mwh shift", is_low=np.bool_, is_exhausted=np.bool_
)
# Per MW of all frequency products together: `response` is due, `optional` may be given within the
# dead band, and `most` is the most that counts as delivery. `scheduled_mw` would meet the position,
# `shown_mw` is the baseline that the controller is offered, and `baseline_mw` the one that counts.
# `schedule` is the twin's. A controller that `is_trusted` is asked for no twin after a first step.
# While a unit `is_steady`, only the frequency changes, and its band is `low_soc` to `high_soc`.
STATE = record(
    """
    fcr_share response optional most outside_band_s scheduled_mw shown_mw baseline_mw managed_mw
    first_baseline_mw first_scheduled_mw given_mw given_mwh soc_before low_soc high_soc
    """,
    "cursor watched_frequencies",
    alert=np.bool_,
    excused=np.bool_,
    fading=np.bool_,
    is_new_slot=np.bool_,
    declares=np.bool_,
    asks_twin=np.bool_,
    is_trusted=np.bool_,
    is_steady=np.bool_,
    up=_SIDE,
    down=_SIDE,
    schedule=SCHEDULE,
    recent_hz=np.dtype((np.float64, RESERVE_MODE_S)),
)


class Obligations(NamedTuple):
    """Arrays of the records above. What a run does not need is empty."""

    terms: np.ndarray
    calls: np.ndarray
    states: np.ndarray
    curves: np.ndarray
    sold: np.ndarray
    followers: np.ndarray
    given: np.ndarray
    """Only with several products. For one, the plant's log says it all."""
    lapses: np.ndarray

    @classmethod
    def blank(
        cls, slots: int = 0, units: int = 0, products: int = 0, restores: bool = False
    ) -> "Obligations":
        """`products` counts those that follow the frequency; `restores` adds aFRR and mFRR."""
        blank = cls(
            terms=spilled(np.zeros(slots, TERMS)),
            calls=spilled(np.zeros(slots * restores, CALLS)),
            states=np.zeros(units, STATE),
            curves=np.zeros(0, CURVE),
            sold=spilled(np.zeros((slots, products), SOLD)),
            followers=np.zeros((units, products), FOLLOWER),
            given=np.zeros((slots * (products > 1), products), GIVEN),
            lapses=spilled(np.zeros(slots, LAPSES)),
        )
        blank.states["fcr_share"] = 1 / max(units, 1)
        blank.states["up"]["quiet_s"] = blank.states["down"]["quiet_s"] = math.inf
        for name in CALLS.names or ():
            blank.calls[name]["extreme_price"] = math.nan
        return blank

    def for_thread(self) -> "Obligations":
        """With sums of its own, where threads would otherwise write to the same ones."""
        given, lapses = (
            np.zeros(self.given.shape, GIVEN),
            spilled(np.zeros(len(self.lapses), LAPSES)),
        )
        return self._replace(given=given, lapses=lapses)
