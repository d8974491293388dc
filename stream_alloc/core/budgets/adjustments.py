"""An adjustment: a void, a refund, or spend that no decision asked for. It is settled as a bill is, of any age."""

from decimal import Decimal
from typing import Any, Final

from stream_alloc.core.budgets import life, reports
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.holds import Hold
from stream_alloc.core.budgets.posting import ADJUSTMENT, Entry
from stream_alloc.core.budgets.reports import Report
from stream_alloc.core.budgets.settlement import settle
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.money import EXACT, as_written, plain, step_of, without_noise
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import Adjustment
from stream_alloc.core.records.fields import not_above_zero
from stream_alloc.core.records.stored import NEVER

_NO_WINDOW: Final = -1  # a serial that none has


def adjust(account: Account[Any], event: Adjustment) -> None:
    """Raises EventError, and then nothing has changed."""
    calendar, ledger = account.calendar, account.ledger
    report, hold = _report_of(event, account), Hold(ADJUSTMENT, event.ref or "")
    ledger.recall(hold, None)
    if ledger.adjusted is not None and ledger.adjusted.has_seen(event):
        hold.state = reports.PAID
    else:
        at = _moment(account, event)
        _check_covered(account, at, report.total)
        _catch_up(account, at)
        window = calendar.window_at(at)
        hold.state, hold.serial, hold.placed = reports.ASSUMED, _NO_WINDOW if window is None else window.serial, at
    account.mark_changed()
    settlement = settle(report, hold, calendar)
    window, threshold = settlement.window, settlement.window.policy.threshold
    if not settlement.is_repeat:
        if hold.serial == window.serial:
            window.hindsight.adjust(report.total, report.value)
        ledger.post_late(settlement.posting, None, False, event.ts)
        ledger.remember_adjustment(event, report.total)
        account.note_adjusted(window, report.total if hold.serial == window.serial else 0)
    if decision := account.writer.settled(event, settlement, threshold):
        if account.budget.trades:
            decision.price = event.price
            if account.budget.counts_money:
                decision.quantity = account.budget.quantity_text(0.0 if settlement.is_repeat else abs(report.value))
        else:
            decision.value = None if settlement.is_repeat else event.value


def _report_of(event: Adjustment, account: Account[Any]) -> Report:
    """Raises EventError if it does not suit the budget."""
    budget, step = account.budget, account.window.balance.step
    check_suits(event, budget)
    steps = step.round_up(event.amount.copy_abs()) * (-1 if event.amount < 0 else 1)
    report, money = Report(ADJUSTMENT, steps, True), None
    report.is_running, report.amends, report.value = False, True, event.value or 0.0
    if budget.trades:
        money = EXACT.multiply(Decimal(step.text(steps)), as_written(event.price or 0.0))
        if float(f"{event.price or 0.0:.12g}") != (event.price or 0.0):  # an average, so itself a quotient
            money = without_noise(float(money))
        report.value, report.money = float(money), money if budget.kind == "buy" else None
    report.entries = [Entry(steps, money, report.value, event.fee, event.venue_id, str(event.id), event.note)]
    if budget.counts_money:
        money = Decimal(step.text(steps))
        quantity = budget.quantity_text(EXACT.divide(money, as_written(event.price or 1.0)))
        report.value, report.money = float(quantity), None
        report.entries = [report.entries[0]._replace(money=money, quantity=quantity, price=event.price)]
    return report


def check_suits(event: Adjustment, budget: Budget) -> None:
    size, step = event.amount.copy_abs(), step_of(budget.step)
    if step.round_up(size) != step.round_down(size):
        message = f"amount {plain(event.amount)} is not a multiple of the budget's step ({step.text(1)})"
        raise EventError("bad_number", message)
    foreign: dict[str, Any] = {"value": event.value} if budget.trades else {"price": event.price, "fee": event.fee}
    for name, given in foreign.items():
        if given is not None:
            raise EventError("wrong_kind", f"{name} is not for budget {quoted(budget.name)}, of kind {budget.kind}")
    if budget.trades and event.amount and event.price is None:
        raise EventError("missing_field", "price is missing, and a trade's money can't be booked without it")
    if event.price is not None and event.price <= 0 and not budget.negative_prices:
        raise not_above_zero("price", event.price)
    if not (event.amount or event.value or event.fee):
        other = "fee" if budget.trades else "value"
        raise EventError("bad_number", f"amount is 0 and there is no {other}, so there is nothing to book")


def _moment(account: Account[Any], event: Adjustment) -> int:
    """With no `at`, the time that it came turns only a window that runs in real time, and owes no closing trade."""
    window, ends, at = account.window, account.budget.ends, event.at
    if at is None:
        shows_time = window.pending_change.live or event.ts < account.context.arrived
        turns = shows_time and event.ts >= window.end and not _owes_trade(account)
        at = event.ts if turns else window.moment_inside(event.ts)
    return at if ends is None else min(at, ends - 1)


def _owes_trade(account: Account[Any]) -> bool:
    return account.window.phase != life.CLOSED and account.owes_closing_trade()


def _is_ahead(account: Account[Any], at: int) -> bool:
    return account.budget.period is not None and (account.window.start == NEVER or at >= account.window.end)


def _check_covered(account: Account[Any], at: int, steps: int) -> None:
    calendar, ledger, window = account.calendar, account.ledger, account.calendar.window_at(at)
    if window is not None:
        where, spent = "its window", window.balance.spent
    elif _is_ahead(account, at) and calendar.window.start != NEVER:
        where, spent = "its window", ledger.history.since(calendar.window.end)[0]
    else:
        where = "the earlier windows"
        spent = ledger.spent_in_all - sum([each.balance.own() for each in calendar.remembered()])
    if ledger.spent_in_all < spent:
        where, spent = "all windows", ledger.spent_in_all
    if ledger.share is not None and (pooled := ledger.share.spent_in_window(at)) is not None and pooled < spent:
        where, spent = "its pool's window", pooled
    if steps < 0 and spent + steps < 0:
        text = calendar.window.balance.step.text
        message = f"amount {text(steps)} is more than was spent in {where} ({text(spent)}); check amount and at"
        raise EventError("bad_number", message)


def _catch_up(account: Account[Any], at: int) -> None:
    """Open its window as an event would. Behind a closing trade that is owed, it is carried in once that opens."""
    if _is_ahead(account, at) and not account.calendar.deleted:
        account.pass_time(at)
        if not _owes_trade(account):
            account.enter(at)
        account.refresh()
