"""The guard on a schedule, which bounds how far it can end behind hindsight. proofs.md has the argument.

All is said of a purchase. A sale is one at negated prices. Amounts are in steps, and money in steps times price.
"""

from bisect import bisect_left
from math import ceil, exp, floor, fsum, inf, log
from typing import Final

LEAST_REGRET: Final = 0.37  # no rule can promise under 1/e
# Hindsight keeps a price for each slot that it buys. Past so many, a grid keeps their number bounded.
EXACT_SLOTS: Final = 128
GRID_CELLS: Final = 512  # a cell is less than LEAST_REGRET - 1/e
_MOST_PRICES: Final = 640

Cheapest = list[tuple[float, int]]  # rising prices, each with its number of slots


def with_slot(cheapest: Cheapest, price: float, needed: int) -> Cheapest:
    """Beyond the slots that hindsight needs, a price counts as the dearest that is kept: never dearer than it was."""
    merged = list(cheapest)
    at = bisect_left(merged, (price, 0))
    if at < len(merged) and merged[at][0] == price:
        merged[at] = (price, merged[at][1] + 1)
    else:
        merged.insert(at, (price, 1))
    if len(merged) > min(needed, _MOST_PRICES):
        forgotten = merged.pop()[1]
        merged[-1] = (merged[-1][0], merged[-1][1] + forgotten)
    return merged


class Threat:
    """What later prices can still do. Each of `slots_left` slots may trade `rate`, and so may hindsight."""

    def __init__(self, cheapest: Cheapest, low: float, high: float, amount: int, rate: int, slots_left: int) -> None:
        self._high, self._width, self._room = high, high - low, slots_left * rate
        self._settled = 0.0  # hindsight's cost for what no later slot can displace
        self._open: list[tuple[float, float, float]] = []  # the rest: price, steps, and the reserve for each step
        self._open_steps = min(amount, self._room)
        self.optimum = 0.0  # so far, with `high` for the slots that it lacks
        settled = amount - self._open_steps
        for price, slots in [*cheapest, (high, amount)]:
            steps = min(amount, slots * rate)
            fixed = min(steps, settled)
            amount, settled = amount - steps, settled - fixed
            self.optimum += steps * price
            self._settled += fixed * price
            if steps > fixed:
                self._open.append((min(price, high), float(steps - fixed), self._reserve(price)))

    def _reserve(self, price: float) -> float:
        """What a step of hindsight's at this price makes us keep, to follow it down to `low`."""
        return log(max(1.0, self._width / (self._high - price))) if price < self._high else inf

    def exposure(self, rest: int) -> float:
        """With what has been paid, the least regret that can be promised when `rest` is left to buy."""
        counted, reserve, steps_left = self._settled, float(rest), float(self._open_steps)
        is_forced = rest >= self._room  # every later slot buys all that it may, and so follows any price
        for price, steps, each in self._open:
            if not is_forced and each * steps_left > reserve:
                counted += steps_left * (self._high - self._width * exp(-reserve / steps_left))
                break
            counted, reserve, steps_left = counted + steps * price, reserve - steps * each, steps_left - steps
        return rest * self._high - counted

    def nearest_safe(self, proposal: int, price: float, rest: int, least: int, most: int, limit: float) -> int:
        """The amount from `least` to `most` nearest the proposal that keeps within `limit`, or else the safest."""

        def after(steps: int) -> float:
            return steps * price + self.exposure(rest - steps)

        if after(proposal) <= limit:
            return proposal
        # Exposure is convex in the amount, and least where what is left is just the reserve for this price.
        needs = self._reserve(price)
        best = max(0.0, rest - fsum([steps * min(each, needs) for _, steps, each in self._open]))
        safe = min([max(least, min(most, steps)) for steps in (floor(best), ceil(best))], key=after)
        if after(safe) > limit:
            return min(safe, least, key=after)
        while abs(safe - proposal) > 1:
            middle = (safe + proposal) // 2
            if after(middle) <= limit:
                safe = middle
            else:
                proposal = middle
        return safe
