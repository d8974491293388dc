"""Writes docs/reference/report.svg: the report's first chart, for a sale of dollars for yen in 2024."""

from pathlib import Path

from stream_alloc.backtest.report.page import style_sheet
from stream_alloc.backtest.report.panels import panels
from stream_alloc.backtest.run import Backtest
from stream_alloc.backtest.summary import basis_points
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Price
from stream_alloc.demo.streams import CREDIT, dollar_yen

SALE = {"kind": "sell", "stream": "USDJPY", "amount": 1_000_000, "step": 1, "range_pct": 20, "finish": True}
YEAR = {"starts": "2024-01-01", "ends": "2024-12-30"}


def main():
    test = Backtest([parse_budget("sale", SALE | YEAR)], None, trace=True)
    prices = [Price("USDJPY", None, rate["ts"], rate["price"], rate["price"]) for rate in dollar_yen()]
    test.run(prices, prices[0].ts, lambda: None)
    [result], panel = test.results(), panels(test.traces["sale"].points(), trades=True)[0]
    gaps = {name: basis_points(gap) for name, gap in result["gaps_bp"].items()}
    outcome = (
        f"{result['orders']} orders at an average of ¥{result['average_price']:.2f}. In basis points: "
        f"{gaps['all_at_once']} against all at once, {gaps['twap']} against equal slices, "
        f"{gaps['best_price']} against the best price"
    )
    legend = "".join(
        f'<tspan class="{style}" dx="14" style="fill:var(--key);stroke:none">■ {name}</tspan>'
        for style, name in panel.keys.items()
    )
    chart = panel.chart.svg().replace("<svg", '<svg y="56" width="900" height="320"')
    Path(__file__).parents[1].joinpath("docs/reference/report.svg").write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 400" font-family="system-ui,sans-serif">'
        f'<style>{style_sheet()}</style><rect width="900" height="400" fill="var(--paper)"/>'
        '<text x="20" y="24" style="font-size:15px;font-weight:600;fill:var(--ink)">Selling $1,000,000 for yen in 2024'
        f'</text><text x="860" y="24" text-anchor="end">{legend}</text><text x="20" y="44">{outcome}</text>{chart}'
        f'<text x="20" y="390">{CREDIT}</text></svg>\n',
        encoding="utf-8",
    )


if __name__ == "__main__":
    main()
