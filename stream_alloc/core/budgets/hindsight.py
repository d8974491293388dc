"""How one window's result compares with the best in hindsight: ALG, OPT and the floor. It never decides."""

from typing import Any, ClassVar, Final

from stream_alloc.core.budgets import notes
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.errors import counted
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.rules.optimum import Optimum

# Float error must not lift a floor above its ratio.
_FLOOR_MARGIN: Final = 1 - 1e-10


class NoFloor(Exception):
    """No guarantee applies; the message says why."""


class Hindsight:
    WINDOW_FORM: ClassVar[Any] = None  # of a window with such a hindsight, in stored.py
    terms: Budget

    def __init__(self, balance: Balance, policy: Policy, optimum: Optimum) -> None:
        self.balance = balance
        self.policy = policy
        self.optimum = optimum
        self.gained = 0.0  # revenue, cost or value
        self.off_curve = 0  # steps spent that the curve did not ask for
        self.skipped = 0
        self.floor_ended_by: str | None = None  # for good; a code of notes.py
        self.changed: str | None = None  # the same, for a change that may yet be withdrawn

    def configure(self, terms: Budget) -> None:
        self.terms = terms

    def make_room_for(self, row: Any) -> None:
        """Before its stored fields are set."""

    def resume(self, row: Any) -> None:
        """After those are set, and it is configured."""

    def has_offers(self) -> bool:
        raise NotImplementedError

    def results(self, closed: bool) -> tuple[float, float]:
        """ALG and OPT."""
        raise NotImplementedError

    def likely(self, opt: float) -> float:
        """What OPT is likely to be, where `opt` is only a bound."""
        return opt

    def guarantee(self) -> float:
        """The share of OPT that is proven so far. Raises NoFloor."""
        raise NotImplementedError

    def assumptions(self, closed: bool) -> list[str]:
        """What ALG, OPT and the floor take for granted."""
        return [f"{counted(self.skipped, 'offer')} beyond the bounds left out as bad ticks"] if self.skipped else []

    def benchmarks(self) -> dict[str, float | None]:
        """The prices against which a statement measures it."""
        return {}

    def adjust(self, steps: int, gained: float) -> None:
        """Before it is posted. OPT can't be worked out again, so nothing is proven of what is left."""
        self.gained += gained
        self.off_curve = max(0, min(self.off_curve + steps, self.balance.spent + steps))
        if steps or gained:
            self.end_floor("adjusted")

    def skip(self) -> None:
        self.skipped += 1

    def end_floor(self, code: str) -> None:
        self.floor_ended_by = self.floor_ended_by or code

    def note_change(self, code: str | None) -> None:
        self.changed = code

    def why_floor_ended(self) -> str | None:
        return self.changed or self.floor_ended_by

    def floor(self) -> tuple[float | None, str | None]:
        if code := self.why_floor_ended():
            return None, notes.floor_note(code)
        if self.balance.carried or not self.balance.amount:
            return None, "it began with earlier spend" if self.balance.carried else "the total is used up"
        try:
            floor = self.guarantee()
        except NoFloor as reason:
            return None, str(reason)
        return (floor * _FLOOR_MARGIN, None) if floor > 0 else (None, "the step is too coarse for a guarantee")

    def ratio(self, alg: float, opt: float) -> float | None:
        result, best = (alg, opt) if self.policy.sign > 0 else (opt, alg)
        return min(1.0, result / best) if best else None

    def summary(self, closed: bool) -> dict[str, Any]:
        alg, opt = self.results(closed)
        floor, note = self.floor()
        return {
            "alg": alg,
            "opt": opt,
            "ratio": self.ratio(alg, opt),
            "ratio_estimate": self.ratio(alg, self.likely(opt)),
            "ratio_floor": floor,
            "floor_note": note,
            "opt_note": "; ".join(self.assumptions(closed)) or None,
        }
