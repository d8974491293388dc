"""What a budget's offers have been like, for those who watch it."""

from stream_alloc.core.budgets.hindsight import Hindsight


class OfferStats:
    def __init__(self) -> None:
        self.skipping_since: int | None = None
        self.skipped_in_a_row = 0
        # For metrics only, so not stored.
        self.offers = self.beyond_bounds = 0
        self.latest = 0.0  # price or density

    def count(self, offers: int) -> None:
        self.offers += offers

    def see(self, level: float, offers: int = 0) -> None:
        self.offers += offers
        self.latest = level or self.latest

    def note_beyond_bounds(self) -> None:
        self.beyond_bounds += 1

    def skip(self, ts: int, hindsight: Hindsight) -> None:
        hindsight.skip()
        self.skipped_in_a_row += 1
        if self.skipping_since is None:
            self.skipping_since = ts

    def stop_skipping(self) -> None:
        if self.skipped_in_a_row:
            self.skipping_since, self.skipped_in_a_row = None, 0
