"""One budget through its life: the turn from window to window, and its answers. Its money is in `ledger`.

Time is the events' time: a window closes when an event shows that it has ended.
"""

from typing import Any

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.ledger import Ledger, W
from stream_alloc.core.records import notices
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.decisions import Decision
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Event
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.times import format_rfc3339, period_around


class Account(Ledger[W]):
    def __init__(self, budget: Budget, context: Context) -> None:
        super().__init__(budget, context)
        self.stream = budget.stream
        self.rank = 0  # the order in which a stream's budgets decide
        self.revision = 0
        self.deleted = False
        self.skipping_since: int | None = None
        self.skipped_in_a_row = 0
        self.changed = False  # since the last write
        # Derived. An event from `open_from` up to `open_until` needs no check of window, pause or age.
        self.open_from = self.open_until = 0
        self.emits_all, self.skips, self.labels = True, False, False
        self.just_me: Any = (budget.name,)
        # For metrics only, so not stored.
        self.offers = self.beyond_bounds = 0
        self.latest_offer = 0.0
        context.streams[budget.name] = budget.stream

    def offer(self, event: Event) -> None:
        raise NotImplementedError

    def configure(self) -> None:
        """Derive everything that isn't stored."""
        budget = self.budget
        self.emits_all, self.skips = budget.emit == "all", budget.out_of_range == "skip"
        self.labels, self.zone = budget.period is not None, budget.timezone
        self.refresh()

    def refresh(self) -> None:
        budget, window = self.budget, self.window
        self.open_from = window.start if budget.starts is None else max(budget.starts, window.start)
        settled = window.phase == life.OPEN and window.earlier_table is None and not window.interrupted
        self.open_until = window.end if settled and not budget.paused and not budget.max_age else ALWAYS

    def mark_changed(self) -> None:
        if not self.changed:
            self.changed = True
            self.context.changed.append(self)

    def mark_stored(self) -> None:
        self.changed = False
        self.changed_past = self.dropped = ()
        for holds in self.holds.values():
            holds.changed.clear()

    # Windows

    def enter(self, ts: int) -> str | None:
        """Close and open windows up to `ts`. Returns why an event at that time lies outside them."""
        budget = self.budget
        self.pass_time(ts)
        if budget.starts is not None and ts < budget.starts:
            return "before_window"
        if budget.ends is not None and ts >= budget.ends:
            return "window_closed"
        if budget.period is not None and (self.window.start == NEVER or ts >= self.window.end):
            start, end = window_around(budget, ts)
            if end <= self.clock:
                return "window_closed"
            self.open_window(start, end, self.context.arrived)
        window = self.window
        if window.phase == life.CLOSED or ts < window.start:
            return "window_closed"
        if self.clock < window.end and (not window.live or self.context.arrived < window.end):
            self.confirm_running()
        else:
            self._withdraw_change()
        return None

    def pass_time(self, ts: int) -> None:
        window = self.window
        self.clock = max(self.clock, ts)
        if self.clock >= window.end and window.phase != life.CLOSED:
            self._withdraw_change()
            if self.owes_closing_trade():
                window.signal(life.OWING)
                self.refresh()
            else:
                self.close_window("the budget was paused, deleted or changed when the window ended")

    def confirm_running(self) -> None:
        """The window has not ended yet, so the changes made so far were in time for it."""
        window = self.window
        if window.earlier_table is not None or window.interrupted:
            window.earlier_table, window.earlier_amount, window.earlier_void = None, 0, None
            window.interrupted = self.is_idle()
            self.refresh()

    def is_idle(self) -> bool:
        budget, window = self.budget, self.window
        begins = window.start if budget.starts is None else max(budget.starts, window.start)
        return self.deleted or budget.paused or (window.start != NEVER and begins >= window.end)

    def owes_closing_trade(self) -> bool:
        return False

    def close_window(self, why_unsold: str) -> None:
        window = self.window
        self._withdraw_change()
        if window.terms.finish and window.free() and (window.has_offers() or window.terms.period is None):
            window.note = f"closed with {window.remaining_text} unsold: {why_unsold}"
            window.end_floor(window.note)
        window.signal(life.END)
        self.refresh()
        self.report("window_closed", window)

    def open_window(self, start: int, end: int, now: int | None) -> None:
        earlier = self.window
        placed = earlier.start != NEVER and self.clock != ALWAYS
        window = self.window = self.new_window(self.budget, earlier.serial + placed)
        if placed:
            self.earlier_overrun += earlier.overrun()
            self.shelve(earlier)
        window.start, window.end, window.live = start, end, now is not None and now < end and start != NEVER
        window.interrupted = self.is_idle()
        window.spent = window.carried = self.history.since(start)[0]
        window.reserved = sum([hold.reserved() for hold in self.open_holds() if self.booked_at(hold) >= start])
        window.amount = self.allowed_amount()
        window.configure()
        self.refresh()

    def report(self, type: str, window: W) -> None:
        result = self._identity() | window.summary()
        self.context.notices.append(notices.window_result(type, self.context.offset, result=result, note=window.note))

    def allow_withdrawal(self, amount: int, void: str | None) -> None:
        """Keep what the window goes back to, should the next event lie past its end."""
        window = self.window
        if window.earlier_table is None and window.end != NEVER and self.clock != ALWAYS:
            window.earlier_table, window.earlier_amount, window.earlier_void = window.terms.table(), amount, void
            self.refresh()

    def _withdraw_change(self) -> None:
        """Nothing shows that the last changes came before the window's end, so it ends as it was."""
        window = self.window
        if window.earlier_table is not None:
            lowered = max(window.amount, window.spent + window.reserved)
            window.terms = parse_budget(self.name, window.earlier_table)
            window.own_table = None if window.terms == self.budget else window.earlier_table
            window.amount, window.void = window.earlier_amount, window.earlier_void
            window.earlier_table, window.earlier_amount, window.earlier_void = None, 0, None
            if window.terms.finish:
                self.set_amount(min(window.amount, lowered), "amount")
            window.configure()

    # Answers

    def unwilling(self, ts: int) -> str | None:
        budget = self.budget
        if budget.paused:
            return "paused"
        if budget.max_age and self.context.is_stale(self.name, self.context.offset, ts + budget.max_age):
            return "stale"
        return None

    def has_spent(self, key: str) -> bool:
        return self.context.spent_ids.find(self.stream, key, self.just_me) is not None

    def skip(self, ts: int) -> str:
        self.window.skipped += 1
        self.skipped_in_a_row += 1
        if self.skipping_since is None:
            self.skipping_since = ts
        return "out_of_range"

    def stop_skipping(self) -> None:
        self.skipping_since, self.skipped_in_a_row = None, 0

    def answer(self, event: Event, action: str, reason: str, steps: int, threshold: float, window: W) -> Decision:
        self.seq += 1
        amount = window.step.text(steps) if steps else window.step.zero
        decision = Decision(  # by position, since matching a dozen keywords takes longer than the rule
            self.name,
            self.stream,
            self.seq,
            event.id,
            event.ts,
            self.context.offset,
            action,
            reason,
            amount,
            threshold or None,
            window.spent_text,
            window.remaining_text,
        )
        if self.labels:
            decision.window = window.label
        self.context.decisions.append(decision)
        self.mark_changed()
        return decision

    def answer_report(self, event: Event, reason: str, steps: int, threshold: float, window: W) -> Decision:
        decision = self.answer(event, "settle", reason, steps, threshold, window)
        decision.reserved = window.step.text(window.reserved) if window.reserved else window.step.zero
        decision.overrun = window.step.text(window.overrun()) if window.overrun() else window.step.zero
        return decision

    def status(self, now: int) -> dict[str, Any]:
        window = self.window
        state = "closed" if window.phase == life.CLOSED else "paused" if self.budget.paused else "active"
        return {
            **self._identity(),
            "state": "deleted" if self.deleted else state,
            "phase": window.phase,
            "revision": self.revision,
            "seq": self.seq,
            **window.summary(),
            "spent_all_windows": window.step.text(self.spent_in_all),
            "overrun_all_windows": window.step.text(self.earlier_overrun + window.overrun()),
            "skipping_since": None if self.skipping_since is None else format_rfc3339(self.skipping_since, self.zone),
            "skipped_in_a_row": self.skipped_in_a_row,
        }

    def _identity(self) -> dict[str, Any]:
        return {"budget": self.name, "kind": self.budget.kind, "stream": self.stream}


def window_around(budget: Budget, ts: int) -> tuple[int, int]:
    starts = ALWAYS if budget.starts is None else budget.starts
    ends = NEVER if budget.ends is None else budget.ends
    if budget.period is None:
        return ALWAYS, ends
    start, end = period_around(ts, budget.period, budget.timezone)
    return max(start, min(ts, starts)), min(end, ends)
