"""One window of one budget: what it has spent, and how that compares with hindsight.

Whatever `dump` leaves out is derived from what it keeps, so a restored ledger decides identically.
"""

from typing import Any, Final

from stream_alloc.core.money import step_of
from stream_alloc.core.records.definitions import Budget
from stream_alloc.core.times import format_rfc3339

# Float error must neither refuse an offer that equals its threshold nor lift a floor above its ratio.
NEARLY: Final = 1 - 1e-12
_FLOOR_MARGIN: Final = 1 - 1e-10


class NoFloor(Exception):
    """No guarantee applies; the message says why."""


class Ledger:
    __slots__ = (
        *(
            "budget",
            "closed",
            "end",
            "gained",
            "high",
            "label",
            "low",
            "remaining_text",
            "reserved",
            "serial",
        ),
        *("spent", "spent_at", "spent_text", "start", "step", "threshold", "total", "touched", "void"),
    )

    def __init__(self, budget: Budget, serial: int) -> None:
        self.budget = budget
        self.serial = serial
        self.step = step_of(budget.step)
        self.total = budget.total
        self.start: int | None = None
        self.end: int | None = None
        self.label: str | None = None
        self.closed = False
        self.touched = False  # an offer has entered OPT
        self.void: str | None = None
        self.spent = 0
        self.reserved = 0
        self.spent_at: int | None = None
        self.gained = 0.0  # revenue, cost or value
        self.low = self.high = self.threshold = 0.0
        self.spent_text = self.remaining_text = ""

    def configure(self, budget: Budget) -> None:
        """Derive the curve and the threshold from the definition and the stored fields."""
        self.budget = budget
        named = budget.period is not None and self.start is not None
        self.label = format_rfc3339(self.start or 0, budget.timezone) if named else None

    def free(self) -> int:
        return max(0, self.total - self.spent - self.reserved)

    def overrun(self) -> int:
        return max(0, self.spent - self.total)

    def amount(self) -> float:
        return self.total / self.step.per_unit

    def results(self) -> tuple[float, float]:
        """ALG and OPT."""
        raise NotImplementedError

    def guarantee(self) -> float:
        """The share of OPT that is proven so far. Raises NoFloor."""
        raise NotImplementedError

    def floor(self) -> tuple[float | None, str | None]:
        if self.void:
            return None, self.void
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
        return {
            "window": self.label,
            "amount": self.step.text(self.total),
            "spent": self.spent_text,
            "reserved": self.step.text(self.reserved),
            "remaining": self.remaining_text,
            "overrun": self.step.text(self.overrun()),
            "utilization": self.spent / self.total,
            "threshold": self.threshold or None,
            "alg": alg,
            "opt": opt,
            "ratio": self.ratio(alg, opt),
            "ratio_floor": floor,
            "floor_note": note,
        }

    def dump(self) -> list[Any]:
        # Steps can pass 64 bits, so they are stored as text.
        return [
            *(self.serial, self.start, self.end, self.closed, self.touched, self.void),
            *(str(self.total), self.spent_text, str(self.reserved), self.spent_at, self.gained),
        ]

    def load(self, row: list[Any]) -> None:
        self.serial, self.start, self.end, self.closed, self.touched, self.void = row[:6]
        self.total, self.spent, self.reserved = int(row[6]), self.step.parse(row[7]), int(row[8])
        self.spent_at, self.gained = row[9:11]

    def _show_money(self) -> None:
        self.spent_text = self.step.text(self.spent)
        self.remaining_text = self.step.text(self.free())
