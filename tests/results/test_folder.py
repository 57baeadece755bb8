import csv
import json
from datetime import datetime

import openpyxl
import polars as pl
import pytest
from typer.testing import CliRunner

from backtest import BacktestError, Result
from backtest.cli.main import app
from backtest.reporting import spreadsheets
from tests.reporting.runs import HOSTILE, SPREADS


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_the_command_rebuilds_the_same_report_and_exports(known, tmp_path):
    folder = known.save(tmp_path / "run", report=False)
    assert not (folder / "report.html").exists()
    command("report", folder, "--excel", "--csv")
    assert (folder / "report.html").read_text("utf-8") == known.report()
    book = openpyxl.load_workbook(folder / "report.xlsx")
    assert dict(book["summary"].values)["revenue_eur.total"] == pytest.approx(260)
    assert [row[-1] for row in book["revenue_by_day"].values][1:] == pytest.approx(SPREADS)
    assert list(book["ledger"].values)[:2] == [
        ("start (UTC)", "market", "cash_eur"),
        (datetime(2024, 3, 19, 23), "day_ahead", -12.5),
    ]
    assert rows(folder / "csv/ledger.csv")[1] == ["2024-03-19T23:00:00+00:00", "day_ahead", "-12.5"]
    assert {path.stem for path in (folder / "csv").iterdir()} == set(book.sheetnames)


def test_exports_begin_with_the_flags(known, tmp_path):
    Result(known.summary | {"synthetic": True}, known.tables).write_csv(tmp_path)
    assert [row[0] for row in rows(tmp_path / "summary.csv")[1:3]] == [
        "SYNTHETIC DATA",
        "EXTRAPOLATED",
    ]


def test_text_is_never_a_formula(hostile, tmp_path):
    hostile.write_excel(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    cells = [cell for sheet in book for row in sheet.rows for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    assert {HOSTILE, "=head", "=1+1", "<r>&</r>"} <= {cell.value for cell in cells}
    hostile.write_csv(tmp_path / "csv")
    texts = [cell for path in (tmp_path / "csv").iterdir() for row in rows(path) for cell in row]
    assert not [text for text in texts if text.startswith("=")]
    assert {f"'{HOSTILE}", "'=head", "-1.5"} <= set(texts)


@pytest.mark.parametrize("text", ["+A1", "-A1", "@SUM(A1)", "\t=A1", "  =A1", "-1+A1"])
def test_every_way_to_begin_a_formula_is_defused(text, tmp_path):
    frame = pl.DataFrame({"name": pl.Series([text], dtype=pl.Categorical)})
    spreadsheets.write_csv(frame, tmp_path / "a.csv")
    assert rows(tmp_path / "a.csv")[1] == [f"'{text}"]


def test_long_tables_and_long_names_get_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheets, "SHEET_ROWS", 2)
    frame = pl.DataFrame({"n": [1, 2, 3]})
    spreadsheets.write_excel({"a" * 40: frame, "A" * 41: frame}, tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert [[row[0] for row in sheet.values] for sheet in book] == [["n", 1, 2], ["n", 3]] * 2


def test_a_failed_report_leaves_the_earlier_result(known, hostile, tmp_path, monkeypatch):
    folder = known.save(tmp_path / "run")
    monkeypatch.setattr(Result, "report", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        hostile.save(folder)
    assert Result.load(folder).revenue_eur == known.revenue_eur
    assert list(tmp_path.iterdir()) == [folder]


def test_saving_again_drops_stale_exports_and_keeps_other_files(known, hostile, tmp_path):
    folder = hostile.save(tmp_path / "run")
    command("report", folder, "--excel", "--csv")
    (folder / "mine.txt").write_text("keep")
    known.save(folder, report=False)
    tables = {f"{name}.parquet" for name in known.tables}
    assert {path.name for path in folder.iterdir()} == {"summary.json", "mine.txt", *tables}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda summary: summary.update(format=99), "Upgrade the package"),
        (lambda summary: summary["tables"].append("gone"), "is damaged"),
        (lambda summary: summary["tables"].append("../outside"), "is not a result"),
        (lambda summary: summary.pop("ageing"), "lacks 'ageing'"),
    ],
)
def test_a_damaged_folder_is_named(known, tmp_path, damage, message):
    file = known.save(tmp_path / "run", report=False) / "summary.json"
    summary = json.loads(file.read_text())
    damage(summary)
    file.write_text(json.dumps(summary))
    with pytest.raises(BacktestError, match=message):
        command("report", file.parent)


def test_a_file_that_cannot_be_written_is_named(known, tmp_path):
    (tmp_path / "taken.xlsx").mkdir()
    with pytest.raises(BacktestError, match=r"Cannot write .*taken\.xlsx"):
        known.write_excel(tmp_path / "taken.xlsx")
    assert [path.name for path in tmp_path.iterdir()] == ["taken.xlsx"]
