"""What a worker's answer says about how to bid. Amounts are in steps, and times in seconds."""

from decimal import MAX_PREC, Context, Decimal
from functools import partial

from stream_alloc.core.money import step_of
from stream_alloc.core.records.decisions import Bidding
from stream_alloc.core.rules import shading
from stream_alloc.core.rules.threshold import highest_cost

# Steps, value, floor, deadline, the lease's key, and the click rate or 0. The collector soon forgets a plain tuple.
Bid = tuple[int, float, int, float, str, float]


class Terms:
    def __init__(self, bidding: Bidding, threshold: float) -> None:
        self.step = step_of(Decimal(bidding.step))
        self.amount_of = partial(Context(prec=MAX_PREC).multiply, Decimal(bidding.step))  # exact, from steps
        self.per_unit = self.step.per_unit
        self.max_bid = self.step.parse(bidding.max_bid)
        self.max_lease = self.step.parse(bidding.max_lease)
        self.low, self.high = bidding.low, bidding.high
        self.bid_timeout = bidding.bid_timeout_ms / 1000
        self.pays_bid = bidding.pricing == "first"
        self.has_slots = bidding.pricing == "slots"
        self.max_open = None if bidding.max_open is None else self.step.parse(bidding.max_open)
        self.click_rate = bidding.click_rate or 0.0
        self.threshold, self.least_value = threshold, bidding.least_value
        self._shades = bidding.shades

    def bid_for(self, value: float, floor: int) -> int:
        """Whatever money is left."""
        threshold = self.threshold
        if self._shades and value:
            worth, least = value / threshold, (floor or 1) / self.per_unit
            amount = shading.shade(self._shades, value, worth)
            threshold = value / (amount if amount >= least else min(worth, least))
        # Calls of min and max would be a tenth of a bid's time.
        steps = highest_cost(threshold if threshold > self.low else self.low, value, self.per_unit)
        return steps if steps < self.max_bid else self.max_bid

    def least_cost(self, value: float, at_least: int) -> float:
        """For an auction whose cost is unknown: as light as the bounds allow, but never out of reach."""
        return min(float(self.max_bid), max(float(at_least), 1.0, value / self.high * self.per_unit))
