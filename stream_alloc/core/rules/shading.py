"""First-price bids: the b that maximises (worth - b) * P(win at b), with P learnt for each band of value.

Where the exchange gives winning prices, P is their histogram. Where it mostly doesn't, P is a smooth model.
"""

from math import ceil, floor, fsum, log, log2
from typing import Final

from stream_alloc.core.rules.prices import LEVEL_WIDTH, LEVELS, Band, PriceModel

PRICE, WON, LOST = 0, 1, 2  # what an outcome's amount is: the least winning bid, or a bid that won or lost
_BANDS: Final = 24
_MODEL_OUTCOMES: Final = 100.0  # a band's own prices outweigh the model from this many on
_REMEMBERED_OUTCOMES: Final = 8000.0
_LARGEST_BATCH: Final = 512
_HOPELESS: Final = 1e-3

# For a band, rising pairs of a worth and the best bid from there on.
Shades = dict[int, list[tuple[float, float]]]


def band_of(value: float) -> int:
    return floor(2 * log2(value))


def level_of(amount: float, top: float) -> int:
    if amount <= 0:
        return 0
    return max(0, min(LEVELS, LEVELS - 1 + ceil(log(amount / top) / log(LEVEL_WIDTH) - 1e-9)))


def shade(shades: Shades, value: float, worth: float) -> float:
    """The bid for an offer that would just be worth taking at `worth`."""
    band = band_of(value)
    if band not in shades:
        band = min(sorted(shades), key=lambda other: abs(other - band))
    bid = worth / 2
    for least_worth, best in shades[band]:
        if least_worth > worth:
            break
        bid = best
    return min(worth, bid)


def shades_at(shades: Shades, threshold: float) -> Shades:
    """The part that bids at this threshold can reach. A band also stands in for neighbours that are missing."""
    reachable = {}
    for band, pairs in shades.items():
        first, end = 0, len(pairs)
        while band - 1 in shades and first + 1 < end and band_of(pairs[first + 1][0] * threshold) < band:
            first += 1
        while band + 1 in shades and end > first and band_of(pairs[end - 1][0] * threshold) > band:
            end -= 1
        reachable[band] = pairs[first:end]
    return reachable


def best_bids(chances: list[float], highest: list[float], top: float) -> list[tuple[float, float]]:
    """The lower hull of expected cost against the chance to win. Its slopes are the worths."""
    hull: list[tuple[float, float, float]] = []
    chance = 0.0
    for level in range(LEVELS):
        chance += chances[level]
        worth = bid = highest[level] or top * LEVEL_WIDTH ** (level + 1 - LEVELS)
        while hull:
            before, lower_bid, lower_chance = hull[-1]
            worth = (bid * chance - lower_bid * lower_chance) / max(1e-12, chance - lower_chance)
            if worth > before:
                break
            hull.pop()
            worth = bid
        if chance > _HOPELESS:
            hull.append((worth, bid, chance))
    return [(worth, bid) for worth, bid, _ in hull]


class Shader:
    __slots__ = ("_shades", "bands", "bands_changed", "model", "outcomes", "top", "waiting")

    def __init__(self, top: float) -> None:
        self.top = top
        self.bands: dict[int, Band] = {}
        self.model = PriceModel()
        self.bands_changed = True
        self.waiting: list[list[float]] = []  # value, amount, kind and count of outcomes not yet learnt from
        self.outcomes = 0.0
        self._shades: Shades | None = None

    def take_changed(self) -> bool:
        """Since it was last stored."""
        changed, self.bands_changed = self.bands_changed, False
        return changed

    def shades(self) -> Shades:
        if self._shades is None:
            self._shades = {
                number: self._best_bids(number, band) for number, band in (self.bands or {0: Band()}).items()
            }
        return self._shades

    def observe(self, value: float, amount: float, kind: int, count: float) -> None:
        if not value or not count:
            return
        self.waiting.append([value, amount, float(kind), count])
        self.outcomes += count
        if len(self.waiting) >= min(_LARGEST_BATCH, 8 + self.outcomes / 16):
            self._learn()

    def _best_bids(self, number: int, band: Band) -> list[tuple[float, float]]:
        chances = self.model.chances(number)
        # Prices that come only with losses, or only with wins, would make a lopsided histogram.
        if fsum(band.priced) < 0.9 * band.outcomes():
            return best_bids(chances, [0.0] * LEVELS, self.top)
        counts = [priced + _MODEL_OUTCOMES * chance for priced, chance in zip(band.priced, chances, strict=True)]
        total = fsum(counts)
        return best_bids([count / total for count in counts], band.highest, self.top)

    def _learn(self) -> None:
        for value, amount, kind, count in self.waiting:
            band, level = self._band(band_of(value)), level_of(amount, self.top)
            (band.priced if kind == PRICE else band.won if kind == WON else band.lost)[level] += count
            if kind == PRICE:
                band.highest[level] = max(band.highest[level], amount)
        self.model.fit(self.bands)
        for band in self.bands.values():
            if band.outcomes() > _REMEMBERED_OUTCOMES:
                band.fade()
        self.waiting, self._shades, self.bands_changed = [], None, True

    def _band(self, number: int) -> Band:
        if number not in self.bands and len(self.bands) >= _BANDS:
            number = min(sorted(self.bands), key=lambda other: abs(other - number))
        if number not in self.bands:
            self.bands[number] = Band()
        return self.bands[number]
