"""A price on its way through one budget. It may close one window and then open the next."""

from mypy_extensions import mypyc_attr

from stream_alloc.core.records.events import Price
from stream_alloc.core.rules.orders import Liquidity


@mypyc_attr(acyclic=True)
class Tick:
    """Amounts are in steps."""

    def __init__(self, event: Price, sells: bool) -> None:
        self.event = event
        self.ts = event.ts
        self.price = event.bid if sells else event.ask  # 0 if that side is empty
        self.size = event.bid_size if sells else event.ask_size
        self.crossed = event.bid > event.ask > 0
        self.in_window = True
        self.stale = self.repeated = self.is_offer = self.cut_by_cost = False
        self.key: str | None = None  # by which it is known if it comes again
        self.liquidity: Liquidity | None = None  # where orders are limited
        self.available: int | None = None  # what `participation` leaves of its size
        self.shown = 0  # what OPT may count of it
        self.counts = True  # towards OPT
        self.wanted = 0  # by the policy
        self.steps = 0  # to trade
        self.limit = 0.0  # of its order
