"""What a fill, a win, a bill or a lease's usage means: whether it is new, repeated, late, too much or unknown.

The worker and `Bidder` both ask `classify`. Amounts are in steps.
"""

from decimal import Decimal
from typing import Final

from mypy_extensions import mypyc_attr

from stream_alloc.core.budgets.posting import ADJUSTMENT, FILL, USAGE, WIN, Entry
from stream_alloc.core.money import Step
from stream_alloc.core.rules.threshold import NEARLY, pays_for_slot

# What is known of the bid, order or lease that a report is about.
OPEN: Final = 0
CLOSED: Final = 1  # released, or ended by a final report
ASSUMED: Final = 2  # won at a guessed cost, which its bill replaces
PAID: Final = 3
UNHEARD_OF: Final = 4


class Verdict:
    """An outcome, and the reason by which a decision calls it for each cause."""

    def __init__(self, fill: str, win: str, usage: str, adjustment: str = "", *, ends_floor: bool = False) -> None:
        self.reasons = {FILL: fill, WIN: win, USAGE: usage, ADJUSTMENT: adjustment}
        self.ends_floor = ends_floor  # it spends what the rule did not reserve


REPEAT: Final = Verdict("duplicate", "duplicate", "duplicate", "duplicate")
PART: Final = Verdict("part_filled", "won", "used")  # the hold stays open
WHOLE: Final = Verdict("filled", "won", "settled")
SHORT: Final = Verdict("released", "won", "settled")  # the rest is free again
CORRECTED: Final = Verdict("corrected", "billed", "used", "adjusted")  # it changes what a closed hold was booked at
EMPTY: Final = Verdict("unknown_order", "unknown_id", "settled")  # it ends, with no money, what never began
EXCESS: Final = Verdict("above_order", "above_bid", "above_lease", ends_floor=True)
LATE: Final = Verdict("late_fill", "late_win", "late_usage", ends_floor=True)
LATE_EXCESS: Final = Verdict("above_order", "late_win", "late_usage", ends_floor=True)
UNKNOWN: Final = Verdict("unknown_order", "unknown_id", "unknown_lease", ends_floor=True)


@mypyc_attr(acyclic=True)
class Report:
    """What somebody says that a hold has cost in all."""

    def __init__(self, cause: str, total: int, final: bool) -> None:
        self.cause = cause
        self.total = total
        self.final = final  # no more is to come
        self.is_running = cause != WIN  # one of a series of totals, which never fall
        self.assumed = False  # the total is a guess
        self.has_news = False  # beside its total
        self.amends = False  # the result of a window that has closed, even if no money moves
        self.value = 0.0  # these three as in its posting
        self.money: Decimal | None = None
        self.entries: list[Entry] | None = None
        self.share = 1.0  # of the auction's value, where a lower slot was won
        self.unrounded = 0.0  # what that slot cost

    def is_within(self, most: int) -> bool:
        return self.total <= most if self.share == 1 else pays_for_slot(self.unrounded, most, self.share)

    def is_dense(self, bid: int) -> bool:
        """Whether a win, as it is booked, meets its bid's threshold."""
        return self.total <= bid if self.share == 1 else pays_for_slot(float(self.total), bid, self.share)


def win_report(bid: int, value: float, cost: float | Decimal | None, slot: float | None, step: Step) -> Report:
    """Of a bid for an auction of that value. `slot` is the value of the slot that it won."""
    report = Report(WIN, bid if cost is None else step.round_up(cost), True)
    report.assumed, report.amends, report.value = cost is None, True, value
    if slot is not None and slot < value:
        report.value, report.share, report.unrounded = slot, slot / value, float(cost or 0) * step.per_unit
        if cost is None:  # the most that the slot can cost
            report.total = min(bid, max(1, int(bid * report.share / NEARLY)))
    return report


def classify(report: Report, state: int, spent: int, most: int) -> Verdict:
    """For a hold in that state, which has spent so much and may spend `most`."""
    if state in (ASSUMED, PAID):
        return CORRECTED if state == ASSUMED and not report.assumed else REPEAT
    brings_money = report.total > spent or not report.is_running
    if state == OPEN:
        if brings_money and not report.is_within(most):
            return EXCESS
        if report.final:
            return WHOLE if report.total >= most else SHORT
        return PART if brings_money or report.has_news else REPEAT
    if brings_money:
        return UNKNOWN if state == UNHEARD_OF or not most else LATE if report.is_within(most) else LATE_EXCESS
    if state == UNHEARD_OF and report.final:
        return EMPTY
    return CORRECTED if report.has_news else REPEAT
