"""One budget through its life: its definition, its `seq`, and the turn from window to window.

Time is the events' time: a window closes when an event shows that it has ended.
"""

from typing import Any, Final, Generic, TypeVar

from stream_alloc.core.budgets.desk import Desk
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.limits import EARLIEST_MS, LATEST_MS
from stream_alloc.core.records.definitions import Budget
from stream_alloc.core.times import format_rfc3339, period_around

L = TypeVar("L", bound=Ledger)

NEVER: Final = LATEST_MS + 1
# The floor is proven for one curve and one amount, held for the whole window.
_RULE_KEYS: Final = ("amount", "low", "high", "range_pct", "finish", "max_weight", "pace", "forecast", "max_ratio")


class Account(Generic[L]):
    __slots__ = (
        *("beyond_bounds", "budget", "changed", "deleted", "desk", "dropped", "earlier_overrun", "earlier_spent"),
        *("emits_all", "latest_offer", "ledger", "name", "offers", "open_from", "open_until", "revision", "seq"),
        *("skips", "stream"),
    )

    def __init__(self, budget: Budget, desk: Desk) -> None:
        self.budget = budget
        self.name = budget.name
        self.stream = budget.stream
        self.desk = desk
        self.revision = 0
        self.deleted = self.changed = False
        self.seq = 0
        self.earlier_spent = self.earlier_overrun = 0  # in windows before the present one
        self.ledger: L = self.new_ledger(0)
        self.dropped: tuple[L, ...] = ()  # past windows, until their stored records are removed
        self.emits_all, self.skips = True, False
        # An event in this range needs no check of window, pause or age.
        self.open_from = self.open_until = 0
        # For metrics only, so not stored.
        self.offers = self.beyond_bounds = 0
        self.latest_offer = 0.0

    def new_ledger(self, serial: int) -> L:
        raise NotImplementedError

    def offer(self, event: Any, offset: int) -> None:
        raise NotImplementedError

    def mark_changed(self) -> None:
        if not self.changed:
            self.changed = True
            self.desk.changed.append(self)

    def mark_stored(self) -> None:
        self.changed = False
        self.dropped = ()

    def configure(self) -> None:
        """Derive everything that isn't stored."""
        budget, ledger = self.budget, self.ledger
        ledger.configure(budget)
        self.emits_all, self.skips = budget.emit == "all", budget.out_of_range == "skip"
        self.open_from = max(_or(budget.starts, EARLIEST_MS), _or(ledger.start, EARLIEST_MS))
        unplaced = budget.period is not None and ledger.start is None
        checked = budget.paused or budget.max_age or ledger.closed or unplaced
        self.open_until = EARLIEST_MS if checked else self.deadline()

    def deadline(self) -> int:
        return NEVER if self.ledger.end is None else self.ledger.end - self.budget.finish_before

    def change(self, budget: Budget) -> str | None:
        """Take a new definition, keeping what is spent. Returns why the floor ended, if it did."""
        before, self.budget, ledger = self.budget, budget, self.ledger
        ledger.total = budget.total
        old_end = _or(ledger.end, NEVER)
        if budget.period is None:
            ledger.end = budget.ends
        elif (anchor := ledger.start if ledger.spent_at is None else ledger.spent_at) is not None:
            # The window that holds the latest spend keeps the money.
            start, ledger.end = self._window_around(max(anchor, _or(ledger.start, anchor)))
            ledger.start = _or(ledger.start, start)
        else:
            ledger.end = None
        if _or(ledger.end, NEVER) > old_end:
            ledger.closed = False
        self.deleted = False
        changed = rule_changes(before, budget)
        note = f"{', '.join(changed)} changed during the window" if changed else None
        return self.end_floor(note)

    def end_floor(self, note: str | None) -> str | None:
        ledger = self.ledger
        ends = note is not None and (ledger.touched or ledger.reserved > 0)
        if ends:
            ledger.void = note
        self.configure()
        return note if ends else None

    def enter_window(self, ts: int, offset: int) -> str | None:
        """Close and open windows up to `ts`. Returns why an event at that time lies outside them."""
        budget, ledger = self.budget, self.ledger
        if ts < _or(budget.starts, EARLIEST_MS):
            return "before_window"
        if ts >= _or(ledger.end, NEVER) and not ledger.closed:
            self.close_window(offset)
        if ts >= _or(budget.ends, NEVER):
            return "window_closed"
        if budget.period is not None and (ledger.start is None or ts >= _or(ledger.end, NEVER)):
            start, end = self._window_around(ts)
            if ledger.start is not None:
                start = max(start, _or(ledger.end, start))
                self.retire_ledger()
                ledger = self.ledger = self.new_ledger(ledger.serial + 1)
            ledger.start, ledger.end, ledger.closed = start, end, False
            self.configure()
        return "window_closed" if ledger.closed or ts < _or(ledger.start, EARLIEST_MS) else None

    def close_window(self, offset: int) -> None:
        self.ledger.closed = True
        self.configure()
        self.report_window("window_closed", self.ledger, offset)

    def report_window(self, type: str, ledger: L, offset: int) -> None:
        self.desk.notify(type, offset, **self._identity(), **self.window_times(ledger), **ledger.summary())

    def retire_ledger(self) -> None:
        self.earlier_spent += self.ledger.spent
        self.earlier_overrun += self.ledger.overrun()
        self.shelve(self.ledger)

    def shelve(self, ledger: L) -> None:
        self.dropped += (ledger,)

    def unwilling(self, ts: int, offset: int) -> str | None:
        budget = self.budget
        if budget.paused:
            return "paused"
        if budget.max_age and self.desk.is_stale(self.name, offset, ts + budget.max_age):
            return "stale"
        return None

    def status(self) -> dict[str, Any]:
        ledger = self.ledger
        state = "closed" if ledger.closed else "paused" if self.budget.paused else "active"
        return {
            **self._identity(),
            "state": "deleted" if self.deleted else state,
            "revision": self.revision,
            "seq": self.seq,
            **self.window_times(ledger),
            **ledger.summary(),
            "spent_all_windows": ledger.step.text(self.earlier_spent + ledger.spent),
            "overrun_all_windows": ledger.step.text(self.earlier_overrun + ledger.overrun()),
        }

    def dump(self) -> list[Any]:
        return [self.seq, str(self.earlier_spent), str(self.earlier_overrun), self.ledger.dump()]

    def load(self, row: list[Any]) -> None:
        self.seq, self.earlier_spent, self.earlier_overrun = row[0], int(row[1]), int(row[2])
        self.ledger.load(row[3])

    def _identity(self) -> dict[str, Any]:
        return {"budget": self.name, "kind": self.budget.kind, "stream": self.stream}

    def window_times(self, ledger: L) -> dict[str, Any]:
        start = self.budget.starts if ledger.start is None else ledger.start
        return {
            key: None if instant is None else format_rfc3339(instant, self.budget.timezone)
            for key, instant in (("starts", start), ("ends", ledger.end))
        }

    def _window_around(self, ts: int) -> tuple[int, int]:
        budget = self.budget
        start, end = period_around(ts, budget.period or "", budget.timezone)
        return max(start, min(ts, _or(budget.starts, start))), min(end, _or(budget.ends, end))


def rule_changes(before: Budget, after: Budget) -> list[str]:
    """The changed keys that end the floor of a window in progress."""
    return [key for key in _RULE_KEYS if getattr(before, key) != getattr(after, key)]


def _or(instant: int | None, default: int) -> int:
    return default if instant is None else instant
