"""Exchanges' files of orders and trades, against books that were worked out by hand."""

import json
import zipfile
from datetime import datetime

import numpy as np
import polars as pl
import pytest

from backtest import BacktestError, Dataset, Periods, import_files, inspect
from backtest.data.book.replay import DayBook
from backtest.data.book.rows import checked

DAY = "2024-03-05T"
HEADER = (
    "OrderId,InitialId,Side,Product,DeliveryStart,DeliveryEnd,DeliveryArea,ExecutionRestriction,"
    "UserDefinedBlock,RevisionNo,ActionCode,TransactionTime,ValidityTime,Price,Currency,Quantity"
)


def event(order, side, action, time, price, mw, **more):
    facts = {"first": order, "end": "13:00", "rule": "NON", "block": "N", "until": ""} | more
    until = facts["until"] and f"{DAY}{facts['until']}Z"
    return (
        f"{order},{facts['first']},{side},XBID_Hour_Power,{DAY}12:00:00Z,{DAY}{facts['end']}:00Z,"
        f"10YDE-RWENET---I,{facts['rule']},{facts['block']},1,{action},{DAY}{time}Z,{until},"
        f"{price},EUR,{mw}"
    )


def epex(folder, *events, name="orders.csv"):
    (folder / name).write_text("\n".join(["# A made-up file", HEADER, *events]) + "\n")
    return folder / name


def at(time):
    return int(datetime.fromisoformat(f"{DAY}{time}Z").timestamp())


def book_at(dataset, time, end="13:00"):
    """The bids and the asks of the product from noon, as pairs of price and MW."""
    book = DayBook(checked(Dataset.open(dataset).frame("intraday_book")))
    product = Periods(np.array([at("12:00")]), np.array([at(end)]))
    bid, bid_mw, ask, ask_mw = book.ladders(product, at(time), 50)[:, 0]
    sides = (bid, bid_mw), (ask, ask_mw)
    return [[(p, round(v, 6)) for p, v in zip(*side, strict=True) if v] for side in sides]


EVENTS = (
    event(1, "BUY", "A", "08:00:00.200", 50.5, 5),
    event(2, "SELL", "A", "08:00:00.300", 55, 3, until="09:00:00"),
    event(3, "SELL", "A", "08:00:00.400", 55, 1),
    event(1, "BUY", "C", "08:10:00.000", 51, 4),
    event(4, "SELL", "A", "08:20:00.000", 49, 1.5),
    event(5, "BUY", "A", "08:30:00.000", 99, 9, block="Y"),
    event(6, "BUY", "A", "08:30:00.000", 40, 2, end="12:15"),
    event(3, "SELL", "D", "09:30:00.000", 55, 1),
)


@pytest.mark.parametrize("target", ["book", "book.duckdb"])
def test_adds_changes_crossings_expiry_and_deletes(tmp_path, target):
    with zipfile.ZipFile(tmp_path / "orders.zip", "w") as archive:
        archive.write(epex(tmp_path, *EVENTS), "orders.csv")
    imported = import_files(tmp_path / "orders.zip", to := tmp_path / target)
    assert book_at(to, "08:00:00") == [[], []]
    assert book_at(to, "08:00:01") == [[(50.5, 5)], [(55, 4)]]
    assert book_at(to, "08:10:00") == [[(51, 4)], [(55, 4)]]
    assert book_at(to, "08:40:00") == [[(51, 2.5)], [(55, 4)]]
    assert book_at(to, "09:00:00") == [[(51, 2.5)], [(55, 1)]]
    assert book_at(to, "09:30:00") == [[(51, 2.5)], []]
    assert book_at(to, "09:30:00", end="12:15") == [[(40, 2)], []]
    assert "blocks" in imported.notes[0] and Dataset.open(to).zone == "DE-LU"
    assert import_files(tmp_path / "orders.zip", to).changes["added"].sum() == 0
    assert inspect(to).series["resolution"].to_list() == ["1 h, 15 min"]


