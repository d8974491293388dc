"""Which prices to believe. A tick can't vouch for itself, under whatever id and time it comes again."""

from typing import Final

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

    def confirms(self, price: float, ts: int, percent: float) -> bool:
        """Whether the price is near the last one trusted, or seconds the one before it."""
        has_stood = not self.trusted and price == self.pending and ts - self.pending_since >= _STANDING_MS
        if has_stood or _follows(price, self.trusted, self.pending, percent):
            self.trusted, self.pending, self.unconfirmed_since = price, 0.0, None
            return True
        if price != self.pending:
            self.pending, self.pending_since = price, ts
        if self.unconfirmed_since is None:
            self.unconfirmed_since = ts
        return False

    def forget(self) -> None:
        self.trusted, self.pending, self.unconfirmed_since = 0.0, 0.0, None

    def vouches_for(self, price: float, percent: float) -> bool:
        return not self.last_acted or _follows(price, self.last_acted, self.last_seen, percent)

    def note_seen(self, price: float) -> None:
        self.last_seen = price or self.last_seen

    def note_acted(self, price: float, ts: int, *, vouches: bool, ages: bool) -> None:
        self.last_acted = price if vouches else self.last_acted
        self.latest_ts = ts if ages else self.latest_ts


def _follows(price: float, believed: float, previous: float, percent: float) -> bool:
    return _is_near(price, believed, percent) or (price != previous and _is_near(price, previous, percent))


def _is_near(price: float, other: float, percent: float) -> bool:
    return abs(price - other) * NEARLY <= other * percent / 100
