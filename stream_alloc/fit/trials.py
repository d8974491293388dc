"""Which way of trading serves: each is tried on the later part of the history, against equal slices."""

from math import sqrt
from statistics import fmean, stdev
from typing import Any, Final, NamedTuple

from stream_alloc.backtest.run import Backtest
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Price
from stream_alloc.core.rules.seasons import WINDOWS
from stream_alloc.core.times import period_around

LEAST_WINDOWS: Final = 5
_MOST_WINDOWS: Final = 120
_CLEAR: Final = 3.0  # standard errors; a choice among three by chance would cost an even schedule's safety
_LEAST_GAP: Final = 1e-4


class Result(NamedTuple):
    """What it saved over equal slices, as a share of their money."""

    gain: float
    error: float

    def is_clear(self) -> bool:
        return abs(self.gain) > max(_LEAST_GAP, _CLEAR * self.error)

    def __str__(self) -> str:
        return f"{self.gain:+.2%} ± {self.error:.2%}"


class Trial:
    """The history's last window may be cut short, and is left out."""

    def __init__(self, prices: list[Price], period: str, zone: str) -> None:
        starts = sorted({period_around(price.ts, period, zone)[0] for price in prices})
        self.windows = min(_MOST_WINDOWS, (len(starts) - 1) // 2)
        first = starts[max(0, len(starts) - 1 - self.windows - WINDOWS)] if starts else 0
        self._prices = [price for price in prices if price.ts >= first]

    def result(self, table: dict[str, Any]) -> Result:
        test = Backtest([parse_budget("trial", table)], None, trace=False)
        test.run(self._prices, self._prices[0].ts, lambda: None)
        savings = [window["savings"] for window in test.results()[0]["windows"][-self.windows - 1 : -1]]
        pairs = [(each["equal_slices"], abs(each["worth"])) for each in savings if each["worth"]]
        if len(pairs) < 2:
            return Result(0.0, 1.0)
        gains, worth = [gain for gain, _ in pairs], fmean([worth for _, worth in pairs])
        return Result(fmean(gains) / worth, stdev(gains) / sqrt(len(gains)) / worth)
