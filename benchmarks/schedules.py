"""The tables on schedules in docs/reference/policies.md: python -m benchmarks.schedules [rates] [power [NAME…]]

Only the orders come from the product. The part on power needs the series in ../shared/data.
"""

import csv
import gzip
import sys
from collections import defaultdict
from datetime import UTC, datetime
from statistics import fmean, pstdev

from benchmarks.policies import CURRENCIES, LAST_YEAR
from benchmarks.rig import print_table
from stream_alloc import Allocator
from stream_alloc.demo.streams import euro_rates
from tests.support.shared import DATA

DAY = 86_400_000
POWER = {
    "Germany, day ahead": "epex_germany_day_ahead",
    "New York, real time": "nyiso_nyc_real_time",
    "British carbon intensity": "gb_carbon_intensity",
}
HOURS_BOUGHT = 8


def windows_of(table, prices):
    """For each window, a pair of price and amount traded for each of its prices."""
    allocator, windows = Allocator({"b": table}), defaultdict(list)
    for ts, price in prices:
        for decision in allocator.offer({"stream": "b", "ts": ts, "price": price}, now=ts):
            windows[decision["window"]].append((price, float(decision["amount"])))
    return list(windows.values())


def paid(window):
    return sum(price * amount for price, amount in window)


def months(currency, **keys):
    """A monthly sale of 1, with a slot for each day that the ECB published rates."""
    days = [(ts, row) for ts, row in euro_rates() if int(row["Date"][:4]) <= LAST_YEAR]
    published = {ts for ts, _ in days}
    missing = (
        datetime.fromtimestamp(ts / 1000, UTC)
        for ts in range(days[0][0] - 3 * DAY, days[-1][0], DAY)
        if ts not in published
    )
    closed = ["sat", "sun", *(day.date().isoformat() for day in missing if day.weekday() < 5)]
    table = {"kind": "sell", "amount": 1, "step": "1e-9", "range_pct": 6, "period": "month", "closed_days": closed}
    return windows_of(table | keys, ((ts, float(row[currency])) for ts, row in days))


def rates():
    rows = []
    settings = {
        f"`max_regret` = {each}": {"schedule": "even", "every": "1d", "max_regret": each}
        for each in (0.37, 0.5, 0.6, 1)
    }
    for name, keys in (settings | {"No schedule": {"finish": True, "finish_before": "1d"}}).items():
        windows = [window for currency in CURRENCIES for window in months(currency, **keys)]
        gaps = [10_000 * (paid(window) / fmean(price for price, _ in window) - 1) for window in windows]
        as_twap = fmean(max(abs(amount - 1 / len(window)) for _, amount in window) < 2e-9 for window in windows)
        largest = fmean(max(amount for _, amount in window) for window in windows)
        rows.append([name, f"{fmean(gaps):+.1f}", f"{pstdev(gaps):.1f}", f"{as_twap:.0%}", f"{largest:.0%}"])
    print(f"{len(windows):,} months")
    print_table(["", "bp over TWAP, mean", "standard deviation", "months as plain TWAP", "largest order"], rows)


def hourly_prices(name):
    with gzip.open(DATA / f"power/{name}.csv.gz", "rt") as file:
        return [
            (int(datetime.fromisoformat(row["time"]).timestamp() * 1000), float(row["price"]))
            for row in csv.DictReader(file)
        ]


def day_costs(prices):
    """Of equal slices, yesterday's best hours, the learnt schedule and hindsight, over every day but the first."""
    table = {"kind": "buy", "amount": HOURS_BOUGHT, "max_amount": 1, "period": "day", "schedule": "learnt"}
    windows = windows_of(table | {"negative_prices": True}, prices)
    days = [[price for price, _ in window] for window in windows]
    assert all(abs(sum(amount for _, amount in window) - HOURS_BOUGHT) < 1e-9 for window in windows)
    best_hours = [sorted(range(24), key=day.__getitem__)[:HOURS_BOUGHT] for day in days]
    return (
        sum(HOURS_BOUGHT * fmean(day) for day in days[1:]),
        sum(day[hour] for day, hours in zip(days[1:], best_hours, strict=False) for hour in hours),
        sum(map(paid, windows[1:])),
        sum(sum(sorted(day)[:HOURS_BOUGHT]) for day in days[1:]),
    )


def power(wanted):
    rows, shares = [], []
    for title, name in POWER.items():
        if not wanted or any(word in name for word in wanted):
            equal, yesterday, ours, best = day_costs(hourly_prices(name))
            shares.append((equal - ours) / (equal - best))
            rows.append(
                [title, *(f"{100 * cost / equal:.1f}" for cost in (yesterday, ours, best)), f"{shares[-1]:.3f}"]
            )
    print_table(["", "yesterday's hours", "learnt", "hindsight", "share of its saving"], rows)
    print(f"mean share {fmean(shares):.3f}")


if __name__ == "__main__":
    parts = sys.argv[1:] or ["rates", "power"]
    if "rates" in parts:
        rates()
    if "power" in parts:
        power(parts[parts.index("power") + 1 :])
