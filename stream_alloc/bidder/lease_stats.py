"""What a bidder saw, in bounded size. The worker takes OPT, the floor and winning prices from it."""

from math import floor, log2
from typing import Any, Final

from stream_alloc.bidder.terms import Bid, Terms
from stream_alloc.core.limits import LARGEST_NUMBER, SMALLEST_NUMBER
from stream_alloc.core.rules import shading
from stream_alloc.core.rules.clicks import Luck, unclicked
from stream_alloc.core.rules.optimum import ITEM_BUCKETS

# With the wins, these keep a report under the limit on a record's size.
_SEEN_ROWS: Final = 400
_PRICE_ROWS: Final = 250


class LeaseStats:
    """It weighs each auction as the worker weighs its own. Costs are in steps."""

    def __init__(self) -> None:
        self.offers = 0
        self.luck = Luck()
        self._losses = self._unknown_costs = 0
        self._refused = self._free_value = 0.0
        self._seen: dict[int, list[float]] = {}  # weight and value, by bucket of density
        self._prices: dict[tuple[int, int, int], list[float]] = {}

    def passed(self, terms: Terms, value: float, at_least: int, rate: float) -> None:
        """An auction that we did not get, and that would have cost `at_least` or more."""
        if at_least <= terms.max_bid:
            self._unknown_costs += 1
            chance = rate or 1.0
            self._refuse(chance * terms.least_cost(value, at_least) / terms.per_unit, chance * value)

    def lost(self, terms: Terms, value: float, bid: int, price: int | None, rate: float) -> None:
        self._losses += 1
        if rate and (price is None or price <= bid):  # it may have been shown
            self.luck.add(*unclicked(rate, value))
            if bid < terms.max_bid and (price is None or terms.has_slots):
                self.passed(terms, value, bid + 1, rate)
        elif price is None:
            self.passed(terms, value, min(terms.max_bid, bid + 1), rate)
        elif price <= terms.max_bid:
            self._refuse((rate or 1.0) * price / terms.per_unit, (rate or 1.0) * value)
        self._learn(terms, value, price or bid, shading.PRICE if price else shading.LOST)

    def won(self, terms: Terms, bid: Bid, value: float, cost: int | None, least: int | None) -> None:
        """OPT pays the `least` that would have won, which under first prices or with slots is less than we did."""
        steps, best, floor, _, _, _ = bid
        weight = float(steps if cost is None else cost)
        if terms.pays_bid or terms.has_slots or cost is None:
            self._unknown_costs += least is None
            price = float(least) if least else terms.least_cost(best, floor)
            weight = min(weight, price * value / best if value < best else price)
        self._see(weight / terms.per_unit, value)
        if value < best and steps < terms.max_bid:  # a better slot was to be had for more than we bid
            self._refuse(max(1.0, terms.least_cost(best, steps + 1) - weight) / terms.per_unit, best - value)
        self._learn(terms, value, least or steps, shading.PRICE if least else shading.WON)

    def fields(self) -> dict[str, Any]:
        """Of a final report."""
        seen = [self._seen[number] for number in sorted(self._seen, reverse=True)]
        if len(seen) > _SEEN_ROWS:  # the poorest count as if they were all as good as the best of them
            weight, value = seen[_SEEN_ROWS]
            rest = sum(row[0] for row in seen[_SEEN_ROWS:])
            seen[_SEEN_ROWS:] = [[rest, rest * value / weight]]
        if self._free_value:
            seen.append([0.0, self._free_value])
        prices = sorted(self._prices.values(), key=lambda row: -row[3])[:_PRICE_ROWS]
        return {
            "seen": [[in_range(weight), in_range(value)] for weight, value in seen],
            "refused": in_range(self._refused),
            "losses": self._losses,
            "unknown_costs": self._unknown_costs,
            "prices": prices,
        }

    def _refuse(self, weight: float, value: float) -> None:
        self._see(weight, value)
        if value > self._refused * weight:
            self._refused = value / weight

    def _see(self, weight: float, value: float) -> None:
        if not weight:
            self._free_value += value
        elif value:
            row = self._seen.setdefault(floor(ITEM_BUCKETS * log2(value / weight)), [0.0, 0.0])
            row[0] += weight
            row[1] += value

    def _learn(self, terms: Terms, value: float, steps: int, kind: int) -> None:
        if terms.pays_bid:
            amount = steps / terms.per_unit
            place = shading.band_of(value), shading.level_of(amount, terms.max_bid / terms.per_unit), kind
            row = self._prices.setdefault(place, [value, amount, float(kind), 0.0])
            row[1] = max(row[1], amount)
            row[3] += 1


def in_range(number: float) -> float:
    """A sum or a density beyond the limits on numbers would make a dead letter of the whole report."""
    return number and min(LARGEST_NUMBER, max(SMALLEST_NUMBER, number))
