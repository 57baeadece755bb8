"""Publishers' real downloads, against datasets that were made from other copies."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from backtest.base.errors import BacktestError
from backtest.data.dataset import Dataset
from backtest.data.store import open_store
from backtest.sources.importing import import_files

# The files, the dataset and series that they overlap, and in at least how many rows.
OVERLAPS = [
    ("energy-charts/*.json", "de-lu", "day_ahead", 23 + 25 + 24 + 96 + 100),
    ("entsoe/BE_*", "be", "day_ahead", 72),
    ("entsoe/Day-ahead*", "de-lu", "day_ahead", 277 * 24 - 1),
    ("entsoe/GUI_ENERGY*", "de-lu", "day_ahead", 8784),
    ("netztransparenz/rebap*", "de-lu", "imbalance", 35136),
    ("omie/marginalpdbc*", "es", "day_ahead", 48),
    ("regelleistung/2024-02-06*", "de-lu", "fcr_capacity", 6),
    ("smard/Gro*", "de-lu", "day_ahead", 17544),
    ("smard/Gro*", "nl", "day_ahead", 17544),
    ("smard/Gro*", "be", "day_ahead", 8784 - 5),
    ("smard/*.json", "de-lu", "day_ahead", 8784),
    ("smard/de_consumption*", "de-lu", "load_forecast", 34000),
]
# As above, with the columns to compare. The datasets have further ones from other sources.
PARTS = [
    # The portal's file shows no trades for 95 half-hours of October.
    ("elexon/*MID*", "gb", "intraday_index", {"price": "price", "volume_mwh": "volume_mwh"}, 17473),
    ("elexon/Rolling*", "gb", "frequency", {"hz": "hz"}, 40264),
    ("elexon/sspsbp*", "gb", "imbalance", {"long": "portal_price", "short": "portal_price"}, 17568),
    ("lccc/*", "gb", "day_ahead", {"price": "price"}, 8784),
    ("ember/Ireland*", "zones/ie", "day_ahead", {"price": "price"}, 8784),
    ("ember/Montenegro*", "zones/me", "day_ahead", {"price": "price"}, 14000),
    ("energinet/Elspot*", "dk2", "day_ahead", {"price": "price"}, 841),
    ("energinet/Regulating*", "dk2", "imbalance", {"long": "long", "short": "short"}, 841),
]
OTHERS = {
    "energinet/Afrr*": ("afrr_capacity", 841),
    "elia/volume_ods078*": ("imbalance", 20),
    "entsoe/Contracted_Reserves_FCR*": ("fcr_capacity", 6),
    "entsoe/Contracted_Reserves_aFFR*": ("afrr_capacity", 1),
    "entsoe/ENTSOE_EL*": ("load_forecast", 96),
    "entsoe/GUI_TOTAL*": ("load_forecast", 35132),
    "netztransparenz/SRL*": ("afrr_activation", 86400),
    "nordpool/delivery*": ("day_ahead", 24),
    "nordpool/single*": ("day_ahead", 24),
    "omie/*.XLS": ("day_ahead", 100),
    "omie/PrecioIntra*": ("intraday_auction_2", 24),
    "omie/PrecioMD*": ("day_ahead", 23),
    "regelleistung/RESULT*": ("fcr_capacity", 6),
    "smard/Prog*": ("wind_solar_forecast", 17544),
    "tennet/Imbalance*": ("imbalance", 96),
    "tennet/balance_delta*": ("balance_delta", 1440),
    "tennet/frequency_rest*": ("afrr_activation", 96),
}
REFUSED = {
    "elia/ImbalanceNrv*": "damaged",
    "elia/volume_ods136*": "not a series that a backtest uses",
    "energy-charts/*.csv": "only EXAA",
    "entsoe/PRICES_OF*": "not a series that a backtest uses",
    "regelleistung/2024-02-05*": "not a series that a backtest uses",
    "smard/de_consumption*": "--series load_forecast",
    "tennet/balans-delta*": "no date",
}
NORDIC_FCR = ("svk-mimer/FCR_2021*", "energinet/FCRND*")


@pytest.fixture
def exports(real_data):
    return lambda pattern: sorted((real_data / "exports").glob(pattern))


def test_each_export_is_tested(exports):
    patterns = [*(row[0] for row in OVERLAPS + PARTS), *OTHERS, *REFUSED, *NORDIC_FCR]
    assert {path for pattern in patterns for path in exports(pattern)} == set(exports("*/*"))


@pytest.mark.parametrize(("pattern", "name", "series", "count"), OVERLAPS)
def test_overlaps_are_equal(exports, real_data, tmp_path, pattern, name, series, count):
    import_files(exports(pattern), tmp_path / "d", zone=name, series=series)
    ours = Dataset.open(tmp_path / "d").frame(series)
    theirs = Dataset.open(real_data / name).frame(series)
    shared = ours.join(theirs, on="start", how="semi")
    assert_frame_equal(shared, theirs.join(ours, on="start", how="semi"), rel_tol=0, abs_tol=1e-9)
    assert shared.height >= count


@pytest.mark.parametrize(("pattern", "name", "series", "columns", "count"), PARTS)
def test_columns_are_equal(exports, real_data, tmp_path, pattern, name, series, columns, count):
    import_files(exports(pattern), tmp_path / "d")
    ours, theirs = Dataset.open(tmp_path / "d"), Dataset.open(real_data / name)
    assert ours.zone == theirs.zone
    assert ours.currency == theirs.currency or series == "frequency"
    times = ["start"] if series == "frequency" else ["start", "end"]
    found = open_store(tmp_path / "d").read(series).select(*times, *columns)
    expected = open_store(real_data / name).read(series).select(*times, **columns)
    shared = found.join(expected, on="start", how="semi")
    expected = expected.join(found, on="start", how="semi")
    assert_frame_equal(shared, expected, rel_tol=0, abs_tol=1e-9)
    assert shared.height >= count


def test_two_publishers_agree_on_nordic_fcr_in_local_time_and_utc(exports, tmp_path):
    for number, pattern in enumerate(NORDIC_FCR):
        import_files(exports(pattern), tmp_path / f"{number}", zone="DK2")
    for series, column in (("fcr_n_capacity", "price"), ("fcr_d_capacity", "up")):
        mimer, energinet = (Dataset.open(tmp_path / name).frame(series) for name in "01")
        both = mimer.join(energinet, on=["start", "end"])
        assert both.height > 8700  # Energinet has zeros for some hours, which are no prices.
        assert both[f"{column}_right"].min() > 0
        # Bids were paid as bid in 2021, so the two means are close, but not always equal.
        errors = [(both[column].shift(n) - both[f"{column}_right"]).abs() for n in (-1, 0, 1)]
        assert errors[1].mean() < min(errors[0].mean(), errors[2].mean())
        if column == "price":
            autumn = both["start"].dt.strftime("%m-%d %H").is_in(["10-31 00", "10-31 01"])
            assert errors[1].filter(autumn).to_list() == pytest.approx([0, 0], abs=0.005)
    # FCR-D down was first bought on the file's last day. Before, its price of 0 is no price.
    assert mimer["down"].count() == 24


@pytest.mark.parametrize("pattern", OTHERS)
def test_the_others_import(exports, tmp_path, pattern):
    import_files(exports(pattern), tmp_path / "d")
    series, count = OTHERS[pattern]
    assert len(Dataset.open(tmp_path / "d").series(series)) == count


@pytest.mark.parametrize("pattern", REFUSED)
def test_the_rest_are_refused_with_the_reason(exports, tmp_path, pattern):
    with pytest.raises(BacktestError, match=REFUSED[pattern]):
        import_files(exports(pattern), tmp_path / "d")
    assert not list(tmp_path.iterdir())


def test_germanys_forecasts_are_the_zones_less_luxembourg(exports, real_data, tmp_path):
    import_files(exports("smard/Prog*"), tmp_path / "d")
    paths = (tmp_path / "d", real_data / "de-lu")
    germany, zone = (Dataset.open(path).frame("wind_solar_forecast") for path in paths)
    both = germany.join(zone, on=["start", "end"])
    assert both.height > 17500
    for column in ("wind_mw", "solar_mw"):
        assert (both[f"{column}_right"] - both[column]).is_between(0, 500).all()


def test_omies_workbook_agrees_with_its_list(exports, tmp_path):
    import_files(exports("omie/marginalpdbc_20251026*"), tmp_path / "d")
    assert import_files(exports("omie/*.XLS"), tmp_path / "d").changes["unchanged"].item() == 100


def test_the_balance_delta_without_a_date_takes_one(exports, tmp_path):
    imported = import_files(exports("tennet/balans*"), tmp_path / "d", date="2017-02-16")
    assert imported.changes["added"].item() == 30


def test_dutch_fcr_is_germanys_where_no_border_limit_binds(exports, real_data, tmp_path):
    import_files(exports("entsoe/Contracted_Reserves_FCR*"), tmp_path / "d")
    dutch, german = (
        Dataset.open(p).frame("fcr_capacity") for p in (tmp_path / "d", real_data / "de-lu")
    )
    both = dutch.join(german, on=["start", "end"])
    # ENTSO-E rounds to a cent per quarter-hour.
    assert both.filter((pl.col("price") - pl.col("price_right")).abs() < 0.0201).height == 5
