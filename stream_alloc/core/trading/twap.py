"""A window's first price, and its mean price over open time: what a statement measures its trades against."""

from stream_alloc.core.records.budget import Budget
from stream_alloc.core.rules.sessions import open_spans


class Twap:
    """Each price stands until the next."""

    def __init__(self) -> None:
        self.first: float | None = None
        self.price = 0.0
        self.since = 0
        self.price_ms = 0.0  # the sum of each price times how long it stood
        self.ms = 0

    def follow(self, price: float, ts: int) -> None:
        """A later price, where the market has not closed since the last."""
        if self.first is None:
            self.first, self.price, self.since = price, price, ts
        elif ts >= self.since:
            self._stand(ts - self.since)
            self.price, self.since = price, ts

    def see(self, price: float, ts: int, terms: Budget) -> None:
        self.run_until(ts, terms)
        self.follow(price, ts)

    def run_until(self, ts: int, terms: Budget) -> None:
        if self.first is not None and ts > self.since:
            self._stand(_open_ms(self.since, ts, terms))
            self.since = ts

    def benchmarks(self) -> dict[str, float | None]:
        mean = self.price_ms / self.ms if self.ms else None if self.first is None else self.price
        return {"twap": mean, "arrival_price": self.first}

    def _stand(self, ms: int) -> None:
        self.price_ms += self.price * ms
        self.ms += ms


def _open_ms(start: int, end: int, terms: Budget) -> int:
    if not terms.can_be_closed:
        return end - start
    return sum([closes - opens for opens, closes in open_spans(start, end, terms.sessions)])
