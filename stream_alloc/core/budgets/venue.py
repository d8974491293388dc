"""Trades that a venue can fill: sizes, limits on an order, and with `confirm` the fills that settle it."""

from math import ceil
from typing import Any, Final

from stream_alloc.core import limits
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.holds import Holds, Order
from stream_alloc.core.budgets.trade_window import TradeWindow
from stream_alloc.core.budgets.trades import TradeAccount
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.money import as_written
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import Event, Fill, Price
from stream_alloc.core.rules.orders import Liquidity, order_size

# A rest is sized for a price this far under the lowest expected, so that it still reaches min_notional.
_PRICE_MARGIN: Final = 0.9
_VOID_NOTES: Final = {
    "above_order": "a fill was above its order",
    "late_fill": "a fill came after its order's final report",
    "unknown_order": "a fill came for an unknown order",
}


class VenueAccount(TradeAccount):
    def __init__(self, budget: Budget, context: Context) -> None:
        super().__init__(budget, context)
        self.liquidity: Liquidity | None = None
        self.uses_venue = self.confirms = False
        self.least = self.most = 0  # for one order, or 0
        self.min_notional = 0.0
        self._shown_at = -1  # the offset of the quote in hand, which may serve two windows

    def configure(self) -> None:
        super().configure()
        budget, step = self.budget, self.window.step
        self.uses_venue, self.confirms = budget.uses_venue, budget.confirm
        if self.uses_venue:
            self.least, self.most = step.round_up(budget.min_amount or 0.0), step.round_down(budget.max_amount or 0.0)
            self.min_notional = float(budget.min_notional or 0)
            self.liquidity = self.liquidity or Liquidity()
        if self.confirms:
            self.holds_of("order")

    def holds_of(self, kind: str) -> Holds:
        if not self.holds:
            self.holds = {kind: Holds()}
        return self.holds[kind]

    def open_window(self, start: int, end: int, now: int | None) -> None:
        super().open_window(start, end, now)
        if self.liquidity is not None:
            self.liquidity.counted = self.liquidity.taken

    def offer(self, event: Event) -> None:
        if self.holds:
            self.mark_changed()
            self.clock = max(self.clock, event.ts)
            while hold := self.holds["order"].next_silent(self.clock - self.budget.order_timeout):
                self.report_silence("order_overdue", hold, hold.number)
        super().offer(event)

    def refresh(self) -> None:
        super().refresh()
        if self.budget.participation:
            self.open_until = self.open_from  # a quote may lack its size

    def unusable(self, event: Price, price: float) -> str | None:
        reason = super().unusable(event, price)
        if not reason and self.budget.participation and (event.bid_size if self.sells else event.ask_size) is None:
            return "no_size"
        return reason

    def act(self, event: Price, price: float) -> None:
        window, liquidity = self.window, self.liquidity
        if not self.uses_venue or liquidity is None:
            super().act(event, price)
            return
        self.mark_changed()
        # Short of its target, the curve would take a tick that is delivered twice both times.
        key = None if event.id is None else f"{event.id}@{price!r}"
        if self._shown_at != self.context.offset:
            if key is not None and self.has_spent(key):
                self.publish(event, price, "duplicate", 0, window.threshold)
                return
            liquidity.show(price, stands=event.is_quote and self.budget.participation is not None)
            self._shown_at = self.context.offset
        order, threshold = self._draft(event, price, liquidity), window.threshold
        reason = self.why_not(price) or self._size(order, liquidity)
        if order.steps:
            self._place(order, liquidity, event.ts)
            if key is not None:
                self.context.spent_ids.add_id(self.name, key, self.context.offset)
        elif order.shown:
            window.count(price, order.shown)
            window.passed = window.better(price, window.passed)
        decision = self.publish(event, price, reason or self.why(order.steps), order.steps, threshold)
        if decision is not None and self.confirms:
            decision.reserved = window.step.text(window.reserved)

    def available(self, event: Price) -> int | None:
        """What `participation` leaves of the quote's size."""
        share, size = self.budget.participation, event.bid_size if self.sells else event.ask_size
        return None if share is None or size is None else self.window.step.round_down(as_written(size) * share)

    def _draft(self, event: Price, price: float, liquidity: Liquidity) -> Order:
        """An order of no size yet. `spent` is the most that it may take."""
        window, order = self.window, Order(str(self.seq + 1))
        most, size = self.most or window.amount, self.available(event)
        order.price, order.quote = price, liquidity.number
        order.spent = most if size is None else max(0, min(most, size - liquidity.taken))
        fresh = most if size is None else max(0, min(most, size - liquidity.counted))
        liquidity.counted += fresh
        # Of the quotes that close a window, only the first counts towards OPT.
        if window.phase != life.FINISHING or not window.closing:
            window.see(price)
            order.shown = fresh
            if window.phase == life.FINISHING:
                window.closing = window.low if self.sells else window.high
        return order

    def _size(self, order: Order, liquidity: Liquidity) -> str | None:
        """Returns why there is no order, where a limit is the cause."""
        window, price, available = self.window, order.price, order.spent
        wanted = self.wanted(price)
        if not wanted:
            return None
        if not available:
            return "no_liquidity"
        if self.confirms and self.holds["order"].count() >= limits.OPEN_ORDERS:
            return "too_many_orders"
        least_now = self._least_at(price)
        most_later = self.most or window.amount
        least_later = min(most_later, self._least_at(min(price, window.low) * _PRICE_MARGIN))
        order.steps = order_size(
            wanted, window.free(), most=available, least=least_now, least_later=least_later, most_later=most_later
        )
        if not order.steps and window.phase == life.FINISHING and least_later > least_now:
            # At the deadline, a rest that today's price can trade is better than no order.
            order.steps = order_size(
                wanted, window.free(), most=available, least=least_now, least_later=least_now, most_later=most_later
            )
        return None if order.steps else "below_minimum"

    def _least_at(self, price: float) -> int:
        if not self.min_notional:
            return max(1, self.least)
        steps = self.min_notional / min(price, self.limit(price)) * self.window.per_unit
        return max(1, self.least, ceil(steps * (1 + 1e-15)) if abs(steps - round(steps)) > 1e-9 else round(steps))

    def _place(self, order: Order, liquidity: Liquidity, ts: int) -> None:
        window, price = self.window, order.price
        liquidity.taken += order.steps
        order.spent, order.leaves = 0, order.shown > 0 and liquidity.counted > liquidity.taken
        order.on_curve = min(order.steps, self.on_curve(price)) if order.shown or not window.closing else 0
        if window.phase == life.FINISHING:
            window.close_at(price)
        if self.confirms:
            window.orders += 1
            self.reserve(order)
        else:
            self.trade(order.steps, price, ts)
            window.off_curve += order.steps - order.on_curve
            window.count(price, order.shown)
            if order.leaves:
                window.passed = window.better(price, window.passed)

    def fill(self, event: Fill) -> None:
        """Money that was traded is always booked: once, and to its order's window. A fill moves no clock."""
        order, known = self._order(event)
        window = self.window_of(order)
        threshold, before = window.threshold, order.spent
        more = max(0, window.step.round_up(event.filled) - before)
        was_open = order.is_open
        closes = event.final or before + more >= order.steps
        if not more and not (was_open and closes):
            reason = "duplicate" if known else "unknown_order"
        elif not known or not order.steps:
            reason = "unknown_order"
        elif before + more > order.steps:
            reason = "above_order"
        elif not was_open:
            reason = "late_fill"
        else:
            reason = "filled" if before + more == order.steps else "released" if closes else "part_filled"
        self.mark_changed()
        if more:
            self._book(order, window, more, event.price)
            if reason in _VOID_NOTES:
                window.end_floor(_VOID_NOTES[reason])
        if more or (was_open and closes):
            self.settle(order, more, closes)
            if was_open and closes:
                self._after_final(order, window)
            if not order.is_open:
                self.remember_settled(order)
        if more or reason != "duplicate" or self.emits_all:
            decision = self.answer_report(event, reason, more, threshold, window)
            decision.price, decision.order = event.price or None, event.order
        if window.phase == life.CLOSED and (more or (was_open and closes)):
            self._amend(window)
        if life.REACH[self.window.phase] == life.DOWNWARDS:  # a lowered amount takes what a short fill released
            self.fit_amount(life.DOWNWARDS, "amount")
        self.finish_if_done()

    def _order(self, event: Fill) -> tuple[Order, bool]:
        key = str(event.order)
        held = self.holds["order"].get(key) if self.holds else None
        if isinstance(held, Order):
            return held, True
        entry = self.context.settled.find(self.stream, key, self.just_me)
        if entry is None and not self.confirms:
            message = f"budget {quoted(self.name)} takes no fills: without confirm, it books each decision whole"
            raise EventError("wrong_kind", message)
        order = Order(key)
        self.recall(order, entry)
        order.placed = order.placed if entry or self.seq else event.ts
        return order, entry is not None

    def _book(self, order: Order, window: TradeWindow, more: int, average: float) -> None:
        before, after = order.spent, order.spent + more
        notional = after / window.per_unit * average
        self.gain(window, notional - order.value)
        order.value = notional
        window.off_curve += max(0, after - max(before, order.on_curve))
        if order.price:
            window.worst_fill = min(window.worst_fill, average / order.price if self.sells else order.price / average)
        if order.is_open and not (after >= order.steps and order.shown >= window.amount):
            window.count(order.price, min(after, order.shown) - min(before, order.shown))

    def _after_final(self, order: Order, window: TradeWindow) -> None:
        """A quote whose order was filled short counts with what was filled, and the rest is offered again."""
        uncounted, liquidity = max(0, order.shown - order.spent), self.liquidity
        if order.spent >= order.steps:
            window.count(order.price, order.shown if order.shown >= window.amount else uncounted)
            if order.leaves:
                window.passed = window.better(order.price, window.passed)
        elif liquidity is not None and liquidity.number == order.quote:
            liquidity.taken -= order.steps - order.spent
            liquidity.counted = max(liquidity.taken, liquidity.counted - uncounted)

    def _amend(self, window: TradeWindow) -> None:
        if window.terms.finish and window.free():
            window.note = f"closed with {window.remaining_text} unsold: an order was filled short"
            window.end_floor(window.note)
        self.report("window_amended", window)

    def status(self, now: int) -> dict[str, Any]:
        orders = self.holds.get("order")
        overdue = list(orders.unanswered(now - self.budget.order_timeout)) if orders else []
        return super().status(now) | {
            "open_orders": orders.count() if orders else 0,
            "overdue_orders": [hold.number for hold in overdue],
        }
