import pytest
from numba import extending

from backtest import Forecaster
from backtest.base.fingerprints import files
from backtest.base.fingerprints.functions import function_fingerprint
from backtest.compiled.disk_cache import _unwrap
from tests.conftest import ROOT


def test_an_intrinsic_counts_by_its_code():
    one, two = extending.intrinsic(lambda _: 1), extending.intrinsic(lambda _: 2)
    assert function_fingerprint(one, _unwrap) != function_fingerprint(two, _unwrap)


@pytest.mark.parametrize("edited", ["forecasters/common/ridge.py", "backtest/base/plugin.py"])
def test_a_built_in_counts_by_content_even_among_the_libraries(edited, monkeypatch):
    monkeypatch.setattr(files, "_LIBRARY_FOLDERS", [*files._LIBRARY_FOLDERS, ROOT])
    monkeypatch.setattr(files, "LOADED_AT", float("inf"))
    persistence = type(Forecaster.load("persistence"))
    before, hash_file = files.class_fingerprint(persistence), files._hash_file
    monkeypatch.setattr(
        files, "_hash_file", lambda f, state: "new" if f == ROOT / edited else hash_file(f, state)
    )
    assert files.class_fingerprint(persistence) not in (before, None)
