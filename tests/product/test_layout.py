"""The shape of the imports. `make lint` checks the layers; this checks the files inside them."""

import subprocess
import sys
from graphlib import CycleError, TopologicalSorter

import grimp
import pytest

HEAVY = {"cvxpy", "duckdb", "highspy", "httpx", "jinja2", "lightgbm", "sklearn", "xlsxwriter"}


def test_no_file_imports_itself_by_way_of_others():
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph("backtest", "strategies", "forecasters", cache_dir=None)
    # The public API names every layer, but loads a name only when it is used.
    modules = sorted(graph.modules - {"backtest"})
    imports = {module: graph.find_modules_directly_imported_by(module) for module in modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(f"These files import each other: {' -> '.join(reversed(error.args[1]))}")


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [("backtest.cli.main", HEAVY | {"numba", "polars"}), ("backtest.runs.run", HEAVY)],
)
def test_starting_loads_no_library_that_may_not_be_needed(module, unwanted):
    program = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not unwanted & set(loaded)
