import ast
from importlib.metadata import entry_points

import pytest

import backtest
from tests.conftest import ROOT


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module or "", alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)


def test_the_names_that_type_checkers_see_are_the_names_that_load():
    declared = {pair for pair in imports(ROOT / "backtest/__init__.py") if "backtest" in pair[0]}
    assert sorted(name for _, name in declared) == backtest.__all__
    for module, name in declared:
        assert getattr(backtest, name) is getattr(__import__(module, fromlist=[name]), name)


@pytest.mark.parametrize("package", ["strategies", "forecasters"])
def test_built_in_plug_ins_use_only_the_public_api(package):
    public = {("backtest", name) for name in backtest.__all__}
    public |= {("backtest.planning", name) for name in backtest.planning.__all__}
    used = {pair for path in (ROOT / package).rglob("*.py") for pair in imports(path)}
    assert {pair for pair in used if pair[0].partition(".")[0] == "backtest"} - public == set()


@pytest.mark.parametrize(
    ("group", "base"), [("strategies", "Strategy"), ("forecasters", "Forecaster")]
)
def test_every_entry_point_loads(group, base):
    entries = entry_points(group=f"backtest.{group}")
    assert entries
    assert all(issubclass(entry.load(), getattr(backtest, base)) for entry in entries)
