"""When the open bids of a pool's campaigns time out. A campaign that gets no event must not keep the pool's money."""

from heapq import heappop, heappush
from typing import Any


class Timeouts:
    """By the pool's clock. Not stored: to look at a campaign too soon changes nothing."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int]] = []  # when, and the campaign's rank
        self._waiting: dict[int, tuple[int, Any]] = {}

    def watch(self, campaign: Any) -> None:
        due: int | None = campaign.next_timeout()
        known = self._waiting.get(campaign.rank)
        if due is not None and (known is None or due < known[0]):
            self._waiting[campaign.rank] = due, campaign
            heappush(self._heap, (due, campaign.rank))

    def expire(self, now: int) -> None:
        ranks = set()
        while self._heap and self._heap[0][0] < now:
            ranks.add(heappop(self._heap)[1])
        for rank in sorted(ranks & self._waiting.keys()) if ranks else ():
            _, campaign = self._waiting.pop(rank)
            if campaign.pool is not None and campaign.pool.timeouts is self:  # or it has left
                campaign.time_out(now)
                self.watch(campaign)
