"""Short hostile days for a paced auction, with coarse steps and losses that give no price.

`python -m tests.support.adversary 100000` plays so many. Each auction is settled before the next.
"""

import random
import sys
from contextlib import nullcontext
from functools import cache
from unittest.mock import patch

from stream_alloc.core.bidding.paced import Pacing
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Auction, Loss, Win
from tests.support.maths import DAY, MONDAY, fractional_optimum

_WITH_THE_REAL_PACER = 50  # one trial in so many. In the rest the adversary proposes, since the proof is for any pacer


@cache
def _budget(amount, heaviest, high, pricing, slack):
    table = {"kind": "auction", "amount": amount, "step": 1, "low": 1, "high": high, "max_weight": heaviest}
    ratio = (parse_budget("b", table).plain_ratio() + 1) * slack
    return parse_budget("b", table | {"pace": True, "ends": MONDAY + DAY, "pricing": pricing, "max_ratio": ratio})


def trial(seed):
    """ALG/OPT as a multiple of the floor that was promised."""
    chance = random.Random(seed)
    choice = chance.choice
    amount, heaviest = choice(((12, 1), (16, 2), (20, 2), (24, 3), (30, 5)))
    budget = _budget(
        amount, heaviest, choice((2, 5, 20)), choice(("second", "second", "first")), choice((1.001, 1.3, 2))
    )
    router, seen, gained = Router(), [], 0.0
    router.apply(budget)
    pacer, decisions = router.accounts["b"].thresholds.pacing.pacer, router.context.decisions
    is_real = seed % _WITH_THE_REAL_PACER == 0
    with nullcontext() if is_real else patch.object(Pacing, "offered", lambda *_: None):
        # Poor offers that lure the guard into spending, and then good ones.
        levels = sorted(budget.high ** choice((0, 0, chance.random())) for _ in range(2))
        for density in (*levels, budget.high * 0.999):
            cost, answer = choice((heaviest, chance.randint(1, heaviest))), choice(("fixed", "fixed", "above", "at"))
            if not is_real:
                pacer.proposed = budget.high ** choice((0, 1, chance.random()))
            for _ in range(chance.randint(1, 3 * amount // (2 * cost))):
                key, value = len(seen), density * cost
                router.decide(Auction("b", key, MONDAY + key, value), key, MONDAY)
                bid = int(decisions[-1].amount)
                price = max(cost, bid + 1) if answer == "above" else max(cost, bid) if answer == "at" else cost
                price = price if price > heaviest or value >= price else cost
                seen.append((value * (price <= heaviest), price))
                if bid >= price:
                    gained += value
                    router.decide(Win("b", key, MONDAY + key, float(bid if budget.overpays else price)), key, MONDAY)
                elif bid:
                    router.decide(Loss("b", key, MONDAY + key, None), key, MONDAY)
    best = fractional_optimum(seen, amount)
    return gained * budget.max_ratio / best if best else budget.max_ratio


def main(count, first=0):
    results = {seed: trial(seed) for seed in range(first, first + count)}
    broken = [seed for seed, result in results.items() if result < 1 - 1e-9]
    print(f"{len(broken)} of {count:,} trials broke max_ratio {broken[:10]}; the worst earned", end=" ")
    print(f"{min(results.values()):.3f} times the floor")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
