"""An auction's slots in a backtest. Each is worth a share of the auction's value, and costs that share of its price."""

from typing import NamedTuple


class Slot(NamedTuple):
    share: float
    price: int  # the least bid that takes it, in steps


def slot_won(slots: list[Slot], bid: int) -> Slot | None:
    """`slots` has the best first."""
    for slot in slots:
        if slot.price <= bid:
            return slot
    return None


def as_the_bid_rises(slots: list[Slot]) -> list[tuple[int, float, float]]:
    """Each bid at which a better slot is won, with the cost and the share that this adds."""
    steps: list[tuple[int, float, float]] = []
    cost = share = 0.0
    for price in sorted({slot.price for slot in slots}):
        won = slot_won(slots, price)
        if won is not None and won.share > share:
            steps.append((price, won.share * won.price - cost, won.share - share))
            cost, share = won.share * won.price, won.share
    return steps


def upgrades(slots: list[Slot]) -> list[tuple[float, float]]:
    """The cost and the share that each step up adds, for a buyer who may choose any slot. Each is a poorer buy."""
    hull: list[tuple[float, float]] = []
    for _, cost, share in as_the_bid_rises(slots):
        more = (cost, share)
        while hull and more[1] * hull[-1][0] >= hull[-1][1] * more[0]:
            last = hull.pop()
            more = (more[0] + last[0], more[1] + last[1])
        hull.append(more)
    return hull
