import pytest

import backtest
from backtest import BacktestError
from tests.builders import one_day, scenario, scripted, table

DUAL = table("2024-03-05", 15, long=[20, -30] + [0] * 94, short=[100, 60] + [0] * 94)


def dispatching(*mw, markets=("imbalance",)):
    return scripted(markets, start=lambda ctx: ctx.dispatch(ctx.upcoming(len(mw) / 4), mw))


@pytest.mark.parametrize(
    ("mw", "eur"), [((1, 1), (20 - 30) / 4), ((-1, -1), -(100 + 60) / 4), ((1, -0.4), 5 - 6)]
)
def test_long_and_short_energy_each_get_their_price(mw, eur):
    result = backtest.run(scenario(one_day(imbalance=DUAL), dispatching(*mw)))
    assert result.revenue_eur == pytest.approx(eur)


def test_what_the_battery_cannot_deliver_is_bought_back():
    prices = table("2024-03-05", 15, long=[10] * 96, short=[300] * 96)
    strategy = scripted(on_gate=lambda ctx, gate: ctx.order(gate.venue, gate.periods[10:12], 1.0))
    result = backtest.run(scenario(one_day(imbalance=prices), strategy))
    assert result.summary["revenue_eur"]["imbalance"] == pytest.approx(-300)
    assert result.summary["energy"]["undelivered_mwh"] == pytest.approx(1)
    assert "50% of the energy differed" in str(result.summary["notes"])


def test_spain_netted_over_the_hour():
    hourly = table("2024-03-05", 60, long=[20] * 24, short=[100] * 24)
    given = scenario(one_day("ES", imbalance=hourly), dispatching(1, -1, 1, 0))
    result = backtest.run(given, {"trading.deliberate_imbalance": True})
    assert result.revenue_eur == pytest.approx(0.25 * 20)
    assert result.dispatch.height == 24


def test_without_prices_imbalance_settles_at_day_ahead_made_worse():
    strategy = scripted(on_gate=lambda ctx, gate: ctx.order(gate.venue, gate.periods[10:12], 1.0))
    result = backtest.run(scenario(one_day(), strategy))
    assert result.summary["revenue_eur"]["imbalance"] == pytest.approx(-(110 + 25))
    assert "no 'imbalance' prices" in str(result.summary["notes"])


@pytest.mark.parametrize("markets", [("imbalance",), ("day_ahead",)])
def test_germany_refuses_deliberate_imbalance_declared_or_not(markets):
    given = scenario(one_day("DE-LU", imbalance=DUAL), dispatching(1, markets=markets))
    with pytest.raises(BacktestError, match=r"trading\.deliberate_imbalance"):
        backtest.run(given)
    notes = backtest.run(given, {"trading.deliberate_imbalance": True}).summary["notes"]
    assert any(n["kind"] == "warning" and "DE-LU forbids. Read" in n["text"] for n in notes)


def test_a_decision_in_mid_period_does_not_act_on_the_past():
    def start(ctx):
        ctx.every(86400, lambda ctx: ctx.dispatch(ctx.upcoming(), 1.0), offset_s=600)

    result = backtest.run(scenario(one_day(imbalance=DUAL), scripted(("imbalance",), start=start)))
    assert result.dispatch["grid_mwh"][0] == pytest.approx(5 / 60)


def test_a_decision_between_plant_steps_waits_for_the_next_step():
    def start(ctx):
        ctx.at(ctx.start_s + 600, lambda ctx: ctx.dispatch(ctx.upcoming(0.5), 1.0))

    result = backtest.run(scenario(one_day(imbalance=DUAL), scripted(("imbalance",), start=start)))
    assert result.dispatch["grid_mwh"][:2].to_list() == [0, 0.25]


def test_taking_a_dispatch_back_in_mid_period_does_not_hide_it():
    def start(ctx):
        ctx.dispatch(ctx.upcoming(), 1.0)
        ctx.every(86400, lambda ctx: ctx.dispatch(ctx.upcoming(), None), offset_s=840)

    with pytest.raises(BacktestError, match="forbids deliberate imbalance"):
        backtest.run(scenario(one_day("DE-LU", imbalance=DUAL), scripted(start=start)))


@pytest.mark.parametrize("name", ["threshold", "mpc"])
def test_at_a_site_with_a_tariff_the_battery_alone_meets_the_imbalance_price(name):
    given = scenario("demo", {"name": name, "markets": ["imbalance"]}, zone="NL", end="2024-01-03")
    site = {"load": {"series": "load"}, "tariff": {"import_eur_per_mwh": 250}}
    given["forecast"] = {"imbalance": "rolling_profile"}
    gain_eur = backtest.run(given | {"site": site}).summary["site"]["gain_eur"]
    assert gain_eur == pytest.approx(backtest.run(given).revenue_eur) != 0
