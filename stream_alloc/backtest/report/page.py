"""A backtest as one HTML page that loads nothing and runs nothing."""

from html import escape
from importlib.resources import files
from typing import Any

from stream_alloc.backtest.report.panels import Panel, panels
from stream_alloc.backtest.summary import CAVEAT, Rows, heading, tables, window_notes
from stream_alloc.backtest.trace import Trace
from stream_alloc.core.errors import printable

_WINDOWS = 100


def style_sheet() -> str:
    return files(__package__).joinpath("report.css").read_text(encoding="utf-8")


def render(title: str, results: list[dict[str, Any]], traces: dict[str, Trace], remarks: list[str]) -> str:
    if len(traces) < len(results):
        remarks = [*remarks, f"Charts are drawn for the first {len(traces)} budgets of the file."]
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>{_text(title)}</title><style>{style_sheet()}</style><h1>{_text(title)}</h1>"
        f"<p>{'<br>'.join(map(_text, [CAVEAT, *remarks]))}</p>"
        f"{''.join(_section(result, traces.get(result['budget'])) for result in results)}</html>\n"
    )


def _text(text: str) -> str:
    return escape(printable(text))


def _section(result: dict[str, Any], trace: Trace | None) -> str:
    about = [heading(result), *window_notes(result)]
    charts = "".join(_panel(panel) for panel in panels(trace.points(), "gaps_bp" in result)) if trace else ""
    return (
        f"<section><h2>{_text(result['budget'])}</h2><p>{'<br>'.join(map(_text, about))}</p>"
        f"{''.join(_table(header, rows) for header, rows in tables(result, _WINDOWS))}{charts}</section>"
    )


def _panel(panel: Panel) -> str:
    legend = "".join(f'<span class="{style}">{name}</span>' for style, name in panel.keys.items())
    return f"<h3>{panel.title} {legend}</h3>{panel.chart.svg()}"


def _table(header: list[str], rows: Rows) -> str:
    cells = "".join(
        "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in [("th", header), *(("td", row) for row in rows)]
    )
    return f'<div class="scroll"><table>{cells}</table></div>'
