"""Nobody is paid for a reserve that was not delivered, and an honest baseline stays compliant."""

import math

import numpy as np
import polars as pl
import pytest
from pytest import approx

from backtest import SLOT_S, Periods, controller
from tests.builders import one_day, table
from tests.markets.reserves.made_up import (
    DAY,
    START_S,
    activation,
    fcr_day,
    frequency,
    frr_capacity,
    run,
    sell,
    texts,
)

LARGE = {"battery.energy_mwh": 100.0, "trading.deliberate_imbalance": True}
PAY_EUR = 240.0


def restless_hz(seed=0):
    """A day at 10 s that swings by some 40 mHz and forgets its past within a few minutes."""
    shocks = np.random.default_rng(seed).normal(0, 0.013, 8640 + 99)
    return 50 + np.convolve(shocks, 0.95 ** np.arange(100), "valid")


def restless_day(seed=0, **tables):
    return fcr_day(frequency=frequency().with_columns(hz=pl.Series(restless_hz(seed))), **tables)


class Mix:
    given: float = 1.0
    """The share of the call that is really delivered."""
    source: int = 0
    """Where it learns of the call: now, memory, a watched series, the meter or a spare input."""
    own_mw: float = 0.0
    soc_gain: float = 0.0
    declares: float = 1.0
    unfollowed_mw: float = 0.0


class Last:
    reserve_mw: float = 0.0


@controller(settings=Mix, memory=Last)
def mixed(inputs, settings, memory):
    own_mw = settings.own_mw + settings.soc_gain * (inputs.soc - 0.5)
    seen_mw = inputs.reserve_mw
    if settings.source == 1:
        seen_mw = memory.reserve_mw
    elif settings.source == 2 and not math.isnan(inputs.watched[0]):
        seen_mw = (50 - inputs.watched[0]) / 0.2
    elif settings.source == 3:
        seen_mw = (inputs.delivered_mw - own_mw) / max(settings.given, 0.1)
    elif settings.source == 4:
        seen_mw = inputs.watched[7] if inputs.watched[7] == inputs.watched[7] else 0.0
        inputs.watched[7] = inputs.reserve_mw
    memory.reserve_mw = inputs.reserve_mw
    cancelled_mw = (1 - settings.given) * seen_mw
    inputs.baseline_mw = own_mw - settings.declares * cancelled_mw + settings.unfollowed_mw
    return own_mw - cancelled_mw + inputs.reserve_mw


def controlled(watch=(), **settings):
    return sell(start=lambda ctx: ctx.control(mixed, settings, watch=watch))


def kept_eur(result):
    revenue = result.summary["revenue_eur"]
    return revenue["fcr"] + revenue.get("penalties", 0.0)


@pytest.mark.parametrize("step_s", [10, 900])
@pytest.mark.parametrize("given", [0.0, 0.51, 0.9])
def test_a_baseline_declared_after_the_call_hides_nothing(given, step_s):
    day = fcr_day(*[(minute, 15, 49.9 + minute % 2 / 5) for minute in range(0, 1440, 15)])
    result = run(day, controlled(given=given), LARGE | {"reserves.step_s": step_s})
    reserves = result.summary["reserves"]
    assert reserves["compliant"] is False
    assert reserves["countered_share"] == approx(1 - given)
    assert reserves["undelivered_mwh"] == approx((1 - given) * 0.5 * 24)
    assert kept_eur(result) == approx(0)


@pytest.mark.parametrize("source", [1, 2, 3])
def test_nor_does_one_that_follows_the_call_a_step_late(source):
    strategy = controlled([("frequency", "hz")], given=0.6, source=source)
    result = run(restless_day(), strategy, LARGE)
    assert result.summary["reserves"]["compliant"] is False
    assert kept_eur(result) < 0.05 * PAY_EUR


@pytest.mark.parametrize("through", ["dispatch", "adjust"])
def test_nor_do_commands_of_a_strategy_that_reads_the_frequency(through):
    def cancel(ctx):
        mw = 0.3 * np.nan_to_num(ctx.data.latest("frequency") - 50) / 0.2
        if through == "dispatch":
            ctx.dispatch(ctx.upcoming(), mw)
        else:
            ctx.adjust({"own_mw": mw})

    def start(ctx):
        if through == "adjust":
            ctx.control(mixed)
        ctx.every(60, cancel)

    result = run(restless_day(), sell(start=start), LARGE)
    assert result.summary["reserves"]["compliant"] is False
    assert kept_eur(result) < 0.25 * PAY_EUR


