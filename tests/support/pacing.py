"""Traffic to pace on, real and generated, and a plain exchange that plays it."""

import csv
import heapq
import random
import tomllib
from collections import defaultdict
from functools import cache

from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Auction, Item, Loss, Win
from stream_alloc.fit.blocks import Wanted
from stream_alloc.fit.budgets import fit
from tests.support.maths import DAY, MONDAY, fractional_optimum, over_a_day
from tests.support.shared import shared_file

HOUR = 3_600_000
LOGS = {"2997": "2997_test.theta", "2821": "2821_validation", "3386": "3386_validation", "2259": "2259_hourly"}
PACED = {"pace": True, "period": "day", "emit": "actions"}
SHOES = {"kind": "auction", "amount": 500, "step": "0.01", "low": 1, "high": 20, "max_weight": "2.50", **PACED}


class Exchange:
    """`tells` is whether outcomes carry the least winning price. They come `delay` ms after their bids."""

    def __init__(self, table, tells=True, delay=0):
        self.table, self.tells, self.delay = table, tells, delay
        self.router, self.offset, self.paid = Router(), 0, []
        self.change()

    def change(self, **keys):
        self.router.apply(parse_budget("b", self.table | keys))

    def play(self, items, times):
        """The value won."""
        gained, due, first_price = 0, [], self.table.get("pricing") == "first"
        for (value, cost), ts in zip(items, times, strict=True):
            while due and due[0][0] <= ts:
                self._decide(heapq.heappop(due)[2])
            if self.table["kind"] == "knapsack":
                gained += value * any(
                    each.action == "accept" for each in self._decide(Item("b", None, ts, value, cost))
                )
                continue
            for bid in self._decide(Auction("b", self.offset, ts, value)):
                if bid.action == "bid":
                    won, paid = float(bid.amount) >= cost, float(bid.amount) if first_price else cost
                    outcome = (Win if won else Loss)("b", bid.id, ts + self.delay, paid if won else None)
                    outcome.min_to_win = cost if self.tells else None
                    heapq.heappush(due, (outcome.ts, self.offset, outcome))
                    gained += value * won
                    self.paid += [(value, paid)] * won
        for _, _, outcome in sorted(due):
            self._decide(outcome)
        return gained

    def share(self, items, times):
        return self.play(items, times) / fractional_optimum(items, float(self.table["amount"]))

    @property
    def status(self):
        return self.router.status()[0]

    def _decide(self, event):
        context = self.router.context
        context.decisions, context.notices = [], []
        self.offset += 1
        self.router.decide(event, self.offset, event.ts)
        return context.decisions


@cache
def log_rows(campaign):
    lines = shared_file(f"auctions/ipinyou_{LOGS[campaign]}.txt").read_text().splitlines()
    return [
        (float(value), float(price), *map(int, hour)) for _, price, value, *hour in map(str.split, lines) if int(price)
    ]


def campaign(name, part, kind="knapsack", **keys):
    """Bounds from the 1% and 99.9% quantiles of the first fifth; the rest, and a budget of 1/part of its cost."""
    rows = log_rows(name)
    fifth = len(rows) // 5
    densities = sorted(row[0] / row[1] for row in rows[:fifth])
    bounds = {"low": densities[int(0.01 * fifth)], "high": densities[int(0.999 * fifth)]}
    amount = int(sum(row[1] for row in rows[fifth:])) // part
    return {"kind": kind, "amount": amount, "step": 1, "max_weight": 300, **bounds, **PACED, **keys}, rows[fifth:]


