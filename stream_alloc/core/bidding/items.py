"""Knapsacks: each item is accepted or rejected. Auctions and pools start from the same account."""

from typing import Any, ClassVar

from stream_alloc.core.bidding.clicks import Overrun
from stream_alloc.core.bidding.held_back import AMOUNT, MAX_WEIGHT, POOL
from stream_alloc.core.bidding.hindsight import ItemHindsight
from stream_alloc.core.bidding.membership import Membership
from stream_alloc.core.bidding.pool_offers import PoolOffers
from stream_alloc.core.bidding.pools import Pooled
from stream_alloc.core.bidding.thresholds import Thresholds
from stream_alloc.core.bidding.timeouts import Timeouts
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.budgets.posting import ITEM
from stream_alloc.core.budgets.snapshot import Saved, Snapshot
from stream_alloc.core.budgets.spending_limits import Limit
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.decisions import Decision, OfferDecision
from stream_alloc.core.records.events import Event, Item
from stream_alloc.core.rules.threshold import takes_whole


class ItemAccount(Account[ItemHindsight]):
    FORM: ClassVar[Any] = stored.ItemAccount

    def __init__(self, budget: Budget, context: Context) -> None:
        super().__init__(budget, context)
        self.thresholds = Thresholds(self.calendar, self.ledger)
        self.membership: Membership | None = None  # once it has had a pool
        self.pool: PoolOffers | None = None  # while it has one

    @property
    def stays(self) -> tuple[stored.Stay, ...]:
        return () if self.membership is None else self.membership.stays

    @stays.setter
    def stays(self, stays: tuple[stored.Stay, ...]) -> None:
        if stays:
            self.membership = Membership(self, stays)
            self.link_pool()

    def new_hindsight(self, balance: Balance, policy: Policy) -> ItemHindsight:
        return ItemHindsight(balance, policy)

    def limits(self) -> list[Limit]:
        limits = super().limits()
        if self.budget.max_overrun is not None:
            limits.append(Overrun(self.calendar, self.ledger))
        return limits if self.membership is None else [*limits, self.membership]

    def configure(self) -> None:
        super().configure()
        self.thresholds.configure()
        self.link_pool()

    def link_pool(self) -> None:
        """Apart from `configure`, which would disturb a pacer that has just been restored."""
        self.ledger.set_limits(self.limits())
        membership, self.pool = self.membership, None
        if membership is not None and membership.parent:
            self.pool = PoolOffers(membership, self.context.pool_timeouts.setdefault(membership.parent, Timeouts()))

    def check_parent(self, budget: Budget) -> None:
        """Before a change. Raises BudgetError."""
        if self._moves_to(budget.parent):
            (self.membership or Membership(self, ())).check_move(budget)

    def follow_parent(self) -> None:
        """After one."""
        if self._moves_to(self.budget.parent):
            self.membership = self.membership or Membership(self, ())
            self.membership.change_pool()
            self.link_pool()
            self.refresh()

    def store(self, snapshot: Snapshot) -> None:
        super().store(snapshot)
        self.thresholds.store(snapshot)

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.thresholds.restore(saved)

    def open_window(self, start: int, end: int, now: int | None) -> None:
        super().open_window(start, end, now)
        self.thresholds.next_window()

    def rewind(self, now: int) -> None:
        super().rewind(now)
        self.thresholds.start_afresh()
        if self.membership is not None:
            self.membership.rewind(now)

    def admit(self, ts: int) -> str | None:
        """Returns why the budget passes over an offer at this time."""
        self.mark_changed()
        if self.calendar.is_plainly_open(ts):
            self.calendar.advance(ts)
            return None if self.pool is None else self.pool.admit(ts, None)
        reason = self.enter(ts) or ("paused" if self.budget.paused else "stale" if self.is_stale(ts) else None)
        if reason is None and self.window.phase == life.WAITING:
            self.window.signal(life.OFFER)
            self.refresh()
        elif reason == "stale":
            self.thresholds.pause_sampling()
        return reason if self.pool is None else self.pool.admit(ts, reason)

    def skips(self, inside_bounds: bool, ts: int) -> bool:
        if not inside_bounds:
            self.offer_stats.note_beyond_bounds()
            if self.budget.out_of_range == "skip":
                self.offer_stats.skip(ts, self.window.hindsight)
                return True
        self.offer_stats.stop_skipping()
        return False

    def status(self, now: int) -> dict[str, Any]:
        status = super().status(now) | self.thresholds.status()
        if self.budget.total is not None:
            status["total"] = self.window.balance.step.text(self.window.balance.step.round_down(self.budget.total))
        if self.budget.parent is not None:
            status["parent"] = self.budget.parent
        if self.budget.max_overrun is not None:
            status["max_overrun"] = float(self.budget.max_overrun)
        return status

    def _moves_to(self, parent: str | None) -> bool:
        return (parent or "") != ("" if self.membership is None else self.membership.parent)


