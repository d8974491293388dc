"""The offers since the last plan, and the spending curve that they show.

Where costs are hidden, only the spend at the threshold in force is known, and a power law stands in for the rest.
"""

from math import exp, pow
from typing import Final

from librt.vecs import vec

from stream_alloc.core.rules.spending import STEPS, Levels, Spending, nothing

_ELASTICITY: Final = 2.5  # a threshold 1% lower is taken to spend this many percent more
_FURTHEST: Final = 0.85  # in levels: no further down is the power law trusted
_LEAST_SHORTFALL: Final = 1.1


class Sample:
    __slots__ = ("by_place", "offers", "spend", "tried", "unpriced", "value", "wins")

    def __init__(self) -> None:
        self.offers = self.unpriced = self.wins = 0
        self.by_place = nothing()  # the cost of the priced offers, at the place under their density
        self.tried = 0.0  # the sum of the thresholds that the unpriced ones met
        self.spend = self.value = 0.0  # at the threshold in force

    @property
    def costs(self) -> dict[int, float]:
        """`by_place` as it is stored."""
        return {place: self.by_place[place] for place in range(STEPS + 1) if self.by_place[place]}

    @costs.setter
    def costs(self, costs: dict[int, float]) -> None:
        self.by_place = vec[float]([costs.get(place, 0.0) for place in range(STEPS + 1)])

    def add_win(self, value: float, cost: float, ratio: float) -> None:
        """It was won at a threshold `ratio` times the one in force."""
        factor = 1.0 if ratio == 1 else pow(min(ratio, exp(_FURTHEST)), _ELASTICITY)
        self.wins += 1
        self.spend += cost * factor
        self.value += value * factor / ratio

    def hidden_share(self) -> float:
        """Of the offers that we did not get."""
        return self.unpriced / max(1, self.unpriced, self.offers - self.wins)

    def priced(self) -> Spending:
        curve, total = nothing(), 0.0
        for place in range(STEPS, -1, -1):
            total += self.by_place[place]
            curve[place] = total
        return curve

    def guessed(self, levels: Levels, place_in_force: float) -> Spending:
        curve = nothing()
        for place in range(STEPS + 1):
            curve[place] = self.spend * exp(_ELASTICITY * min(_FURTHEST, (place_in_force - place) * levels.width))
        return curve

    def lowest_to_try(self, allowance: float, max_item_steps: float) -> float:
        """With costs hidden, a threshold goes down only as far as its spend fell short by more than chance."""
        if self.hidden_share() <= 0.5:
            return 0.0
        shortfall = max(_LEAST_SHORTFALL, (self.offers * allowance + max_item_steps) / (self.spend + max_item_steps))
        lowest: float = self.tried / self.unpriced / shortfall ** (1 / _ELASTICITY)
        return lowest
