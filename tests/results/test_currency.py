"""A run in pounds says so wherever a user reads it, and never meets a run in euros."""

import html
import json
import re
import tomllib
import zipfile

import numpy as np
import polars as pl
import pytest

import backtest
from backtest import BacktestError, Dataset, Result, Strategy, Study
from backtest.reporting.terminal import summary_text
from backtest.studies.rebuild import rebuild
from backtest.studies.workers import provenance
from tests.builders import LOSSLESS, table, write_dataset
from tests.studies.made_up import RAMP

EUROS = re.compile(r"(?<![A-Za-z0-9])(eur|EUR)(?![A-Za-z0-9])|€")
COSTS = {"years": 1, "capex_gbp_per_mwh": 200_000}
DAYS = 9


def prices(currency, days=DAYS):
    hourly = table("2024-01-01", 60, price=np.tile(RAMP, days))
    return Dataset.from_tables({"day_ahead": hourly}, "NL", currency)


def scenario(currency="GBP", **more):
    return {
        "dataset": prices(currency),
        "start": "2024-01-02",
        "battery": LOSSLESS | {"soc_initial": 0.0},
        "trading": {"fees": False},
        "strategy": {
            "name": "mpc",
            "soc_end_of_day": 0,
            f"wear_{currency.lower()}_per_mwh": 5,
        },
        "forecast": {"day_ahead": "oracle"},
    } | more


def seen_on(page):
    body = page.partition("<main>")[2].partition("</main>")[0]
    return html.unescape(re.sub(r'"packed":"[^"]*"', "", body))


def assert_no_euros(record, folder, text):
    """In the object, its text, and every file of its folder."""
    record.save(folder)
    rebuild(folder, excel=True, csv=True)
    with zipfile.ZipFile(folder / "report.xlsx") as book:
        sheets = [book.read(name).decode() for name in book.namelist() if name.endswith(".xml")]
    page = seen_on((folder / "report.html").read_text("utf-8"))
    files = [*folder.glob("csv/*"), folder / "summary.json"]
    texts = [text, page, json.dumps(record.summary, default=str), *sheets]
    texts += [file.name + file.read_text("utf-8") for file in files]
    texts += [" ".join(frame.columns) for frame in record.tables.values()]
    found = [t[max(m.start() - 60, 0) : m.end() + 30] for t in texts for m in EUROS.finditer(t)]
    assert found == []
    assert record.summary["currency"] == "GBP"
    assert "GBP" in text
    assert "GBP" in page


@pytest.fixture(scope="module")
def pounds():
    return backtest.run(scenario())


def test_a_run_in_pounds_is_read_in_pounds(pounds, tmp_path):
    # Each day buys at 0 and 10, and sells at 220 and 230.
    for result in (pounds, Result.load(pounds.save(tmp_path / "saved"))):
        assert result.revenue_gbp == pytest.approx(8 * 440)
        assert result.summary["wear_gbp"] == pytest.approx(8 * 2 * 5)
        assert result.ledger["cash_gbp"].sum() == pytest.approx(8 * 440)
        assert result.daily["total_gbp"].to_list() == pytest.approx([440] * 8)
        with pytest.raises(AttributeError, match=r"is in GBP\. Read revenue_gbp"):
            _ = result.revenue_eur
    text = " ".join([repr(pounds), summary_text(pounds.summary), pounds._repr_html_()])
    assert_no_euros(pounds, tmp_path / "run", text + " ".join(pounds.daily.columns))


def test_a_site_in_pounds_names_no_euros(tmp_path):
    site = {
        "load": {"shape": "household"},
        "tariff": {"import_gbp_per_mwh": 300, "export_gbp_per_mwh": 50},
    }
    battery = {"power_mw": 0.003, "energy_mwh": 0.007}
    given = {"dataset": prices("GBP"), "battery": battery, "strategy": "self_consumption"}
    result = backtest.run(given | {"site": site})
    assert_no_euros(result, tmp_path / "site", summary_text(result.summary))


def test_the_printed_settings_repeat_the_run(pounds):
    printed = tomllib.loads(html.unescape(re.search("<pre>(.*?)</pre>", pounds.report(), re.S)[1]))
    assert printed["strategy"]["wear_gbp_per_mwh"] == 5
    assert backtest.run(printed | {"dataset": prices("GBP")}).ledger.equals(pounds.ledger)