class Pool(ItemAccount):
    def __init__(self, budget: Budget, context: Context) -> None:
        super().__init__(budget, context)
        context.pools[budget.name] = Pooled(self, self.thresholds, self.admit)


class Knapsack(ItemAccount):
    def offer(self, event: Event) -> None:
        assert isinstance(event, Item)
        self.offer_stats.count(1)
        reason = self.admit(event.ts)
        window, value, key = self.calendar.window, event.value, None if event.id is None else str(event.id)
        balance, hindsight = window.balance, window.hindsight
        steps = balance.step.round_up(event.weight)
        weight = steps / balance.per_unit
        if reason := reason or self._passed_over(key, steps, value / weight if steps else 0.0, event.ts):
            if reason == "too_heavy":
                hindsight.turn_away(MAX_WEIGHT if window.terms.max_weight else AMOUNT, 1.0, value)
            self._reject(event, reason, self.thresholds.present())
            return
        threshold, set_by = self.thresholds.for_item(value, steps)
        below = steps > 0 and not takes_whole(threshold, value / weight)
        reason = "below_threshold" if below else "does_not_fit" if steps > balance.free() else None
        refusal = None
        if self.pool is not None:
            least, refusal = self.pool.judge_item(value, steps, reason is None)
            if least > threshold:
                threshold, set_by = least, POOL
        if reason := reason or refusal:
            if refusal:
                hindsight.leave_out(value)
            else:
                hindsight.refuse(weight, value)
            own = self.thresholds.cause(threshold, set_by) if below else AMOUNT
            hindsight.turn_away(own if below or steps > balance.free() else POOL, 1.0, value)
            self._reject(event, reason, threshold, set_by)
            return
        hindsight.earn(value)
        hindsight.see(weight, value)
        self.ledger.spend(ITEM, key, event.ts, steps, value)
        if key is not None:
            self.ledger.remember_spent(key)
        self._answer(event, "accept", "above_threshold" if steps else "free", steps, threshold, set_by)

    def _passed_over(self, key: str | None, steps: int, density: float, ts: int) -> str | None:
        policy = self.calendar.window.policy
        if key is not None and self.ledger.find_spent(key) is not None:
            return "duplicate"
        if steps > policy.max_item_steps:
            return "too_heavy"
        self.offer_stats.see(density)
        return "out_of_range" if self.skips(not steps or policy.holds(density), ts) else None

    def _reject(self, event: Item, reason: str, threshold: float, set_by: str = "") -> None:
        if self.writer.tells(reason):
            self._answer(event, "reject", reason, 0, threshold, set_by)

    def _answer(self, event: Item, action: str, reason: str, steps: int, threshold: float, set_by: str) -> None:
        window, writer = self.calendar.window, self.writer
        if set_by:
            decision = writer.decide(OfferDecision, event, action, reason, steps, threshold, window)
            decision.value, decision.set_by = event.value, set_by
        else:
            plain = writer.decide(Decision, event, action, reason, steps, threshold, window)
            plain.value = event.value
