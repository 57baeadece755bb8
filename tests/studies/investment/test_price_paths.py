from backtest import Dataset
from backtest.studies.investment.price_paths import with_scaled_prices
from tests.builders import table


def test_a_path_scales_prices_and_leaves_volumes():
    tables = {
        "intraday_index": table("2024-03-05", 60, price=[10], id3=[20], volume_mwh=[7]),
        "dc_capacity": table("2024-03-05", 240, low=[2], high=[4], low_mw=[900]),
    }
    scaled = with_scaled_prices(Dataset.from_tables(tables, "GB"), {"energy": 2, "dc": 0.5})
    assert scaled.frame("intraday_index").select("price", "id3", "volume_mwh").row(0) == (20, 40, 7)
    assert scaled.frame("dc_capacity").select("low", "high", "low_mw").row(0) == (1, 2, 900)
