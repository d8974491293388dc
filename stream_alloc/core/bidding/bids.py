"""One campaign's bids: a bid reserves its money until it is won, lost or expired.

A win is money that the exchange will bill, so it is always booked: once, and to its bid's window.
"""

from typing import Final

from stream_alloc.core.bidding.hindsight import ItemHindsight, ItemWindow
from stream_alloc.core.bidding.thresholds import Thresholds
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.answers import Answers
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.holds import Bid
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.sightings import Sightings
from stream_alloc.core.records.events import Outcome
from stream_alloc.core.records.stored import Remembered
from stream_alloc.core.rules import shading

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
        answers: Answers,
        thresholds: Thresholds,
        sightings: Sightings,
        context: Context,
    ) -> None:
        self._calendar, self._ledger, self._answers = calendar, ledger, answers
        self._thresholds, self._sightings, self._closed = thresholds, sightings, context.closed_bids
        self._name = calendar.budget.name
        self.open = ledger.holds_of("bid")
        self.bidders = context.bidders.setdefault(calendar.budget.stream, {})

    def place(self, bid: Bid) -> None:
        if bid.forced:
            self._calendar.window.hindsight.promise(bid.value)
        self._ledger.reserve(bid, self._answers.seq + 1)
        self.bidders[bid.key] = self._name

    def expire(self) -> None:
        while hold := self.open.next_silent(self._calendar.clock - self._calendar.budget.bid_timeout):
            assert isinstance(hold, Bid)
            self._answers.report_silence("bid_expired", hold, hold.key, self._calendar.window_of(hold))
            self._lose(hold, None)

    def win(self, event: Outcome, bid: Bid, reason: str) -> None:
        """`bid` is open, or stands in for one that is closed or unknown."""
        threshold, window = self._thresholds.present(), self._calendar.window_of(bid)
        balance, hindsight, assumed = window.balance, window.hindsight, event.cost is None
        cost = bid.steps if event.cost is None else balance.step.round_up(event.cost)
        if reason == "won" and cost > bid.steps:
            reason = "above_bid"
        if reason != "won" and (reason != "late_win" or cost > balance.free()):
            hindsight.end_floor(_VOID_NOTES[reason])
        hindsight.count_win(cost, as_bid=reason == "won", assumed=assumed, was_lost=reason == "late_win")
        if reason != "unknown_id":
            least = balance.step.round_up(event.min_to_win) if event.min_to_win else None
            hindsight.weigh_win(bid, cost, least, assumed)
            self._note_density(window, bid.value, cost)
            if bid.is_open:
                self._thresholds.learn_price(bid, least, shading.WON)
        self._close(bid, window, cost, None if assumed else cost)
        self._ledger.remember_spent(bid.key)
        if self._answers.emits_all or cost or reason == "won":
            decision = self._answers.settle(event, reason, cost, threshold, window)
            decision.value = None if reason == "unknown_id" else bid.value
            if assumed:
                decision.cost_assumed = True
        if window.phase == life.CLOSED:
            self._answers.report("window_amended", window)

    def loss(self, event: Outcome, bid: Bid) -> None:
        threshold, window = self._thresholds.present(), self._calendar.window_of(bid)
        price = event.min_to_win or event.cost  # exchanges that hide the price send 0
        self._lose(bid, window.balance.step.round_up(price) if price else None)
        decision = self._answers.settle(event, "lost", 0, threshold, window)
        decision.value = bid.value

    def ignore(self, event: Outcome, reason: str) -> None:
        if self._answers.emits_all:
            decision = self._answers.settle(event, reason, 0, self._thresholds.present(), self._calendar.window)
            decision.value = None

    def count_refused(self, window: ItemWindow, bid: Bid, cost: int | None) -> None:
        window.hindsight.weigh_refusal(bid, cost)
        self._note_density(window, bid.value, cost or 0)

    def _lose(self, bid: Bid, price: int | None) -> None:
        calendar, window = self._calendar, self._calendar.window_of(bid)
        window.hindsight.count_outcomes(wins=0, losses=1)
        self._close(bid, window, 0, price)
        self.count_refused(window, bid, price)
        self._thresholds.learn_price(bid, price, shading.LOST)
        closed_at = min(calendar.clock, bid.placed + calendar.budget.bid_timeout)
        self._closed.add(Remembered(bid.key, self._name, bid.serial, closed_at, bid.value, bid.steps))

    def _close(self, bid: Bid, window: ItemWindow, cost: int, price: int | None) -> None:
        if bid.is_open:
            del self.bidders[bid.key]
            if bid.forced:
                window.hindsight.promise(-bid.value)
        self._thresholds.bid_closed(bid, cost, price)
        self._ledger.settle(bid, cost, closes=True)

    def _note_density(self, window: ItemWindow, value: float, cost: int) -> None:
        if cost:
            density = value / (cost / window.balance.per_unit)
            self._sightings.see(density)
            if not window.policy.holds(density):
                self._sightings.note_beyond_bounds()
