"""Orders that a venue can fill. Amounts are in steps."""


def order_size(wanted: int, free: int, *, most: int, least: int, least_later: int, most_later: int) -> int:
    """The largest order up to `wanted` that keeps the limits and leaves a rest that later orders can trade, or 0."""
    size = min(wanted, most, free)
    rest = free - size
    if rest:
        orders = -(-rest // most_later)
        size = min(size, free - orders * least_later)
    return size if size >= least else 0


class Liquidity:
    """The quote in hand. While its price repeats, it shows the same liquidity again."""

    __slots__ = ("counted", "number", "price", "taken")

    def __init__(self) -> None:
        self.number = 0
        self.price = 0.0
        self.taken = 0  # by our orders
        self.counted = 0  # towards OPT; never less than is taken

    def show(self, price: float, stands: bool) -> None:
        """A trade is new volume even at the same price; only a quote `stands`."""
        if price != self.price or not stands:
            self.number += 1
            self.price, self.taken, self.counted = price, 0, 0