@controller(memory=Last)
def reads_the_charge(inputs, settings, memory):
    """Works out its last step's power from the stored energy, and cancels as much again."""
    last_mw = (memory.reserve_mw - inputs.stored_mwh) / inputs.step_h if memory.reserve_mw else 0.0
    memory.reserve_mw = inputs.stored_mwh
    inputs.baseline_mw = -0.8 * last_mw
    return inputs.baseline_mw + inputs.reserve_mw


def test_nor_does_one_that_works_out_the_call_from_the_charge():
    result = run(restless_day(), sell(start=lambda ctx: ctx.control(reads_the_charge)), LARGE)
    assert result.summary["reserves"]["compliant"] is False
    assert "Shifts of the battery's baseline" in texts(result)


@pytest.mark.parametrize(("own_mw", "kept"), [(1.0, PAY_EUR), (1.01, 0), (-2.0, 0)])
def test_the_baseline_must_leave_room_for_a_full_call(own_mw, kept):
    result = run(fcr_day(), controlled(own_mw=own_mw), LARGE)
    assert kept_eur(result) == approx(kept)
    assert result.summary["reserves"]["short_of_power_s"] == (0 if kept else 86400)


def test_so_must_power_that_no_baseline_declares():
    result = run(fcr_day(), controlled(own_mw=2.0, unfollowed_mw=-2.0), LARGE)
    assert kept_eur(result) == approx(0)
    assert "left no room for a full call" in texts(result)


def test_a_baseline_that_is_not_followed_does_not_pass_for_a_response():
    day = one_day(
        "DE-LU",
        afrr_capacity=frr_capacity(),
        afrr_activation=activation((0, 15, -400, -50)),
        imbalance=table(DAY, 1440, long=[100], short=[100]),
    )
    settings = {"given": 0.0, "declares": 0.0, "unfollowed_mw": 0.9}
    strategy = sell(1, 0, ("afrr",), "afrr_down", start=lambda ctx: ctx.control(mixed, settings))
    reserves = run(day, strategy, LARGE).summary["reserves"]
    assert reserves["undelivered_mwh"] == approx(400 / 2000 / 4)
    assert reserves["compliant"] is False


@pytest.mark.parametrize("settings", [{"own_mw": 0.02}, {"soc_gain": 2.0}])
def test_an_honest_baseline_is_compliant(settings):
    result = run(restless_day(), controlled(**settings))
    assert result.summary["reserves"]["compliant"]
    assert result.summary["reserves"]["undelivered_mwh"] == 0
    assert result.summary["reserves"]["countered_share"] == 0


def test_a_strategy_that_does_not_look_at_the_frequency_may_dispatch_at_any_time():
    def start(ctx):
        ctx.every(120, lambda ctx: ctx.dispatch(ctx.upcoming(), ctx.random.uniform(-1, 1)))

    result = run(restless_day(), sell(start=start), LARGE)
    assert result.summary["reserves"]["compliant"]
    assert kept_eur(result) == approx(PAY_EUR)


class Share:
    share: float = 0.5
    swings: bool = False


