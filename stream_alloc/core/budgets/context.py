"""What the accounts of one partition share: the record in hand, the outputs so far, and remembered ids."""

from collections.abc import Callable, Container
from typing import Any

from stream_alloc.core import limits
from stream_alloc.core.budgets.recent_ids import RecentIds
from stream_alloc.core.records.decisions import Decision
from stream_alloc.core.records.notices import Notice
from stream_alloc.core.records.stored import Remembered

# (budget, offset, the time after which the event is too old) -> whether it is. The core's only clock.
StaleTest = Callable[[str, int, int], bool]


def never_stale(budget: str, offset: int, expires: int) -> bool:
    return False


class Context:
    def __init__(self) -> None:
        self.offset = 0
        self.arrived = 0  # when the broker took the record
        self.is_stale: StaleTest = never_stale
        self.decisions: list[Decision] = []
        self.notices: list[Notice] = []
        self.postings: list[dict[str, Any]] = []
        self.changed: list[Any] = []  # accounts whose stored form is out of date
        self.streams: dict[str, str] = {}  # by budget
        self.bidders: dict[str, dict[str, str]] = {}  # by stream: the budget that holds each open bid
        self.pools: dict[str, Any] = {}  # by name: the side of each that its campaigns use
        self.pool_timeouts: dict[str, Any] = {}  # apart, since a campaign may be restored before its pool
        self.open_holds = 0
        self.extra_work = 0  # so far, beyond what the records themselves show
        self._timeouts_at = self._timeouts_left = -1
        self.spent_ids = RecentIds(limits.SPENT_IDS, self.streams)
        self.closed_bids = RecentIds(limits.CLOSED_BIDS, self.streams)
        self.settled = RecentIds(limits.SETTLED_HOLDS, self.streams)  # orders and leases
        self.assumed_wins = RecentIds(limits.ASSUMED_WINS, self.streams)  # apart, so that no other id displaces them

    def count_holds(self, more: int) -> None:
        self.open_holds += more

    def add_work(self, work: int) -> None:
        self.extra_work += work

    def allows_timeout(self) -> bool:
        """Counts it if so. An event's outputs are all in memory at once, and nothing else runs meanwhile."""
        if self._timeouts_at != self.offset:
            self._timeouts_at, self._timeouts_left = self.offset, limits.TIMEOUTS
        if not self._timeouts_left:
            return False
        self.extra_work, self._timeouts_left = self.extra_work + 1, self._timeouts_left - 1
        return True

    def find_spent(self, stream: str, key: str, among: Container[str]) -> Remembered | None:
        entry = self.spent_ids.find(stream, key, among)
        return self.assumed_wins.find(stream, key, among) if entry is None and self.assumed_wins.count else entry
