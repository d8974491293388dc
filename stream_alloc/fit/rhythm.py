"""When a stream has prices: how far apart, in which hours, and the latest of them, thinned to one for each slot."""

from collections import Counter, deque
from itertools import pairwise
from statistics import median_low
from typing import Final

from stream_alloc.core.records.events import Price
from stream_alloc.core.times import HOUR_MS, local_hour

_SAMPLE: Final = 6000
_LEAST_DAYS: Final = 3
_USUALLY: Final = 0.8  # of the days


class Rhythm:
    def __init__(self, period: str | None, zone: str) -> None:
        self.sample: deque[Price] = deque(maxlen=_SAMPLE)
        self.is_thinned = False
        self.slot, self._zone = HOUR_MS // 24 if period == "hour" else HOUR_MS, zone

    def add(self, price: Price, keep: bool) -> bool:
        """Returns whether the sample grew."""
        size = len(self.sample)
        if size and price.ts // self.slot <= self.sample[-1].ts // self.slot:
            self.is_thinned = True
        elif keep or size == _SAMPLE:
            self.sample.append(price)
        return len(self.sample) > size

    def spacing(self) -> int:
        """The usual time from one price to the next, in whole slots."""
        slots = [price.ts // self.slot for price in self.sample]
        return median_low([later - earlier for earlier, later in pairwise(slots)] or [1]) * self.slot

    def usual_hours(self) -> list[int]:
        """The local hours in which most days have a price, if the history has enough days to tell."""
        hours = {local_hour(price.ts, self._zone) for price in self.sample}
        days = sorted({hour // 24 for hour in hours})
        if len(days) < _LEAST_DAYS or self.spacing() > HOUR_MS:
            return []
        whole = set(days[1:-1])
        counts = Counter(hour % 24 for hour in hours if hour // 24 in whole)
        # Half of the days allows for a market that opens on Sunday evening and closes on Friday afternoon.
        is_round_the_clock = len(counts) >= 23 and sorted(counts.values())[-23] >= len(whole) / 2
        return (
            list(range(24))
            if is_round_the_clock
            else sorted(hour for hour in counts if counts[hour] >= _USUALLY * len(whole))
        )
