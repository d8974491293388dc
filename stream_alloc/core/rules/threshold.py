"""The one rule: each arrival takes what is worth more than the budget that it uses, priced along a curve.

With a share y of the budget used, an offer of density b takes the x that maximises b*x less the area
under the curve from y to y + x. The kinds differ only in the x that is allowed. Amounts are in steps.
"""

from typing import Final

from stream_alloc.core.rules.curves import Curve

# Float error must not refuse an offer that equals its threshold.
NEARLY: Final = 1 - 1e-12


def part_to_take(curve: Curve, density: float, used: int, amount: int) -> int:
    """Any x is allowed, as in a trade: go along the curve up to the offer."""
    share = curve.target(density)
    return max(0, (amount if share >= 1 else min(amount, int(share * amount))) - used)


def takes_whole(threshold: float, density: float) -> bool:
    """All or nothing, as for an item: take it if it is on or above the curve where it would start."""
    return density >= threshold * NEARLY


def highest_cost(threshold: float, value: float, per_unit: float) -> int:
    """The weight is not known yet, as in an auction: the most at which `takes_whole` would hold."""
    return int(value / threshold / NEARLY * per_unit)


def pays_for_slot(cost: float, bid: int, share: float) -> bool:
    """Whether a slot that is worth this share of the best is as dense at that cost as the best is at the bid."""
    return cost * NEARLY <= bid * share
