"""A pool: a budget that bids nothing. It holds and spends whatever its campaigns do, and has a threshold of its own.

Amounts are in the pool's steps.
"""

from collections.abc import Callable

from stream_alloc.core.bidding.hindsight import ItemHindsight, ItemWindow
from stream_alloc.core.bidding.thresholds import Thresholds
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.holds import Bid, ClickReserve
from stream_alloc.core.budgets.posting import ADJUSTMENT, ITEM, USAGE, WIN, Posting
from stream_alloc.core.records.stored import NEVER


class Pooled:
    """The side of a pool's account that its campaigns use."""

    def __init__(
        self, account: Account[ItemHindsight], thresholds: Thresholds, admit: Callable[[int], str | None]
    ) -> None:
        self.account, self.thresholds, self.admit = account, thresholds, admit
        self.calendar, self.ledger = account.calendar, account.ledger
        self._reserves = account.ledger.holds_of("pool")
        self._best: Bid | None = None  # of the auction in hand

    def keep_time(self, ts: int) -> None:
        self.account.mark_changed()
        if self.calendar.is_plainly_open(ts):
            self.calendar.advance(ts)
        else:
            self.account.enter(ts)

    def window_at(self, ts: int) -> ItemWindow | None:
        """None once it is forgotten. After the pool's end, its last window pays."""
        return self.calendar.window if self.calendar.window.start <= ts else self.calendar.window_at(ts)

    def start_at(self, ts: int) -> int:
        """From when the window that is running at that time counts money. NEVER if none is."""
        calendar, window = self.calendar, self.calendar.window
        span = calendar.window_to_open(ts)
        start, end = (window.start, window.end) if span is None else span
        return calendar.no_earlier_than_start(start) if max(ts, calendar.clock) < end else NEVER

    def note_draft(self, bid: Bid) -> None:
        if self._best is None or bid.worth() > self._best.worth():
            self._best = bid

    def take_if_best(self, bid: Bid) -> bool:
        """An auction enters OPT once, however many campaigns pass on it. Asked of every draft."""
        is_best = bid is self._best
        if is_best:
            self._best = None
        return is_best

    def reserve(self, serial: int, steps: int, excess: int) -> None:
        """More, or less. One hold stands for all that the campaigns have open in a window."""
        key, window = str(serial), self.calendar.find(serial)
        if window is None or not (steps or excess):
            return
        self.account.mark_changed()
        reserve = self._reserves.get(key)
        if reserve is None:
            reserve = ClickReserve(key)
            reserve.serial, reserve.placed = serial, self.calendar.clock
            self._reserves.add(reserve)
        elif window is self.calendar.window:
            reserve.placed = self.calendar.clock
        self.ledger.resize(reserve, reserve.steps + steps, 0)
        self.ledger.expose(reserve, reserve.excess + excess)
        if not (reserve.steps or reserve.excess):
            self.ledger.release(reserve)
            self.account.writer.amend(window)

    def spend(self, window: ItemWindow | None, posting: Posting, steps: int) -> None:
        self.account.mark_changed()
        if window is not None:
            self._weigh(window, posting, steps)
            self.calendar.mark_changed(window)
        self.ledger.book(window, posting.ts if window is None else window.moment_inside(posting.ts), steps, 0)

    def _weigh(self, window: ItemWindow, posting: Posting, steps: int) -> None:
        """OPT pays what the campaign paid. Whatever the pool's curve would not take counts as a late win does."""
        hindsight, value = window.hindsight, posting.value
        is_bought = posting.cause in (ITEM, WIN, USAGE)
        if posting.cause == ADJUSTMENT:
            hindsight.adjust(steps, value)
        elif steps > 0 and not (is_bought and hindsight.meets_curve(value, steps)):
            hindsight.count_costs(assumed=0, off_curve=steps)
        if is_bought:
            hindsight.earn(value)
        if is_bought and posting.cause != USAGE:  # a lease's offers enter with its final report
            hindsight.count_outcomes(wins=1, losses=0)
            hindsight.see(steps / window.balance.per_unit, value)
            if steps:
                self.account.offer_stats.see(value * window.balance.per_unit / steps)
