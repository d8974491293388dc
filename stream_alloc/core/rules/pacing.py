"""The pacer: proposes the one threshold at which the offers to come would just use the money left.

It solves for that again every few minutes, from a forecast. So it spends most when offers are good, where
a controller that evens out spend would buy poor offers in poor hours.
"""

from math import sqrt
from typing import Final, NamedTuple

from stream_alloc.core.rules.forecast import Forecast
from stream_alloc.core.rules.sample import Sample
from stream_alloc.core.rules.spending import Levels, Spending, at, lowest_within, mixed
from stream_alloc.core.rules.threshold import NEARLY

_PLANS: Final = 480  # in a window: every three minutes of a day
_FEWEST_PLANS: Final = 48
_FEWEST_OFFERS: Final = 32.0  # between plans, except at a window's start and end
_CHOOSY: Final = 1.4  # with no money free, a bid must be worth this many average wins
_SOON: Final = 1 / 6  # of the offers so far
_WIN_MEMORY: Final = 50
_CHECK_MEMORY: Final = 1 / 4  # of the amount


class Prospect(NamedTuple):
    """What lies ahead of a window."""

    start: int
    now: int
    end: int
    offers: float  # still to come, or still to be settled; at least 1
    near: float  # of those
    amount: int
    money: float
    owed: float  # the value to gain soon, or the guard will step in
    target: float  # the least value for each step spent, or 0
    surplus: float  # the spend that the value so far would justify, less that spend


def least_value(win_value: float, free: int, reserved: int) -> float:
    """That is worth a bid, where an average win has `win_value`. It is 0 until open bids hold most of the money."""
    return _CHOOSY * win_value * (1 - free / reserved) if free < reserved else 0.0


class Calibration:
    """What has lately come true of what the curves showed. It takes up whatever they can't see, such as slots."""

    __slots__ = ("real", "shown")

    def __init__(self) -> None:
        self.real = self.shown = 0.0

    def add(self, real: float, shown: float, keep: float) -> None:
        self.real, self.shown = self.real * keep + real, self.shown * keep + shown

    def scale(self, doubt: float) -> float:
        return min(4.0, max(0.25, (self.real + doubt) / (self.shown + doubt)))


