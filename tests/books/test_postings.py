from decimal import Decimal

import pytest

from tests.books.support import CAMPAIGN, DAY, HOUR, SALE, Books
from tests.support.maths import MONDAY


def ordered(**keys):
    """With order 1, for all 100."""
    books = Books(SALE, **keys)
    assert books.send(price=200)["amount"] == "100.00"
    return books


def test_a_part_fill_is_posted_at_its_own_price():
    books = ordered(period="day")
    books.fill(40, 150)
    books.fill(100, 153)
    assert books.rows("number", "amount", "price", "money") == [
        (1, "40.00", 150, "6000.00"),
        (2, "60.00", 155, "9300.00"),
    ]
    about = {"v": 1, "budget": "b", "stream": "b", "cause": "fill", "ref": "1", "ts": MONDAY + 1000}
    assert about.items() <= books.postings[1].items()
    assert books.postings[1]["window"] == books.status()["window"]


def test_money_is_exact_past_the_digits_of_a_float():
    amount, price = "123456789.123456", 199.987654321
    for confirm in (False, True):
        books = Books(SALE, amount=amount, step="0.000001", high=price, confirm=confirm)
        books.send(price=price)
        if confirm:
            books.fill(amount, price)
        assert books.rows("money", "price") == [(str(Decimal(amount) * Decimal(str(price))), price)]


def test_an_average_that_is_a_quotient_leaves_no_noise():
    books = ordered()
    books.fill(1, 150)
    books.fill(3, 460 / 3)
    assert books.rows("money") == [("150.00",), ("310.00",)]


def test_a_corrected_price_is_a_reversal_and_a_new_posting():
    books = ordered()
    for price in (150, 149, 150):  # the first report comes again
        books.fill(100, price, final=True, venue_id="T7")
    assert books.rows("amount", "price", "money", "venue_id") == [
        ("100.00", 150, "15000.00", "T7"),
        ("-100.00", 150, "-15000.00", "T7"),
        ("100.00", 149, "14900.00", "T7"),
    ]


@pytest.mark.parametrize("rate", [0, 0.001])
def test_fees_add_up_to_the_venues_whenever_it_gives_them(rate):
    books = ordered(fee=rate)
    books.fill(10, 150)
    assert books.rows("fee", "fee_assumed") == [("1.50", True) if rate else (None, None)]
    books.fill(40, 150, fee="2.40")
    books.fill(100, 150)
    assert books.total("fee") == Decimal("2.40")
    for fee in ("6.00", "2.40", "6.00"):
        books.fill(100, 150, fee=fee)
    assert (books.total("fee"), len(books.postings)) == (6, 4)


def test_a_fee_or_an_id_that_cannot_be_read_is_ignored_as_it_was():
    books = ordered()
    books.fill(100, 150, fee={"cost": 1}, venue_id=[1])
    assert books.rows("amount", "fee", "venue_id") == [("100.00", None, None)]


def test_an_ad_has_its_value_and_a_bill_the_difference():
    books = Books(CAMPAIGN)
    books.click("a", 2.0, None)
    books.send(type="win", id="a", cost="0.50")
    assert books.rows("cause", "ref", "amount", "value") == [("win", "a", "2.00", 2), ("bill", "a", "-1.50", 0)]


def test_a_bill_for_a_forgotten_window_comes_back_to_total_only():
    books = Books(CAMPAIGN, period="day", total=100)
    books.click("a", 2.0, None)
    for day in (1, 2, 3):
        books.send(day * DAY, type="auction", id=day, value=0)
    bill = books.send(type="win", id="a", cost="0.50")
    assert (bill["reason"], bill["refund"], bill["spent"]) == ("billed", "1.50", "0.00")
    assert bill["booked_to"] == books.postings[0]["window"] == books.postings[1]["window"] != bill["window"]
    assert books.status("amount", "spent_all_windows") == ("99.50", "0.50")


def test_what_was_spent_while_it_was_off_is_an_opening():
    books = Books(CAMPAIGN, period="day", ledger=False)
    for day, cost in enumerate((1, 0.5, 0.25, 0.1)):
        books.click(day, 2.0, cost, after=day * DAY)
    assert books.postings == []
    books.change(ledger=True)
    assert books.rows("cause", "amount") == [("opening", each) for each in ("1.00", "0.50", "0.25", "0.10")]
    assert books.postings[0]["window"] is None
    books.click("on", 2.0, 0.02)
    books.change(ledger=False)
    books.click("off", 3.0, 0.04)
    books.change(ledger=True)
    assert books.rows("number", "cause", "amount", "value")[4:] == [(5, "win", "0.02", 2), (6, "opening", "0.04", 3)]
    assert books.total("amount") == Decimal(books.status()["spent_all_windows"]) == Decimal("1.91")


def test_a_report_that_went_down_is_noticed():
    books = ordered(emit="actions")
    books.fill(100, 150)
    books.fill(40, 150)  # only out of order
    assert books.fill(0, None, final=True) is None
    [notice] = books.notices
    assert (notice["type"], notice["order"], notice["booked"], notice["reported"]) == (
        "report_went_down",
        1,
        "100.00",
        "0.00",
    )
    assert "stream-alloc adjust" in notice["message"]


def test_the_twap_weighs_each_price_by_its_open_time_and_outlives_its_notice():
    books = Books(SALE, period="week", closed_days=["tue"], confirm=False, amount=1)
    for after, price in ((0, 200), (18 * HOUR, 110), (2 * DAY + 6 * HOUR, 120), (7 * DAY, 150)):
        books.send(after, price=price)
    twap = (200 * 18 + 110 * 12 + 120 * 114) / 144
    [closed] = books.notices
    assert (closed["twap"], closed["arrival_price"]) == (pytest.approx(twap), 200)
    assert books.postings[1]["benchmarks"] == [{key: closed[key] for key in ("window", "twap", "arrival_price")}]
    assert books.status("twap", "arrival_price") == (150, 150)


def test_changes_are_the_actions_and_each_new_reason():
    books = Books(SALE, emit="changes", confirm=False, limit_price=105)
    told = [books.send(price=price) for price in (101, 102, 150, 120, 121, 101, 102, 120, 160, 120)]
    assert [each and each["reason"] for each in told] == [
        *("beyond_limit", None, "above_threshold", "below_threshold", None),
        *("beyond_limit", None, "below_threshold", "above_threshold", "below_threshold"),
    ]
