"""A campaign's place in its pool: one more limit, which follows every move of the campaign's money.

An open hold knows the pool's window that reserves for it. Other money goes by its time, to the pool that the campaign
had then. Amounts are in the campaign's steps.
"""

from fractions import Fraction
from typing import Any

from stream_alloc.core import limits
from stream_alloc.core.bidding.held_back import POOL
from stream_alloc.core.bidding.pools import Pooled
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.holds import NO_POOL, Hold
from stream_alloc.core.budgets.posting import ITEM, Posting
from stream_alloc.core.budgets.spending_limits import Share
from stream_alloc.core.errors import BudgetError, quoted
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import ALWAYS, NEVER, Span, Stay
from stream_alloc.core.times import format_rfc3339


class Membership(Share):
    key: str = POOL

    def __init__(self, account: Account[Any], stays: tuple[Stay, ...]) -> None:
        super().__init__(account.calendar)
        self._account, self._pools = account, account.context.pools
        self.stays = stays  # oldest first
        self.parent, self.scale = "", 1  # the pool's steps in one of ours
        self._refresh()

    def pool(self) -> Pooled:
        pool: Pooled = self._pools[self.parent]
        return pool

    def room(self, price: float) -> int | None:
        return self.pool().ledger.room()[0] // self.scale if self.parent else None

    def take_over(self, hold: Hold) -> None:
        if self.parent and hold.pool_serial != (serial := self.pool().calendar.window.serial):
            self.reserve(hold, -hold.reserved(), -hold.excess)
            hold.pool_serial = serial
            self.reserve(hold, hold.reserved(), hold.excess)

    def reserve(self, hold: Hold, steps: int, excess: int) -> None:
        if hold.pool_serial != NO_POOL:
            self.pool().reserve(hold.pool_serial, steps * self.scale, excess * self.scale)

    def post(self, posting: Posting, hold: Hold | None, freed: int) -> None:
        if hold is not None and hold.pool_serial != NO_POOL:
            pool, scale = self.pool(), self.scale
            window = pool.calendar.find(hold.pool_serial)
        else:
            ts = NEVER - 1 if posting.cause == ITEM else posting.ts  # a late item was still bought just now
            stay = self._stay_from(ts)
            if stay is not None and ts >= stay.until:
                stay.spent_after += posting.steps
            if stay is None or ts >= stay.until or stay.pool not in self._pools:
                return
            pool, scale = self._pools[stay.pool], stay.scale
            pool.keep_time(posting.ts)
            window = pool.window_at(posting.ts)
        pool.spend(window, posting, posting.steps * scale)
        if hold is not None:
            self.reserve(hold, -freed, 0)
        if window is not None and (posting.steps or posting.value) and (window.balance.reserved or not freed):
            pool.account.writer.amend(window)

    def spent_in_window(self, ts: int) -> int | None:
        stay = self._stay_from(ts)
        if stay is None or ts >= stay.until or stay.pool not in self._pools:
            return None
        pool: Pooled = self._pools[stay.pool]
        window = pool.window_at(ts)
        if pool.calendar.window_to_open(ts) is not None:
            return 0
        return (pool.ledger.spent_in_all if window is None else window.balance.spent) // stay.scale

    def note_lag(self, lag: int) -> None:
        stay = self.stays[-1]
        stay.lag = lag

    def check_move(self, budget: Budget) -> None:
        """To the budget's `parent`. Raises BudgetError."""
        where = f"budget {quoted(budget.name)}"
        if self.parent and self._account.ledger.hold_count:
            raise BudgetError(
                f"{where} has open bids or leases, which hold money of pool {quoted(self.parent)}. "
                "Pause it, and change its parent once they have settled"
            )
        first, steps = (0, 0) if budget.parent is None else self._brings(self._pools[budget.parent])
        if steps is None:
            start = format_rfc3339(first, budget.timezone)
            raise BudgetError(
                f"{where}: pool {quoted(budget.parent)} counts from {start}, and how much it has spent since then is "
                "not known. Give the pool a starts from now on, or join in its next window"
            )

    def change_pool(self) -> None:
        """A pool keeps what was spent from it. The next one takes in what no pool has, from its window's start."""
        calendar, ledger, parent = self.calendar, self._account.ledger, self.calendar.budget.parent
        if self.parent:
            # So that no two bids of one moment belong to different pools.
            if calendar.clock != ALWAYS:
                calendar.advance(calendar.clock + 1)
            stay = self.stays[-1]
            stay.until = calendar.clock
            self._refresh()
        if parent is not None:
            pool: Pooled = self._pools[parent]
            first, steps = self._brings(pool)
            scale = int(Fraction(calendar.budget.step) / Fraction(pool.calendar.budget.step))
            self.stays = (*self.stays[1 - limits.STAYS :], Stay(parent, scale, first))
            self._refresh()
            if first <= self._latest():
                pool.keep_time(self._latest())
            if steps:
                pool.ledger.take_in(Span(first, self._latest(), steps * scale))
            for hold in ledger.open_holds():
                if hold.placed >= first:
                    pool.calendar.window.hindsight.end_floor("earlier_reservations")
                    self.take_over(hold)
                    ledger.remember(hold)

    def rewind(self, now: int) -> None:
        for stay in self.stays:
            stay.first, stay.until = min(stay.first, now), stay.until if stay.until == NEVER else min(stay.until, now)

    def _stay_from(self, ts: int) -> Stay | None:
        """The last that had begun by then."""
        return next((each for each in self.stays[::-1] if each.first <= ts), None)

    def _brings(self, pool: Pooled) -> tuple[int, int | None]:
        """From when that pool would count its money, and what it has spent since then, if that is known."""
        latest = self._latest()
        start = NEVER if self.parent or latest == ALWAYS else pool.start_at(latest)
        if start > latest:
            return latest + 1, 0
        if self.stays and self.stays[-1].until >= start:
            return self.stays[-1].until, max(0, self.stays[-1].spent_after)
        steps, is_exact = self._account.ledger.history.since(start)
        return start, max(0, steps) if is_exact else None

    def _latest(self) -> int:
        """An adjustment may be dated after the last event."""
        return max(self.calendar.clock, self._account.ledger.history.last)

    def _refresh(self) -> None:
        is_member = bool(self.stays) and self.stays[-1].until == NEVER
        self.parent, self.scale = (self.stays[-1].pool, self.stays[-1].scale) if is_member else ("", 1)
