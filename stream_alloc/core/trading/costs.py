"""What a purchase's window has paid or may yet pay, in the price's currency and with fees, against `max_cost`."""

from decimal import Decimal

from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.holds import Order
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.spending_limits import Limit
from stream_alloc.core.money import EXACT, as_written, without_noise
from stream_alloc.core.trading.hindsight import TradeHindsight, TradeWindow


def money_for(steps: int, price: float, window: TradeWindow) -> Decimal:
    return EXACT.multiply(EXACT.multiply(steps, window.terms.step), as_written(price))


def money_between(before: float, after: float) -> Decimal:
    """The change in an order's notional."""
    return without_noise(after) - without_noise(before)


class MaxCost(Limit):
    key: str = "max_cost"

    def __init__(self, calendar: Calendar[TradeHindsight], ledger: Ledger, max_cost: Decimal) -> None:
        super().__init__(calendar)
        self._ledger, self._max_cost = ledger, max_cost

    def room(self, price: float) -> int | None:
        """What a change of period carried into the window has no price, so it counts at this one."""
        window = self.calendar.window
        if price <= 0:
            return None
        left = self._max_cost - window.balance.paid - _cost_of(window.balance.carried, price, window)
        for order in self._ledger.open_holds():
            if isinstance(order, Order) and self.calendar.booked_at(order) >= window.start:
                left -= _cost_of(order.reserved(), order.limit or order.price, window)
        return max(0, int(left / _cost_of(1, price, window)))


def _cost_of(steps: int, price: float, window: TradeWindow) -> Decimal:
    return money_for(steps, max(0.0, price), window) * (1 + as_written(window.terms.fee))
