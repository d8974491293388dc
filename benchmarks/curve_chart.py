"""Writes docs/learn/curve.svg: the threshold of that page's example, with its three trades."""

from math import exp, log
from pathlib import Path

from stream_alloc.backtest.report.chart import Chart
from stream_alloc.backtest.report.page import style_sheet

LOW, HIGH, AMOUNT = 100, 200, 1000
TRADES = (110, 140, 180)
ALPHA = 1 + log(HIGH / LOW)


def main():
    sold = range(AMOUNT + 1)
    chart = Chart("The threshold against the amount sold", sold, 90, HIGH, 300)
    chart.axes(lambda amount: f"{amount:,.0f} sold", lambda price: f"{price:g}")
    chart.line("threshold", [max(LOW, LOW * exp(ALPHA * each / AMOUNT - 1)) for each in sold])
    trades = {int(AMOUNT * (1 + log(price / LOW)) / ALPHA): price for price in TRADES}
    chart.marks("trade", [trades.get(each) for each in sold])
    Path(__file__).parents[1].joinpath("docs/learn/curve.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 340" font-family="system-ui,sans-serif">'
        f'<style>{style_sheet()}</style><rect width="900" height="340" fill="var(--paper)"/>'
        '<text x="20" y="24" style="font-size:15px;fill:var(--ink)">The price asked for the next dollar. '
        "The dots are where the prices 110, 140 and 180 took the sale.</text>"
        + chart.svg().replace("<svg", '<svg y="36" width="900" height="300"')
        + "</svg>\n",
        encoding="utf-8",
    )


if __name__ == "__main__":
    main()
