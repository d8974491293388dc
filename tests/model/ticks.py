"""What a sale or a purchase remembers: prices in doubt, quotes that it has used, and orders that failed."""

from dataclasses import dataclass, field
from decimal import Decimal
from math import inf

from tests.model.periods import MINUTE


@dataclass
class Tick:
    """One event, which may serve two windows."""

    price: float
    size: Decimal
    is_quote: bool
    is_crossed: bool
    time: int
    arrived: int
    is_repeat: bool = False  # its id has traded at this price
    orders: list = field(default_factory=list)
    holds: set = field(default_factory=set)  # the reasons

    @classmethod
    def read(cls, event, kind, arrived):
        side = "price" if "price" in event else "bid" if kind == "sell" else "ask"
        size = event["size" if side == "price" else f"{side}_size"]
        return cls(
            event[side],
            Decimal(size),
            side != "price",
            event.get("bid", 0) > event.get("ask", inf),
            event["ts"],
            arrived,
        )


def is_near(price, to, percent):
    return to is not None and abs(price / to - 1) <= percent / 100 + 1e-12


class Seconding:
    def __init__(self):
        self.trusted, self.pending, self.pending_since = None, None, None

    def passes(self, tick, percent):
        price, is_pending = tick.price, tick.price == self.pending
        has_stood = self.trusted is None and is_pending and tick.time - self.pending_since >= MINUTE
        if (
            is_near(price, self.trusted, percent)
            or (not is_pending and is_near(price, self.pending, percent))
            or has_stood
        ):
            self.trusted, self.pending = price, None
            return True
        if not is_pending:
            self.pending, self.pending_since = price, tick.time
        return False


class Standing:
    """The last bid or ask, and the orders that have used it."""

    def __init__(self):
        self.price, self.window, self.orders = None, None, []
        self.unreserved = 0  # filled at its price, above an order or after its last report

    def meet(self, tick, window):
        """Returns whether the window has seen this quote before."""
        is_known = (tick.price, window) == (self.price, self.window)
        if tick.is_quote and not is_known:
            self.price, self.window, self.orders, self.unreserved = tick.price, window, [], 0
        return tick.is_quote and is_known

    def used_of(self, tick):
        orders = {id(order): order for order in tick.orders + (self.orders if tick.is_quote else [])}
        ordered = sum(order.entry.spent + order.entry.reserved - order.unreserved for order in orders.values())
        return ordered + self.unreserved * tick.is_quote

    def note_fill(self, order, filled):
        """Before the order has heard of it."""
        unreserved = max(0, filled - order.entry.spent - order.entry.reserved)
        order.unreserved += unreserved
        if order.amount and (order.quote, order.entry.window) == (self.price, self.window):
            self.unreserved += unreserved


@dataclass
class Retry:
    failures: int = 0
    at: float = -inf

    def after_failure(self, start, wait):
        self.at = start + wait * 2 ** min(self.failures, 6)
        self.failures += 1