def fitted_campaign(name, part):
    """`fit`'s budget from the first fifth, which took a quarter of a day at the pace of the rest."""
    rows = log_rows(name)
    table, rest = campaign(name, part)
    history = (Item("b", None, MONDAY + at * DAY // len(rest), *row) for at, row in enumerate(rows[: len(rows) // 5]))
    text, _ = fit(history, Wanted("knapsack", str(table["amount"]), "day", "UTC"))
    return tomllib.loads(text)["budgets"]["b"], rest


def within_their_hours(rows):
    """Items and times of the hourly log, and its counts for each hour of the day."""
    hours = defaultdict(list)
    for value, cost, hour in rows:
        hours[hour].append((value, cost))
    midnight = min(hours) - min(hours) % 24
    times = [
        MONDAY + (hour - midnight) * HOUR + at * HOUR // len(hours[hour])
        for hour in sorted(hours)
        for at in range(len(hours[hour]))
    ]
    return (
        [item for hour in sorted(hours) for item in hours[hour]],
        times,
        [len(hours[midnight + h]) for h in range(24)],
    )


def avito_weeks():
    """For each region, its share of traffic in each hour of the week."""
    weeks = defaultdict(lambda: [0.0] * 168)
    with shared_file("auctions/avito_traffic_share.csv").open() as file:
        for row in csv.DictReader(file):
            weeks[row["region_id"]][(int(row["dow"]) - 1) * 24 + int(row["hour"])] = float(row["traffic_share"])
    return list(weeks.values())


def by_the_hour(counts, start=MONDAY):
    return [start + hour * HOUR + at * HOUR // count for hour, count in enumerate(counts) for at in range(count)]


def shoppers(seed, count):
    chance, items = random.Random(seed), []
    for _ in range(count):
        cost = round(min(2, max(0.05, chance.lognormvariate(-0.7, 0.5))), 2)
        items.append((cost * min(20, max(1, chance.lognormvariate(1.1, 0.5))), cost))
    return items


def day(exchange, number, seed, counts=None, count=4000):
    times = by_the_hour(counts) if counts else over_a_day(count)
    return exchange.share(shoppers(seed * 1000 + number, len(times)), [ts + number * DAY for ts in times])


def heavy(seed, count):
    exchange = Exchange(SHOES | {"kind": "knapsack"})
    return [day(exchange, number, seed, count=count) for number in range(2)][1]


def after_a_test_auction(seed):
    exchange = Exchange(SHOES)
    exchange.play([(2.0, 0.5)], [MONDAY + 12 * HOUR])
    return day(exchange, 1, seed)


def after_silence(seed):
    exchange = Exchange(SHOES)
    return [day(exchange, number, seed) for number in (0, 8)][1]


def after_a_pause(seed):
    exchange = Exchange(SHOES)
    day(exchange, 0, seed)
    exchange.change(paused=True)
    for number in range(1, 31):
        day(exchange, number, seed, count=50)
    exchange.change()
    return day(exchange, 31, seed)


def after_a_spike(seed):
    exchange = Exchange(SHOES)
    day(exchange, 0, seed, counts=[167] * 22 + [8350, 167])
    return day(exchange, 1, seed)


def office_hours(seed, told):
    counts = [0] * 9 + [500] * 8 + [0] * 7
    exchange = Exchange(SHOES | ({"traffic": counts} if told else {}))
    return [day(exchange, number, seed, counts) for number in range(1 if told else 2)][-1]


def slow_outcomes(seed, delay):
    """The demo's pace: 300 auctions a second for 15 s."""
    table = {key: value for key, value in SHOES.items() if key != "period"}
    exchange = Exchange(table | {"amount": 375, "high": 12, "max_weight": 2, "ends": MONDAY + 15_500}, delay=delay)
    items = [(min(value, 12 * cost), cost) for value, cost in shoppers(seed, 4500)]
    return exchange.share(items, [MONDAY + at * 10 // 3 for at in range(4500)])


def second_week(shares):
    exchange = Exchange(SHOES | {"kind": "knapsack", "period": "week", "amount": 3500})
    weeks = [by_the_hour([round(28_000 * share) for share in shares], MONDAY + week * 7 * DAY) for week in range(2)]
    return [exchange.share(shoppers(week, len(times)), times) for week, times in enumerate(weeks)][1]


HARD_DAYS = {
    "an ordinary day": lambda seed: day(Exchange(SHOES), 0, seed),
    "an ordinary day, losses without a price": lambda seed: day(Exchange(SHOES, tells=False), 0, seed),
    "the second day of 30,000 items": lambda seed: heavy(seed, 30_000),
    "the second day of 100,000 items": lambda seed: heavy(seed, 100_000),
    "after one test auction the noon before": after_a_test_auction,
    "after 7 silent days": after_silence,
    "after 30 paused days": after_a_pause,
    "after a 50-fold spike at 22:00": after_a_spike,
    "09:00 to 17:00, with `traffic`": lambda seed: office_hours(seed, told=True),
    "09:00 to 17:00, the second day": lambda seed: office_hours(seed, told=False),
    "a 15 s window, outcomes at once": lambda seed: slow_outcomes(seed, 0),
    "the same, 260 ms late": lambda seed: slow_outcomes(seed, 260),
    "the same, 800 ms late": lambda seed: slow_outcomes(seed, 800),
}


def best_fixed_multiplier(items, amount, heaviest=300):
    """What first-price bids of value times one number earn, in order and while the money lasts."""

    def earned(multiplier):
        left, gained = amount, 0
        for value, cost in items:
            bid = min(heaviest, left, int(value * multiplier))
            if bid >= cost:
                left, gained = left - bid, gained + value
        return gained, left

    low, high = 1e-9, 1e12
    for _ in range(22):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if earned(middle)[1] > heaviest else (low, middle)
    return max(earned(low * factor)[0] for factor in (0.98, 0.99, 1, 1.01, 1.02, 1.04))


def best_on_target(offers, amount, target):
    """What the best fixed multiplier earns among those that meet the target, under second prices."""
    gained = spent = 0.0
    for value, cost in sorted(offers, key=lambda offer: -offer[0] / offer[1]):
        if spent + cost > amount or gained + value < target * (spent + cost):
            break
        gained, spent = gained + value, spent + cost
    return gained
