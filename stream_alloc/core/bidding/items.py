"""Knapsacks: each item is accepted or rejected. Auctions build on the same account."""

from typing import Any

from stream_alloc.core.bidding.hindsight import ItemHindsight
from stream_alloc.core.bidding.paced import Pacing
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import Event, Item
from stream_alloc.core.rules.shading import Shader
from stream_alloc.core.rules.threshold import NEARLY, takes_whole


class ItemAccount(Account[ItemHindsight]):
    def __init__(self, budget: Budget, context: Context) -> None:
        super().__init__(budget, context)
        self.pacing: Pacing | None = None
        self.shader: Shader | None = None

    def new_hindsight(self, balance: Balance, policy: Policy) -> ItemHindsight:
        return ItemHindsight(balance, policy)

    def configure(self) -> None:
        super().configure()
        budget = self.budget
        if not budget.pace:
            self.pacing = None
            return
        pacing = self.pacing = self.pacing or Pacing(budget)
        pacing.configure(budget)
        pacing.needs_survey = True
        if self.calendar.is_idle():
            pacing.look_away()

    def open_window(self, start: int, end: int, now: int | None) -> None:
        super().open_window(start, end, now)
        if self.pacing is not None:
            self.pacing.pacer.next_window(self.window.balance.amount)
            self.pacing.needs_survey = True

    def admit(self, ts: int) -> str | None:
        """Returns why the budget passes over an offer at this time."""
        self.mark_changed()
        if self.calendar.is_plainly_open(ts):
            if ts > self.calendar.clock:
                self.calendar.clock = ts
            return None
        reason = self.enter(ts) or ("paused" if self.budget.paused else "stale" if self.is_stale(ts) else None)
        if reason is None and self.window.phase == life.WAITING:
            self.window.signal(life.OFFER)
            self.refresh()
        elif reason == "stale" and self.pacing is not None:
            self.pacing.look_away()
        return reason

    def offer(self, event: Event) -> None:
        assert isinstance(event, Item)
        self.sightings.offers += 1
        reason = self.admit(event.ts)
        window, value, pacing = self.window, event.value, self.pacer_in_force()
        key = None if event.id is None else str(event.id)
        steps = window.balance.step.round_up(event.weight)
        weight = steps / window.balance.per_unit
        reason = reason or self._passed_over(key, steps, value / weight if steps else 0.0, event.ts)
        if reason is not None:
            if self.answers.emits_all or reason == "stale":
                self.answers.decide(event, "reject", reason, 0, self.threshold(), window).value = value
            return
        threshold = proposed = window.policy.threshold
        if pacing is not None:
            pacing.offered(self.budget, window, self.calendar.clock, 1)
            proposed = pacing.pacer.threshold()
            threshold = pacing.guarded(window, proposed, value, steps)
            # The controller learns from its own choice, whatever the guard makes of it.
            pacing.pacer.adjust(1, float(steps) if steps and takes_whole(proposed, value / weight) else 0.0)
        below = steps > 0 and not takes_whole(threshold, value / weight)
        if below or (steps and window.balance.spent + steps > window.balance.amount):
            window.hindsight.refuse(weight, value)
            if self.answers.emits_all:
                reason = "below_threshold" if below else "does_not_fit"
                self.answers.decide(event, "reject", reason, 0, threshold, window).value = value
            return
        window.hindsight.earn(value)
        window.hindsight.see(weight, value)
        self.ledger.spend(steps, event.ts)
        if key is not None:
            self.ledger.remember_spent(key)
        self.answers.decide(
            event, "accept", "above_threshold" if steps else "free", steps, threshold, window
        ).value = value

    def pacer_in_force(self) -> Pacing | None:
        return self.pacing if self.pacing is not None and self.window.terms.pace else None

    def threshold(self) -> float:
        pacing = self.pacer_in_force()
        return self.window.policy.threshold if pacing is None else pacing.threshold(self.window)

    def status(self, now: int) -> dict[str, Any]:
        status = super().status(now)
        return status if self.pacing is None else status | self.pacing.status(self.window)

    def _passed_over(self, key: str | None, steps: int, density: float, ts: int) -> str | None:
        window = self.window
        if key is not None and self.ledger.find_spent(key):
            return "duplicate"
        if steps > window.policy.heaviest:
            return "too_heavy"
        if steps:
            self.sightings.latest = density
            if not window.policy.low * NEARLY <= density <= window.policy.high / NEARLY:
                self.sightings.beyond_bounds += 1
                if self.budget.out_of_range == "skip":
                    self.sightings.skip(ts, window.hindsight)
                    return "out_of_range"
        if self.sightings.skipped_in_a_row:
            self.sightings.stop_skipping()
        return None
