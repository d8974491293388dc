"""A price on its way through one budget. It may close one window and then open the next."""

from mypy_extensions import mypyc_attr

from stream_alloc.core.records.events import Price
from stream_alloc.core.rules.orders import Liquidity


@mypyc_attr(acyclic=True)
class Tick:
    """Amounts are in steps."""

    in_window: bool = True
    stale: bool = False
    repeated: bool = False
    key: str | None = None  # by which it is known if it comes again
    is_offer: bool = False
    liquidity: Liquidity | None = None  # where orders are limited
    available: int | None = None  # what `participation` leaves of its size
    counts: bool = True  # towards OPT
    shown: int = 0  # what OPT may count of it
    wanted: int = 0  # by the policy
    affordable: bool = True  # the limits leave room for an order
    steps: int = 0  # to trade
    limited_by: str = ""  # what made that less than is wanted
    limit: float = 0.0  # of its order
    is_zero: bool = False  # its price of 0 is real
    planned: int | None = None  # by a schedule, at a slot's first price
    set_by: str = ""
    lots: int = 0  # its order's quantity, where steps are money

    def __init__(self, event: Price, sells: bool) -> None:
        self.event = event
        self.ts = event.ts
        self.price = event.bid if sells else event.ask  # 0 if that side is empty
        self.size = event.bid_size if sells else event.ask_size
        self.crossed = event.bid > event.ask > 0

    def take_any_price(self, sells: bool) -> None:
        bid, ask = self.event.sides()
        price = bid if sells else ask
        self.price, self.is_zero = price or 0.0, price == 0
        self.crossed = bid is not None and ask is not None and bid > ask
