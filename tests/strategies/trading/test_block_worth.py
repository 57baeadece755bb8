"""The worth of a block's room, against the planner."""

import numpy as np
import pytest
from pytest import approx

from backtest.planning import Planner, Storage
from strategies.trading.mpc.block_worth import Steps, cash_by_room


def random_rooms(random, *shape):
    """Some have no power in one direction, and all contain 1 MWh."""
    power_mw = random.uniform(-0.2, 1, (2, *shape)).clip(0)
    return np.array([*power_mw, random.uniform(0, 1, shape), random.uniform(1, 2, shape)])


@pytest.mark.parametrize("seed", range(5))
def test_each_room_is_worth_what_a_plan_of_the_whole_day_earns_in_it(seed):
    random, count, worth = np.random.default_rng(seed), 20, 60.0
    price, edges = random.uniform(10, 120, count), np.array([2, 8, 12, 18])
    usual, rooms = random_rooms(random, count), random_rooms(random, 4, 3)
    usual[2:, 0] = 1.0  # The planner needs one energy to start from.
    steps = Steps(0.9 * (price - 1), (price + 1) / 0.95, 0.25 / 0.9, 0.25 * 0.95, worth)
    found = cash_by_room(steps, edges, usual[np.newaxis], rooms)
    storage = Storage(
        charge_mw=1,
        discharge_mw=1,
        min_mwh=0,
        max_mwh=2,
        charge_efficiency=0.95,
        discharge_efficiency=0.9,
    )
    for (choice, block), eur in np.ndenumerate(found):
        room = usual.copy()
        room[:, edges[block] : edges[block + 1]] = rooms[:, choice, block, np.newaxis]
        following = np.c_[room[:, 1:], room[:, -1]]
        plan = Planner().plan(
            storage,
            0.25,
            price - 1,
            price + 1,
            start_mwh=1.0,
            max_mw=room[0],
            min_mw=-room[1],
            floor_mwh=np.maximum(room[2], following[2]),
            ceiling_mwh=np.minimum(room[3], following[3]),
            leftover_eur_per_mwh=worth,
        )
        assert eur == approx(plan.value_eur - worth)
