"""A budget's course through a backtest, from its start to its end, thinned to a bounded number of points."""

from dataclasses import dataclass
from typing import Any, Final

from stream_alloc.core.budgets.account import Account
from stream_alloc.core.records.stored import ALWAYS, NEVER

_POINTS: Final = 700


@dataclass(slots=True)
class Point:
    """A run of offers: its extremes, its last trade, and the state that it left."""

    offers: int
    ts: int
    lowest: float
    highest: float
    traded: float | None
    threshold: float | None
    utilization: float
    ratio: float | None
    floor: float | None
    average: float | None
    silence: tuple[int, int]  # the longest time between two offers, from the previous run's last on


class Trace:
    def __init__(self, account: Account[Any]) -> None:
        self.account = account
        self._starts = ALWAYS if account.budget.starts is None else account.budget.starts
        self._ends = NEVER if account.budget.ends is None else account.budget.ends
        self._points: list[Point] = []
        self._stride = 1
        self._waiting = self._spent = self._ts = 0
        self._lowest = self._highest = 0.0
        self._traded: float | None = None
        self._silence = (0, 0)
        self._longest = 0

    def note(self, ts: int) -> None:
        account = self.account
        offer, spent = account.offer_stats.latest, account.ledger.spent_in_all
        if not self._starts <= ts < self._ends and spent == self._spent:
            return
        if offer and (offer > self._highest or not self._highest):
            self._highest = offer
        if offer and (offer < self._lowest or not self._lowest):
            self._lowest = offer
        if spent != self._spent:
            self._spent, self._traded = spent, offer
        if not (self._points or self._waiting):
            self._ts = ts
        elif ts > self._ts:
            if ts - self._ts > self._longest:
                self._silence, self._longest = (self._ts, ts), ts - self._ts
            self._ts = ts
        self._waiting += 1
        if self._waiting >= self._stride:
            self._close()

    def points(self) -> list[Point]:
        if self._waiting:
            self._close()
        return self._points

    def _close(self) -> None:
        status = self.account.status(0)
        point = Point(
            offers=self.account.offer_stats.offers,
            ts=self._ts,
            lowest=self._lowest,
            highest=self._highest,
            traded=self._traded,
            threshold=status["threshold"] if status["utilization"] < 1 else None,
            utilization=status["utilization"],
            ratio=status["ratio_estimate"],
            floor=status["ratio_floor"],
            average=status.get("average_price"),
            silence=self._silence,
        )
        self._points.append(point)
        self._silence, self._longest = (0, 0), 0
        self._waiting, self._lowest, self._highest, self._traded = 0, 0.0, 0.0, None
        if len(self._points) == _POINTS:
            for earlier, later in zip(self._points[::2], self._points[1::2], strict=True):
                later.lowest = min(earlier.lowest or later.lowest, later.lowest or earlier.lowest)
                later.highest = max(earlier.highest or later.highest, later.highest or earlier.highest)
                later.traded = later.traded or earlier.traded
                later.silence = max(earlier.silence, later.silence, key=lambda span: span[1] - span[0])
            self._points = self._points[1::2]
            self._stride *= 2
