"""An account of paced campaigns under one pool, and the best that it could do."""

from collections import Counter

from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Auction, Item, Loss, Win
from tests.support.maths import over_a_day

_PACED = {"stream": "s", "pace": True, "period": "day", "emit": "actions"}


def nested_optimum(offers, amounts, shared):
    """Of (campaign, value, cost): by falling density, while both the campaign and the pool have room."""
    left, total = dict(amounts), 0.0
    for name, value, cost in sorted(offers, key=lambda offer: -offer[1] / offer[2]):
        taken = min(cost, left[name], shared)
        left[name], shared, total = left[name] - taken, shared - taken, total + value * taken / cost
    return total


class Account:
    """With no `pool`, each campaign is on its own."""

    def __init__(self, kind, campaigns, pool):
        self.router, self.kind, self.paid = Router(), kind, Counter()
        if pool:
            self.router.apply(parse_budget("all", _PACED | pool | {"kind": "pool"}))
        for name, table in campaigns.items():
            self.router.apply(parse_budget(name, _PACED | table | {"kind": kind} | ({"parent": "all"} if pool else {})))

    @property
    def status(self):
        return {each["budget"]: each for each in self.router.status()}

    def play(self, offers, tells=True):
        """Evenly over a day, each settled at once. Returns the value won."""
        gained, context = 0.0, self.router.context
        for at, ((name, value, cost), ts) in enumerate(zip(offers, over_a_day(len(offers)), strict=True)):
            context.decisions.clear()
            if self.kind == "knapsack":  # every knapsack of a stream would be offered it
                self.router.accounts[name].offer(Item("s", None, ts, value, cost))
                won = bool(context.decisions)
            else:
                auction = Auction("s", at, ts, None)
                auction.values = {name: value}
                self.router.decide(auction, at, ts)
                won = bool(context.decisions) and float(context.decisions[0].amount) >= cost
                if context.decisions:
                    self.router.decide((Win if won else Loss)("s", at, ts, cost if won or tells else None), at, ts)
            gained += value * won
            self.paid[name] += cost * won
        return gained
