"""A pool's say in its campaign's offers: the higher threshold holds.

An offer that is turned away enters the OPT of whichever was stricter, so that each floor is over what the other allows.
Amounts are in the campaign's steps.
"""

from stream_alloc.core.bidding.clicks import overrun_room
from stream_alloc.core.bidding.held_back import AMOUNT, MAX_WEIGHT, POOL, cause_of_limit
from stream_alloc.core.bidding.hindsight import ItemWindow
from stream_alloc.core.bidding.membership import Membership
from stream_alloc.core.bidding.timeouts import Timeouts
from stream_alloc.core.budgets.holds import Bid, Lease
from stream_alloc.core.records.events import Usage
from stream_alloc.core.rules.threshold import highest_cost, takes_whole


class PoolOffers:
    def __init__(self, membership: Membership, timeouts: Timeouts) -> None:
        self.membership, self.timeouts = membership, timeouts

    def keep_time(self, ts: int) -> None:
        """At each event of the campaign's, whose clock may run behind its siblings'."""
        pool = self.membership.pool()
        pool.keep_time(ts)
        self.membership.note_lag(max(0, pool.calendar.clock - self.membership.calendar.clock))
        self.timeouts.expire(pool.calendar.clock)

    def admit(self, ts: int, reason: str | None) -> str | None:
        """Returns the campaign's `reason` to pass over an offer at this time, or else the pool's."""
        self.keep_time(ts)
        return reason or self.membership.pool().admit(ts)

    def lag(self) -> int:
        return self.membership.stays[-1].lag

    def judge_item(self, value: float, steps: int, wanted: bool) -> tuple[float, str | None]:
        """The pool's threshold, and its reason to refuse. `wanted` is whether the campaign would take the item."""
        pool, steps = self.membership.pool(), steps * self.membership.scale
        window = pool.calendar.window
        weight, fits = steps / window.balance.per_unit, steps <= window.policy.max_item_steps
        pool.account.offer_stats.count(1)
        threshold = pool.thresholds.for_item(value, steps)[0] if wanted and fits else pool.thresholds.pass_over()
        reason = None if fits else "too_heavy"
        if fits and steps and not takes_whole(threshold, value / weight):
            reason = "below_threshold"
        elif fits and steps > pool.ledger.room()[0]:
            reason = "pool_exhausted"
        if not wanted:
            window.hindsight.leave_out(value)
        elif reason and fits:
            window.hindsight.refuse(weight, value)
            cause = AMOUNT if reason == "pool_exhausted" else pool.thresholds.cause(threshold, "")
            window.hindsight.turn_away(cause, 1.0, value)
        elif reason:
            window.hindsight.turn_away(MAX_WEIGHT, 1.0, value)
        return threshold, reason

    # Bids

    def limit_bid(self, bid: Bid, wanted: int) -> int:
        """Returns the most that the pool's threshold and cap allow, of a campaign that would bid `wanted`."""
        pool, scale, share = self.membership.pool(), self.membership.scale, self._share_of(bid)
        window = pool.calendar.window
        pool.account.offer_stats.count(1)
        rationed = pool.thresholds.price_bid(share)
        steps = highest_cost(share.price, bid.value, window.balance.per_unit)
        most = 0 if rationed else min(steps, window.policy.max_item_steps) // scale
        bid.wanted, bid.allowed = wanted, min(most, pool.ledger.room()[0] // scale)
        bid.pool_proposed, bid.pool_forced = share.proposed, share.forced
        if share.price > bid.price:
            bid.proposed *= share.price / bid.price
            bid.price, bid.set_by = share.price, POOL
        if most < wanted:
            bid.limited_by = POOL if rationed or steps > window.policy.max_item_steps else ""
        if _pool_is_stricter(bid):
            pool.note_draft(bid)
        return most

    def bid_placed(self, bid: Bid) -> None:
        pool = self.membership.pool()
        pool.take_if_best(bid)
        if bid.pool_forced:
            pool.calendar.window.hindsight.promise(bid.worth())

    def bid_withheld(self, bid: Bid, is_outbid: bool, price: int | None) -> None:
        pool, share = self.membership.pool(), self._share_of(bid)
        window = pool.calendar.window
        if pool.take_if_best(bid) and not is_outbid:
            pool.thresholds.bid_withheld(share)
            window.hindsight.turn_away(self._cause(bid), 1.0, bid.worth())
            window.hindsight.weigh_refusal(share, None if price is None else price * self.membership.scale)
        else:
            pool.thresholds.saw_nothing()
            if not is_outbid and not _pool_is_stricter(bid):
                window.hindsight.leave_out(bid.worth())

    def bid_won(self, bid: Bid, value: float, cost: int, price: int | None) -> None:
        if window := self._close(bid):
            if bid.rate and _pool_is_stricter(bid):
                window.hindsight.weigh_click(self._share_of(bid), cost * self.membership.scale, self._cause(bid), True)
            scale = self.membership.scale
            least = None if price is None else price * scale
            self.membership.pool().thresholds.bid_closed(self._share_of(bid), value, cost * scale, least)

    def bid_lost(self, bid: Bid, price: int | None, shows_cost: bool) -> None:
        """`shows_cost` is whether a win would have cost that price."""
        window = self._close(bid)
        if window is None:
            return
        thresholds, share = self.membership.pool().thresholds, self._share_of(bid)
        least = None if price is None else price * self.membership.scale
        window.hindsight.weigh_loss(share, least, _pool_is_stricter(bid))
        if _pool_is_stricter(bid):
            window.hindsight.turn_away(self._cause(bid), 1.0, bid.worth())
        if (price is None and not _pool_is_stricter(bid)) or (price is not None and price > bid.wanted):
            thresholds.saw_nothing()
        else:
            thresholds.bid_closed(share, 0.0, 0, least if shows_cost else None)

    # Leases

    def limit_lease(self, steps: int) -> tuple[float, int]:
        """The pool's threshold for a lease, and the most that may go at it."""
        pool, scale, lease = self.membership.pool(), self.membership.scale, Lease("")
        window = pool.calendar.window
        most = window.terms.max_hold_steps if window.terms.max_lease else steps * scale
        lease.steps, lease.price = min(most, steps * scale), pool.thresholds.present()
        pool.thresholds.price_lease(lease, 0.0)
        most = min(most, 2 * window.policy.max_item_steps) if lease.forced else most
        return lease.price, max(1, most // scale)

    def overrun_room(self) -> int | None:
        pool = self.membership.pool()
        room = overrun_room(pool.calendar, pool.ledger)
        return None if room is None else room // self.membership.scale

    def highest_bid(self) -> int:
        return self.membership.pool().calendar.window.policy.max_item_steps // self.membership.scale

    def lease_used(self, lease: Lease, offers: int, value: float, spent: int) -> None:
        pool = self.membership.pool()
        pool.account.offer_stats.count(offers)
        if window := pool.calendar.find(lease.pool_serial):
            pool.thresholds.lease_used(lease, window, offers, value, spent * self.membership.scale)

    def lease_ended(self, lease: Lease, own: ItemWindow, report: Usage, refused_under: float) -> None:
        """A bidder can't tell who was stricter, so both count all that it saw."""
        pool = self.membership.pool()
        if window := pool.calendar.find(lease.pool_serial) or pool.window_at(lease.placed):
            pool.account.mark_changed()
            pool.calendar.mark_changed(window)
            window.hindsight.note_overpaying(own.terms.overpays)
            cause = pool.thresholds.cause(lease.price, "") if lease.cause == POOL else ""
            window.hindsight.weigh_lease(lease, lease.spent / own.balance.per_unit, report, refused_under, cause)

    def _cause(self, bid: Bid) -> str:
        """Why the pool turned it away, as far as the pool's present state shows."""
        pool, scale = self.membership.pool(), self.membership.scale
        window = pool.calendar.window
        if bid.cut_by != POOL:
            return pool.thresholds.cause(bid.price, "")
        if bid.allowed >= window.policy.max_item_steps // scale:
            return MAX_WEIGHT
        return cause_of_limit(pool.ledger.room()[1], window.balance, bid.wanted * scale)

    def _share_of(self, bid: Bid) -> Bid:
        return bid.for_pool(self.membership.scale)

    def _close(self, bid: Bid) -> ItemWindow | None:
        """The pool's window for a bid that it had a say in."""
        pool = self.membership.pool()
        window = (pool.calendar.find(bid.pool_serial) or pool.window_at(bid.placed)) if bid.wanted else None
        if window is not None:
            pool.account.mark_changed()
            pool.calendar.mark_changed(window)
            if bid.pool_forced:
                window.hindsight.promise(-bid.worth())
        return window


def _pool_is_stricter(bid: Bid) -> bool:
    return max(1, bid.floor, bid.allowed) <= bid.wanted
