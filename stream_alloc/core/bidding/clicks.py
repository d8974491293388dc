"""The reserve of a campaign that pays per click.

Nearly every such bid ends with no click, so none reserves its own amount. A window's open bids share one hold instead.
"""

from typing import Any, Final

from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.holds import Bid, ClickReserve, Hold, Lease
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.spending_limits import Limit
from stream_alloc.core.records.events import ClickSums
from stream_alloc.core.rules.clicks import Surprise

_LEASES_AT_ONCE: Final = 4  # one lease gets at most this part of what max_overrun leaves


def overrun_room(calendar: Calendar[Any], ledger: Ledger) -> int | None:
    """What `max_overrun` leaves, if every open bid is clicked."""
    share, window = calendar.budget.max_overrun, calendar.window
    if share is None:
        return None
    parts, whole = share.as_integer_ratio()
    room = window.balance.amount * (whole + parts) // whole - window.balance.used()
    for kind in ("pool", "lease"):
        if kind in ledger.holds:
            room -= sum([hold.excess for hold in ledger.holds[kind].all() if calendar.booked_at(hold) >= window.start])
    return max(0, room)


class Overrun(Limit):
    key: str = "max_overrun"

    def __init__(self, calendar: Calendar[Any], ledger: Ledger) -> None:
        super().__init__(calendar)
        self._ledger = ledger

    def room(self, price: float) -> int | None:
        return overrun_room(self.calendar, self._ledger)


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

    def limit_lease(self, lease: Lease, rate: float, room: int) -> None:
        """Once it is reserved, with `room` left. It needs no more than the bids whose likely cost would fill it."""
        lease.max_open = max(lease.steps, min(int(lease.steps / rate), lease.steps + room // _LEASES_AT_ONCE))
        self.expose_lease(lease)

    def expose_lease(self, lease: Lease) -> None:
        """Until it closes, or hands its open bids to the window's reserve."""
        is_bidding = lease.is_open and not lease.released
        self._ledger.expose(lease, max(0, lease.max_open - lease.spent - lease.reserved()) if is_bidding else 0)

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
        self._ledger.expose(reserve, reserve.exposure.worst - reserve.steps)
        if not reserve.exposure.worst:
            self._ledger.release(reserve)
