"""A posting: one movement of spent money, which is never changed. Only the ledger applies one."""

from decimal import Decimal
from typing import Final, NamedTuple

from mypy_extensions import mypyc_attr

# The causes.
TRADE: Final = "trade"
FILL: Final = "fill"
ITEM: Final = "item"
WIN: Final = "win"
BILL: Final = "bill"
USAGE: Final = "usage"
ADJUSTMENT: Final = "adjustment"
OPENING: Final = "opening"  # published only: what was spent before `ledger` was set


class Entry(NamedTuple):
    """What is published of a posting. A corrected price has two: a reversal, and the trade again."""

    steps: int
    money: Decimal | None = None  # of a trade, before fees
    value: float = 0.0  # of an ad
    fee: Decimal | None = None  # as the venue gave it
    venue_id: str | None = None
    id: str | None = None  # these two are an adjustment's
    note: str | None = None
    quantity: str | None = None  # where the steps are money
    price: float | None = None  # of that, if it is known before the money was rounded


@mypyc_attr(acyclic=True)
class Posting:
    """`steps`, `value` and `money` are signed changes."""

    def __init__(
        self,
        cause: str,
        ref: str | int | None,
        serial: int,
        ts: int,
        steps: int,
        value: float,
        money: Decimal | None,
        entries: list[Entry] | None,
    ) -> None:
        self.cause: Final = cause
        self.ref: Final = ref  # the order, the id or the lease
        self.serial: Final = serial  # of the window that pays
        self.ts: Final = ts  # inside that window
        self.steps: Final = steps
        self.value: Final = value  # what an ad is worth, or what a trade raises or costs before fees
        self.money: Final = money  # the most that a purchase costs before fees, exactly
        self.entries: Final = entries  # where the steps and the value are not all that is published
