"""Between a budget that counts money, and a venue that counts what is traded for it. Money is in steps."""

from decimal import Decimal

from stream_alloc.core.budgets import reports
from stream_alloc.core.budgets.holds import Order
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.posting import FILL, Entry
from stream_alloc.core.budgets.reports import Report
from stream_alloc.core.money import EXACT, as_written, step_of
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import Fill
from stream_alloc.core.records.stored import NOTHING


class Quantities:
    """A quantity is in lots of `quantity_step`."""

    def __init__(self, budget: Budget) -> None:
        self._step, self._lot, self._sells = budget.step, budget.quantity_step, budget.kind == "sell"
        self._budget = budget

    def exactly(self, lots: int) -> Decimal:
        return EXACT.multiply(lots, self._lot)

    def money(self, steps: int) -> Decimal:
        return EXACT.multiply(steps, self._step)

    def steps_for(self, quantity: float | Decimal, price: float) -> int:
        return step_of(self._step).round_up(EXACT.multiply(as_written(quantity), as_written(price)))

    def lots_within(self, steps: int, price: float) -> int:
        return int(EXACT.divide_int(self.money(steps), EXACT.multiply(self._lot, as_written(price))))

    def least(self, steps: int, price: float) -> int:
        """The money of the fewest lots that reach so much."""
        lots = self.lots_within(steps, price)
        is_short = EXACT.multiply(self.exactly(lots), as_written(price)) < self.money(steps)
        return self.steps_for(self.exactly(lots + is_short), price)

    def report(self, event: Fill, order: Order, ledger: Ledger, is_voided: bool, fee_rate: float) -> Report:
        """An order is whole once its quantity is. Its `value` is the quantity so far."""
        filled, total = float(event.filled), self.steps_for(event.filled, event.price)
        is_new = filled > order.value
        may_correct = event.final and filled == order.value and not is_voided
        corrects = may_correct and total != order.spent and float(total) not in order.superseded
        if not (is_new or corrects):
            total = order.spent if filled == order.value else min(total, order.spent)
        elif is_voided:  # nothing comes back twice
            total = max(total, order.spent)
        if order.is_open and filled <= order.quantity:
            # A better price than the limit costs less, or raises more.
            is_better = self._sells if total > order.steps else filled == order.quantity
            if is_better:
                ledger.resize(order, total, 0)
        report = Report(FILL, total, event.final or filled >= order.quantity)
        report.has_news, report.value = is_new or corrects, max(0.0, filled - order.value)
        report.amends = report.has_news or (report.final and order.is_open)
        report.is_running = not (corrects or (is_new and total < order.spent))
        if corrects and not order.is_open:
            order.state = reports.ASSUMED
        if ledger.is_published():
            report.entries = self._entries(event, order, report, corrects, fee_rate) or None
        return report

    def _entries(self, event: Fill, order: Order, report: Report, corrects: bool, fee_rate: float) -> list[Entry]:
        before, more = as_written(order.value), report.total - order.spent
        fee = order.added_fee(event.fee, self.money(order.spent), fee_rate)
        if corrects:
            reversal = self.entry(-order.spent, before.copy_negate(), None)._replace(
                fee=None if fee is None else NOTHING
            )
            entries = [reversal, self.entry(report.total, before, event.price)._replace(fee=fee)]
        elif report.has_news:
            added = EXACT.subtract(as_written(event.filled), before)
            entries = [self.entry(more, added, None if before else event.price)._replace(fee=fee)]
        else:
            brings_fee = float(event.filled) == order.value and order.is_new_fee(event.fee)
            entries = [self.entry(0, NOTHING, None)._replace(fee=fee)] if brings_fee and fee else []
        return [entry._replace(venue_id=event.venue_id) for entry in entries]

    def entry(self, steps: int, quantity: Decimal, price: float | None) -> Entry:
        return Entry(steps, self.money(steps), quantity=self._budget.quantity_text(quantity), price=price)
