"""Searches for a schedule and prices that take regret past its limit: python -m tests.orders.adversary [TRIALS]

Each climb starts from a market that creeps and then jumps, and keeps the changes that add regret. A third of the trials
go through `Allocator`. The rest put any proposal at all to the guard itself.
"""

import random
import sys
from math import ceil, exp

from stream_alloc import Allocator
from stream_alloc.core.rules.regret import Threat, with_slot
from tests.support.maths import MONDAY

HOUR = 3_600_000
RATE = 1_000_000  # steps
CLIMB = 100
# The price of rounding to steps, as a share of the limit.
ROUNDING = 1e-6


def hindsight(costs, amount):
    return sum(cost * max(0, min(RATE, amount - RATE * at)) for at, cost in enumerate(sorted(costs)))


def against_the_guard(setting, costs, wishes):
    """Costs are from 0 to 1. Returns regret as a share of what was promised."""
    amount, promise = setting["amount"], setting["max_regret"] * setting["amount"]
    cheapest, rest, paid = [], amount, 0.0
    for at, (cost, wish) in enumerate(zip(costs, wishes, strict=True)):
        cheapest, later = with_slot(cheapest, cost, ceil(amount / RATE)), len(costs) - at - 1
        least, most = max(0, rest - later * RATE), min(RATE, rest)
        proposal = max(least, min(most, int(wish * RATE)))
        threat = Threat(cheapest, 0.0, 1.0, amount, RATE, later)
        steps = threat.nearest_safe(proposal, cost, rest, least, most, promise - paid)
        assert least <= steps <= most
        rest, paid = rest - steps, paid + steps * cost
    assert not rest
    return (paid - hindsight(costs, amount)) / promise


def against_a_budget(setting, costs, wishes):
    amount, low, high, kind = setting["amount"], setting["low"], setting["high"], setting["kind"]
    in_money, shape = low > 0 and setting["in_money"], [round(wish, 3) for wish in (wishes * 24)[:24]]
    table = {"kind": kind, "amount": amount, "step": 1, "max_amount": RATE, "low": low, "high": high, "every": "1h"}
    table |= {"starts": MONDAY, "ends": MONDAY + len(costs) * HOUR, "max_regret": setting["max_regret"]}
    table |= {"schedule": shape if any(shape) else "even"}
    table |= {"amount_in": "quote", "quantity_step": "1e-9"} if in_money else {"negative_prices": low <= 0}
    least, most = (1 / high, 1 / low) if in_money else (low, high)
    pays = (kind == "buy") != in_money
    allocator, paid = Allocator({"b": table}), 0.0
    for at, cost in enumerate(costs):
        level, ts = least + (most - least) * (cost if pays else 1 - cost), MONDAY + at * HOUR
        price = max(low, min(high, 1 / level if in_money else level))
        [decision] = allocator.offer({"stream": "b", "ts": ts, "price": price}, now=ts)
        assert int(decision["amount"]) <= RATE
        paid += int(decision["amount"]) * cost
    [status] = allocator.status()
    regret, promise = (
        (paid - hindsight(costs, amount)) * (most - least),
        setting["max_regret"] * amount * (most - least),
    )
    assert (status["phase"], status["remaining"]) == ("finished", "0"), status
    assert regret - 1e-8 * promise <= status["regret"] <= status["regret_limit"] <= promise * (1 + ROUNDING), status
    assert low <= 0 or low / high - 1e-9 <= status["ratio_floor"] <= status["ratio"], status
    return regret / promise


def climb(seed, trial, slots=None, steps=CLIMB):
    """Returns the most regret that it has found."""
    chance = random.Random(seed)
    count = slots or chance.choice((2, 3, 4, 6, 9, 14))
    units = (
        chance.uniform(0.55, 0.7) * count
        if slots
        else chance.choice((1, 1, chance.randint(1, count), chance.uniform(1, count)))
    )
    low = chance.choice((-50.0, 0.0, 1.0, 94.0))
    setting = {"amount": int(units * RATE), "max_regret": chance.choice((0.37, 0.37, 0.4, 0.5, 0.6, 0.8))}
    setting |= {"kind": chance.choice(("sell", "buy")), "low": low, "high": 106.0, "in_money": chance.random() < 0.3}
    jump = chance.randrange(1, count)
    costs = [(1 - exp(-1)) * (1 - at / jump) if at < jump else 1.0 for at in range(count)]
    costs = chance.choice((costs, [1 - cost for cost in costs], [chance.random() for _ in costs]))
    wishes = chance.choice(([0.0] * count, [1.0] * count, [chance.random() for _ in costs]))
    worst, best = -1.0, [costs, wishes]
    for _ in range(steps):
        try:
            share = trial(setting, costs, wishes)
            assert share <= 1 + ROUNDING, share
        except AssertionError as error:
            error.add_note(f"seed {seed}: {setting}, costs {costs}, wishes {wishes}")
            raise
        if share >= worst:
            worst, best = share, [costs, wishes]
        costs, wishes = (list(each) for each in best)
        for _ in range(chance.randint(1, 3)):
            numbers, at = chance.choice((costs, costs, wishes)), chance.randrange(count)
            numbers[at] = chance.choice(
                (0.0, 1.0, chance.random(), min(1.0, max(0.0, chance.gauss(numbers[at], 0.05))))
            )
    return worst


if __name__ == "__main__":
    climbs = int(sys.argv[1] if sys.argv[1:] else 100_000) // CLIMB
    for name, trial, seeds in (
        ("the guard", against_the_guard, range(climbs // 3, climbs)),
        ("Allocator", against_a_budget, range(climbs // 3)),
    ):
        found = [climb(seed, trial) for seed in seeds]
        near = sum(share > 0.99 for share in found)
        print(
            f"{name}: {CLIMB * len(found):,} trials, at most {max(found):.9f} of the limit; {near} climbs passed 0.99"
        )
    found = [climb(seed, against_a_budget, slots=240, steps=3) for seed in range(climbs // 50)]
    print(f"Allocator, with prices on the grid: {3 * len(found)} trials, at most {max(found):.6f} of the limit")
