"""Against a server on this machine that plays the services' replies and faults."""

import json
import logging
import re
import tomllib
from datetime import UTC, datetime

import pytest

from backtest.base.errors import BacktestError
from backtest.data.dataset import Dataset
from backtest.data.zones import ZONES
from backtest.sources import http_client
from backtest.sources.fetching import fetch
from backtest.sources.recipe import recipe_of, shipped_recipes

TOKEN = "made-up-secret"
WEEKS_S = [1728856800, 1729461600, 1730070000]  # Mondays at 00:00 in Berlin, October 2024.
DAYS = {"start": "2024-10-26", "end": "2024-10-29"}
FIRST_S, HOURS = 1729893600, 73
NO_DATA = (
    "<Acknowledgement_MarketDocument><Reason><text>No matching data found</text></Reason>"
    "</Acknowledgement_MarketDocument>"
)


def price(time_s):
    return 10.0 + time_s // 3600 % 1000


EXPECTED = [price(FIRST_S + 3600 * hour) for hour in range(HOURS)]


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def energy_charts(path, query):
    times_s = list(range(seconds(query["start"]), seconds(query["end"]) + 1, 3600))
    prices = list(map(price, times_s))
    return json.dumps(
        {"license_info": "CC BY", "unix_seconds": times_s, "price": prices, "unit": "EUR / MWh"}
    )


def smard(path, query):
    if "index_" in path:
        return json.dumps({"timestamps": [week_s * 1000 for week_s in WEEKS_S]})
    number, week_ms = map(
        int, re.fullmatch(r"(\d+)/DE(?:-LU)?/\1_DE(?:-LU)?_hour_(\d+)\.json", path).groups()
    )
    week_s = week_ms // 1000
    stop_s = next((later_s for later_s in WEEKS_S if later_s > week_s), week_s + 168 * 3600)
    value = price if number in (4169, 256, 4996, 4170) else lambda _: number
    return json.dumps(
        {"meta_data": {}, "series": [[s * 1000, value(s)] for s in range(week_s, stop_s, 3600)]}
    )


def elia(path, query):
    start_s, end_s = map(seconds, re.findall(r"date'(.+?)'", query["where"]))
    fields = {
        "ods134": {"imbalanceprice": 7},
        "ods047": {"positiveimbalanceprice": 5, "negativeimbalanceprice": 6},
        "ods212": {"imbalanceprice": 8, "mainpricecomponentup": 1},
        "ods133": {"quarterhour": iso(start_s), "imbalanceprice": 9, "systemimbalance": -80},
        "ods126": {"afrrvolumeup": 30, "afrrvolumedown": 10},
        "ods209": {
            "region": "Belgium",
            "gridconnectiontype": "Total",
            "measured_upscaled": "25,125",
            "dayahead11hforecast": 20.5,
            "monitoredcapacity": 100.5,
        },
        "ods032": {
            "region": "Belgium",
            "measured": 50,
            "dayahead11hforecast": 20,
            "dayaheadforecast": 30,
            "monitoredcapacity": 100,
        },
    }[path.split("/")[2]]
    first, last = {
        "ods047": ("2015-01-01T00:00Z", "2024-05-21T22:00Z"),
        "ods134": ("2024-05-21T22:00Z", "2026-11-24T09:00Z"),
        "ods032": ("2020-09-30T22:00Z", "2026-10-25T23:00Z"),
        "ods209": ("2026-10-25T23:00Z", "2030-01-01T00:00Z"),
    }.get(path.split("/")[2], ("2024-05-21T22:00Z", "2030-01-01T00:00Z"))
    start_s, end_s = max(start_s, seconds(first)), min(end_s, seconds(last))
    minutes = 1 if "ods133" in path or "ods126" in path else 15
    return json.dumps(
        [
            {"datetime": iso(s), "resolutioncode": f"PT{minutes}M"} | fields
            for s in range(start_s, end_s, 60 * minutes)
        ]
    )


