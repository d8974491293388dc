"""What winning prices are like, from outcomes that give the price or only which side of our bid it lay on."""

from math import erfc, exp, fsum, pi, sqrt
from typing import Final

LEVELS: Final = 96  # of price, down from the highest bid; one more holds the prices above it
LEVEL_WIDTH: Final = 1.1
_NARROWEST: Final = 3.0  # levels, for the spread
_WIDEST: Final = 20.0
_ROUNDS: Final = 12


class Band:
    """The outcomes of one band of value, by level of price."""

    __slots__ = ("highest", "lost", "priced", "won")

    def __init__(self) -> None:
        self.priced = [0.0] * (LEVELS + 1)
        self.highest = [0.0] * (LEVELS + 1)  # prices crowd on round numbers, and bidding more than those is waste
        self.won = [0.0] * (LEVELS + 1)  # by the level of our bid, where no price was given
        self.lost = [0.0] * (LEVELS + 1)

    def outcomes(self) -> float:
        return fsum(self.priced) + fsum(self.won) + fsum(self.lost)

    def fade(self) -> None:
        for counts in (self.priced, self.won, self.lost):
            counts[:] = [count / 2 for count in counts]


class PriceModel:
    """The level of the price is normal, around a line in the band. Smooth, since bare outcomes say little."""

    __slots__ = ("centre", "level", "slope", "spread")

    def __init__(self) -> None:
        self.centre = 0.0  # the band at which the mean is `level`
        self.level = LEVELS - 18.0
        self.slope = 0.0
        self.spread = 11.0

    def chances(self, band: int) -> list[float]:
        mean, chances, below = self._mean(band), [], 0.0
        for level in range(LEVELS):
            at_most = _below((level - mean) / self.spread)
            chances.append(at_most - below)
            below = at_most
        return [*chances, 1 - below]

    def fit(self, bands: dict[int, Band]) -> None:
        """Censored regression by expectation and maximisation, going on from the last fit."""
        cells = [(number, *cell) for number, band in sorted(bands.items()) for cell in _cells(band)]
        count = fsum([cell[3] for cell in cells])
        centre = fsum([number * weight for number, _, _, weight in cells]) / count
        self.level, self.centre = self.level + self.slope * (centre - self.centre), centre
        breadth = fsum([(number - centre) ** 2 * weight for number, _, _, weight in cells])
        for _ in range(_ROUNDS):
            shift = tilt = squares = 0.0
            for number, level, side, weight in cells:
                z = (level - self._mean(number)) / self.spread
                # The mean and the mean square of a standard normal, at z or on one side of it.
                mean = side * exp(-z * z / 2) / sqrt(2 * pi) / _below(-side * z) if side and side * z < 6 else z
                shift += weight * mean
                tilt += weight * mean * (number - centre)
                squares += weight * (1 + z * mean if side else z * z)
            self.level += self.spread * shift / count
            self.slope += self.spread * (tilt - 4 * self.slope) / (breadth + 50)
            variance = (squares + 50) / (count + 50) - (shift / (count + 50)) ** 2
            self.spread = min(_WIDEST, max(_NARROWEST, self.spread * sqrt(max(variance, 0.01))))

    def _mean(self, band: int) -> float:
        return self.level + self.slope * (band - self.centre)


def _cells(band: Band) -> list[tuple[float, float, float]]:
    """A level, the side of it on which the price lay or 0 if there, and how often."""
    cells = []
    for level in range(LEVELS + 1):
        if band.priced[level]:
            cells.append(
                (level - 0.5, 0.0, band.priced[level]) if level < LEVELS else (level - 1.0, 1.0, band.priced[level])
            )
        if band.won[level]:
            cells.append((level - 0.5, -1.0, band.won[level]))
        if band.lost[level]:
            cells.append((level - 0.5, 1.0, band.lost[level]))
    return cells


def _below(z: float) -> float:
    return erfc(-z / sqrt(2)) / 2