class Pacer:
    """Costs are in steps, and so are values: a value over a cost is a density."""

    def __init__(self, lowest: float, highest: float) -> None:
        self._levels = Levels(lowest, highest)
        self._max_item_steps = self._one_offer = 1.0
        self.proposed = highest
        self.forecast = Forecast()
        self.sample = Sample()
        self.cost_check, self.value_check = Calibration(), Calibration()
        self.searching = True  # it has yet to find thresholds at which anything is won
        self.held_by_target = False
        self.offers = self.planned_at = 0
        self.to_come = self.spend_to_come = 0.0
        self.win_value = self.win_cost = 0.0  # of a recent win, on average
        # The next plan is due after so many offers, at that time, or after so much spend.
        self.countdown = self.due_at = 0
        self.leeway = 0.0

    def configure(self, lowest: float, highest: float, max_item_steps: int, click_rate: float = 1.0) -> None:
        self._one_offer = max_item_steps * click_rate  # the most that it can be expected to cost
        before, self._max_item_steps = self._levels, float(max_item_steps)
        if lowest != before.lowest or highest != before.highest:
            self._levels, self.sample = Levels(lowest, highest), Sample()
            self.forecast.redraw(before, self._levels)

    def threshold(self) -> float:
        return min(self._levels.highest, max(self._levels.lowest, self.proposed))

    def progress(self) -> float:
        """The share of the window's expected offers that has come."""
        return self.offers / max(1.0, self.offers + self.to_come)

    def is_starved(self) -> bool:
        """Whether it takes everything that the bounds and the target allow, and would take more."""
        return self.held_by_target or self.proposed < self._levels.lowest * 1.05

    def rations(self, value: float, free: int, reserved: int) -> bool:
        """Whether to pass, because open bids hold nearly all the money and a bid of this value seldom wins."""
        return value < least_value(self.win_value, free, reserved)

    # What it is told: of each offer as it comes, and then what became of it

    def offered(self, count: int) -> None:
        self.offers += count
        self.countdown -= count

    def saw(self, value: float, cost: float) -> None:
        """An offer, taken or not, whose cost is known. With no `cost`, one that no threshold would spend on."""
        sample = self.sample
        sample.offers += 1
        if cost and (density := value / cost / NEARLY) >= self._levels.lowest:
            sample.by_place[int(self._levels.place_of(density))] += cost

    def missed(self, threshold: float, count: int) -> None:
        """Offers that met this threshold, and did not show what they would have cost at another."""
        sample = self.sample
        sample.offers += count
        sample.unpriced += count
        sample.tried += threshold * count

    def paid(self, threshold: float, value: float, cost: float) -> None:
        """What this threshold bought: one offer, or several."""
        self.sample.add_win(value, cost, threshold / self.threshold())
        self.leeway -= cost
        wins, memory = max(1.0, cost / self._max_item_steps), _WIN_MEMORY if self.win_cost else 1
        self.win_value += (value / wins - self.win_value) / memory
        self.win_cost += (cost / wins - self.win_cost) / memory

    # Plans

    def is_due(self, now: int) -> bool:
        return self.countdown <= 0 or now > self.due_at or self.leeway < 0

    def plan(self, ahead: Prospect) -> None:
        in_all, levels, is_news = self.offers + ahead.offers, self._levels, self.sample.offers > 0
        least = self.sample.lowest_to_try(ahead.money / ahead.offers, self._one_offer) if is_news else self.proposed
        if is_news:
            self._learn(ahead, in_all)
        self._schedule(ahead, in_all)
        if self.forecast.is_blank():
            return
        # Aim to finish a little early, since chance can't be made up for after the last offer.
        counted = max(0.5, 1 - 2 / sqrt(ahead.offers))
        wins_per_offer = ahead.amount / in_all / (self.win_cost or self._max_item_steps)
        spending = self.forecast.spending(ahead.near * counted, (ahead.offers - ahead.near) * counted, wins_per_offer)
        place = lowest_within(spending, ahead.money)
        on_target = self._lowest_on_target(spending, ahead) if ahead.target else 0.0
        self.held_by_target, place = on_target > place, max(place, on_target)
        if ahead.owed > 0:  # the best of a poor hour's offers are cheaper than those that the guard would force
            soon = self.forecast.spending(self.offers * _SOON + 1, 0.0, wins_per_offer)
            place = min(place, max(lowest_within(levels.worth(soon), ahead.owed), levels.place_of(ahead.target)))
        wanted = levels.threshold_at(place)
        self.proposed = max(wanted, min(least, self.threshold()))
        self.spend_to_come = at(spending, levels.place_of(self.proposed))
        if self.searching and is_news:
            self.searching = wanted < self.proposed
            if self.searching:  # thresholds so far off say little of the right one
                self.forecast.doubt()

    def next_window(self) -> None:
        self.forecast.next_window()
        self.offers = self.countdown = 0

    def _lowest_on_target(self, spending: Spending, ahead: Prospect) -> float:
        """The lowest place at which the window would end with no deficit. At the target itself there is none."""
        scale = self.value_check.scale(self._max_item_steps * ahead.target)
        deficits = mixed(spending, 1.0, self._levels.worth(spending), -scale / ahead.target)
        return min(lowest_within(deficits, max(0.0, ahead.surplus)), self._levels.place_of(ahead.target))

    def _schedule(self, ahead: Prospect, in_all: float) -> None:
        self.planned_at, self.to_come = ahead.now, ahead.offers
        self.countdown = int(min(max(_FEWEST_OFFERS, in_all / _PLANS), min(ahead.offers / 8, self.offers / 2)))
        self.due_at = ahead.now + min((ahead.end - ahead.start) // _FEWEST_PLANS, (ahead.end - ahead.now) // 8)
        self.leeway = max(self._max_item_steps, min(ahead.money / 8, ahead.amount / 100))

    def _learn(self, ahead: Prospect, in_all: float) -> None:
        sample, self.sample = self.sample, Sample()
        elapsed = max((ahead.now - self.planned_at) / max(1, ahead.end - ahead.start), sample.offers / in_all)
        keep = max(0.0, 1 - sample.spend / (_CHECK_MEMORY * max(1, ahead.amount)))
        costs = self._curve_of(sample, keep)
        if ahead.target:
            self.value_check.add(
                sample.value, at(self._levels.worth(costs), self._levels.place_of(self.proposed)), keep
            )
        self.forecast.learn(costs, sample.offers, elapsed, ahead.amount / in_all)

    def _curve_of(self, sample: Sample, keep: float) -> Spending:
        hidden, priced, place = sample.hidden_share(), sample.priced(), self._levels.place_of(self.proposed)
        self.cost_check.add((1 - hidden) * sample.spend, (1 - hidden) * at(priced, place), keep)
        scale = self.cost_check.scale(8 * self._max_item_steps)
        return mixed(priced, (1 - hidden) * scale, sample.guessed(self._levels, place) if hidden else priced, hidden)
