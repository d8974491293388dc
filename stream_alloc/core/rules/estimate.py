"""What OPT is likely to be, where the costs of some auctions are unknown.

A lost bid says only that its density was under the threshold of the time. Its value is spread over the lower densities
as the value of known cost is spread, which is the Kaplan-Meier estimate.
"""

from typing import Final

from stream_alloc.core.rules.optimum import ITEM_BUCKETS, Optimum

# Under the lowest density that is known, each step of 9% is taken to hold this share of what is left.
_TAIL_SHARE: Final = 0.15
_TAIL_STEPS: Final = 40
_TAIL_WIDTH: Final = 2 ** (1 / ITEM_BUCKETS)
_NOISE: Final = 1e-9


def likely_optimum(
    optimum: Optimum, unpriced: dict[int, list[float]], under: float, capacity: float, least: float
) -> float:
    """Of the offers that are at least that dense. `under` is the value of the others, which OPT never saw.

    For each bucket, `unpriced` has the value that entered it at a guessed cost, and the value that was lost there.
    """
    total = 0.0
    for density, value in _spread(_rows(optimum, unpriced), max(0.0, under)):
        if density >= least:
            taken = min(value, capacity * density)
            total, capacity = total + taken, capacity - taken / density
    return total


def _rows(optimum: Optimum, unpriced: dict[int, list[float]]) -> list[tuple[float, float, float]]:
    """A density, the value known to lie there, and the value known only to lie lower. Densest first."""
    seen = {number: (value / weight, value) for number, weight, value, _, _ in optimum.buckets() if weight}
    rows, owed = [], 0.0  # a run of clicks takes back more than was lost at its density
    for number in sorted(seen.keys() | unpriced.keys(), reverse=True):
        density, value = seen.get(number, (optimum.lower_edge(number), 0.0))
        sums = unpriced.get(number, [0.0, 0.0])
        lost = sums[1] - owed
        owed = max(0.0, -lost)
        rows.append((density, max(0.0, value - sums[0]), max(0.0, lost)))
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
