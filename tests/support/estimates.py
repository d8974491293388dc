"""Days whose true ratio is known, beside the bound and the estimate that the product gives."""

import random

from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.parsing import parse_event
from stream_alloc.demo import streams
from stream_alloc.demo.world import World
from tests.support import pacing
from tests.support.maths import fractional_optimum, over_a_day

_KEYWORDS = "generated-keywords"


def demo_keywords(seed, seconds=15):
    """The truth, the bound and the estimate. OPT counts each auction by its chance of a click."""
    world, router = World(seconds, endless=False), Router()
    if seed:
        world._keywords, world._visitors = streams.generated_offers(1000 + seed), random.Random(2000 + seed)
    [budget] = [each for each in streams.budgets(world.start, seconds, False) if each.name == _KEYWORDS]
    router.apply(budget)
    offers, decided = [], []
    while events := world.answers(decided) + world.next_round():
        router.context.decisions.clear()
        for event in (each for each in events if each["stream"] == _KEYWORDS):
            router.decide(parse_event(event, None, event["ts"]), 0, event["ts"])
        decided = [each.as_dict() for each in router.context.decisions]
        for each in decided:
            if each["action"] in ("bid", "pass"):
                cost, rate = world._queries[each["id"]]
                offers.append((rate * each["value"], rate * float(cost)))
    [status] = router.status()
    return status["alg"] / fractional_optimum(offers, float(budget.amount)), status["ratio"], status["ratio_estimate"]


def short_day(name, seed, **keys):
    """The same for 1,000 to 2,000 auctions of an iPinYou log, whose losses give no price."""
    chance = random.Random(seed)
    table, rows = pacing.campaign(name, 1, kind="auction", **keys)
    first, count = chance.randrange(len(rows) - 2000), chance.randint(1000, 2000)
    items = [row[:2] for row in rows[first : first + count]]
    exchange = pacing.Exchange(table | {"amount": int(sum(cost for _, cost in items)) // (8, 4, 2)[seed % 3]}, False)
    truth = exchange.share(items, over_a_day(count))
    return truth, exchange.status["ratio"], exchange.status["ratio_estimate"]
