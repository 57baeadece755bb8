"""What a result says of its cells, and the automatic cost of wear."""

from importlib.metadata import entry_points

import pytest
from pydantic import TypeAdapter
from pytest import approx

import backtest
from backtest.base.plugin import settings_model
from tests.builders import LOSSLESS, one_day, scenario


class Worn(backtest.Strategy):
    """Fills up at night and empties in the evening."""

    wear_eur_per_mwh: backtest.WearCost = 0.0

    def on_gate(self, ctx, gate):
        ctx.order(gate.venue, gate.periods, [-1, -1] + [0] * 20 + [1, 1])


def run(strategy=Worn, more=None, **battery):
    battery = LOSSLESS | {"ageing": "lfp_prismatic", "soc_initial": 0} | battery
    return backtest.run(scenario(one_day(), strategy, battery=battery, **more or {})).summary


def told(summary, kind="warning"):
    return " ".join(note["text"] for note in summary["notes"] if note["kind"] == kind)


def test_a_result_names_its_law_and_is_silent_within_the_fitted_range():
    summary = run()
    assert summary["ageing"]["law"] == "lfp_prismatic"
    assert "250 Ah" in told(summary, "assumption")
    assert "ageing" not in told(summary)


@pytest.mark.parametrize(
    ("battery", "words"),
    [
        ({"ageing": "lfp"}, "a decade ago"),
        ({"temperature_c": 5}, "at 5 °C, not 10 to 45"),
        ({"energy_mwh": 1}, "charged faster than 0.65 C"),
        ({"energy_mwh": 4}, "swings by less than 80%"),
        ({"warranty": {"capacity": [0.9], "max_cycles_per_year": 183}}, "discharges 200% of"),
        ({"warranty": {"capacity": [[0.9]], "cycles_per_year": [100]}}, "ends at 100 cycles"),
    ],
)
def test_a_law_or_warranty_that_does_not_hold_gives_a_warning(battery, words):
    assert words in told(run(**battery))


def test_the_automatic_cost_of_wear_is_the_price_of_cells_over_their_cycles():
    auto = {"name": Worn, "wear_eur_per_mwh": "auto"}
    law = {"ageing": "linear", "ageing_options": {"cycle_life": 5000}}
    summary = run(auto, {"economics": {"capex_eur_per_mwh": 90_000}}, **law)
    assert summary["wear_eur"] == approx(2 * 90_000 / (5000 * 0.9), rel=2e-3)
    with pytest.raises(backtest.BacktestError, match="replacement_eur_per_mwh"):
        run(auto)
    with pytest.raises(backtest.BacktestError, match='a number or "auto"'):
        run(auto | {"wear_eur_per_mwh": "automatic"})


@pytest.mark.parametrize("entry", entry_points(group="backtest.strategies"), ids=lambda e: e.name)
def test_every_strategy_with_a_cost_of_wear_takes_auto(entry):
    field = settings_model(entry.load()).model_fields.get("wear_eur_per_mwh")
    assert field is None or TypeAdapter(field.rebuild_annotation()).validate_python("auto")
