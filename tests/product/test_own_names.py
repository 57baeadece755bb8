import runpy
from importlib import import_module
from importlib.metadata import entry_points

import pytest

from backtest_names.released import MOVED
from tests.conftest import ROOT

CHECK = runpy.run_path(str(ROOT / ".ci/check_names.py"))
# These cover the most for their time. The wheel's check runs all of them.
CASES = ["modules", "plain folders", "an unrelated program"]
CASES += ["a module beside a plug-in, once the built-ins have the name"]


@pytest.mark.parametrize("case", CASES)
def test_a_users_own_names_work_beside_the_built_ins(case, tmp_path):
    CHECK["run_case"](CHECK["QUICK"][case], tmp_path)


def test_a_released_path_and_a_family_path_give_the_module_itself():
    for released, place in MOVED.items():
        folder = released.partition(".")[0]
        module = import_module(f"backtest_{folder}.{place}")
        assert import_module(released) is import_module(f"{folder}.{place}") is module
        assert module.__spec__.name == f"backtest_{folder}.{place}"


def test_a_released_package_still_holds_its_modules():
    from strategies.fcr_stacking.cones import Asset
    from strategies.mpc.strategy import Mpc

    assert Mpc is entry_points(group="backtest.strategies")["mpc"].load()
    assert Asset.__module__ == "backtest_strategies.reserves.stacking.cones"


@pytest.mark.parametrize("name", ["strategies.absent", "strategies.mpc.absent"])
def test_a_missing_module_is_named_as_the_user_wrote_it(name):
    with pytest.raises(ModuleNotFoundError, match=f"'{name}'"):
        import_module(name)
