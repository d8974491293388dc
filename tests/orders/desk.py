"""One trading budget in-process, and the exact optimum that it is held to."""

from decimal import Decimal

from tests.support.maths import MONDAY, One

HOUR = 3_600_000


class Desk(One):
    """100 to trade in whole units, between 1 and 10, unless the table says otherwise."""

    def __init__(self, kind="sell", **table):
        super().__init__(kind, **{"amount": 100, "step": 1, "low": 1, "high": 10} | table)

    def quote(self, price, size=None, **event):
        return self.one(bid=price, ask=price, size=size, **event)

    def fill(self, order, filled, price=None, final=True, **event):
        price = price or order["price"]
        return self.one(type="fill", budget="b", order=order["seq"], filled=filled, price=price, final=final, **event)

    @property
    def money(self):
        status = self.status
        return tuple(Decimal(status[key]) for key in ("spent", "reserved", "remaining"))


class LiveDesk(Desk):
    """Each event arrives at its own time, counted from MONDAY. A key of None is left out."""

    def __init__(self, kind="sell", **table):
        table = {"amount": 100, "step": 1, "low": 1, "high": 10} | table
        One.__init__(self, kind, **{key: value for key, value in table.items() if value is not None})
        self.now = MONDAY

    def at(self, time, price, **event):
        self.now = MONDAY + time
        return self.one(ts=self.now, now=self.now, price=price, **event)

    def report(self, **event):
        return self.one(budget="b", ts=self.now, now=self.now, **event)

    def fill(self, order, filled, price=None, final=True):
        return self.report(type="fill", order=order["seq"], filled=filled, price=price or order["price"], final=final)

    @property
    def status(self):
        self.allocator.offer({"stream": "the clock", "price": 1}, now=self.now)
        return super().status


def exact_optimum(kind, quotes, amount, bound=0):
    """The best use of (price, size) pairs. Any amount is to be had at `bound`."""
    total = 0
    for price, size in sorted([*quotes, (bound, amount)], reverse=kind == "sell"):
        total, amount = total + price * min(size, amount), max(0, amount - size)
    return total


def said(decision):
    return decision["reason"], Decimal(decision["amount"])
