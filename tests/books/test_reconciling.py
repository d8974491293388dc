"""What is compared, and what is never booked. Adjustments go back into the same budget."""

from decimal import Decimal

import pytest
from msgspec import convert

from stream_alloc.books.export_rows import read_export
from stream_alloc.books.postings import Book, Posting
from stream_alloc.books.reconciling import Comparer
from stream_alloc.core.errors import UsageError
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.readers.reading import Reading
from stream_alloc.readers.text import TextFile
from tests.books.support import CAMPAIGN, DAY, HOUR, SALE, Books
from tests.support.maths import MONDAY

FIRST_DAY, SECOND_DAY = (MONDAY, MONDAY + DAY), (MONDAY + DAY, MONDAY + 2 * DAY)


@pytest.fixture
def reconcile(tmp_path):
    def reconcile(books, text, span=FIRST_DAY):
        """Books what it may. Returns each difference's kind, or what stood in the way."""
        (tmp_path / "export").write_text(text)
        account = books.allocator._router.accounts["b"]
        export = read_export(TextFile(tmp_path / "export", "export"), Reading(), account.budget)
        book = Book(account.budget, 0, open_holds=account.ledger.open_holds())
        comparer = Comparer(book, export, *(span or export.span or (ALWAYS, NEVER)))
        for take in (comparer.survey, comparer.add):
            for posting in books.postings:
                take(convert(posting, Posting))
        differences = comparer.compare().differences
        for adjustment in (each for found in differences if not found.obstacle for each in found.adjustments):
            assert books.adjust(**adjustment | {"at": min(adjustment["at"], books.now)})["reason"] == "adjusted"
        return {each.ref: each.obstacle or each.kind for each in differences}

    return reconcile


def traded(*venue_ids):
    """Orders 1, 3, ... each sell 10 at 150."""
    books = Books(SALE, max_amount=10)
    for venue_id in venue_ids:
        books.fill(10, 150, books.send(price=200)["seq"], venue_id=venue_id)
    return books


def test_a_later_difference_of_the_same_reference_is_booked_too(reconcile):
    books = traded("A")
    for price in (151, 150, 151):
        assert reconcile(books, f"ref,amount,price\n1,10,{price}\n") == {"1": "different"}
        assert books.total("money") == 10 * price


def test_a_venues_numbers_are_not_taken_for_our_orders(reconcile):
    books, export = traded("3", "4"), "order id,qty,price\n3,4,150\n3,6,150\n4,10,150\n1,5,140\n"
    assert [reconcile(books, export) for _ in range(2)] == [{"venue:1": "missing"}, {}]
    assert books.total("amount") == 25


def test_a_sales_minus_signs_void_nothing(reconcile):
    assert reconcile(traded("A"), "ref,amount,price\nA,-10,150\n") == {}


def test_a_trade_that_was_entered_by_hand_is_known_by_its_id(reconcile):
    books = traded("A")
    books.adjust("TKT", 5, price=140)
    assert reconcile(books, "ref,amount,price\nA,10,150\nTKT,5,140\n") == {}


@pytest.mark.parametrize("refs", [("1", "3"), ("A", "B")])
def test_an_open_order_is_never_booked(reconcile, refs):
    books = traded("A")
    books.send(price=200)
    [obstacle] = reconcile(books, "ref,amount,price\n{},10,150\n{},10,150\n".format(*refs)).values()
    assert "order 3 is open" in obstacle
    assert "stream-alloc settle" in obstacle


@pytest.mark.parametrize(
    ("export", "span", "obstacle"),
    [
        ("ref,amount,price\nA,9,150\n", None, "no span"),
        ("ref,amount,price\nB,1,150\nA,?,150\n", FIRST_DAY, "could not be read"),
        ("ref,amount\nA,10\nB,1\n", FIRST_DAY, "price is not known"),
    ],
)
def test_what_is_in_doubt_is_not_booked(reconcile, export, span, obstacle):
    books = traded("A")
    found = reconcile(books, export, span)
    assert found
    assert all(obstacle in each for each in found.values())
    assert len(books.postings) == 1


def test_what_an_opening_may_hold_is_not_booked_again(reconcile):
    books = Books(CAMPAIGN, ledger=False)
    books.click("a", 5.0, 1, after=HOUR)
    books.change(ledger=True)
    books.send(3 * HOUR, type="auction", id="late", value=0)
    found = reconcile(books, f"ref,ts,cost\na,{MONDAY + HOUR},1\nb,{MONDAY + 2 * HOUR},1\n")
    assert found == {"a": "the topic does not list all that was spent by then", "b": "missing"}


def test_a_file_of_dates_covers_its_last_day_and_no_more(reconcile):
    books = Books(CAMPAIGN)
    for id, after in (("a", HOUR), ("b", 23 * HOUR), ("c", DAY)):
        books.click(id, 5.0, 1, after)
    assert reconcile(books, "ref,date,cost\na,2026-01-05,1\n", span=None) == {"b": "extra"}
    assert books.rows("amount", "value")[-1] == ("-1.00", -5)


def test_a_refund_in_the_next_export_is_booked_once_whichever_is_compared_again(reconcile):
    books = Books(CAMPAIGN, period="day")
    books.click("a", 5.0, 1, HOUR)
    books.click("b", 5.0, 2, DAY + HOUR)
    first, second = "ref,cost\na,1\n", "ref,cost\na,-0.40\nb,2\n"
    assert reconcile(books, second, SECOND_DAY) == {"a": "different"}
    assert reconcile(books, first) == reconcile(books, second, SECOND_DAY) == {}
    assert reconcile(books, "ref,cost\na,-0.40\n", (MONDAY, MONDAY + 2 * DAY)) == {}  # a credit note
    assert (books.total("amount"), books.postings[-1]["window"]) == (Decimal("2.60"), books.postings[0]["window"])


def test_leases_are_compared_as_one_total(reconcile):
    books = Books(CAMPAIGN, max_lease=10)
    books.send(type="lease", budget="b", id="l", amount=10)
    books.send(type="usage", budget="b", id="l", spent=3, value=9, final=True)
    assert reconcile(books, "ref,cost\na,1\nb,2\n") == {}
    assert "--ref unnamed" in reconcile(books, "ref,cost\na,1\n")["unnamed"]
    books.adjust("ivt", -2, ref="unnamed")
    assert reconcile(books, "ref,cost\na,1\n") == {}


def test_a_missing_column_is_named(reconcile):
    with pytest.raises(UsageError, match="--map ref=COLUMN"):
        reconcile(traded("A"), "ticket,amount,price\nA,10,150\n")


@pytest.mark.parametrize("export", ["ref,amount,price\nA,10,150\nTotal,10,150\n", "ref,amount\nA,10\nTotal,10\n"])
def test_a_row_of_totals_is_no_trade(reconcile, export):
    assert reconcile(traded("A"), export) == {}


def test_the_wrong_file_voids_nothing(reconcile):
    books = traded(*"ABCDE")
    assert all("no ref is on both sides" in each for each in reconcile(books, "ref,amount,price\nX,1,150\n").values())
    assert books.total("amount") == 50
