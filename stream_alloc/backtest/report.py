"""A backtest as one HTML page that loads nothing and runs nothing."""

from collections.abc import Callable
from html import escape
from importlib.resources import files
from typing import Any

from stream_alloc.backtest.chart import Chart
from stream_alloc.backtest.summary import CAVEAT, figure, window_notes, window_table
from stream_alloc.backtest.trace import Point, Trace
from stream_alloc.core.errors import printable
from stream_alloc.core.times import to_datetime

_WINDOWS = 100
_DAY_MS = 86_400_000


def render(source: str, results: list[dict[str, Any]], traces: dict[str, Trace], remarks: list[str]) -> str:
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    if len(traces) < len(results):
        remarks = [*remarks, f"Charts are drawn for the first {len(traces)} budgets of the file."]
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>Backtest of {_text(source)}</title><style>{style}</style><h1>Backtest of {_text(source)}</h1>"
        f"<p>{'<br>'.join(map(_text, [CAVEAT, *remarks]))}</p>"
        f"{''.join(_section(result, traces.get(result['budget'])) for result in results)}</html>\n"
    )


def _text(text: str) -> str:
    return escape(printable(text))


def _section(result: dict[str, Any], trace: Trace | None) -> str:
    header, rows = window_table(result, _WINDOWS)
    table = "".join(
        "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in [("th", header), *(("td", row) for row in rows)]
    )
    about = [f"{result['kind']} {result['amount']} on stream {result['stream']}", *window_notes(result)]
    points = trace.points() if trace else []
    charts = _charts(points, result["kind"] in ("sell", "buy")) if any(point.highest for point in points) else ""
    return (
        f"<section><h2>{_text(result['budget'])}</h2><p>{'<br>'.join(map(_text, about))}</p>{charts}"
        f'<div class="scroll"><table>{table}</table></div></section>'
    )


def _charts(points: list[Point], trades: bool) -> str:
    span = points[-1].ts - points[0].ts
    xs = [point.ts if span else point.offers for point in points]
    pattern = "%Y-%m-%d" if span > 10 * _DAY_MS else "%m-%d %H:%M" if span > _DAY_MS else "%H:%M:%S"

    def chart(
        title: str, keys: dict[str, str], low: float, high: float, height: int, label: Callable[[float], str]
    ) -> Chart:
        drawn = Chart(title, xs, low, high, height)
        drawn.axes(lambda x: to_datetime(int(x)).strftime(pattern) if span else f"offer {x:,.0f}", label)
        legend = "".join(f'<span class="{style}">{name}</span>' for style, name in keys.items())
        sections.append((f"<h3>{title} {legend}</h3>", drawn))
        return drawn

    sections: list[tuple[str, Chart]] = []
    levels = [level for point in points for level in (point.lowest, point.highest, point.threshold) if level]
    title, taken = ("Price", "trades") if trades else ("Value per weight", "taken")
    keys = {"offer": "offers", "threshold": "threshold", "trade": taken}
    offers = chart(title + (", times in UTC" if span else ""), keys, min(levels), max(levels), 320, figure)
    offers.band("offer", [point.lowest for point in points], [point.highest for point in points])
    offers.marks("trade", [point.traded for point in points])
    offers.line("threshold", [point.threshold for point in points])
    used = [point.utilization for point in points]
    chart("Utilization", {}, 0, max(1, *used), 150, "{:.0%}".format).line("used", used)
    ratios = chart("Share of the best in hindsight", {"ratio": "ratio", "floor": "floor"}, 0, 1, 190, "{:.1f}".format)
    ratios.line("floor", [point.floor for point in points])
    ratios.line("ratio", [point.ratio for point in points])
    return "".join(heading + drawn.svg() for heading, drawn in sections)