def omie(path, query):
    day, version = map(
        int, re.fullmatch(r"marginalpdbc_202410(\d\d)\.(\d)", query["filename"]).groups()
    )
    if day == 28 and version == 1:  # Withdrawn, and issued again.
        return ""
    first, count = {26: (0, 24), 27: (24, 25), 28: (49, 24)}[day]
    rows = [f"2024;10;{day};{n + 1};1;{EXPECTED[first + n]};" for n in range(count)]
    return "\n".join(["MARGINALPDBC;", *rows, "*"])


def entsoe(path, query):
    """Prices as one TimeSeries for each half-hour, so that three days need a second page."""
    start_s, end_s = (
        seconds(f"{query[k][:8]}T{query[k][8:]}Z") for k in ("periodStart", "periodEnd")
    )
    if query["documentType"] != "A44":
        too_long = NO_DATA.replace("No matching data found", "Larger than allowed period 'P1M'")
        return too_long if end_s - start_s > 28 * 86400 + 3600 else NO_DATA
    curves = [
        f"<TimeSeries><in_Domain.mRID>{query['in_Domain']}</in_Domain.mRID><Period><timeInterval>"
        f"<start>{iso(s)}</start><end>{iso(s + 1800)}</end></timeInterval><resolution>PT30M"
        f"</resolution><Point><position>1</position><price.amount>{price(s)}</price.amount>"
        "</Point></Period></TimeSeries>"
        for s in range(start_s, end_s, 1800)
    ][int(query["offset"]) :][:100]
    return f"<P_MarketDocument><type>A44</type>{''.join(curves)}</P_MarketDocument>"


PLAYERS = {
    "energy-charts": energy_charts,
    "smard": smard,
    "elia": elia,
    "omie": omie,
    "entsoe": entsoe,
}


@pytest.fixture(autouse=True)
def players(play):
    play.players |= PLAYERS


@pytest.fixture
def recipe(tmp_path):
    def write(source, series="day_ahead", zone="NL"):
        (tmp_path / "dataset.toml").write_text(
            f'zone = "{zone}"\n[[fetch]]\nseries = "{series}"\nsource = "{source}"\n'
            "start = 2024-10-26\nend = 2024-10-29\n"
        )
        return tmp_path

    return write


def column(dataset, series="day_ahead", name=None):
    return Dataset.open(dataset).series(series).column(name).tolist()


@pytest.mark.parametrize("name", ["de-lu", "nl", "be", "es", "at.duckdb"])
def test_a_shipped_recipe_fills_a_new_dataset_and_asks_nothing_twice(tmp_path, play, name):
    fetch(tmp_path / name, **DAYS)
    assert column(tmp_path / name) == EXPECTED
    assert Dataset.open(tmp_path / name).zone.lower() == name.removesuffix(".duckdb")
    play.requests.clear()
    assert fetch(tmp_path / name, **DAYS).changes.is_empty()
    assert play.requests == []


def test_the_five_recipes_are_shipped():
    shipped = {name for name, path in shipped_recipes().items() if path.is_file()}
    assert shipped == {"de-lu", "nl", "be", "es", "at"}


def test_germany_has_forecasts_and_records_sources(tmp_path, play):
    fetched = fetch(tmp_path / "de-lu", mirror=play.url, **DAYS)
    assert column(tmp_path / "de-lu", "wind_solar_forecast", "wind_mw") == [123 + 3791] * HOURS
    assert any("Skipped imbalance" in note and "NETZTRANSPARENZ" in note for note in fetched.notes)
    assert not any("ENTSO" in note for note in fetched.notes)
    assert any("--series fetches these too" in note and "fcr_cap" in note for note in fetched.notes)
    first = tomllib.loads((tmp_path / "de-lu/sources.toml").read_text())["source"][0]
    assert (first["series"], first["publisher"], first["licence"]) == (
        "day_ahead",
        "Energy-Charts",
        "CC BY",
    )


