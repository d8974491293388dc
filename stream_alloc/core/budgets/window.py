"""One window of one budget: its span, phase and terms, and its parts, which it keeps in step.

Whatever is not stored is derived from what is, so a restored window decides identically.
"""

import sys
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from stream_alloc.core.budgets import life, notes
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.hindsight import Hindsight
from stream_alloc.core.budgets.pending_change import PendingChange
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.budgets.snapshot import Saved, Snapshot, assign
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.times import format_rfc3339

H = TypeVar("H", bound=Hindsight)


class Window(Generic[H]):
    """A period's window has `start` NEVER until an event places it."""

    def __init__(self, terms: Budget, serial: int, new_hindsight: Callable[[Balance, Policy], H]) -> None:
        self.serial = serial
        self.phase: str = life.WAITING
        self.start: int = NEVER if terms.period else ALWAYS
        self.end: int = NEVER if terms.period or terms.ends is None else terms.ends
        self.terms = terms
        self.pinned_terms: dict[str, Any] | None = None  # the terms, where the budget has moved on
        self.cause: str | None = None  # what keeps it from finishing; a code of notes.py
        self.closed_short = False
        self.label: str | None = None
        self.pending_change = PendingChange()
        self.balance = Balance(terms)
        self.policy = Policy(terms)
        self.hindsight = new_hindsight(self.balance, self.policy)

    def configure(self) -> None:
        """Derive everything that isn't stored."""
        terms, balance = self.terms, self.balance
        self.label = format_rfc3339(self.start, terms.timezone) if terms.period and self.start != NEVER else None
        balance.set_amount(balance.amount)
        self.policy.configure(terms, balance)
        self.hindsight.configure(terms)

    @property
    def note(self) -> str | None:
        return (
            notes.closed_short(self.terms.kind, self.balance.remaining_text, self.cause or "")
            if self.closed_short
            else None
        )

    def signal(self, signal: str) -> None:
        self.phase = life.TRANSITIONS[self.phase].get(signal, self.phase)

    def deadline(self) -> int:
        return self.terms.deadline(self.end)

    def moment_inside(self, ts: int) -> int:
        return ts if self.start == NEVER else max(self.start, min(ts, self.end - 1))

    def took_in(self, own: "Window[Any]", ts: int) -> bool:
        """Whether it began with that window's money of that time. One that a rewind has shrunk had none."""
        return self.serial > own.serial and self.start <= ts and self.end - self.start > 1

    def has_traded_all(self) -> bool:
        return self.phase == life.FINISHING and not self.balance.left()

    def anchor(self, price: float) -> None:
        """The first price sets the bounds of `range_pct`."""
        self.policy.anchor(price)
        self.configure()

    def learn_bounds(self, bounds: tuple[float, float] | None) -> None:
        self.policy.learn(bounds)
        self.configure()

    def set_span(self, start: int, end: int) -> None:
        self.start, self.end = start, end

    def set_terms(self, terms: Budget, budget: Budget) -> None:
        self.terms, self.pinned_terms = terms, None if terms == budget else terms.table()

    def set_amount(self, amount: int, key: str) -> None:
        if amount != self.balance.amount:
            self.balance.set_amount(amount)
            if self.hindsight.has_offers() and not self.hindsight.why_floor_ended():
                self.hindsight.note_change(notes.changed(key))
            self.configure()

    def move(self, spend: int, reserve: int) -> None:
        """For the ledger alone."""
        self.balance.move(spend, reserve)
        if spend + reserve:
            self.policy.follow(self.balance)

    def carry(self, steps: int) -> None:
        """For the ledger alone. A window with another's spend has no floor, and so no guard."""
        self.balance.carry(steps)
        self.hindsight.configure(self.terms)

    def withdraw_change(self, budget: Budget) -> None:
        """Nothing shows that the last changes came before the end, so the window ends as it was."""
        fallback, balance = self.pending_change.withdraw(), self.balance
        if fallback is not None:
            lowered = max(balance.amount, balance.used())
            self.set_terms(parse_budget(budget.name, fallback.table), budget)
            balance.set_amount(fallback.amount)
            self.hindsight.note_change(fallback.floor_ended_by)
            if self.terms.finish:
                self.set_amount(min(balance.amount, lowered), "amount")
            self.configure()

    def set_shortfall_cause(self, cause: str | None) -> None:
        self.cause = cause

    def leave_unsold(self, cause: str) -> None:
        self.cause, self.closed_short = cause, self.terms.finish and min(self.balance.free(), self.balance.left()) > 0

    def reopen(self) -> None:
        self.cause, self.closed_short = None, False
        self.signal(life.EXTENSION)

    def store_pages(self, snapshot: Snapshot) -> None:
        for page, data in self.hindsight.optimum.take_pages(snapshot.everything):
            snapshot.put(page_kind(self.serial, page), data)

    def remove_pages(self, snapshot: Snapshot) -> None:
        for page in self.hindsight.optimum.pages:
            snapshot.put(page_kind(self.serial, page), None)

    def restore(self, row: stored.Window[Any], saved: Saved) -> None:
        self.hindsight.make_room_for(row.hindsight)
        assign(self, row)
        self.phase, optimum = sys.intern(row.phase), self.hindsight.optimum
        if self.pinned_terms is not None:
            self.terms = parse_budget(saved.name, self.pinned_terms)
        optimum.load([saved.take(page_kind(self.serial, page)) for page in optimum.pages])
        self.configure()
        self.hindsight.resume(row.hindsight)

    def summary(self) -> dict[str, Any]:
        balance, zone = self.balance, self.terms.timezone
        start = self.start if ALWAYS < self.start < NEVER else self.terms.starts
        summary = {
            "starts": None if start is None else format_rfc3339(start, zone),
            "ends": None if self.end == NEVER else format_rfc3339(self.end, zone),
            "window": self.label,
            "amount": balance.step.text(balance.amount),
            "spent": balance.spent_text,
            "reserved": balance.step.text(balance.reserved),
            "remaining": balance.remaining_text,
            "overrun": balance.step.text(balance.overrun()),
            "utilization": balance.utilization(),
            "threshold": self.policy.threshold or None,
            **self.hindsight.summary(self.phase == life.CLOSED),
        }
        if self.closed_short and not self.hindsight.why_floor_ended():
            summary |= {"ratio_floor": None, "floor_note": self.note}
        return summary


def page_kind(serial: int, page: int) -> bytes:
    return b"p/%d/%d" % (serial, page)
