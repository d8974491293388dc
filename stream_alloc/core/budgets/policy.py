"""One window's bounds and curve, and the threshold that they give. A pacer may depart from it."""

from typing import Final

from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import NEVER
from stream_alloc.core.rules import curves
from stream_alloc.core.rules.threshold import NEARLY, part_to_take

_NO_CURVE: Final = curves.sale_curve(1.0, 1.0, False)


class Policy:
    """`sign` turns a purchase into a sale at negated prices."""

    def __init__(self, terms: Budget) -> None:
        self.first = 0.0  # the price around which `range_pct` sets the bounds, or 0
        self.start_of_pacing: int = NEVER
        self.sign = -1.0 if terms.kind == "buy" else 1.0
        self.low = self.high = self.threshold = 0.0
        self.max_item_steps = 0
        self.pays_bid = self.has_slots = self.paces = False
        self.curve = _NO_CURVE

    def configure(self, terms: Budget, balance: Balance) -> None:
        self.low, self.high = terms.bounds_around(self.first)
        self.max_item_steps, self.pays_bid = terms.max_item_steps, terms.pricing == "first"
        self.has_slots, self.paces = terms.pricing == "slots", terms.pace
        self.curve = terms.curve(self.first or 1.0, balance.amount)
        self.follow(balance)

    def follow(self, balance: Balance) -> None:
        self.threshold = self.threshold_at(balance.share(balance.used()))

    def threshold_at(self, share: float) -> float:
        return self.sign * self.curve.threshold(share) if self.high else 0.0

    def holds(self, level: float) -> bool:
        return self.low * NEARLY <= level <= self.high / NEARLY

    def part_to_take(self, price: float, balance: Balance) -> int:
        return part_to_take(self.curve, self.sign * price, balance.used(), balance.amount)

    def anchor(self, price: float) -> None:
        self.first = price

    def rewind(self, now: int) -> None:
        if self.start_of_pacing > now:
            self.start_of_pacing = NEVER

    def pace_from(self, now: int) -> int:
        """A single window runs from its first offer."""
        self.start_of_pacing = min(now, self.start_of_pacing)
        return self.start_of_pacing
