"""When a budget spent its money, in bounded space: enough to start a new window with what lies inside it."""

from typing import Final

from stream_alloc.core.budgets.snapshot import Saved, Snapshot, encode, expect
from stream_alloc.core.records.stored import ALWAYS, NEVER, Span
from stream_alloc.core.times import PERIODS, period_around

_SPANS: Final = 40


class SpendHistory:
    """A span for each hour with a spend. Old ones merge, but never across the start of a present period."""

    __slots__ = ("earlier", "earlier_changed", "first", "hour_end", "hour_start", "last", "spans", "steps")

    def __init__(self) -> None:
        self.hour_start: int = NEVER
        self.hour_end: int = NEVER
        self.first: int = NEVER
        self.last: int = ALWAYS
        self.steps = 0
        self.earlier: tuple[Span, ...] = ()
        self.spans = 0  # how many those are, by which a restore misses them
        self.earlier_changed = False

    def add(self, ts: int, steps: int, zone: str) -> None:
        if not self.hour_start <= ts < self.hour_end:
            if self.steps and ts < self.hour_start:
                self._set_aside(Span(ts, ts, steps), zone)
                return
            latest = Span(self.first, self.last, self.steps)
            self.hour_start, self.hour_end = period_around(ts, "hour", zone)
            self.first, self.last, self.steps = ts, ts, 0
            if latest.steps:
                self._set_aside(latest, zone)
        self.steps += steps
        if ts > self.last:
            self.last = ts
        elif ts < self.first:
            self.first = ts

    def add_span(self, span: Span, zone: str) -> None:
        """Spend that is known only to lie inside it. Many campaigns may join a pool from the same moment."""
        for each in self.earlier:
            if each.first == span.first:
                self.earlier = tuple([other for other in self.earlier if other is not each])
                span = Span(span.first, max(span.last, each.last), span.steps + each.steps)
        self._set_aside(span, zone)

    def since(self, start: int) -> tuple[int, bool]:
        """The most that can have been spent from then on, and whether that is exact."""
        spans = [span for span in (*self.earlier, Span(self.first, self.last, self.steps)) if span.last >= start]
        return sum([span.steps for span in spans]), all(span.first >= start for span in spans)

    def rewind(self, now: int) -> None:
        """What was spent later counts as of then."""
        spans = [span for span in (*self.earlier, Span(self.first, self.last, self.steps)) if span.steps]
        if ahead := [span for span in spans if span.last > now]:
            merged = Span(min(now, *[span.first for span in ahead]), now, sum([span.steps for span in ahead]))
            self.earlier = (*[span for span in spans if span.last <= now], merged)
            self.spans, self.earlier_changed = len(self.earlier), True
            self.hour_start, self.hour_end, self.first, self.last, self.steps = NEVER, NEVER, NEVER, ALWAYS, 0

    def store(self, snapshot: Snapshot) -> None:
        if self.earlier_changed or (snapshot.everything and self.spans):
            self.earlier_changed = False
            snapshot.put(b"s", encode(self.earlier))

    def restore(self, saved: Saved) -> None:
        if self.spans:
            self.earlier = saved.read(b"s", tuple[Span, ...])
            expect(len(self.earlier), self.spans, "spans of spend")

    def _set_aside(self, span: Span, zone: str) -> None:
        spans = sorted([*self.earlier, span], key=lambda each: each.first)
        if len(spans) > _SPANS:
            starts = [period_around(self.hour_start, period, zone)[0] for period in PERIODS]
            for at in range(len(spans) - 1):
                one, other = spans[at], spans[at + 1]
                merged = Span(one.first, max(one.last, other.last), one.steps + other.steps)
                if not any(merged.first < start <= merged.last for start in starts):
                    spans[at : at + 2] = [merged]
                    break
        self.earlier, self.spans, self.earlier_changed = tuple(spans), len(spans), True
