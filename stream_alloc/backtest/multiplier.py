"""The best fixed multiplier in hindsight under first prices, in space that doesn't grow with the auctions.

Bidding k times the value wins the auctions whose price is at most k times their value, so they are kept in
buckets by that quotient. Within one they are split by value, since a bid is capped. Prices are in steps.
"""

from math import ceil, floor, log2
from typing import Final

_MULTIPLIERS_PER_OCTAVE: Final = 256  # 0.27% apart
_VALUES_PER_OCTAVE: Final = 4


class _Auctions:
    __slots__ = ("count", "price", "value")

    def __init__(self) -> None:
        self.count = 0
        self.price = self.value = 0.0

    def add(self, count: int, price: float, value: float) -> None:
        self.count += count
        self.price += price
        self.value += value


class Multipliers:
    def __init__(self) -> None:
        self._buckets: dict[tuple[int, int], _Auctions] = {}

    def see(self, price: int, value: float) -> None:
        key = (ceil(log2(price / value) * _MULTIPLIERS_PER_OCTAVE), floor(log2(value) * _VALUES_PER_OCTAVE))
        auctions = self._buckets.get(key)
        if auctions is None:
            auctions = self._buckets[key] = _Auctions()
        auctions.add(1, price, value)

    def best_value(self, amount: int, highest_bid: int) -> float:
        """A higher multiplier wins more until the money runs out, and from there on only pays more."""
        keys, best = sorted(self._buckets), 0.0
        won: dict[int, _Auctions] = {}
        for at, (number, band) in enumerate(keys):
            auctions = self._buckets[number, band]
            won.setdefault(band, _Auctions()).add(auctions.count, auctions.price, auctions.value)
            if at + 1 < len(keys) and keys[at + 1][0] == number:
                continue
            multiplier, value, cost = 2.0 ** (number / _MULTIPLIERS_PER_OCTAVE), 0.0, 0.0
            for each in won.values():
                value += each.value
                # A bid is rounded down, which saves half a step on average.
                cost += max(each.price, min(multiplier * each.value - each.count / 2, each.count * highest_bid))
            if cost >= amount:
                return max(best, value * amount / cost)
            best = value
        return best
