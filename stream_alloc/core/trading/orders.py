"""A budget's orders: what a quote leaves for them, their booking, and with `confirm` the fills that settle them."""

from typing import Any, Final

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.answers import Answers
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.holds import Order
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.money import as_written, float_text
from stream_alloc.core.records.events import Fill
from stream_alloc.core.records.stored import ALWAYS
from stream_alloc.core.rules.orders import Liquidity
from stream_alloc.core.trading.backoff import Backoff
from stream_alloc.core.trading.costs import affordable, cost_of, cost_of_fill
from stream_alloc.core.trading.hindsight import TradeHindsight
from stream_alloc.core.trading.shortfall import Shortfall
from stream_alloc.core.trading.sizes import Sizes
from stream_alloc.core.trading.tick import Tick

_VOID_NOTES: Final = {
    "above_order": "a fill was above its order",
    "late_fill": "a fill came after its order's final report",
    "unknown_order": "a fill came for an unknown order",
}


class Orders:
    def __init__(
        self, calendar: Calendar[TradeHindsight], ledger: Ledger, answers: Answers, shortfall: Shortfall
    ) -> None:
        self._calendar, self._ledger, self._answers, self._shortfall = calendar, ledger, answers, shortfall
        self.liquidity = Liquidity()  # of the standing quote
        self.backoff = Backoff()
        self.configure()

    def configure(self) -> None:
        budget = self._calendar.budget
        self.sizes, self.limited, self.confirms = Sizes(budget), budget.uses_venue, budget.confirm
        self.capped = budget.max_cost is not None
        if self.confirms:
            self._ledger.holds_of("order")

    def next_window(self) -> None:
        self.liquidity.forget()
        self.backoff.restart()

    def must_wait(self, ts: int) -> bool:
        return ts < self.backoff.until and self._calendar.budget.retry_after is not None

    def awaited(self) -> int:
        return self._ledger.holds["order"].count() if self.confirms else 0

    def report_overdue(self) -> None:
        calendar = self._calendar
        while hold := self._ledger.holds["order"].next_silent(calendar.clock - calendar.budget.order_timeout):
            self._answers.report_silence("order_overdue", hold, hold.number, calendar.window_of(hold))

    def recognise(self, tick: Tick) -> None:
        """Short of its target, the curve would take a tick that is delivered twice both times."""
        if self.limited and tick.event.id is not None:
            tick.key = f"{tick.event.id}@{float_text(tick.price)}"
            tick.repeated = self._ledger.find_spent(tick.key) is not None

    def survey(self, tick: Tick) -> None:
        """Find what a tick offers to limited orders."""
        window, share = self._calendar.window, self._calendar.budget.participation
        if share is not None and tick.size is not None:
            # The tick may just have closed the window before.
            tick.available = window.balance.step.round_down(as_written(tick.size) * share) - tick.steps
        if share is not None and tick.event.is_quote:
            liquidity = tick.liquidity = self.liquidity
            liquidity.show(tick.price)
        else:  # a trade is new volume each time, and leaves the standing quote as it is
            liquidity = tick.liquidity = Liquidity()
        tick.counts = window.hindsight.see_limited(tick.price, window.phase == life.FINISHING)
        tick.shown = liquidity.count(tick.available, self.sizes.most(window)) if tick.counts else 0

    def afford(self, tick: Tick) -> bool:
        """Cut what is wanted to `max_cost`. Returns whether an order is left."""
        max_cost = self._calendar.budget.max_cost
        if max_cost is None:
            return True
        most = affordable(self._calendar, self._ledger, max_cost, self.sizes.limit(tick.price))
        if most >= tick.wanted:
            return True
        tick.wanted, tick.cut_by_cost = most, True
        self._calendar.window.hindsight.end_floor("max_cost has kept it from buying what the rule asked for")
        return most >= self.sizes.least_at(tick.price)

    def untaken(self, tick: Tick) -> int:
        liquidity = tick.liquidity
        most = self.sizes.most(self._calendar.window)
        return tick.wanted if liquidity is None else liquidity.untaken(tick.available, most)

    def size(self, tick: Tick) -> int:
        wanted = min(tick.wanted, self.untaken(tick))
        tick.steps = self.sizes.fit(self._calendar.window, tick.price, wanted) if self.limited else wanted
        return tick.steps

    def place(self, tick: Tick) -> None:
        window, price, steps, liquidity = self._calendar.window, tick.price, tick.steps, tick.liquidity
        finishing, on_curve = window.phase == life.FINISHING, steps
        tick.limit = self.sizes.limit(price)
        window.hindsight.count_order(price, finishing)
        if liquidity is not None:
            liquidity.take(steps)
            if finishing:
                on_curve = min(steps, window.policy.part_to_take(price, window.balance)) if tick.counts else 0
        if self.confirms and liquidity is not None:
            order = Order(str(self._answers.seq + 1))
            order.price, order.steps, order.shown = price, steps, tick.shown
            order.quote, order.on_curve, order.limit = liquidity.number, on_curve, tick.limit
            self._take_over_the_rest(order)
            self._ledger.reserve(order, self._answers.seq + 1)
        else:
            window.hindsight.gain(steps / window.balance.per_unit * price, steps - on_curve)
            self._ledger.spend(steps, tick.ts)
            if window.policy.sign < 0:  # no fill will ever say that it cost less
                window.balance.pay(cost_of(steps, tick.limit, window))
            window.hindsight.count_quote(price, shown=tick.shown, taken=steps)
        if tick.key is not None:
            self._ledger.remember_spent(tick.key)

    def _take_over_the_rest(self, order: Order) -> None:
        """What open orders left of this quote now waits for the new one, whose fill counts whatever theirs are."""
        orders, serial = self._ledger.holds["order"], self._calendar.window.serial
        for earlier in orders.all() if order.quote else ():
            if isinstance(earlier, Order) and earlier.quote == order.quote and earlier.serial == serial:
                order.shown += earlier.give_up_the_rest()
                orders.touch(earlier)

    def fill(self, event: Fill, arrived: int) -> None:
        """Money that was traded is always booked: once, and to its order's window. A fill moves no clock."""
        order, known = self._find(event)
        window = self._calendar.window_of(order)
        threshold = window.policy.threshold
        filled = window.balance.step.round_up(event.filled)
        more = max(0, filled - order.spent)
        closes = order.is_open and (event.final or filled >= order.steps)
        notional = filled / window.balance.per_unit * event.price
        corrects = event.final and filled == order.spent and notional != order.value
        reason, changes = _reason_for(order, known=known, more=more, closes=closes), bool(more or closes or corrects)
        if more or corrects:
            if window.policy.sign < 0:
                window.balance.pay(cost_of_fill(order.value, notional, window))
            order.value = window.hindsight.count_fill(order, more, event.price)
        if more and reason in _VOID_NOTES:
            window.hindsight.end_floor(_VOID_NOTES[reason])
        if changes:
            self._settle(order, more, closes, self._calendar.window.dating.latest(event.ts, arrived))
            if closes and order.spent < order.steps:
                window.hindsight.leave_out(order)
                self._offer_the_rest_again(order)
            if more:
                self.backoff.note_filled()
            elif closes and not order.spent:
                self._back_off(event.ts)
            self._shortfall.note_report(
                window, short=closes and order.spent < order.steps, whole=order.spent >= order.steps
            )
            if not order.is_open:
                self._ledger.remember_settled(order)
        if reason != "duplicate" or self._answers.emits_all:
            decision = self._answers.settle(event, reason, more, threshold, window)
            decision.price, decision.order = event.price or None, event.order
        if window.phase == life.CLOSED and changes:
            self._answers.report("window_amended", window)

    def status(self, now: int) -> dict[str, Any]:
        orders = self._ledger.holds.get("order")
        overdue = orders.unanswered(now - self._calendar.budget.order_timeout) if orders else ()
        return {
            "open_orders": orders.count() if orders else 0,
            "overdue_orders": [hold.number for hold in overdue],
            "unfilled_in_a_row": self.backoff.unfilled_in_a_row,
        }

    def _find(self, event: Fill) -> tuple[Order, bool]:
        key, ledger = str(event.order), self._ledger
        held = ledger.holds["order"].get(key) if ledger.holds else None
        if isinstance(held, Order):
            return held, True
        entry = ledger.find_settled(key)
        if entry is None and not self.confirms:
            message = f"budget {quoted(event.budget)} takes no fills: without confirm, it books each decision whole"
            raise EventError("wrong_kind", message)
        order = Order(key)
        ledger.recall(order, entry)
        if order.placed == ALWAYS:  # no price has set the clock yet
            order.placed = event.ts
        return order, entry is not None

    def _settle(self, order: Order, more: int, closes: bool, now: int) -> None:
        """What a short fill frees of `total` after the present window's end must not swell its closing trade."""
        present = self._calendar.window
        amount, void = present.balance.amount, present.hindsight.changed
        self._ledger.settle(order, more, closes)
        if present.balance.amount > amount and now >= present.end:
            self._calendar.allow_withdrawal(amount, void)

    def _back_off(self, ts: int) -> None:
        """An executor's clock may be far from the feed's, as in a replay, so it is believed only so far."""
        clock, budget = self._calendar.clock, self._calendar.budget
        self.backoff.note_unfilled(min(max(clock, ts), clock + budget.order_timeout), budget.retry_after)

    def _offer_the_rest_again(self, order: Order) -> None:
        """A quote whose order was filled short counts with what was filled."""
        if order.quote and self.liquidity.number == order.quote:
            self.liquidity.give_back(order.steps - order.spent, max(0, order.shown - order.spent))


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
