"""A budget's course through a backtest, thinned to a bounded number of points."""

from dataclasses import dataclass
from typing import Any, Final

from stream_alloc.core.budgets.account import Account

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


class Trace:
    def __init__(self, account: Account[Any]) -> None:
        self.account = account
        self._points: list[Point] = []
        self._stride = 1
        self._waiting = self._spent = self._ts = 0
        self._lowest = self._highest = 0.0
        self._traded: float | None = None

    def note(self, ts: int) -> None:
        account = self.account
        offer, spent = account.latest_offer, account.spent_in_all
        if offer > self._highest:
            self._highest = offer
        if offer and (offer < self._lowest or not self._lowest):
            self._lowest = offer
        if spent != self._spent:
            self._spent, self._traded = spent, offer
        self._ts = max(ts, self._ts) if self._points or self._waiting else ts
        self._waiting += 1
        if self._waiting >= self._stride:
            self._close()

    def points(self) -> list[Point]:
        if self._waiting:
            self._close()
        return self._points

    def _close(self) -> None:
        status = self.account.status(0)
        figures = (status["threshold"], status["utilization"], status["ratio"], status["ratio_floor"])
        self._points.append(Point(self.account.offers, self._ts, self._lowest, self._highest, self._traded, *figures))
        self._waiting, self._lowest, self._highest, self._traded = 0, 0.0, 0.0, None
        if len(self._points) == _POINTS:
            for earlier, later in zip(self._points[::2], self._points[1::2], strict=True):
                later.lowest = min(earlier.lowest or later.lowest, later.lowest or earlier.lowest)
                later.highest = max(earlier.highest, later.highest)
                later.traded = later.traded or earlier.traded
            self._points = self._points[1::2]
            self._stride *= 2
