"""Every numeric key changes the result of some scenario.

A new key needs one line in a file of witnesses beside this one: `"key": (case, other value)`.
"""

from functools import cache

import pytest
from pydantic import create_model

from backtest import Settings
from tests.builders import table
from tests.settings import witnesses_of_plug_ins, witnesses_of_runs, witnesses_of_studies
from tests.settings.cases import PROFILE_FILE, with_key
from tests.settings.schema import FORECASTERS, STRATEGIES, keys_of, numeric_keys
from tests.settings.witnesses_of_runs import EXEMPT

WITNESSES = (
    witnesses_of_runs.WITNESSES | witnesses_of_plug_ins.WITNESSES | witnesses_of_studies.WITNESSES
)


ONE_OF_EACH_KIND = {key.partition(".")[0]: key for key in WITNESSES}


def test_every_numeric_key_has_a_witness():
    keys, covered = set(numeric_keys()), WITNESSES.keys() | EXEMPT.keys()
    assert not keys - covered, f"Add a witness for {sorted(keys - covered)}."
    assert not covered - keys, f"These are no numeric keys: {sorted(covered - keys)}."


def test_the_walk_finds_numbers_wherever_they_are():
    inner = create_model("Inner", __base__=Settings, mw=(float | None, None), name=(str, ""))
    fields = {"rows": list[inner], "named": dict[str, inner], "path": dict[str, tuple[int, ...]]}
    outer = create_model("Outer", flag=(bool, True), labels=(dict[int, str], {}), **fields)
    assert list(keys_of(outer)) == ["rows.mw", "named.*.mw", "path"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("witnesses")
    hourly = table("2023-01-01", 60, mw=[0.001 + 0.0001 * (hour % 24) for hour in range(8760)])
    hourly.rename({"mw": "power [MW]"}).write_csv(folder / PROFILE_FILE)
    return folder


@cache
def figures_as_it_is(case, folder):
    return case.figures(case.command(case.scenario | {"folder": folder}))


def path_of(key, scenario):
    """Where a key stands in the scenario, which must use the plug-in that it belongs to."""
    name, *rest = key.split(".")
    if name in STRATEGIES:
        assert scenario["strategy"]["name"] == name
        return ["strategy", *rest]
    if name in FORECASTERS:
        ((series, forecaster),) = scenario["forecast"].items()
        assert forecaster["name"] == name
        return ["forecast", series, *rest]
    return [name, *rest]


def marked(key):
    return pytest.param(key, marks=[pytest.mark.slow] * WITNESSES[key][0].slow)


@pytest.mark.parametrize("key", [marked(key) for key in WITNESSES])
def test_another_value_changes_the_figures_and_gets_no_warning(key, folder):
    case, value = WITNESSES[key]
    path = path_of(key, case.scenario)
    result = case.command(with_key(case.scenario, path, value) | {"folder": folder})
    is_same = case.figures(result) == pytest.approx(figures_as_it_is(case, folder), rel=1e-7)
    assert not is_same, f"{key} = {value} changes nothing."
    idle = [note["text"] for note in result.summary["notes"] if "has no effect" in note["text"]]
    assert not [text for text in idle if f"{path[-1]} has no effect" in text]


@pytest.mark.slow
@pytest.mark.parametrize("key", list(ONE_OF_EACH_KIND.values()))
def test_the_same_values_give_the_same_figures(key, folder):
    """Otherwise chance could pass for a key's effect. One case of each kind is tried."""
    case, _ = WITNESSES[key]
    again = case.figures(case.command(case.scenario | {"folder": folder}))
    assert again == pytest.approx(figures_as_it_is(case, folder), rel=1e-9)
