"""The power that reserves keep for recharging trades by one rule, at every venue.

The battery has 2 MW and 4 MWh, and no losses. 1.6 MW of FCR keep 0.4 MW for recharging, and a band
from 0.4 to 3.6 MWh. A full call of a quarter-hour takes 0.4 MWh more.
"""

import pytest

from backtest import Periods
from tests.builders import one_day, scripted, table
from tests.markets.reserves.made_up import DAY, START_S, run


def sold_mwh(venue, hours, mw, changes=None):
    """What fills of one order for the day's first hours."""
    length_s = 3600 if venue == "day_ahead" else 900
    periods = Periods.between(START_S, START_S + hours * 3600, length_s)

    def on_gate(ctx, gate):
        if gate.venue == "fcr":
            ctx.order("fcr", gate.periods, 1.6)
        elif gate.venue == venue:
            ctx.order(venue, periods, mw)

    def start(ctx):
        if venue == "intraday_continuous":
            ctx.at(START_S - 3600, lambda ctx: ctx.order(venue, periods, mw))

    dataset = one_day(
        "DE-LU",
        fcr_capacity=table(DAY, 240, price=[10] * 6),
        intraday_index=table(DAY, 15, price=[50] * 96),
    )
    strategy = scripted(("fcr", "day_ahead", "intraday"), start=start, on_gate=on_gate)
    return run(dataset, strategy, changes).dispatch["position_mwh"].sum()


@pytest.mark.parametrize("venue", ["day_ahead", "intraday_continuous"])
@pytest.mark.parametrize("sign", [1, -1])
def test_it_trades_until_a_full_call_would_leave_the_band(venue, sign):
    """From 2 MWh there are 1.2 MWh to go, either way."""
    assert sold_mwh(venue, 5, sign * 0.4) == pytest.approx(sign * 1.2)


def test_a_longer_lead_time_needs_a_wider_margin():
    """A call then lasts for 45 minutes, and takes 1.2 MWh."""
    changes = {"rules.intraday_continuous.lead_minutes": 30}
    assert sold_mwh("day_ahead", 5, 0.4, changes) == pytest.approx(0.4)


def test_recharging_is_always_allowed():
    """No charge would survive a call of 75 minutes. From 3 MWh, the middle is 1 MWh away."""
    changes = {"rules.intraday_continuous.lead_minutes": 60, "battery.soc_initial": 0.75}
    assert sold_mwh("intraday_continuous", 5, 0.4, changes) == pytest.approx(1.0)
