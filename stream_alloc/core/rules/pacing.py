"""The pacing controller: proposes the threshold that would spend the budget just as the window ends.

Each offer earns an allowance, the money to spend over the offers still expected. The threshold's logarithm
rises with spend and falls with allowance (dual mirror descent). It needs no view of prices, so it works
alike for known costs, hidden ones, first prices and leases.
"""

from math import exp, floor, log, sqrt
from typing import Final

_STEADY_GAIN: Final = 0.6
_LEARNING_GAIN: Final = 2.0
_LARGEST_MOVE: Final = 0.5
_PLAN_EVERY: Final = 16  # offers
_TELLING_OFFERS: Final = 50  # in a window whose threshold is worth keeping
_CHOOSY: Final = 1.4  # with no money free, a bid must be worth this many average wins
_BID_MEMORY: Final = 1000
_BILL_LEVELS: Final = 5  # to a factor of e
_MOST_BILLS: Final = 16
_UNTRIED_COST: Final = 0.22  # as a share of the bid


class Pacer:
    """Amounts are in steps."""

    __slots__ = (
        "_heaviest", "_highest", "_lowest", "allowance", "awaited", "bills", "countdown",
        "experience", "gain", "level", "offers", "planned_at", "recent_offers", "recent_spend", "settled", "to_come",
        "won_value",
    )  # fmt: skip

    def __init__(self, high: float) -> None:
        self.level = self.settled = self._lowest = self._highest = log(high)
        self._heaviest = 1.0
        self.allowance = self.experience = self.gain = self.to_come = 0.0
        self.offers = self.countdown = self.planned_at = 0
        self.recent_offers = self.recent_spend = 0.0
        self.awaited = 0.0  # what open bids are expected to cost
        self.won_value = 0.0  # of a recent win, on average
        self.bills: dict[int, tuple[float, float]] = {}  # by threshold: what was bid lately, and what that cost

    def configure(self, lowest: float, highest: float, heaviest: int) -> None:
        self._lowest, self._highest, self._heaviest = log(lowest), log(highest), float(heaviest)

    def threshold(self) -> float:
        return exp(min(self._highest, max(self._lowest, self.level)))

    def progress(self) -> float:
        """The share of the window's expected offers that has come."""
        return self.offers / max(1.0, self.offers + self.to_come)

    def is_starved(self) -> bool:
        """Whether it takes everything within the bounds, and would take more."""
        return self.level < self._lowest + 0.05

    def spend_to_come(self) -> float:
        """At the recent spend for each offer."""
        return self.to_come * max(0.0, self.recent_spend) / max(1.0, self.recent_offers)

    def plan(self, now: int, length: int, to_come: float, money: float) -> None:
        if self.offers:
            self.settled += (self.level - self.settled) * min(1.0, 4 * max(0, now - self.planned_at) / length)
        self.planned_at = now
        self.to_come = max(1.0, to_come)
        left, heaviest = max(0.0, money - self.awaited), self._heaviest
        self.allowance = left / self.to_come
        steady = _STEADY_GAIN / sqrt(heaviest * max(left, heaviest))
        self.gain = min(_LARGEST_MOVE / heaviest, max(steady, _LEARNING_GAIN / (self.experience + heaviest)))
        self.countdown = int(min(_PLAN_EVERY, self.to_come / 8, self.offers / 4))
        if self.recent_offers > 100 + (self.offers + self.to_come) / 10:
            self.recent_offers /= 2
            self.recent_spend /= 2

    def offered(self, count: int) -> None:
        self.offers += count
        self.countdown -= count
        self.recent_offers += count
        self.experience += self.allowance * count

    def adjust(self, offers: int, spent: float) -> None:
        """Set spend against the allowance of that many offers."""
        allowed = self.allowance * offers
        move = self.gain * (spent - allowed)
        if offers > 1:  # none of them could react to the others, so the step must not overshoot
            most = abs(log((spent + self._heaviest) / (allowed + self._heaviest))) / 4
            move = min(most, max(-most, move))
        self.recent_spend += spent
        # A little beyond the bounds, so that noise does not hold the threshold inside them.
        self.level = min(self._highest + 0.1, max(self._lowest - 0.1, self.level + move))

    def bid(self, threshold: float, steps: int) -> float:
        """Count a bid at its likely cost at once, since its outcome may be slow. Returns that cost."""
        offered, billed = self.bills.get(floor(log(threshold) * _BILL_LEVELS), (0.0, 0.0))
        expected = steps * (billed + _UNTRIED_COST * 10 * steps) / (offered + 10 * steps or 1.0)
        self.awaited += expected
        self.adjust(0, expected)
        return expected

    def billed(self, threshold: float, steps: int, expected: float, cost: int) -> None:
        level, keep = floor(log(threshold) * _BILL_LEVELS), 1 - 1 / _BID_MEMORY
        offered, billed = self.bills.get(level, (0.0, 0.0))
        self.bills[level] = (offered * keep + steps, billed * keep + cost)
        if len(self.bills) > _MOST_BILLS:
            del self.bills[max(sorted(self.bills), key=lambda other: abs(other - level))]
        self.awaited = max(0.0, self.awaited - expected)
        self.adjust(0, cost - expected)

    def won(self, value: float) -> None:
        self.won_value += (value - self.won_value) / (50 if self.won_value else 1)

    def rations(self, value: float, free: int, reserved: int) -> bool:
        """Whether to pass, because open bids hold nearly all the money and a bid of this value seldom wins."""
        return free < reserved and value < _CHOOSY * self.won_value * (1 - free / reserved)

    def next_window(self, amount: int) -> None:
        """Start from the threshold that held for most of the last window, not from its final swings."""
        if self.offers >= _TELLING_OFFERS:
            self.level = self.settled
            self.experience = min(self.experience, amount / 20)
        elif self.offers:
            self.level = self.settled = self._highest
            self.experience = 0.0
        self.offers = self.countdown = 0
        self.awaited = self.recent_offers = self.recent_spend = 0.0
