"""What a new definition does to a budget that is running. It never forgets money spent.

`now` is when the change arrived, if that is known. It counts only for a window that runs in real time.
Otherwise the next event shows whether the window had ended, and until then the change can be withdrawn.
"""

from typing import Any

from stream_alloc.core.budgets import life, notes
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.calendar import window_around
from stream_alloc.core.errors import BudgetError, quoted
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.times import format_rfc3339


def change(account: Account[Any], budget: Budget, now: int | None) -> str | None:
    """Returns why the floor ended, if it did. Raises BudgetError, and then nothing has changed."""
    before, window = account.budget, account.window
    floor_ended_by, span = window.hindsight.why_floor_ended(), _new_span(account, budget)
    account.ledger.publish(budget.ledger and budget.kind != "pool")  # whose postings are its campaigns'
    had_finished = life.REACH[window.phase] == life.NOT_AT_ALL
    if span is not None and window.phase != life.CLOSED and account.calendar.has_run():
        account.close_window("new_period")
    had_finished = had_finished or (window.terms.finish and window.hindsight.has_offers() and not window.balance.free())
    account.calendar.redefine(budget, deleted=False)
    if span is None:
        had_ended = _has_ended(account, now)
        if window.terms.finish and _time_in(account, now) >= window.deadline():
            window.signal(life.OWING)
        _move_end(account, before, now)
        ended = had_ended and _has_ended(account, now)
        _reach(account, ended)
    else:
        _start_again(account, span, now, had_finished)
        ended = _has_ended(account, now)
    for each in (*account.calendar.past, account.window) if budget != before else ():
        each.set_terms(each.terms, budget)
        account.calendar.mark_changed(each)
    _note_idleness(account, now, ended)
    account.configure()
    if span is not None:
        return account.window.hindsight.floor()[1] if account.window.balance.carried else None
    code = window.hindsight.why_floor_ended()
    return None if code is None or code == floor_ended_by else notes.floor_note(code)


def delete(account: Account[Any], now: int | None) -> None:
    account.calendar.redefine(account.budget, deleted=True)
    _note_idleness(account, now, _has_ended(account, now))
    account.configure()


def rewind(account: Account[Any], now: int) -> None:
    """Come back from a wrong clock. What was spent or reserved in the future counts as of `now`."""
    calendar, budget, window = account.calendar, account.budget, account.window
    is_future, was_due = now < window.start < NEVER, calendar.clock >= window.deadline()
    if is_future and window.phase != life.CLOSED:
        account.close_window("rewound")
    account.rewind(now)
    if is_future:
        span = (NEVER, NEVER) if calendar.is_before_start(now) else window_around(budget, now)
        _start_again(account, span, now, had_finished=False)
        if budget.max_cost is not None and account.window.balance.used():  # what that cost is not carried over
            account.window.signal(life.DONE)
    elif was_due and now < window.end:
        window.reopen()
        window.hindsight.end_floor("rewound")
        _reach(account, ended=False)
    _note_idleness(account, now, _has_ended(account, now))
    account.configure()


def _has_ended(account: Account[Any], now: int | None) -> bool:
    return _time_in(account, now) >= account.window.end


def _time_in(account: Account[Any], now: int | None) -> int:
    return account.window.pending_change.latest(account.calendar.clock, now)


def _new_span(account: Account[Any], budget: Budget) -> tuple[int, int] | None:
    """The start and end of the window that replaces the present one, if the calendar changes."""
    before, window = account.budget, account.window
    if budget.period == before.period and (budget.period is None or budget.timezone == before.timezone):
        return None
    moment = account.calendar.clock if budget.ends is None else min(account.calendar.clock, budget.ends - 1)
    if budget.period is not None and (account.calendar.clock == ALWAYS or moment < (budget.starts or ALWAYS)):
        return NEVER, NEVER
    start, end = window_around(budget, moment)
    if (start, end) == (window.start, window.end):
        return None
    if start != ALWAYS and not account.ledger.history.since(start)[1]:
        raise BudgetError(
            f"budget {quoted(budget.name)}: the new window would begin at {format_rfc3339(start, budget.timezone)}, "
            "and how much has been spent since then is not known. Set starts to a moment from now on, and allow "
            "for what is spent in the amount"
        )
    return start, end


def _start_again(account: Account[Any], span: tuple[int, int], now: int | None, had_finished: bool) -> None:
    earlier = account.window
    account.open_window(span[0], span[1], now)
    window = account.window
    # So that only an event inside it can make it owe a trade.
    window.pending_change.confirm(idle=account.calendar.clock != ALWAYS)
    if had_finished and window.terms.finish and window.deadline() <= earlier.end:
        window.signal(life.DONE)


def _move_end(account: Account[Any], before: Budget, now: int | None) -> None:
    budget, window = account.budget, account.window
    if budget.ends == before.ends or window.start == NEVER:
        return
    _, end = window_around(budget, max(window.start, min(account.calendar.clock, window.end - 1)))
    sealed = life.REACH[window.phase] != life.WHOLLY
    if end > window.end and sealed:
        if end <= _time_in(account, now):
            return
        was_closing = window.phase != life.CLOSED or window.terms.finish
        # If the next event lies past the new end too, only a trade that was owed already is made.
        if life.REACH[window.phase] == life.NOT_AT_ALL:
            window.pending_change.interrupt()
        window.reopen()
        if was_closing and window.hindsight.has_offers():
            window.hindsight.end_floor("deadline_moved")
    if window.phase != life.CLOSED:
        window.set_span(window.start, end)


def _reach(account: Account[Any], ended: bool) -> None:
    budget, window = account.budget, account.window
    reach = life.REACH[window.phase]
    if reach == life.WHOLLY and ended:
        reach = life.NOT_AT_ALL  # it has no closing trade, or it would be overdue
    if reach == life.WHOLLY and (budget != window.terms or account.ledger.allowed_amount() != window.balance.amount):
        account.calendar.allow_withdrawal(window.balance.amount, window.hindsight.changed)
        changed = window.terms.rule_changes(budget)
        if changed and window.hindsight.has_offers():
            window.hindsight.note_change(notes.changed(*changed))
        window.set_terms(budget, budget)
    account.ledger.fit_amount(reach, "amount" if budget.total is None else "amount_or_total")
    window.configure()


def _note_idleness(account: Account[Any], now: int | None, ended: bool) -> None:
    window = account.window
    # A single window that ended while its budget ran still has to finish, whenever it may.
    if account.calendar.is_idle() and not (ended and account.budget.period is None):
        window.pending_change.interrupt()
    if window.pending_change.live and now is not None and not ended:
        account.calendar.confirm_running()
