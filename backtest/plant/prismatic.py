"""The rates of the `lfp_prismatic` law: fade is a rate times a power of days or of full cycles.

The cell is the 250 Ah LFP cell of Gasper et al. 2023, doi 10.1016/j.est.2023.109042, with the
coefficients of NREL's BLAST-Lite 1.1.1.
"""

import math

import numpy as np

from backtest.base.periods import Floats
from backtest.compiled.native import inlined

# Height, centre and width of each step in the graphite's potential.
_ANODE_STEPS = (
    (0.044, 0.1958, 0.1088),
    (0.1978, 1.0571, 0.0854),
    (0.6875, -0.0117, 0.0529),
    (0.0175, 0.5692, 0.0875),
)


def anode_v(soc: Floats) -> Floats:
    filled = 0.0085 + 0.7715 * soc
    steps = sum(height * np.tanh((filled - at) / width) for height, at, width in _ANODE_STEPS)
    return 0.6379 + 0.5416 * np.exp(-305.5309 * filled) - steps


def charge_stress(soc: Floats, kelvin: float) -> Floats:
    """The factor of the calendar rate that depends on the state of charge."""
    return np.exp(-3560 * anode_v(soc) / kelvin)


@inlined
def calendar_rate(stress: float, kelvin: float) -> float:
    return 8.37e4 * math.exp(-5210 / kelvin) * stress


@inlined
def cycle_rate(depth: float, c_rate: float, kelvin: float) -> float:
    # The fit's second term, exp(-1.55e5 / kelvin), is below 1e-190 at any temperature of a cell.
    return (4.38e-8 + 1.55e-8 * depth + 1.68e-7 * c_rate) * math.exp(2190 / kelvin)
