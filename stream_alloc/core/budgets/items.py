"""Knapsacks: each item is accepted or rejected. Auctions build on the same account."""

from typing import Any

from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.desk import Desk
from stream_alloc.core.budgets.item_ledger import ItemLedger
from stream_alloc.core.budgets.ledger import NEARLY
from stream_alloc.core.records.definitions import Budget
from stream_alloc.core.rules.pacing import Pacer


class ItemAccount(Account[ItemLedger]):
    __slots__ = ("overruled", "paced_from", "pacer")

    def __init__(self, budget: Budget, desk: Desk) -> None:
        super().__init__(budget, desk)
        desk.streams[budget.name] = budget.stream
        self.pacer: Pacer | None = None
        self.paced_from = 0  # the time of the window's first offer
        self.overruled = 0  # for metrics only

    def new_ledger(self, serial: int) -> ItemLedger:
        return ItemLedger(self.budget, serial)

    def configure(self) -> None:
        super().configure()
        budget = self.budget
        if not budget.pace:
            self.pacer, self.paced_from = None, 0
        elif self.pacer:
            self.pacer.configure(budget.low, budget.high, budget.heaviest)
        else:
            self.pacer = Pacer(budget.low, budget.high, budget.heaviest)

    def change(self, budget: Budget) -> str | None:
        if self.pacer:
            self.pacer.replan_soon()
        return super().change(budget)

    def retire_ledger(self) -> None:
        super().retire_ledger()
        if self.pacer:
            self.pacer.next_window(self.budget.total)

    def offer(self, event: Any, offset: int) -> None:
        self.offers += 1
        self.mark_changed()
        key = None if event.id is None else str(event.id)
        reason = None
        if not self.open_from <= event.ts < self.open_until:
            reason = self.enter_window(event.ts, offset) or self.unwilling(event.ts, offset)
        ledger, value = self.ledger, event.value
        threshold = ledger.threshold
        steps = ledger.step.round_up(event.weight or 0.0)
        weight = steps / ledger.per_unit
        if reason is None:
            if key is not None and self.has_spent(key):
                reason = "duplicate"
            elif steps > ledger.heaviest:
                reason = "too_heavy"
            elif steps:
                density = self.latest_offer = value / weight
                if not ledger.low * NEARLY <= density <= ledger.high / NEARLY:
                    self.beyond_bounds += 1
                    reason = "out_of_range" if self.skips else None
        if reason is not None:
            if self.emits_all or reason == "stale":
                self.publish(event, offset, "reject", reason, 0, self.threshold(), ledger, value)
            return
        ledger.see(weight, value)
        pacer, on_credit, proposed = self.pacer, False, 0.0
        if pacer is not None:
            proposed = self.propose(pacer, event.ts)
            threshold, on_credit = ledger.guarded(proposed, value)
            self.overruled += threshold != proposed
        if steps:
            below = density < threshold * NEARLY
            if below or ledger.spent + steps > ledger.total:
                ledger.refuse(density, value, on_credit)
                if self.emits_all:
                    reason = "below_threshold" if below else "does_not_fit"
                    self.publish(event, offset, "reject", reason, 0, threshold, ledger, value)
                return
            # Spend that the guard forced says nothing about the controller's threshold.
            if pacer is not None and density >= proposed * NEARLY:
                pacer.spent(steps)
        ledger.gained += value
        ledger.spent_at = event.ts
        ledger.move(steps, 0)
        if key is not None:
            self.desk.spent_ids.add(self.name, key, offset)
        self.publish(event, offset, "accept", "above_threshold" if steps else "free", steps, threshold, ledger, value)

    def has_spent(self, key: str) -> bool:
        return self.desk.spent_ids.find(self.stream, self.name, key) >= 0

    def propose(self, pacer: Pacer, ts: int) -> float:
        ledger = self.ledger
        if not pacer.offers:
            self.paced_from = ts
        pacer.offered(ts, self.paced_from, ledger.end or ts, ledger.total - ledger.spent)
        return pacer.threshold()

    def threshold(self) -> float:
        return self.ledger.guarded(self.pacer.threshold(), 0.0)[0] if self.pacer else self.ledger.threshold

    def publish(
        self,
        event: Any,
        offset: int,
        action: str,
        reason: str,
        steps: int,
        threshold: float,
        ledger: ItemLedger,
        value: float | None,
    ) -> dict[str, Any]:
        self.seq += 1
        decision = {
            "v": 1,
            "budget": self.name,
            "stream": self.stream,
            "seq": self.seq,
            "id": event.id,
            "ts": event.ts,
            "offset": offset,
            "action": action,
            "reason": reason,
            "amount": ledger.step.text(steps) if steps else ledger.step.zero,
            "value": value,
            "threshold": threshold,
            "spent": ledger.spent_text,
            "remaining": ledger.remaining_text,
        }
        if self.budget.period is not None:
            decision["window"] = ledger.label
        self.desk.decisions.append(decision)
        return decision

    def status(self) -> dict[str, Any]:
        status = super().status()
        if self.pacer:
            status |= {"threshold": self.threshold(), "planned_utilization": self.pacer.plan()}
        return status

    def dump(self) -> list[Any]:
        row = super().dump()
        row.append([self.paced_from, *self.pacer.dump()] if self.pacer else None)
        return row

    def load(self, row: list[Any]) -> None:
        super().load(row)
        if row[4]:
            self.pacer = Pacer(self.budget.low, self.budget.high, self.budget.heaviest)
            self.paced_from = row[4][0]
            self.pacer.load(row[4][1:])
