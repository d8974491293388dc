"""What a venue lets one order be. Amounts are in steps."""

from typing import Final

from stream_alloc.core.budgets import life
from stream_alloc.core.money import step_of
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.rules.orders import order_size, steps_worth, tradable
from stream_alloc.core.trading.hindsight import TradeWindow
from stream_alloc.core.trading.quantities import Quantities

# A rest is sized for a price this far under the lowest expected, so that it still reaches min_notional.
_PRICE_MARGIN: Final = 0.9


class Sizes:
    def __init__(self, budget: Budget) -> None:
        step = step_of(budget.step)
        self.least, self._most = step.round_up(budget.min_amount or 0.0), step.round_down(budget.max_amount or 0.0)
        self._notional, self._step = budget.min_notional, budget.step
        self._sign = -1.0 if budget.kind == "buy" else 1.0
        self._slippage, self._limit_price = budget.slippage, budget.limit_price or 0.0
        self.quantities = Quantities(budget) if budget.counts_money else None
        if self.quantities is not None:
            self.least = max(self.least, step.round_up(budget.min_notional or 0.0))
        self.has_minimum = bool(self.least or self._notional or self.quantities)
        self.states_limit = bool(budget.uses_venue or budget.slippage or budget.limit_price or budget.max_cost)

    def most(self, window: TradeWindow) -> int:
        return self._most or window.balance.amount

    def least_at(self, price: float) -> int:
        if self.quantities is not None:
            return self.quantities.least(max(1, self.least), self.limit(price))
        worth = 1 if self._notional is None else steps_worth(self._notional, min(price, self.limit(price)), self._step)
        return max(self.least, worth)

    def limit(self, price: float) -> float:
        """The worst price that an order on this quote accepts."""
        worse = self._sign * self._slippage if price > 0 else -self._sign * self._slippage
        limit = float(f"{price * (1 - worse):.15g}") if worse else price
        return self._limit_price if self.is_beyond_limit(limit) else limit

    def is_beyond_limit(self, price: float) -> bool:
        return self._limit_price > 0 and self._sign * (self._limit_price - price) > 0

    def fit(self, window: TradeWindow, price: float, wanted: int) -> int:
        """The largest order up to `wanted` that leaves a rest which can be traded, or 0."""
        steps = self._leaving_rest_for(min(price, window.policy.low or price) * _PRICE_MARGIN, window, price, wanted)
        if window.phase == life.FINISHING:
            # At the deadline, a rest that needs a price near the present one is better than no order.
            steps = steps or self._leaving_rest_for(price * _PRICE_MARGIN, window, price, wanted)
            steps = steps or self._leaving_rest_for(price, window, price, wanted)
        return steps

    def _leaving_rest_for(self, later_price: float, window: TradeWindow, price: float, wanted: int) -> int:
        least, most = self.least_at(price), self.most(window)
        # No later price lowers min_amount, and at the last resort none is waited for.
        free = tradable(window.balance.free(), least=least if later_price == price else max(1, self.least), most=most)
        least_later = min(most, self.least_at(later_price))
        return order_size(wanted, free, least=least, most=most, least_later=least_later)