STUDIES = {
    "sweep": lambda: backtest.sweep(
        scenario(), vary={"strategy.wear_gbp_per_mwh": [0, 500, -1]}, workers=1
    ),
    "tune": lambda: backtest.tune(
        scenario(tune={"walk_forward": False, "points": 4, "stages": 1}, end="2024-01-04"),
        vary={"strategy.wear_gbp_per_mwh": [0, 300]},
        workers=1,
    ),
    "lifetime": lambda: backtest.lifetime(scenario(economics=COSTS, dataset=prices("GBP", 90))),
    "size": lambda: backtest.size(
        scenario(
            economics=COSTS,
            dataset=prices("GBP", 90),
            size={"power_mw": [1], "energy_mwh": [2]},
        ),
        workers=1,
    ),
    "services": lambda: backtest.services(
        scenario(economics=COSTS, services={"only": ["day_ahead", "fcr"]}), workers=1
    ),
    "forecast": lambda: backtest.leaderboard(
        scenario(leaderboard={"forecasters": ["seasonal_naive"], "cycle_caps": []}),
        {"start": "2024-01-08"},
    ),
    "compare": lambda: backtest.compare(
        {"a": scenario(), "b": scenario(strategy={"name": "mpc", "wear_gbp_per_mwh": 300})}
    ),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_no_study_in_pounds_names_euros(kind, tmp_path):
    study = STUDIES[kind]()
    assert_no_euros(study, tmp_path / kind, repr(study))
    if kind == "sweep":
        table = Study.load(tmp_path / kind).table
        assert table["value_gbp"].to_list() == pytest.approx([8 * 440, 0, None])
        assert "strategy.wear_gbp_per_mwh = -1" in table["error"][2]


def test_a_sweep_in_pounds_resumes_from_rows_in_pounds(tmp_path, monkeypatch):
    # Plug-ins that other tests wrote and loaded would count as code that has changed.
    monkeypatch.setattr(provenance, "_source_files", lambda names: [])
    options = {"vary": {"strategy.wear_gbp_per_mwh": [0]}, "out": tmp_path / "out", "workers": 1}
    first, again = (backtest.sweep(scenario(), **options) for _ in range(2))
    assert again.summary["reused"] == 1
    assert again.table.equals(first.table)
    row = json.loads((tmp_path / "out" / "rows.jsonl").read_text())["row"]
    assert not EUROS.search(json.dumps(row))


@pytest.mark.parametrize(
    "key",
    [
        "strategy.margin_eur_per_mwh",
        "trading.slippage_eur_per_mwh",
        "rules.day_ahead.fee_eur_per_mwh",
        "economics.capex_eur",
    ],
)
def test_a_key_in_euros_is_refused_with_the_right_one(key):
    message = f"{key} is in EUR, but the dataset is in GBP. Write {key.replace('_eur', '_gbp')}"
    *tables, last = key.split(".")
    nested = {last: 1}
    for name in reversed(tables):
        nested = {name: nested}
    attempts = (
        lambda: backtest.run(scenario() | nested),
        lambda: backtest.run(scenario(), {key: 1}),
        lambda: backtest.run(backtest.Scenario.load(scenario()), {key: 1}),
        lambda: backtest.sweep(scenario(), vary={key: [1]}),
        lambda: backtest.tune(scenario(), vary={key: [1, 2]}),
    )
    for attempt in attempts:
        with pytest.raises(BacktestError, match=message):
            attempt()


def test_amounts_do_not_follow_a_scenario_into_another_currency():
    with pytest.raises(
        BacktestError, match="wear_gbp_per_mwh is in GBP, but the dataset is in EUR"
    ):
        backtest.run(backtest.Scenario.load(scenario()), {"dataset": prices("EUR")})
    with pytest.raises(BacktestError, match="unknown key 'wear_gbp_per_mwh'"):
        backtest.run(scenario(dataset=prices("EUR")))


def test_currencies_are_never_compared_or_ranked_together(pounds, tmp_path):
    with pytest.raises(BacktestError, match="'british' is in GBP, 'dutch' is in EUR"):
        backtest.compare({"british": pounds, "dutch": scenario("EUR")})
    euros = write_dataset(tmp_path / "euros", day_ahead=prices("EUR").frame("day_ahead"))
    with pytest.raises(BacktestError, match="cannot mix datasets in GBP and EUR"):
        backtest.sweep(scenario(), vary={"dataset": [str(euros)]}, workers=1)


def test_a_fee_in_pounds_is_charged():
    fee = {"trading.fees": True, "rules.day_ahead.fee_gbp_per_mwh": 2}
    assert backtest.run(scenario(), fee).summary["revenue_gbp"]["fees"] == pytest.approx(-8 * 4 * 2)


class Own(Strategy):
    limit_sek: float = 0.0
    margin_eur_per_mwh: float = 3.0

    def start(self, ctx):
        ctx.record("seen", {"limit_sek": self.limit_sek, "margin_eur": self.margin_eur_per_mwh})
        ctx.record("both", pl.DataFrame({"cash_eur": [1.0], "cash_sek": [11.0]}))


def test_defaults_in_euros_count_at_a_stated_rate():
    given = scenario("SEK", strategy={"name": Own, "limit_sek": 7})
    result = backtest.run(given, {"trading.slippage_sek_per_mwh": 4}, bound=False)
    trading = result.summary["scenario"]["trading"]
    assert (trading["adverse_spread_sek_per_mwh"], trading["slippage_sek_per_mwh"]) == (25 * 11, 4)
    assert result.summary["records"]["seen"] == {"limit_sek": 7, "margin_sek": 3 * 11}
    assert result.tables["record_both"].rows() == [(1.0, 11.0)]
    assert "count at 11 SEK to the euro" in summary_text(result.summary)
