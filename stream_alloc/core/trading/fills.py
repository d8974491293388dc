"""The fills that settle orders. Money that was traded is always booked: once, and to its order's window."""

from typing import Final

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.decision_writer import DecisionWriter
from stream_alloc.core.budgets.holds import Order
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.records.events import Fill
from stream_alloc.core.records.stored import ALWAYS
from stream_alloc.core.trading.costs import cost_of_fill
from stream_alloc.core.trading.hindsight import TradeHindsight, TradeWindow
from stream_alloc.core.trading.orders import Orders
from stream_alloc.core.trading.shortfall import Shortfall

_VOID_NOTES: Final = {
    "above_order": "a fill was above its order",
    "late_fill": "a fill came after its order's final report",
    "unknown_order": "a fill came for an unknown order",
}


class Fills:
    def __init__(
        self,
        calendar: Calendar[TradeHindsight],
        ledger: Ledger,
        writer: DecisionWriter,
        orders: Orders,
        shortfall: Shortfall,
    ) -> None:
        self._calendar, self._ledger, self._writer = calendar, ledger, writer
        self._orders, self._shortfall = orders, shortfall

    def book(self, event: Fill, arrived: int) -> None:
        """A fill moves no clock."""
        order, known = self._find(event)
        window = self._calendar.window_of(order)
        threshold, filled = window.policy.threshold, window.balance.step.round_up(event.filled)
        more, notional = max(0, filled - order.spent), filled / window.balance.per_unit * event.price
        closes = order.is_open and (event.final or filled >= order.steps)
        corrects = event.final and filled == order.spent and notional != order.value
        reason = _reason_for(order, known=known, more=more, closes=closes)
        if more or corrects:
            if window.policy.sign < 0:
                window.balance.pay(cost_of_fill(order.value, notional, window))
            fallback = window.pending_change.fallback
            order.value = window.hindsight.count_fill(order, more, event.price, fallback.amount if fallback else 0)
        if more and reason in _VOID_NOTES:
            window.hindsight.end_floor(_VOID_NOTES[reason])
            self._take_unreserved(order, more - order.reserved())
        if more or closes or corrects:
            self._settle(order, more, closes, self._calendar.window.pending_change.latest(event.ts, arrived))
            self._learn(order, window, more, closes, event.ts)
        if reason != "duplicate" or self._writer.emits_all:
            decision = self._writer.settle(event, reason, more, threshold, window)
            decision.price, decision.order = event.price or None, event.order
        if window.phase == life.CLOSED and (more or closes or corrects):
            self._writer.report("window_amended", window)

    def _find(self, event: Fill) -> tuple[Order, bool]:
        key, ledger = str(event.order), self._ledger
        held = self._orders.open.get(key) if self._orders.open is not None else None
        if isinstance(held, Order):
            return held, True
        entry = ledger.find_settled(key)
        if entry is None and not self._orders.confirms:
            message = f"budget {quoted(event.budget)} takes no fills: without confirm, it books each decision whole"
            raise EventError("wrong_kind", message)
        order = Order(key)
        ledger.recall(order, entry)
        if order.placed == ALWAYS:  # no price has set the clock yet
            order.placed = event.ts
        return order, entry is not None

    def _take_unreserved(self, order: Order, steps: int) -> None:
        """A closed order's quote is not remembered, so one that stands at its price is taken to be it."""
        liquidity = self._orders.liquidity
        if order.price and order.price == liquidity.price and order.serial == self._calendar.window.serial:
            liquidity.take(steps)

    def _settle(self, order: Order, more: int, closes: bool, now: int) -> None:
        """What a short fill frees of `total` after the present window's end must not swell its closing trade."""
        present = self._calendar.window
        amount, floor_ended_by = present.balance.amount, present.hindsight.changed
        self._ledger.settle(order, more, closes)
        if present.balance.amount > amount and now >= present.end:
            self._calendar.allow_withdrawal(amount, floor_ended_by)
        if not order.is_open:
            self._ledger.remember_settled(order)

    def _learn(self, order: Order, window: TradeWindow, more: int, closes: bool, ts: int) -> None:
        """What the report says of the venue. A quote whose order was filled short counts with what was filled."""
        short, backoff, liquidity = closes and order.spent < order.steps, self._orders.backoff, self._orders.liquidity
        self._shortfall.note_report(window, short=short, whole=order.spent >= order.steps)
        if short:
            window.hindsight.leave_out(order)
            if order.quote and liquidity.number == order.quote:
                liquidity.give_back(order.steps - order.spent, max(0, order.shown - order.spent))
        if more:
            backoff.note_filled()
        elif closes and not order.spent:
            # An executor's clock may be far from the feed's, as in a replay, so it is believed only so far.
            clock, budget = self._calendar.clock, self._calendar.budget
            backoff.note_unfilled(min(max(clock, ts), clock + budget.order_timeout), budget.retry_after)


def _reason_for(order: Order, *, known: bool, more: int, closes: bool) -> str:
    """The row of the table of fills in docs/reference/rules.md."""
    if known and not more and not closes:
        return "duplicate"
    if not order.steps:
        return "unknown_order"
    if order.spent + more > order.steps:
        return "above_order"
    if not order.is_open:
        return "late_fill"
    return "filled" if order.spent + more == order.steps else "released" if closes else "part_filled"
