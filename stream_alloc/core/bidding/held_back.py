"""Why a window turned offers away: how many, and what value, for each cause."""

from typing import Any, Final

from stream_alloc.core.budgets.balance import Balance

AMOUNT: Final = "amount"
TOTAL: Final = "total"
POOL: Final = "pool"
MAX_WEIGHT: Final = "max_weight"
TARGET: Final = "target"
LOW: Final = "low"
RIVAL: Final = "rival"
BID_TIMEOUT: Final = "bid_timeout"
MAX_OVERRUN: Final = "max_overrun"
LEFT_OUT: Final = "left_out"  # no cause: the offers that are no part of OPT, since another budget was stricter

ADVICE: Final = {
    AMOUNT: "more money would buy more",
    TOTAL: "the other windows have left little of total",
    POOL: "its pool keeps the money for better offers, or has none left",
    MAX_WEIGHT: "the offers cost more than max_weight; raise it, or lower the amount",
    TARGET: "too few offers return the target; lower target or the amount",
    LOW: "too few offers are worth low or more; lower low or the amount",
    RIVAL: "campaigns on its stream outbid it; give it auctions of its own, or lower its amount",
    BID_TIMEOUT: "open bids hold the money; send losses, or shorten bid_timeout",
    MAX_OVERRUN: "its open bids, if all were clicked, would pass max_overrun; raise it, or send losses",
}


def cause_of_limit(key: str, balance: Balance, steps: int) -> str:
    """For a limit that leaves less than `steps`."""
    if key not in (AMOUNT, TOTAL):
        return key
    return BID_TIMEOUT if balance.reserved and balance.amount - balance.spent >= steps else AMOUNT


class HeldBack:
    """`by_total` is whether the window's amount is what was left of `total`."""

    def __init__(self, sums: dict[str, list[float]], *, by_total: bool) -> None:
        self._causes: dict[str, tuple[int, float]] = {}
        for cause in ADVICE:
            if cause in sums and sums[cause][1] > 0:
                self._causes[TOTAL if by_total and cause == AMOUNT else cause] = round(sums[cause][0]), sums[cause][1]

    def largest(self, but: tuple[str, ...] = ()) -> str | None:
        causes = [cause for cause in self._causes if cause not in but]
        return max(causes, key=lambda cause: self._causes[cause][1]) if causes else None

    def summary(self) -> dict[str, Any]:
        causes = {cause: {"offers": max(0, offers), "value": value} for cause, (offers, value) in self._causes.items()}
        return {"held_back_by": self.largest(), "held_back": causes}
