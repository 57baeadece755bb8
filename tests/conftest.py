import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# The tests run a process per core, and threads on top of that only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parent.parent
pytest_plugins = ["tests.fixtures.homes", "tests.fixtures.results"]


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["BACKTEST_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("BACKTEST_DATA", ROOT / "../shared/data")).resolve()
    if not folder.is_dir():
        message = f"no real data at {folder}; set BACKTEST_DATA"
        pytest.fail(message) if os.environ.get("CI") else pytest.skip(message)
    return folder
