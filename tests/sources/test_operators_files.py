"""The files of the British, Nordic and other operators, with made-up numbers."""

import io
import json
import zipfile

import pytest

from backtest.base.errors import BacktestError
from backtest.data.dataset import Dataset

MID = (
    "Settlement Date,Settlement Period,Market Index Data Provider Id,"
    "Market Index Volume (MWh),Market Index Price (£/MWh)\n"
    "01 July 2024,1,APXMIDP ,300,40\n01 July 2024,1,N2EXMIDP,100,60\n"
    "01 July 2024,2,APXMIDP ,0,0\n01 July 2024,2,N2EXMIDP,0,0\n"
)
SYSTEM = (
    "Settlement Date,Settlement Period,System Sell Price(GBP/MWh),System Buy Price(GBP/MWh),"
    "Net Imbalance Volume(MWh)\n27/10/2024,5,10,11,-5\n27/10/2024,50,20,21,6\n"
)
IMRP = "IMRP_Date,Settlement_Period,IMRP_Amount\n2024-03-31 00:00:00.0000000,23,47.80\n"
OLD_AUCTION = (
    "Service,EFA Date,Delivery Start,Delivery End,EFA,Cleared Volume,Clearing Price\n"
    "DCL,2022-10-30,2022-10-29T23:00:00,2022-10-30T03:00:00,1,500,6.5\n"
    "DCH,2022-10-30,2022-10-29T23:00:00,2022-10-30T03:00:00,1,0,0\n"
)
EMBER = "Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)\n" + "".join(
    f"Greece,GRC,2024-01-15 0{n}:00:00,2024-01-15 0{n + 2}:00:00,{n + 1}\n" for n in (0, 1)
)
RESERVE = (
    "TimeUTC;TimeDK;PriceArea;UpProcuredMW;UpPriceEUR;DownProcuredMW;DownPriceEUR\n"
    "2025-01-15 00:00;2025-01-15 01:00;DK1;10;2,5;0;0\n"
    "2025-01-15 01:00;2025-01-15 02:00;DK1;10;3,5;5;1\n"
)
ACTIVATED = (
    "Datum;Zeitzone;von;bis;Datenkategorie;Einheit;Deutschland (Positiv);Deutschland (Negativ)\n"
    "15.01.2024;UTC;00:00;00:15;Aktivierte MRL;MW;1.100,5;100,5\n"
)
TEN_HZ = "Time,Value\n" + "".join(
    f"2024-07-01 12:00:0{n // 10}.{n % 10}00,{50 + n / 1000}\n" for n in range(20)
)
FINGRID = [
    {"datasetId": 319, "startTime": f"2025-03-16T{a}:00.000Z", "endTime": f"2025-03-16T{b}:00.000Z"}
    | {"value": value}
    for a, b, value in (("09:00", "10:00", 1), ("09:00", "09:15", 2), ("10:00", "10:15", 3))
]


def version_2(name, unit, values, minutes=None, zone=None):
    data = [{"timestamp": time, "values": {name: value}} for time, value in values.items()]
    head = {"schema_version": "2.0", "bidding_zone": zone, "interval_minutes": minutes}
    return json.dumps(head | {"unit": unit, "series": [{"id": name}], "data": data})


