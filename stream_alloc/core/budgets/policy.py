"""One window's bounds and curve, and the threshold that they give. A pacer may depart from it."""

from typing import Final

from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import NEVER
from stream_alloc.core.rules import curves
from stream_alloc.core.rules.threshold import NEARLY, part_to_take

_NO_CURVE: Final = curves.sale_curve(1.0, 1.0, False)


class Policy:
    """`sign` turns a purchase into a sale at negated prices. Prices are the market's, and the curve's are levels."""

    def __init__(self, terms: Budget) -> None:
        self.first = 0.0  # the price around which `range_pct` sets the bounds, or 0
        self.start_of_pacing: int = NEVER
        self.learnt_bounds: tuple[float, float] | None = None
        self.sign, self.inverts = terms.sign, terms.counts_money
        self.has_bounds = self._has_curve = False
        self.low = self.high = self.threshold = 0.0
        self.max_item_steps = 0
        self.pays_bid = self.has_slots = self.paces = False
        self.curve = _NO_CURVE

    def configure(self, terms: Budget, balance: Balance) -> None:
        self.low, self.high = terms.bounds_around(self.first)
        self.has_bounds = self.high > 0
        if self.learnt_bounds is not None and not (terms.high or terms.range_pct):
            (self.low, self.high), self.has_bounds = self.learnt_bounds, True
        self._has_curve = self.has_bounds and not terms.schedule
        self.max_item_steps, self.pays_bid = terms.max_item_steps, terms.pricing == "first"
        self.has_slots, self.paces = terms.pricing == "slots", terms.pace
        self.curve = _NO_CURVE if terms.schedule else terms.curve(self.first or 1.0, balance.amount)
        self.follow(balance)

    def follow(self, balance: Balance) -> None:
        self.threshold = self.level(self.threshold_at(balance.share(balance.used())))

    def level(self, price: float) -> float:
        """What a unit of the amount is traded for, which is 1/price for money. It also leads back."""
        return 1 / price if self.inverts and price else price

    def threshold_at(self, share: float) -> float:
        return self.sign * self.curve.threshold(share) if self._has_curve else 0.0

    def holds(self, level: float) -> bool:
        return self.low * NEARLY <= level <= self.high / NEARLY or self.low <= level <= self.high

    def part_to_take(self, price: float, balance: Balance) -> int:
        if not self._has_curve:
            return 0
        return part_to_take(self.curve, self.sign * self.level(price), balance.used(), balance.amount)

    def anchor(self, price: float) -> None:
        self.first = price

    def rewind(self, now: int) -> None:
        if self.start_of_pacing > now:
            self.start_of_pacing = NEVER

    def learn(self, bounds: tuple[float, float] | None) -> None:
        self.learnt_bounds = bounds

    def pace_from(self, now: int) -> int:
        """A single window runs from its first offer."""
        self.start_of_pacing = min(now, self.start_of_pacing)
        return self.start_of_pacing
