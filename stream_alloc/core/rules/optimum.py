"""Bounds on the fractional knapsack optimum, in space that doesn't grow with the number of offers.

Offers fall into buckets by density, whatever the budget's bounds. A bucket keeps its weight, its value
and its extreme densities. A run of buckets is a page, the unit that is stored.
"""

from math import floor, log, log2
from struct import Struct
from typing import Final

from librt.strings import BytesWriter, write_f64_le
from librt.vecs import append, vec
from mypy_extensions import i64, u8

ITEM_BUCKETS: Final = 8  # to an octave: 9% wide
PRICE_BUCKETS: Final = 8192  # 0.0085% wide
BUCKET: Final = Struct("<Bdddd")  # as stored: its place in the page, weight, value, lowest and highest density
PAGE_BUCKETS: Final = 64
_FIGURES: Final = 4
_NO_BUCKETS: Final = bytes(PAGE_BUCKETS)
_OCTAVES_PER_E: Final = 1.4426950408889634
_SUM_ERROR: Final = 1 + 1e-12

Bucket = tuple[int, float, float, float, float]


class _Page:
    """Its buckets' figures lie side by side. An object for each would cost every offer several cache misses."""

    __slots__ = ("_figures", "_ranks", "changed")

    def __init__(self) -> None:
        self._figures = vec[float]()
        self._ranks = vec[u8](_NO_BUCKETS)  # by place: 1 for the bucket that came first, 0 for none
        self.changed = False

    def merge(self, place: i64, weight: float, value: float, lowest: float, highest: float) -> None:
        at = self._start(place)
        if at < 0:
            self._figures = append(append(append(append(self._figures, weight), value), lowest), highest)
            self._ranks[place] = int(len(self._figures) // _FIGURES)
            return
        self._figures[at] += weight
        self._figures[at + 1] += value
        if lowest < self._figures[at + 2]:
            self._figures[at + 2] = lowest
        if highest > self._figures[at + 3]:
            self._figures[at + 3] = highest

    def sums(self, place: i64) -> tuple[float, float]:
        at = self._start(place)
        return (0.0, 0.0) if at < 0 else (self._figures[at], self._figures[at + 1])

    def buckets(self, first: int) -> list[Bucket]:
        figures, found = self._figures, []
        for place, rank in enumerate(self._ranks):
            if rank:
                at = self._start(place)
                found.append((first + place, figures[at], figures[at + 1], figures[at + 2], figures[at + 3]))
        return found

    def packed(self) -> bytes:
        packed = BytesWriter()
        for place, rank in enumerate(self._ranks):
            if rank:
                packed.append(place)
                start = self._start(place)
                for at in range(start, start + _FIGURES):
                    write_f64_le(packed, self._figures[at])
        return packed.getvalue()

    def _start(self, place: i64) -> i64:
        return (int(self._ranks[place]) - 1) * _FIGURES


class Optimum:
    __slots__ = ("_latest", "_latest_index", "_packed", "_pages", "changed", "pages", "per_octave")

    def __init__(self, per_octave: int) -> None:
        self.per_octave = per_octave
        self.pages: list[int] = []
        self.changed: tuple[int, ...] = ()  # since they were last taken
        self._pages: dict[int, _Page] | None = None
        self._packed: tuple[bytes, ...] = ()  # as they were loaded, until they are first needed
        self._latest: _Page | None = None  # most offers fall into the same page as the one before
        self._latest_index = 0

    def refine(self) -> None:
        """Only while it is empty."""
        self.per_octave *= 2

    def number_of(self, density: float) -> int:
        # Only `log` is compiled. At a bucket's edge, it may round otherwise than `log2`, which defines the buckets.
        place = log(density) * _OCTAVES_PER_E * self.per_octave
        number = floor(place)
        return number if 1e-6 < place - number < 1 - 1e-6 else floor(log2(density) * self.per_octave)

    def lower_edge(self, number: int) -> float:
        edge: float = 2.0 ** (number / self.per_octave)
        return edge

    def buckets(self) -> list[Bucket]:
        """In order, each with its number in the first place."""
        pages = self._unpacked()
        return [bucket for index in sorted(pages) for bucket in pages[index].buckets(index * PAGE_BUCKETS)]

    def sums(self, number: int) -> tuple[float, float]:
        """One bucket's weight and value."""
        page = self._unpacked().get(number // PAGE_BUCKETS)
        return (0.0, 0.0) if page is None else page.sums(number % PAGE_BUCKETS)

    def add(self, weight: float, value: float, density: float) -> int:
        """Returns the bucket's number."""
        number = self.number_of(density)
        self._page_to_change(number // PAGE_BUCKETS).merge(number % PAGE_BUCKETS, weight, value, density, density)
        return number

    def widen(self, number: int) -> None:
        """For a sum of offers, whose densities may lie anywhere in their bucket."""
        lowest, highest = self.lower_edge(number), self.lower_edge(number + 1)
        self._page_to_change(number // PAGE_BUCKETS).merge(number % PAGE_BUCKETS, 0.0, 0.0, lowest, highest)

    def _page_to_change(self, index: int) -> _Page:
        page = self._latest
        if page is None or index != self._latest_index:
            pages = self._unpacked()
            page = pages.get(index)
            if page is None:
                page = pages[index] = _Page()
                self.pages.append(index)
            self._latest, self._latest_index = page, index
        if not page.changed:
            page.changed = True
            self.changed += (index,)
        return page

    def bounds(self, capacity: float, unlimited: float = 0.0, sign: float = 1.0) -> tuple[float, float]:
        """A result that the offers can reach within `capacity`, and one that they can't better.

        Any amount is to be had at the density `unlimited`. With `sign` -1, the least is the best.
        """
        buckets, total, leeway = self.buckets(), 0.0, 0.0
        for _, weight, value, lowest, highest in buckets[::-1] if sign > 0 else buckets:
            value *= sign
            best, worst = (highest, lowest) if sign > 0 else (-lowest, -highest)
            if best <= sign * unlimited:
                break
            if worst < sign * unlimited:
                # The unlimited offer replaces the worse part. At most, the bucket lies at its two extremes.
                better = min(capacity, max(0.0, value - weight * worst) / (best - worst))
                leeway = better * (best - sign * unlimited)
                break
            if weight > capacity:
                # At best the part taken has the best density, or the part left has the worst.
                mean = capacity * value / weight
                leeway = max(0.0, min(capacity * best, value - (weight - capacity) * worst) - mean)
                total, capacity = total + mean, 0.0
                break
            capacity -= weight
            total += value
        reached = sign * total + capacity * unlimited
        return reached, (reached + leeway) * _SUM_ERROR if sign > 0 else (reached - leeway) / _SUM_ERROR

    def take_pages(self, everything: bool) -> list[tuple[int, bytes]]:
        """Each page written to since the last call, or all."""
        taken = []
        for index in self.pages if everything else self.changed:
            page = self._unpacked()[index]
            page.changed = False
            taken.append((index, page.packed()))
        self.changed = ()
        return taken

    def load(self, packed: list[bytes]) -> None:
        """One for each of `pages`."""
        for data in packed:
            # Checked now, so that damage stops the restore and not a later decision.
            if len(data) % BUCKET.size or max(data[:: BUCKET.size], default=0) >= PAGE_BUCKETS:
                raise ValueError("a page of OPT is damaged")
        self._packed, self._pages = tuple(packed), None

    def _unpacked(self) -> dict[int, _Page]:
        pages = self._pages
        if pages is None:
            pages = self._pages = {}
            for index, data in zip(self.pages, self._packed, strict=True):
                page = pages[index] = _Page()
                for place, weight, value, lowest, highest in BUCKET.iter_unpack(data):
                    page.merge(place, weight, value, lowest, highest)
            self._packed = ()
        return pages
