"""What a window with `finish` leaves untraded, and why. Its status goes by the clock, so it needs no event."""

from typing import Any, Final

from stream_alloc.core.budgets import life, notes
from stream_alloc.core.budgets.calendar import Calendar, window_around
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.times import DAY_MS, format_rfc3339
from stream_alloc.core.trading.hindsight import TradeHindsight, TradeWindow
from stream_alloc.core.trading.tick import Tick

_USUAL: Final = (None, "too_little", "too_few", "rate", "voided")  # while closing goes as it should
_BY_REASON: Final = {"backing_off": "unfilled", "too_many_orders": "unanswered"} | {
    each: each for each in notes.SHORTFALL
}
Short = tuple[int, str, str]  # steps, the cause and its note


class Shortfall:
    def __init__(self, calendar: Calendar[TradeHindsight], ledger: Ledger) -> None:
        self._calendar, self._ledger = calendar, ledger
        # Of the latest window to end, if that was short: the next may open at once, and must not hide it.
        self.ended: int = ALWAYS
        self.steps = 0
        self.last_cause: str | None = None
        self.found_at: int = ALWAYS  # when it closed, if it might not close late: after an outage, that is much later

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
            window.set_shortfall_cause(window.cause or "no_price_in_time")
        elif reason in _BY_REASON:
            window.set_shortfall_cause(_BY_REASON[reason])
        elif reason == "too_soon":
            window.set_shortfall_cause("rate" if window.cause in _USUAL else window.cause)
        elif tick.limited_by == "max_cost":
            window.set_shortfall_cause("max_cost")
        elif tick.ts >= window.end and terms.period:
            window.set_shortfall_cause("one_order")
        elif reason != "exhausted" and window.cause != "unfilled":
            was_full = "rate" if terms.has_slots else "too_few"
            window.set_shortfall_cause(was_full if not reason and tick.steps == largest_order else "too_little")

    def note_report(self, window: TradeWindow, *, short: bool, whole: bool) -> None:
        """A fill has changed the window."""
        if short and (window.phase == life.FINISHING or (window.phase == life.CLOSED and not window.closed_short)):
            window.set_shortfall_cause("unfilled")
        elif whole and window.phase == life.FINISHING and window.cause == "unfilled":
            window.set_shortfall_cause(None)
        if window.phase == life.CLOSED:
            window.leave_unsold(window.cause or "unfilled")
            self.note_closed(window)

    def note_adjusted(self, window: TradeWindow, steps: int) -> None:
        if window.phase == life.CLOSED and (window.closed_short or steps < 0):
            window.leave_unsold(window.cause or "voided" if window.closed_short else "voided")
            self.note_closed(window)
        elif window.phase == life.FINISHING and steps < 0:
            window.set_shortfall_cause("voided")

    def note_closed(self, window: TradeWindow) -> None:
        if self.ended <= window.end <= self._calendar.clock:
            self.ended, self.steps = window.end, window.balance.free()
            self.last_cause = window.cause if window.closed_short else None
            self.found_at = ALWAYS if self._calendar.budget.finish_late else self._calendar.clock

    def rewind(self, now: int) -> None:
        self.found_at = min(self.found_at, now)
        if self.ended > now:
            self.ended, self.steps, self.last_cause = ALWAYS, 0, None

    def cause(self) -> str:
        window = self._calendar.window
        if not window.balance.free():
            return "unanswered"
        if self._calendar.is_left_out():
            return "left_out"
        return window.cause or ("too_few" if window.phase == life.FINISHING else "no_price")

    def status(self, now: int) -> dict[str, Any]:
        calendar, window = self._calendar, self._calendar.window
        latest, present, short = max(now, calendar.clock), None, None
        if calendar.budget.finish and not calendar.deleted:
            present = self._in_present_window(latest)
            short = present or self._in_unopened_window(latest) or self._in_last_window(latest)
        steps, cause, note = short or (0, None, None)
        status = {"unsold": window.balance.step.text(steps), "shortfall_cause": cause, "shortfall_note": note}
        is_stuck = window.phase != life.CLOSED and not (window.phase == life.FINISHING and window.cause in _USUAL)
        if present and is_stuck:
            # A replay may still catch up with the clock, but a single window that has traded nothing shows no result.
            known = window.pending_change.latest(calendar.clock, now)
            has_ended = (known if window.balance.used() or window.terms.period else latest) >= window.end
            if known >= window.deadline() or has_ended:
                status |= {"ratio_floor": None, "floor_note": note} | ({"ratio": None} if has_ended else {})
        return status

    def _in_present_window(self, now: int) -> Short | None:
        window = self._calendar.window
        left = window.balance.left()
        if not left or not window.terms.finish or window.end == NEVER or now < window.deadline():
            return None
        note = window.note
        if window.phase == life.CLOSED and not window.balance.reserved:
            return (left, window.cause or "", note) if note else None
        if window.phase == life.FINISHED or self._calendar.was_never_due():
            return None
        cause = window.cause or "" if note else "paused" if self._calendar.budget.paused else self.cause()
        unsold = window.balance.step.text(left)
        return (
            left,
            cause,
            note or f"{unsold} is {notes.untraded(window.terms.kind)} past the deadline: {notes.shortfall_note(cause)}",
        )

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
                unsold, since = window.balance.step.text(steps), format_rfc3339(start, budget.timezone)
                return (
                    steps,
                    "no_price",
                    f"{unsold} is {notes.untraded(budget.kind)}: no price came in the window from {since}",
                )
            moment = start - 1
        return None

    def _in_last_window(self, now: int) -> Short | None:
        window, cause = self._calendar.window, self.last_cause
        if cause is None or now >= max(self.ended, self.found_at) + DAY_MS or window.phase == life.FINISHED:
            return None
        note = notes.closed_short(window.terms.kind, window.balance.step.text(self.steps), cause)
        return self.steps, cause, f"the last window {note}"
