"""Second-price auctions: a bid reserves its money until it is won, lost or expired.

A win is money that the exchange will bill, so it is always booked: once, and to its bid's window.
"""

from collections import OrderedDict
from typing import Any

from stream_alloc.core import limits
from stream_alloc.core.budgets.account import rule_changes
from stream_alloc.core.budgets.desk import Desk
from stream_alloc.core.budgets.item_ledger import ItemLedger
from stream_alloc.core.budgets.items import ItemAccount
from stream_alloc.core.budgets.ledger import NEARLY
from stream_alloc.core.records.definitions import Budget


class Bid:
    __slots__ = ("ledger", "number", "on_credit", "placed", "proposed", "steps", "value")

    def __init__(
        self,
        ledger: ItemLedger,
        number: int,
        placed: int,
        steps: int,
        value: float,
        proposed: float,
        on_credit: bool,
    ) -> None:
        self.ledger = ledger
        self.number = number
        self.placed = placed
        self.steps = steps
        self.value = value
        self.proposed = proposed
        self.on_credit = on_credit

    def dump(self) -> list[Any]:
        return [
            *(self.ledger.serial, self.number, self.placed, str(self.steps)),
            *(self.value, self.proposed, self.on_credit),
        ]


class AuctionAccount(ItemAccount):
    __slots__ = ("bids", "bids_changed", "clock", "past", "past_changed")

    def __init__(self, budget: Budget, desk: Desk) -> None:
        super().__init__(budget, desk)
        self.clock = limits.EARLIEST_MS
        self.bids: OrderedDict[str, Bid] = OrderedDict()  # oldest first
        self.past: dict[int, ItemLedger] = {}  # closed windows that a late win can still reach
        self.bids_changed: dict[str, bool] = {}  # id -> whether a record of it is stored
        self.past_changed: dict[int, ItemLedger] = {}

    def change(self, budget: Budget) -> str | None:
        for ledger in self.past.values():
            if rule_changes(ledger.budget, budget):
                ledger.void = ledger.void or "the budget changed after the window closed"
                self.past_changed[ledger.serial] = ledger
            ledger.configure(budget)
        return super().change(budget)

    def shelve(self, ledger: ItemLedger) -> None:
        self.past[ledger.serial] = self.past_changed[ledger.serial] = ledger

    def mark_stored(self) -> None:
        super().mark_stored()
        self.past_changed.clear()
        self.bids_changed.clear()

    def knows(self, key: str) -> bool:
        return key in self.bids or self.has_spent(key) or self._closed_bid(key) is not None

    def offer(self, event: Any, offset: int) -> None:
        self.mark_changed()
        if event.ts > self.clock:
            self.clock = event.ts
        self._expire(offset)
        checked = not self.open_from <= event.ts < self.open_until
        reason = self.enter_window(event.ts, offset) if checked else None
        key = str(event.id)
        if event.type == "win":
            self._win(event, offset, key)
        elif event.type == "loss":
            self._loss(event, offset, key)
        else:
            self.offers += 1
            if checked and reason is None:
                reason = self.unwilling(event.ts, offset)
            self._auction(event, offset, key, reason)

    def _auction(self, event: Any, offset: int, key: str, reason: str | None) -> None:
        ledger, value = self.ledger, event.value
        if reason is None:
            if self.knows(key):
                reason = "duplicate"
            elif value * NEARLY * ledger.per_unit > ledger.high * ledger.heaviest:  # at any cost we could pay
                self.beyond_bounds += 1
                reason = "out_of_range" if self.skips else None
        if reason is not None:
            self._answer(event, offset, "pass", reason, 0, self.threshold(), ledger, value)
            return
        threshold, on_credit, proposed = ledger.threshold, False, 0.0
        if self.pacer is not None:
            proposed = self.propose(self.pacer, event.ts)
            threshold, on_credit = ledger.guarded(proposed, value)
            self.overruled += threshold != proposed
        free = ledger.free()
        steps = min(int(value / threshold / NEARLY * ledger.per_unit), ledger.heaviest, free)
        if not steps or len(self.bids) >= limits.OPEN_BIDS:
            self.count_refused(ledger, value, 0, None, on_credit)
            reason = "too_many_bids" if steps else "below_step" if free else "exhausted"
            self._answer(event, offset, "pass", reason, 0, threshold, ledger, value)
            return
        if on_credit:  # at once, so that overlapping bids can't share one credit
            ledger.written_off += value
        ledger.move(0, steps)
        self.bids[key] = Bid(ledger, self.seq, self.clock, steps, value, proposed, on_credit)
        self.bids_changed.setdefault(key, False)
        self._answer(event, offset, "bid", "at_threshold", steps, threshold, ledger, value)

    def _win(self, event: Any, offset: int, key: str) -> None:
        ledger, threshold = self.ledger, self.threshold()
        if self.has_spent(key):
            self._answer(event, offset, "settle", "duplicate", 0, threshold, ledger, None)
            return
        cost = ledger.step.round_up(event.cost or 0.0)
        value: float | None = None
        proposed = 0.0
        if key in self.bids:
            bid = self._release(key)
            ledger, value, proposed = bid.ledger, bid.value, bid.proposed
            reason = "won" if cost <= bid.steps else "above_bid"
        elif (closed := self._closed_bid(key)) and self.clock - closed[1] <= limits.CLOSED_BID_MS:
            ledger, value, reason = self.past.get(closed[0], ledger), closed[2], "late_win"
        else:
            reason = "unknown_id"
        if reason != "won":
            ledger.void = ledger.void or _VOID_NOTES[reason]
        weight = cost / ledger.per_unit
        if value is not None:
            ledger.see(weight, value)
            ledger.gained += value
            self._note_density(ledger, value, weight)
        overrun = ledger.overrun()
        ledger.move(cost, 0)
        if ledger is self.ledger:
            ledger.spent_at = min(self.clock, (ledger.end or self.clock + 1) - 1)
            if self.pacer is not None and (value or 0.0) >= proposed * weight * NEARLY:
                self.pacer.spent(cost)
        else:
            self.earlier_spent += cost
            self.earlier_overrun += ledger.overrun() - overrun
            self.past_changed[ledger.serial] = ledger
        self.desk.spent_ids.add(self.name, key, offset)
        self._answer(event, offset, "settle", reason, cost, threshold, ledger, value)
        if ledger.closed:
            self.report_window("window_amended", ledger, offset)

    def _loss(self, event: Any, offset: int, key: str) -> None:
        threshold = self.threshold()
        if key not in self.bids:
            reason = "duplicate" if self.knows(key) else "unknown_id"
            self._answer(event, offset, "settle", reason, 0, threshold, self.ledger, None)
            return
        # Exchanges that hide the clearing price send 0.
        bid = self._close(key, self.ledger.step.round_up(event.cost) if event.cost else None)
        self._answer(event, offset, "settle", "lost", 0, threshold, bid.ledger, bid.value)

    def _expire(self, offset: int) -> None:
        while self.bids:
            key = next(iter(self.bids))
            if self.clock - self.bids[key].placed <= self.budget.bid_timeout:
                break
            bid = self._close(key, None)
            released = bid.ledger.step.text(bid.steps)
            self.desk.notify("bid_expired", offset, budget=self.name, id=key, amount=released, window=bid.ledger.label)
        while self.past:
            oldest = self.past[min(self.past)]
            if self.clock - (oldest.end or 0) <= limits.CLOSED_BID_MS + self.budget.bid_timeout or oldest.reserved:
                break
            self.past_changed.pop(oldest.serial, None)
            self.dropped += (self.past.pop(oldest.serial),)

    def _release(self, key: str) -> Bid:
        bid = self.bids.pop(key)
        self.bids_changed.setdefault(key, True)
        ledger = bid.ledger
        if bid.on_credit:
            ledger.written_off = max(0.0, ledger.written_off - bid.value)
        ledger.reserved -= bid.steps
        if ledger is not self.ledger:
            self.past_changed[ledger.serial] = ledger
        return bid

    def _close(self, key: str, cost: int | None) -> Bid:
        bid = self._release(key)
        bid.ledger.move(0, 0)
        self.count_refused(bid.ledger, bid.value, bid.steps, cost, bid.on_credit)
        closed_at = min(self.clock, bid.placed + self.budget.bid_timeout)
        memory = self.desk.closed_bids
        memory.set_detail(memory.add(self.name, key, None), (bid.ledger.serial, closed_at, bid.value))
        return bid

    def _closed_bid(self, key: str) -> tuple[int, int, float] | None:
        memory = self.desk.closed_bids
        slot = memory.find(self.stream, self.name, key)
        return None if slot < 0 else memory.detail(slot)

    def count_refused(self, ledger: ItemLedger, value: float, bid: int, cost: int | None, on_credit: bool) -> None:
        if cost is None:
            ledger.unknown_costs += 1
            steps = max(float(bid), 1.0, value / ledger.high * ledger.per_unit)
        else:
            steps = float(cost)
            self._note_density(ledger, value, cost / ledger.per_unit)
        if steps > float(ledger.heaviest):
            return
        weight = steps / ledger.per_unit
        ledger.see(weight, value)
        ledger.refuse(value / weight, value, on_credit)

    def _note_density(self, ledger: ItemLedger, value: float, weight: float) -> None:
        if weight:
            self.latest_offer = value / weight
            self.beyond_bounds += not ledger.low * NEARLY <= self.latest_offer <= ledger.high / NEARLY

    def _answer(
        self,
        event: Any,
        offset: int,
        action: str,
        reason: str,
        steps: int,
        threshold: float,
        ledger: ItemLedger,
        value: float | None,
    ) -> None:
        if self.emits_all or steps or reason in ("won", "lost", "stale"):
            decision = self.publish(event, offset, action, reason, steps, threshold, ledger, value)
            decision["reserved"] = ledger.step.text(ledger.reserved) if ledger.reserved else ledger.step.zero
            if action == "settle":
                decision["overrun"] = ledger.step.text(ledger.overrun()) if ledger.overrun() else ledger.step.zero

    def status(self) -> dict[str, Any]:
        return super().status() | {"open_bids": len(self.bids)}

    def dump(self) -> list[Any]:
        row = super().dump()
        row += (self.clock, len(self.bids), list(self.past))
        return row

    def load(self, row: list[Any]) -> None:
        super().load(row)
        self.clock = row[5]

    def load_bid(self, key: str, row: list[Any]) -> None:
        ledger = self.past.get(row[0], self.ledger)
        self.bids[key] = Bid(ledger, row[1], row[2], int(row[3]), row[4], row[5], row[6])


_VOID_NOTES = {
    "above_bid": "a win cost more than its bid",
    "late_win": "a win came after its bid had expired or been lost",
    "unknown_id": "a win came for an unknown id",
}
