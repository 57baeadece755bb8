"""A file of forecasts reads the same however a spreadsheet saved it."""

import pytest

from backtest import BacktestError
from forecasters.given.files import read_forecasts

TIMES = ["2024-03-05T00:00+01:00", "2024-03-05T01:00+01:00", "2024-03-05T02:00+01:00"]
PLAIN = f"start,price\n{TIMES[0]},1.5\n{TIMES[1]},\n{TIMES[2]},-20\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "f.csv").write_bytes(text.encode(encoding))
    return read_forecasts(tmp_path / "f.csv").to_dict(as_series=False)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (PLAIN.replace(",", ";").replace(".", ","), "cp1252"),
        (PLAIN.replace(",", ", ").replace("start", "Start") + ",\n  \n\n", "utf-8"),
        (PLAIN.replace(",\n", ",#N/A\n"), "utf-8"),
    ],
)
def test_the_forms_of_a_spreadsheet_read_alike(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == {"start": TIMES, "price": [1.5, None, -20.0]}


def test_a_cell_that_is_no_number_is_named(tmp_path):
    with pytest.raises(BacktestError, match="'12 EUR' in its column 'price'"):
        read(tmp_path, PLAIN.replace(",\n", ",12 EUR\n"))
