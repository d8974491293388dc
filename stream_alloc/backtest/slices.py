"""What a window's trades saved, in money, over equal slices and over the slots that were best in the window before."""

from bisect import bisect_left
from typing import Any, Final

from stream_alloc.core.budgets.window import Window
from stream_alloc.core.records.stored import ALWAYS, NEVER

_MOST_SLOTS: Final = 2000


class Slices:
    """The first price of each slot of a whole window, as a level, even after the budget has finished."""

    def __init__(self) -> None:
        self.levels: dict[int, float] = {}
        self._origin = self._length = 0

    def see(self, window: Window[Any], ts: int, price: float) -> None:
        terms = window.terms
        if window.end == NEVER or not terms.finish or ts >= window.end:
            return
        if not self._length:
            self._origin = window.start if window.start != ALWAYS else ts if terms.starts is None else terms.starts
            self._length = max(terms.slot_length(self._origin, window.end), (window.end - self._origin) // _MOST_SLOTS)
        self.levels.setdefault((ts - self._origin) // self._length, window.policy.level(price))

    def mean(self) -> float | None:
        return sum(self.levels.values()) / len(self.levels) if self.levels else None

    def as_before(self, earlier: "Slices", slots: float, sign: float) -> float | None:
        """The mean level in so many of that window's best slots. One with no price waits for the next."""
        if not (self.levels and earlier.levels):
            return None
        priced, total, taken = sorted(self.levels), 0.0, 0.0
        for slot in sorted(earlier.levels, key=lambda each: -sign * earlier.levels[each]):
            share = min(1.0, slots - taken)
            total += share * self.levels[priced[min(len(priced) - 1, bisect_left(priced, slot))]]
            taken += share
        return total / taken


def savings(window: Window[Any], slices: Slices, earlier: Slices | None) -> dict[str, float | None]:
    """On the quantity that it traded, before fees. `worth` is what that comes to in equal slices."""
    terms, policy, traded = window.terms, window.policy, window.balance.own() / window.balance.per_unit
    quantity, money = (window.hindsight.gained, traded) if policy.inverts else (traded, window.hindsight.gained)
    slots = max(1.0, window.balance.amount / terms.most_in(1))
    levels = slices.mean(), None if earlier is None else slices.as_before(earlier, slots, policy.sign)
    worth, last_best = (None if level is None else quantity * policy.level(level) for level in levels)
    sign = 1 if terms.kind == "sell" else -1
    return {
        "worth": worth,
        "equal_slices": None if worth is None else sign * (money - worth) + 0.0,
        "last_best_slots": None if last_best is None else sign * (money - last_best) + 0.0,
    }