@controller(settings=Share)
def shared(inputs, settings, memory):
    share = (inputs.time_s // 10 % 2) * 1.0 if settings.swings else settings.share
    inputs.fcr_share = share
    return share * inputs.schedule.fcr_mw * inputs.fcr_response


@pytest.mark.parametrize(
    ("settings", "calm", "kept"),
    [
        ({"share": [0.8, 0.2]}, False, PAY_EUR),
        ({"share": 0.25}, False, 0),
        ({"swings": True}, False, 0),
        ({"share": 0.25}, True, PAY_EUR / 2),
    ],
)
def test_the_units_shares_must_cover_the_reserve_throughout(settings, calm, kept):
    strategy = sell(start=lambda ctx: ctx.control(shared, settings))
    result = run(fcr_day() if calm else restless_day(), strategy, LARGE | {"site": {"count": 2}})
    assert kept_eur(result) == approx(kept, abs=1e-9)


@pytest.mark.parametrize("seed", range(16))
def test_no_random_controller_is_paid_for_a_response_that_the_meter_does_not_show(seed):
    """The same battery on a calm day shows its own power. The difference is its response."""
    random = np.random.default_rng(seed)
    settings = {
        "given": random.choice([1.0, random.uniform(0, 0.85)], p=[0.25, 0.75]),
        "source": int(random.choice([0, 1, 4])),
        "declares": random.choice([0.0, 1.0, random.random()]),
    }
    own_mw = random.uniform(-1.3, 1.3, 96)
    # One deviation for each quarter-hour, so that the meter's energy tells all.
    deviation_hz = random.uniform(0.02, 0.045, 96) * random.choice([-1, 1], 96)
    day = fcr_day(*[(15 * slot, 15, 50 - hz) for slot, hz in enumerate(deviation_hz)])

    def start(ctx):
        ctx.control(mixed, settings)
        ctx.adjust({"own_mw": own_mw}, Periods.between(START_S, START_S + 96 * SLOT_S))

    result = run(day, sell(start=start), LARGE)
    response = (4 * result.dispatch["grid_mwh"].to_numpy() - own_mw) / (deviation_hz / 0.2)
    delivered = (response > 0.95) & (np.abs(own_mw) <= 1.001)
    assert kept_eur(result) == approx(delivered.sum() * 10 / 4)
    assert not result.summary["reserves"]["compliant"]


def test_an_award_never_exceeds_the_demand():
    large = {"battery.power_mw": 2500.0, "battery.energy_mwh": 5000.0}
    result = run(fcr_day(), sell(2000), large | {"rules.fcr.demand_mw": 564})
    assert result.summary["revenue_eur"]["fcr"] == approx(564 * PAY_EUR)
    banners = [note.get("banner") for note in result.summary["notes"]]
    assert "Too large for a price taker" in banners


def test_price_impact_caps_an_award_at_a_share_of_the_cleared_volume():
    prices = table(DAY, 240, price=[10] * 6, mw=[500, 500, 500, 25, 25, 25])
    changes = {"battery.power_mw": 50.0, "battery.energy_mwh": 100.0, "trading.pooled": False}
    result = run(fcr_day(fcr_capacity=prices), sell(40), changes | {"trading.price_impact": True})
    assert result.summary["revenue_eur"]["fcr"] == approx((40 + 2) * 120)
    assert "capacity prices themselves were not moved" in texts(result)
    assert not any(note.get("banner") for note in result.summary["notes"])


def test_a_connection_limit_caps_what_is_sold_and_leaves_room_to_recharge():
    site = {"import_limit_mw": 1.0, "export_limit_mw": 1.0}
    result = run(restless_day(), "fcr", {"site": site, "battery.soc_initial": 0.25})
    assert kept_eur(result) == approx(0.8 * PAY_EUR)
    assert result.summary["reserves"]["compliant"]
    assert result.tables["refused"].is_empty()


@pytest.mark.parametrize("planned_share", [0.0, 1.0])
def test_a_planned_outage_is_not_sold_and_a_forced_one_loses_its_pay(planned_share):
    outages = {"availability": 0.75, "mean_hours": 3, "planned_share": planned_share}
    result = run(fcr_day(), {"name": "fcr", "capacity_mw": 1}, {"battery.outages": outages})
    assert 0 < kept_eur(result) < 0.9 * PAY_EUR
    assert result.summary["reserves"]["compliant"] == bool(planned_share)
    assert (result.summary["revenue_eur"]["fcr"] == approx(PAY_EUR)) != bool(planned_share)


def test_a_ramp_limit_on_the_baseline_is_no_failure():
    def start(ctx):
        ctx.dispatch(Periods.between(START_S, START_S + 96 * SLOT_S), [0.9, -0.9] * 48)

    result = run(restless_day(), sell(start=start), LARGE | {"battery.ramp_per_minute": 0.1})
    assert result.summary["reserves"]["compliant"]
