"""Bounds on the fractional knapsack optimum, in space that doesn't grow with the number of offers.

Offers fall into buckets by density, whatever the budget's bounds. A bucket keeps its weight, its value
and its extreme densities. A run of buckets is a page, the unit that is stored.
"""

from math import floor, log2
from struct import Struct
from typing import Final

ITEM_BUCKETS: Final = 8  # to an octave: 9% wide
PRICE_BUCKETS: Final = 8192  # 0.0085% wide
BUCKET: Final = Struct("<Bdddd")  # its place in the page, weight, value, lowest and highest density
PAGE_BUCKETS: Final = 64
_PACK: Final = BUCKET.pack
_SUM_ERROR: Final = 1 + 1e-12


class Bucket:
    __slots__ = ("highest", "lowest", "packed", "value", "weight")

    def __init__(self, weight: float, value: float, lowest: float, highest: float) -> None:
        self.weight = weight
        self.value = value
        self.lowest = lowest
        self.highest = highest
        self.packed = b""  # as it was last stored, until it changes


class Optimum:
    __slots__ = ("_buckets", "_packed", "changed", "pages", "per_octave")

    def __init__(self, per_octave: int) -> None:
        self.per_octave = per_octave
        self.pages: list[int] = []
        self.changed: list[int] = []
        self._buckets: dict[int, Bucket] = {}
        self._packed: list[bytes] | None = None  # restored pages, until they are needed

    def number_of(self, density: float) -> int:
        return floor(log2(density) * self.per_octave)

    def lower_edge(self, number: int) -> float:
        edge: float = 2.0 ** (number / self.per_octave)
        return edge

    def buckets(self) -> dict[int, Bucket]:
        if self._packed is not None:
            for page, data in zip(self.pages, self._packed, strict=True):
                for place, weight, value, lowest, highest in BUCKET.iter_unpack(data):
                    self._buckets[page * PAGE_BUCKETS + place] = Bucket(weight, value, lowest, highest)
            self._packed = None
        return self._buckets

    def add(self, weight: float, value: float, density: float) -> int:
        """Returns the bucket's number."""
        number = self.number_of(density)
        bucket, page = self.buckets().get(number), number // PAGE_BUCKETS
        if bucket is None:
            self._buckets[number] = Bucket(weight, value, density, density)
            if page not in self.pages:
                self.pages.append(page)
        else:
            bucket.weight += weight
            bucket.value += value
            bucket.packed = b""
            if density > bucket.highest:
                bucket.highest = density
            elif density < bucket.lowest:
                bucket.lowest = density
        if page not in self.changed:
            self.changed.append(page)
        return number

    def widen(self, number: int) -> None:
        """For a sum of offers, whose densities may lie anywhere in their bucket."""
        bucket = self._buckets[number]
        bucket.packed = b""
        bucket.lowest = min(bucket.lowest, self.lower_edge(number))
        bucket.highest = max(bucket.highest, self.lower_edge(number + 1))

    def bounds(self, capacity: float, endless: float = 0.0, sign: float = 1.0) -> tuple[float, float]:
        """A result that the offers can reach within `capacity`, and one that they can't better.

        Any amount is to be had at the density `endless`. With `sign` -1, the least is the best.
        """
        buckets, total, leeway = self.buckets(), 0.0, 0.0
        for number in sorted(buckets, reverse=sign > 0):
            bucket = buckets[number]
            weight, value = bucket.weight, sign * bucket.value
            best, worst = (bucket.highest, bucket.lowest) if sign > 0 else (-bucket.lowest, -bucket.highest)
            if best <= sign * endless:
                break
            if worst < sign * endless:
                # The endless offer replaces the worse part. At most, the bucket lies at its two extremes.
                better = min(capacity, max(0.0, value - weight * worst) / (best - worst))
                leeway = better * (best - sign * endless)
                break
            if weight > capacity:
                # At best the part taken has the best density, or the part left has the worst.
                mean = capacity * value / weight
                leeway = max(0.0, min(capacity * best, value - (weight - capacity) * worst) - mean)
                total, capacity = total + mean, 0.0
                break
            capacity -= weight
            total += value
        reached = sign * total + capacity * endless
        return reached, (reached + leeway) * _SUM_ERROR if sign > 0 else (reached - leeway) / _SUM_ERROR

    def pack(self, page: int) -> bytes:
        buckets, parts, first = self.buckets(), [], page * PAGE_BUCKETS
        for number in sorted(buckets) if len(buckets) < PAGE_BUCKETS // 4 else range(first, first + PAGE_BUCKETS):
            bucket = buckets.get(number)
            if bucket is not None and first <= number < first + PAGE_BUCKETS:
                if not bucket.packed:
                    bucket.packed = _PACK(number - first, bucket.weight, bucket.value, bucket.lowest, bucket.highest)
                parts.append(bucket.packed)
        return b"".join(parts)

    def load(self, packed: list[bytes]) -> None:
        """One for each of `pages`."""
        if any(len(data) % BUCKET.size for data in packed):
            raise ValueError("a page of OPT is cut short")
        self._packed = packed
