"""The fills that settle orders, and what they say of the venue."""

from decimal import Decimal

from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.decision_writer import DecisionWriter
from stream_alloc.core.budgets.holds import Order
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.posting import FILL, Entry
from stream_alloc.core.budgets.reports import CORRECTED, EMPTY, Report
from stream_alloc.core.budgets.settlement import Settlement, settle
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.money import EXACT, without_noise
from stream_alloc.core.records.events import Fill
from stream_alloc.core.records.fields import not_above_zero
from stream_alloc.core.records.stored import ALWAYS, NOTHING
from stream_alloc.core.trading.costs import money_between, money_for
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

    def book(self, event: Fill) -> None:
        """A fill moves no clock."""
        order = self._find(event)
        quantities, ordered = self._orders.sizes.quantities, order.steps
        if event.price <= 0 and event.filled and not self._takes_any_price(order):
            raise not_above_zero("price", event.price)
        if quantities is None:
            report = self._report(event, order)
        else:
            is_voided, fee = self._ledger.standing(order) < order.spent, self._calendar.window_of(order).terms.fee
            report = quantities.report(event, order, self._ledger, is_voided, fee)
        settlement = settle(report, order, self._calendar)
        window: TradeWindow = settlement.window
        more, threshold = settlement.posting.steps, window.policy.threshold
        if (
            event.final
            and report.is_running
            and report.total < order.spent
            and report.total < self._ledger.standing(order)
        ):
            self._writer.report_went_down(event.order, self._ledger.standing(order), report.total)
        if settlement.verdict is CORRECTED:
            order.superseded += (order.value if quantities is None else float(order.spent),)
        if report.entries is not None and event.fee is not None:
            order.fee = event.fee
        if settlement.posting.serial != window.serial:  # no window that is left has this order's result
            order.value = self._notional(order.spent, event.price) if quantities is None else order.value + report.value
            self._post(settlement, order, event.ts)
        elif settlement.is_repeat:
            if report.entries is not None:  # all that is new is the fee
                self._post(settlement, order, event.ts)
        elif settlement.verdict is not EMPTY:
            if quantities is not None:
                self._count_quantity(event, order, settlement, ordered - order.steps)
            elif report.has_news and not more and self._ledger.standing(order) < order.spent:
                window.hindsight.gain(report.value, 0)
                order.value = self._notional(order.spent, event.price)
            elif report.has_news:
                fallback = window.pending_change.fallback
                order.value = window.hindsight.count_fill(order, more, event.price, fallback.amount if fallback else 0)
            if settlement.verdict.ends_floor:
                self._take_unreserved(order, more - order.reserved())
            self._post(settlement, order, event.ts)
            self._learn(order, window, max(0, more), settlement.closes, event.ts)
        if decision := self._writer.settled(event, settlement, threshold):
            decision.price, decision.order = event.price if event.filled else None, event.order
            if quantities is not None:
                decision.quantity = window.terms.quantity_text(0.0 if settlement.is_repeat else report.value)
                if more < 0:
                    decision.refund = window.balance.step.text(-more)

    def _takes_any_price(self, order: Order) -> bool:
        """Or did so when it placed the order."""
        return (
            self._calendar.budget.negative_prices
            or self._calendar.window_of(order).terms.negative_prices
            or (order.steps > 0 and order.price <= 0)
        )

    def _count_quantity(self, event: Fill, order: Order, settlement: Settlement, change: int) -> None:
        """Money that a better price has left over is no failure to finish."""
        window: TradeWindow = settlement.window
        report = settlement.report
        if report.value:
            level = float(event.filled) * window.balance.per_unit / report.total
            fallback = window.pending_change.fallback
            window.hindsight.count_fill(order, settlement.posting.steps, level, fallback.amount if fallback else 0)
            order.value = float(event.filled)
        window.balance.allow_dust(window.balance.dust + max(0, max(change, -settlement.posting.steps)))

    def _report(self, event: Fill, order: Order) -> Report:
        """A final report of the same amount corrects the price, unless it has been seen before."""
        window = self._calendar.window
        filled = window.balance.step.round_up(event.filled)
        notional = self._notional(filled, event.price)
        report = Report(FILL, filled, event.final or filled >= order.steps)
        corrects = event.final and filled == order.spent and notional != order.value
        report.has_news = filled > order.spent or (corrects and notional not in order.superseded)
        report.amends = report.has_news or (report.final and order.is_open)
        before, after, restated = order.value, notional if report.has_news else order.value, 0
        if report.has_news:
            if filled == order.spent and (restated := self._ledger.standing(order)) < filled:
                before, after = before * restated / filled, self._notional(restated, event.price)
            report.value = after - before
            report.money = money_between(before, after) if window.policy.sign < 0 else None
        if self._ledger.is_published() and (report.has_news or _brings_fee(event, order, filled, notional)):
            report.entries = self._entries(event, order, filled - order.spent, restated, before, after)
        return report

    def _notional(self, steps: int, price: float) -> float:
        return steps / self._calendar.window.balance.per_unit * price

    def _entries(self, event: Fill, order: Order, more: int, restated: int, before: float, after: float) -> list[Entry]:
        """A report has the order's totals, and a posting what they add. `restated` steps get a new price."""
        booked = self._exactly(order.spent, order.value)
        fee = order.added_fee(event.fee, booked, self._calendar.window_of(order).terms.fee)
        if restated:
            reversal = self._exactly(restated, before).copy_negate()
            return [
                Entry(-restated, reversal, 0.0, None if fee is None else NOTHING, event.venue_id),
                Entry(restated, self._exactly(restated, after), 0.0, fee, event.venue_id),
            ]
        money = EXACT.subtract(self._exactly(order.spent + more, after), booked) if more else NOTHING
        return [Entry(more, money, 0.0, fee, event.venue_id)] if more or fee else []

    def _exactly(self, steps: int, notional: float) -> Decimal:
        """The product that a notional stands for. An average with more digits is itself a quotient."""
        price = float(f"{notional / self._notional(steps, 1.0):.12g}") if steps else 0.0
        is_short = self._notional(steps, price) == notional
        return money_for(steps, price, self._calendar.window) if is_short else without_noise(notional)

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

    def _post(self, settlement: Settlement, order: Order, ts: int) -> None:
        self._ledger.post_late(settlement.posting, order, settlement.closes, ts)
        if settlement.closes:  # it may have gone out after its window's end, and will be corrected by this time
            order.placed = settlement.posting.ts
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


def _brings_fee(event: Fill, order: Order, filled: int, notional: float) -> bool:
    return filled == order.spent and notional == order.value and order.is_new_fee(event.fee)
