import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from backtest import BacktestError, Periods
from backtest.studies.network.hosting import network, overload_statistics, overloads
from backtest.studies.rebuild import rebuild

TEN = {"site.count": 10}
STREET = Path(__file__).parents[3] / "examples/street_grid.json"


def test_overload_events():
    loading = np.array([80, 105, 120, 95, 100, 130, 90, 60]) / 100
    events = overloads(Periods.between(0, 7200), loading, 1.0)
    rows = np.array(events.drop("start", "end").rows())
    assert rows == approx(np.array([(30, 1.2, 1.05, 1.125), (15, 1.3, 1.3, 1.3)]))
    found = overload_statistics(events, loading, 1.0)
    assert (found["mean_overload_depth"], found["mean_loading"]) == approx((0.2125, 0.975))
    assert (found["overloads_per_day"], found["overloaded_minutes_per_day"]) == approx((24, 540))


def test_hosting_limits_of_ten_houses(house, tmp_path):
    study = network(house, TEN, transformer_mva=0.04)
    expected = [0, 8.25, 0, 14.639, 138.75, 138.75, 94.969, 102.139, 5.75, 5]
    assert study.tables["loading"]["loading"][:10].to_numpy() * 100 == approx(expected, abs=1e-3)
    assert study.summary["overloads"] == 2
    assert (study.tables["hosting"].height, study.tables["hosting"]["fits"].sum()) == (66, 48)
    assert study.summary["most_pv"] == {"pv_share": 1, "battery_share": 0.1}
    assert study.summary["most_batteries"] == {"pv_share": 0.7, "battery_share": 0.7}
    report = study.save(tmp_path) / "report.html"
    page = report.read_text("utf-8")
    assert "Hindsight" in page
    report.unlink()
    rebuild(tmp_path, excel=False, csv=True)
    assert report.read_text("utf-8") == page

    demand = {"strategy.scheme": "demand", "battery.converter.min_power_mw": 0}
    assert network(house, TEN | demand, transformer_mva=0.04).tables["hosting"]["fits"].all()


def test_the_worst_phase_with_other_load(house):
    study = network(house, TEN, transformer_mva=0.04, by_phase=True, other_load_mw=0.003, batch=10)
    assert study.tables["loading"]["loading"][4] == approx((57.5 - 1) / (40 / 3))


def test_load_flow_against_ohms_law(house, tmp_path):
    """At the fuse's limit, 5750 W flows out on one phase through a plain resistance."""
    line = {"id": 3, "from_node": 1, "to_node": 2, "from_status": 1, "to_status": 1, "i_n": 20}
    line |= {"r1": 0.5, "r0": 0.5} | dict.fromkeys(["x1", "c1", "tan1", "x0", "c0", "tan0"], 0)
    data = {
        "node": [{"id": 1, "u_rated": 400}, {"id": 2, "u_rated": 400}],
        "line": [line],
        "source": [{"id": 4, "node": 1, "status": 1, "u_ref": 1.0, "sk": 1e12}],
        "asym_load": [{"id": 5, "node": 2, "status": 1, "type": 0}],
    }
    header = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    (tmp_path / "grid.json").write_text(json.dumps(header | {"data": data}))
    study = network(house, grid=tmp_path / "grid.json")
    source_v = 400 / 3**0.5
    house_v = (source_v + (source_v**2 + 4 * 0.5 * 5750) ** 0.5) / 2
    slot = study.tables["loading"].row(4, named=True)
    assert slot["highest_voltage"] == approx(house_v / source_v, rel=1e-5)
    assert slot["loading"] == approx(5750 / house_v / 20, rel=1e-5)
    assert study.summary["most_batteries"] == {"pv_share": 1, "battery_share": 0}


def test_a_transformer_carries_the_homes_flow_less_the_losses(house):
    loading = network(house, TEN, grid=STREET, batch=10).tables["loading"]
    assert 0.9 * 0.0555 < loading["export_mw"][4] < 0.0555


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either the transformer's rating or a grid file"),
        ({"transformer_mva": 0}, "above zero"),
        ({"grid": __file__}, "not a power-grid-model input file"),
        ({"grid": "no_such_grid.json"}, "not a power-grid-model input file"),
        ({"transformer_mva": 1, "changes": {"site": None}}, "needs homes"),
    ],
)
def test_bad_input(house, options, message):
    with pytest.raises(BacktestError, match=message):
        network(house, **options)
