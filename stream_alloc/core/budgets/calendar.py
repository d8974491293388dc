"""A budget's windows, and which of them an event is in.

Time is the events' time: a window closes when an event shows that it has ended.
"""

from collections.abc import Callable
from typing import Any, Generic

from stream_alloc.core import limits
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.holds import Hold
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.budgets.snapshot import Saved, Snapshot, captured
from stream_alloc.core.budgets.window import H, Window
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import ALWAYS, NEVER, Fallback
from stream_alloc.core.times import format_rfc3339, period_around


class Calendar(Generic[H]):
    def __init__(self, budget: Budget, window: Window[H]) -> None:
        self.budget = budget  # the present window may still run under earlier terms
        self.deleted = False
        self.clock: int = ALWAYS  # the latest time seen; within a quarter of an hour for plain prices
        self.window = window
        self.past: tuple[Window[H], ...] = ()  # closed windows that a late report can still reach
        # What the next write must cover.
        self.changed_past: tuple[Window[H], ...] = ()
        self.dropped: tuple[Window[H], ...] = ()
        self._removed: tuple[int, ...] = ()  # the serials of those dropped that had a record of their own
        self.zone = budget.timezone
        self._plain_from = self._plain_until = 0

    @property
    def past_serials(self) -> list[int]:
        return [window.serial for window in self.past]

    def redefine(self, budget: Budget, *, deleted: bool) -> None:
        self.budget, self.deleted, self.zone = budget, deleted, budget.timezone

    def refresh(self) -> None:
        budget, window = self.budget, self.window
        is_settled = window.pending_change.is_certain() and window.pinned_terms is None
        plain = is_settled and window.phase == life.OPEN and not budget.paused and not budget.max_age
        self._plain_from = self._begins()
        self._plain_until = window.end if plain and self.clock < window.end else ALWAYS

    def is_plainly_open(self, ts: int) -> bool:
        """Whether an event at that time needs no check of window, pause or age."""
        return self._plain_from <= ts < self._plain_until

    def advance(self, ts: int) -> None:
        if ts > self.clock:
            self.clock = ts

    def is_ahead_of(self, now: int) -> bool:
        return self.clock > now + limits.CLOCK_SKEW_MS

    def no_earlier_than_start(self, ts: int) -> int:
        return ts if self.budget.starts is None else max(ts, self.budget.starts)

    def rewind(self, now: int) -> None:
        """A window of the future shrinks to one moment, so that the true window pays for its late reports."""
        self.clock, moment = now, self.no_earlier_than_start(now)
        for window in (*self.past, self.window):
            window.policy.rewind(now)
            if now < window.start < NEVER:
                window.set_span(moment, moment + 1)
                window.configure()
            self.mark_changed(window)

    def is_before_start(self, ts: int) -> bool:
        return self.budget.starts is not None and ts < self.budget.starts

    def is_idle(self) -> bool:
        return self.deleted or self.budget.paused or (self.window.start != NEVER and self._begins() >= self.window.end)

    def is_left_out(self) -> bool:
        """Whether the window's period began after its deadline, or it has no open time."""
        window, terms, starts = self.window, self.window.terms, self.budget.starts
        if window.start == NEVER:
            return False
        if terms.finish and terms.period and starts is not None and window.deadline() <= starts:
            return True
        return terms.can_be_closed and not terms.opens_between(self._begins(), window.end)

    def was_never_due(self) -> bool:
        """One that a change has left out after it began to trade still answers for what is left."""
        return self.is_left_out() and not self.window.hindsight.has_offers()

    def has_run(self) -> bool:
        return self.window.start != NEVER and self.clock != ALWAYS

    def window_to_open(self, ts: int) -> tuple[int, int] | None:
        """The period that an event at that time begins. A late event never opens one that has passed."""
        budget, window = self.budget, self.window
        if budget.period is None or (window.start != NEVER and ts < window.end) or self._outside_budget(ts):
            return None
        start, end = window_around(budget, ts)
        return (start, end) if end > self.clock and budget.opens_between(start, end) else None

    def enter(self, ts: int, arrived: int) -> str | None:
        """Returns why an event lies outside the present window. One inside it dates the changes so far."""
        window, outside = self.window, self._outside_budget(ts)
        if outside or window.phase == life.CLOSED or not window.start <= ts < window.end:
            return outside or "window_closed"
        if window.pending_change.latest(self.clock, arrived) < window.end:
            self.confirm_running()
        else:
            window.withdraw_change(self.budget)
        return None

    def confirm_running(self) -> None:
        """The window has not ended yet, so the changes made so far were in time for it."""
        if not self.window.pending_change.is_certain():
            self.window.pending_change.confirm(idle=self.is_idle())
            self.refresh()

    def allow_withdrawal(self, amount: int, floor_ended_by: str | None) -> None:
        """Keep what the window goes back to, should the next event lie past its end."""
        if self.window.end != NEVER and self.clock != ALWAYS:
            self.window.pending_change.defer(Fallback(self.window.terms.table(), amount, floor_ended_by))
            self.refresh()

    def turn(self, window: Window[H], held: set[int]) -> None:
        """Make it the present one. `held` are the serials of the windows with open holds."""
        earlier, kept = self.window, []
        if self.has_run():
            for each in (*self.past, earlier):
                awaits_reports = each.terms.kind in ("auction", "pool") or each.terms.confirm or self.budget.confirm
                recent = self.clock - each.end <= limits.CLOSED_BID_MS + self.budget.bid_timeout
                if each.serial in held or (awaits_reports and (recent or each is earlier)):
                    kept.append(each)
                else:
                    self.dropped += (each,)
                    self._removed += () if each is earlier else (each.serial,)
            self.past = tuple(kept)
            changed = {earlier, *self.changed_past}  # unreported leases can keep thousands
            self.changed_past = tuple([each for each in kept if each in changed])
        self.window = window

    def find(self, serial: int) -> Window[H] | None:
        """None once that window is forgotten."""
        if serial == self.window.serial:
            return self.window
        return next((window for window in self.past if window.serial == serial), None)

    def remembered(self) -> list[Window[H]]:
        return [*self.past, self.window]

    def window_at(self, ts: int) -> Window[H] | None:
        """None if that time's window is forgotten, or was never opened."""
        for window in reversed(self.remembered()):
            if window.start <= ts:
                return window if ts < window.end else None
        return None

    def label_at(self, ts: int) -> str | None:
        """For a window that is forgotten, and so by the present calendar."""
        return format_rfc3339(window_around(self.budget, ts)[0], self.zone) if self.budget.period else None

    def window_of(self, hold: Hold) -> Window[H]:
        return self.find(hold.serial) or self.window

    def booked_at(self, hold: Hold) -> int:
        return self.window_of(hold).moment_inside(hold.placed)

    def mark_changed(self, window: Window[H]) -> None:
        if window is not self.window and window not in self.changed_past:
            self.changed_past += (window,)

    def store(self, snapshot: Snapshot) -> None:
        """The present window's own fields are part of its account's record."""
        self.window.store_pages(snapshot)
        for window in self.past if snapshot.everything else self.changed_past:
            snapshot.put(b"w/%d" % window.serial, captured(window, window.hindsight.WINDOW_FORM))
            window.store_pages(snapshot)
        for window in self.dropped:
            window.remove_pages(snapshot)
        for serial in self._removed:
            snapshot.put(b"w/%d" % serial, None)

    def restore(self, row: stored.Calendar[Any], saved: Saved, new_hindsight: Callable[[Balance, Policy], H]) -> None:
        self.window.restore(row.window, saved)
        for serial in row.past_serials:
            window = Window(self.budget, serial, new_hindsight)
            window.restore(saved.read(b"w/%d" % serial, window.hindsight.WINDOW_FORM), saved)
            self.past += (window,)

    def mark_stored(self) -> None:
        self.changed_past = self.dropped = self._removed = ()

    def _begins(self) -> int:
        return self.no_earlier_than_start(self.window.start)

    def _outside_budget(self, ts: int) -> str | None:
        if self.is_before_start(ts):
            return "before_window"
        return "window_closed" if self.budget.ends is not None and ts >= self.budget.ends else None


def window_around(budget: Budget, ts: int) -> tuple[int, int]:
    starts = ALWAYS if budget.starts is None else budget.starts
    ends = NEVER if budget.ends is None else budget.ends
    if budget.period is None:
        return ALWAYS, ends
    start, end = period_around(ts, budget.period, budget.timezone)
    return max(start, min(ts, starts)), min(end, ends)
