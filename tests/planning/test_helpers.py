import numpy as np
import pytest

from backtest import jit
from backtest.planning import to_grid_side, to_lots, to_store_side


@jit
def compiled_lots(mw, lot_mw):
    return to_lots(mw, lot_mw)


@jit
def compiled_sides(amount, efficiencies):
    return to_store_side(amount, efficiencies), to_grid_side(amount, efficiencies)


@pytest.mark.parametrize("rounded", [to_lots, compiled_lots])
def test_volumes_round_towards_zero_but_float_error_costs_no_lot(rounded):
    given, expected = [0.37, -0.37, 0.3, 0.7 - 0.4, 0.2999, 0.05], [0.3, -0.3, 0.3, 0.3, 0.2, 0]
    assert [rounded(mw, 0.1) for mw in given] == expected
    assert rounded(np.array(given), 0.1).tolist() == expected
    assert rounded(0.37, 0.0) == 0.37


def test_losses_fall_on_the_way_in_and_on_the_way_out():
    efficiencies = (0.8, 0.5)
    for amount, expected in ((2.0, (4.0, 1.0)), (-2.0, (-1.6, -2.5)), (0.0, (0.0, 0.0))):
        assert (to_store_side(amount, efficiencies), to_grid_side(amount, efficiencies)) == expected
        assert compiled_sides(amount, efficiencies) == expected
