"""Every European zone runs, under its own rules and any of its names."""

from datetime import date, timedelta

import polars as pl
import pytest

import backtest
from backtest import BacktestError, Dataset
from backtest.data.zones import ZONES, eic_code, zone_named
from backtest.markets.energy.auction import AuctionRule
from backtest.markets.energy.continuous import ContinuousRule
from backtest.markets.energy.imbalance import ImbalanceRule
from backtest.markets.reserves.rules import FrequencyRule, RestorationRule
from backtest.markets.rules.rulebook import AUCTIONS, Rulebook
from tests.builders import one_day, scenario, scripted, seconds

_EIC_DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
MODELS = {
    **dict.fromkeys(AUCTIONS, AuctionRule),
    **dict.fromkeys(("fcr", "dc", "dm", "dr", "fcr_n", "fcr_d"), FrequencyRule),
    **dict.fromkeys(("afrr", "mfrr"), RestorationRule),
    "intraday_continuous": ContinuousRule,
    "imbalance": ImbalanceRule,
}


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("DK_1", "DK1"),
        ("IT-North", "IT-NORD"),
        ("10Y1001A1001A46L", "SE3"),
        ("BZN|DE-LU", "DE-LU"),
        ("Österreich", "AT"),
        ("uk", "GB"),
    ],
)
def test_common_spellings_are_understood(name, code):
    assert zone_named(name) == Rulebook(name).zone == code


def test_every_eic_code_has_the_right_check_character():
    for code in map(eic_code, ZONES):
        weighted = sum(_EIC_DIGITS.index(c) * (16 - n) for n, c in enumerate(code[:15]))
        assert code[15] == _EIC_DIGITS[36 - (weighted - 1) % 37]


def test_a_country_with_several_zones_is_told_them():
    with pytest.raises(BacktestError, match="SE1, SE2, SE3, SE4"):
        Rulebook("Sweden")


def test_every_zone_has_valid_rules_on_every_date():
    for code in ZONES:
        rules = Rulebook(code)
        for table, model in MODELS.items():
            for day, _, _ in rules.spans(table, seconds("2012-01-01"), seconds("2027-01-01")):
                assert isinstance(rules.on(model, table, day), model)


@pytest.mark.parametrize(
    ("zone", "table", "key", "change", "before", "after"),
    [
        ("NL", "afrr", "product", date(2025, 7, 1), "day", "4h"),
        ("ES", "intraday_continuous", "period_minutes", date(2025, 3, 19), 60, 15),
        ("AT", "intraday_continuous", "lead_minutes", date(2020, 1, 1), 30, 5),
        ("FR", "imbalance", "period_minutes", date(2025, 1, 1), 30, 15),
        ("SE3", "imbalance", "period_minutes", date(2023, 5, 22), 60, 15),
        ("NO1", "day_ahead", "period_minutes", date(2025, 10, 1), 60, 15),
        ("GB", "day_ahead", "period_minutes", date(2025, 10, 1), 60, 60),
        ("DK1", "fcr", "open", date(2021, 1, 19), False, True),
    ],
)
def test_dates_of_change(zone, table, key, change, before, after):
    rules = [Rulebook(zone).on(MODELS[table], table, d) for d in (change - timedelta(1), change)]
    assert [getattr(rule, key) for rule in rules] == [before, after]


def test_a_result_names_the_unverified_rules_that_it_rests_on():
    def unverified(zone, **rules):
        summary = backtest.run(scenario(one_day(zone), scripted(), rules=rules)).summary
        return " ".join(note["text"] for note in summary["notes"] if "unverified" in note["text"])

    assert "day_ahead.gate" in unverified("CH")
    assert "day_ahead.gate" not in unverified("CH", day_ahead={"gate": "D-1 11:00"})
    assert "fcr" not in unverified("CH")
    assert unverified("DE-LU") == ""


def test_every_folder_of_zones_runs(real_data):
    folders = sorted((real_data / "zones").iterdir())
    assert len(folders) > 20
    for folder in folders:
        year = 2025 if Dataset.open(folder).series("day_ahead").start_s[0] > 1.73e9 else 2024
        days = {"start": f"{year}-10-25", "end": f"{year}-10-29"}
        result = backtest.run(scenario(folder, "mpc", **days), bound=False)
        assert result.summary["zone"] == folder.name.upper()
        assert result.trades.height


@pytest.mark.parametrize(
    ("dataset", "known"),
    [
        ("gb", 40_254.51),
        ("se3", 35_581.47),
        ("fi", 58_673.46),
        ("dk1", 68_077.69),
        ("dk2", 72_306.48),
        ("zones/fr", 57_676.59),
        ("zones/pl", 82_493.85),
        ("zones/it-nord", 44_484.31),
    ],
)
def test_hindsight_arbitrage_in_2024(real_data, dataset, known):
    """The British answer is for days from local midnight, so its market clock is set to that."""
    local = "Europe/London" if dataset == "gb" else "Europe/Brussels"
    given = scenario(
        real_data / dataset,
        {"name": "mpc", "soc_end_of_day": 0.5},
        battery={"power_mw": 1, "energy_mwh": 2, "ageing": "none"},
        start="2024-01-01",
        end="2025-01-01",
        forecast={"day_ahead": "oracle"},
        rules={"zone": {"market_timezone": local}},
    )
    summary = backtest.run(given, bound=False).summary
    total = summary[f"revenue_{summary['currency'].lower()}"]["total"]
    assert total == pytest.approx(known, abs=0.05)


@pytest.mark.slow
def test_hindsight_arbitrage_on_the_british_market_index(real_data):
    """The known answer is one plan a day, so the index stands in for a half-hourly auction."""
    index = pl.read_parquet(real_data / "gb" / "intraday_index.parquet").select("start", "price")
    index = index.filter(pl.col("start").dt.year() == 2024)
    given = scenario(
        "demo",
        {"name": "mpc", "soc_end_of_day": 0.5},
        battery={"power_mw": 1, "energy_mwh": 2, "ageing": "none"},
        start="2024-01-01",
        end="2025-01-01",
        forecast={"day_ahead": "oracle"},
        rules={"zone": {"market_timezone": "Europe/London"}, "day_ahead": {"period_minutes": 30}},
    )
    dataset = Dataset.from_tables({"day_ahead": index}, "GB", currency="GBP")
    summary = backtest.run(given, {"dataset": dataset}, bound=False).summary
    assert summary["revenue_gbp"]["total"] == pytest.approx(42_602.07, abs=0.05)
