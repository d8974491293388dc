import json
from decimal import Decimal

import pytest

from stream_alloc import EventError
from stream_alloc.core import limits
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.records.commands import Command, Signer
from stream_alloc.core.records.homes import home_partition
from tests.books.support import CAMPAIGN, DAY, HOUR, SALE, Books
from tests.support.maths import MONDAY


def sold(**keys):
    books = Books(SALE, **keys)
    books.send(price=200)
    books.fill(100, 150)
    return books


def test_a_void_counts_once_and_its_money_is_sold_again():
    books = sold(emit="actions", period="day", finish=True, finish_before="2h")
    books.send(23 * HOUR, price=150)
    assert books.status("phase") == ("finished",)
    void, again = (books.adjust("bust", "-5", price=150, ref=1, note="=cmd") for _ in range(2))
    assert (void["action"], void["reason"], void["amount"], void["refund"]) == ("settle", "adjusted", "0.00", "5.00")
    assert (again["reason"], again["refund"], again["spent"]) == ("duplicate", "0.00", "95.00")
    assert books.rows("cause", "ref", "id", "note", "amount", "money")[1:] == [
        ("adjustment", "1", "bust", "=cmd", "-5.00", "-750.00")
    ]
    assert books.status("unsold", "ratio_floor", "average_price") == ("5.00", None, 150)
    assert "adjustment" in books.status()["floor_note"]
    assert books.send(price=120)["amount"] == "5.00"


def test_a_void_in_a_closed_window_leaves_it_short_until_a_manual_trade():
    books = sold(ends=MONDAY + DAY, finish=True, finish_before="2h")
    books.send(DAY, price=150)
    books.adjust("bust", "-5", price=150)
    assert books.notices[-1]["note"] == "closed with 5.00 unsold: an adjustment took a trade back"
    assert books.send(price=200)["action"] == "hold"
    books.adjust("phone", "5", price=140, at=books.now)
    assert (books.notices[-1]["note"], books.status("unsold", "alg")) == (None, ("0.00", 14950))


def test_a_corrected_price_never_brings_a_voided_order_back():
    for voided, money in ((100, 0), (40, 60 * 152)):
        books = sold()
        books.adjust("bust", -voided, price=150, ref="1")
        books.fill(100, 152, final=True)
        assert (books.total("amount"), books.total("money"), books.status()["alg"]) == (100 - voided, money, money)
        books.fill(100 - voided, 152, final=True)  # which only agrees with the adjustment
        assert [each["type"] for each in books.notices] == ["report_after_adjustment"]


def test_a_purchase_counts_it_against_max_cost():
    books = Books(SALE, kind="buy", low=10, high=100, max_cost=500, confirm=False)
    books.adjust("phone", 20, price=20)
    assert books.send(price=10)["amount"] == "10.00"


@pytest.mark.parametrize("paced", [{}, {"pace": True, "period": "day"}])
def test_a_cost_in_millionths_is_mended(paced):
    books = Books(CAMPAIGN, **paced)
    assert books.click("a", 30.0, 2_500_000)["reason"] == "above_bid"
    assert books.send(type="auction", id="b", value=30)["reason"] == "exhausted"
    books.adjust("unit", "-2499997.50", ref="a")
    assert books.status("spent", "overrun_all_windows") == ("2.50", "0.00")
    assert books.send(type="auction", id="c", value=30)["amount"] == "3.00"


def test_a_refund_ten_days_late_comes_back_to_total_only():
    books = Books(CAMPAIGN, period="day", amount=3, total=4)
    books.click("a", 30.0, 2)
    for day in range(1, 11):
        books.send(day * DAY, type="auction", id=day, value=0)
    assert books.status("amount") == ("2.00",)
    books.adjust("ivt", "-1.50", value=-30, ref="a", at=MONDAY + 5000)
    assert books.status("amount", "spent", "spent_all_windows") == ("3.00", "0.00", "0.50")
    assert books.rows("window", "value") == [(books.postings[0]["window"], value) for value in (30, -30)]


def test_more_revenue_keeps_the_floor_and_less_ends_it():
    books = Books(CAMPAIGN)
    books.click("a", 5.0, 2)
    floor = books.status()["ratio_floor"]
    books.adjust("sale", 0, value=31, ref="a")
    assert floor and books.status("alg", "opt", "ratio_floor", "return_on_spend") == pytest.approx((36, 36, floor, 18))
    books.adjust("return", 0, value=-32, ref="a")
    assert books.status("alg", "ratio_floor") == (4, None)


