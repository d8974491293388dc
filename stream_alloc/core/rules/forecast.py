"""What an offer to come will cost at each threshold: soon as it has lately, and later as it usually does."""

from math import exp, sqrt
from typing import Final

from librt.vecs import vec

from stream_alloc.core.rules.spending import STEPS, Levels, Spending, at, lowest_within, mixed, nothing

_RECENT_MEMORY: Final = 1 / 288  # of a window: five minutes of a day
_PAST_WEIGHT: Final = 0.2  # of a window. A market's level moves from day to day, so today soon counts for more
_PAST_OFFERS: Final = 256.0  # at the least, for windows with few offers
_PAST_KEPT: Final = 0.85  # from one window to the next
_FIRST_TRUST: Final = 0.5  # the share of later offers that a first window expects to be like the latest
_HEDGE: Final = 0.6
_LEAST_VARIATION: Final = 0.15
_MOST_VARIATION: Final = 1.2
_LARGEST_SWING: Final = 25.0


class Offers:
    """Sums over some offers. `swing` is how far their cost has strayed from the usual, squared."""

    __slots__ = ("count", "curve", "swing")

    def __init__(self, costs: Spending, count: float, swing: float = 0.0) -> None:
        self.curve, self.count, self.swing = costs, count, swing

    @property
    def costs(self) -> list[float]:
        """The curve as it is stored."""
        return [self.curve[place] for place in range(STEPS + 1)]

    @costs.setter
    def costs(self, costs: list[float]) -> None:
        self.curve = vec[float](costs)

    def blended(self, keep: float, other: "Offers", take: float) -> "Offers":
        costs = mixed(self.curve, keep, other.curve, take)
        return Offers(costs, self.count * keep + other.count * take, self.swing * keep + other.swing * take)

    def mean_at(self, place: float) -> float:
        return at(self.curve, place) / self.count if self.count else 0.0

    def variation(self) -> float:
        return min(_MOST_VARIATION, sqrt(max(0.0, self.swing) / self.count)) if self.count else 0.0


class Forecast:
    __slots__ = ("changed", "past", "past_share", "present", "recent")

    def __init__(self) -> None:
        self.recent, self.present, self.past = Offers(nothing(), 0.0), Offers(nothing(), 0.0), Offers(nothing(), 0.0)
        self.past_share = 0.0  # how much of the earlier windows counts beside the present one
        self.changed = True

    def take_changed(self) -> bool:
        """Since it was last stored."""
        changed, self.changed = self.changed, False
        return changed

    def is_blank(self) -> bool:
        return not self.present.count and not self.past.count

    def learn(self, costs: Spending, count: int, elapsed: float, allowance: float) -> None:
        """`elapsed` is a share of the window, and `allowance` its amount over all its offers."""
        usual, latest = self._usual(), Offers(costs, float(count))
        place = lowest_within(usual.curve, allowance * usual.count)
        if mean := usual.mean_at(place):
            # The product of two successive departures, since chance cancels out of that, unlike a square.
            swing = (latest.mean_at(place) / mean - 1) * (self.recent.mean_at(place) / mean - 1)
            latest.swing = count * min(swing, _LARGEST_SWING)
        self.present = self.present.blended(1.0, latest, 1.0)
        self.recent = self.recent.blended(exp(-elapsed / _RECENT_MEMORY), latest, 1.0)
        self.changed = True

    def doubt(self) -> None:
        """Count what the window has shown so far for half."""
        self.present = self.present.blended(0.5, self.present, 0.0)

    def spending(self, near: float, far: float, wins_per_offer: float) -> Spending:
        """On so many offers soon, and so many later."""
        usual, recent = self._usual(), self.recent
        if not self.past.count:  # nothing shows yet that this market comes back to a usual level
            near, far = near + far * _FIRST_TRUST, far * (1 - _FIRST_TRUST)
        # The last minutes are believed as far as the market's moves outweigh the chance in so few wins.
        signal = max(usual.variation(), _LEAST_VARIATION) ** 2 * recent.count * wins_per_offer
        as_lately = near * signal / (signal + 1)
        # Money kept for a good evening can't be spent in a poor one, so later offers are not counted in full.
        as_usual = near - as_lately + far / (1 + _HEDGE * self.past.variation())
        return mixed(recent.curve, as_lately / (recent.count or 1.0), usual.curve, as_usual / usual.count)

    def next_window(self) -> None:
        if self.present.count:
            self.past = self.past.blended(_PAST_KEPT, self.present, 1.0)
            self.past_share = min(1.0, max(_PAST_OFFERS, _PAST_WEIGHT * self.present.count) / self.past.count)
            self.present, self.changed = Offers(nothing(), 0.0), True

    def redraw(self, before: Levels, after: Levels) -> None:
        for offers in (self.recent, self.present, self.past):
            offers.curve = after.taken_from(before, offers.curve)
        self.changed = True

    def _usual(self) -> Offers:
        return self.present.blended(1.0, self.past, self.past_share) if self.past_share else self.present
