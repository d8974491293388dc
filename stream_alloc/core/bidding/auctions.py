"""One campaign in auctions: it bids itself, or leases its money to bidders."""

from typing import Any, ClassVar, Final

from stream_alloc.core import limits
from stream_alloc.core.bidding.bids import Bids
from stream_alloc.core.bidding.clicks import Clicks
from stream_alloc.core.bidding.held_back import BID_TIMEOUT, MAX_WEIGHT, POOL, RIVAL, cause_of_limit
from stream_alloc.core.bidding.items import ItemAccount
from stream_alloc.core.bidding.leases import Leases
from stream_alloc.core.bidding.rivals import Rivals
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.decision_writer import explain
from stream_alloc.core.budgets.holds import Bid
from stream_alloc.core.budgets.snapshot import Saved
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.decisions import OfferDecision
from stream_alloc.core.records.events import Auction, LeaseRequest, Usage
from stream_alloc.core.rules.threshold import NEARLY, highest_cost

# Unlike other passes, these enter OPT.
REFUSALS: Final = ("below_step", "below_floor", "exhausted", "pool_exhausted", "too_many_bids")


class Campaign(ItemAccount):
    FORM: ClassVar[Any] = stored.Campaign

    def __init__(self, budget: Budget, context: Context) -> None:
        super().__init__(budget, context)
        calendar, ledger, writer, thresholds = self.calendar, self.ledger, self.writer, self.thresholds
        self.clicks = Clicks(ledger)
        self.bids = Bids(calendar, ledger, writer, thresholds, self.offer_stats, self.clicks, context)
        self.leases = Leases(calendar, ledger, writer, thresholds, self.clicks, context)
        self.rivals = Rivals()
        self._click_rate, self._cap = 0.0, ""

    def configure(self) -> None:
        super().configure()
        self._click_rate = float(self.budget.click_rate or 0)
        self._cap = "max_weight" if self.budget.max_weight else "max_lease" if self.budget.max_lease else "amount"

    def link_pool(self) -> None:
        super().link_pool()
        self.bids.configure(self.pool)
        self.leases.configure(self.pool)
        self._watch_bids()

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.bids.bidders.update({bid.key: self.name for bid in self.bids.open.all()})
        self._watch_bids()

    def open_window(self, start: int, end: int, now: int | None) -> None:
        super().open_window(start, end, now)
        self.rivals = Rivals()

    def expire(self, ts: int) -> None:
        self.mark_changed()
        self.calendar.advance(ts)
        self.bids.expire(self.calendar.clock)
        self.leases.report_silent()
        if self.pool is not None:
            self.pool.keep_time(ts)
            self._watch_bids()

    def next_timeout(self) -> int | None:
        """By its pool's clock. No bid times out before."""
        if self.pool is None or not self.bids.open.count():
            return None
        return self.bids.open.oldest() + self.budget.bid_timeout + self.pool.lag()

    def time_out(self, now: int) -> None:
        """By its pool's clock, which other campaigns' events have moved on. With no bids, it may have been purged."""
        if self.pool is not None and self.bids.open.count():
            self.mark_changed()
            self.bids.expire(now - self.pool.lag())

    def draft(self, event: Auction, key: str, value: float, known: bool) -> Bid:
        """The bid that this campaign would make, or with no `steps` its reason to pass. Reserves nothing."""
        self.offer_stats.count(1)
        self.expire(event.ts)
        bid, reason = Bid(key), self.admit(event.ts) or ("duplicate" if known else None)
        balance, policy = self.calendar.window.balance, self.calendar.window.policy
        bid.value = value
        if self._click_rate:
            bid.rate = event.click_rate_for(self.name) or self._click_rate
        # At a cost that we could pay.
        could_be_inside = value * NEARLY * balance.per_unit <= policy.high * policy.max_item_steps
        if reason or self.skips(could_be_inside, event.ts):
            bid.reason, bid.price = reason or "out_of_range", self.thresholds.present()
            return bid
        bid.floor = 0 if event.floor is None else balance.step.round_up(event.floor)
        rationed = self.thresholds.price_bid(bid)
        steps, (free, key) = highest_cost(bid.price, value, balance.per_unit), self.ledger.room()
        if steps > policy.max_item_steps:
            steps, bid.limited_by = policy.max_item_steps, self._cap
        if self.pool is not None:
            wanted = 0 if rationed else min(steps, balance.free() if key == POOL else free)
            steps = min(steps, self.pool.limit_bid(bid, wanted))
        bid.cause = self.thresholds.cause(bid.price, bid.set_by)
        if steps > free:
            steps, bid.limited_by, bid.cut_by = free, key, cause_of_limit(key, balance, steps)
        elif bid.limited_by:
            bid.cut_by = POOL if bid.limited_by == POOL else MAX_WEIGHT
        if rationed:
            bid.cut_by, bid.is_rationed = BID_TIMEOUT, True
        if rationed or not free:
            bid.reason = "pool_exhausted" if key == POOL and not rationed else "exhausted"
        elif not steps:
            bid.reason = "pool_exhausted" if bid.limited_by == POOL else "below_step"
        elif steps < bid.floor:
            bid.reason = "below_floor"
        elif self.bids.open.is_full(limits.OPEN_BIDS):
            bid.reason, bid.cut_by = "too_many_bids", BID_TIMEOUT
        else:
            bid.steps = steps
        return bid

    def place(self, event: Auction, bid: Bid) -> None:
        self.bids.place(bid)
        self._watch_bids()
        self._answer(event, "bid", "at_threshold", bid)

    def stand_down(self, event: Auction, bid: Bid, sibling: str | None) -> None:
        """Pass. An auction that a `sibling` has bid for is no part of OPT."""
        reason = "outbid" if bid.steps else bid.reason
        if bid.steps and sibling is not None:
            self.rivals.lost_to(sibling)
            self.calendar.window.hindsight.turn_away(RIVAL, 1.0, bid.worth())
        bid.steps = 0
        self.thresholds.bid_withheld(bid)
        if self.pool is not None and (reason in REFUSALS or reason == "outbid"):
            self.pool.bid_withheld(bid, sibling is not None, self.price_of_pass())
        if sibling is None and reason in REFUSALS:
            self.bids.count_refused(self.calendar.window, bid, self.price_of_pass())
        if self.writer.tells(reason):
            self._answer(event, "pass", reason, bid)

    def price_of_pass(self) -> int | None:
        """What would have won an auction that we passed on. Only a replay can know."""
        return None

    def grant(self, event: LeaseRequest) -> None:
        self.leases.check_offered()
        self.expire(event.ts)
        withdrawn = self.calendar.deleted or self.budget.max_lease is None
        self.leases.grant(event, "paused" if withdrawn else self.admit(event.ts))

    def use(self, event: Usage) -> None:
        lease = self.leases.find(str(event.id))
        self.expire(event.ts)
        if not self.calendar.deleted:
            self.enter(event.ts)
        self.offer_stats.count(self.leases.use(event, lease))

    def status(self, now: int) -> dict[str, Any]:
        status = super().status(now) | {"open_bids": self.bids.open.count()} | self.leases.status(now)
        if self._click_rate:
            status["click_rate"] = self._click_rate
        if status.get("shortfall_note"):
            bids = self.window.hindsight.wins + self.window.hindsight.losses + self.bids.open.count()
            status["shortfall_note"] = self.rivals.note(bids) or status["shortfall_note"]
        return status

    def _watch_bids(self) -> None:
        if self.pool is not None:
            self.pool.timeouts.watch(self)

    def _answer(self, event: Auction, action: str, reason: str, bid: Bid) -> None:
        window = self.calendar.window
        decision = self.writer.decide(OfferDecision, event, action, reason, bid.steps, bid.price, window)
        decision.value, decision.reserved = bid.value, window.balance.step.text(window.balance.reserved)
        explain(decision, bid.set_by, bid.limited_by if bid.steps else "")
        if bid.rate:
            decision.click_rate = bid.rate
