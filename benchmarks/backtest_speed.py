"""CPU time and peak memory of `backtest` beside the last release, start-up included. Needs Linux and git."""

import argparse
import json
import os
import random
import subprocess
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks import builds
from benchmarks.rig import print_table
from benchmarks.rounds import in_turn, ratio, spread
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


def json_lines(count):
    for at, item in enumerate(items(count, 1)):
        yield json.dumps(item | {"stream": "b", "ts": 1_704_067_200_000 + at * 100}) + "\n"


def measure(arguments, count, env):
    """CPU seconds and peak MB."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "env": os.environ | env}
    process = subprocess.Popen([*COMMAND, "backtest", *arguments, "--json"], **options)
    assert json.load(process.stdout)["rows"] == {"read": count, "skipped": 0}
    usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def compare(directory, lines, budget, count, runs):
    data, budgets = directory / "rows", directory / "budgets.toml"
    with data.open("w") as file:
        file.writelines(lines(count))
    budgets.write_text(to_toml({"b": budget}))
    envs = {"now": {}, builds.RELEASE: builds.release()}
    found = {version: [] for version in envs}
    for round in range(runs):
        for version in in_turn(envs, round):
            found[version].append(measure([data, "--budgets", budgets], count, envs[version]))
    (seconds, memory), (old_seconds, _) = (list(zip(*each, strict=True)) for each in found.values())
    return [f"{count:,}", spread(seconds, "{:.2f}"), ratio(seconds, old_seconds), f"{max(memory):.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", default=[5000, 1_000_000])
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    sale = {"kind": "sell", "amount": 10**6, "range_pct": 20, "period": "month", "finish": True}
    rows = []
    with tempfile.TemporaryDirectory() as directory:
        for count in options.rows:
            knapsack = {"kind": "knapsack", "amount": count // 8, "step": "0.01", "low": 1, "high": 20}
            for name, lines, budget in (
                ("prices with dates, CSV", price_lines, sale),
                ("items with ids, CSV", item_lines, knapsack),
                ("items, JSON Lines", json_lines, knapsack),
            ):
                rows.append([name, *compare(Path(directory), lines, budget, count, options.runs)])
    print_table(["file", "rows", "CPU seconds", f"times {builds.RELEASE}'s", "peak MB"], rows)


if __name__ == "__main__":
    main()
