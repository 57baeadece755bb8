"""The British energy requirement, which delivery lowers and which then climbs back."""

from collections.abc import Mapping

import numpy as np

from backtest.base.periods import MINUTE_S, SLOT_S, Bools, Floats
from backtest.markets.reserves.qualification import Qualification
from backtest.markets.reserves.rules import EnergyRecovery
from backtest.markets.world import World
from backtest.plant.plant import Plant

_SLACK = 0.001  # Of the full energy, for the fade and self-discharge that no plan foresees.


def required_mwh(full_mwh: float, delivered_mwh: Floats, rule: EnergyRecovery) -> Floats:
    """The requirement at the start of each period of a block, given each period's delivery."""
    required, ordered = [full_mwh], [0.0] * rule.wait_periods
    for period, mwh in enumerate(delivered_mwh[:-1].tolist()):
        shortfall_mwh = full_mwh - required[period] - sum(ordered[period + 1 :])
        ordered.append(min(max(shortfall_mwh, 0.0), rule.share * full_mwh))
        required.append(max(required[period] - mwh, 0.0) + ordered[period + 1])
    return np.array(required)


def short_of_energy(
    world: World,
    plant: Plant,
    qualification: Qualification,
    columns: Mapping[str, int],
    given: np.ndarray,
) -> dict[str, Bools]:
    """By venue, the slots of the periods that began without the energy required."""
    battery, log, terms = plant.battery, plant.log, plant.obligations.terms
    stored_mwh = np.r_[plant.stored_at_start_mwh, log["stored_mwh"][:-1]]
    capacity_mwh = np.r_[plant.capacity_at_start_mwh, log["capacity_mwh"][:-1]]
    charge, discharge = battery.planning_efficiencies
    sides = (
        ("up", stored_mwh - battery.soc_min * capacity_mwh, 1 / discharge),
        ("down", battery.soc_max * capacity_mwh - stored_mwh, charge),
    )
    short: dict[str, Bools] = {}
    for row, (side, left_mwh, store_per_grid) in enumerate(sides):
        full = {v: mwh[row] for v, mwh in qualification.recovering_mwh.items() if mwh[row].any()}
        if not full:
            continue
        full_mwh = np.sum(list(full.values()), axis=0)
        delivered_mwh = given[f"{side}_mwh"][:, [columns[venue] for venue in full]].sum(axis=1)
        others_mwh = terms[f"fcr_{side}_mwh"] - terms[side]["relief_mwh"]
        spare_mwh = left_mwh - others_mwh + _SLACK * full_mwh
        lacks = np.zeros(len(log), bool)
        for auction in qualification.desks[next(iter(full))].calendar.auctions:
            if (rule := auction.rule.energy_recovery) is None:
                continue
            size = rule.period_minutes * MINUTE_S // SLOT_S
            for start_s, end_s in zip(auction.blocks.start_s, auction.blocks.end_s, strict=True):
                first, stop = world.slot_of(start_s), world.slot_of(end_s)
                if full_mwh[first] > 0:
                    starts = np.arange(0, stop - first, size)
                    used_mwh = np.add.reduceat(delivered_mwh[first:stop], starts) * store_per_grid
                    is_short = spare_mwh[first + starts] < required_mwh(
                        full_mwh[first], used_mwh, rule
                    )
                    lacks[first:stop] = is_short.repeat(size)[: stop - first]
        for venue, mwh in full.items():
            short[venue] = short.get(venue, False) | (lacks & (mwh > 0))
    return short
