"""The threshold for an item, a bid or a lease: the curve's, or with `pace` the pacer's under its guard."""

from typing import Any, Final

from stream_alloc.core.bidding.held_back import AMOUNT, BID_TIMEOUT, LOW, MAX_OVERRUN, POOL, TARGET
from stream_alloc.core.bidding.hindsight import ItemHindsight, ItemWindow
from stream_alloc.core.bidding.paced import Pacing
from stream_alloc.core.bidding.target import Target
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.holds import Bid, Lease
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.snapshot import Saved, Snapshot, assign, captured
from stream_alloc.core.records import stored
from stream_alloc.core.rules import shading
from stream_alloc.core.rules.prices import Band
from stream_alloc.core.rules.threshold import takes_whole

_MANY_BIDS: Final = 20  # enough to tell how much open bids hold


class Thresholds:
    def __init__(self, calendar: Calendar[ItemHindsight], ledger: Ledger) -> None:
        self._calendar, self._ledger = calendar, ledger
        self.target = Target(calendar, ledger)
        self.pacing: Pacing | None = None
        self.shader: shading.Shader | None = None

    def configure(self) -> None:
        budget = self._calendar.budget
        self.pacing = (self.pacing or Pacing(budget)) if budget.pace else None
        if self.pacing is not None:
            self.pacing.configure(budget)
        if self._calendar.is_idle():
            self.pause_sampling()
        top = budget.max_item_steps / self._calendar.window.balance.per_unit
        if not budget.pace or budget.pricing != "first":
            self.shader = None
        elif self.shader is None or self.shader.top != top:
            self.shader = shading.Shader(top)

    def store(self, snapshot: Snapshot) -> None:
        if self.pacing is not None:
            self.pacing.store(snapshot)
        if self.shader is not None and (self.shader.take_changed() or snapshot.everything):
            snapshot.put(b"m", captured(self.shader.bands, dict[int, stored.Band]))

    def restore(self, saved: Saved) -> None:
        if self.pacing is not None:
            self.pacing.restore(saved)
        if self.shader is not None:
            self.shader.bands.clear()
            self.shader.take_changed()
            for number, row in saved.read(b"m", dict[int, stored.Band]).items():
                assign(self.shader.bands.setdefault(number, Band()), row)

    def start_afresh(self) -> None:
        self.pacing = None
        self.configure()

    def next_window(self) -> None:
        if self.pacing is not None:
            self.pacing.next_window()

    def pause_sampling(self) -> None:
        if self.pacing is not None:
            self.pacing.traffic.pause_sampling()

    def present(self) -> float:
        pacing, window = self._in_force(), self._calendar.window
        return window.policy.threshold if pacing is None else pacing.threshold(window, self.target.least_threshold())

    def status(self) -> dict[str, Any]:
        if self.pacing is None:
            return {}
        window = self._calendar.window
        bids = self._ledger.holds.get("bid")
        status = self.pacing.status(window, self._calendar.clock if bids and bids.count() >= _MANY_BIDS else None)
        return {"threshold": self.pacing.threshold(window, self.target.least_threshold())} | status

    def cause(self, threshold: float, set_by: str) -> str:
        """What keeps the threshold from being lower."""
        pacing, window = self._in_force(), self._calendar.window
        if set_by in (POOL, TARGET):
            return set_by
        if pacing is not None and set_by != "guard":
            return TARGET if pacing.pacer.held_by_target else LOW if pacing.pacer.is_starved() else AMOUNT
        if threshold <= window.hindsight.target:
            return TARGET
        if threshold <= window.policy.low:
            return LOW
        return BID_TIMEOUT if pacing is None and window.balance.reserved > window.balance.spent else AMOUNT

    def for_item(self, value: float, steps: int) -> tuple[float, str]:
        """The threshold, and what set it."""
        pacing, window = self._in_force(), self._calendar.window
        if pacing is None:
            return window.policy.threshold, ""
        pacing.offered(self._calendar, self._ledger, 1)
        pacer, worth, cost = pacing.pacer, value * window.balance.per_unit, float(steps)
        proposed = pacer.threshold()
        pacer.saw(worth, cost)
        # It learns from its own choice, whatever the guard makes of it.
        if steps and takes_whole(proposed, worth / cost):
            pacer.paid(proposed, worth, cost)
        return self._vetted(pacing, proposed, value, steps)

    def pass_over(self) -> float:
        """For a pool: an item that its campaign would not take. Returns the threshold."""
        if (pacing := self._in_force()) is not None:
            pacing.offered(self._calendar, self._ledger, 1)
        self.saw_nothing()
        return self.present()

    def saw_nothing(self) -> None:
        """The offer in hand would cost nothing at any threshold."""
        if self.pacing is not None:
            self.pacing.pacer.saw(0.0, 0.0)

    # Bids

    def price_bid(self, bid: Bid) -> bool:
        """Set its threshold. Returns whether to keep what little money is free for a better one."""
        pacing, window = self._in_force(), self._calendar.window
        if pacing is None:
            bid.price = window.policy.threshold
            return False
        pacing.offered(self._calendar, self._ledger, 1)
        paced, per_unit = pacing.pacer.threshold(), window.balance.per_unit
        proposed = paced
        if self.shader is not None and bid.value:
            worth, floor = bid.value / paced, bid.floor / per_unit
            amount = shading.shade(self.shader.shades(), bid.value, worth)
            proposed = bid.value / max(amount, min(worth, max(floor, 1 / per_unit)))
        proposed = max(window.policy.low, proposed)
        bid.price, bid.set_by = self._vetted(pacing, proposed, bid.value, None)
        bid.proposed, bid.forced = paced * (bid.price / proposed), bid.price < proposed
        return not bid.forced and pacing.rations(window, bid.value)

    def bid_withheld(self, bid: Bid) -> None:
        balance = self._calendar.window.balance
        # With hardly any money free, a lower threshold would only tie up more.
        if self.pacing is None or not bid.proposed or bid.cut_by == MAX_OVERRUN:
            return
        if balance.free() * 4 >= balance.reserved:
            self.pacing.pacer.missed(bid.proposed, 1)

    def bid_closed(self, bid: Bid, value: float, cost: int, price: int | None) -> None:
        """With what it earned and cost. `price` is what would just have won it, if that is known."""
        if self.pacing is None or not bid.proposed:
            return
        pacer, window = self.pacing.pacer, self._calendar.window
        worth = bid.value * window.balance.per_unit
        if price is None or window.policy.pays_bid:
            pacer.missed(bid.proposed, 1)
        else:
            # As in OPT, an ad that was shown counts by its click, and one that was not by its chance.
            chance = 1.0 if cost or not bid.rate else bid.rate if price > bid.steps else 0.0
            pacer.saw(chance * worth, chance * price if price <= window.policy.max_item_steps else 0.0)
        if cost:
            pacer.paid(bid.proposed, value * window.balance.per_unit, float(cost))

    def learn_price(self, bid: Bid, price: int | None, kind: int) -> None:
        if self.shader is not None:
            amount = (bid.steps if price is None else price) / self._calendar.window.balance.per_unit
            self.shader.observe(bid.value, amount, kind if price is None else shading.PRICE, 1.0)

    # Leases

    def price_lease(self, lease: Lease, least: float) -> tuple[shading.Shades | None, str]:
        """Set its threshold, no lower than its pool's `least`. Returns any shades for its bids, and what set it."""
        pacing, window, shader = self._in_force(), self._calendar.window, self.shader
        if pacing is None:
            lease.price = max(lease.price, least)
            return None, "pool" if least > window.policy.threshold else ""
        proposed = max(least, self.target.limit_lease(pacing.pacer.threshold(), lease.steps))
        forced_to = pacing.overrules_lease(window, max(window.policy.low, proposed), lease.steps)
        if forced_to is not None:
            lease.price, lease.forced = max(forced_to, least), max(forced_to, least) < proposed
            return None, "pool" if least > forced_to else "guard"
        lease.price = max(window.policy.low, proposed) if shader is None else proposed
        shades = None if shader is None else shading.shades_at(shader.shades(), proposed)
        return shades, "pacer" if proposed == pacing.pacer.threshold() else "pool" if proposed == least else "target"

    def least_value_for_lease(self) -> float:
        pacing = self._in_force()
        return 0.0 if pacing is None else pacing.least_value_for_lease(self._calendar.window)

    def lease_used(self, lease: Lease, window: ItemWindow, offers: int, value: float, spent: int) -> None:
        pacing = self._in_force()
        if pacing is not None and window is self._calendar.window and window.phase == life.OPEN and lease.price:
            pacing.pacer.missed(lease.price, offers)
            if spent:
                pacing.pacer.paid(lease.price, value * window.balance.per_unit, float(spent))
            if offers:
                pacing.offered(self._calendar, self._ledger, offers)

    def learn_prices(self, rows: list[list[float]]) -> None:
        for value, amount, kind, count in rows:
            if kind in (shading.PRICE, shading.WON, shading.LOST) and self.shader is not None:
                self.shader.observe(value, amount, int(kind), min(count, 1e6))

    def _vetted(self, pacing: Pacing, proposed: float, value: float, cost: int | None) -> tuple[float, str]:
        on_target = self.target.limit_offer(proposed, value)
        allowed = pacing.guarded(self._calendar.window, on_target, value, cost)
        return allowed, "guard" if allowed != on_target else "target" if on_target != proposed else "pacer"

    def _in_force(self) -> Pacing | None:
        return self.pacing if self.pacing is not None and self._calendar.window.policy.paces else None
