"""Each publisher's layout, with made-up numbers."""

import io
import json
import zipfile

import pytest

from backtest.base.errors import BacktestError
from backtest.data.dataset import Dataset

SPRING = [("03-31 00:00", 60, 1), ("03-31 01:00", 60, 2)]
AUTUMN = [("10-27 00:00", 60, 1), ("10-27 01:00", 60, 2)]
ENTSOE_OLD = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"\n'
ENTSOE_NEW = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)"\n'
SMARD_LOAD = """Start date;End date;grid load [MWh] Original resolutions
Jan 15, 2024 12:00 AM;Jan 15, 2024 12:15 AM;10,000.50"""
FCR = "DATE_FROM;DATE_TO;PRODUCT_TYPE;TENDER_NUMBER;PRODUCTNAME;" + ";".join(
    f"{area}_SETTLEMENTCAPACITY_PRICE_[EUR/MW]" for area in ("CROSSBORDER", "BELGIUM", "GERMANY")
)
OMIE_REPORT = """OMIE - Mercado de electricidad;Fecha Emisión :13/01/2015 - 12:58;;15/01/2009;\
Precio del mercado intradiario (cent/kWh) - Sesión - Nº 2;

;24;1;2;
Precio marginal en el sistema español (Cent/kWh);;  5,111;  4,222;
Precio marginal en el sistema portugués (Cent/kWh);;  1,000;  1,000;"""


def curve(
    points,
    start="2024-01-15T00:00Z",
    end="2024-01-15T04:00Z",
    minutes=60,
    tag="price.amount",
    extra="",
    inner="",
):
    listed = "".join(
        f"<Point><position>{at}</position><{tag}>{value}</{tag}>{inner}</Point>"
        for at, value in points.items()
    )
    return (
        f"<TimeSeries>{extra}<Period><timeInterval><start>{start}</start><end>{end}</end>"
        f"</timeInterval><resolution>PT{minutes}M</resolution>{listed}</Period></TimeSeries>"
    )


def document(kind, *curves, extra="", area="10YNL----------L"):
    return (
        f'<?xml version="1.0"?><A_MarketDocument xmlns="urn:made:up"><type>{kind}</type>{extra}'
        f"<area_Domain.mRID>{area}</area_Domain.mRID>{''.join(curves)}</A_MarketDocument>"
    )


def tagged(tag, text):
    return f"<{tag}>{text}</{tag}>"


