"""Seeded planning problems with every feature, and an independent check of a schedule."""

import numpy as np

from backtest.planning import Cap, Storage


def random_problem(seed, caps=0, most_steps=14):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, most_steps))

    def sometimes(value, otherwise, chance=0.5, size=None):
        return np.where(rng.random(size) < chance, value, otherwise)[()]

    low, high = sometimes(rng.uniform(0, 0.3), 0.0), rng.uniform(0.6, 3)
    storage = Storage(
        *sometimes(rng.uniform(0.3, 1.5, 2), 1.0),
        low,
        high,
        *sometimes(rng.uniform(0.7, 1, 2), 1.0, 0.85),
        self_discharge_per_hour=sometimes(0.02, 0.0, 0.3),
        wear_eur_per_mwh=sometimes(rng.uniform(0, 15), 0.0),
    )
    sell = rng.normal(rng.choice([-80, 0, 60]), rng.choice([5, 60]), n)
    sell = sometimes(sell.round(-1), sell)  # Equal prices make ties.
    limited = rng.choice([0, 0.2])
    min_mw = sometimes(rng.uniform(-1, 0.2, n), -9.0, limited, n)
    floor_mwh = sometimes(rng.uniform(low, high, n), 0.0, limited / 2, n)
    firsts = rng.integers(0, n // 2 + 1, caps)
    return {
        "storage": storage,
        "hours": sometimes(rng.choice([0.25, 1.0], n), 0.25),
        "sell_price": sell,
        "buy_price": sell + sometimes(rng.normal(10, 20, n), 0.0),
        "start_mwh": rng.uniform(low, high),
        "position_mw": sometimes(rng.uniform(-1.2, 1.2, n), 0.0, rng.choice([0, 0.7]), n),
        "min_mw": min_mw,
        "max_mw": np.maximum(min_mw, sometimes(rng.uniform(-0.2, 1, n), 9.0, limited, n)),
        "floor_mwh": floor_mwh,
        "ceiling_mwh": sometimes(floor_mwh + sometimes(0.5, 0.0), 9.0, limited, n).clip(
            np.where(floor_mwh > 0, 0, high)
        ),
        "end_mwh": rng.uniform(low, high) if rng.random() < 0.4 else None,
        "leftover_eur_per_mwh": sometimes(rng.normal(40, 40), 0.0),
        "caps": [
            Cap(int(first), int(rng.integers(first + 1, n + 1)), rng.uniform(0, 0.08 * n))
            for first in firsts
        ],
    }


def replay(problem, power_mw):
    """The energies that a schedule gives, the MWh that it draws in each step, and its value."""
    storage, hours = problem["storage"], problem["hours"]
    drawn = power_mw.clip(0) * hours / storage.discharge_efficiency
    stored = (-power_mw).clip(0) * hours * storage.charge_efficiency
    energy = [problem["start_mwh"]]
    for h, change in zip(hours, stored - drawn, strict=True):
        energy.append(energy[-1] * (1 - storage.self_discharge_per_hour) ** h + change)
    deviation = power_mw - problem["position_mw"]
    price = np.where(deviation > 0, problem["sell_price"], problem["buy_price"])
    value = hours @ (deviation * price - storage.wear_eur_per_mwh * power_mw.clip(0))
    return np.array(energy[1:]), drawn, value + problem["leftover_eur_per_mwh"] * energy[-1]
