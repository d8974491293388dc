"""Pools, `ratio_estimate` and `max_overrun`. The figures are in docs/reference/policies.md.

python -m benchmarks.accounts pools|siblings|estimates|overruns
"""

import random
import sys
import time
import tomllib
from statistics import fmean

from stream_alloc.core.records.events import Item
from stream_alloc.fit.blocks import Wanted
from stream_alloc.fit.budgets import fit
from tests.support import pacing
from tests.support.estimates import demo_keywords, short_day
from tests.support.keywords import ClickDay, with_rates
from tests.support.pools import Account, nested_optimum

CAMPAIGNS = ("2997", "2821", "3386", "2259")


def pools(auctions=20_000):
    """So many auctions of each log, after its first fifth. Each campaign has an eighth of what they cost."""
    campaigns, offers = {}, []
    for name in CAMPAIGNS:
        table, rows = pacing.campaign(name, 1)
        offers += [(at, name, *row[:2]) for at, row in enumerate(rows[:auctions])]
        campaigns[name] = {key: table[key] for key in ("step", "max_weight", "low", "high")}
        campaigns[name]["amount"] = int(sum(row[1] for row in rows[:auctions])) // 8
    offers, amounts = [each[1:] for each in sorted(offers)], {name: each["amount"] for name, each in campaigns.items()}
    pool = {"step": 1, "max_weight": 300, "amount": sum(amounts.values()) // 2}
    pool |= {key: pick(each[key] for each in campaigns.values()) for key, pick in (("low", min), ("high", max))}
    best = nested_optimum(offers, amounts, pool["amount"])
    halves = {name: each | {"amount": each["amount"] // 2} for name, each in campaigns.items()}
    for label, tables, shared, tells in (
        ("A pool", campaigns, pool, True),
        ("A pool, with bare losses", campaigns, pool, False),
        ("Split in proportion", halves, None, True),
    ):
        account = Account("auction", tables, shared)
        share = account.play(offers, tells) / best
        print(f"{label}: {share:.3f} of the optimum, {account.paid.total() / pool['amount']:.1%} spent", flush=True)


def siblings(auctions=10_000):
    """Ten campaigns get the auctions, so that only the size of the pool differs. Then all do."""
    table = {"step": "0.01", "low": 1, "high": 20, "max_weight": 2}
    for count, busy in ((10, 10), (1000, 10), (1000, 1000)):
        offers = [(str(at % busy), *each) for at, each in enumerate(pacing.shoppers(1, auctions))]
        campaigns = {str(name): table | {"amount": 10_000 // busy, "pace": False} for name in range(count)}
        times = []
        for _ in range(3):
            account, started = Account("auction", campaigns, table | {"amount": 1000}), time.process_time()
            account.play(offers)
            times.append(time.process_time() - started)
        print(f"{count} campaigns, {busy} of them busy: {min(times) / auctions * 1e6:.0f} µs an auction", flush=True)


def estimates(seeds=40):
    days = {"The demo's keywords": [demo_keywords(seed) for seed in range(seeds)]}
    days |= {f"iPinYou {name}": [short_day(name, seed) for seed in range(seeds // 2)] for name in CAMPAIGNS[:3]}
    for label, rows in days.items():
        truth, bound, estimate = map(fmean, zip(*rows, strict=True))
        errors = [abs(row[2] - row[0]) for row in rows]
        print(f"{label}: true {truth:.3f}, bound {bound:.3f}, estimate {estimate:.3f};", end=" ")
        print(f"a day's error {fmean(errors):.3f} in the mean, {max(errors):.3f} at worst", flush=True)


def overruns(seeds=3):
    """`fit` reads one day of campaign 3386, and the next is played. It earns what its shown ads are expected to."""
    rows = [row[:2] for row in pacing.log_rows("3386")]
    for rate, count in ((0.04, 10_000), (0.005, 35_000)):
        earned = []
        for seed in range(seeds):
            chance, first = random.Random(seed), 10_000 * seed
            history, day = (with_rates(chance, rows[at : at + count], rate) for at in (first, first + count))
            items = [Item("b", None, each.ts, each.value, each.price) for each in history]
            for item, each in zip(items, history, strict=True):
                item.click_rate = each.rate
            amount = round(sum(each.rate * each.price for each in history) / 4)
            table = tomllib.loads(fit(items, Wanted("auction", str(amount), "day", "UTC", rate))[0])["budgets"]["b"]
            free = {key: value for key, value in table.items() if key != "max_overrun"}
            days = [ClickDay(each, day, seed, tells_losses=False) for each in (table, free)]
            turned_away = days[0].status["held_back"].get("max_overrun", {"value": 0})["value"]
            earned.append((days[0].expected, days[1].expected, turned_away, float(table["max_overrun"])))
        limited, unlimited, turned_away, setting = map(fmean, zip(*earned, strict=True))
        print(
            f"Clicks at {rate:.1%}: max_overrun {setting:.2f} earns {limited / unlimited:.4f} of none;",
            end=" ",
        )
        print(f"it held back {turned_away / unlimited:.2%}", flush=True)


if __name__ == "__main__":
    {"pools": pools, "siblings": siblings, "estimates": estimates, "overruns": overruns}[sys.argv[1]](
        *map(int, sys.argv[2:])
    )
