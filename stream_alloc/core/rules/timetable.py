"""A window's slots: which of them are open, and how much of a fixed schedule is due by each.

It has a stretch for each session or hour, and nothing for each slot, since a month may have millions of those.
"""

from bisect import bisect_right
from functools import lru_cache
from typing import Final, NamedTuple

from stream_alloc.core.money import as_written
from stream_alloc.core.rules.sessions import Sessions, Span, open_spans
from stream_alloc.core.times import HOUR_MS, local_hour, period_around

_WEIGHT_DIGITS: Final = 30  # so that every weight is whole, and slices are exact


class Stretch(NamedTuple):
    start: int
    end: int
    weight: int  # of each ms
    weight_before: int
    slots: int  # that first open in it
    slots_before: int


class Timetable:
    """Slots are counted from `origin`. The last is the last open one that starts by `deadline`."""

    def __init__(self, origin: int, every: int, spans: list[Span], weights: list[int]) -> None:
        self.origin, self.every = origin, every
        self.stretches: list[Stretch] = []
        self.slots = self._weight = 0
        self._last = -1
        for (start, end), weight in zip(spans, weights, strict=True):
            first, self._last = max(self._last + 1, self._number(start)), self._number(end - 1)
            self.stretches.append(Stretch(start, end, weight, self._weight, self._last + 1 - first, self.slots))
            self._weight += (end - start) * weight
            self.slots += self._last + 1 - first
        self._starts = [start for start, _ in spans]
        self.last_start = origin + self._last * every

    def slot_start(self, ts: int) -> int:
        return self.origin + self._number(ts) * self.every

    def place_of(self, ts: int) -> int:
        """Of the latest stretch to have begun, or -1."""
        return bisect_right(self._starts, ts) - 1

    def slots_after(self, ts: int) -> int:
        """The open slots that follow the one which holds that time."""
        last_ms = self.slot_start(ts) + self.every - 1
        if (place := self.place_of(last_ms)) < 0:
            return self.slots
        stretch = self.stretches[place]
        still_to_come = max(0, self._number(stretch.end - 1) - self._number(last_ms))
        return self.slots - stretch.slots_before - stretch.slots + still_to_come

    def due(self, amount: int, ts: int) -> int:
        """How much of it the schedule has traded, once the slot which holds that time is done."""
        end = self.slot_start(ts) + self.every
        if (place := self.place_of(end - 1)) < 0:
            return 0
        stretch = self.stretches[place]
        weight = stretch.weight_before + (min(end, stretch.end) - stretch.start) * stretch.weight
        return amount * weight // self._weight

    def _number(self, ts: int) -> int:
        return (ts - self.origin) // self.every


@lru_cache(maxsize=128)
def timetable(
    origin: int, deadline: int, end: int, every: int, sessions: Sessions, shape: tuple[float, ...], grain: int
) -> Timetable:
    """`shape` has a weight for each local hour, or none. With a `grain`, no stretch is longer, or spans two hours."""
    spans = open_spans(origin, min(end, deadline + every - (deadline - origin) % every), sessions)
    if grain:
        spans = [piece for span in spans for piece in _pieces(span, grain, sessions.zone)]
    whole = [int(as_written(each).scaleb(_WEIGHT_DIGITS)) for each in shape]
    weights = [whole[local_hour(start, sessions.zone) % len(whole)] for start, _ in spans] if whole else []
    return Timetable(origin, every, spans, weights if any(weights) else [1] * len(spans))


def _pieces(span: Span, grain: int, zone: str) -> list[Span]:
    pieces, (start, end) = [], span
    while start < end:
        hour_start, hour_end = period_around(start, "hour", zone)
        stop = min(end, hour_end if grain >= HOUR_MS else start + grain - (start - hour_start) % grain)
        pieces.append((start, stop))
        start = stop
    return pieces
