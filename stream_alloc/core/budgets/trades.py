"""Sales and purchases: each price gets a trade or a hold."""

from typing import Any

from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.desk import Desk
from stream_alloc.core.budgets.ledger import NEARLY
from stream_alloc.core.budgets.trade_ledger import TradeLedger
from stream_alloc.core.records.definitions import Budget
from stream_alloc.core.rules import curves


class TradeAccount(Account[TradeLedger]):
    __slots__ = ("last_acted", "last_seen", "sells")

    def __init__(self, budget: Budget, desk: Desk) -> None:
        super().__init__(budget, desk)
        self.sells = budget.kind == "sell"
        # With range_pct and skip, these vouch for a price that has no bounds of its own yet.
        self.last_acted = self.last_seen = 0.0

    def new_ledger(self, serial: int) -> TradeLedger:
        return TradeLedger(self.budget, serial)

    def change(self, budget: Budget) -> str | None:
        ledger, deadline = self.ledger, self.deadline()
        note = super().change(budget)
        if ledger.finished and (self.deadline() > deadline or not budget.finish):
            ledger.finished = False
            note = self.end_floor("the deadline moved after it had passed")
        return note

    def offer(self, event: Any, offset: int) -> None:
        price = event.bid if self.sells else event.ask
        ledger = self.ledger
        self.offers += 1
        self.latest_offer = price or self.latest_offer
        if (
            self.open_from <= event.ts < self.open_until
            and ledger.touched
            and ledger.low <= price <= ledger.high
            and not ledger.finished
            and not (self.skips and self.budget.range_pct)
        ):
            self._follow_curve(event, offset, price)
            return
        self.mark_changed()
        self._offer_with_checks(event, offset, price)
        if price and self.skips and self.budget.range_pct:
            self.last_seen = price

    def _offer_with_checks(self, event: Any, offset: int, price: float) -> None:
        budget, ledger, ts = self.budget, self.ledger, event.ts
        reason = self.unwilling(ts, offset) or (None if price else "no_quote")
        overdue = ledger.end is not None and ts >= max(ledger.end, budget.starts or ledger.end) and not ledger.closed
        # A period that saw only stale, paused or skipped prices is left out, like one that saw none.
        if budget.finish and overdue and ledger.free() and (ledger.touched or budget.period is None):
            reason = reason or self._bad_tick(price, window_over=True)
            if reason:
                self._publish(event, offset, price, reason, 0, ledger.threshold)
                return
            self._finish(event, offset, price)
            self.close_window(offset)
            if budget.period is None or (budget.ends is not None and ts >= budget.ends):
                return
        reason = self.enter_window(ts, offset) or reason
        ledger = self.ledger
        if not reason and ledger.finished and not ledger.free():
            reason = "finished"
        reason = reason or self._bad_tick(price, window_over=False)
        if reason:
            self._publish(event, offset, price, reason, 0, ledger.threshold)
        elif budget.finish and (ts >= self.deadline() or ledger.finished):
            self._finish(event, offset, price)
        else:
            self._follow_curve(event, offset, price)

    def _bad_tick(self, price: float, window_over: bool) -> str | None:
        ledger, percent = self.ledger, self.budget.range_pct
        inside = ledger.low * NEARLY <= price <= ledger.high / NEARLY
        if not inside and ledger.high:
            self.beyond_bounds += 1
        if not self.skips:
            return None
        if percent and not inside and (window_over or not ledger.touched):
            # Otherwise a market that has left the old bounds could never close or open a window.
            near = (abs(price - other) <= other * percent / 100 for other in (self.last_acted, self.last_seen))
            inside = not self.last_acted or any(near)
        if inside and percent:
            self.last_acted = price
        return None if inside else "out_of_range"

    def _follow_curve(self, event: Any, offset: int, price: float) -> None:
        ledger = self.ledger
        if ledger.see(price):
            self.mark_changed()
        threshold, sign = ledger.threshold, ledger.sign
        steps = 0
        if ledger.spent >= ledger.total:
            reason = "exhausted"
        elif sign * price < sign * threshold:
            reason = "below_threshold" if self.sells else "above_threshold"
        elif steps := ledger.wanted(price):
            ledger.trade(steps, price, event.ts)
            reason = "above_threshold" if self.sells else "below_threshold"
        else:
            reason = "below_step"
        if steps or self.emits_all:
            self._publish(event, offset, price, reason, steps, threshold)

    def _finish(self, event: Any, offset: int, price: float) -> None:
        ledger = self.ledger
        ledger.see(price)
        ledger.finished = True
        threshold, steps = ledger.threshold, ledger.free()
        if steps:
            ledger.closing = price
            ledger.trade(steps, price, event.ts)
        self._publish(event, offset, price, "deadline" if steps else "finished", steps, threshold)

    def _publish(self, event: Any, offset: int, price: float, reason: str, steps: int, threshold: float) -> None:
        if not (steps or self.emits_all or reason == "stale"):
            return
        ledger = self.ledger
        self.seq += 1
        decision = {
            "v": 1,
            "budget": self.name,
            "stream": self.stream,
            "seq": self.seq,
            "id": event.id,
            "ts": event.ts,
            "offset": offset,
            "action": self.budget.kind if steps else "hold",
            "reason": reason,
            "amount": ledger.step.text(steps) if steps else ledger.step.zero,
            "price": price or None,
            "threshold": threshold or None,
            "spent": ledger.spent_text,
            "remaining": ledger.remaining_text,
        }
        if self.budget.period is not None:
            decision["window"] = ledger.label
        self.desk.decisions.append(decision)
        self.mark_changed()

    def status(self) -> dict[str, Any]:
        return super().status() | forecast_floors(self.budget)

    def dump(self) -> list[Any]:
        return [*super().dump(), self.last_acted, self.last_seen]

    def load(self, row: list[Any]) -> None:
        super().load(row)
        self.last_acted, self.last_seen = row[4:]


def forecast_floors(budget: Budget) -> dict[str, float]:
    """The share of OPT that is guaranteed if the peak lands in the forecast, and wherever it lands."""
    if not budget.forecast:
        return {}
    wrong = budget.worst_ratio()
    _, right = curves.forecast_curve(budget.low, budget.high, budget.finish, budget.forecast, wrong)
    return {"ratio_if_right": 1 / right, "ratio_if_wrong": 1 / wrong}
