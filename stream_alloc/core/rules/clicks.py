"""Paying per click: a bid b with click rate p costs b at worst, and at most p*b on average. Amounts are in steps."""

from math import ceil, sqrt
from typing import Final

_PARTS: Final = 1e9  # rates are summed as whole billionths, so that a bid leaves no residue when it closes
_RESERVED_SIGMAS: Final = 2.0
_FORGIVEN_SIGMAS: Final = 3.0
_REMEMBERED_CLICKS: Final = 128.0


class Exposure:
    """The sums of b, p*b and p*b^2 over some open bids."""

    def __init__(self) -> None:
        self.worst = self.mean = self.squares = 0

    def add(self, rate: float, steps: int, sign: int) -> None:
        mean = sign * steps * max(1, round(rate * _PARTS))
        self.worst += sign * steps
        self.mean += mean
        self.squares += mean * steps

    def merge(self, other: "Exposure", sign: int) -> None:
        self.worst += sign * other.worst
        self.mean += sign * other.mean
        self.squares += sign * other.squares

    def set(self, worst: int, mean: float, squares: float) -> None:
        self.worst, self.mean, self.squares = worst, ceil(mean * _PARTS), ceil(squares * _PARTS)

    def times(self, share: float) -> "Exposure":
        """Of that share of each bid."""
        (mean, squares), part = self.sums(), Exposure()
        part.set(ceil(self.worst * share), mean * share, squares * share * share)
        return part

    def sums(self) -> tuple[float, float]:
        return float(self.mean) / _PARTS, float(self.squares) / _PARTS

    def reserve(self, scale: float) -> int:
        """What their clicks will hardly exceed, if they are `scale` times as likely as stated."""
        mean, squares = self.sums()
        return min(self.worst, ceil(scale * mean + _RESERVED_SIGMAS * sqrt(scale * squares)))


class Surprise:
    """Recent clicks, against those that the stated rates would bring if every bid were shown."""

    def __init__(self) -> None:
        self.clicks = self.expected = 0.0

    def count(self, *, clicks: float, expected: float) -> None:
        self.clicks += clicks
        self.expected += expected
        while max(self.clicks, self.expected) > _REMEMBERED_CLICKS:
            self.clicks, self.expected = self.clicks / 2, self.expected / 2

    def scale(self) -> float:
        """How many times too low the rates are, beyond what chance explains."""
        return max(1.0, (self.clicks - _RESERVED_SIGMAS * sqrt(self.clicks)) / max(1.0, self.expected))


class Luck:
    """The mean and variance of what bids without a click might have earned."""

    def __init__(self) -> None:
        self.mean = self.variance = 0.0

    def add(self, mean: float, variance: float) -> None:
        self.mean += mean
        self.variance += variance

    def allowance(self) -> float:
        """The most value that chance alone may have kept from us."""
        return min(self.mean, _FORGIVEN_SIGMAS * sqrt(self.variance))


def unclicked(rate: float, value: float) -> tuple[float, float]:
    """What one such bid adds to the mean and the variance."""
    mean = rate * (1 - rate) * value
    return mean, mean * value
