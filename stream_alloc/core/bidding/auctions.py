"""One campaign's bids: a bid reserves its money until it is won, lost or expired.

A win is money that the exchange will bill, so it is always booked: once, and to its bid's window.
"""

from typing import Any, Final

from stream_alloc.core import limits
from stream_alloc.core.bidding.hindsight import ItemWindow
from stream_alloc.core.bidding.items import ItemAccount
from stream_alloc.core.bidding.paced import Pacing
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.holds import Bid
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import Auction, Outcome
from stream_alloc.core.records.stored import Remembered
from stream_alloc.core.rules import shading
from stream_alloc.core.rules.threshold import NEARLY, highest_cost

_VOID_NOTES: Final = {
    "above_bid": "a win cost more than its bid",
    "late_win": "a win came after its bid had expired or been lost, and its money was no longer free",
    "unknown_id": "a win came for an unknown id",
}
_REFUSALS: Final = ("below_step", "below_floor", "exhausted", "too_many_bids")  # unlike others, these enter OPT


class AuctionAccount(ItemAccount):
    def __init__(self, budget: Budget, context: Context) -> None:
        super().__init__(budget, context)
        self.bids = self.ledger.holds_of("bid")
        self.bidders: dict[str, Any] = {}  # the stream's open bids: id -> account
        self.bid_timeout = 0

    def configure(self) -> None:
        super().configure()
        budget = self.budget
        self.bid_timeout = budget.bid_timeout
        top = budget.heaviest / self.window.balance.per_unit
        if not budget.pace or budget.pricing != "first":
            self.shader = None
        elif self.shader is None or self.shader.top != top:
            self.shader = shading.Shader(top)

    def expire(self, ts: int) -> None:
        self.mark_changed()
        if ts > self.calendar.clock:
            self.calendar.clock = ts
        while hold := self.bids.next_silent(self.calendar.clock - self.bid_timeout):
            assert isinstance(hold, Bid)
            self.answers.report_silence("bid_expired", hold, hold.key, self.calendar.window_of(hold))
            self._lose(hold, None)

    def draft(self, event: Auction, key: str, value: float, known: bool) -> Bid:
        """The bid that this campaign would make, or with no `steps` its reason to pass. Reserves nothing."""
        self.sightings.offers += 1
        self.expire(event.ts)
        bid, reason = Bid(key), self.admit(event.ts) or ("duplicate" if known else None)
        window, pacing = self.window, self.pacer_in_force()
        bid.value = value
        if reason is None and value * NEARLY * window.balance.per_unit > window.policy.high * window.policy.heaviest:
            self.sightings.beyond_bounds += 1  # at any cost that we could pay
            if self.budget.out_of_range == "skip":
                self.sightings.skip(event.ts, window.hindsight)
                reason = "out_of_range"
        if reason is not None:
            bid.reason, bid.price = reason, self.threshold()
            return bid
        if self.sightings.skipped_in_a_row:
            self.sightings.stop_skipping()
        bid.floor = 0 if event.floor is None else window.balance.step.round_up(event.floor)
        bid.price = window.policy.threshold if pacing is None else self._paced_threshold(pacing, bid)
        free = window.balance.free()
        steps = min(highest_cost(bid.price, value, window.balance.per_unit), window.policy.heaviest, free)
        if pacing is not None and not bid.forced and pacing.rations(window, value):
            bid.reason = "exhausted"
        elif not steps:
            bid.reason = "below_step" if free else "exhausted"
        elif steps < bid.floor:
            bid.reason = "below_floor"
        elif self.bids.count() >= limits.OPEN_BIDS:
            bid.reason = "too_many_bids"
        else:
            bid.steps = steps
        return bid

    def place(self, event: Auction, bid: Bid) -> None:
        window = self.window
        if self.pacing is not None and bid.proposed:
            bid.expected = self.pacing.pacer.bid(bid.proposed, self._chosen(bid))
        if bid.forced:
            window.hindsight.promise(bid.value)
        self.ledger.reserve(bid, self.answers.seq + 1)
        self.bidders[bid.key] = self
        self._answer_auction(event, "bid", "at_threshold", bid)

    def stand_down(self, event: Auction, bid: Bid, taken: bool) -> None:
        """Pass. An auction that a sibling has `taken` is no part of OPT."""
        reason = "outbid" if bid.steps else bid.reason
        bid.steps = 0
        if not taken and reason in _REFUSALS:
            self.count_refused(self.window, bid, None)
        if self.answers.emits_all or reason == "stale":
            self._answer_auction(event, "pass", reason, bid)

    def win(self, event: Outcome, bid: Bid, reason: str) -> None:
        """`bid` is open, or stands in for one that is closed or unknown."""
        threshold, window = self.threshold(), self.calendar.window_of(bid)
        cost = bid.steps if event.cost is None else window.balance.step.round_up(event.cost)
        if reason == "won" and cost > bid.steps:
            reason = "above_bid"
        if reason != "won" and (reason != "late_win" or cost > window.balance.free()):
            window.hindsight.end_floor(_VOID_NOTES[reason])
        if reason != "won" or (event.cost is None and not window.policy.pays_bid):
            window.hindsight.off_curve += cost
        window.hindsight.assumed_costs += event.cost is None
        window.hindsight.wins += 1
        window.hindsight.losses -= reason == "late_win" and window.hindsight.losses > 0
        if reason != "unknown_id":
            window.hindsight.earn(bid.value)
            self._count_won(window, bid, cost, event)
        self._close(bid, cost)
        self.ledger.remember_spent(bid.key)
        if self.answers.emits_all or cost or reason == "won":
            decision = self.answers.settle(event, reason, cost, threshold, window)
            decision.value = None if reason == "unknown_id" else bid.value
            if event.cost is None:
                decision.cost_assumed = True
        if window.phase == life.CLOSED:
            self.answers.report("window_amended", window)

    def loss(self, event: Outcome, bid: Bid) -> None:
        threshold, price = self.threshold(), event.min_to_win or event.cost  # exchanges that hide the price send 0
        self._lose(bid, self.window.balance.step.round_up(price) if price else None)
        self.answers.settle(event, "lost", 0, threshold, self.calendar.window_of(bid)).value = bid.value

    def ignore(self, event: Outcome, reason: str) -> None:
        if self.answers.emits_all:
            self.answers.settle(event, reason, 0, self.threshold(), self.window).value = None

    def count_refused(self, window: ItemWindow, bid: Bid, cost: int | None) -> None:
        if cost is not None:
            self._note_density(window, bid.value, cost / window.balance.per_unit)
            if cost <= window.policy.heaviest:
                window.hindsight.refuse(cost / window.balance.per_unit, bid.value)
        elif bid.floor <= window.policy.heaviest:
            window.hindsight.unknown_costs += 1
            window.hindsight.refuse(window.hindsight.least_cost(bid.value, max(bid.steps, bid.floor)), bid.value)

    def _paced_threshold(self, pacing: Pacing, bid: Bid) -> float:
        window, shader = self.window, self.shader
        pacing.offered(self.budget, window, self.calendar.clock, 1)
        proposed = pacing.pacer.threshold()
        if shader is not None and bid.value:
            worth, floor = bid.value / proposed, bid.floor / window.balance.per_unit
            amount = shading.shade(shader.shades(), bid.value, worth)
            proposed = bid.value / max(amount, min(floor, worth), min(worth, 1 / window.balance.per_unit))
        bid.proposed = max(window.policy.low, proposed)
        if window.balance.free() * 4 >= window.balance.reserved:  # else a lower threshold would only tie up more
            pacing.pacer.adjust(1, 0.0)
        threshold = pacing.guarded(window, bid.proposed, bid.value, None)
        bid.forced = threshold < bid.proposed
        return threshold

    def _count_won(self, window: ItemWindow, bid: Bid, cost: int, event: Outcome) -> None:
        """OPT pays the least that would have won, which under first prices is less than we did."""
        least = window.balance.step.round_up(event.min_to_win) if event.min_to_win else None
        weight = paid = cost / window.balance.per_unit
        if least is not None and (window.policy.pays_bid or event.cost is None):
            weight = min(paid, least / window.balance.per_unit)
        elif window.policy.pays_bid or event.cost is None:
            window.hindsight.unknown_costs += 1
            weight = min(paid, window.hindsight.least_cost(bid.value, bid.floor))
        window.hindsight.see(weight, bid.value)
        window.hindsight.largest = max(window.hindsight.largest, paid)
        self._note_density(window, bid.value, paid)
        if bid.is_open:
            self._learn(bid, least, shading.WON)

    def _lose(self, bid: Bid, price: int | None) -> None:
        window = self.calendar.window_of(bid)
        window.hindsight.losses += 1
        self._close(bid, 0)
        self.count_refused(window, bid, price)
        self._learn(bid, price, shading.LOST)
        closed_at = min(self.calendar.clock, bid.placed + self.bid_timeout)
        entry = Remembered(bid.key, self.name, serial=bid.serial, at=closed_at, value=bid.value, steps=bid.steps)
        self.context.closed_bids.add(entry)

    def _close(self, bid: Bid, cost: int) -> None:
        window = self.calendar.window_of(bid)
        if bid.is_open:
            del self.bidders[bid.key]
            if bid.forced:
                window.hindsight.promise(-bid.value)
        if self.pacing is not None and window is self.window:
            if cost and bid.value:
                self.pacing.pacer.won(bid.value)
            if bid.proposed:
                # Spend that the guard forced says nothing about the controller's threshold.
                chosen = self._chosen(bid)
                own_cost = 0 if bid.forced and cost > chosen else cost
                self.pacing.pacer.billed(bid.proposed, chosen, bid.expected, own_cost)
            else:
                self.pacing.pacer.adjust(0, float(cost))
        self.ledger.settle(bid, cost, closes=True)

    def _chosen(self, bid: Bid) -> int:
        """What the controller would have bid."""
        return min(bid.steps, highest_cost(bid.proposed, bid.value, self.window.balance.per_unit))

    def _learn(self, bid: Bid, price: int | None, kind: int) -> None:
        if self.shader is not None:
            amount = (bid.steps if price is None else price) / self.window.balance.per_unit
            self.shader.observe(bid.value, amount, kind if price is None else shading.PRICE, 1.0)

    def _note_density(self, window: ItemWindow, value: float, weight: float) -> None:
        if weight:
            self.sightings.latest = value / weight
            self.sightings.beyond_bounds += (
                not window.policy.low * NEARLY <= self.sightings.latest <= window.policy.high / NEARLY
            )

    def _answer_auction(self, event: Auction, action: str, reason: str, bid: Bid) -> None:
        window = self.window
        decision = self.answers.decide(event, action, reason, bid.steps, bid.price, window)
        decision.value = bid.value
        decision.reserved = (
            window.balance.step.text(window.balance.reserved) if window.balance.reserved else window.balance.step.zero
        )

    def status(self, now: int) -> dict[str, Any]:
        return super().status(now) | {"open_bids": self.bids.count()}
