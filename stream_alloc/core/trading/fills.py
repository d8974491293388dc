"""The fills that settle orders, and what they say of the venue."""

from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.decision_writer import DecisionWriter
from stream_alloc.core.budgets.holds import Order
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.posting import FILL
from stream_alloc.core.budgets.reports import CORRECTED, EMPTY, Report
from stream_alloc.core.budgets.settlement import Settlement, settle
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.records.events import Fill
from stream_alloc.core.records.stored import ALWAYS
from stream_alloc.core.trading.costs import money_between
from stream_alloc.core.trading.hindsight import TradeHindsight, TradeWindow
from stream_alloc.core.trading.orders import Orders
from stream_alloc.core.trading.shortfall import Shortfall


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
        order = self._find(event)
        settlement = settle(self._report(event, order), order, self._calendar)
        window, more = settlement.window, settlement.posting.steps
        threshold = window.policy.threshold
        if settlement.verdict is CORRECTED:
            order.superseded += (order.value,)
        if settlement.posting.serial != window.serial:  # no window that is left has this order's result
            order.value += settlement.posting.value
            self._post(settlement, order, ALWAYS)
        elif not settlement.is_repeat and settlement.verdict is not EMPTY:
            if settlement.report.has_news:
                fallback = window.pending_change.fallback
                order.value = window.hindsight.count_fill(order, more, event.price, fallback.amount if fallback else 0)
            if settlement.verdict.ends_floor:
                self._take_unreserved(order, more - order.reserved())
            self._post(settlement, order, self._calendar.window.pending_change.latest(event.ts, arrived))
            self._learn(order, window, more, settlement.closes, event.ts)
        if decision := self._writer.settled(event, settlement, threshold):
            decision.price, decision.order = event.price or None, event.order

    def _report(self, event: Fill, order: Order) -> Report:
        """A final report of the same amount corrects the price, unless it has been seen before."""
        window = self._calendar.window
        filled = window.balance.step.round_up(event.filled)
        notional = filled / window.balance.per_unit * event.price
        report = Report(FILL, filled, event.final or filled >= order.steps)
        corrects = event.final and filled == order.spent and notional != order.value
        report.has_news = filled > order.spent or (corrects and notional not in order.superseded)
        report.amends = report.has_news or (report.final and order.is_open)
        if report.has_news:
            report.value = notional - order.value
            report.money = money_between(order.value, notional) if window.policy.sign < 0 else None
        return report

    def _find(self, event: Fill) -> Order:
        key, ledger = str(event.order), self._ledger
        held = self._orders.open.get(key) if self._orders.open is not None else None
        if isinstance(held, Order):
            return held
        entry = ledger.find_settled(key)
        if entry is None and not self._orders.confirms:
            message = f"budget {quoted(event.budget)} takes no fills: without confirm, it books each decision whole"
            raise EventError("wrong_kind", message)
        order = Order(key)
        ledger.recall(order, entry)
        if order.placed == ALWAYS:  # no price has set the clock yet
            order.placed = event.ts
        return order

    def _take_unreserved(self, order: Order, steps: int) -> None:
        """A closed order's quote is not remembered, so one that stands at its price is taken to be it."""
        liquidity = self._orders.liquidity
        if order.price and order.price == liquidity.price and order.serial == self._calendar.window.serial:
            liquidity.take(steps)

    def _post(self, settlement: Settlement[TradeHindsight], order: Order, now: int) -> None:
        """What a short fill frees of `total` after the present window's end must not swell its closing trade."""
        present = self._calendar.window
        amount, floor_ended_by = present.balance.amount, present.hindsight.changed
        self._ledger.post(settlement.posting, order, settlement.closes)
        if present.balance.amount > amount and now >= present.end:
            self._calendar.allow_withdrawal(amount, floor_ended_by)
        self._ledger.remember(order)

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
