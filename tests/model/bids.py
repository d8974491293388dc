"""A bid, what bids that pay per click reserve, and what each outcome adds to OPT."""

from dataclasses import dataclass
from decimal import Decimal
from math import inf, sqrt

from tests.model import curves
from tests.model.terms import money


@dataclass
class Bid:
    """An auction as one budget sees it. A pass has an amount of 0."""

    budget: object
    window: object
    value: float = 0
    floor: Decimal = 0
    rate: float = None  # of clicks, if it pays for them
    amount: Decimal = 0
    entry: object = None
    expires: float = inf
    state: str = "open"  # or lost, expired, won, or assumed: won with no cost
    released: float = inf
    is_off_the_curve: bool = False

    def unknown_weight(self, *at_least):
        terms = self.window.terms
        return float(min(max(self.value / terms.high, terms.step, *at_least), terms.max_weight or inf))

    def missed(self, price):
        """`price` is the least that would have won, if that is known."""
        terms = self.window.terms
        if self.rate and self.amount and not (price and price > self.amount):
            if (price and terms.pricing != "slots") or self.amount == terms.highest_bid:
                return  # the ad was shown, or could not have been, and nobody clicked
            price = None
        if (price or self.amount + terms.step * terms.pace) <= terms.highest_bid:
            weight = float(price) if price else self.unknown_weight(self.amount + terms.step, self.floor)
            self.window.seen.add(terms, self.value, weight, rate=self.rate or 1)

    def got(self, value, cost, price):
        """`value` is that of the slot which it won."""
        terms, seen, share = self.window.terms, self.window.seen, value / self.value
        floor = self.floor if self.state == "open" else 0
        weight = min(share * (float(price) if price else self.unknown_weight(floor)), float(cost))
        seen.add(terms, value, weight, paid=float(cost))
        if share < 1 and self.amount < terms.highest_bid:
            more = self.unknown_weight(self.amount + terms.step, floor) - weight
            seen.add(terms, self.value - value, max(more, float(terms.step)))

    def is_under_the_curve(self, value, cost):
        """A run of clicks can spend much at one low threshold."""
        window = self.window
        return bool(self.rate and window.amount) and value / float(cost) < window.threshold_at(
            window.spent - window.seen.off_the_curve
        ) * (1 - curves.SLACK)


@dataclass
class Clicks:
    """No story has the 128 of them at which both counts are halved."""

    expected: float = 0
    seen: int = 0

    def reserve_for(self, bids, step):
        k = max(1, (self.seen - 2 * sqrt(self.seen)) / max(1, self.expected))
        mean, square = (k * sum(bid.rate * float(bid.amount) ** power for bid in bids) for power in (1, 2))
        return min(money(mean + 2 * sqrt(square), step), sum(bid.amount for bid in bids))
