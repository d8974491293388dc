"""Rows a second and peak memory of `backtest`, at one million rows and at ten."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.rig import print_table
from benchmarks.workloads import items
from tests.support.deployment import COMMAND, to_toml

START = datetime(2024, 1, 1, tzinfo=UTC)


def price_lines(count):
    chance, price = random.Random(1), 100.0
    yield "time,price\n"
    for at in range(count):
        price *= 1 + chance.gauss(0, 1e-4)
        yield f"{START + timedelta(seconds=at):%Y-%m-%d %H:%M:%S},{price:.4f}\n"


def item_lines(count):
    yield "ts,id,value,weight\n"
    for at, item in enumerate(items(count, 1)):
        yield f"{1_704_067_200_000 + at * 100},{item['id']},{item['value']},{item['weight']}\n"


def measure(directory, lines, budget, count):
    data, budgets = directory / "rows.csv", directory / "budgets.toml"
    with data.open("w") as file:
        file.writelines(lines(count))
    budgets.write_text(to_toml({"b": budget}))
    started = time.monotonic()
    process = subprocess.Popen(
        [*COMMAND, "backtest", data, "--budgets", budgets, "--json"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    assert json.load(process.stdout)["rows"] == {"read": count, "skipped": 0}
    usage = os.wait4(process.pid, 0)[2]
    return [f"{count:,}", f"{count / (time.monotonic() - started):,.0f}", f"{usage.ru_maxrss / 1024:.0f} MB"]


def main(counts):
    sale = {"kind": "sell", "amount": 10**6, "range_pct": 20, "period": "month", "finish": True}
    rows = []
    with tempfile.TemporaryDirectory() as directory:
        for count in counts:
            knapsack = {"kind": "knapsack", "amount": count // 8, "step": "0.01", "low": 1, "high": 20}
            rows.append(["prices with dates", *measure(Path(directory), price_lines, sale, count)])
            rows.append(["items with ids", *measure(Path(directory), item_lines, knapsack, count)])
    print_table(["CSV", "rows", "rows/s", "peak memory"], sorted(rows, key=lambda row: row[0]))


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [1_000_000, 10_000_000])
