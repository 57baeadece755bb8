from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from backtest import BacktestError, Dataset, import_files

CASES = Path(__file__).parent / "cases"
KRONER = CASES / "dkk.csv"
DANISH = {"zone": "DK1", "series": "day_ahead"}


def prices(dataset):
    return Dataset.open(dataset).frame("day_ahead")["price"].to_list()


@pytest.mark.parametrize("name", ["folder", "file.duckdb"])
def test_the_header_gives_the_dataset_its_currency(tmp_path, name):
    import_files(KRONER, tmp_path / name, **DANISH)
    assert Dataset.open(tmp_path / name).currency == "DKK"
    assert prices(tmp_path / name) == [375.5, 376.5, 377.5, 378.5]


@pytest.mark.parametrize(
    ("header", "cell", "zone", "currency", "price"),
    [
        ("Price (£/MWh)", "81.5", "GB", "GBP", 81.5),
        ("Unit rate (p/kWh)", "8.15", "GB", "GBP", 81.5),
        ("price_gbp_per_mwh", "81.5", "GB", "GBP", 81.5),
        ("Price per MWh [GBP]", "81.5", "GB", "GBP", 81.5),
        ("SPOTPRICEDKK", "381.5", "DK1", "DKK", 381.5),
        ("PriceSekMwh", "381.5", "SE3", "SEK", 381.5),
        ("Price", "81.5 GBP", "GB", "GBP", 81.5),
        ("Pris (öre/kWh)", "81.5", "SE3", "SEK", 815),
        ("Pris (kr/kWh)", "0.815", "NO1", "NOK", 815),
        ("Cena [zł/MWh]", "381.5", "PL", "PLN", 381.5),
        ("Hinta (snt/kWh)", "8.15", "FI", "EUR", 81.5),
    ],
)
def test_spellings_of_money(load, header, cell, zone, currency, price):
    content = f"Time UTC,{header}\n2024-01-15 00:00,{cell}\n2024-01-15 01:00,{cell}"
    assert load(content, zone=zone, series="day_ahead")[0][2] == price
    assert Dataset.open(load.dataset).currency == currency


def test_no_unit_turns_kroner_into_euros(tmp_path):
    with pytest.raises(BacktestError, match=r"in DKK, but --unit says EUR/MWh.*--exchange-rate"):
        import_files(KRONER, tmp_path / "d", unit="EUR/MWh", **DANISH)


@pytest.mark.parametrize("name", ["folder", "file.duckdb"])
def test_a_dataset_never_mixes_currencies(tmp_path, name):
    import_files(CASES / "two_areas.csv", tmp_path / name, **DANISH)
    with pytest.raises(BacktestError, match=r"is in DKK, but .* is in EUR"):
        import_files(KRONER, tmp_path / name, overwrite=True, **DANISH)
    assert prices(tmp_path / name) == [50, 51, 52, 53]


def test_a_dataset_without_prices_takes_the_currency_of_the_first(tmp_path):
    meter = CASES / "cumulative_meter.csv"
    import_files(meter, tmp_path / "d", zone="DK1", series="load", timezone="UTC")
    import_files(KRONER, tmp_path / "d", series="day_ahead")
    assert Dataset.open(tmp_path / "d").currency == "DKK"


def test_of_two_currencies_the_datasets_is_read(tmp_path):
    import_files(CASES / "two_areas.csv", tmp_path / "d", currency="dkk", **DANISH)
    assert prices(tmp_path / "d") == [375, 382.5, 390, 397.5]


def test_a_fixed_rate(tmp_path):
    imported = import_files(KRONER, tmp_path / "d", exchange_rate="7,5", **DANISH)
    assert Dataset.open(tmp_path / "d").currency == "EUR"
    assert prices(tmp_path / "d") == approx([50.066667, 50.2, 50.333333, 50.466667])
    assert "1 EUR = 7.5 DKK" in " ".join(imported.notes)


def test_only_money_is_converted(tmp_path):
    times = pd.date_range("2024-01-15", periods=2, freq="4h", tz="UTC")
    table = pd.DataFrame({"low (GBP/MW/h)": 4.0, "high (GBP/MW/h)": -2.0, "low_mw": 900}, times)
    import_files(table, tmp_path / "d", zone="GB", series="dc_capacity", exchange_rate=0.8)
    assert Dataset.open(tmp_path / "d").frame("dc_capacity").row(0)[2:] == (5, -2.5, 900)


def test_daily_rates_hold_over_the_weekend(tmp_path):
    noons = pd.date_range("2024-01-12 12:00", periods=4 * 24, freq="h", tz="Europe/Stockholm")
    crowns = pd.Series(1100.0, noons[:-12], name="SEK/MWh")
    (rates := tmp_path / "rates.csv").write_text(
        "Date,USD,SEK,\n2024-01-15,1.09,10,\n2024-01-12,1.09,11,\n2024-01-11,1.09,N/A,\n"
    )
    swedish = {"zone": "SE3", "series": "day_ahead", "exchange_rate": rates}
    import_files(crowns, tmp_path / "d", **swedish)
    assert prices(tmp_path / "d") == [100] * 60 + [110] * 24
    for days in (-2, 14):
        with pytest.raises(BacktestError, match=r"rates\.csv: it has no rate for 2024-01"):
            import_files(crowns.shift(days, "D"), tmp_path / "d", **swedish)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exchange_rate": 0.134}, "about 7.46, not 0.134"),
        ({"exchange_rate": 746}, "about 7.46, not 746"),
        ({"exchange_rate": 0}, "above 0"),
        ({"exchange_rate": "rates.csv"}, "neither a number nor a file"),
        ({"exchange_rate": 7.46, "currency": "DKK"}, "nothing to convert"),
        ({"currency": "EUR"}, "--exchange-rate"),
        ({"currency": "kroner"}, "three letters"),
    ],
)
def test_wrong_rates_and_currencies_are_refused(tmp_path, options, message):
    with pytest.raises(BacktestError, match=message):
        import_files(KRONER, tmp_path / "d", **DANISH | options)
    assert not (tmp_path / "d").exists()