def test_it_opens_its_own_window_but_never_skips_a_closing_trade():
    books = Books(SALE, period="day", confirm=False)
    books.send(price=150)
    books.adjust("phone", 7, price=150, after=DAY)
    assert (books.status("spent"), books.notices[0]["type"]) == (("7.00",), "window_closed")
    owing = Books(SALE, period="day", confirm=False, finish=True)
    owing.send(price=100)
    owing.adjust("late", 7, price=150, after=DAY)
    owing.adjust("next", 2, price=150, at=MONDAY + DAY)
    owing.send(price=100)
    assert owing.rows("amount") == [("7.00",), ("2.00",), ("93.00",)]
    assert owing.status("spent", "spent_all_windows") == ("2.00", "102.00")


@pytest.mark.parametrize(
    ("table", "fields", "named"),
    [
        (SALE, {"id": None}, "id"),
        (SALE, {"budget": "other"}, "budget"),
        (SALE, {"amount": None}, "amount"),
        (SALE, {"amount": "--1"}, "amount"),
        (SALE, {"amount": "-1e40"}, "amount"),
        (SALE, {"amount": "0.001"}, "amount"),
        (SALE, {"amount": 0}, "amount"),
        (SALE, {"amount": -11}, "amount"),
        (SALE, {"amount": -1, "at": MONDAY - DAY}, "amount"),
        (SALE, {"amount": -1, "after": DAY}, "amount"),
        (SALE, {"price": None}, "price"),
        (SALE, {"price": -1}, "price"),
        (SALE, {"value": 1}, "value"),
        (SALE, {"fee": "x"}, "fee"),
        (SALE, {"at": "yesterday"}, "at"),
        (SALE, {"at": MONDAY + 9 * DAY}, "at"),
        (SALE, {"at": (MONDAY - 90 * DAY) // 1000}, "at"),
        (SALE, {"ref": {}}, "ref"),
        (SALE, {"note": "x" * 1001}, "note"),
        (CAMPAIGN, {"price": 1}, "price"),
        (CAMPAIGN, {"value": "NaN"}, "value"),
    ],
)
def test_a_bad_one_names_its_field_and_changes_nothing(table, fields, named):
    books = Books(table, period="day")
    good = {"type": "adjust", "budget": "b", "amount": 10} | ({"price": 150} if table is SALE else {})
    books.send(**good, id="first")
    before = books.status()
    with pytest.raises(EventError, match=rf"\b{named}\b"):
        books.send(**good | {"id": "x"} | fields)
    assert books.status() == before
    assert books.send(**good, id="x")["reason"] == "adjusted"


def test_a_signed_one_is_forwarded_and_counts_once_even_when_its_id_is_forgotten(monkeypatch):
    monkeypatch.setattr(limits, "ADJUSTMENTS", 30)
    signer, home = Signer((b"k" * 16,), "deployment"), home_partition("b", 2)
    partitions = [Partition(number, 2, "topic", 0) for number in range(2)]

    def play(number, payload, headers):
        partition = partitions[number]
        partition.check_command = lambda payload, signature, offset: signer.check(payload, signature)
        partition.process(iter([Record(0, MONDAY + HOUR, b"b", payload, headers)]), 1)
        outputs = [*partition.dead_letters, *(each.as_dict() for each in partition.router.context.decisions)]
        records = dict(state.take_changes(partition, everything=True))
        partitions[number] = restore.restore(number, {key: value for key, value in records.items() if value})
        return [each["reason"] for each in outputs] or partition.forwards

    def adjustment(n, issued=None):
        fields = {"type": "adjust", "budget": "b", "id": n, "amount": 1, "ref": n, "issued": issued or MONDAY + n}
        return (payload := json.dumps(fields).encode()), signer.sign(payload)

    play(home, command := Command("b", "b", 1, CAMPAIGN | {"stream": "b"}).encode(), signer.sign(command))
    assert play(home, adjustment(0)[0], ()) == ["unsigned_command"]
    assert play(home, adjustment(0)[0], adjustment(1)[1]) == ["bad_signature"]
    [forward] = play(1 - home, *adjustment(0))
    assert play(home, forward.value, forward.headers) == ["adjusted"]
    assert [play(home, *adjustment(n)) for n in range(1, 40)] == [["adjusted"]] * 39
    assert [play(home, *adjustment(n)) for n in range(40)] == [["replayed_command"]] * 10 + [["duplicate"]] * 30
    assert Decimal(partitions[home].router.status()[0]["spent"]) == 40


@pytest.mark.parametrize(
    ("refund", "ref", "left"), [("-2", "a", "1.00"), ("-0.25", "a", "1.25"), ("-2.75", None, "0.00")]
)
def test_a_bill_gives_nothing_back_that_an_adjustment_has(refund, ref, left):
    books = Books(CAMPAIGN)
    books.click("a", 2.0, None)
    books.click("b", 2.0, 1)
    books.adjust("ivt", refund, ref=ref)
    assert books.send(type="win", id="a", cost="0.50")["spent"] == left
