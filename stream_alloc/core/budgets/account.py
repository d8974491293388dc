"""One budget: the parts that every kind has, and the turn from window to window, which needs them all."""

from typing import Any, ClassVar, Generic

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.decision_writer import DecisionWriter
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.offer_stats import OfferStats
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.budgets.snapshot import Saved, Snapshot, assign, captured
from stream_alloc.core.budgets.spending_limits import Limit, Total
from stream_alloc.core.budgets.window import H, Window
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import Event
from stream_alloc.core.records.stored import NEVER
from stream_alloc.core.times import format_rfc3339


class Account(Generic[H]):
    FORM: ClassVar[Any] = None  # in stored.py

    def __init__(self, budget: Budget, context: Context) -> None:
        self.name, self.stream, self.context = budget.name, budget.stream, context
        self.rank = 0  # the order in which a stream's budgets decide
        self.revision = 0
        self.changed = False  # since the last write
        self.calendar = Calendar(budget, Window(budget, 0, self.new_hindsight))
        self.ledger = Ledger(self.calendar, context)
        self.writer = DecisionWriter(self.calendar, context)
        self.offer_stats = OfferStats()

    @property
    def budget(self) -> Budget:
        return self.calendar.budget

    @property
    def window(self) -> Window[H]:
        return self.calendar.window

    def new_hindsight(self, balance: Balance, policy: Policy) -> H:
        raise NotImplementedError

    def offer(self, event: Event) -> None:
        raise NotImplementedError

    def limits(self) -> list[Limit]:
        return [Limit(self.calendar)] if self.budget.total is None else [Total(self.calendar), Limit(self.calendar)]

    def owes_closing_trade(self) -> bool:
        return False

    def why_unsold(self) -> str:
        return "interrupted"

    def note_adjusted(self, window: Window[H], steps: int) -> None:
        """An adjustment has been posted, which changed that window by so much."""

    def configure(self) -> None:
        """Derive everything that isn't stored."""
        self.writer.configure(self.budget)
        self.ledger.set_limits(self.limits())
        self.refresh()

    def refresh(self) -> None:
        """Work out again which events need no checks."""
        self.calendar.refresh()

    def mark_changed(self) -> None:
        if not self.changed:
            self.changed = True
            self.context.changed.append(self)

    def store(self, snapshot: Snapshot) -> None:
        snapshot.put(b"l", captured(self, self.FORM))
        self.calendar.store(snapshot)
        self.ledger.store(snapshot)

    def make_room_for(self, row: Any) -> None:
        """Make the parts that may be absent, before their stored fields are set."""

    def restore(self, saved: Saved) -> None:
        row = saved.read(b"l", self.FORM)
        self.calendar.restore(row.calendar, saved, self.new_hindsight)
        self.configure()
        self.make_room_for(row)
        assign(self, row)
        self.ledger.restore(row.ledger, saved)
        self.refresh()

    def mark_stored(self) -> None:
        self.changed = False
        self.calendar.mark_stored()
        for holds in self.ledger.holds.values():
            holds.mark_stored()

    def is_stale(self, ts: int) -> bool:
        max_age = self.budget.max_age
        return max_age is not None and self.context.is_stale(self.name, self.context.offset, ts + max_age)

    def enter(self, ts: int) -> str | None:
        """Close and open windows up to `ts`. Returns why an event at that time lies outside them."""
        self.pass_time(ts)
        if span := self.calendar.window_to_open(ts):
            self.open_window(span[0], span[1], self.context.arrived)
        outside, window = self.calendar.enter(ts, self.context.arrived), self.window
        # A change came too late for the window, but a late event must not spend what it took away.
        if outside is None and window.pinned_terms is not None and life.REACH[window.phase] == life.WHOLLY:
            self.ledger.fit_amount(life.DOWNWARDS, "amount_or_total")
        return outside

    def pass_time(self, ts: int) -> None:
        window = self.window
        self.calendar.advance(ts)
        if self.calendar.clock >= window.end and window.phase != life.CLOSED:
            window.withdraw_change(self.budget)
            if self.owes_closing_trade():
                window.signal(life.OWING)
                self.refresh()
            else:
                self.close_window()

    def close_window(self, why_unsold: str | None = None) -> None:
        window = self.window
        window.withdraw_change(self.budget)
        if window.terms.finish and window.phase != life.FINISHED and not self.calendar.was_never_due():
            window.leave_unsold(why_unsold or self.why_unsold())
        window.signal(life.END)
        self.refresh()
        if self.ledger.journal is not None:
            self.ledger.journal.note_closed(window)
        self.writer.report("window_closed", window)

    def open_window(self, start: int, end: int, now: int | None) -> None:
        calendar, earlier = self.calendar, self.window
        has_run = calendar.has_run()
        window = Window(self.budget, earlier.serial + has_run, self.new_hindsight)
        window.set_span(start, end)
        calendar.turn(window, {hold.serial for hold in self.ledger.open_holds()})
        live = now is not None and now < end and start != NEVER
        window.pending_change.begin(live=live, interrupted=calendar.is_idle())
        self.ledger.fund(earlier.balance.overrun() if has_run else 0)
        if window.balance.reserved:  # and if it comes free too late to be used, nothing else would say so
            window.hindsight.end_floor("earlier_reservations")
        self.refresh()

    def rewind(self, now: int) -> None:
        """Leave no part with a later time."""
        self.calendar.rewind(now)
        self.ledger.rewind(now)
        self.offer_stats.stop_skipping()

    def status(self, now: int) -> dict[str, Any]:
        window, ledger, since = self.window, self.ledger, self.offer_stats.skipping_since
        state = "closed" if window.phase == life.CLOSED else "paused" if self.budget.paused else "active"
        is_ahead = now and self.calendar.is_ahead_of(now)
        return {
            **self.writer.identity(),
            "state": "deleted" if self.calendar.deleted else state,
            "phase": window.phase,
            "revision": self.revision,
            "seq": self.writer.seq,
            "clock_ahead": format_rfc3339(self.calendar.clock, self.calendar.zone) if is_ahead else None,
            **window.summary(),
            "spent_all_windows": window.balance.step.text(ledger.spent_in_all),
            "overrun_all_windows": window.balance.step.text(ledger.earlier_overrun + window.balance.overrun()),
            "skipping_since": None if since is None else format_rfc3339(since, self.calendar.zone),
            "skipped_in_a_row": self.offer_stats.skipped_in_a_row,
        }