def test_recorded_executions_are_not_matched_again_and_icebergs_refill(tmp_path):
    file = epex(
        tmp_path,
        event(1, "SELL", "A", "08:00:00.000", 60, 5),
        event(2, "BUY", "A", "08:01:00.000", 60, 2),
        event(1, "SELL", "P", "08:01:00.000", 60, 3),
        event(2, "BUY", "M", "08:01:00.000", 60, 0),
        event(3, "BUY", "A", "08:02:00.000", 61, 4, rule="IOC"),
        event(1, "SELL", "I", "08:03:00.000", 62, 5),
        event(9, "SELL", "A", "08:04:00.000", 63, 5, first=1),
        event(1, "SELL", "D", "08:04:00.000", 62, 5),
    )
    import_files(file, to := tmp_path / "book")
    assert book_at(to, "08:01:00") == [[], [(60, 3)]]
    assert book_at(to, "08:02:00") == [[], []]
    assert book_at(to, "08:04:00") == [[], [(63, 5)]]
    assert Dataset.open(to).frame("intraday_book")["quote"].n_unique() == 2


def test_random_orders_give_the_book_of_a_plain_matching_loop(tmp_path):
    random, events, standing = np.random.default_rng(3), [], {}
    for number in range(400):
        time = f"08:{number // 60:02}:{number % 60:02}.500"
        if standing and random.random() < 0.3:
            gone = int(random.choice(list(standing)))
            events.append(
                event(gone, "BUY" if standing.pop(gone)[0] < 0 else "SELL", "D", time, 0, 0)
            )
            continue
        sign = int(random.choice([-1, 1]))
        price, mw = 50 + 3 * sign + int(random.integers(-6, 7)), int(random.integers(1, 9))
        events.append(event(number, "BUY" if sign < 0 else "SELL", "A", time, price, mw))
        for other in sorted(standing.values(), key=lambda order: -sign * order[1]):
            if other[0] != sign and sign * other[1] >= sign * price:
                traded = min(mw, other[2])
                mw, other[2] = mw - traded, other[2] - traded
        standing[number] = [sign, price, mw]
    halves = epex(tmp_path, *events[1::2], name="a.csv"), epex(tmp_path, *events[::2], name="b.csv")
    import_files(halves, tmp_path / "book")
    for sign, ladder in zip((-1, 1), book_at(tmp_path / "book", "09:00:00"), strict=True):
        levels = {}
        for side, price, mw in standing.values():
            if side == sign and mw:
                levels[price] = levels.get(price, 0) + mw
        assert ladder == sorted(levels.items(), reverse=sign < 0)


def test_the_layout_of_2020(tmp_path):
    (file := tmp_path / "orders.csv").write_text(
        "Order ID;Initial ID;Side;Delivery Start;Delivery End;Is User Defined Block;Action code;"
        "Transaction Time;Validity time;Price;Quantity;\n"
        f"7;7;Buy;{DAY}12:00:00Z;{DAY}13:00:00Z;0;A;{DAY}08:00:00.100Z;;-3.5;1.2;\n"
    )
    import_files(file, tmp_path / "book", zone="DE-LU")
    assert book_at(tmp_path / "book", "09:00:00") == [[(-3.5, 1.2)], []]


def test_nord_pools_orders(tmp_path):
    pl.DataFrame(
        {
            "orderId": ["X1", "X2", "X2"],
            "action": ["UserAdded", "UserAdded", "UserHibernated"],
            "side": ["Sell", "Buy", "Buy"],
            "price": [70.0, 60.0, 60.0],
            "volume": [2.0, 1.0, 1.0],
            "updatedTime": [f"{DAY}08:00:00Z", f"{DAY}08:00:00.5Z", f"{DAY}09:00:00Z"],
            "expirationTime": f"{DAY}11:00:00Z",
            "deliveryStart": f"{DAY}12:00:00Z",
            "deliveryEnd": f"{DAY}13:00:00Z",
        }
    ).write_parquet(file := tmp_path / "orders.parquet")
    import_files(file, to := tmp_path / "book", zone="NL")
    assert book_at(to, "08:30:00") == [[(60, 1)], [(70, 2)]]
    assert book_at(to, "09:00:00") == [[], [(70, 2)]]
    assert book_at(to, "11:00:00") == [[], []]


