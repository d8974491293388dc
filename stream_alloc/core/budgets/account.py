"""One budget through its life: the turn from window to window, and its answers. Its money is in `ledger`.

Time is the events' time: a window closes when an event shows that it has ended.
"""

from typing import Any

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.window import H, Window
from stream_alloc.core.records import notices
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.decisions import Decision
from stream_alloc.core.records.events import Event
from stream_alloc.core.records.stored import ALWAYS, NEVER, Fallback
from stream_alloc.core.times import format_rfc3339, period_around


class Account(Ledger[H]):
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
        settled = window.phase == life.OPEN and window.dating.is_certain()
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
        if window.dating.latest(self.clock, self.context.arrived) < window.end:
            self.confirm_running()
        else:
            window.withdraw_change(self.budget)
        return None

    def pass_time(self, ts: int) -> None:
        window = self.window
        self.clock = max(self.clock, ts)
        if self.clock >= window.end and window.phase != life.CLOSED:
            window.withdraw_change(self.budget)
            if self.owes_closing_trade():
                window.signal(life.OWING)
                self.refresh()
            else:
                self.close_window("the budget was paused, deleted or changed when the window ended")

    def confirm_running(self) -> None:
        """The window has not ended yet, so the changes made so far were in time for it."""
        window = self.window
        if not window.dating.is_certain():
            window.dating.confirm(idle=self.is_idle())
            self.refresh()

    def is_idle(self) -> bool:
        budget, window = self.budget, self.window
        begins = window.start if budget.starts is None else max(budget.starts, window.start)
        return self.deleted or budget.paused or (window.start != NEVER and begins >= window.end)

    def owes_closing_trade(self) -> bool:
        return False

    def close_window(self, why_unsold: str) -> None:
        window = self.window
        window.withdraw_change(self.budget)
        if window.hindsight.has_offers() or window.terms.period is None:
            window.leave_unsold(why_unsold)
        window.signal(life.END)
        self.refresh()
        self.report("window_closed", window)

    def open_window(self, start: int, end: int, now: int | None) -> None:
        earlier = self.window
        placed = earlier.start != NEVER and self.clock != ALWAYS
        window = self.window = self.new_window(self.budget, earlier.serial + placed)
        if placed:
            self.earlier_overrun += earlier.balance.overrun()
            self.shelve(earlier)
        window.set_span(start, end)
        window.dating.begin(live=now is not None and now < end and start != NEVER, interrupted=self.is_idle())
        carried = self.history.since(start)[0]
        window.balance.carry(carried)
        window.move(carried, sum([hold.reserved() for hold in self.open_holds() if self.booked_at(hold) >= start]))
        window.balance.set_amount(self.allowed_amount())
        window.configure()
        self.refresh()

    def report(self, type: str, window: Window[H]) -> None:
        result = self._identity() | window.summary()
        self.context.notices.append(notices.window_result(type, self.context.offset, result=result, note=window.note))

    def allow_withdrawal(self, amount: int, void: str | None) -> None:
        """Keep what the window goes back to, should the next event lie past its end."""
        window = self.window
        if window.end != NEVER and self.clock != ALWAYS:
            window.dating.defer(Fallback(window.terms.table(), amount, void))
            self.refresh()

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
        self.window.hindsight.skipped += 1
        self.skipped_in_a_row += 1
        if self.skipping_since is None:
            self.skipping_since = ts
        return "out_of_range"

    def stop_skipping(self) -> None:
        self.skipping_since, self.skipped_in_a_row = None, 0

    def answer(
        self, event: Event, action: str, reason: str, steps: int, threshold: float, window: Window[H]
    ) -> Decision:
        self.seq += 1
        amount = window.balance.step.text(steps) if steps else window.balance.step.zero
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
            window.balance.spent_text,
            window.balance.remaining_text,
        )
        if self.labels:
            decision.window = window.label
        self.context.decisions.append(decision)
        self.mark_changed()
        return decision

    def answer_report(self, event: Event, reason: str, steps: int, threshold: float, window: Window[H]) -> Decision:
        decision = self.answer(event, "settle", reason, steps, threshold, window)
        decision.reserved = (
            window.balance.step.text(window.balance.reserved) if window.balance.reserved else window.balance.step.zero
        )
        decision.overrun = (
            window.balance.step.text(window.balance.overrun()) if window.balance.overrun() else window.balance.step.zero
        )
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
            "spent_all_windows": window.balance.step.text(self.spent_in_all),
            "overrun_all_windows": window.balance.step.text(self.earlier_overrun + window.balance.overrun()),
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
