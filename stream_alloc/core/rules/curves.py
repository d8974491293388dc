"""The threshold curves and their ratios. docs/reference/proofs.md gives the mathematics.

Every rule is one `Curve`: the price of the next unit of budget, rising with the share used. A trade
moves along it to the offered price; an item is taken whole if its density is on or above it.
A ratio R means that the result is never worse than OPT/R.
"""

from collections.abc import Callable
from functools import lru_cache
from math import exp, expm1, inf, log, log1p
from typing import NamedTuple


class Ramp(NamedTuple):
    """A stretch of a curve: from `price` up to `until`, the share grows from `share`."""

    price: float
    until: float
    share: float
    rate: float


class Curve:
    """Ramps on which the price's distance from `base` grows exponentially with the share used.

    Between ramps the curve is flat or jumps. A purchase is a sale at negated prices.
    """

    __slots__ = ("_base", "_ramps", "_top", "ratio")

    def __init__(self, ratio: float, base: float, top: float, ramps: list[Ramp]) -> None:
        self.ratio = ratio
        self._base = base
        self._top = top
        self._ramps = ramps

    def target(self, price: float) -> float:
        """The share that should be used once `price` has been offered."""
        return 1.0 if price >= self._top else min(1.0, self.share_at(price))

    def share_at(self, price: float) -> float:
        for ramp in reversed(self._ramps):
            if price >= ramp.price:
                return self._along(ramp, min(price, ramp.until))
        return 0.0

    def threshold(self, share: float) -> float:
        """The price of the next unit when `share` is used."""
        for ramp in self._ramps:
            if share < ramp.share:
                return min(ramp.price, self._top)
            price = self._base + (ramp.price - self._base) * exp(min(700.0, ramp.rate * (share - ramp.share)))
            if price < ramp.until:
                return price
        return self._top

    def _along(self, ramp: Ramp, price: float) -> float:
        if price <= ramp.price:
            return ramp.share
        return ramp.share + log((price - self._base) / (ramp.price - self._base)) / ramp.rate


def smallest(holds: Callable[[float], bool], low: float, high: float) -> float:
    """Bisect for the least number in (low, high] at which a monotone test holds."""
    while low < (middle := (low + high) / 2) < high:
        if holds(middle):
            high = middle
        else:
            low = middle
    return high


def lambert_w(x: float) -> float:
    return smallest(lambda w: w * exp(w) >= x, -1.0, max(1.0, log1p(abs(x)))) if x else 0.0


def sale_ratio(theta: float, finish: bool) -> float:
    return 1 + (lambert_w((theta - 1) * exp(-1)) if finish else log(theta))


@lru_cache(maxsize=1024)
def sale_curve(low: float, high: float, finish: bool) -> Curve:
    ratio = sale_ratio(high / low, finish)
    if finish:
        return Curve(ratio, low, high, [Ramp(min(ratio * low, high), high, 0.0, ratio)])
    return Curve(ratio, 0.0, high, [Ramp(low, high, 1 / ratio, ratio)])


@lru_cache(maxsize=1024)
def purchase_curve(low: float, high: float) -> Curve:
    ratio = 1 / max(1 + lambert_w((low / high - 1) * exp(-1)), 1e-12)
    return Curve(ratio, -high, -low, [Ramp(-max(high / ratio, low), -low, 0.0, 1 / ratio)])


@lru_cache(maxsize=1024)
def sized_purchase_ratio(low: float, high: float) -> float:
    """A purchase's ratio when quotes are of limited size: the worst share to stop at, by ternary search."""
    curve = purchase_curve(low, high)

    def ratio_at(share: float) -> float:
        threshold = -curve.threshold(share)
        saved = share * (threshold - low)
        return (curve.ratio * threshold - saved) / (threshold - saved)

    left, right = 0.0, 1.0
    for _ in range(60):
        third = (right - left) / 3
        if ratio_at(left + third) < ratio_at(right - third):
            left += third
        else:
            right -= third
    return max(curve.ratio, ratio_at(left))


@lru_cache(maxsize=1024)
def forecast_curve(
    low: float, high: float, finish: bool, band: tuple[float, float], wrong: float
) -> tuple[Curve, float]:
    """The curve with ratio `wrong` wherever the peak lands, and its ratio if the peak lands in `band`."""
    base = low if finish else 0.0
    start = max(low, wrong * base)

    def curve(right: float) -> Curve:
        first = max(band[0], low, right * base)
        last = max(band[1], first)
        ramps = []
        share = (start / wrong - base) / (start - base)
        if start <= first:
            ramps.append(Ramp(start, min(first, high), share, wrong))
            share += log((first - base) / (start - base)) / wrong
        share += (first / right - max(base, first / wrong)) / (first - base)
        ramps.append(Ramp(first, min(last, high), share, right))
        share += log((last - base) / (first - base)) / right
        ramps.append(Ramp(wrong * last / right, high, share, wrong))
        return Curve(wrong, base, high, [ramp for ramp in ramps if ramp.price <= high])

    right = smallest(lambda ratio: curve(ratio).share_at(high) <= 1, 1 + 1e-9, wrong)
    return curve(right), right


def finite_weight_ratio(theta: float, epsilon: float) -> float:
    """The ratio of the paper's curve when the heaviest item is `epsilon` of the budget."""
    alpha = 1 + log(theta)
    if epsilon <= 0:
        return alpha
    if epsilon > 1 - 1 / alpha:
        return theta / (1 - epsilon) if epsilon < 1 else inf
    kappa = expm1(alpha * epsilon) / (alpha * epsilon)
    return alpha * theta / (1 + (theta * exp(-alpha * epsilon) - 1) / kappa)


@lru_cache(maxsize=1024)
def declared_weight_curve(low: float, high: float, epsilon: float) -> Curve:
    """The better curve for items known to weigh at most `epsilon` < 1 of the budget."""

    def suffices(ratio: float) -> bool:
        return (1 - epsilon - 1 / ratio) * log1p(ratio * epsilon) >= epsilon * log(high / low)

    enough = 2 / (1 - epsilon)
    while not suffices(enough):
        enough *= 2
    ratio = smallest(suffices, 1 / (1 - epsilon), enough)
    return Curve(ratio, 0.0, high, [Ramp(low, inf, 1 / ratio, log1p(ratio * epsilon) / epsilon)])
