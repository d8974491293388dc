"""The wait after orders that filled nothing, so that a venue that says no is not asked every second."""

from typing import Final

from stream_alloc.core.records.stored import ALWAYS

_MOST_DOUBLINGS: Final = 6


class Backoff:
    def __init__(self) -> None:
        self.unfilled_in_a_row = 0
        self.waits = 0  # since the doubling last began again
        self.until: int = ALWAYS

    def note_unfilled(self, now: int, retry_after: int | None) -> None:
        self.unfilled_in_a_row += 1
        if retry_after is not None:
            self.until = now + (retry_after << min(self.waits, _MOST_DOUBLINGS))
            self.waits += 1

    def note_filled(self) -> None:
        self.unfilled_in_a_row = 0
        self.restart()

    def restart(self) -> None:
        self.waits, self.until = 0, ALWAYS
