"""The workbook, as LibreOffice calculates it, and the page in a browser."""

import os
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
from pytest import approx

import backtest
from tests.reporting.browser import CHROMIUM, chromium, visit
from tests.studies.made_up import write_scenario

IN_CI = bool(os.environ.get("CI"))
TERMS = {
    "years": 4,
    "first_year": 2028,
    "construction_years": 2,
    "inflation": 0.03,
    "capex_eur": 60_000,
    "opex_eur_per_year": 900,
    "opex_share_of_capex": 0.02,
    "revenue_share": 0.1,
    "salvage_eur": -2000,
    "salvage_share_of_capex": 0.1,
    "replacement_eur_per_mwh": 9000,
    "augmentation": {"add_mwh": {"2": 1}},
    "contracts": [{"kind": "toll", "share": 0.5, "years": 2, "price_eur_per_mw_year": 30_000}],
    "tax": {"rate": 0.3, "depreciation_years": 2},
    "debt": {"interest_rate": 0.06, "years": 3, "share_of_capex": 0.6},
    "range": {"resamples": 20},
}
SCULPTED = {"basis": "real", "debt": {"interest_rate": 0.06, "years": 3, "cover_ratio": 1.8}}
RETURNS = {
    "NPV, EUR": "npv_eur",
    "Project IRR": "irr",
    "Equity IRR": "equity_irr",
    "Lowest cover ratio": "lowest_cover_ratio",
}


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workbook")
    file = write_scenario(folder, [100.0 * (abs(np.arange(24) - 12) < 4)] * 365, first="2023-01-01")

    def live(name, **keys):
        return backtest.lifetime(file, {"economics": TERMS | keys}, out=folder / name)

    live.folder, live.base = folder, live("base")
    return live


def cells(sheet):
    """By its name, the first such cell."""
    return {row[0].value: row[1] for row in reversed(list(sheet.iter_rows(max_col=2)))}


@pytest.mark.skipif(not IN_CI and not shutil.which("soffice"), reason="LibreOffice is missing")
def test_libreoffice_calculates_the_result_and_follows_the_inputs(live, tmp_path):
    changed = {"capex_eur": 80_000, "discount_rate": 0.11, "tax": {"rate": 0.2}}
    inputs = {"Investment, EUR": 80_000, "Discount rate": 0.11, "Tax rate": 0.2}
    studies = {
        "base": ("base", {}, live.base),
        "sculpted": ("sculpted", {}, live("sculpted", **SCULPTED)),
        "changed": ("base", inputs | {"Years of depreciation": 10}, live("changed", **changed)),
    }
    for name, (source, values, _) in studies.items():
        book = openpyxl.load_workbook(live.folder / source / "report.xlsx")
        for title, value in values.items():
            cells(book.worksheets[0])[title].value = value
        book.save(tmp_path / f"{name}.xlsx")  # This drops every stored value of a formula.
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "done"]
    subprocess.run(
        [*command, *(f"{n}.xlsx" for n in studies)], cwd=tmp_path, check=True, timeout=300
    )
    for name, (_, _, study) in studies.items():
        found = openpyxl.load_workbook(tmp_path / "done" / f"{name}.xlsx", data_only=True)
        stored = openpyxl.load_workbook(live.folder / name / "report.xlsx", data_only=True)
        returns = {key: cells(found.worksheets[0])[title].value for title, key in RETURNS.items()}
        assert returns == approx({key: study.summary[key] for key in returns}, rel=1e-6)
        for ours, theirs in zip(stored["Cash flow"].values, found["Cash flow"].values, strict=True):
            assert [cell or 0 for cell in theirs[2:]] == approx(
                [c or 0 for c in ours[2:]], abs=1e-4
            )


@pytest.mark.skipif(not IN_CI and not CHROMIUM, reason="Chromium is missing")
def test_the_page_draws_on_a_phone_with_no_error(live):
    with chromium() as browser:
        seen = visit(browser, live.folder / "base" / "report.html", width=390)
        first = seen.page.locator("section").first.inner_text()
        assert seen.page.evaluate("document.documentElement.scrollWidth") <= 390
    assert not seen.errors
    for words in ("Revenue by market", "does not cover", "could make it wrong", "2028 to 2029"):
        assert words in first
