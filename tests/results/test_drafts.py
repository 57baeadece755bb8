"""What a killed run leaves is cleared away, and a file that is open elsewhere loses nothing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from backtest import BacktestError
from backtest.results.drafts import clear_abandoned, draft_of
from backtest.results.folder import load_folder, require_replaceable, save_folder

KILLED_WRITER = """
import os, sys
from pathlib import Path
from backtest.results.drafts import EARLIER, draft_of
folder = Path(sys.argv[1])
with draft_of(folder) as draft:
    draft.mkdir()
    (draft / "half.parquet").touch()
    if folder.exists():
        folder.rename(draft.with_suffix(EARLIER))
    os._exit(9)
"""


def save(folder, revenue_eur):
    return save_folder(folder, {"format": 1, "revenue_eur": revenue_eur}, {})


def revenue_in(folder):
    return load_folder(folder)[0]["revenue_eur"]


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_the_next_run_removes_the_draft_of_a_killed_one(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED_WRITER, tmp_path / "killed"])
    assert any(name.endswith(".draft") for name in names_in(tmp_path))
    save(tmp_path / "other", 1)
    assert names_in(tmp_path) == ["other"]


def test_a_result_that_a_killed_run_had_moved_aside_comes_back(tmp_path):
    folder = save(tmp_path / "run", 1)
    (folder / "mine.txt").write_text("keep")
    subprocess.run([sys.executable, "-c", KILLED_WRITER, folder])
    assert not folder.exists()
    require_replaceable(folder)
    assert (revenue_in(folder), (folder / "mine.txt").read_text()) == (1, "keep")
    assert names_in(tmp_path) == ["run"]


def test_a_draft_that_is_still_being_written_is_left_alone(tmp_path):
    with draft_of(tmp_path / "run") as draft:
        draft.mkdir()
        save(tmp_path / "run", 1)
        assert draft.is_dir()
    assert names_in(tmp_path) == ["run"]


def test_a_draft_without_a_lock_goes_once_it_is_old_and_other_hidden_files_stay(tmp_path):
    old = [".run.0123abcd.draft", ".0123abcd.draft", ".my.draft", ".run.rows.jsonl"]
    for name in [*old, ".new.0123abcd.draft"]:
        (tmp_path / name).touch()
    for name in old:
        os.utime(tmp_path / name, (0, 0))
    clear_abandoned(tmp_path)
    assert names_in(tmp_path) == [".my.draft", ".new.0123abcd.draft", ".run.rows.jsonl"]


@pytest.fixture
def open_in_excel(tmp_path, monkeypatch):
    """As on Windows: the workbook cannot be written, and its folder cannot be renamed."""
    folder = save(tmp_path / "run", 1)
    (folder / "report.xlsx").write_text("edited")

    def refuse(method, locked):
        allowed = getattr(Path, method)

        def guarded(path, *arguments, **options):
            if path == locked and arguments[:1] not in [(), ("r",), ("rb",)]:
                raise PermissionError(13, "Access is denied")
            return allowed(path, *arguments, **options)

        monkeypatch.setattr(Path, method, guarded)

    refuse("open", folder / "report.xlsx")
    refuse("rename", folder)
    return folder


def test_an_open_workbook_is_named_before_the_run_starts(open_in_excel):
    with pytest.raises(BacktestError, match=r"report\.xlsx is open in another program"):
        require_replaceable(open_in_excel)


def test_a_workbook_that_was_opened_during_the_run_loses_neither_result(open_in_excel, tmp_path):
    for revenue_eur in (2, 3):
        with pytest.raises(BacktestError, match=f"the new one is in .*run-{revenue_eur}"):
            save(open_in_excel, revenue_eur)
    assert names_in(tmp_path) == ["run", "run-2", "run-3"]
    assert [revenue_in(tmp_path / name) for name in names_in(tmp_path)] == [1, 2, 3]
    assert (open_in_excel / "report.xlsx").read_bytes() == b"edited"
