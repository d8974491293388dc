"""How long `Bidder.bid` takes, how many auctions two processes decide on one budget, and what the worker does.

python -m benchmarks.bidder [SECONDS]
"""

import asyncio
import multiprocessing
import random
import statistics
import sys
import time
from collections import Counter
from decimal import Decimal

from benchmarks import rig
from stream_alloc import Bidder

_BATCH = 100  # auctions between two turns of the event loop
_WIN_RATE = 0.01
_TABLE = {"kind": "auction", "amount": 10**6, "low": 1, "high": 10, "max_weight": "0.01", "max_lease": 1000}
_BUDGETS = {"plain": _TABLE, "shaded": _TABLE | {"pace": True, "period": "day", "pricing": "first"}}


async def _bid(settings, budget, rate, seconds, start):
    """Every auction has a floor, and every bid its outcome a batch later. With no `rate`, as fast as it can."""
    chance, clock = random.Random(), time.perf_counter_ns
    values = [chance.uniform(0.002, 0.01) for _ in range(_BATCH)]
    name, times, offers, bill, bids = f"{chance.getrandbits(64):x}", [], 0, Decimal(0), []
    async with Bidder([budget], **settings) as bidder:
        await asyncio.to_thread(start.wait)
        began, cpu = time.monotonic(), time.process_time()
        while (elapsed := time.monotonic() - began) < seconds or bids:
            for key, amount in bids:
                if chance.random() < _WIN_RATE:
                    bidder.win(budget, key, amount)
                    bill += amount
                else:
                    bidder.loss(budget, key, min_to_win=float(amount) * 1.5)
            bids = []
            for value in values if elapsed < seconds else ():
                key, offers = f"{name}-{offers}", offers + 1
                before = clock()
                amount = bidder.bid(budget, key, value, 0.0001)
                times.append(clock() - before)
                if amount:
                    bids.append((key, amount))
            await asyncio.sleep(max(0, began + offers / rate - time.monotonic()) if rate else 0)
        return bidder.counts(budget), times, bill, offers / elapsed, time.process_time() - cpu


def _process(*arguments):
    return asyncio.run(_bid(*arguments))


def measure(site, worker, pool, start, budget, rate, seconds):
    settings = {"bootstrap": site.bootstrap, "prefix": site.prefix}
    records, cpu = rig.consumed(worker), rig.cpu_seconds(worker.process.pid)
    results = pool.starmap(_process, [(settings, budget, rate and rate / 2, seconds, start)] * 2, chunksize=1)
    counts, times, bills, rates, cpus = zip(*results, strict=True)
    counts, times = sum(map(Counter, counts), Counter()), [*times[0], *times[1]]
    quantiles = statistics.quantiles(times, n=100)
    return sum(bills), [
        budget,
        f"{sum(rates):,.0f}",
        f"{counts['bids'] / len(times):.1%}",
        f"{quantiles[49] / 1000:.1f}",
        f"{quantiles[98] / 1000:.1f}",
        f"{sum(cpus) / len(times) * 1e6:.1f}",
        f"{counts['leases']}",
        f"{rig.consumed(worker) - records}",
        f"{rig.cpu_seconds(worker.process.pid) - cpu:.2f}",
    ]


def main(seconds):
    context, rows, bills = multiprocessing.get_context("spawn"), [], Counter()
    with context.Manager() as manager, context.Pool(2) as pool, rig.broker() as kafka, rig.fresh_site(kafka) as site:
        rig.apply(site, _BUDGETS)
        worker = rig.start_worker(site, _BUDGETS)
        for budget, rate in (("plain", 2000), ("plain", 20_000), ("plain", None), ("shaded", None)):
            bill, row = measure(site, worker, pool, manager.Barrier(2), budget, rate, seconds)
            bills[budget] += bill
            rows.append(row)
        ledger = {name: Decimal(status["spent"]) for name, status in site.status().items()}
    header = ["Budget", "Auctions/s", "Bid on", "`bid` median, µs", "p99, µs", "CPU µs an auction"]
    rig.print_table([*header, "Leases", "Worker's records", "Worker's CPU s"], rows)
    assert ledger == bills, f"the ledger is {ledger} and the bill {bills}"


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 5)
