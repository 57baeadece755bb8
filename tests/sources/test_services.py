"""Each operator's service, played by a server on this machine with made-up numbers."""

import io
import json
import logging
import re
import sys
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
import xlsxwriter

from backtest.base.errors import BacktestError
from backtest.cli.main import main
from backtest.data.dataset import Dataset
from backtest.sources.fetching import fetch
from backtest.sources.recipe import recipe_of

BERLIN, LONDON = ZoneInfo("Europe/Berlin"), ZoneInfo("Europe/London")
HOUR, QUARTER = timedelta(hours=1), timedelta(minutes=15)
# The day with 25 hours, and the days before and after it.
DAYS = {"start": "2024-10-26", "end": "2024-10-29"}
FIRST, STOP = datetime(2024, 10, 25, 22, tzinfo=UTC), datetime(2024, 10, 28, 23, tzinfo=UTC)
SECRET, BEARER = "made-up-secret", "made-up-bearer"


def steps(start, end, step):
    start, end = start.astimezone(UTC), end.astimezone(UTC)
    return [start + n * step for n in range((end - start) // step)]


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def local(text, pattern, clock=BERLIN):
    return datetime.strptime(text, pattern).replace(tzinfo=clock)


def value(time):
    """Differs for each quarter-hour, so that no shift in time goes unseen."""
    return 10 + time.timestamp() // 900 % 1000


def iso(time):
    return f"{time:%Y-%m-%dT%H:%M:%SZ}"


def expected(step, start=FIRST, end=STOP):
    return [value(time) for time in steps(start, end, step)]


@pytest.fixture
def fetched(tmp_path, play):
    """Fetches a series twice, of which the second must ask nothing, and gives its rows."""

    def run(zone, series, source=None, **days):
        run.path = tmp_path / zone
        if source:
            run.path.mkdir()
            (run.path / "dataset.toml").write_text(
                f'zone = "{zone}"\n[[fetch]]\nseries = "{series}"\nsource = "{source}"\n'
                "start = 2024-01-01\n"
            )
        run.notes = fetch(run.path, series=series, mirror=play.url, **DAYS | days).notes
        count = len(play.requests)
        fetch(run.path, series=series, mirror=play.url, **DAYS | days)
        assert len(play.requests) == count
        return Dataset.open(run.path).frame(series)

    return run


def netztransparenz(path, query):
    if path.endswith("users/connect/token"):
        assert (query["client_id"], query["client_secret"]) == ("me", SECRET)
        return json.dumps({"access_token": BEARER})
    times = steps(*map(utc, path.split("/")[-2:]), QUARTER)
    if path.startswith("IdAep"):
        head = "Datum von;(Uhrzeit) von;Zeitzone;(Uhrzeit) bis;Zeitzone;ID AEP in €/MWh"
        rows = [f"{t:%Y-%m-%d;%H:%M};UTC;{t + QUARTER:%H:%M};UTC;{value(t):.0f},00" for t in times]
        return "\n".join([head, *rows])
    names, cells = {
        "reBAP": ("reBAP unterdeckt;reBAP ueberdeckt", "reBAP;Q;EUR/MWh;{0:.0f},00;{0:.0f},00"),
        "AktivierteSRL": (
            "Deutschland (Positiv);Deutschland (Negativ)",
            "Aktivierte SRL;Q;MW;{0:.0f},500;0,500",
        ),
    }[path.split("/")[1]]
    rows = [f"{t:%d.%m.%Y;UTC;%H:%M};{t + QUARTER:%H:%M};{cells.format(value(t))}" for t in times]
    return "\n".join([f"Datum;Zeitzone;von;bis;Datenkategorie;Datentyp;Einheit;{names}", *rows])


@pytest.fixture
def german_key(play, monkeypatch):
    play.players["netztransparenz"] = netztransparenz
    monkeypatch.setenv("NETZTRANSPARENZ_CLIENT_ID", "me")
    monkeypatch.setenv("NETZTRANSPARENZ_CLIENT_SECRET", SECRET)


@pytest.mark.parametrize(
    ("series", "column"),
    [("imbalance", "short"), ("intraday_index", "price"), ("afrr_activation", "mw")],
)
def test_netztransparenz(fetched, play, german_key, caplog, series, column):
    caplog.set_level(logging.DEBUG)
    assert fetched("de-lu", series)[column].to_list() == expected(QUARTER)
    assert play.headers[1]["Authorization"] == f"Bearer {BEARER}"
    stored = (fetched.path / "sources.toml").read_text()
    assert not any(secret in caplog.text + stored for secret in (SECRET, BEARER))


def test_a_refused_login_names_the_variables_and_hides_the_secret(tmp_path, play, german_key):
    play.faults.append((400, {}, f"invalid_client {SECRET}"))
    with pytest.raises(BacktestError, match="Check your token in NETZTRANSPARENZ") as raised:
        fetch(tmp_path / "de-lu", series="imbalance", **DAYS)
    assert SECRET not in str(raised.value)


def workbook(rows):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return file.getvalue()


def regelleistung(path, query):
    day, product = query["deliveryDate"], query["productType"]
    blocks = [f"{hour:02}_{hour + 4:02}" for hour in range(0, 24, 4)]
    if product == "FCR":
        names = [f"{c}_SETTLEMENTCAPACITY_PRICE_[EUR/MW]" for c in ("GERMANY", "DENMARK")]
        rows = [[f"NEGPOS_{block}", 20, 40] for block in blocks]
    else:
        names = [f"GERMANY_{k}_CAPACITY_PRICE_[(EUR/MW)/h]" for k in ("AVERAGE", "MARGINAL")]
        rows = [[f"{s}_{b}", n, n + 1] for s, n in (("POS", 3), ("NEG", 7)) for b in blocks]
    head = ["DATE_FROM", "DATE_TO", "TYPE_OF_RESERVES", "PRODUCT", *names]
    return workbook([head, *([day, day, product, *row] for row in rows if day < "2025")])


def test_regelleistung(fetched, play, tmp_path):
    play.players["regelleistung"] = regelleistung
    assert fetched("de-lu", "fcr_capacity")["price"].to_list() == [5] * 6 + [4] + [5] * 11
    assert fetched("dk1", "fcr_capacity")["price"][0] == 10
    assert fetched("de-lu", "afrr_capacity").drop("start", "end").rows() == [(3, 4, 7, 8)] * 18
    empty = fetch(tmp_path / "de-lu", series="fcr_capacity", start="2025-01-01", end="2025-01-02")
    assert "regelleistung.net returned no values" in empty.notes[-1]


def test_frequency_comes_three_days_at_most_and_half_a_minute_apart(tmp_path, play, stored):
    def energy_charts(path, query):
        times_s = list(range(int(query["start"]), int(query["end"]) + 1, 60))
        return json.dumps({"unix_seconds": times_s, "data": [50.01] * len(times_s)})

    play.players["energy-charts"] = energy_charts
    for _ in range(2):
        fetch(tmp_path / "fr", series="frequency", **DAYS)
    assert [int(q["end"]) - int(q["start"]) + 1 for _, q in play.requests] == [72 * 3600, 3600]
    assert play.waits_s == pytest.approx([30], abs=10)
    rows = stored(tmp_path / "fr", "frequency")
    assert (rows[0], len(rows)) == (("10-25 22:00:00", 50.01), 73 * 60)


def tennet(path, query):
    start, end = (local(query[name], "%d-%m-%Y %H:%M:%S") for name in ("date_from", "date_to"))
    step = QUARTER if path == "settlement-prices" else timedelta(minutes=1)
    names = ("shortage", "surplus", "regulation_state")
    if path == "balance-delta":
        names = ("power_afrr_in", "power_afrr_out", "mid_price")
    points = [
        {
            "timeInterval_start": f"{time.astimezone(BERLIN):%Y-%m-%dT%H:%M}",
            "timeInterval_end": f"{(time + step).astimezone(BERLIN):%Y-%m-%dT%H:%M}",
            **dict(zip(names, (f"{value(time):.2f}", "1.00", "2"), strict=True)),
        }
        for time in steps(start, end, step)
    ]
    return json.dumps({"Response": {"TimeSeries": [{"Period": {"Points": points}}]}})


def test_tennet(fetched, play, monkeypatch):
    play.players["tennet"] = tennet
    monkeypatch.setenv("TENNET_API_KEY", SECRET)
    assert fetched("nl", "imbalance")["short"].to_list() == expected(QUARTER)
    assert fetched("nl", "balance_delta")["up_mw"].to_list() == expected(timedelta(minutes=1))
    assert (play.headers[0]["apikey"], play.headers[0]["Accept"]) == (SECRET, "application/json")


def british_periods(start, end, step):
    """Each time with its settlement date and period."""
    for time in steps(start, end, step):
        midnight = time.astimezone(LONDON).replace(hour=0, minute=0, fold=0)
        yield time, f"{midnight:%Y-%m-%d}", (time - midnight.astimezone(UTC)) // step + 1


def elexon(path, query):
    if path.startswith("balancing"):
        start = local(path[-10:], "%Y-%m-%d", LONDON)
        end = start + timedelta(1)
    else:
        start, end = utc(query["from"]), utc(query["to"]) + 2 * QUARTER
    if "frequency" in path:
        times = steps(start, end, timedelta(seconds=15))
        return json.dumps([{"measurementTime": iso(t), "frequency": 49.95} for t in times])
    rows = [
        ({"startTime": iso(time), "settlementDate": day, "settlementPeriod": number}, value(time))
        for time, day, number in british_periods(start, end, 2 * QUARTER)
    ]
    if "MID" in path:
        quotes = (("APXMIDP", -1, 300), ("N2EXMIDP", 3, 100))
        return json.dumps(
            [
                row | {"dataProvider": name, "price": price + offset, "volume": volume}
                for row, price in reversed(rows)
                for name, offset, volume in quotes
            ]
        )
    created = {"createdDateTime": iso(end)}
    data = [row | created | {"systemSellPrice": p, "systemBuyPrice": p} for row, p in rows]
    return json.dumps({"metadata": {}, "data": data})


def lccc(path, query):
    periods = british_periods(FIRST - 48 * HOUR, STOP + 48 * HOUR, HOUR)
    rows = [f"{day} 00:00:00.0000000,{number},{value(time)}" for time, day, number in periods]
    return "\n".join(["IMRP_Date,Settlement_Period,IMRP_Amount", *rows])


def neso(path, query):
    if query:
        names = ["Results Summary", "Results Summary FY2024 (Archive)", "Results By Unit"]
        files = [(f"NESO Response-Reserve {name}", f"{n}.csv") for n, name in enumerate(names)]
        if "frequency" in query["id"]:
            files = [("Frequency", f"fnew-2024-{month}.csv") for month in (1, 10, 11)]
        listed = [{"name": name, "url": f"http://127.0.0.1/files/{file}"} for name, file in files]
        return json.dumps({"result": {"resources": listed}})
    if "fnew" in path:
        times = steps(FIRST, STOP, timedelta(seconds=30))
        return "\n".join(["dtm,f", *(f"{t:%Y-%m-%d %H:%M:%S},50.02" for t in times)])
    edges = [datetime(2024, 10, 25, 23, tzinfo=LONDON) + 4 * n * HOUR for n in range(19)]
    edges = [f"{edge.astimezone(UTC):%Y-%m-%dT%H:%M:%S}" for edge in edges]
    prices = {"DCL": 2, "DCH": -1, "DML": 3, "DMH": 4, "DRL": 5, "DRH": -6, "PQR": 9}
    rows = [
        f"{product},{edges[n]},{edges[n + 1]},100,{price}"
        for n in range(18)
        for product, price in prices.items()
    ]
    return "\n".join(
        ["auctionProduct,deliveryStart,deliveryEnd,clearedVolume,clearingPrice", *rows]
    )


def test_britain_in_one_command(tmp_path, play):
    play.players |= {"elexon": elexon, "lccc": lccc, "neso": neso}
    notes = fetch(tmp_path / "gb", **DAYS).notes
    assert not any("lacks" in note for note in notes)
    gb = Dataset.open(tmp_path / "gb")
    assert (gb.zone, gb.currency) == ("GB", "GBP")
    assert gb.frame("day_ahead")["price"].to_list() == expected(HOUR)
    assert gb.frame("intraday_index")["price"].to_list() == expected(2 * QUARTER)
    assert gb.frame("imbalance")["long"].to_list() == expected(2 * QUARTER)
    assert "available_at" not in gb.frame("imbalance")
    blocks = gb.frame("dr_capacity")
    assert blocks.select("low", "high").rows() == [(5, -6)] * 18
    assert (blocks["end"] - blocks["start"]).dt.total_hours().to_list() == [4] * 6 + [5] + [4] * 11
    assert {path for path in play.paths if path.startswith("files")} == {"files/1.csv"}


@pytest.mark.parametrize(("source", "hz", "step_s"), [("elexon", 49.95, 15), ("neso", 50.02, 30)])
def test_british_frequency(fetched, play, source, hz, step_s):
    play.players |= {"elexon": elexon, "neso": neso}
    rows = fetched("GB", "frequency", source)
    assert (rows["start"][0], rows["hz"].to_list()) == (FIRST, [hz] * (73 * 3600 // step_s))


def esett(path, query):
    return json.dumps(
        [
            {
                "timestamp": f"{time.astimezone(BERLIN):%Y-%m-%dT%H:%M:%S}",
                "timestampUTC": iso(time),
                "mba": {"10Y1001A1001A46L": "SE3"}[query["mba"]],
                "imblPurchasePrice": value(time),
                "imblSalesPrice": value(time),
                "mainDirRegPowerPerMBA": -1.0,
            }
            for time in steps(utc(query["start"]), utc(query["end"]), QUARTER)
        ]
    )


def svk(path, query):
    start, end = (local(query[name], "%m/%d/%Y %H:%M:%S") for name in ("periodFrom", "periodTo"))
    hours = [time.astimezone(BERLIN) for time in steps(start, end + timedelta(1), HOUR)]
    labels = [(f"{t:%Y-%m-%d %H}:0{t.fold}:00", f"{value(t):.0f},0") for t in hours]
    if path.startswith("Primary"):
        head = "Datum;FCR-N Pris (EUR/MW);Total;FCR-D upp Pris (EUR/MW);Total FCRD upp;"
        head += "FCR-D ned Pris (EUR/MW);Total FCRD ned;"
        rows = [f"{label};{price};200,5;{price};500;0;0;" for label, price in labels]
    else:
        head = "Period;Elområde;mFRR Upp Pris (EUR/MW);mFRR Upp Volym (MW);"
        head += "mFRR Ned Pris (EUR/MW);mFRR Ned Volym (MW);"
        rows = [f"{t};SN{n};{p if n == 3 else 1};9;2,5;9;" for t, p in labels for n in (3, 4)]
    return "\n".join(["\ufeff" + head, *rows, "Summa;;1;1;1;1;"])


def test_sweden(fetched, play):
    play.players |= {"esett": esett, "svk": svk}
    assert fetched("se3", "imbalance")["long"].to_list() == expected(QUARTER)
    assert fetched("se3", "fcr_n_capacity")["price"].to_list() == expected(HOUR)
    fcr_d = fetched("se3", "fcr_d_capacity")
    assert (fcr_d["up"].to_list(), fcr_d["down"].count()) == (expected(HOUR), 0)
    assert fetched("se3", "mfrr_capacity")["up_marginal"].to_list() == expected(HOUR)


def energinet(path, query):
    assert (query["timezone"], json.loads(query["filter"])["PriceArea"]) == ("UTC", ["DK2"])
    name = path.removeprefix("dataset/")
    time_key, step, column = {
        "Elspotprices": ("HourUTC", HOUR, "SpotPriceEUR"),
        "DayAheadPrices": ("TimeUTC", QUARTER, "DayAheadPriceEUR"),
        "RegulatingBalancePowerdata": ("HourUTC", HOUR, "ImbalancePriceEUR"),
        "ImbalancePrice": ("TimeUTC", QUARTER, "ImbalancePriceEUR"),
        "AfrrReservesNordic": ("TimeUTC", HOUR, "UpPriceEUR"),
        "FcrNdDK2": ("HourUTC", HOUR, "PriceTotalEUR"),
    }[name]
    products = ("FCR-N", "FCR-D upp", "FCR-D ned") if name == "FcrNdDK2" else [None]
    records = [
        {time_key: iso(time)[:-1], "PriceArea": "DK2", column: value(time)}
        | ({"ProductName": product, "AuctionType": "Total"} if product else {})
        for time in reversed(steps(utc(query["start"]), utc(query["end"]), step))
        for product in products
    ]
    return json.dumps({"total": len(records), "dataset": name, "records": records})


@pytest.mark.parametrize(
    ("series", "column", "change"),
    [("day_ahead", "price", "2025-10-01"), ("imbalance", "long", "2025-03-04")],
)
def test_energinet_across_its_change_of_dataset(fetched, play, series, column, change):
    play.players["energinet"] = energinet
    change = local(change, "%Y-%m-%d")
    start, end = change - timedelta(1), change + timedelta(1)
    rows = fetched("DK2", series, "energinet", start=start.date(), end=end.date())
    assert rows[column].to_list() == expected(HOUR, start, change) + expected(QUARTER, change, end)


@pytest.mark.parametrize(
    ("series", "column"), [("fcr_d_capacity", "down"), ("afrr_capacity", "up_marginal")]
)
def test_energinets_reserves(fetched, play, series, column):
    play.players["energinet"] = energinet
    assert fetched("DK2", series, "energinet")[column].to_list() == expected(HOUR)


def test_a_second_source_fills_only_the_gaps_of_the_first(fetched, play):
    def with_a_gap(path, query):
        rows = json.loads(esett(path, query | {"mba": "10Y1001A1001A46L"}))
        return json.dumps([row | {"mba": "DK2"} for row in rows[:8] + rows[12:]])

    play.players |= {"esett": with_a_gap, "energinet": energinet}
    quarters = expected(QUARTER)
    assert fetched("dk2", "imbalance")["long"].to_list() == quarters[:9] + quarters[12:]


def test_fingrid_pages_and_joins_the_directions(fetched, play, monkeypatch):
    def fingrid(path, query):
        number, page = int(path.split("/")[1]), int(query["page"])
        times = steps(utc(query["startTime"]), utc(query["endTime"]), HOUR)[50 * (page - 1) :][:50]
        data = [
            {"datasetId": number, "startTime": iso(t), "endTime": iso(t + HOUR)}
            | {"value": value(t) if number == 318 else 2}
            for t in times
        ]
        return json.dumps({"data": data, "pagination": {"lastPage": 2}})

    play.players["fingrid"] = fingrid
    monkeypatch.setenv("FINGRID_API_KEY", SECRET)
    rows = fetched("fi", "fcr_d_capacity")
    assert rows.select("up", "down").rows() == [(price, 2) for price in expected(HOUR)]
    assert [headers["x-api-key"] for headers in play.headers] == [SECRET] * 4
    assert len(play.waits_s) == 3


def test_ember_is_downloaded_once(fetched, play):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for country in ("Montenegro", "North Macedonia"):
            rows = [
                f"{country},XXX,{t:%Y-%m-%d %H:%M:%S},{t.astimezone(BERLIN):%Y-%m-%d %H:%M:%S},"
                f"{value(t) if 'Mac' in country else 1}"
                for t in steps(FIRST - 48 * HOUR, STOP + 48 * HOUR, HOUR)
            ]
            head = "Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)"
            archive.writestr(f"{country}.csv", "\n".join([head, *rows]))
    play.players["ember"] = lambda path, query: file.getvalue()
    assert len(fetched("mk", "day_ahead", start="2024-10-27", end="2024-10-28")) == 25
    assert fetched("mk", "day_ahead")["price"].to_list() == expected(HOUR)
    assert len(play.requests) == 2


def test_real_zeros_at_the_end_of_a_reply_are_kept(fetched, play, monkeypatch):
    play.players |= {"elexon": elexon, "esett": esett}
    evening = steps(STOP - 3 * HOUR, STOP + HOUR, QUARTER)
    monkeypatch.setitem(globals(), "value", lambda time: 0 if time in evening else 5)
    assert fetched("gb", "imbalance")["long"].to_list()[-7:] == [5] + [0] * 6
    assert fetched("se3", "imbalance")["long"].to_list()[-13:] == [5] + [0] * 12


def test_the_command_takes_a_zone(tmp_path, play, monkeypatch, capsys):
    play.players["esett"] = esett
    dataset = str(tmp_path / "zones/stockholm")
    words = [
        "--zone",
        "SE_3",
        "--series",
        "imbalance",
        "--start",
        DAYS["start"],
        "--end",
        DAYS["end"],
    ]
    monkeypatch.setattr(sys, "argv", ["backtest", "fetch", dataset, *words, "--mirror", play.url])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert re.search(r"imbalance .* 292 ", capsys.readouterr().out)


def test_the_reports_name_series_that_can_be_fetched(tmp_path):
    text = (Path(__file__).parents[2] / "reports/README.md").read_text("utf-8")
    dataset, commands = "", 0
    for name, rest in re.findall(r"(?m)^\| (?:`([\w-]+)`)?(.*)$", text):
        dataset = name or dataset
        for options in re.findall(r"`(--[^`]+)`", rest):
            zone = next(iter(re.findall(r"--zone (\S+)", options)), None)
            wanted = re.findall(r"--series (\w+)", options)
            found = recipe_of(tmp_path / dataset, zone).steps_for(wanted)
            assert {step.series for step in found} >= set(wanted)
            commands += 1
    assert commands > 15
