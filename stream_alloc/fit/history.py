"""What a stream's history shows, gathered in bounded memory."""

from collections import Counter, deque
from functools import lru_cache
from math import ceil, exp, floor, inf, log, log2
from typing import Final

from stream_alloc.core.records.events import Auction, Event, Item, Outcome, Price
from stream_alloc.core.times import DAY_MS, HOUR_MS, QUARTER_MS, local_hour, period_around
from stream_alloc.fit.blocks import Wanted
from stream_alloc.fit.rhythm import Rhythm
from stream_alloc.readers.reading import NO_TIME

PERIOD_MS: Final = {"hour": HOUR_MS, "day": DAY_MS, "week": 7 * DAY_MS, "month": 2_629_800_000, "year": 31_557_600_000}
_BINS_PER_E: Final = 1000  # quantiles come within 0.1%
_LEAST_NEGATIVE: Final = 3
_OPEN_AUCTIONS: Final = 100_000
_hour_of = lru_cache(maxsize=64)(local_hour)


class Prices:
    def __init__(self, period: str | None, zone: str) -> None:
        self.count = 0
        self.lowest, self.highest = inf, 0.0
        self.not_above_zero = self._negative = 0  # which nothing else counts
        self.lowest_signed = 0.0
        self.rhythm = Rhythm(period, zone)
        self.widest_move = 0.0  # from a period's first price, as a share of it
        self._period, self._zone = period, zone
        self._first, self._period_end = 0.0, -NO_TIME
        self._peaks: deque[float] = deque()  # of runs of `stride` prices
        self._stride = 1
        self._last, self._days = 0.0, set[int]()  # of the week, from Monday
        self._jumps: Counter[int] = Counter()  # from one price to the next, by octave

    def add(self, event: Price, keep: bool) -> bool:
        """Returns whether the sample grew."""
        if event.bid or event.ask:
            self._add(event)
        else:
            lowest = min(side for side in event.sides() if side is not None)
            self.not_above_zero, self._negative = self.not_above_zero + 1, self._negative + (lowest < 0)
            self.lowest_signed = min(self.lowest_signed, lowest)
        return bool(self._period) and event.ts != NO_TIME and self.rhythm.add(event, keep)

    def are_signed(self) -> bool:
        """A feed's bad ticks are 0 or -1. A market that goes under 0 has other such prices."""
        return self._negative >= _LEAST_NEGATIVE and self.lowest_signed != -1

    def _add(self, event: Price) -> None:
        low, high = min(event.bid or inf, event.ask or inf), max(event.bid, event.ask)
        self.lowest, self.highest = min(self.lowest, low), max(self.highest, high)
        if self._last and high != self._last:
            self._jumps[ceil(log2(abs(high - self._last) / self._last))] += 1
        self._last = high
        if event.ts != NO_TIME:
            self._days.add(_hour_of(event.ts - event.ts % QUARTER_MS, self._zone) % 168 // 24)
        if self._period:
            self._first = self._first or low
            # A period's first price also closes the period before.
            self.widest_move = max(self.widest_move, high / self._first - 1, 1 - low / self._first)
            if self._period_end <= event.ts < NO_TIME:
                self._first, self._period_end = low, period_around(event.ts, self._period, self._zone)[1]
        if self.count % self._stride:
            self._peaks[-1] = max(self._peaks[-1], high)
        else:
            if len(self._peaks) == 100:
                self._peaks = deque(max(self._peaks.popleft(), self._peaks.popleft()) for _ in range(50))
                self._stride *= 2
            self._peaks.append(high)
        self.count += 1

    def usual_jump(self, one_in: int = 100) -> float:
        """A share of the price that only one move in so many passes, or 0 if it never moved."""
        rare = self._jumps.total() // one_in
        for octave in sorted(self._jumps, reverse=True):
            rare -= self._jumps[octave]
            if rare < 0:
                return 2.0**octave
        return 0.0

    def rests_at_weekends(self) -> bool:
        """Some markets open on Sunday evening, so Saturday decides."""
        return len(self._days - {5, 6}) >= 3 and 5 not in self._days

    def recent_peak(self) -> float:
        return max(list(self._peaks)[-max(1, len(self._peaks) // 5) :])


class Offers:
    """Items, and auctions whose cost is known."""

    def __init__(self, period: str | None, zone: str) -> None:
        self.count = 0
        self.weight = self.heaviest = 0.0
        self.first_time, self.last_time = NO_TIME, -NO_TIME
        self.sample: list[Item] = []  # from the start, for at most one period
        self._sample_ms, self._zone = PERIOD_MS.get(period or "", 0), zone
        self._counts: Counter[int] = Counter()
        self._weights: dict[int, float] = {}
        self._hours: Counter[int] = Counter()

    def add(self, item: Item, price: float, keep: bool) -> bool:
        """`price` is the most that it could take of a bid. Returns whether the item went into the sample."""
        weight, timed = float(item.weight), item.ts != NO_TIME
        number = floor(log(item.value / weight) * _BINS_PER_E)
        self.count += 1
        self._counts[number] += 1
        self._weights[number] = self._weights.get(number, 0.0) + weight
        self.weight += weight
        self.heaviest = max(self.heaviest, price)
        if timed:
            self.first_time, self.last_time = min(self.first_time, item.ts), max(self.last_time, item.ts)
            self._hours[_hour_of(item.ts - item.ts % QUARTER_MS, self._zone) % 168] += 1
        if keep and self._sample_ms and (not timed or item.ts < self.first_time + self._sample_ms):
            self.sample.append(item)
            return True
        return False

    def span(self) -> int:
        """In ms, or 0 with no times. The last offer gets as long as the others had."""
        return max(0, self.last_time - self.first_time) * self.count // max(1, self.count - 1)

    def quantile(self, share: float) -> float:
        rank = share * self.count
        for number in sorted(self._counts):
            rank -= self._counts[number]
            if rank < 0:
                break
        return exp((number + (share > 0.5)) / _BINS_PER_E)

    def density_under(self, weight: float) -> float:
        """The density above which that much weight lies."""
        for number in sorted(self._weights, reverse=True):
            weight -= self._weights[number]
            if weight <= 0:
                break
        return exp(number / _BINS_PER_E)

    def densest_first(self) -> list[tuple[float, float]]:
        """Weight and value."""
        bins = sorted(self._weights.items(), reverse=True)
        return [(weight, weight * exp(number / _BINS_PER_E)) for number, weight in bins]

    def traffic(self) -> list[int] | None:
        """Offers in each hour of the week or of the day, as percent of the mean, if the history covers one."""
        first, last = (
            (local_hour(time, self._zone) for time in (self.first_time, self.last_time)) if self.span() else (0, 0)
        )
        hours = 168 if last - first >= 167 else 24
        if last - first < 23:
            return None
        offers, watched = [0] * hours, [(last - first + 1) // hours] * hours
        for hour, count in self._hours.items():
            offers[hour % hours] += count
        for hour in range((last - first + 1) % hours):
            watched[(first + hour) % hours] += 1
        rates = [count / times for count, times in zip(offers, watched, strict=True)]
        return [round(100 * hours * rate / sum(rates)) for rate in rates]


class History:
    def __init__(self, wanted: Wanted) -> None:
        self.prices, self.offers = Prices(wanted.period, wanted.timezone), Offers(wanted.period, wanted.timezone)
        self._wanted = wanted
        self.has_auctions = False
        self._values: dict[str, tuple[float, float | None]] = {}  # and click rates, of auctions that await their cost

    def add(self, event: Event, keep: bool) -> bool:
        """Returns whether the event went into the sample."""
        if isinstance(event, Price):
            return self.prices.add(event, keep)
        if isinstance(event, Auction):
            self.has_auctions = True
            if len(self._values) >= _OPEN_AUCTIONS:
                self._values.clear()
            value = event.value or max((event.values or {}).values(), default=0.0)
            self._values[str(event.id)] = value, event.click_rate_for(event.stream)
        elif isinstance(event, Outcome):
            value, rate = self._values.pop(str(event.id), (0.0, None))
            event = Item(event.stream, None, event.ts, value, event.min_to_win or event.cost or 0.0)
            event.click_rate = rate
        return isinstance(event, Item) and bool(event.value and event.weight) and self._add_offer(event, keep)

    def _add_offer(self, item: Item, keep: bool) -> bool:
        price = float(item.slots[0] if item.slots and self._wanted.pricing == "slots" else item.weight)
        if self._wanted.click_rate:
            rate = item.click_rate or self._wanted.click_rate
            item = Item(item.stream, None, item.ts, rate * item.value, rate * float(item.weight))
            item.click_rate = rate
        return self.offers.add(item, price, keep)
