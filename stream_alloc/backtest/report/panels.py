"""A budget's three charts: offers against the threshold, utilization, and the ratio against its floor."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from statistics import median_low
from typing import Final, NamedTuple

from stream_alloc.backtest.report.chart import Chart, Series
from stream_alloc.backtest.summary import figure
from stream_alloc.backtest.trace import Point
from stream_alloc.core.times import to_datetime

_DAY_MS: Final = 86_400_000
# A silence is drawn as a gap if it is this much longer than is usual, and takes this share of the chart.
_GAP_FACTOR: Final = 2.5
_GAP_SHARE: Final = 0.01
_MARGIN: Final = 0.04


class Panel(NamedTuple):
    title: str
    keys: dict[str, str]  # the legend: names by style
    chart: Chart


class _Course:
    """The points on one axis of time, or of offers where there are no times. None stands for a gap."""

    def __init__(self, points: list[Point]) -> None:
        self.span = points[-1].ts - points[0].ts
        self._rows = _with_gaps(points) if self.span else [(point.offers, point) for point in points]

    def series(self, field: str) -> Series:
        return [None if point is None else getattr(point, field) for _, point in self._rows]

    def values(self, *fields: str) -> list[float]:
        return [value for field in fields for value in self.series(field) if value]

    def chart(self, title: str, low: float, high: float, height: int, label: Callable[[float], str]) -> Chart:
        chart = Chart(title, [x for x, _ in self._rows], low, high, height)
        chart.axes(self._label, label)
        return chart

    def _label(self, x: float) -> str:
        span = self.span
        pattern = "%Y-%m-%d" if span > 10 * _DAY_MS else "%m-%d %H:%M" if span > _DAY_MS else "%H:%M:%S"
        return to_datetime(int(x)).strftime(pattern) if span else f"offer {x:,.0f}"


def panels(points: list[Point], trades: bool) -> list[Panel]:
    if not points:
        return []
    course = _Course(points)
    if not course.values("highest", "utilization"):
        return []
    return [
        *([_offers(course, trades)] if course.values("highest", "threshold") else []),
        _used(course),
        _ratio(course),
    ]


def _with_gaps(points: list[Point]) -> list[tuple[int, Point | None]]:
    usual = median_low(point.silence[1] - point.silence[0] for point in points[1:])
    least = max(_GAP_FACTOR * usual, _GAP_SHARE * (points[-1].ts - points[0].ts))
    rows: list[tuple[int, Point | None]] = [(points[0].ts, points[0])]
    for before, point in pairwise(points):
        start, end = point.silence
        if usual and end - start > least:
            rows += [(start, replace(before, traded=None)), (start, None)]
            if end < point.ts:
                rows.append((end, replace(point, traded=None)))
        rows.append((point.ts, point))
    return rows


def _offers(course: _Course, trades: bool) -> Panel:
    levels, thresholds = course.values("lowest", "highest") or course.values("threshold"), course.values("threshold")
    low, high = min(levels), max(levels)
    # A threshold far from every price would flatten the prices.
    reach = (high - low or high) if trades else float("inf")
    near = [each for each in thresholds if low - reach <= each <= high + reach]
    low, high = min([low, *near]), max([high, *near])
    margin = _MARGIN * (high - low) if trades else 0.0
    title = ("Price" if trades else "Value per weight") + (", times in UTC" if course.span else "")
    chart = course.chart(title, max(low - margin, low / 2) if low > 0 else low - margin, high + margin, 320, figure)
    lows, highs = ([each or None for each in course.series(field)] for field in ("lowest", "highest"))
    chart.band("offer", lows, highs)
    chart.steps("threshold", course.series("threshold"))
    keys = {"offer": "offers", "threshold": "threshold" if len(near) == len(thresholds) else "threshold, where near"}
    if trades:
        chart.steps("average", course.series("average"))
        keys["average"] = "our average price"
    chart.marks("trade", course.series("traded"))
    return Panel(title, keys | {"trade": "trades" if trades else "taken"}, chart)


def _used(course: _Course) -> Panel:
    chart = course.chart("Utilization", 0, max([1, *course.values("utilization")]), 150, "{:.0%}".format)
    chart.steps("used", course.series("utilization"))
    return Panel("Utilization", {}, chart)


def _ratio(course: _Course) -> Panel:
    """The axis runs from the lowest ratio to 1, and takes in the floor unless that would flatten the ratio."""
    title, floors = "Share of the best in hindsight", course.values("floor")
    low = min((each for each in course.series("ratio") if each is not None), default=0.0)
    near = [each for each in floors if low == 1 or 1 - each <= 5 * (1 - low)]
    low = min([low, *near])
    chart = course.chart(title, max(0.0, low - max(_MARGIN * (1 - low), 1e-5)), 1, 190, figure)
    chart.steps("floor", course.series("floor"))
    chart.steps("ratio", course.series("ratio"))
    floor = "floor" if len(near) == len(floors) else f"floor, down to {min(floors):.3f} below the axis"
    return Panel(title, {"ratio": "ratio", "floor": floor}, chart)
