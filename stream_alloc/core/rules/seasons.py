"""What prices have been like at each time of day and on each weekday, and so which later slots look better."""

from math import fsum
from statistics import median
from typing import Final

from stream_alloc.core.rules.timetable import Timetable
from stream_alloc.core.times import HOUR_MS, local_hour, period_around

WINDOWS: Final = 14
_LEVEL_SLOTS: Final = 4
_FADE: Final = 0.9  # of a surprise, what is left after an hour
_WEEKDAY: Final = 100  # the first of the weekdays' bins; the times' come before

Bins = tuple[int, int]  # a slot's time of day, or of the hour, and its weekday


def bins_of(ts: int, grain: int, zone: str) -> Bins:
    """A grain of minutes is for windows of an hour, which learn the minutes."""
    hour = local_hour(ts, zone)
    within = (ts - period_around(ts, "hour", zone)[0]) // grain if grain < HOUR_MS else 0
    time = within if 2 * grain < HOUR_MS else hour % 24 * (HOUR_MS // grain) + within
    return time, _WEEKDAY + hour % 168 // 24


class Seasons:
    def __init__(self) -> None:
        self.grain = 0
        self.shapes: list[dict[int, float]] = []  # of the last windows: by bin, the mean price less the window's
        self.ranges: list[tuple[float, float]] = []
        self.level = 0.0  # at the end of the last window, with the shape taken out
        # Of the present window.
        self.sums: dict[int, tuple[float, int]] = {}
        self.tail: list[tuple[int, int, float]] = []
        self._shape: dict[int, float] | None = None
        self._table: Timetable | None = None
        self._usual: list[float] = []  # for each stretch of that timetable

    def use_grain(self, grain: int) -> None:
        """Bins of another width mean other times."""
        if grain != self.grain:
            self.grain, self.shapes, self.sums, self.tail, self._shape, self._table = grain, [], {}, [], None, None

    def see(self, bins: Bins, price: float) -> None:
        sums = dict(self.sums)
        for each in bins:
            total, count = sums.get(each, (0.0, 0))
            sums[each] = (total + price, count + 1)
        self.sums, self.tail = sums, [*self.tail, (bins[0], bins[1], price)][-_LEVEL_SLOTS:]

    def close_window(self, lowest: float, highest: float) -> None:
        days = [self.sums[each] for each in sorted(self.sums) if each >= _WEEKDAY]
        if not days:
            return
        mean = fsum([total for total, _ in days]) / sum([count for _, count in days])
        shape = {each: float(f"{total / count - mean:.4g}") for each, (total, count) in self.sums.items()}
        self.shapes, self.ranges = [*self.shapes, shape][-WINDOWS:], [*self.ranges, (lowest, highest)][-WINDOWS:]
        self._shape = self._table = None
        self.level = fsum([price - self._usual_at((time, day)) for time, day, price in self.tail]) / len(self.tail)
        self.sums, self.tail = {}, []

    def bounds(self) -> tuple[float, float] | None:
        return (min([low for low, _ in self.ranges]), max([high for _, high in self.ranges])) if self.ranges else None

    def better_slots(self, table: Timetable, ts: int, price: float, sign: float, zone: str) -> int:
        """How many later slots promise a better price. `sign` is 1 if a higher one is better."""
        if table is not self._table:
            self._table = table
            self._usual = [self._usual_at(bins_of(each.start, self.grain, zone)) for each in table.stretches]
        place, better, later = table.place_of(ts), 0, table.slots_after(ts)
        surprise, now = price - self.level - self._usual[place], table.stretches[place].start
        for at in range(len(self._usual) - 1, place - 1, -1):
            stretch = table.stretches[at]
            slots = min(later, stretch.slots)
            later -= slots
            hours = max(stretch.start - now, table.every) / HOUR_MS
            if slots and sign * (self.level + self._usual[at] + surprise * _FADE**hours - price) > 0:
                better += slots
        return better

    def _usual_at(self, bins: Bins) -> float:
        if self._shape is None:
            known = {each for shape in self.shapes for each in shape}
            self._shape = {each: median([shape[each] for shape in self.shapes if each in shape]) for each in known}
        return self._shape.get(bins[0], 0.0) + self._shape.get(bins[1], 0.0)
