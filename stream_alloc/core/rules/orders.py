"""Orders that a venue can fill. Amounts are in steps."""

from decimal import Decimal
from fractions import Fraction
from math import ceil

from stream_alloc.core.money import as_written


def order_size(wanted: int, free: int, *, least: int, most: int, least_later: int) -> int:
    """The largest order up to `wanted` that keeps the limits and leaves a rest that later orders can trade, or 0."""
    size = min(wanted, min(most, free))  # only two at a time are compiled
    rest = free - size
    if rest:
        orders = -(-rest // most)
        size = min(size, free - orders * least_later)
    return size if size >= least else 0


def tradable(free: int, *, least: int, most: int) -> int:
    """As much of `free` as orders from `least` to `most` can add up to. A short fill may leave more than that."""
    return min(free, free // least * most)


def steps_worth(notional: Decimal, price: float, step: Decimal) -> int:
    """The fewest steps that reach `notional`. Exact, since a venue refuses an order that is a hair short."""
    return ceil(Fraction(notional) / (Fraction(as_written(price)) * Fraction(step)))


class Liquidity:
    """What is to be had at one price. A `size` of None has no limit, and no one tick gives more than `most`."""

    __slots__ = ("counted", "number", "price", "taken")

    def __init__(self) -> None:
        self.number = 0  # of a standing quote, from 1
        self.price = 0.0
        self.taken = 0  # by our orders
        self.counted = 0  # towards OPT, or held for that by open orders; never less than is taken

    def show(self, price: float) -> None:
        """While a quote repeats its price, it shows the same liquidity again."""
        if price != self.price:
            self.number += 1
            self.price, self.taken, self.counted = price, 0, 0

    def untaken(self, size: int | None, most: int) -> int:
        return most if size is None else max(0, min(most, size - self.taken))

    def count(self, size: int | None, most: int) -> int:
        """Returns what no earlier tick has shown."""
        fresh = most if size is None else max(0, min(most, size - self.counted))
        self.counted += fresh
        return fresh

    def forget(self) -> None:
        """The next quote is new liquidity, whatever its price."""
        self.show(0.0)

    def take(self, steps: int) -> None:
        self.taken += steps
        self.counted = max(self.counted, self.taken)

    def give_back(self, unfilled: int, uncounted: int) -> None:
        self.taken -= unfilled
        self.counted = max(self.taken, self.counted - uncounted)
