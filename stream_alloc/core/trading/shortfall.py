"""What a window with `finish` leaves untraded, and why. Its status goes by the clock, so it needs no event."""

from typing import Any, Final

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.calendar import Calendar, window_around
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.times import DAY_MS, format_rfc3339
from stream_alloc.core.trading.hindsight import TradeHindsight, TradeWindow
from stream_alloc.core.trading.tick import Tick

_UNFILLED: Final = "an order was filled short, or rejected"
_UNANSWERED: Final = "orders have no final report"
_TOO_LITTLE: Final = "too little was on offer"
_TOO_FEW: Final = "too few prices came after the deadline"
_NO_PRICE: Final = "no price came after the deadline"
_USUAL: Final = (None, _TOO_LITTLE, _TOO_FEW)  # while closing goes as it should
_BY_REASON: Final = {
    "paused": "the budget was paused",
    "stale": "the prices were stale, by max_age; check the feed's clock",
    "no_quote": "the quotes had no price on our side",
    "no_size": "the quotes had no size",
    "crossed": "the quotes were crossed",
    "unconfirmed": "no price was seconded within max_jump_pct",
    "out_of_range": "the prices were beyond the bounds, and were skipped",
    "beyond_limit": "the prices were beyond limit_price",
    "backing_off": _UNFILLED,
    "max_cost": "max_cost was reached",
    "too_many_orders": _UNANSWERED,
    "below_minimum": "no order could reach min_amount or min_notional",
}
Short = tuple[int, str]


class Shortfall:
    def __init__(self, calendar: Calendar[TradeHindsight], ledger: Ledger) -> None:
        self._calendar, self._ledger = calendar, ledger
        # Of the latest window to end, if that was short: the next may open at once, and must not hide it.
        self.ended: int = ALWAYS
        self.steps = 0
        self.note: str | None = None

    def note_refused(self, tick: Tick, reason: str) -> None:
        """A price that was no offer."""
        window = self._calendar.window
        if tick.ts >= window.end:
            matters = not window.terms.finish_before
        else:
            matters = tick.ts >= window.deadline() or not window.hindsight.has_offers()
        outweighs = window.phase != life.FINISHING or window.cause in _USUAL
        if matters and outweighs and reason in _BY_REASON and window.terms.finish:
            window.set_shortfall_cause(_BY_REASON[reason])

    def note_offer(self, tick: Tick, reason: str | None, largest_order: int) -> None:
        window, terms = self._calendar.window, self._calendar.window.terms
        if window.phase != life.FINISHING:
            window.set_shortfall_cause(None)
        elif tick.ts >= window.end and terms.finish_before:
            window.set_shortfall_cause(window.cause or f"{_NO_PRICE} until the window had ended")
        elif reason in _BY_REASON:
            window.set_shortfall_cause(_BY_REASON[reason])
        elif tick.limited_by == "max_cost":
            window.set_shortfall_cause(_BY_REASON["max_cost"])
        elif tick.ts >= window.end and terms.period:
            window.set_shortfall_cause("with no finish_before, closing gets one order")
        elif reason != "exhausted" and window.cause != _UNFILLED:
            window.set_shortfall_cause(_TOO_FEW if not reason and tick.steps == largest_order else _TOO_LITTLE)

    def note_report(self, window: TradeWindow, *, short: bool, whole: bool) -> None:
        """A fill has changed the window."""
        if short and (window.phase == life.FINISHING or (window.phase == life.CLOSED and not window.note)):
            window.set_shortfall_cause(_UNFILLED)
        elif whole and window.phase == life.FINISHING and window.cause == _UNFILLED:
            window.set_shortfall_cause(None)
        if window.phase == life.CLOSED:
            window.leave_unsold(window.cause or _UNFILLED)
            self.note_closed(window)

    def note_closed(self, window: TradeWindow) -> None:
        if self.ended <= window.end <= self._calendar.clock:
            self.ended, self.steps, self.note = window.end, window.balance.free(), window.note

    def cause(self) -> str:
        window = self._calendar.window
        if not window.balance.free():
            return _UNANSWERED
        if self._calendar.is_left_out():
            return "a change of starts or closed_days left no time to finish"
        return window.cause or (_TOO_FEW if window.phase == life.FINISHING else _NO_PRICE)

    def status(self, now: int) -> dict[str, Any]:
        calendar, window = self._calendar, self._calendar.window
        latest, present, short = max(now, calendar.clock), None, None
        if calendar.budget.finish and not calendar.deleted:
            present = self._in_present_window(latest)
            short = present or self._in_unopened_window(latest) or self._in_last_window(latest)
        steps, note = short or (0, None)
        status: dict[str, Any] = {"unsold": window.balance.step.text(steps), "shortfall_note": note}
        is_stuck = window.phase != life.CLOSED and not (window.phase == life.FINISHING and window.cause in _USUAL)
        if present and is_stuck and window.pending_change.latest(calendar.clock, now) >= window.deadline():
            status |= {"ratio_floor": None, "floor_note": note}
        return status

    def _in_present_window(self, now: int) -> Short | None:
        window = self._calendar.window
        left = window.balance.amount - window.balance.spent
        if left <= 0 or not window.terms.finish or window.end == NEVER or now < window.deadline():
            return None
        if window.phase == life.CLOSED and not window.balance.reserved:
            return (left, window.note) if window.note else None
        if window.phase == life.FINISHED or self._calendar.was_never_due():
            return None
        cause = _BY_REASON["paused"] if self._calendar.budget.paused else self.cause()
        return left, window.note or f"{window.balance.step.text(left)} is unsold past the deadline: {cause}"

    def _in_unopened_window(self, now: int) -> Short | None:
        """The latest period whose deadline has passed with no event to open it. A replay is in no hurry."""
        calendar, budget, window = self._calendar, self._calendar.budget, self._calendar.window
        first = max(window.end if window.start != NEVER else ALWAYS, ALWAYS if budget.starts is None else budget.starts)
        is_replay = calendar.has_run() and not window.pending_change.live
        if not budget.period or budget.paused or first == ALWAYS or is_replay:
            return None
        moment, steps = now if budget.ends is None else min(now, budget.ends - 1), self._ledger.next_amount()
        while moment >= first and steps:
            start, end = window_around(budget, moment)
            if start < budget.deadline(end) <= now and budget.opens_between(start, end):
                since = format_rfc3339(start, budget.timezone)
                return steps, f"{window.balance.step.text(steps)} is unsold: no price came in the window from {since}"
            moment = start - 1
        return None

    def _in_last_window(self, now: int) -> Short | None:
        is_recent = now < self.ended + DAY_MS and self._calendar.window.phase != life.FINISHED
        return (self.steps, f"the last window {self.note}") if self.note and is_recent else None
