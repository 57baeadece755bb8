"""Following a traded schedule under a ramp limit, so that each slot gets its energy.

In what is left of a slot the power ramps to a level, holds it, and ramps to an aim at the slot's
end. The level makes up any lag. The aim is one from which the later slots can be delivered.
Time is counted in steps. Of the future only the schedule is read, never a limit or an outage.
"""

import math

from backtest.compiled.native import Record, compiled, inlined, unsigned
from backtest.plant import store
from backtest.plant.job import Job, tariff_of

Range = tuple[float, float]

_DUST = 1e-9  # As a share of the rated power.
_MOST_SLOTS_AHEAD = 32
_HALVINGS = 44
# A slot that starts this share of its reach away from its mean can just end level with it.
_LEVELS_OUT = math.sqrt(2) - 1


@inlined
def ramped_mw(
    job: Job, unit: Record, slot: int, step: int, wanted_mw: float, others_mw: Range, limits: Range
) -> float:
    """This step's mean power, given the site's (load, generation) and (import, export) limits."""
    model, row = job.models[0], job.schedule[unsigned(slot)]
    share, net_load_mw = tariff_of(job, slot).available, others_mw[0] - others_mw[1]
    is_alone = not (unit.load_mw or unit.pv_mw or unit.wind_mw)
    is_traded = math.isnan(row.dispatch_mw) and (is_alone or row.position_mw != 0)
    is_followed = abs(wanted_mw - _mean_mw(row, unit, net_load_mw)) <= _DUST * unit.rating_mw
    if not (is_followed and (is_traded or not math.isnan(row.end_mw))):
        mean_mw = store.towards_mw(model, unit, wanted_mw, share)
        # A guard that holds a steered battery back for a moment does not cancel what is owed.
        if math.isnan(row.end_mw):
            unit.owed_mw_steps = 0.0
        else:
            unit.owed_mw_steps += wanted_mw - mean_mw
        return mean_mw
    demand_mw = net_load_mw + unit.auxiliary_mw
    curtailable_mw = others_mw[1] if row.curtail_above_mw < math.inf else 0.0
    free_mw = (
        max(-unit.max_charge_mw * share, min(demand_mw - limits[0], 0.0)),
        min(unit.max_discharge_mw * share, max(demand_mw + curtailable_mw + limits[1], 0.0)),
    )
    if math.isnan(unit.aim_mw):
        unit.aim_mw = _aim_mw(model, unit, job.schedule, slot, step, net_load_mw, free_mw)
    steps = (slot + 1) * model.steps_per_slot - step
    range_mw = _beside_reserves(row, unit, free_mw, wanted_mw)
    mean_mw = _follow(model, unit, share, wanted_mw + unit.owed_mw_steps / steps, steps, range_mw)
    unit.owed_mw_steps += wanted_mw - mean_mw
    return mean_mw


@inlined
def _mean_mw(row: Record, unit: Record, net_load_mw: float) -> float:
    if math.isnan(row.dispatch_mw):
        return (row.position_mw + row.auxiliary_mw) * unit.share + net_load_mw
    return row.dispatch_mw * unit.share


@inlined
def _beside_reserves(row: Record, unit: Record, free_mw: Range, mean_mw: float) -> Range:
    """Making up a lag takes none of the power that reserves may call for."""
    down_mw = (row.fcr_mw + row.afrr_down_mw + row.mfrr_down_mw) * unit.share
    up_mw = (row.fcr_mw + row.afrr_up_mw + row.mfrr_up_mw) * unit.share
    return (
        max(min(free_mw[0] + down_mw, mean_mw, 0.0), free_mw[0]),
        min(max(free_mw[1] - up_mw, mean_mw, 0.0), free_mw[1]),
    )


@compiled
def _aim_mw(
    model: Record,
    unit: Record,
    schedule: Record,
    slot: int,
    step: int,
    net_load_mw: float,
    free_mw: Range,
) -> float:
    """The power for this slot's end. Where not all later slots can be served, the nearer wins."""
    if not math.isnan(schedule[slot].end_mw):
        return schedule[slot].end_mw * unit.share
    now_mw, rate = _mean_mw(schedule[slot], unit, net_load_mw), model.ramp_per_step * unit.rating_mw
    reach_mw = rate * model.steps_per_slot
    ahead = int(min((free_mw[1] - free_mw[0]) / reach_mw + 3, _MOST_SLOTS_AHEAD)) if rate else 0
    last = min(slot + ahead, len(schedule) - 1)
    round_trip = unit.charge_efficiency * model.planning_charge
    round_trip *= unit.discharge_efficiency * model.planning_discharge
    room, content = store.left_mw_steps(model, unit)
    size = content + room * round_trip
    steps = (slot + 1) * model.steps_per_slot - step
    content -= _drawn(now_mw * steps + unit.owed_mw_steps, round_trip)
    for later in range(slot + 1, last + 1):
        content -= _drawn(
            _mean_mw(schedule[later], unit, net_load_mw) * model.steps_per_slot, round_trip
        )
    (low_mw, high_mw), mean_mw = free_mw, now_mw
    for later in range(last, slot, -1):
        row = schedule[later]
        mean_mw = _mean_mw(row, unit, net_load_mw)
        content += _drawn(mean_mw * model.steps_per_slot, round_trip)
        least_mw, most_mw = _beside_reserves(row, unit, free_mw, mean_mw)
        mean_mw = _clip(mean_mw, least_mw, most_mw)
        if not math.isnan(row.end_mw):
            low_mw = high_mw = row.end_mw * unit.share
        # Only an end that goes with this slot's own energy counts.
        lowest_mw = -_highest_mw(-most_mw, -mean_mw, reach_mw, -most_mw)
        highest_mw = _highest_mw(least_mw, mean_mw, reach_mw, least_mw)
        low_mw, high_mw = (
            -_highest_mw(-max(high_mw, lowest_mw), -mean_mw, reach_mw, -most_mw),
            _highest_mw(min(low_mw, highest_mw), mean_mw, reach_mw, least_mw),
        )
        # Near a full or an empty store, the battery must be near rest.
        still_mw = math.sqrt(2 * rate * max(min(content, (size - content) / round_trip), 0.0))
        least_mw, most_mw = max(least_mw, -still_mw), min(most_mw, still_mw)
        low_mw, high_mw = _clip(low_mw, least_mw, most_mw), _clip(high_mw, least_mw, most_mw)
    return _clip(_calm_mw(now_mw, mean_mw, reach_mw), low_mw, high_mw)


