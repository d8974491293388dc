"""One campaign's bids: a bid reserves its money until it is won, lost or expired.

A win is money that the exchange will bill, so it is always booked: once, and to its bid's window.
"""

from typing import Final

from stream_alloc.core.bidding.clicks import Clicks
from stream_alloc.core.bidding.hindsight import ItemHindsight, ItemWindow
from stream_alloc.core.bidding.thresholds import Thresholds
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.decision_writer import DecisionWriter
from stream_alloc.core.budgets.holds import Bid
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.offer_stats import OfferStats
from stream_alloc.core.records.events import Outcome
from stream_alloc.core.records.fields import Money
from stream_alloc.core.records.stored import Remembered
from stream_alloc.core.rules import shading
from stream_alloc.core.rules.threshold import pays_for_slot

_VOID_NOTES: Final = {
    "above_bid": "a win cost more than its bid",
    "late_win": "a win came after its bid had expired or been lost, and its money was no longer free",
    "unknown_id": "a win came for an unknown id",
}


class Bids:
    def __init__(
        self,
        calendar: Calendar[ItemHindsight],
        ledger: Ledger,
        writer: DecisionWriter,
        thresholds: Thresholds,
        offer_stats: OfferStats,
        clicks: Clicks,
        context: Context,
    ) -> None:
        self._calendar, self._ledger, self._writer = calendar, ledger, writer
        self._thresholds, self._offer_stats, self._closed = thresholds, offer_stats, context.closed_bids
        self._name, self._clicks = calendar.budget.name, clicks
        self._timeout = 0
        self.open = ledger.holds_of("bid")
        self.bidders = context.bidders.setdefault(calendar.budget.stream, {})

    def configure(self) -> None:
        self._timeout = self._calendar.budget.bid_timeout

    def place(self, bid: Bid) -> None:
        if bid.forced:
            self._calendar.window.hindsight.promise(bid.value * (bid.rate or 1.0))
        bid.released = bid.steps if bid.rate else 0
        self._ledger.reserve(bid, self._writer.seq + 1)
        self._thresholds.target.hold(bid)
        if bid.rate:
            self._clicks.bid_placed(bid)
        self.bidders[bid.key] = self._name

    def expire(self) -> None:
        while hold := self.open.next_silent(self._calendar.clock - self._timeout):
            assert isinstance(hold, Bid)
            if not hold.rate:  # or silence is the usual answer
                self._writer.report_silence("bid_expired", hold, hold.key, self._calendar.window_of(hold))
            self._lose(hold, None)

    def win(self, event: Outcome, bid: Bid, reason: str) -> None:
        """`bid` is open, or stands in for one that is closed or unknown."""
        threshold, window = self._thresholds.present(), self._calendar.window_of(bid)
        balance, hindsight, policy, assumed = window.balance, window.hindsight, window.policy, event.cost is None
        cost = bid.steps if event.cost is None else balance.step.round_up(event.cost)
        least = balance.step.round_up(event.min_to_win) if event.min_to_win else None
        value, is_dense = bid.value, cost <= bid.steps
        is_within = is_dense
        if policy.has_slots and event.value is not None and event.value < value:
            value, share = event.value, event.value / value
            is_dense = pays_for_slot(float(cost), bid.steps, share)
            is_within = pays_for_slot(float(event.cost or 0) * balance.per_unit, bid.steps, share)
        if reason == "won" and not is_within:
            reason = "above_bid"
        if reason != "won" and (reason != "late_win" or cost > balance.free()):
            hindsight.end_floor(_VOID_NOTES[reason])
        as_bid = reason == "won" and is_dense and (not assumed or policy.pays_bid)
        off_curve = 0 if as_bid and (not bid.rate or hindsight.meets_curve(value, cost)) else cost
        hindsight.count_outcomes(wins=1, losses=-(reason == "late_win"))
        hindsight.count_costs(assumed=assumed, off_curve=off_curve)
        if reason != "unknown_id":
            hindsight.weigh_win(bid, value, cost, least, assumed)
            self._note_density(window, value, cost)
            if bid.is_open:
                self._thresholds.learn_price(bid, least, shading.WON)
        self._thresholds.bid_closed(bid, value, cost, least if policy.has_slots else None if assumed else cost)
        self._close(bid, window, cost, won=True)
        if assumed:
            self._ledger.remember_assumed(bid.key, bid, cost, off_curve)
        else:
            self._ledger.remember_spent(bid.key)
        if self._writer.emits_all or cost or reason == "won":
            decision = self._writer.settle(event, reason, cost, threshold, window)
            decision.value = None if reason == "unknown_id" else value
            if assumed:
                decision.cost_assumed = True
        if window.phase == life.CLOSED:
            self._writer.report("window_amended", window)

    def bill(self, event: Outcome, cost: Money, assumed: Remembered) -> None:
        """Book the real cost of a win in place of the one that was assumed."""
        bid = Bid(assumed.id)
        self._ledger.recall(bid, assumed)
        threshold, window = self._thresholds.present(), self._calendar.window_of(bid)
        if window.serial != assumed.serial:  # its window is forgotten, and no other may have its money
            self.ignore(event, "duplicate")
            return
        more = window.balance.step.round_up(cost) - assumed.steps
        if more > 0:
            window.hindsight.end_floor(_VOID_NOTES["above_bid"])
        window.hindsight.count_costs(assumed=-1, off_curve=more if assumed.spent else 0)
        self._ledger.settle(bid, more, closes=True)
        self._ledger.remember_spent(bid.key)
        if self._writer.emits_all or more:
            decision = self._writer.settle(event, "billed", max(0, more), threshold, window)
            decision.value, decision.refund = None, window.balance.step.text(max(0, -more))
        if window.phase == life.CLOSED:
            self._writer.report("window_amended", window)

    def loss(self, event: Outcome, bid: Bid) -> None:
        threshold, window = self._thresholds.present(), self._calendar.window_of(bid)
        price = event.min_to_win or event.cost  # exchanges that hide the price send 0
        self._lose(bid, window.balance.step.round_up(price) if price else None)
        decision = self._writer.settle(event, "lost", 0, threshold, window)
        decision.value = bid.value

    def ignore(self, event: Outcome, reason: str) -> None:
        if self._writer.emits_all:
            decision = self._writer.settle(event, reason, 0, self._thresholds.present(), self._calendar.window)
            decision.value = None

    def count_refused(self, window: ItemWindow, bid: Bid, cost: int | None) -> None:
        window.hindsight.weigh_refusal(bid, cost)
        self._note_density(window, bid.value, cost or 0)

    def _lose(self, bid: Bid, price: int | None) -> None:
        calendar, window = self._calendar, self._calendar.window_of(bid)
        window.hindsight.count_outcomes(wins=0, losses=1)
        self._thresholds.bid_closed(bid, 0.0, 0, price)
        self._close(bid, window, 0, won=False)
        if bid.rate:
            window.hindsight.weigh_no_click(bid, price)
        else:
            window.hindsight.weigh_refusal(bid, price)
        self._note_density(window, bid.value, price or 0)
        self._thresholds.learn_price(bid, price, shading.LOST)
        closed_at = min(calendar.clock, bid.placed + self._timeout)
        entry = Remembered(bid.key, self._name, bid.serial, closed_at, bid.value, bid.steps)
        self._closed.add_for(self._name, bid.key, entry)
        if window.phase == life.CLOSED and not window.balance.reserved:
            self._writer.report("window_amended", window)

    def _close(self, bid: Bid, window: ItemWindow, cost: int, *, won: bool) -> None:
        if bid.is_open:
            del self.bidders[bid.key]
            self._thresholds.target.release(bid)
            if bid.forced:
                window.hindsight.promise(-bid.value * (bid.rate or 1.0))
            if bid.rate:
                self._clicks.bid_closed(bid, won)
        self._ledger.settle(bid, cost, closes=True)

    def _note_density(self, window: ItemWindow, value: float, cost: int) -> None:
        if cost:
            density = value / (cost / window.balance.per_unit)
            self._offer_stats.see(density)
            if not window.policy.holds(density):
                self._offer_stats.note_beyond_bounds()
