"""The tables and the plot of docs/reference/policies.md. The parts on auctions need the logs in ../shared/data."""

import sys
from math import log2
from pathlib import Path
from statistics import fmean

from benchmarks.rig import print_table
from stream_alloc.backtest.report.chart import Chart
from stream_alloc.backtest.run import Backtest
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Item, Price
from stream_alloc.demo.streams import euro_rates
from tests.support import pacing
from tests.support.maths import MONDAY, One, fractional_optimum, over_a_day, ramp

CURRENCIES = ("USD", "JPY", "GBP", "CHF", "AUD")
LAST_YEAR = 2025
CAMPAIGNS = ("2997", "2821", "3386")
PARTS = (32, 8, 2)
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


def by_budget():
    def shares(part):
        table, items = pacing.campaign("2997", part)
        return policies(items, over_a_day(len(items)), table["amount"], table["low"], table["high"], 300)

    return {part: shares(part) for part in (64, 32, 16, 8, 4, 2)}


def campaigns():
    rows = []
    for label, budget in (("quantiles", pacing.campaign), ("`fit`", pacing.fitted_campaign)):
        for name in CAMPAIGNS:
            cells = []
            for part in PARTS:
                table, items = budget(name, part)
                exchange = pacing.Exchange(table)
                share = exchange.share(items, over_a_day(len(items)))
                cells.append(f"{share:.3f} ({exchange.status['utilization']:.0%})")
            rows.append([label, name, *cells])
    print_table(["bounds", "campaign", "budget 1/32", "1/8", "1/2"], rows)


def uneven_traffic():
    table, log = pacing.campaign("2259", 8)
    items, times, counts = pacing.within_their_hours(log)
    window = {key: value for key, value in table.items() if key != "period"} | {"ends": MONDAY + 18 * pacing.HOUR}
    tables = {"as one window": window, "with `traffic`": window | {"traffic": counts}, "in a whole day's window": table}
    rows = [[f"2259, {name}", f"{pacing.Exchange(each).share(items, times):.3f}"] for name, each in tables.items()]
    weeks = [pacing.second_week(shares) for shares in pacing.avito_weeks()[3::12]]
    rows.append([f"the second week of {len(weeks)} Avito regions, worst", f"{min(weeks):.3f}"])
    rows += [[name, f"{min(play(seed) for seed in (11, 12, 13)):.3f}"] for name, play in pacing.HARD_DAYS.items()]
    print_table(["traffic", "share of OPT"], rows)


def first_prices():
    rows = []
    for name in CAMPAIGNS:
        found = {True: [], False: []}
        for part in PARTS:
            table, items = pacing.campaign(name, part, kind="auction", pricing="first")
            fixed = pacing.best_fixed_multiplier(items, table["amount"])
            for tells, cells in found.items():
                cells.append(f"{pacing.Exchange(table, tells).play(items, over_a_day(len(items))) / fixed:.3f}")
        rows.append([name, *found[True], *found[False]])
    print_table(["campaign", "`min_to_win`: 1/32", "1/8", "1/2", "bare: 1/32", "1/8", "1/2"], rows)


def hostile():
    items = [(1.0, 1)] * 20_000 + [(density, 1) for density in ramp(1, 400, 4)[1:] for _ in range(1000)]
    shares = policies(items, over_a_day(20_000) + [MONDAY + 86_399_999] * 4000, 1000, 1, 400, 1)
    print(
        "Hostile stream (paced, unguarded, paper, first come):",
        ", ".join(f"1/{1 / share:.1f}" for share in shares),
        "\n",
    )


def plot():
    even = by_budget()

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
        "Share of OPT on iPinYou's campaign 2997, by budget as a share of total cost",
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
    (Path(__file__).parent.parent / "docs/reference/policies.svg").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    parts = (exchange_rates, hostile, campaigns, uneven_traffic, first_prices, plot)
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
