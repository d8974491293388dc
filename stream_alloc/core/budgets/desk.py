"""What the accounts of one partition share."""

from collections.abc import Callable
from typing import Any

from stream_alloc.core import limits
from stream_alloc.core.budgets.memory import ClosedBids, Memory

# (budget, offset, the time after which the event is too old) -> whether it is. The core's only clock.
StaleTest = Callable[[str, int, int], bool]


def never_stale(budget: str, offset: int, expires: int) -> bool:
    return False


class Desk:
    __slots__ = ("changed", "closed_bids", "decisions", "is_stale", "notices", "spent_ids", "streams")

    def __init__(self) -> None:
        self.decisions: list[dict[str, Any]] = []
        self.notices: list[dict[str, Any]] = []
        self.changed: list[Any] = []  # accounts whose stored form is out of date
        self.streams: dict[str, str] = {}  # of the budgets that remember ids
        self.spent_ids = Memory(limits.SPENT_IDS, self.streams)
        self.closed_bids = ClosedBids(limits.CLOSED_BIDS, self.streams)
        self.is_stale: StaleTest = never_stale

    def notify(self, type: str, offset: int, **fields: Any) -> None:
        self.notices.append({"v": 1, "type": type, "offset": offset, **fields})
