"""Trades that a venue can fill: sizes, limits on an order, and with `confirm` the fills that settle it."""

from typing import Any, Final

from stream_alloc.core import limits
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.holds import Order
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.money import as_written, float_text
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import Event, Fill, Price
from stream_alloc.core.records.stored import ALWAYS
from stream_alloc.core.rules.orders import Liquidity, order_size, steps_worth, tradable
from stream_alloc.core.trading.hindsight import TradeWindow
from stream_alloc.core.trading.trader import TradeAccount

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
        self.liquidity: Liquidity | None = None  # of the standing quote
        self.uses_venue = self.confirms = False
        self.least = self.most = 0  # for one order, or 0
        # The tick in hand, which may close one window and open the next.
        self._tick_offset = -1
        self._tick: Liquidity | None = None

    def configure(self) -> None:
        super().configure()
        budget, step = self.budget, self.window.balance.step
        self.uses_venue, self.confirms = budget.uses_venue, budget.confirm
        if self.uses_venue:
            self.least, self.most = step.round_up(budget.min_amount or 0.0), step.round_down(budget.max_amount or 0.0)
            self.liquidity = self.liquidity or Liquidity()
        if self.confirms:
            self.ledger.holds_of("order")

    def open_window(self, start: int, end: int, now: int | None) -> None:
        super().open_window(start, end, now)
        for liquidity in (self.liquidity, self._tick):
            if liquidity is not None:
                liquidity.counted = liquidity.taken  # what we left is to be had in this window too

    def offer(self, event: Event) -> None:
        if self.ledger.holds:
            self.mark_changed()
            self.calendar.clock = max(self.calendar.clock, event.ts)
            while hold := self.ledger.holds["order"].next_silent(self.calendar.clock - self.budget.order_timeout):
                self.answers.report_silence("order_overdue", hold, hold.number, self.calendar.window_of(hold))
        super().offer(event)

    def refresh(self) -> None:
        super().refresh()
        if self.budget.participation:
            self.plain_until = ALWAYS  # a quote may lack its size

    def unusable(self, event: Price, price: float) -> str | None:
        reason = super().unusable(event, price)
        if not reason and self.budget.participation and (event.bid_size if self.sells else event.ask_size) is None:
            return "no_size"
        return reason

    # Orders

    def act(self, event: Price, price: float) -> None:
        if not self.uses_venue:
            super().act(event, price)
            return
        self.mark_changed()
        window, liquidity = self.window, self._tick
        # Short of its target, the curve would take a tick that is delivered twice both times.
        key = None if event.id is None else f"{event.id}@{float_text(price)}"
        if liquidity is None or self._tick_offset != self.context.offset:
            if key is not None and self.ledger.find_spent(key):
                self.publish(event, price, "duplicate", 0, window.policy.threshold)
                return
            liquidity = self._tick = self._liquidity_of(event, price)
            self._tick_offset = self.context.offset
        size, most, fresh = self.available(event), self.most or window.balance.amount, 0
        counts = self._see(price)
        if counts:
            fresh = liquidity.count(size, most)
        threshold, steps, reason = window.policy.threshold, 0, self.why_not(price)
        if not reason:
            steps, reason = self._size(price, liquidity.untaken(size, most))
        if steps:
            order = Order(str(self.answers.seq + 1))
            order.price, order.steps, order.shown = price, steps, fresh
            order.on_curve = min(steps, self.on_curve(price)) if counts else 0
            self._place(order, liquidity, event.ts)
            if key is not None:
                self.ledger.remember_spent(key)
        else:
            window.hindsight.count_quote(price, shown=fresh, taken=0)
        decision = self.publish(event, price, reason, steps, threshold)
        if decision is not None and self.confirms:
            decision.reserved = window.balance.step.text(window.balance.reserved)

    def available(self, event: Price) -> int | None:
        """What `participation` leaves of the quote's size."""
        share, size = self.budget.participation, event.bid_size if self.sells else event.ask_size
        return None if share is None or size is None else self.window.balance.step.round_down(as_written(size) * share)

    def _liquidity_of(self, event: Price, price: float) -> Liquidity:
        """A trade is new volume each time, and leaves the standing quote as it is."""
        if self.liquidity is None or not event.is_quote or self.budget.participation is None:
            return Liquidity()
        self.liquidity.show(price)
        return self.liquidity

    def _see(self, price: float) -> bool:
        """Returns whether the price counts towards OPT. Of the quotes that close a window, only the first does."""
        window = self.window
        if window.phase == life.FINISHING and window.hindsight.closing:
            return False
        self.anchor(price)
        window.hindsight.see(price)
        if window.phase == life.FINISHING:
            window.hindsight.close_at(window.hindsight.worst_bound())
        return True

    def _size(self, price: float, available: int) -> tuple[int, str]:
        """An order's steps, and the reason for it or for having none."""
        window, wanted = self.window, self.wanted(price)
        if not wanted:
            return 0, self.why(0)
        if not available:
            return 0, "no_liquidity"
        if self.confirms and self.ledger.holds["order"].count() >= limits.OPEN_ORDERS:
            return 0, "too_many_orders"
        steps = self._leaving_rest_for(min(price, window.policy.low) * _PRICE_MARGIN, price, wanted, available)
        if window.phase == life.FINISHING:
            # At the deadline, a rest that needs a price near the present one is better than no order.
            steps = steps or self._leaving_rest_for(price * _PRICE_MARGIN, price, wanted, available)
            steps = steps or self._leaving_rest_for(price, price, wanted, available)
        return steps, self.why(steps) if steps else "below_minimum"

    def _leaving_rest_for(self, later_price: float, price: float, wanted: int, available: int) -> int:
        """The largest order at `price` whose rest can be traded at `later_price`, or 0."""
        window = self.window
        least, most = self._least_at(price), self.most or window.balance.amount
        # No later price lowers min_amount, and at the last resort none is waited for.
        free = tradable(window.balance.free(), least=least if later_price == price else max(1, self.least), most=most)
        least_later = min(most, self._least_at(later_price))
        return order_size(wanted, free, most=available, least=least, least_later=least_later, most_later=most)

    def _least_at(self, price: float) -> int:
        notional = self.budget.min_notional
        worth = 1 if notional is None else steps_worth(notional, min(price, self.limit(price)), self.budget.step)
        return max(self.least, worth)

    def _place(self, order: Order, liquidity: Liquidity, ts: int) -> None:
        window = self.window
        order.quote = liquidity.number
        liquidity.take(order.steps)
        if window.phase == life.FINISHING:
            window.hindsight.close_at(order.price)
        if self.confirms:
            window.hindsight.orders += 1
            self._take_over_the_rest(order)
            self.ledger.reserve(order, self.answers.seq + 1)
        else:
            self.trade(order.steps, order.price, ts)
            window.hindsight.off_curve += order.steps - order.on_curve
            window.hindsight.count_quote(order.price, shown=order.shown, taken=order.steps)

    def _take_over_the_rest(self, order: Order) -> None:
        """What open orders left of this quote now waits for the new one, whose fill counts whatever theirs are."""
        orders = self.ledger.holds["order"]
        for earlier in orders.all() if order.quote else ():
            if isinstance(earlier, Order) and earlier.quote == order.quote and earlier.serial == self.window.serial:
                order.shown += max(0, earlier.shown - earlier.steps)
                earlier.shown = min(earlier.shown, earlier.steps)
                orders.touch(earlier)

    # Fills

    def fill(self, event: Fill) -> None:
        """Money that was traded is always booked: once, and to its order's window. A fill moves no clock."""
        order, known = self._order(event)
        window = self.calendar.window_of(order)
        threshold = window.policy.threshold
        more = max(0, window.balance.step.round_up(event.filled) - order.spent)
        closes = order.is_open and (event.final or order.spent + more >= order.steps)
        reason = _reason_for(order, known=known, more=more, closes=closes)
        self.mark_changed()
        if more:
            self._book(order, window, more, event.price)
            if reason in _VOID_NOTES:
                window.hindsight.end_floor(_VOID_NOTES[reason])
        if more or closes:
            self._settle_fill(order, more, closes, event.ts)
            if closes:
                self._after_final(order, window)
            if not order.is_open:
                self.ledger.remember_settled(order)
        if reason != "duplicate" or self.answers.emits_all:
            decision = self.answers.settle(event, reason, more, threshold, window)
            decision.price, decision.order = event.price or None, event.order
        if window.phase == life.CLOSED and (more or closes):
            self._amend(window)
        if life.REACH[self.window.phase] == life.DOWNWARDS:  # a lowered amount takes what a short fill released
            self.ledger.fit_amount(life.DOWNWARDS, "amount")
        self.finish_if_done()

    def _order(self, event: Fill) -> tuple[Order, bool]:
        key = str(event.order)
        held = self.ledger.holds["order"].get(key) if self.ledger.holds else None
        if isinstance(held, Order):
            return held, True
        entry = self.ledger.find_settled(key)
        if entry is None and not self.confirms:
            message = f"budget {quoted(self.name)} takes no fills: without confirm, it books each decision whole"
            raise EventError("wrong_kind", message)
        order = Order(key)
        self.ledger.recall(order, entry)
        if order.placed == ALWAYS:  # no price has set the clock yet
            order.placed = event.ts
        return order, entry is not None

    def _book(self, order: Order, window: TradeWindow, more: int, average: float) -> None:
        before, after = order.spent, order.spent + more
        notional = after / window.balance.per_unit * average
        self.gain(window, notional - order.value)
        order.value = notional
        window.hindsight.off_curve += max(0, after - max(before, order.on_curve))
        if order.price:
            window.hindsight.worst_fill = min(
                window.hindsight.worst_fill, average / order.price if self.sells else order.price / average
            )
        if order.is_open and after < order.steps:
            window.hindsight.count(order.price, min(after, order.shown) - min(before, order.shown))
        elif order.is_open:
            window.hindsight.count_quote(order.price, shown=order.shown, taken=order.steps, counted=before)

    def _settle_fill(self, order: Order, more: int, closes: bool, ts: int) -> None:
        """What a short fill frees of `total` after the present window's end must not swell its closing trade."""
        window = self.window
        amount, void = window.balance.amount, window.hindsight.void
        self.ledger.settle(order, more, closes)
        if window.balance.amount > amount and window.dating.latest(ts, self.context.arrived) >= window.end:
            self.calendar.allow_withdrawal(amount, void)

    def _after_final(self, order: Order, window: TradeWindow) -> None:
        """A quote whose order was filled short counts with what was filled, and the rest is offered again."""
        liquidity, unfilled = self.liquidity, order.steps - order.spent
        if unfilled > 0 and order.quote and liquidity is not None and liquidity.number == order.quote:
            # A later window has counted the order as taken, and no more.
            uncounted = max(0, order.shown - order.spent) if window is self.window else unfilled
            liquidity.give_back(unfilled, uncounted)

    def _amend(self, window: TradeWindow) -> None:
        window.leave_unsold("an order was filled short")
        self.answers.report("window_amended", window)

    def status(self, now: int) -> dict[str, Any]:
        orders = self.ledger.holds.get("order")
        overdue = list(orders.unanswered(now - self.budget.order_timeout)) if orders else []
        return super().status(now) | {
            "open_orders": orders.count() if orders else 0,
            "overdue_orders": [hold.number for hold in overdue],
        }


def _reason_for(order: Order, *, known: bool, more: int, closes: bool) -> str:
    """The row of the table of fills in docs/rules.md."""
    if known and not more and not closes:
        return "duplicate"
    if not order.steps:
        return "unknown_order"
    if order.spent + more > order.steps:
        return "above_order"
    if not order.is_open:
        return "late_fill"
    return "filled" if order.spent + more == order.steps else "released" if closes else "part_filled"
