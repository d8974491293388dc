"""What is wrong with a budget, judged from its status alone.

`status`, the metrics and, through those, the alerts and dashboards all ask here, so they agree.
"""

from collections.abc import Callable
from datetime import datetime
from typing import Any, Final, Literal, NamedTuple

from stream_alloc.core.errors import counted
from stream_alloc.core.times import to_millis

NEARLY_SPENT: Final = 0.95
_LATE_IN_THE_WINDOW: Final = 0.8
_SKIPS_IN_A_ROW: Final = 3
_FLOAT_ERROR: Final = 1e-6
_MOST_NAMED: Final = 5

Status = dict[str, Any]
Severity = Literal["critical", "warning", "info"]
Check = Callable[[Status, int], str | None]


class Problem(NamedTuple):
    severity: Severity
    title: str
    check: Check


PROBLEMS: Final[dict[str, Problem]] = {}  # by the name that metrics and `status --json` give it, worst first


def problems_of(status: Status, now: int) -> dict[str, str]:
    """A sentence for each problem that the budget has, worst first."""
    return {name: sentence for name, problem in PROBLEMS.items() if (sentence := problem.check(status, now))}


def _problem(severity: Severity, title: str) -> Callable[[Check], Check]:
    def register(check: Check) -> Check:
        PROBLEMS[check.__name__] = Problem(severity, title, check)
        return check

    return register


@_problem("critical", "Below its floor")
def below_floor(status: Status, now: int) -> str | None:
    ratio, floor = status["ratio"], status["ratio_floor"]
    if ratio is None or floor is None or ratio >= floor - _FLOAT_ERROR:
        return None
    return f"ALG/OPT is {ratio:.3f}, below its floor of {floor:.3f}"


@_problem("critical", "Spent above its amount")
def overrun(status: Status, now: int) -> str | None:
    if not float(status["overrun"]):
        return None
    return f"overrun of {status['overrun']} in this window, {status['overrun_all_windows']} in all"


@_problem("critical", "An order has no final fill")
def overdue_orders(status: Status, now: int) -> str | None:
    if not (orders := status.get("overdue_orders")):
        return None
    return f"overdue orders {', '.join(map(str, orders))}: ask the venue, then use `stream-alloc settle`"


@_problem("warning", "A bidder has gone silent")
def unaccounted_leases(status: Status, now: int) -> str | None:
    if not (leases := status.get("unaccounted_leases")):
        return None
    named = ", ".join(leases[:_MOST_NAMED])
    return f"{status['unaccounted']} is unaccounted in leases {named}; use `stream-alloc settle`"


@_problem("warning", "Skips every offer")
def skipping(status: Status, now: int) -> str | None:
    if status["state"] != "active" or status["skipped_in_a_row"] < _SKIPS_IN_A_ROW:
        return None
    offers = counted(status["skipped_in_a_row"], "offer")
    return f"skipping the market: {offers} in a row since {status['skipping_since']} lay beyond its bounds"


@_problem("warning", "Will fall short")
def falling_short(status: Status, now: int) -> str | None:
    expected = status.get("expected_utilization")
    if status["state"] != "active" or expected is None or not status["shortfall_note"]:
        return None
    return f"expects to spend {expected:.0%} of its amount: {status['shortfall_note']}"


@_problem("info", "Nearly spent, early")
def spent_early(status: Status, now: int) -> str | None:
    """To trade everything early is a sale's or a purchase's best outcome, so they are left out."""
    if status["state"] != "active" or status["kind"] in ("sell", "buy"):
        return None
    if not NEARLY_SPENT <= status["utilization"] <= 1 or _share_of_window_gone(status, now) >= _LATE_IN_THE_WINDOW:
        return None
    return f"has spent {status['utilization']:.0%} of its amount, and its window is far from over"


@_problem("info", "Overran an earlier window")
def earlier_overrun(status: Status, now: int) -> str | None:
    if status["overrun_all_windows"] == status["overrun"]:
        return None
    return f"overrun of {status['overrun_all_windows']} over all windows"


def _share_of_window_gone(status: Status, now: int) -> float:
    planned: float = status.get("planned_utilization", 0.0)
    if not status["ends"]:
        return planned
    ends = _millis(status["ends"])
    if now >= ends:
        return 1.0
    if planned or not status["starts"]:
        return planned
    starts = _millis(status["starts"])
    return (now - starts) / (ends - starts)


def _millis(time: str) -> int:
    return to_millis(datetime.fromisoformat(time))