def zipped(**files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return saved.getvalue()


HOLDS = tagged("curveType", "A03")
EXAA = tagged("classificationSequence_AttributeInstanceComponent.position", 2)
ONE_HOUR = {"end": "2024-01-15T01:00Z"}
LOAD_CURVE = curve({1: 900}, tag="quantity", **ONE_HOUR)
RESERVE_CURVE = curve(dict.fromkeys((1, 2, 3, 4), 2.5), tag="procurement_Price.amount")
FCR_PROCESS = tagged("process.processType", "A52")

CASES = {
    "entsoe: the blank spring row": (
        ENTSOE_OLD + '"31.03.2024 01:00 - 31.03.2024 02:00","1","EUR"\n'
        '"31.03.2024 02:00 - 31.03.2024 03:00","",""\n'
        '"31.03.2024 03:00 - 31.03.2024 04:00","2","EUR"',
        "day_ahead",
        SPRING,
    ),
    "entsoe: the repeated hour, and a dash": (
        ENTSOE_OLD + '"27.10.2024 02:00 - 27.10.2024 03:00","1","EUR"\n'
        '"27.10.2024 02:00 - 27.10.2024 03:00","2","EUR"\n'
        '"27.10.2024 03:00 - 27.10.2024 04:00","-",""',
        "day_ahead",
        AUTUMN,
    ),
    "entsoe: EXAA beside the coupled auction, with named clocks": (
        ENTSOE_NEW
        + "".join(
            f'"26/10/2025 {span}","BZN|DE-LU","Sequence Sequence {sequence}","{price * sequence}"\n'
            for price, span in (
                (1, "02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)"),
                (7, "02:00:00 (CET) - 26/10/2025 02:15:00 (CET)"),
                (9, "02:45:00 (CET) - 26/10/2025 03:00:00"),
                (5, "03:00:00 - 26/10/2025 03:15:00"),
            )
            for sequence in (2, 1)
        ),
        "day_ahead",
        [
            ("10-26 00:45", 15, 1),
            ("10-26 01:00", 15, 7),
            ("10-26 01:45", 15, 9),
            ("10-26 02:00", 15, 5),
        ],
    ),
    "entsoe: the forecast beside actual load": (
        '"MTU (UTC)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"\n'
        '"01/02/2024 00:00 - 01/02/2024 00:15","BZN|NL","111","222"',
        "load_forecast",
        [("02-01 00:00", 15, 222)],
    ),
    "entsoe: imbalance": (
        '"Imbalance settlement period (UTC)","+ Imbalance Price [EUR/MWh] - SCA|AT",'
        '"- Imbalance Price [EUR/MWh] - SCA|AT"\n"15.01.2024 00:00 - 15.01.2024 00:15","1","2"',
        "imbalance",
        [("01-15 00:00", 15, 1, 2)],
    ),
    "entsoe: a curve that omits repeated points, the last ones too": (
        document("A44", curve({1: 5, 3: 7}, extra=HOLDS)),
        "day_ahead",
        [(f"01-15 0{hour}:00", 60, price) for hour, price in enumerate((5, 5, 7, 7))],
    ),
    "entsoe: in other curves an omitted point is missing": (
        document("A44", curve({1: 5, 3: 7})),
        "day_ahead",
        [("01-15 00:00", 60, 5), ("01-15 02:00", 60, 7)],
    ),
    "entsoe: 15 and 60 minutes for the same hour": (
        document(
            "A44",
            curve({1: 8, 2: 9}, minutes=15, extra=HOLDS, **ONE_HOUR),
            curve({1: 5}, **ONE_HOUR),
        ),
        "day_ahead",
        [("01-15 00:00", 60, 5)],
    ),
    "entsoe: hours written as quarters, and EXAA, in a zip": (
        zipped(
            a=document(
                "A44", curve({1: 5}, minutes=15, extra=HOLDS, **ONE_HOUR), curve({1: 9}, extra=EXAA)
            ),
            b=document("A44", curve({2: 6})),
            readme="Not data",
        ),
        "day_ahead",
        [("01-15 00:00", 60, 5), ("01-15 01:00", 60, 6)],
    ),
    "entsoe: imbalance by category": (
        document(
            "A85",
            *(
                curve(
                    {1: price},
                    tag="imbalance_Price.amount",
                    inner=tagged("imbalance_Price.category", code),
                )
                for price, code in ((90, "A05"), (10, "A04"))
            ),
        ),
        "imbalance",
        [("01-15 00:00", 60, 10, 90)],
    ),
    "entsoe: wind adds up": (
        document(
            "A69",
            *(
                curve({1: mw}, tag="quantity", extra=tagged("MktPSRType", tagged("psrType", code)))
                for mw, code in ((1, "B16"), (20, "B18"), (300, "B19"))
            ),
            extra=tagged("process.processType", "A01"),
        ),
        "wind_solar_forecast",
        [("01-15 00:00", 60, 320, 1)],
    ),
    "entsoe: Dutch reserves are per quarter-hour": (
        document("A81", RESERVE_CURVE, extra=FCR_PROCESS),
        "fcr_capacity",
        [("01-15 00:00", 240, 10)],
    ),
    "smard: German, with its wrong end date in spring": (
        "Datum von;Datum bis;Belgien [€/MWh] Originalauflösungen;"
        "Deutschland/Luxemburg [€/MWh] Originalauflösungen\n"
        "31.03.2024 01:00;30.03.2024 02:00;9,00;1,00\n31.03.2024 03:00;31.03.2024 04:00;-;2,00",
        "day_ahead",
        SPRING,
    ),
    "smard: energy per quarter-hour": (
        "Datum;Anfang;Ende;Gesamt [MWh] Originalauflösungen;Wind Offshore [MWh];"
        "Wind Onshore [MWh];Photovoltaik [MWh]\n15.01.2024;23:45;00:00;-;1.000;2.000;5",
        "wind_solar_forecast",
        [("01-15 22:45", 15, 12000, 20)],
    ),
    "smard: json": (
        json.dumps(
            {
                "filter": 4169,
                "series": [[1729987200000, 1], [1729990800000, 2], [1729994400000, None]],
            }
        ),
        "day_ahead",
        AUTUMN,
    ),
    "energy-charts: csv": (
        "Datum (MEZ),Day Ahead Auktion EXAA (DE-LU),Day Ahead Auktion (DE-LU)\n"
        ',"Preis (EUR/MWh, EUR/tCO2)","Preis (EUR/MWh, EUR/tCO2)"\n'
        "2024-10-27T02:00+02:00,8,1\n2024-10-27T02:00+01:00,9,2",
        "day_ahead",
        AUTUMN,
    ),
    "netztransparenz: reBAP": (
        "Datum;Zeitzone;von;bis;Einheit;reBAP unterdeckt;reBAP ueberdeckt\n"
        "27.10.2024;CEST;02:45;02:00;EUR/MWh;9,5;1,5\n27.10.2024;CET;02:00;02:15;EUR/MWh;3;3",
        "imbalance",
        [("10-27 00:45", 15, 1.5, 9.5), ("10-27 01:00", 15, 3, 3)],
    ),
    "netztransparenz: ID-AEP": (
        "Datum von;(Uhrzeit) von;Zeitzone;(Uhrzeit) bis;Zeitzone;ID AEP in €/MWh\n"
        "2024-01-15;23:30;UTC;23:45;UTC;N.A.\n2024-01-15;23:45;UTC;00:00;UTC;61,5",
        "intraday_index",
        [("01-15 23:45", 15, 61.5)],
    ),
    "netztransparenz: frequency, with a dropout": (
        "DATE;TIME;FREQUENCY_[HZ]\n15.01.2024;00:00:00;49,998\n15.01.2024;00:00:01;0\n"
        "15.01.2024;00:00:02;50,012",
        "frequency",
        [("01-14 23:00:00", 49.998), ("01-14 23:00:02", 50.012)],
    ),
    "netztransparenz: the aFRR set point": (
        "DATE;TIME;GERMANY_aFRR_SETPOINT_[MW]\n15.01.2024;00:00:00;-1.200\n15.01.2024;00:00:01;7",
        "afrr_activation",
        [("01-14 23:00", 0, -1200), ("01-14 23:00", 0, 7)],
    ),
    "regelleistung: FCR per block, of 3 and 4 hours": (
        f"{FCR}\n2024-03-31;2024-03-31;FCR;1;NEGPOS_00_04;1;2;60\n"
        "2024-03-31;2024-03-31;FCR;2;NEGPOS_00_04;1;2;999\n"
        "2024-03-31;2024-03-31;FCR;1;NEGPOS_20_24;1;2;60",
        "fcr_capacity",
        [("03-30 23:00", 180, 20), ("03-31 18:00", 240, 15)],
    ),
    "regelleistung: aFRR per hour": (
        "DATE_FROM;DATE_TO;TYPE_OF_RESERVES;PRODUCT;GERMANY_AVERAGE_CAPACITY_PRICE_[(EUR/MW)/h];"
        "GERMANY_MARGINAL_CAPACITY_PRICE_[(EUR/MW)/h]\n"
        "2024-01-15;2024-01-15;aFRR;NEG_04_08;3;4\n2024-01-15;2024-01-15;aFRR;POS_04_08;1;2",
        "afrr_capacity",
        [("01-15 03:00", 240, 1, 2, 3, 4)],
    ),
    "tennet: csv": (
        "Timeinterval Start Loc;Timeinterval End Loc;Isp;Currency Unit Name;Price Shortage;"
        "Price Surplus;Regulation State\n2024-01-15T00:00:00;2024-01-15T00:15:00;1;EUR;90.5;10;2",
        "imbalance",
        [("01-14 23:00", 15, 10, 90.5, 2)],
    ),
    "tennet: xml, in the second autumn hour": (
        "<ImbalancePrice><Record><DATE>2024-10-27T00:00:00</DATE><PTU>13</PTU><PERIOD_FROM>02:00"
        "</PERIOD_FROM><TAKE_FROM_SYSTEM>9</TAKE_FROM_SYSTEM><FEED_INTO_SYSTEM>1"
        "</FEED_INTO_SYSTEM><REGULATION_STATE>-1</REGULATION_STATE></Record></ImbalancePrice>",
        "imbalance",
        [("10-27 01:00", 15, 1, 9, -1)],
    ),
    "tennet: json": (
        '{"Response": {"TimeSeries": [{"Period": {"Points": [{"timeInterval_start": '
        '"2024-01-15T00:00", "timeInterval_end": "2024-01-15T00:01", "power_afrr_in": "0.000", '
        '"power_afrr_out": "25.000", "max_upw_regulation_price": null, '
        '"min_downw_regulation_price": "5.50", "mid_price": "8"}]}}]}}',
        "balance_delta",
        [("01-14 23:00", 1, 0, 25, None, 5.5, 8)],
    ),
    "elia: newest first": (
        "Datetime;Resolution code;Imbalance Price\n2024-06-01T00:15:00+02:00;PT15M;2\n"
        "2024-06-01T00:00:00+02:00;PT15M;1",
        "imbalance",
        [("05-31 22:00", 15, 1, 1), ("05-31 22:15", 15, 2, 2)],
    ),
    "omie: Spain is the second price": (
        "MARGINALPDBC;\n2024;10;27;3;8;1;\n2024;10;27;4;9;2;\n*",
        "day_ahead",
        AUTUMN,
    ),
    "omie: quarter-hours": (
        "MARGINALPDBC;\n2025;10;01;2;8;1.5;\n*",
        "day_ahead",
        [("09-30 22:15", 15, 1.5)],
    ),
    "omie: a session in cents": (
        OMIE_REPORT.encode("latin-1"),
        "intraday_auction_2",
        [("01-14 23:00", 60, 51.11), ("01-15 00:00", 60, 42.22)],
    ),
    "nord pool: json": (
        '{"deliveryDateCET": "2024-01-15", "market": "DayAhead", "currency": "EUR", '
        '"multiAreaEntries": [{"deliveryStart": "2024-01-15T00:00:00Z", '
        '"deliveryEnd": "2024-01-15T01:00:00Z", "entryPerArea": {"GER": 4.5}}]}',
        "day_ahead",
        [("01-15 00:00", 60, 4.5)],
    ),
    "nord pool: csv": (
        "Delivery Start (CET);Delivery End (CET);NL Price (EUR)\n"
        "31.03.2024 01:00:00;31.03.2024 03:00:00;1\n31.03.2024 03:00:00;31.03.2024 04:00:00;2",
        "day_ahead",
        SPRING,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_layout(load, case):
    content, series, expected = CASES[case]
    assert load(content) == expected
    assert load.series == series


ACTUAL_LOAD = document("A65", LOAD_CURVE, extra=tagged("process.processType", "A16"))
FORECAST_LOAD = document("A65", LOAD_CURVE, extra=tagged("process.processType", "A01"))
REBAP = CASES["netztransparenz: reBAP"][0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (document("A44", curve({1: 9}, extra=EXAA)), {}, "only EXAA"),
        (document("A44", curve({1: 9})), {"zone": "BE"}, "nothing for BE"),
        (document("A44", curve({5: 9})), {}, "position 5 lies outside"),
        (document("A44", curve({1: 9}))[:-30], {}, "damaged XML"),
        (document("A84", curve({1: 9})), {}, "not a series that a backtest uses"),
        (document("A81", RESERVE_CURVE, extra=FCR_PROCESS, area="BE"), {}, "--unit EUR/MW/h"),
        (FORECAST_LOAD, {"series": "load"}, "holds load_forecast, not load"),
        (ACTUAL_LOAD, {"series": "load_forecast"}, "actual load"),
        (SMARD_LOAD, {}, "--series load_forecast"),
        (SMARD_LOAD, {"name": "Actual_consumption.csv", "series": "load_forecast"}, "actual"),
        (REBAP, {"zone": "NL"}, "is for DE-LU, but .* is for NL"),
        (REBAP.replace("CEST", "Sommer"), {}, "row 2 has 'Sommer'"),
        ("MARGINALPDBC;\n2024;10;27;3;8;1;\n2024;10;27;4;9", {}, "cut short"),
        ("MARGINALPDBC;\n2024;03;31;24;8;1;\n*", {}, "period 24 on 2024-03-31"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_refusals(load, content, options, message):
    with pytest.raises(BacktestError, match=message):
        load(content, **options)


def test_smard_load_is_a_forecast_once_the_user_or_its_name_says_so(load):
    expected = [("01-14 23:00", 15, 40002)]
    assert load(SMARD_LOAD, series="load_forecast") == expected
    assert load(SMARD_LOAD, name="Forecasted_consumption.csv") == expected


def test_the_zone_picks_the_column(load):
    content = f"{FCR}\n2024-01-15;2024-01-15;FCR;1;NEGPOS_00_04;1;20;60"
    assert load(content, zone="be") == [("01-14 23:00", 240, 5)]


@pytest.mark.parametrize(
    ("content", "currency"),
    [
        (document("A44", curve({1: 9}, extra=tagged("currency_Unit.name", "PLN"))), "PLN"),
        (CASES["nord pool: json"][0].replace("EUR", "SEK"), "SEK"),
    ],
    ids=["entsoe", "nord pool"],
)
def test_prices_keep_their_currency(load, content, currency):
    load(content)
    assert Dataset.open(load.dataset).currency == currency
