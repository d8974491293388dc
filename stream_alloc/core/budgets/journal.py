"""A budget's postings as they are published, numbered without a gap. Only a budget that has had `ledger` has one."""

from decimal import Decimal
from typing import Any, Final

from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.posting import OPENING, Entry, Posting
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.money import EXACT, as_written, money_text, without_noise
from stream_alloc.core.records import stored

ALL_WINDOWS: Final = -1  # in place of a serial
_BENCHMARKS: Final = 50

Totals = dict[int, tuple[int, float]]  # by serial: a window's own steps, and its money or value


class Journal:
    def __init__(self, calendar: Calendar[Any], context: Context) -> None:
        self._calendar, self._context = calendar, context
        self.number = 0
        self.is_on = False
        self.covered: Totals = {}  # by its postings, while it is off
        # Of closed windows. The next posting carries them, since notices expire and a statement needs them for ever.
        self.benchmarks: list[dict[str, Any]] = []

    def totals(self, spent_in_all: int) -> Totals:
        """What its postings add up to, for each window that is remembered and for ALL_WINDOWS."""
        if not self.is_on:
            return self.covered
        totals = {each.serial: (each.balance.own(), each.hindsight.gained) for each in self._calendar.remembered()}
        return totals | {ALL_WINDOWS: (spent_in_all, 0.0)}

    def switch(self, on: bool, spent_in_all: int) -> None:
        """Switching it on posts what was spent while it was off."""
        if on == self.is_on:
            return
        before, self.is_on = self.totals(spent_in_all), on
        self.covered = {} if on else before
        if on:
            self._open(before, self.totals(spent_in_all))

    def record(self, posting: Posting, window: Window[Any] | None) -> None:
        """`window` is None where that is forgotten."""
        if not self.is_on:
            return
        calendar, ref = self._calendar, None if posting.ref in (None, "") else str(posting.ref)
        label = calendar.label_at(posting.ts) if window is None else window.label
        rate = (calendar.budget if window is None else window.terms).fee
        if posting.entries is not None:
            for entry in posting.entries:
                self._publish(posting.cause, ref, posting.ts, label, entry, rate)
        elif posting.steps or posting.value:
            self._publish(posting.cause, ref, posting.ts, label, Entry(posting.steps, value=posting.value), rate)

    def note_closed(self, window: Window[Any]) -> None:
        if self.is_on and (benchmarks := window.hindsight.benchmarks()):
            self.benchmarks.append({"window": window.label} | benchmarks)
            if len(self.benchmarks) > _BENCHMARKS:  # the first is the only one that can have postings
                del self.benchmarks[1]

    def restore(self, row: stored.Journal) -> None:
        self.number, self.is_on, self.covered = row.number, row.is_on, row.covered
        self.benchmarks = list(row.benchmarks)

    def _open(self, before: Totals, now: Totals) -> None:
        calendar, windows = self._calendar, self._calendar.remembered()
        missing: Totals = {}
        for serial, (steps, gained) in now.items():
            covered = before.get(serial, (0, 0.0))
            missing[serial] = (steps - covered[0], gained - covered[1])
        if forgotten := missing[ALL_WINDOWS][0] - sum([missing[window.serial][0] for window in windows]):
            ts = calendar.clock if calendar.window.start == stored.ALWAYS else calendar.window.start - 1
            self._publish(OPENING, None, min(ts, self._context.arrived), None, Entry(forgotten), 0.0)
        for window in windows:
            steps, gained = missing[window.serial]
            if steps or gained:
                entry = Entry(steps, without_noise(gained)) if window.terms.trades else Entry(steps, value=gained)
                if window.terms.counts_money:
                    entry = Entry(steps, steps * window.terms.step, quantity=window.terms.quantity_text(gained))
                ts = window.moment_inside(calendar.clock if calendar.clock != stored.ALWAYS else self._context.arrived)
                self._publish(OPENING, None, ts, window.label, entry, window.terms.fee)

    def _publish(self, cause: str, ref: str | None, ts: int, label: str | None, entry: Entry, rate: float) -> None:
        budget, amount = self._calendar.budget, self._calendar.window.balance.step.text(entry.steps)
        self.number += 1
        posting: dict[str, Any] = {
            "v": 1,
            "budget": budget.name,
            "stream": budget.stream,
            "number": self.number,
            "ts": ts,
            "window": label,
            "cause": cause,
            "ref": ref,
            "amount": amount,
        }
        posting |= _money_fields(entry, Decimal(amount), rate) if budget.trades else {"value": entry.value}
        for name, text in (("venue_id", entry.venue_id), ("id", entry.id), ("note", entry.note)):
            if text is not None:
                posting[name] = text
        posting["booked"] = self._context.arrived
        if self.benchmarks:
            posting["benchmarks"], self.benchmarks = self.benchmarks, []
        self._context.postings.append(posting)


def _money_fields(entry: Entry, amount: Decimal, rate: float) -> dict[str, Any]:
    money = entry.money
    if money is None:
        return {"price": None, "money": None}
    fields: dict[str, Any] = {"price": float(EXACT.divide(money, amount)) if amount else None}
    if entry.quantity is not None:
        quantity = Decimal(entry.quantity)
        fields = {"quantity": entry.quantity, "price": entry.price or (float(money / quantity) if quantity else None)}
    fields["money"] = money_text(money)
    if entry.fee is not None:
        fields["fee"] = money_text(entry.fee)
    elif rate:
        fields |= {"fee": money_text(EXACT.multiply(money, as_written(rate))), "fee_assumed": True}
    return fields
