import numpy as np
import pytest

from backtest.base.periods import SLOT_S
from backtest.plant.plant import Plant
from backtest.plant.signals import Signals


@pytest.fixture(scope="session")
def run():
    """Run a plant through a position per slot, fed with a row of shapes per slot."""

    def run(battery, position_mw, shapes=None, **options):
        if shapes is not None:
            rows = np.asarray(shapes, float)
            options["feed"] = lambda start, end: Signals(
                shapes=rows[start // SLOT_S : end // SLOT_S]
            )
        plant = Plant(battery, 0, len(position_mw) * SLOT_S, **options)
        plant.schedule["dispatch_mw"] = position_mw
        plant.advance(plant.end_s)
        return plant

    return run