def test_elia_across_its_change_of_format_and_with_issue_times(tmp_path, stored):
    series = ["imbalance", "pv_forecast"]
    fetch(tmp_path / "be", series=series, start="2024-05-21", end="2024-05-23")
    assert column(tmp_path / "be", "imbalance", "short") == [6] * 96 + [7] * 96
    assert stored(tmp_path / "be", "pv_forecast")[:2] == [
        ("05-20 22:00", 15, 0.2, "05-20 09:00"),
        ("05-20 22:00", 15, 0.3, "05-20 16:00"),
    ]


def test_it_backs_off_and_obeys_retry_after(recipe, play):
    play.faults += [(503, {}, ""), "hang up", (429, {"Retry-After": "30"}, "")]
    fetch(dataset := recipe("energy-charts"))
    assert play.waits_s == [2, 4, 30]
    assert column(dataset) == EXPECTED


def test_it_keeps_what_arrived_and_resumes(recipe, play):
    play.faults += [None] + [(500, {}, "")] * http_client.ATTEMPTS
    with pytest.raises(BacktestError, match=r"(?s)2 days.*500.*resume"):
        fetch(dataset := recipe("omie", zone="ES"))
    assert column(dataset) == EXPECTED[:24]
    play.requests.clear()
    fetch(dataset)
    assert play.requests[0][1]["filename"] == "marginalpdbc_20241027.1"
    assert column(dataset) == EXPECTED


@pytest.mark.parametrize(
    "reply", [(404, {}, "none"), (200, {}, ""), (200, {}, '{"unix_seconds": []}')]
)
def test_an_empty_reply_is_a_stated_gap(recipe, play, reply):
    play.faults.append(reply)
    fetch(dataset := recipe("energy-charts"), start="2024-10-28")
    fetch(dataset, start="2024-10-28")
    play.faults.append(reply)
    assert "lacks all or part of 2 days, first 2024-10-26" in fetch(dataset).notes[-1]


def test_a_second_source_steps_in_for_a_broken_one(tmp_path, play):
    play.faults.append((200, {}, "<html>Maintenance</html>"))
    fetched = fetch(tmp_path / "nl", series="day_ahead", **DAYS)
    assert column(tmp_path / "nl") == EXPECTED
    assert "The reply of Energy-Charts" in fetched.notes[0]


def test_entsoe_pages_and_its_token_is_neither_logged_nor_stored(
    recipe, play, monkeypatch, caplog, capsys
):
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    caplog.set_level(logging.DEBUG)
    play.faults.append((503, {}, ""))
    fetch(dataset := recipe("entsoe"), progress=True)
    assert column(dataset)[::2] == EXPECTED
    assert [(q["offset"], q["securityToken"]) for _, q in play.requests[1:]] == [
        ("0", TOKEN),
        ("100", TOKEN),
    ]
    shown = capsys.readouterr().err
    assert "3/3" in shown
    assert "securityToken=***" in caplog.text
    assert TOKEN not in caplog.text + shown
    assert not any(TOKEN.encode() in path.read_bytes() for path in dataset.iterdir())


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((401, {}, TOKEN), "Check your token"),
        ((400, {}, NO_DATA.replace("No matching data found", f"Bad {TOKEN}")), r"Bad \*\*\*"),
        ((302, {"Location": "/smard/index_"}, ""), "answered 302"),
    ],
)
def test_entsoe_refusals_are_final_and_hide_the_token(recipe, play, monkeypatch, reply, message):
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    play.faults.append(reply)
    with pytest.raises(BacktestError, match=message) as raised:
        fetch(recipe("entsoe"))
    assert TOKEN not in str(raised.value)
    assert len(play.requests) == 1


def test_entsoe_without_data_or_without_a_token(recipe, monkeypatch):
    with pytest.raises(BacktestError, match="token in ENTSOE_TOKEN"):
        fetch(recipe("entsoe", "imbalance"))
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    assert "3 days" in fetch(recipe("entsoe", "imbalance")).notes[-1]


