"""A paced budget's return target: an offer under it may only spend the surplus that better ones have earned.

An open bid or lease counts at the worst that it can do, so no order of outcomes leaves a deficit. Bids that are
paid per click share a reserve for their deficits, as they do for their cost.
"""

from stream_alloc.core.bidding.hindsight import ItemHindsight, ItemWindow
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.holds import Bid, Hold, Lease
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.rules.clicks import Exposure


def surplus(window: ItemWindow) -> float:
    """In steps: the spend that the window's value would justify, less its spend."""
    balance, hindsight = window.balance, window.hindsight
    justified = hindsight.gained * balance.per_unit / hindsight.target if hindsight.target else 0.0
    return justified - (balance.spent - balance.carried)


class Target:
    """Amounts are in steps. Nothing here is stored."""

    def __init__(self, calendar: Calendar[ItemHindsight], ledger: Ledger) -> None:
        self._calendar, self._ledger = calendar, ledger
        # The worst deficits of one window's open bids at one target. Whole steps, so that a restore gets the same sum.
        self._serial, self._target, self._deficits = -1, 0.0, 0
        self._of_clicks = Exposure()

    def least_threshold(self) -> float:
        """For an offer too small to matter."""
        window = self._calendar.window
        low, target = window.policy.low, window.hindsight.target
        return target if target > low and not self._spare() else low

    def limit_offer(self, threshold: float, value: float) -> float:
        """The threshold nearest to this one at which an offer of that value can't bring a deficit."""
        window = self._calendar.window
        target = window.hindsight.target
        if threshold >= target:
            return threshold
        spare = self._spare() / window.balance.per_unit
        return max(threshold, value / (value / target + spare)) if spare else target

    def limit_lease(self, threshold: float, steps: int) -> float:
        """The same for a lease, all of which may go at its threshold."""
        target = self._calendar.window.hindsight.target
        return threshold if threshold >= target else max(threshold, target * (1 - self._spare() / steps))

    def hold(self, bid: Hold) -> None:
        """Once it is reserved."""
        if bid.serial == self._serial:
            self._count(bid, 1)

    def release(self, bid: Hold) -> None:
        """Before it is settled."""
        if bid.serial == self._serial:
            self._count(bid, -1)

    def _spare(self) -> float:
        window, holds = self._calendar.window, self._ledger.holds
        if window.serial != self._serial or window.hindsight.target != self._target:
            self._serial, self._target = window.serial, window.hindsight.target
            self._deficits, self._of_clicks = 0, Exposure()
            for bid in self._open("bid"):
                self._count(bid, 1)
        spare, clicks = surplus(window) - self._deficits, self._of_clicks
        if "lease" in holds:
            clicks = Exposure()
            clicks.merge(self._of_clicks, 1)
            for lease in self._open("lease"):
                share = max(0.0, 1 - lease.price / self._target)
                spare -= lease.reserved() * share
                if share and isinstance(lease, Lease) and lease.exposure.worst:
                    clicks.merge(lease.exposure.times(share), 1)
        return max(0.0, spare - clicks.reserve(1.0) if clicks.worst else spare)

    def _open(self, kind: str) -> list[Hold]:
        holds = self._ledger.holds.get(kind)
        return [] if holds is None else [hold for hold in holds.all() if hold.serial == self._serial]

    def _count(self, bid: Hold, sign: int) -> None:
        justified = int(bid.value * self._calendar.window.balance.per_unit / self._target)
        deficit = max(0, bid.steps - justified)
        if isinstance(bid, Bid) and bid.rate:
            self._of_clicks.add(bid.rate, deficit, sign)
        else:
            self._deficits += sign * deficit
