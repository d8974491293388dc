"""The pacing controller: proposes the threshold that would spend the budget just as the window ends.

Each offer earns an allowance, the money left over the offers still expected. The threshold's logarithm
rises with spend and falls with allowance (dual mirror descent). It moves with offers and not with the
clock, so silence, bursts and equal timestamps don't throw it.
"""

from math import exp, log, sqrt
from typing import Any, Final

from stream_alloc.core.rules.traffic import Traffic

_STEADY_GAIN: Final = 0.8
_LEARNING_GAIN: Final = 2.0
_LARGEST_MOVE: Final = 0.5
# With no history, hold back a share at first: money kept can still be spent, money spent is gone.
_CAUTION: Final = 0.3
_CAUTIOUS_SHARE: Final = 0.2


class Pacer:
    """Amounts are in steps."""

    __slots__ = (
        *("_allowance", "_due", "_experience", "_gain", "_heaviest", "_highest", "_level", "_lowest"),
        *("_pending", "_planned_at", "_settled", "_to_come", "_windows", "offers", "replanned", "traffic"),
    )

    def __init__(self, low: float, high: float, heaviest: int) -> None:
        self._level = self._settled = log(high)
        self._allowance = self._experience = self._gain = self._to_come = 0.0
        self._pending = self._planned_at = self._due = self._windows = self.offers = 0
        self.traffic: Traffic | None = None
        self.replanned = False
        self.configure(low, high, heaviest)

    def configure(self, low: float, high: float, heaviest: int) -> None:
        self._lowest = log(low) - 1
        self._highest = log(high)
        self._heaviest = heaviest

    def threshold(self) -> float:
        return exp(self._level)

    def has_planned(self) -> bool:
        return self._to_come > 0

    def plan(self) -> float:
        """The share of the window's expected offers that has come."""
        return self.offers / (self.offers - self._pending + max(self._to_come, self._pending, 1))

    def offered(self, now: int, start: int, end: int, left: int) -> None:
        """Count an offer, and lower the threshold by its allowance."""
        self.offers += 1
        self._pending += 1
        if self._pending * 2 > self.offers or now >= self._due:
            waited = (now - self._planned_at) * 24 >= end - start
            if waited or self._pending >= min(8, self._to_come / 8, self.offers / 2):
                self._replan(now, start, end, left)
        heaviest = self._heaviest
        self._experience += self._allowance
        self._gain = min(
            _LARGEST_MOVE / heaviest,
            max(
                _STEADY_GAIN / sqrt(heaviest * max(left, heaviest)),
                _LEARNING_GAIN / (self._experience + heaviest),
            ),
        )
        self._level = max(self._lowest, self._level - self._gain * self._allowance)

    def spent(self, steps: int) -> None:
        self._level = min(self._highest, self._level + self._gain * steps)

    def next_window(self, total: int) -> None:
        """Start from the threshold that held for most of the last window, not from its final swings."""
        if self.offers:
            self._level = min(max(self._settled, self._lowest), self._highest)
            self._experience = min(self._experience, total / 20)
            self._windows += 1
            self.offers = self._pending = self._due = 0

    def replan_soon(self) -> None:
        self._due = self._planned_at = 0

    def _replan(self, now: int, start: int, end: int, left: int) -> None:
        length = max(1, end - start)
        if self.traffic is None:
            self.traffic = Traffic(now - 1 - length // 20_000)
        now = max(now, self.traffic.until)
        self._settled += (self._level - self._settled) * min(1.0, 4 * (now - self.traffic.until) / length)
        self.traffic.record(self._pending, now)
        self._to_come = max(1.0, self.traffic.expected(now, end))
        self._allowance = max(0, left) / self._to_come
        if not self._windows:
            self._allowance *= 1 - _CAUTION * min(1.0, max(0.0, 1 - (now - start) / length / _CAUTIOUS_SHARE))
        self._pending = 0
        self._planned_at = now
        self._due = now + min(length // 100, (end - now) // 8) + 1
        self.replanned = True

    def dump(self) -> list[Any]:
        return [
            *(self._level, self._settled, self._allowance, self._experience, self._gain, self._to_come),
            *(self._pending, self._planned_at, self._due, self._windows, self.offers),
        ]

    def load(self, row: list[Any]) -> None:
        self._level, self._settled, self._allowance, self._experience, self._gain, self._to_come = row[:6]
        self._pending, self._planned_at, self._due, self._windows, self.offers = row[6:]
