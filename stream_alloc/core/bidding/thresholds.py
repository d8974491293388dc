"""The threshold for an item, a bid or a lease: the curve's, or with `pace` the pacer's under its guard."""

from typing import Any

from stream_alloc.core.bidding.hindsight import ItemHindsight, ItemWindow
from stream_alloc.core.bidding.paced import Pacing
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.holds import Bid, Lease
from stream_alloc.core.rules import shading
from stream_alloc.core.rules.threshold import highest_cost, takes_whole


class Thresholds:
    def __init__(self, calendar: Calendar[ItemHindsight]) -> None:
        self._calendar = calendar
        self.pacing: Pacing | None = None
        self.shader: shading.Shader | None = None

    def configure(self) -> None:
        budget = self._calendar.budget
        self.pacing = (self.pacing or Pacing(budget)) if budget.pace else None
        if self.pacing is not None:
            self.pacing.configure(budget)
        if self._calendar.is_idle():
            self.look_away()
        top = budget.heaviest / self._calendar.window.balance.per_unit
        if not budget.pace or budget.pricing != "first":
            self.shader = None
        elif self.shader is None or self.shader.top != top:
            self.shader = shading.Shader(top)

    def next_window(self) -> None:
        if self.pacing is not None:
            self.pacing.next_window(self._calendar.window.balance.amount)

    def look_away(self) -> None:
        if self.pacing is not None:
            self.pacing.traffic.look_away()

    def present(self) -> float:
        pacing, window = self._in_force(), self._calendar.window
        return window.policy.threshold if pacing is None else pacing.threshold(window)

    def status(self) -> dict[str, Any]:
        return {} if self.pacing is None else self.pacing.status(self._calendar.window)

    def for_item(self, value: float, steps: int) -> float:
        pacing, window = self._in_force(), self._calendar.window
        if pacing is None:
            return window.policy.threshold
        pacing.offered(self._calendar, 1)
        proposed = pacing.pacer.threshold()
        # The controller learns from its own choice, whatever the guard makes of it.
        chosen = steps and takes_whole(proposed, value / (steps / window.balance.per_unit))
        pacing.pacer.adjust(1, float(steps) if chosen else 0.0)
        return pacing.guarded(window, proposed, value, steps)

    # Bids

    def price_bid(self, bid: Bid) -> bool:
        """Set its threshold. Returns whether to keep what little money is free for a better one."""
        pacing, window = self._in_force(), self._calendar.window
        if pacing is None:
            bid.price = window.policy.threshold
            return False
        pacing.offered(self._calendar, 1)
        proposed, balance = pacing.pacer.threshold(), window.balance
        if self.shader is not None and bid.value:
            worth, floor = bid.value / proposed, bid.floor / balance.per_unit
            amount = shading.shade(self.shader.shades(), bid.value, worth)
            proposed = bid.value / max(amount, min(floor, worth), min(worth, 1 / balance.per_unit))
        bid.proposed = max(window.policy.low, proposed)
        if balance.free() * 4 >= balance.reserved:  # else a lower threshold would only tie up more
            pacing.pacer.adjust(1, 0.0)
        bid.price = pacing.guarded(window, bid.proposed, bid.value, None)
        bid.forced = bid.price < bid.proposed
        return not bid.forced and pacing.rations(window, bid.value)

    def bid_placed(self, bid: Bid) -> None:
        if self.pacing is not None and bid.proposed:
            bid.expected = self.pacing.pacer.bid(bid.proposed, self._chosen(bid))

    def bid_closed(self, bid: Bid, cost: int) -> None:
        """In the present window."""
        if self.pacing is None:
            return
        pacer = self.pacing.pacer
        if cost and bid.value:
            pacer.won(bid.value)
        if bid.proposed:
            # Spend that the guard forced says nothing about the controller's threshold.
            chosen = self._chosen(bid)
            pacer.billed(bid.proposed, chosen, bid.expected, 0 if bid.forced and cost > chosen else cost)
        else:
            pacer.adjust(0, float(cost))

    def learn_price(self, bid: Bid, price: int | None, kind: int) -> None:
        if self.shader is not None:
            amount = (bid.steps if price is None else price) / self._calendar.window.balance.per_unit
            self.shader.observe(bid.value, amount, kind if price is None else shading.PRICE, 1.0)

    # Leases

    def price_lease(self, lease: Lease) -> shading.Shades | None:
        """Set its threshold. Returns the shades for its bids, if they are to be shaded."""
        pacing, window, shader = self._in_force(), self._calendar.window, self.shader
        if pacing is None:
            return None
        proposed = pacing.pacer.threshold()
        forced_to = pacing.overrules_lease(window, max(window.policy.low, proposed), lease.steps)
        if forced_to is None:
            lease.price = max(window.policy.low, proposed) if shader is None else proposed
            return None if shader is None else shading.shades_at(shader.shades(), proposed)
        lease.price, lease.forced = forced_to, forced_to < proposed
        return None

    def lease_used(self, lease: Lease, window: ItemWindow, offers: int, spent: int) -> None:
        pacing = self._in_force()
        if pacing is not None and window is self._calendar.window and window.phase == life.OPEN:
            if offers:
                pacing.offered(self._calendar, offers)
            if not lease.forced:
                pacing.pacer.adjust(offers, float(spent))

    def learn_prices(self, rows: list[list[float]]) -> None:
        for value, amount, kind, count in rows:
            if kind in (shading.PRICE, shading.WON, shading.LOST) and self.shader is not None:
                self.shader.observe(value, amount, int(kind), min(count, 1e6))

    def _in_force(self) -> Pacing | None:
        return self.pacing if self.pacing is not None and self._calendar.window.terms.pace else None

    def _chosen(self, bid: Bid) -> int:
        """What the controller would have bid."""
        return min(bid.steps, highest_cost(bid.proposed, bid.value, self._calendar.window.balance.per_unit))
