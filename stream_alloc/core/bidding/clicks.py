"""The reserve of a campaign that pays per click.

Nearly every such bid ends with no click, so none reserves its own amount. A window's open bids share one hold instead.
"""

from stream_alloc.core.budgets.holds import Bid, ClickReserve, Hold, Lease
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.records.events import ClickSums
from stream_alloc.core.rules.clicks import Surprise


class Clicks:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.surprise = Surprise()

    def bid_placed(self, bid: Bid) -> None:
        reserve = self._reserve_of(bid)
        self.surprise.count(clicks=0.0, expected=bid.rate)
        reserve.exposure.add(bid.rate, bid.steps, 1)
        self._fit(reserve)

    def bid_closed(self, bid: Bid, clicked: bool) -> None:
        reserve = self._reserve_of(bid)
        self.surprise.count(clicks=float(clicked), expected=0.0)
        reserve.exposure.add(bid.rate, bid.steps, -1)
        self._fit(reserve)

    def lease_used(self, lease: Lease, clicks: int, sums: ClickSums) -> None:
        expected = max(0.0, sums.expected - lease.expected_clicks)
        lease.expected_clicks += expected
        self.surprise.count(clicks=float(clicks), expected=expected)

    def take_over(self, lease: Lease, worst: int, mean: float, squares: float) -> None:
        """Reserve for the bids that an ended lease still has open, in place of those that it had before."""
        reserve = self._reserve_of(lease)
        reserve.exposure.merge(lease.exposure, -1)
        lease.exposure.set(worst, mean, squares)
        reserve.exposure.merge(lease.exposure, 1)
        self._fit(reserve)

    def _reserve_of(self, hold: Hold) -> ClickReserve:
        key = str(hold.serial)
        reserve = self._ledger.holds_of("pool").get(key) or ClickReserve(key)
        assert isinstance(reserve, ClickReserve)
        self._ledger.attach(reserve, hold)
        return reserve

    def _fit(self, reserve: ClickReserve) -> None:
        self._ledger.resize(reserve, reserve.exposure.reserve(self.surprise.scale()), 0)
        if not reserve.exposure.worst:
            self._ledger.release(reserve)