PRICE_2 = version_2(
    "day_ahead_price", "EUR / MWh", {"2026-01-15T01:00:00+01:00": 9}, 15, "IT-North"
)
HZ_2 = version_2("frequency", "Hz", {"2026-01-15T00:00:00Z": 50, "2026-01-15T00:00:01Z": 49.99})
# The content, the options, then the series, zone and currency, and the rows.
CASES = {
    "energy-charts: prices": (PRICE_2, {}, "day_ahead IT-NORD EUR", [("01-15 00:00", 15, 9)]),
    "energy-charts: frequency": (
        HZ_2,
        {"zone": "FR"},
        "frequency FR EUR",
        [("01-15 00:00:00", 50), ("01-15 00:00:01", 49.99)],
    ),
    "elexon: index": (MID, {}, "intraday_index GB GBP", [("06-30 23:00", 30, 45, 400)]),
    "elexon: the long day": (
        SYSTEM,
        {},
        "imbalance GB GBP",
        [("10-27 01:00", 30, 10, 11, -5), ("10-27 23:30", 30, 20, 21, 6)],
    ),
    "lccc: the short day": (IMRP, {}, "day_ahead GB GBP", [("03-31 22:00", 60, 47.8)]),
    "neso: clock time before November 2023": (
        OLD_AUCTION,
        {},
        "dc_capacity GB GBP",
        [("10-29 22:00", 300, 6.5, None, 500, 0)],
    ),
    "ember": (EMBER, {}, "day_ahead GR EUR", [("01-15 00:00", 60, 1), ("01-15 01:00", 60, 2)]),
    "energinet: the name tells the reserve": (
        RESERVE,
        {"name": "mFRRCapacityMarket.csv"},
        "mfrr_capacity DK1 EUR",
        [("01-15 00:00", 60, 2.5, 2.5, None, None), ("01-15 01:00", 60, 3.5, 3.5, 1, 1)],
    ),
    "esett": (
        "Date/Time CET/CEST;Date/Time UTC;MBA;Imbalance Purchase Price [EUR/MWh];"
        "Imbalance Sales Price [EUR/MWh]\n15.01.2024 01:00;15.01.2024 00:00;NO1;1,5;1,5\n"
        "15.01.2024 01:00;15.01.2024 00:00;NO2;9;9\n15.01.2024 01:15;15.01.2024 00:15;NO1;2;2\n",
        {"zone": "NO1"},
        "imbalance NO1 EUR",
        [("01-15 00:00", 15, 1.5, 1.5), ("01-15 00:15", 15, 2, 2)],
    ),
    "fingrid: from its site": (
        'startTime;endTime;"Frequency Containment Reserve for Normal operation, hourly market '
        'prices"\n2024-01-15T00:00:00.000Z;2024-01-15T01:00:00.000Z;12.5\n',
        {},
        "fcr_n_capacity FI EUR",
        [("01-15 00:00", 60, 12.5)],
    ),
    "fingrid: hours beside quarters": (
        json.dumps({"data": FINGRID}),
        {},
        "imbalance FI EUR",
        [("03-16 09:00", 60, 1, 1), ("03-16 10:00", 15, 3, 3)],
    ),
    "fingrid: frequency": (
        TEN_HZ,
        {"name": "Taajuusdata2024-07-01.csv", "zone": "SE3"},
        "frequency SE3 EUR",
        [("07-01 09:00:00", 50), ("07-01 09:00:01", 50.01)],
    ),
    "netztransparenz: mFRR": (
        ACTIVATED,
        {},
        "mfrr_activation DE-LU EUR",
        [("01-15 00:00", 15, 1000, 1100.5, 100.5)],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_layout(load, case):
    content, options, what, rows = CASES[case]
    assert load(content, **options) == rows
    dataset = Dataset.open(load.dataset)
    assert f"{load.series} {dataset.zone} {dataset.currency}" == what


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PRICE_2, {"zone": "FR"}, "is for IT-NORD"),
        (PRICE_2.replace("day_ahead_price", "solar"), {}, "other than prices"),
        (HZ_2, {"zone": "SE3"}, "Continental frequency, which SE3 does not share"),
        (TEN_HZ, {"name": "Taajuusdata.csv", "zone": "DK1"}, "Nordic frequency"),
        (IMRP.replace(",23,", ",24,"), {}, "period 24 on 2024-03-31"),
        (SYSTEM.replace(",5,", ",x,"), {}, "row 2 has 'x'"),
        (MID + "01 July 2024,1,APXMIDP,300,41\n", {}, "two different rows of APXMIDP"),
        (OLD_AUCTION.replace("Service", "auctionProduct"), {}, "not a block from 23:00"),
        (OLD_AUCTION.replace("EFA Date", "Unit Name"), {}, "results summary"),
        (EMBER.replace("Greece", "Sweden"), {}, "mean of SE1, SE2, SE3, SE4"),
        (RESERVE.replace("DK1", "SYSTEM"), {}, "names no bidding zone, but 'SYSTEM'"),
        (RESERVE, {}, "--series afrr_capacity"),
        (ACTIVATED.replace("Aktivierte MRL", "PRL"), {}, "not a series that a backtest uses"),
        (ACTIVATED.replace("Aktivierte MRL", "SRL Optimierung"), {}, "not a series"),
        (json.dumps(FINGRID).replace("319", "74"), {}, "Fingrid's dataset 74"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_refusals(load, content, options, message):
    with pytest.raises(BacktestError, match=message):
        load(content, **options)


def test_embers_archive_gives_the_zone_that_is_asked_for(load):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for country in ("Greece", "Italy", "Spain"):
            prices = EMBER if country == "Greece" else EMBER.replace(":00,1\n", ":00,7\n")
            archive.writestr(f"{country}.csv", prices.replace("Greece", country))
    assert load(file.getvalue(), "ember.zip", zone="GR") == CASES["ember"][3]


def test_elias_simulated_prices_are_not_taken_for_real_ones(load):
    content = (
        "datetime;resolutioncode;imbalanceprice;mainpricecomponentup\n"
        "2026-11-24T08:45:00Z;PT15M;1;1\n2026-11-24T09:00:00Z;PT15M;2;2"
    )
    assert load(content) == [("11-24 09:00", 15, 2, 2)]
    assert "only simulate" in load.notes
