"""Which prices to believe. A tick can't vouch for itself, under whatever id and time it comes again."""

from typing import Final

from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import ALWAYS
from stream_alloc.core.rules.threshold import NEARLY

# With no price to go by, one that has stood this long is a peg.
_STANDING_MS: Final = 60_000


class JumpFilter:
    """A price of 0 stands for none."""

    def __init__(self) -> None:
        # For max_jump_pct.
        self.trusted = self.pending = 0.0
        self.pending_since = 0
        self.unconfirmed_since: int | None = None
        # For max_age.
        self.latest_ts: int = ALWAYS
        # With range_pct and skip, these vouch for a price that has no bounds of its own yet.
        self.last_acted = self.last_seen = 0.0
        self.vouches = self._ages = False

    def confirms(self, price: float, ts: int, percent: float) -> bool:
        """Whether the price is near the last one trusted, or near another just before it."""
        has_stood = not self.trusted and price == self.pending and ts - self.pending_since >= _STANDING_MS
        return has_stood or _follows(price, self.trusted, self.pending, percent)

    def is_far_out(self, price: float, budget: Budget) -> bool:
        """So far from the last trusted price, and from any fixed bounds, that no other price can bear it out."""
        known = [each for each in (self.trusted, min(budget.high, max(budget.low, price))) if each]
        gap = budget.max_gap_pct
        return gap is not None and bool(known) and not any(_is_near(price, each, gap) for each in known)

    def follow(self, price: float, budget: Budget) -> None:
        """A price at which it may not trade. The trusted one would otherwise grow old, and vouch for a wild tick."""
        if not self.trusted or self.is_far_out(price, budget):
            return
        if _follows(price, self.trusted, self.pending, budget.max_jump_pct or 0.0):
            self.trust(price)
        else:
            self.pending = price

    def trust(self, price: float) -> None:
        self.trusted, self.pending, self.unconfirmed_since = price, 0.0, None

    def doubt(self, price: float, ts: int) -> None:
        if price != self.pending:
            self.pending, self.pending_since = price, ts
        if self.unconfirmed_since is None:
            self.unconfirmed_since = ts

    def vouches_for(self, price: float, percent: float) -> bool:
        return not self.last_acted or _follows(price, self.last_acted, self.last_seen, percent)

    def configure(self, budget: Budget) -> None:
        self.vouches = budget.out_of_range == "skip" and budget.range_pct is not None
        self._ages = bool(budget.max_age)
        if budget.max_jump_pct is None:
            self.trust(0.0)

    def rewind(self, now: int) -> None:
        self.latest_ts = min(self.latest_ts, now)
        self.trust(self.trusted)

    def note_seen(self, price: float) -> None:
        if self.vouches and price:
            self.last_seen = price

    def note_acted(self, price: float, ts: int) -> None:
        self.last_acted = price if self.vouches else self.last_acted
        self.latest_ts = ts if self._ages else self.latest_ts


def _follows(price: float, believed: float, previous: float, percent: float) -> bool:
    return _is_near(price, believed, percent) or (price != previous and _is_near(price, previous, percent))


def _is_near(price: float, other: float, percent: float) -> bool:
    return abs(price - other) * NEARLY <= other * percent / 100
