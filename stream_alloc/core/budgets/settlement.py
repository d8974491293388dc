"""From a report to its posting. Money that has moved is always booked: once, and to its hold's window."""

from typing import Any

from mypy_extensions import mypyc_attr

from stream_alloc.core.budgets import reports
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.holds import Hold
from stream_alloc.core.budgets.posting import BILL, WIN, Posting
from stream_alloc.core.budgets.reports import Report, Verdict
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.records.stored import NOTHING


@mypyc_attr(acyclic=True)
class Settlement:
    """Unless it is a repeat, its posting is for the ledger."""

    def __init__(self, report: Report, verdict: Verdict, window: Window[Any], posting: Posting, closes: bool) -> None:
        self.report, self.verdict, self.window, self.posting = report, verdict, window, posting
        self.closes = closes  # a hold that was open
        self.reason = verdict.reasons[report.cause]
        self.is_repeat = verdict is reports.REPEAT


def settle(report: Report, hold: Hold, calendar: Calendar[Any]) -> Settlement:
    """`hold` is open, or stands in for one that is closed or unknown."""
    window, verdict = calendar.window_of(hold), reports.classify(report, hold.state, hold.spent, hold.most())
    steps = max(0, report.total - hold.spent) if report.is_running else report.total - hold.spent
    money, payer = report.money, window.serial
    if payer != hold.serial:  # its window is forgotten. The present one pays for new spend, and for no correction
        if verdict is reports.CORRECTED:
            payer = hold.serial  # so it counts towards `total` only
        elif money is not None:
            money = max(money, NOTHING)
    cause = BILL if hold.state == reports.ASSUMED and report.cause == WIN else report.cause
    ts, steps = window.moment_inside(hold.placed), 0 if verdict is reports.REPEAT else steps
    ts = ts if payer == window.serial else hold.placed
    posting = Posting(cause, hold.key, payer, ts, steps, report.value, money, report.entries)
    settlement = Settlement(report, verdict, window, posting, report.final and hold.is_open)
    if _ends_floor(settlement):
        window.hindsight.end_floor(settlement.reason)
    return settlement


def _ends_floor(settlement: Settlement) -> bool:
    verdict, steps = settlement.verdict, settlement.posting.steps
    if verdict is reports.CORRECTED:
        return steps > 0 and settlement.posting.serial == settlement.window.serial
    # The floor of an auction allows for late wins, as long as their money is still free.
    is_late_win = (verdict is reports.LATE or verdict is reports.LATE_EXCESS) and not settlement.report.is_running
    return steps > settlement.window.balance.free() if is_late_win else verdict.ends_floor
