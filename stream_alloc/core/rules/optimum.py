"""Bounds on the fractional knapsack optimum, in space that doesn't grow with the number of items.

Items fall into buckets by density: eight to an octave, whatever the budget's bounds. A bucket keeps its
weight, its value and its extreme densities. An octave is a page, the unit that is stored.
"""

from array import array
from collections.abc import Iterator
from math import floor, log2
from typing import Final

_PER_PAGE: Final = 8
_FIELDS: Final = 4  # weight, value, lowest density, highest density
PAGE_BYTES: Final = 8 * _PER_PAGE * _FIELDS
_EMPTY_PAGE: Final = array("d", bytes(PAGE_BYTES))
_SUM_ERROR: Final = 1 + 1e-12


class Optimum:
    __slots__ = ("changed", "pages")

    def __init__(self) -> None:
        self.pages: dict[int, array[float]] = {}
        self.changed: list[int] = []

    def add(self, weight: float, value: float, density: float) -> None:
        bucket = floor(log2(density) * _PER_PAGE)
        number = bucket >> 3
        page = self.pages.get(number)
        if page is None:
            page = self.pages[number] = _EMPTY_PAGE[:]
        if number not in self.changed:
            self.changed.append(number)
        at = (bucket & 7) * _FIELDS
        held = page[at]
        page[at] = held + weight
        page[at + 1] += value
        if density > page[at + 3]:
            page[at + 3] = density
        if density < page[at + 2] or not held:
            page[at + 2] = density

    def bounds(self, capacity: float) -> tuple[float, float]:
        """A value that the items can reach within `capacity`, and one that they can't pass."""
        total = 0.0
        for weight, value, lowest, highest in self._densest_first():
            if weight > capacity:
                # At best the part taken has the highest density, or the part left has the lowest.
                best = min(capacity * highest, value - (weight - capacity) * lowest)
                mean = capacity * value / weight
                return total + mean, (total + max(best, mean)) * _SUM_ERROR
            capacity -= weight
            total += value
        return total, total * _SUM_ERROR

    def _densest_first(self) -> Iterator["array[float]"]:
        for number in sorted(self.pages, reverse=True):
            page = self.pages[number]
            for at in range(len(page) - _FIELDS, -1, -_FIELDS):
                if page[at]:
                    yield page[at : at + _FIELDS]
