"""The tables and the plot of docs/policies.md. Give the path of iPinYou campaign 2997's test log for its part."""

import random
import sys
from math import log2
from pathlib import Path
from statistics import fmean

from benchmarks.rig import print_table
from stream_alloc.backtest.chart import Chart
from stream_alloc.backtest.run import Backtest
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Item, Price
from stream_alloc.demo.streams import euro_rates
from tests.support.maths import MONDAY, One, bounds_and_rest, fractional_optimum, over_a_day, ramp

CURRENCIES = ("USD", "JPY", "GBP", "CHF", "AUD")
LAST_YEAR = 2025
COLOURS = ("#1d5fc4", "#0b7a4b", "#c2570c", "#7d8793")


def backtest(table, events):
    test = Backtest([parse_budget("b", table)], None, trace=False)
    test.run(events, MONDAY, lambda: None)
    return test.results()[0]


def exchange_rates():
    days = euro_rates()

    def years(**keys):
        windows = []
        for currency in CURRENCIES:
            rates = ((ts, float(day[currency])) for ts, day in days)
            events = (Price("b", None, ts, rate, rate) for ts, rate in rates)
            result = backtest({"amount": 10**6, "range_pct": 20, "period": "year", **keys}, events)
            windows += [window for window in result["windows"] if int(window["window"][:4]) <= LAST_YEAR]
        return windows

    def both(ratios):
        return [f"{fmean(ratios):.3f}", f"{min(ratios):.3f}"]

    sales, purchases = years(kind="sell", finish=True), years(kind="buy")
    rows = [
        [
            "the rule with `finish`",
            *both([each["ratio"] for each in sales]),
            *both([each["ratio"] for each in purchases]),
        ]
    ]
    rows.append(["the rule without", *both([each["ratio"] for each in years(kind="sell")]), "", ""])
    for name, label in (("twap", "equal slices"), ("all_at_once", "all at once"), ("deadline", "at the deadline")):
        rows.append(
            [label, *(cell for side in (sales, purchases) for cell in both([each["baselines"][name] for each in side]))]
        )
    floors = [each["ratio_floor"] for each in sales]
    print(f"{len(sales)} currency-years; the sales' floor is {min(floors):.3f} to {max(floors):.3f}")
    print_table(["", "selling, mean", "worst", "buying, mean", "worst"], rows)


def policies(items, times, amount, low, high, heaviest):
    """Shares of the exact fractional optimum: paced, unguarded, the paper's rule, first come."""
    table = {"kind": "knapsack", "amount": amount, "low": low, "high": high, "max_weight": heaviest}
    events = (Item("b", None, ts, value, float(weight)) for (value, weight), ts in zip(items, times, strict=True))
    result = backtest(table | {"pace": True, "period": "day", "emit": "actions"}, events)
    ratios = [result["ratio"], *(result["baselines"][name] for name in ("unguarded_pacing", "paper", "first_come"))]
    return [ratio * result["opt"] / fractional_optimum(items, amount) for ratio in ratios]


def auctions(path):
    log = [
        (float(value), int(price))
        for _, price, value in map(str.split, Path(path).read_text().splitlines())
        if int(price)
    ]

    def shares(log, part, peak=None):
        low, high, items = bounds_and_rest(log)
        return policies(items, over_a_day(len(items), peak), sum(cost for _, cost in items) // part, low, high, 300)

    even = {part: shares(log, part) for part in (64, 32, 16, 8, 4, 2)}
    names, parts = ("`pace = true`", "pacing with no guard", "the paper's rule", "first come"), (32, 8, 2)
    rows = [[name, *(f"{even[part][at]:.3f}" for part in parts)] for at, name in enumerate(names)]
    worst = (min(shares(log, part, hour / 24)[0] for hour in range(0, 24, 2)) for part in parts)
    rows.append(["paced, peak 3 times the trough; worst of 12 peak hours", *(f"{ratio:.3f}" for ratio in worst)])
    for label, other in (("reversed", log[::-1]), ("shuffled", random.Random(1).sample(log, len(log)))):
        rows.append([f"paced, the log {label}", *(f"{shares(other, part)[0]:.3f}" for part in parts)])
    print_table(["", "budget 1/32", "1/8", "1/2"], rows)
    return even


def hostile():
    items = [(1.0, 1)] * 20_000 + [(density, 1) for density in ramp(1, 400, 4)[1:] for _ in range(1000)]
    shares = policies(items, over_a_day(20_000) + [MONDAY + 86_399_999] * 4000, 1000, 1, 400, 1)
    print(
        "Hostile stream (paced, unguarded, paper, first come):",
        ", ".join(f"1/{1 / share:.1f}" for share in shares),
        "\n",
    )


def plot(even):
    def panel(top, title, chart, lines):
        for colour, ys in zip(COLOURS, lines.values(), strict=False):
            chart.line(f"c{colour[1:]}", ys)
        keys = "".join(
            f'<tspan dx="18" style="fill:{colour}">■ {name}</tspan>'
            for colour, name in zip(COLOURS, lines, strict=False)
        )
        heading = f'<text class="title" x="20" y="{top}">{title}</text><text x="46" y="{top + 20}">{keys}</text>'
        return heading + chart.svg().replace("<svg", f'<svg y="{top + 26}" width="900" height="260"')

    items = Chart("Items", [-log2(part) for part in even], 0, 1, 260)
    items.axes(lambda x: f"1/{2**-x:.0f}", "{:.1f}".format)
    peaks = [1 + step / 20 for step in range(181)]
    sales = Chart("Sales", peaks, 0, 1, 260)
    sales.axes("{:.1f}".format, "{:.1f}".format)

    def secured(**keys):
        budget = One("sell", amount=1000, low=1, high=10, finish=True, **keys)
        return [budget.offer(price=peak) and budget.status["ratio"] for peak in peaks]

    names = ("pace = true", "no guard", "the paper's rule", "first come")
    first = panel(
        24,
        "Share of OPT on the iPinYou log, by budget as a share of total cost",
        items,
        {name: [row[at] for row in even.values()] for at, name in enumerate(names)},
    )
    curves = {
        "forecast = [4.5, 5.5], max_ratio = 3": secured(forecast=[4.5, 5.5], max_ratio=3),
        "no forecast": secured(),
    }
    second = panel(
        344, "Share of OPT that a sale with finish has secured, by peak price (bounds 1 and 10)", sales, curves
    )
    style = "text{font:13px sans-serif;fill:#444}.title{font-weight:bold;font-size:15px}"
    style += "path{fill:none;stroke-width:2}.grid{stroke:#dde3ea;stroke-width:1}"
    style += (
        "".join(f".c{colour[1:]}{{stroke:{colour}}}" for colour in COLOURS)
        + f".c{COLOURS[1][1:]}{{stroke-dasharray:6 5}}"
    )
    page = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 640"><style>{style}</style>'
    page += f'<rect width="900" height="640" fill="#fff"/>{first}{second}</svg>\n'
    (Path(__file__).parent.parent / "docs/policies.svg").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    exchange_rates()
    hostile()
    if sys.argv[1:]:
        plot(auctions(sys.argv[1]))
