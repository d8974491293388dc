from decimal import Decimal

from stream_alloc import Allocator
from tests.support.maths import MONDAY

HOUR, DAY = 3_600_000, 86_400_000
SALE = {"kind": "sell", "amount": 100, "step": "0.01", "low": 100, "high": 200, "confirm": True, "ledger": True}
CAMPAIGN = {"kind": "auction", "amount": 100, "step": "0.01", "low": 1, "high": 10, "max_weight": 3, "ledger": True}


class Books:
    """One budget, b, in real time. It keeps all that is published."""

    def __init__(self, table, **keys):
        self.table, self.now = table | keys, MONDAY
        self.allocator = Allocator({"b": self.table})
        self.postings, self.notices = [], []

    def send(self, after=None, **event):
        self.now = self.now + 1000 if after is None else MONDAY + after
        decisions = self.allocator.offer({"stream": "b", **event}, now=self.now)
        self.postings += self.allocator.postings()
        self.notices += self.allocator.notices()
        return decisions[-1] if decisions else None

    def change(self, **keys):
        self.table, earlier = self.table | keys, len(self.allocator.postings())
        self.allocator.apply("b", self.table)
        self.postings += self.allocator.postings()[earlier:]

    def fill(self, filled, price, order=1, **more):
        return self.send(type="fill", budget="b", order=order, filled=filled, price=price, **more)

    def adjust(self, id, amount, **more):
        return self.send(type="adjust", budget="b", id=id, amount=amount, **more)

    def click(self, id, value, cost, after=None):
        self.send(after, type="auction", id=id, value=value)
        return self.send(type="win", id=id, cost=cost)

    def status(self, *keys):
        [status] = self.allocator.status()
        return tuple(status[key] for key in keys) if keys else status

    def rows(self, *keys):
        return [tuple(each.get(key) for key in keys) for each in self.postings]

    def total(self, key):
        return sum(Decimal(each.get(key, 0)) for each in self.postings)