@inlined
def _calm_mw(before_mw: float, after_mw: float, reach_mw: float) -> float:
    """Between two slots, the power nearest to rest, so that little energy flows back and forth.

    It stays so near to both means that each slot can level out, or else lies in their middle.
    """
    slack_mw = max(_LEVELS_OUT * reach_mw - abs(after_mw - before_mw) / 2, 0.0)
    slack_mw, middle_mw = min(slack_mw, abs(after_mw - before_mw) / 2), (before_mw + after_mw) / 2
    return _clip(0.0, middle_mw - slack_mw, middle_mw + slack_mw)


@compiled
def _follow(
    model: Record, unit: Record, share: float, mean_mw: float, steps: int, range_mw: Range
) -> float:
    """Take the first step of a path that has this mean over the slot's last steps."""
    rate, dust_mw = model.ramp_per_step * unit.rating_mw, _DUST * unit.rating_mw
    now_mw = _clip(unit.ramp_mw, -unit.max_charge_mw * share, unit.max_discharge_mw * share)
    if abs(now_mw - mean_mw) + abs(now_mw - unit.aim_mw) <= dust_mw:
        return store.towards_mw(model, unit, mean_mw, share)
    (least_mw, most_mw), reach_mw = range_mw, rate * steps
    mean_mw = _clip(mean_mw, least_mw, most_mw)
    end_mw = _clip(
        unit.aim_mw,
        -_highest_mw(-now_mw, -mean_mw, reach_mw, -most_mw),
        _highest_mw(now_mw, mean_mw, reach_mw, least_mw),
    )
    end_mw = _clip(_clip(end_mw, least_mw, most_mw), now_mw - reach_mw, now_mw + reach_mw)
    level_mw = _level_mw(now_mw, end_mw, mean_mw, reach_mw, range_mw)
    first_mw = _clip(level_mw - now_mw, -rate, rate)
    last_mw = math.copysign(max(abs(end_mw - level_mw) - reach_mw + rate, 0.0), end_mw - level_mw)
    next_mw = now_mw + first_mw + last_mw
    step_mw = now_mw + first_mw + (last_mw * abs(last_mw) - first_mw * abs(first_mw)) / (2 * rate)
    room, content = store.left_mw_steps(model, unit)
    left = content - step_mw if next_mw > 0 else room + step_mw
    if next_mw**2 / (2 * rate) > left + dust_mw:  # It could not stop in time.
        return store.towards_mw(model, unit, next_mw, share)
    unit.ramp_mw = next_mw
    return step_mw


@inlined
def _level_mw(now_mw: float, end_mw: float, mean_mw: float, reach_mw: float, span: Range) -> float:
    """The level between two ramps that gives the mean, or comes nearest to it."""
    low_mw, high_mw = (now_mw + end_mw - reach_mw) / 2, (now_mw + end_mw + reach_mw) / 2
    low_mw, high_mw = _clip(span[0], low_mw, high_mw), _clip(span[1], low_mw, high_mw)
    level_mw = _clip(now_mw, low_mw, high_mw)
    for _ in range(_HALVINGS):
        first_mw, last_mw = level_mw - now_mw, level_mw - end_mw
        lost_mw = (first_mw * abs(first_mw) + last_mw * abs(last_mw)) / (2 * reach_mw)
        excess_mw = level_mw - lost_mw - mean_mw
        if abs(excess_mw) <= 1e-13 * (span[1] - span[0]):
            break
        low_mw, high_mw = (low_mw, level_mw) if excess_mw > 0 else (level_mw, high_mw)
        level_mw = (low_mw + high_mw) / 2
    return level_mw


@inlined
def _highest_mw(other_mw: float, mean_mw: float, reach_mw: float, least_mw: float) -> float:
    """The highest power at one end of a span with this mean, if the other has `other_mw` or more.

    The path between them dips as deep as the ramp and `least_mw` let it.
    """
    other_mw = max(other_mw, mean_mw - reach_mw / 2, least_mw)
    rise_mw = math.sqrt(max(2 * reach_mw * (reach_mw + 2 * (mean_mw - other_mw)), 0.0)) - reach_mw
    if other_mw + (rise_mw - reach_mw) / 2 >= least_mw:
        return other_mw + rise_mw
    square = 2 * reach_mw * (mean_mw - least_mw) - (other_mw - least_mw) ** 2
    return least_mw + math.sqrt(max(square, 0.0))


@inlined
def _drawn(energy: float, round_trip: float) -> float:
    """By how much an energy at the grid side lowers what can still be discharged."""
    return energy if energy > 0 else energy * round_trip


@inlined
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
