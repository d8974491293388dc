"""One campaign's bids: a bid reserves its money until it is won, lost or expired."""

from stream_alloc.core.bidding.clicks import Clicks
from stream_alloc.core.bidding.hindsight import ItemHindsight, ItemWindow
from stream_alloc.core.bidding.pool_offers import PoolOffers
from stream_alloc.core.bidding.thresholds import Thresholds
from stream_alloc.core.budgets import reports
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.decision_writer import DecisionWriter
from stream_alloc.core.budgets.holds import Bid
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.offer_stats import OfferStats
from stream_alloc.core.budgets.settlement import Settlement, settle
from stream_alloc.core.records.events import Outcome
from stream_alloc.core.rules import shading
from stream_alloc.core.rules.threshold import highest_cost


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
        self._pool: PoolOffers | None = None
        self.open = ledger.holds_of("bid")
        self.bidders = context.bidders.setdefault(calendar.budget.stream, {})

    def configure(self, pool: PoolOffers | None) -> None:
        self._timeout, self._pool = self._calendar.budget.bid_timeout, pool

    def place(self, bid: Bid) -> None:
        if bid.forced:
            self._calendar.window.hindsight.promise(bid.worth())
        bid.released = bid.steps if bid.rate else 0
        self._ledger.reserve(bid, self._writer.seq + 1)
        self._thresholds.target.hold(bid)
        if bid.rate:
            self._clicks.bid_placed(bid)
        if self._pool is not None:
            self._pool.bid_placed(bid)
        self.bidders[bid.key] = self._name

    def expire(self, now: int) -> None:
        while hold := self.open.next_silent(now - self._timeout):
            assert isinstance(hold, Bid)
            if not hold.rate:  # or silence is the usual answer
                self._writer.report_silence("bid_expired", hold, hold.key, self._calendar.window_of(hold))
            self._lose(hold, None)

    def win(self, event: Outcome, bid: Bid) -> None:
        """Or its bill. `bid` is open, or stands in for one that is closed or unknown."""
        threshold, window = self._thresholds.present(), self._calendar.window_of(bid)
        slot = event.value if window.policy.has_slots else None
        report = reports.win_report(bid.steps, bid.value, event.cost, slot, window.balance.step)
        report.assumed |= event.cost_assumed
        if bid.state == reports.ASSUMED:  # a bill gives nothing back twice
            report.total = max(report.total, bid.spent - self._ledger.standing(bid))
        settlement = settle(report, bid, self._calendar)
        if settlement.is_repeat:
            self.ignore(event, settlement.reason)
            return
        is_bill = settlement.verdict is reports.CORRECTED
        if not is_bill:
            self._learn_from_win(event, bid, settlement)
        elif bid.serial == window.serial:
            window.hindsight.count_costs(assumed=-1, off_curve=settlement.posting.steps if bid.off_curve else 0)
        self._close(bid, window, won=True)
        self._ledger.post(settlement.posting, bid, True)
        if report.assumed or is_bill:
            self._ledger.remember_assumed(bid.key, bid, 0 if is_bill else report.total, bid.off_curve)
        else:
            self._ledger.remember_spent(bid.key)
        if decision := self._writer.settled(event, settlement, threshold):
            decision.value = None if is_bill or settlement.verdict is reports.UNKNOWN else report.value
            if report.assumed:
                decision.cost_assumed = True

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
        window.hindsight.turn_away(_cause(bid, cost or bid.floor, window), 1.0, bid.worth())
        if bid.wanted <= bid.allowed:
            window.hindsight.weigh_refusal(bid, cost)
        else:
            window.hindsight.leave_out(bid.worth())
        self._note_density(window, bid.value, cost or 0)

    def _learn_from_win(self, event: Outcome, bid: Bid, settlement: Settlement) -> None:
        window: ItemWindow = settlement.window
        report = settlement.report
        hindsight, policy, cost, value = window.hindsight, window.policy, report.total, report.value
        least = window.balance.step.round_up(event.min_to_win) if event.min_to_win else None
        is_sure = policy.pays_bid or not report.assumed
        as_bid = not settlement.verdict.ends_floor and is_sure and report.is_dense(bid.steps)
        bid.off_curve = 0 if as_bid and (not bid.rate or hindsight.meets_curve(value, cost)) else cost
        hindsight.count_outcomes(wins=1, losses=-(bid.state == reports.CLOSED))
        hindsight.count_costs(assumed=report.assumed, off_curve=bid.off_curve)
        if settlement.verdict is not reports.UNKNOWN:
            hindsight.weigh_win(bid, value, cost, least, report.assumed)
            self._note_density(window, value, cost)
            if bid.is_open:
                self._thresholds.learn_price(bid, least, shading.WON)
            if bid.rate:
                hindsight.weigh_click(bid, cost, _cause(bid, 0, window), bid.wanted <= bid.allowed)
        price = least if policy.has_slots else None if report.assumed else cost
        self._thresholds.bid_closed(bid, value, cost, price)
        if self._pool is not None:
            self._pool.bid_won(bid, value, cost, None if policy.pays_bid else price)

    def _lose(self, bid: Bid, price: int | None) -> None:
        calendar, window = self._calendar, self._calendar.window_of(bid)
        self._thresholds.bid_closed(bid, 0.0, 0, price)
        if self._pool is not None:
            self._pool.bid_lost(bid, price, not window.policy.pays_bid)
        self._close(bid, window, won=False)
        self._ledger.release(bid)
        window.hindsight.weigh_loss(bid, price, bid.wanted <= bid.allowed)
        window.hindsight.turn_away(_cause(bid, price or 0, window), 1.0, bid.worth())
        self._note_density(window, bid.value, price or 0)
        self._thresholds.learn_price(bid, price, shading.LOST)
        closed_at = min(calendar.clock, bid.placed + self._timeout)
        self._closed.add_for(self._name, bid.key, (bid.key, self._name, bid.serial, closed_at, bid.value, bid.steps))
        if not window.balance.reserved:
            self._writer.amend(window)

    def _close(self, bid: Bid, window: ItemWindow, *, won: bool) -> None:
        if bid.is_open:
            del self.bidders[bid.key]
            self._thresholds.target.release(bid)
            if bid.forced:
                window.hindsight.promise(-bid.worth())
            if bid.rate:
                self._clicks.bid_closed(bid, won)

    def _note_density(self, window: ItemWindow, value: float, cost: int) -> None:
        if cost:
            density = value / (cost / window.balance.per_unit)
            self._offer_stats.see(density)
            if not window.policy.holds(density):
                self._offer_stats.note_beyond_bounds()


def _cause(bid: Bid, price: int, window: ItemWindow) -> str:
    """A limit is to blame only if the threshold alone might have met the price."""
    is_cut = bid.cut_by and price <= highest_cost(bid.price, bid.value, window.balance.per_unit)
    return bid.cut_by if is_cut else bid.cause
