"""The reserve of a campaign that pays per click.

Nearly every such bid ends with no click, so none reserves its own amount. A window's open bids share one hold instead.
"""

from stream_alloc.core.budgets.holds import Bid, Hold, Lease, Pool
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.records.events import ClickSums
from stream_alloc.core.rules.clicks import Surprise


class Clicks:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.surprise = Surprise()

    def bid_placed(self, bid: Bid) -> None:
        pool = self._pool(bid)
        self.surprise.count(clicks=0.0, expected=bid.rate)
        pool.exposure.add(bid.rate, bid.steps, 1)
        self._fit(pool)

    def bid_closed(self, bid: Bid, clicked: bool) -> None:
        pool = self._pool(bid)
        self.surprise.count(clicks=float(clicked), expected=0.0)
        pool.exposure.add(bid.rate, bid.steps, -1)
        self._fit(pool)

    def lease_used(self, lease: Lease, clicks: int, sums: ClickSums) -> None:
        expected = max(0.0, sums.expected - lease.expected_clicks)
        lease.expected_clicks += expected
        self.surprise.count(clicks=float(clicks), expected=expected)

    def take_over(self, lease: Lease, worst: int, mean: float, squares: float) -> None:
        """Reserve for the bids that an ended lease still has open, in place of those that it had before."""
        pool = self._pool(lease)
        pool.exposure.merge(lease.exposure, -1)
        lease.exposure.set(worst, mean, squares)
        pool.exposure.merge(lease.exposure, 1)
        self._fit(pool)

    def _pool(self, hold: Hold) -> Pool:
        key = str(hold.serial)
        pool = self._ledger.holds_of("pool").get(key) or Pool(key)
        assert isinstance(pool, Pool)
        self._ledger.attach(pool, hold)
        return pool

    def _fit(self, pool: Pool) -> None:
        self._ledger.resize(pool, pool.exposure.reserve(self.surprise.scale()), 0)
        if not pool.exposure.worst:
            self._ledger.settle(pool, 0, closes=True)