def test_bad_recipes_are_named(recipe, tmp_path):
    with pytest.raises(BacktestError, match="Did you mean 'de-lu'"):
        fetch(tmp_path / "de-lx")
    with pytest.raises(BacktestError, match="Did you mean 'smard'"):
        fetch(recipe("smart"))
    with pytest.raises(BacktestError, match="omie has no 'imbalance'"):
        fetch(recipe("omie", "imbalance"))
    with pytest.raises(BacktestError, match="Elia has no pv for NL"):
        fetch(recipe("elia", "pv"))
    with pytest.raises(BacktestError, match="Name one: SE1, SE2, SE3, SE4"):
        fetch(tmp_path / "sweden")
    with pytest.raises(BacktestError, match="No service has 'dc_capacity' for FR"):
        fetch(tmp_path / "fr", series="dc_capacity")
    with pytest.raises(BacktestError, match=r"--zone is BE, but .* is for NL"):
        fetch(recipe("smard"), zone="BE")


@pytest.mark.parametrize(
    ("name", "zone", "code", "asked"),
    [
        ("fr", None, "FR", "FR"),
        ("IT-North.duckdb", None, "IT-NORD", "IT-North"),
        ("prices", "DK_1", "DK1", "DK1"),
        ("ie", None, "IE", "IE(SEM)"),
    ],
)
def test_any_zone_in_any_spelling(tmp_path, play, name, zone, code, asked):
    fetch(tmp_path / name, zone=zone, series="day_ahead", **DAYS)
    assert Dataset.open(tmp_path / name).zone == code
    assert column(tmp_path / name) == EXPECTED
    assert [query["bzn"] for _, query in play.requests] == [asked]


def test_every_zone_has_a_recipe_for_day_ahead_prices(tmp_path):
    for code in ZONES:
        assert "day_ahead" in {step.series for step in recipe_of(tmp_path / code, None).steps}


def test_elia_goes_on_where_its_datasets_end(tmp_path):
    fetched = fetch(tmp_path / "be", series="pv", start="2026-10-25", end="2026-10-27")
    assert column(tmp_path / "be", "pv") == [0.5] * 100 + [0.25] * 96
    assert not any("lacks" in note for note in fetched.notes)
    fetch(tmp_path / "be", series="imbalance", start="2026-11-23", end="2026-11-25")
    assert column(tmp_path / "be", "imbalance", "long") == [7] * (96 + 40) + [8] * 56


def test_elias_minutes_are_known_only_after_they_end(tmp_path, play, stored):
    series, day = ["imbalance_estimate", "afrr_activation"], {**DAYS, "end": "2024-10-27"}
    fetch(tmp_path / "be", series=series, **day)
    assert stored(tmp_path / "be", series[0])[1] == ("10-25 22:01", 1, 9, -80, "10-25 22:04")
    assert stored(tmp_path / "be", series[1])[1] == ("10-25 22:01", 1, 20, 30, 10)
    fetch(tmp_path / "be", series=series, **day)
    assert len(play.requests) == 2


def test_a_dataset_that_is_gone_is_an_error_and_not_a_gap(recipe, play):
    play.faults.append((404, {}, ""))
    with pytest.raises(BacktestError, match="no longer at that address") as raised:
        fetch(recipe("elia", "pv", "BE"))
    assert "again" not in str(raised.value)


@pytest.mark.parametrize("series", ["load_forecast", "wind_solar_forecast", "imbalance"])
def test_entsoe_is_asked_for_a_month_at_most(recipe, play, monkeypatch, series):
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    fetch(recipe("entsoe", series), start="2024-02-01", end="2024-05-01")
    spans = [(query["periodStart"], query["periodEnd"]) for _, query in play.requests]
    assert [start for start, _ in spans[1:]] == [end for _, end in spans[:-1]]
    assert (spans[0][0], spans[-1][1], len(spans)) == ("202401312300", "202404302200", 4)


def test_an_old_german_recipe_is_sent_to_netztransparenz(recipe, play, monkeypatch):
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    with pytest.raises(BacktestError, match="NETZTRANSPARENZ_CLIENT_ID"):
        fetch(recipe("entsoe", "imbalance", "DE-LU"))
    assert play.requests == []
