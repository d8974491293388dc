"""Small SVG charts that need no script."""

from collections.abc import Callable, Sequence
from html import escape
from itertools import groupby, pairwise
from math import ceil, floor, log10
from typing import Final

_WIDTH: Final = 900
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 44, 10, 26
Series = Sequence[float | None]


class Chart:
    def __init__(self, title: str, xs: Sequence[float], low: float, high: float, height: int) -> None:
        self._title = title
        self._xs = xs
        self._height = height
        self._logarithmic = low > 0 and high / low > 30
        self._low, self._high = (low, high) if high > low else (low * 0.99, high * 1.01 or 1.0)
        self._parts: list[str] = []

    def axes(self, x_label: Callable[[float], str], y_label: Callable[[float], str]) -> None:
        for value in self._ticks():
            y = self._y(value)
            self._parts.append(f'<path class="grid" d="M{_LEFT} {y}H{_WIDTH - _RIGHT}"/>')
            self._parts.append(f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{y_label(value)}</text>')
        for x in sorted({self._xs[0] + (self._xs[-1] - self._xs[0]) * part / 5 for part in range(6)}):
            label = escape(x_label(x))
            self._parts.append(f'<text x="{self._x(x)}" y="{self._height - 8}" text-anchor="middle">{label}</text>')

    def line(self, style: str, ys: Series) -> None:
        for run in self._runs(ys):
            path = " ".join(f"{x},{y}" for x, y in run)
            self._parts.append(f'<path class="{style}" d="M{path}h0"/>')

    def steps(self, style: str, ys: Series) -> None:
        """Each value holds until the next. One that is off the axis is left out, not drawn at its edge."""
        for run in self._runs([y if y is not None and self._low <= y <= self._high else None for y in ys]):
            turns = "".join(f"H{x}V{y}" for (_, before), (x, y) in pairwise(run) if y != before)
            self._parts.append(f'<path class="{style}" d="M{run[0][0]} {run[0][1]}{turns}H{run[-1][0]}"/>')

    def band(self, style: str, lows: Series, highs: Series) -> None:
        for lower, upper in zip(self._runs(lows), self._runs(highs), strict=True):
            points = " ".join(f"{x},{y}" for x, y in upper + lower[::-1])
            self._parts.append(f'<polygon class="{style}" points="{points}"/>')

    def marks(self, style: str, ys: Series) -> None:
        dots = "".join(f"M{self._x(x)} {self._y(y)}h0" for x, y in zip(self._xs, ys, strict=True) if y)
        self._parts.append(f'<path class="{style}" d="{dots}"/>')

    def svg(self) -> str:
        opening = f'<svg viewBox="0 0 {_WIDTH} {self._height}" role="img" aria-label="{escape(self._title)}">'
        return f"{opening}{''.join(self._parts)}</svg>"

    def _runs(self, ys: Series) -> list[list[tuple[float, float]]]:
        """Places on the page, with a break at each None."""
        runs = groupby(zip(self._xs, ys, strict=True), key=lambda point: point[1] is not None)
        return [[(self._x(x), self._y(y or 0)) for x, y in run] for present, run in runs if present]

    def _ticks(self) -> list[float]:
        if self._logarithmic:
            powers = range(ceil(log10(self._low)), floor(log10(self._high)) + 1)
            return [10.0**power for power in powers[:: 1 + len(powers) // 8]]
        rough = (self._high - self._low) / 5
        step = next(
            unit * 10.0 ** floor(log10(rough))
            for unit in (1, 2, 2.5, 5, 10)
            if unit * 10.0 ** floor(log10(rough)) >= rough
        )
        return [step * count for count in range(ceil(self._low / step), floor(self._high / step + 1e-9) + 1)]

    def _x(self, x: float) -> float:
        share = (x - self._xs[0]) / ((self._xs[-1] - self._xs[0]) or 1)
        return round(_LEFT + share * (_WIDTH - _LEFT - _RIGHT), 1)

    def _y(self, y: float) -> float:
        scale = log10 if self._logarithmic else float
        low, high = scale(self._low), scale(self._high)
        share = (scale(min(max(y, self._low), self._high)) - low) / (high - low)
        return round(self._height - _BOTTOM - share * (self._height - _TOP - _BOTTOM), 1)
