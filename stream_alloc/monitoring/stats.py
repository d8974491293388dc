"""What a worker counts. Plain numbers, added once per committed transaction."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Final

from stream_alloc.monitoring.reasons import Reasons

_BOUNDS: Final = (0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Histogram:
    def __init__(self) -> None:
        self._counts = [0] * (len(_BOUNDS) + 1)
        self.sum = 0.0

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(_BOUNDS, seconds)] += 1
        self.sum += seconds

    def buckets(self) -> list[tuple[str, float]]:
        return list(zip([*(str(float(bound)) for bound in _BOUNDS), "+Inf"], accumulate(self._counts), strict=True))


@dataclass(slots=True)
class Stats:
    events: int = 0
    forwards: int = 0
    unread: int = 0
    lost: int = 0
    faults: int = 0
    state_rewrites: int = 0
    rebalances: int = 0
    decisions: Counter[str] = field(default_factory=Counter)
    reasons: Reasons = field(default_factory=Reasons)
    dead_letters: Counter[str] = field(default_factory=Counter)
    commit_seconds: Histogram = field(default_factory=Histogram)
    restore_seconds: Histogram = field(default_factory=Histogram)
    latency_seconds: Histogram = field(default_factory=Histogram)
