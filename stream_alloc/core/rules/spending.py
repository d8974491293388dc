"""Spending curves: what offers would cost at each threshold, at evenly spaced levels between the bounds.

A level is a threshold's logarithm. A place counts levels from the lowest, and may lie between two.
"""

from math import exp, log
from typing import Final

from librt.vecs import vec

STEPS: Final = 32

Spending = vec[float]  # a list would make an object of every number


def nothing() -> Spending:
    return vec[float]([0.0] * (STEPS + 1))


def at(curve: Spending, place: float) -> float:
    below = min(int(place), STEPS - 1)
    return curve[below] + (curve[below + 1] - curve[below]) * (place - below)


def mixed(one: Spending, of_one: float, other: Spending, of_other: float) -> Spending:
    curve = nothing()
    for place in range(STEPS + 1):
        curve[place] = one[place] * of_one + other[place] * of_other
    return curve


def lowest_within(curve: Spending, most: float) -> float:
    """The lowest place from which the curve stays at or under `most`, or else the highest."""
    if curve[STEPS] > most:
        return float(STEPS)
    for place in range(STEPS - 1, -1, -1):
        if curve[place] > most:
            return place + (curve[place] - most) / (curve[place] - curve[place + 1])
    return 0.0


class Levels:
    __slots__ = ("highest", "lowest", "width")

    def __init__(self, lowest: float, highest: float) -> None:
        self.lowest, self.highest = lowest, highest
        self.width = max(1e-9, log(highest / lowest)) / STEPS

    def place_of(self, threshold: float) -> float:
        if threshold <= self.lowest:
            return 0.0
        return float(STEPS) if threshold >= self.highest else log(threshold / self.lowest) / self.width

    def threshold_at(self, place: float) -> float:
        return self.highest if place >= STEPS else self.lowest * exp(place * self.width)

    def taken_from(self, other: "Levels", curve: Spending) -> Spending:
        """A curve that was drawn between other bounds. Beyond those it is flat."""
        return vec[float]([at(curve, other.place_of(self.threshold_at(float(place)))) for place in range(STEPS + 1)])

    def worth(self, curve: Spending) -> Spending:
        """The value that goes with that spending: what a step down adds is as dense as the step's middle."""
        values, density, ratio = nothing(), self.highest * exp(self.width / 2), exp(self.width)
        value = above = 0.0
        for place in range(STEPS, -1, -1):
            value += (curve[place] - above) * density
            values[place], above, density = value, curve[place], density / ratio
        return values
