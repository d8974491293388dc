"""First-price bids: the b that maximises (worth - b) * P(win at b), with P learnt for each band of value.

An outcome gives the winning price, or only which side of our bid it lay on. Turnbull's self-consistent
estimate takes both kinds at once: each vague outcome is spread over the prices that it allows.
"""

from math import ceil, floor, fsum, log, log2
from typing import Final

PRICE, WON, LOST = 0, 1, 2  # what an outcome's amount is: the least winning bid, or a bid that won or lost
_LEVELS: Final = 96  # of price, down from the highest bid
_LEVEL_WIDTH: Final = 1.1
_BANDS: Final = 24
_POOL: Final = 1 << 20  # the band of all values, on which thin bands lean
_PRIOR_OUTCOMES: Final = 20.0
_REMEMBERED_OUTCOMES: Final = 8000.0
_LARGEST_BATCH: Final = 256
_PROBES: Final = (1.0, 1.15, 1 / 1.15, 1.0, 1.3, 1 / 1.3)

# For a band, rising pairs of a worth and the best bid from there on.
Shades = dict[int, list[tuple[float, float]]]


def band_of(value: float) -> int:
    return floor(2 * log2(value))


def level_of(amount: float, top: float) -> int:
    if amount <= 0:
        return 0
    return max(0, min(_LEVELS, _LEVELS - 1 + ceil(log(amount / top) / log(_LEVEL_WIDTH) - 1e-9)))


def shade(shades: Shades, value: float, worth: float, probe: int) -> float:
    """The bid for an offer that would just be worth taking at `worth`. `probe` counts bids, or is 0 for no trials."""
    band = band_of(value)
    if band not in shades:
        band = min(sorted(shades), key=lambda other: abs(other - band))
    bid = worth / 2
    for least_worth, best in shades[band]:
        if least_worth > worth:
            break
        bid = best
    return min(worth, bid * _PROBES[probe % len(_PROBES)])


class Band:
    """By level of price; the last is for prices above the highest bid."""

    __slots__ = ("chances", "highest", "lost", "priced", "won")

    def __init__(self) -> None:
        self.priced = [0.0] * (_LEVELS + 1)
        self.won = [0.0] * (_LEVELS + 1)
        self.lost = [0.0] * (_LEVELS + 1)
        self.highest = [0.0] * (_LEVELS + 1)  # prices crowd on round numbers, and bidding more than those is waste
        self.chances = [1 / (_LEVELS + 1)] * (_LEVELS + 1)

    def add(self, level: int, amount: float, kind: int, count: float) -> None:
        (self.priced if kind == PRICE else self.won if kind == WON else self.lost)[level] += count
        if kind != LOST:
            self.highest[level] = max(self.highest[level], amount)

    def estimate(self, prior: list[float]) -> None:
        vague = fsum(self.won) + fsum(self.lost)
        outcomes = vague + fsum(self.priced)
        for _ in range(6 if vague else 1):
            spread = self._spread()
            self.chances = [
                (priced + chance * more + _PRIOR_OUTCOMES * before) / (outcomes + _PRIOR_OUTCOMES)
                for priced, chance, more, before in zip(self.priced, self.chances, spread, prior, strict=True)
            ]
        if outcomes > _REMEMBERED_OUTCOMES:
            for counts in (self.priced, self.won, self.lost):
                counts[:] = [count / 2 for count in counts]

    def best_bids(self, top: float) -> list[tuple[float, float]]:
        """The lower hull of expected cost against the chance to win. Its slopes are the worths."""
        hull: list[tuple[float, float, float]] = []
        chance = 0.0
        for level in range(_LEVELS):
            chance += self.chances[level]
            bid = self.highest[level] or top * _LEVEL_WIDTH ** (level + 1 - _LEVELS)
            worth = bid
            while hull:
                before, lower_bid, lower_chance = hull[-1]
                worth = (bid * chance - lower_bid * lower_chance) / max(1e-12, chance - lower_chance)
                if worth > before:
                    break
                hull.pop()
                worth = bid
            hull.append((worth, bid, chance))
        return [(worth, bid) for worth, bid, _ in hull]

    def _spread(self) -> list[float]:
        """For each level, the vague outcomes that allow it, each over the chance of all that it allows."""
        spread, at_most = [0.0] * (_LEVELS + 1), []
        chance = running = 0.0
        for level in range(_LEVELS + 1):
            spread[level] = running
            chance += self.chances[level]
            at_most.append(chance)
            running += self.lost[level] / max(1e-9, 1 - chance)
        running = 0.0
        for level in range(_LEVELS, -1, -1):
            running += self.won[level] / max(1e-9, at_most[level])
            spread[level] += running
        return spread


class Shader:
    __slots__ = ("_shades", "bands", "bands_changed", "outcomes", "top", "vague", "waiting")

    def __init__(self, top: float) -> None:
        self.top = top
        self.bands = {_POOL: Band()}
        self.bands_changed = True
        self.waiting: list[list[float]] = []  # value, amount, kind and count of outcomes not yet learnt from
        self.outcomes = self.vague = 0.0
        self._shades: Shades | None = None

    def shades(self) -> Shades:
        if self._shades is None:
            self._shades = {number: band.best_bids(self.top) for number, band in self.bands.items()}
        return self._shades

    def probes(self) -> bool:
        """Without prices, only varied bids show what a little more or less would win."""
        return self.vague > self.outcomes / 4

    def observe(self, value: float, amount: float, kind: int, count: float) -> None:
        if not value or not count:
            return
        self.waiting.append([value, amount, float(kind), count])
        self.outcomes += count
        self.vague += 0.0 if kind == PRICE else count
        if len(self.waiting) >= min(_LARGEST_BATCH, 8 + self.outcomes / 8):
            self._learn()

    def _learn(self) -> None:
        pool, touched = self.bands[_POOL], set()
        for value, amount, kind, count in self.waiting:
            number, level = self._place(band_of(value)), level_of(amount, self.top)
            touched.add(number)
            for band in (pool, self.bands[number]):
                band.add(min(level, _LEVELS - 1) if kind != PRICE else level, amount, int(kind), count)
        pool.estimate(Band().chances)
        for number in touched:
            self.bands[number].estimate(pool.chances)
        self.waiting, self._shades, self.bands_changed = [], None, True

    def _place(self, number: int) -> int:
        if number not in self.bands:
            if len(self.bands) > _BANDS:
                return min(sorted(self.bands), key=lambda other: abs(other - number))
            self.bands[number] = Band()
            self.bands[number].chances = self.bands[_POOL].chances
        return number
