"""Campaigns that pay per click or for slots, in simulated days. The figures are in docs/reference/policies.md.

python -m benchmarks.keywords clicks [SEEDS]
python -m benchmarks.keywords overruns [DAYS [LIKELIER [FIRST_SEED]]]
python -m benchmarks.keywords slots
"""

import csv
import gzip
import random
import sys
from itertools import groupby
from statistics import fmean

from benchmarks.moving_market import AMOUNTS, path_of
from stream_alloc.backtest.baselines import COMPARED
from stream_alloc.backtest.market import Market, Rules
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Item
from tests.support.keywords import SLOT_SHARES, ClickDay, best_multiplier, expected_optimum, with_rates
from tests.support.maths import DAY, bounds_and_rest, ipinyou

RATE = 0.04
AUCTIONS_IN_A_SHORT_DAY = 5000


def campaign(low, high, queries, share):
    """With 1/`share` of what all the clicks would cost."""
    amount = round(sum(each.rate * each.price for each in queries) / share)
    bounds = {"low": low, "high": high, "max_weight": 300}
    return {"amount": amount, "step": 1, **bounds, "pace": True, "click_rate": RATE, "bid_timeout": "10m"}


def clicks(seeds=5):
    low, high, offers = bounds_and_rest(ipinyou())
    offers = [(value, float(price)) for value, price in offers]
    print("| Budget | Losses | Clicks | Spent | Most spent | Of the expected optimum |\n" + "|---" * 6 + "|")
    for share in (32, 8, 2):
        for tells_losses in (True, False):
            rows = []
            for seed in range(100, 100 + seeds):
                queries = with_rates(random.Random(-seed - 1000), offers, RATE)
                table = campaign(low, high, queries, share)
                day = ClickDay(table, queries, seed, tells_losses=tells_losses)
                assert float(day.status["spent"]) == day.bill
                best = expected_optimum(queries, table["amount"])
                rows.append((day.clicks, day.status["utilization"], day.earned / best))
            count, spent, earned = map(fmean, zip(*rows, strict=True))
            told, most = "told" if tells_losses else "untold", max(row[1] for row in rows)
            print(f"| 1/{share} | {told} | {count:.0f} | {spent:.3f} | {most:.3f} | {earned:.3f} |", flush=True)


def overruns(days=1000, likelier=1, first_seed=0):
    """Each day is a stretch of the log, and losses are told, which leaves the least in reserve."""
    low, high, offers = bounds_and_rest(ipinyou())
    spent, counts = [], []
    for seed in range(first_seed, first_seed + days):
        chance = random.Random(seed + 10**6)
        first = chance.randrange(len(offers) - AUCTIONS_IN_A_SHORT_DAY)
        stretch = [(value, float(price)) for value, price in offers[first : first + AUCTIONS_IN_A_SHORT_DAY]]
        queries = with_rates(chance, stretch, RATE)
        day = ClickDay(
            campaign(low, high, queries, (8, 2)[seed % 2]), queries, seed, tells_losses=True, likelier=likelier
        )
        assert float(day.status["spent"]) == day.bill
        spent.append(day.status["utilization"])
        counts.append(day.clicks)
        if len(spent) % 100 == 0 or len(spent) == days:
            over = [each - 1 for each in spent if each > 1]
            print(
                f"{len(spent)} days at {likelier} times the stated rates, {min(counts)} to {max(counts)} clicks: "
                f"spent {fmean(spent):.3f}; {len(over)} overran, the worst by {max(over, default=0):.2%}",
                flush=True,
            )


def slots():
    """The first day is for learning."""
    print("| Advertiser | Spent | Of the best multiplier |\n" + "|---" * 3 + "|")
    results = []
    for advertiser, amount in AMOUNTS.items():
        with gzip.open(path_of(advertiser), "rt") as file:
            rows = [(int(ts), float(value), [*map(float, prices)]) for ts, value, *prices in [*csv.reader(file)][1:]]
        table = {"kind": "auction", "amount": amount, "low": 0.25, "high": 8, "max_weight": 0.5, "period": "day"}
        router = Router(COMPARED)
        router.apply(parse_budget("b", table | {"pricing": "slots", "pace": True, "emit": "actions"}))
        market, days = Market(router, Rules(slots=SLOT_SHARES)), []
        for _, day in groupby(enumerate(rows), lambda each: each[1][0] // DAY):
            auctions = []
            for offset, (ts, value, prices) in day:
                item = Item("b", None, ts, value, prices[-1])
                item.slots = prices[:-1]
                market.decide(item, offset)
                router.context.decisions.clear()
                auctions.append((value, prices))
            [status] = router.status()
            days.append((status["utilization"], status["alg"] / best_multiplier(auctions, amount)))
        results.append([*map(fmean, zip(*days[1:], strict=True))])
        print("| {} | {:.3f} | {:.3f} |".format(advertiser, *results[-1]), flush=True)
    print("| Mean | {:.3f} | {:.3f} |".format(*map(fmean, zip(*results, strict=True))))


if __name__ == "__main__":
    {"clicks": clicks, "overruns": overruns, "slots": slots}[sys.argv[1]](*map(int, sys.argv[2:]))
