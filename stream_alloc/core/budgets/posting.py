"""A posting: one movement of spent money, which is never changed. Only the ledger applies one."""

from decimal import Decimal
from typing import Final

from mypy_extensions import mypyc_attr

# The causes.
TRADE: Final = "trade"
FILL: Final = "fill"
ITEM: Final = "item"
WIN: Final = "win"
BILL: Final = "bill"
USAGE: Final = "usage"


@mypyc_attr(acyclic=True)
class Posting:
    """`steps`, `value` and `money` are signed changes."""

    def __init__(
        self, cause: str, ref: str | int | None, serial: int, ts: int, steps: int, value: float, money: Decimal | None
    ) -> None:
        self.cause: Final = cause
        self.ref: Final = ref  # the order, the id or the lease
        self.serial: Final = serial  # of the window that pays
        self.ts: Final = ts  # inside that window
        self.steps: Final = steps
        self.value: Final = value  # what an ad is worth, or what a trade raises or costs before fees
        self.money: Final = money  # the most that a purchase costs before fees, exactly