def test_trades_are_quoted_once_their_minute_is_over(tmp_path):
    trades = ((1, "10", 40, 0.25, "N"), (1, "10", 40, 0.25, "N"), (2, "50", 60, 0.75, "N"))
    (file := tmp_path / "trades.csv").write_text(
        "# A made-up file\nTradeId,DeliveryStart,DeliveryEnd,ExecutionTime,SelfTrade,Price,Volume\n"
        + "".join(
            f"{number},{DAY}12:00:00Z,{DAY}12:15:00Z,{DAY}08:00:{second}.000Z,{own},{price},{mwh}\n"
            for number, second, price, mwh, own in (*trades, (3, "55", 900, 5, "Y"))
        )
    )
    with pytest.raises(BacktestError, match="--spread"):
        import_files(file, to := tmp_path / "book", zone="NL")
    import_files(file, to, zone="NL", spread=4)
    assert book_at(to, "08:00:59", "12:15") == [[], []]
    assert book_at(to, "08:01:00", "12:15") == [[(53, 4)], [(57, 4)]]
    assert book_at(to, "08:06:00", "12:15") == [[], []]


def test_nord_pools_trades(tmp_path):
    legs = [
        {"contractId": "c", "side": side, "unitPrice": 5050, "quantity": 1500}
        for side in ("BUY", "SELL")
    ]
    trades = [
        {"tradeId": state, "tradeTime": f"{DAY}08:00:01Z", "state": state, "legs": legs}
        for state in ("COMPLETED", "CANCELLED")
    ]
    span = {"deliveryStart": f"{DAY}12:00:00Z", "deliveryEnd": f"{DAY}13:00:00Z"}
    content = {"trades": trades, "contracts": [{"contractId": "c", **span}]}
    (file := tmp_path / "trades.json").write_text(json.dumps(content))
    import_files(file, tmp_path / "book", zone="NL", spread=1)
    assert book_at(tmp_path / "book", "08:01:00") == [[(50, 1.5)], [(51, 1.5)]]


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        (event(1, "BUY", "Q", "08:00:00", 1, 1), {}, "row 3 has 'Q' in 'ActionCode'"),
        (event(1, "BUY", "A", "soon", 1, 1), {}, "in 'TransactionTime', which is not a time"),
        (event(1, "BUY", "A", "08:00:00", "", 1), {}, "in 'Price', where a number is needed"),
        (event(1, "BUY", "A", "08:00:00", 1, -1), {}, "cannot be negative"),
        (EVENTS[0].replace("Z", ""), {}, "Pass --timezone"),
        (EVENTS[0], {"zone": "NL"}, "nothing for NL"),
        (EVENTS[0], {"spread": 2}, "--spread is for files of intraday trades"),
        (EVENTS[0], {"unit": "kW"}, "--unit does not apply"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(tmp_path, row, options, message):
    with pytest.raises(BacktestError, match=message):
        import_files(epex(tmp_path, row), tmp_path / "book", **options)
    assert not (tmp_path / "book").exists()


def test_another_history_of_a_product_needs_overwrite(tmp_path):
    import_files(epex(tmp_path, *EVENTS), to := tmp_path / "book")
    other = epex(tmp_path, event(1, "BUY", "A", "08:00:00", 10, 1))
    with pytest.raises(BacktestError, match="--overwrite"):
        import_files(other, to)
    import_files(other, to, overwrite=True)
    assert book_at(to, "09:00:00") == [[(10, 1)], []]
    assert book_at(to, "09:00:00", end="12:15") == [[(40, 2)], []]
