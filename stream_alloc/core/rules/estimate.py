"""What OPT is likely to be, where the costs of some auctions are unknown.

A lost bid says only that its density was under the threshold of the time. Its value is spread over the lower densities
as the value of known cost is spread, which is the Kaplan-Meier estimate.

Silence after a bid per click may be a loss, or an ad that was only shown. The clicks say which, up to luck.
"""

from math import fsum
from typing import Final

from stream_alloc.core.rules.optimum import ITEM_BUCKETS, Optimum

# Under the lowest density that is known, each step of 9% is taken to hold this share of what is left.
_TAIL_SHARE: Final = 0.15
_TAIL_STEPS: Final = 40
_TAIL_WIDTH: Final = 2 ** (1 / ITEM_BUCKETS)
_NOISE: Final = 1e-9
_LUCK_SIGMAS: Final = 2.0  # clicks that fall so far short are half put down to luck

# What is kept for each bucket of OPT. All are sums of value.
_GUESSED: Final = 0  # it entered the bucket at a guessed cost
_LOST: Final = 1  # its density is known only to be lower
_SILENT: Final = 2  # the same for unclicked bids, less what the clicks show to have been won
_CLICKED: Final = 3  # of the clicks on those bids, at their own density


class Unpriced:
    """What OPT's buckets hold of auctions with no known cost."""

    def __init__(self, optimum: Optimum) -> None:
        self._optimum = optimum
        self.buckets: dict[int, list[float]] = {}
        self.under_target = 0.0  # the value that OPT never sees

    def note_under_target(self, value: float) -> None:
        self.under_target += value

    def note_guess(self, number: int | None, value: float, is_silent: bool = False, under: float = 0.0) -> None:
        """It has entered that bucket, if any. With `under`, it is taken to lie under that density."""
        if number is not None:
            sums = self._sums(number)
            sums[_GUESSED] += value
            if under:
                sums = self._sums(min(number, self._optimum.number_of(under)))
            sums[_SILENT if is_silent else _LOST] += value

    def correct_silence(self, density: float, value: float) -> None:
        self._sums(self._optimum.number_of(density))[_SILENT] += value

    def note_click(self, density: float, value: float) -> None:
        self._sums(self._optimum.number_of(density))[_CLICKED] += value

    def note_rows(self, rows: list[tuple[int, float]], missed: float, unpriced: float, shown: float) -> None:
        """A bidder's value by bucket. The poorest `missed` of it was not won, and that share had no known cost.

        `shown` of it stands for ads that were shown and not clicked.
        """
        lost = max(0.0, 1 - shown / (missed * unpriced)) if missed > 0 and unpriced else 0.0
        for number, value in sorted(rows):
            if missed > 0 and unpriced:
                sums, part = self._sums(number), min(value, missed) * unpriced
                sums[_GUESSED] += part
                sums[_LOST] += part * lost
            missed -= value

    def likely_optimum(self, capacity: float, least: float, variance: float) -> float:
        """Of the offers that are at least that dense. `variance` is that of the clicks' value."""
        total = 0.0
        for density, value in _spread(self._rows(variance), max(0.0, self.under_target)):
            if density >= least:
                taken = min(value, capacity * density)
                total, capacity = total + taken, capacity - taken / density
        return total

    def _sums(self, number: int) -> list[float]:
        sums = self.buckets.get(number)
        if sums is None:
            sums = self.buckets[number] = [0.0, 0.0, 0.0, 0.0]
        return sums

    def _rows(self, variance: float) -> list[tuple[float, float, float]]:
        """A density, the value known to lie there, and the value known only to lie lower. Densest first."""
        seen = {number: (value / weight, value) for number, weight, value, _, _ in self._optimum.buckets() if weight}
        missing = fsum([sums[_SILENT] for sums in self.buckets.values()])
        clicked = fsum([sums[_CLICKED] for sums in self.buckets.values()])
        luck = 1.0 if missing <= 0 else variance / (variance + (missing / _LUCK_SIGMAS) ** 2)
        more_clicks = luck * missing / clicked if clicked else 0.0  # OPT has no luck, good or bad
        rows, owed = [], 0.0  # a run of clicks takes back more than was lost at its density
        for number in sorted(seen.keys() | self.buckets.keys(), reverse=True):
            density, value = seen.get(number, (self._optimum.lower_edge(number), 0.0))
            sums = self.buckets.get(number, [0.0, 0.0, 0.0, 0.0])
            lost = sums[_LOST] + (1 - luck) * sums[_SILENT] - owed
            owed = max(0.0, -lost)
            rows.append((density, max(0.0, value - sums[_GUESSED] + more_clicks * sums[_CLICKED]), max(0.0, lost)))
        return rows


def _spread(rows: list[tuple[float, float, float]], under: float) -> list[tuple[float, float]]:
    """Density and value, densest first."""
    below = under + sum([known + lost for _, known, lost in rows])
    spread, factor, noise = [], 1.0, below * _NOISE
    for density, known, lost in rows:
        spread.append((density, known * factor))
        below -= known + lost
        if below <= noise:
            first = lost * factor * _TAIL_SHARE
            tail = [(density / _TAIL_WIDTH ** (at + 1), first * (1 - _TAIL_SHARE) ** at) for at in range(_TAIL_STEPS)]
            return spread + tail
        factor *= 1 + lost / below
    return spread
