"""One window of one budget: its terms, its money, and how its result compares with hindsight.

Whatever is not stored is derived from what is, so a restored window decides identically.
"""

from typing import Any, Final

from stream_alloc.core.budgets import life
from stream_alloc.core.errors import counted
from stream_alloc.core.money import step_of
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.rules.optimum import Optimum
from stream_alloc.core.times import format_rfc3339

# Float error must not lift a floor above its ratio.
_FLOOR_MARGIN: Final = 1 - 1e-10


class NoFloor(Exception):
    """No guarantee applies; the message says why."""


class Window:
    """Amounts are in steps. A period's window has `start` NEVER until an event places it."""

    def __init__(self, terms: Budget, serial: int, optimum: Optimum) -> None:
        self.serial = serial
        self.phase: str = life.WAITING
        self.start: int = NEVER if terms.period else ALWAYS
        self.end: int = NEVER if terms.period or terms.ends is None else terms.ends
        self.live = False  # it ran in real time, so a command's time of arrival says whether it had ended
        self.interrupted = False  # not known to have been running when it ended
        self.terms = terms
        self.own_table: dict[str, Any] | None = None  # the terms, where the budget has moved on
        # What goes back into force if it turns out that the window had ended before the last change.
        self.earlier_table: dict[str, Any] | None = None
        self.earlier_amount = 0
        self.earlier_void: str | None = None
        self.amount = terms.steps
        self.spent = 0
        self.reserved = 0
        self.carried = 0  # of `spent`, what other windows spent inside this one
        self.gained = 0.0  # revenue, cost or value
        self.optimum = optimum
        self.skipped = 0
        self.void: str | None = None  # why the floor has ended
        self.note: str | None = None  # why it closed with money left
        self.step = step_of(terms.step)
        self.per_unit = self.step.per_unit
        self.label: str | None = None
        self.low = self.high = self.threshold = 0.0
        self.spent_text = self.remaining_text = ""

    def signal(self, signal: str) -> None:
        self.phase = life.TRANSITIONS[self.phase].get(signal, self.phase)

    def configure(self) -> None:
        """Derive everything that isn't stored."""
        named = self.terms.period is not None and self.start != NEVER
        self.label = format_rfc3339(self.start, self.terms.timezone) if named else None
        self.spent_text = self.step.text(self.spent)
        self._price_the_rest()

    def move(self, spend: int, reserve: int) -> None:
        if spend:
            self.spent += spend
            self.spent_text = self.step.text(self.spent)
        self.reserved += reserve
        if spend + reserve:
            self._price_the_rest()

    def _price_the_rest(self) -> None:
        self.remaining_text = self.step.text(self.free())
        self.threshold = self.threshold_at(self.share(self.spent + self.reserved))

    def threshold_at(self, share: float) -> float:
        raise NotImplementedError

    def has_offers(self) -> bool:
        raise NotImplementedError

    def results(self) -> tuple[float, float]:
        """ALG and OPT."""
        raise NotImplementedError

    def guarantee(self) -> float:
        """The share of OPT that is proven so far. Raises NoFloor."""
        raise NotImplementedError

    def assumptions(self) -> list[str]:
        """What ALG, OPT and the floor take for granted."""
        return [f"{counted(self.skipped, 'offer')} beyond the bounds left out as bad ticks"] if self.skipped else []

    def free(self) -> int:
        return max(0, self.amount - self.spent - self.reserved)

    def overrun(self) -> int:
        return max(0, self.spent - max(self.amount, self.carried))

    def utilization(self) -> float:
        return self.spent / self.amount if self.amount else 1.0

    def share(self, steps: int) -> float:
        return 1.0 if steps >= self.amount else steps / self.amount

    def capacity(self) -> float:
        """What hindsight may use, in units."""
        return (max(self.amount, self.spent) - self.carried) / self.per_unit

    def end_floor(self, why: str) -> None:
        self.void = self.void or why

    def floor(self) -> tuple[float | None, str | None]:
        if self.void or self.carried or not self.amount:
            return None, self.void or ("it began with earlier spend" if self.carried else "the total is used up")
        try:
            floor = self.guarantee()
        except NoFloor as reason:
            return None, str(reason)
        return (floor * _FLOOR_MARGIN, None) if floor > 0 else (None, "the step is too coarse for a guarantee")

    def ratio(self, alg: float, opt: float) -> float | None:
        return min(1.0, alg / opt) if opt else None

    def summary(self) -> dict[str, Any]:
        alg, opt = self.results()
        floor, note = self.floor()
        start = self.start if ALWAYS < self.start < NEVER else self.terms.starts
        return {
            "starts": None if start is None else format_rfc3339(start, self.terms.timezone),
            "ends": None if self.end == NEVER else format_rfc3339(self.end, self.terms.timezone),
            "window": self.label,
            "amount": self.step.text(self.amount),
            "spent": self.spent_text,
            "reserved": self.step.text(self.reserved),
            "remaining": self.remaining_text,
            "overrun": self.step.text(self.overrun()),
            "utilization": self.utilization(),
            "threshold": self.threshold or None,
            "alg": alg,
            "opt": opt,
            "ratio": self.ratio(alg, opt),
            "ratio_floor": floor,
            "floor_note": note,
            "opt_note": "; ".join(self.assumptions()) or None,
        }
