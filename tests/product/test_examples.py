import pytest

import backtest
from tests.conftest import ROOT

EXAMPLES = sorted((ROOT / "examples").glob("*.toml"))


SLOW = ("feeder", "pv_plant", "stack", "stacking-factories", "stacking-home")
CASES = [pytest.param(p, marks=[pytest.mark.slow] if p.stem in SLOW else []) for p in EXAMPLES]


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_an_example_runs_on_demo_data_and_passes_the_audit(path):
    result = backtest.run(path)
    assert result.summary["synthetic"]
    assert result.summary["cycles"] > 0
    assert result.summary["refused_orders"] == 0
    assert not [note for note in result.summary["notes"] if "idle_key" in note]
    assert result.ledger["cash_eur"].sum() == pytest.approx(result.revenue_eur)
    verdict = backtest.audit(path, cuts=2)
    assert verdict.passed, verdict


PUBLISHED = sorted(p for p in (ROOT / "reports").rglob("*.toml") if p.name != "totals.toml")


@pytest.mark.parametrize("path", PUBLISHED, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_a_published_scenario_is_still_valid(path):
    scenario = backtest.Scenario.load(path)
    assert backtest.Strategy.load(scenario.strategy, "strategy", scenario.folder).settings
