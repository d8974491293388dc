"""Parts on their own, with no account around them."""

from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.holds import Order
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.pending_change import PendingChange
from stream_alloc.core.budgets.posting import Posting
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.stored import Fallback
from stream_alloc.core.trading.hindsight import TradeHindsight
from tests.support.maths import DAY, MONDAY


def calendar_of(**keys):
    budget = parse_budget("b", {"kind": "sell", "amount": 100, "step": 1, "low": 1, "high": 2, **keys})
    calendar = Calendar(budget, Window(budget, 0, TradeHindsight))
    calendar.window.configure()
    return calendar


def test_a_calendar_opens_no_period_that_has_passed():
    calendar = calendar_of(period="day")
    calendar.advance(MONDAY + DAY + 5)
    assert calendar.window_to_open(MONDAY + DAY + 5) == (MONDAY + DAY, MONDAY + 2 * DAY)
    assert calendar.window_to_open(MONDAY + 5) is None


def test_a_ledger_releases_what_a_final_report_leaves():
    calendar = calendar_of()
    calendar.advance(MONDAY)
    ledger, order, balance = Ledger(calendar, Context()), Order("1"), calendar.window.balance
    ledger.holds_of("order")
    order.steps = 60
    ledger.reserve(order, 1)
    ledger.post(Posting("fill", "1", 0, MONDAY, 10, 15.0, None, None), order, closes=False)
    assert (balance.spent, balance.reserved, balance.free()) == (10, 50, 40)
    ledger.post(Posting("fill", "1", 0, MONDAY, 15, 22.5, None, None), order, closes=True)
    assert (balance.spent, balance.reserved, balance.free(), ledger.hold_count) == (25, 0, 75, 0)


def test_changes_that_no_event_has_dated_are_withdrawn_as_one():
    pending_change = PendingChange()
    pending_change.defer(Fallback({}, 100, None))
    pending_change.defer(Fallback({}, 50, None))
    assert not pending_change.is_certain()
    assert (pending_change.withdraw().amount, pending_change.withdraw(), pending_change.is_certain()) == (
        100,
        None,
        True,
    )
