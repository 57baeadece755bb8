import numpy as np
import pytest

from backtest import Forecaster, check_forecaster, check_strategy
from tests.builders import scripted


def bid_late(ctx, gate):
    ctx.at(gate.time_s + 60, lambda ctx: ctx.order(gate.venue, gate.periods, 0.1))


def bid_unseeded(ctx, gate):
    ctx.order(gate.venue, gate.periods, np.random.default_rng().uniform(-1, 1, len(gate.periods)))


class Silent(Forecaster):
    def predict(self, data, periods):
        return np.full(len(periods), np.nan)


class Peeking(Forecaster):
    def predict(self, data, periods):
        return data._archive.realised(self.series, periods)


@pytest.mark.parametrize(("bid", "fault"), [(bid_late, "Too late"), (bid_unseeded, "differed")])
def test_a_faulty_strategy_is_told_why(bid, fault):
    with pytest.raises(AssertionError, match=fault):
        check_strategy(scripted(on_gate=bid))


@pytest.mark.parametrize(
    ("forecaster", "fault"), [(Silent, "no forecast"), (Peeking, "look-ahead")]
)
def test_a_faulty_forecaster_is_told_why(forecaster, fault):
    with pytest.raises(AssertionError, match=fault):
        check_forecaster(forecaster)


@pytest.mark.parametrize(
    ("hooks", "fault"),
    [({"on_gates": bid_late}, "Did you mean 'on_gate'"), ({"on_gate": lambda *_: [1]}, "ignored")],
)
def test_a_strategy_that_does_nothing_by_a_slip_does_not_pass(hooks, fault):
    with pytest.raises(AssertionError, match=fault):
        check_strategy(scripted(**hooks))
