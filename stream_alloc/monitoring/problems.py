"""What is wrong with a budget, judged from its status alone.

`status`, the metrics and, through those, the alerts and dashboards all ask here, so they agree.
"""

from collections.abc import Callable
from datetime import datetime
from typing import Any, Final, Literal, NamedTuple

from stream_alloc.core.budgets import life
from stream_alloc.core.errors import counted
from stream_alloc.core.times import to_millis

NEARLY_SPENT: Final = 0.95
_USED_UP: Final = 0.99
_LATE_IN_THE_WINDOW: Final = 0.8
_SKIPS_IN_A_ROW: Final = 3
_UNFILLED_IN_A_ROW: Final = 3
_UNCONFIRMED_MS: Final = 60_000  # a first price may wait so long with nothing amiss
_FLOAT_ERROR: Final = 1e-6
_LUCK_IN_CLICKS: Final = 0.01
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


@_problem("critical", "Its clock is ahead")
def clock_ahead(status: Status, now: int) -> str | None:
    if not (clock := status.get("clock_ahead")):
        return None
    return f"its clock stands at {clock}, since a broker's was wrong. Mend that, then run `stream-alloc rewind`"


@_problem("critical", "Spent above its amount")
def overrun(status: Status, now: int) -> str | None:
    if float(status["overrun"]) <= _luck(status, "amount"):
        return None
    overruns = f"overrun of {status['overrun']} in this window, {status['overrun_all_windows']} in all"
    return f"{overruns}; if a cost was wrong, `stream-alloc adjust` mends it"


@_problem("critical", "Missed its deadline")
def missed_deadline(status: Status, now: int) -> str | None:
    if not float(status.get("unsold", 0)) or _has_time_to_close(status, now):
        return None
    return f"missed its deadline: {status['shortfall_note']}"


@_problem("critical", "An order has no final fill")
def overdue_orders(status: Status, now: int) -> str | None:
    if not (orders := status.get("overdue_orders")):
        return None
    return f"overdue orders {', '.join(map(str, orders))}: ask the venue, then use `stream-alloc settle`"


@_problem("warning", "Stuck while closing")
def closing_stuck(status: Status, now: int) -> str | None:
    """Short fills are usual while closing, and `failing_orders` watches for worse."""
    if not _is_held_up(status) or not _has_time_to_close(status, now) or status["shortfall_cause"] == "unfilled":
        return None
    return f"can't finish: {status['shortfall_note']}"


@_problem("warning", "Its orders keep failing")
def failing_orders(status: Status, now: int) -> str | None:
    if not _would_trade(status) or status.get("unfilled_in_a_row", 0) < _UNFILLED_IN_A_ROW:
        return None
    return f"{status['unfilled_in_a_row']} orders in a row filled nothing; see the executor's log"


@_problem("warning", "Its price stays unconfirmed")
def unconfirmed_price(status: Status, now: int) -> str | None:
    since = status.get("unconfirmed_since")
    if not since or not _would_trade(status) or now - _millis(since) < _UNCONFIRMED_MS:
        return None
    return f"no price has been seconded within max_jump_pct since {since}, or the market has moved past max_gap_pct"


@_problem("warning", "Below its target")
def missed_target(status: Status, now: int) -> str | None:
    achieved, target = status.get("return_on_spend"), status.get("target")
    if achieved is None or not target or status["state"] != "active":
        return None
    unearned = float(status["spent"]) * (1 - achieved / target - _FLOAT_ERROR)
    if unearned <= _luck(status, "amount"):
        return None
    return f"has got {achieved:.4g} for each unit spent, under its target of {target:g}"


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


@_problem("warning", "Its total is used up")
def total_spent(status: Status, now: int) -> str | None:
    """From the window after the one that used it up."""
    total, spent = status.get("total"), status["spent_all_windows"]
    if status["state"] != "active" or not total or float(spent) - float(status["spent"]) < _USED_UP * float(total):
        return None
    return f"has spent {spent} of its total of {total}"


@_problem("info", "Nearly spent, early")
def spent_early(status: Status, now: int) -> str | None:
    """To trade everything early is a sale's or a purchase's best outcome, so they are left out."""
    if status["state"] != "active" or status["kind"] in ("sell", "buy") or overrun(status, now):
        return None
    if total_spent(status, now):
        return None
    if status["utilization"] < NEARLY_SPENT or _share_of_window_gone(status, now) >= _LATE_IN_THE_WINDOW:
        return None
    return f"has spent {status['utilization']:.0%} of its amount, and its window is far from over"


@_problem("info", "Overran an earlier window")
def earlier_overrun(status: Status, now: int) -> str | None:
    if float(status["overrun_all_windows"]) - float(status["overrun"]) <= _luck(status, "spent_all_windows"):
        return None
    return f"overrun of {status['overrun_all_windows']} over all windows"


def _luck(status: Status, key: str) -> float:
    """The part of that money by which a budget that pays per click may go too far with nothing amiss.

    A pool does not know how its campaigns pay.
    """
    return _LUCK_IN_CLICKS * float(status[key]) if status.get("click_rate") or status["kind"] == "pool" else 0.0


def _would_trade(status: Status) -> bool:
    return bool(status["state"] == "active" and status["utilization"] < 1)


def _is_held_up(status: Status) -> bool:
    """A window past its deadline gives its shortfall as the reason for having no floor, unless closing goes well."""
    return bool(float(status.get("unsold", 0)) and status["floor_note"] == status["shortfall_note"])


def _has_time_to_close(status: Status, now: int) -> bool:
    """What is unsold belongs to the present window, which is within its finish_before."""
    is_closing = status["phase"] == life.FINISHING or _is_held_up(status)
    return is_closing and status["ends"] is not None and now < _millis(status["ends"])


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
