"""One kind of hold: a bid, an order and a lease all reserve money, and are settled to their own window.

They differ in what silence means. A bid that gets no answer is released. An order may have traded and a
lease may have been spent, so those stay reserved until somebody says.
"""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, Final

from msgspec import json
from mypy_extensions import mypyc_attr

from stream_alloc.core import limits
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.reports import CLOSED, OPEN
from stream_alloc.core.budgets.snapshot import Saved, Snapshot, assign, captured, encode
from stream_alloc.core.money import EXACT, as_written
from stream_alloc.core.records import stored
from stream_alloc.core.records.stored import NEVER, NOTHING, Remembered
from stream_alloc.core.rules.clicks import Exposure

NO_POOL: Final = -1
_ANY_AMOUNT: Final = 10**60


@mypyc_attr(acyclic=True)
class Hold:
    """Amounts are in steps."""

    def __init__(self, kind: str, key: str) -> None:
        self.kind = kind
        self.key = key
        self.number = 0  # the `seq` of the decision that made it
        self.serial = 0  # of its window
        self.placed = 0  # in the events' time
        self.arrived = 0  # on the broker's clock
        self.steps = 0
        self.spent = 0
        self.released = 0  # of `steps`, what it no longer reserves although it is open
        self.value = 0.0  # an auction's worth, or what an order or a lease has gained so far
        self.price = 0.0  # the quote or the threshold
        self.silent = False
        self.excess = 0  # beyond what it reserves, if all its open bids are clicked
        self.pool_serial: int = NO_POOL  # of the pool's window that reserves for it too
        self.state = OPEN
        self.is_stored = self.is_changed = False

    @property
    def is_open(self) -> bool:
        return self.state == OPEN

    def reserved(self) -> int:
        return max(0, self.steps - self.released - self.spent) if self.is_open else 0

    def most(self) -> int:
        """That it may spend in all."""
        return self.steps

    def remembered(self, budget: str) -> tuple[Any, ...]:
        """What a late report needs of it, once it is closed: the first fields of a Remembered."""
        return self.key, budget, self.serial, self.placed, self.value, self.steps, self.spent, self.price

    def recall(self, entry: Remembered) -> None:
        self.state, self.serial, self.placed = CLOSED, entry.serial, entry.at
        self.value, self.steps, self.spent, self.price = entry.value, entry.steps, entry.spent, entry.price


@mypyc_attr(acyclic=True)
class Bid(Hold):
    def __init__(self, key: str) -> None:
        super().__init__("bid", key)
        self.floor = 0
        self.rate = 0.0  # the chance of a click, if that is what is paid for
        self.proposed = 0.0  # the controller's threshold
        self.forced = False  # the guard lowered it
        self.reason = ""  # for passing, while it is only a draft
        self.is_rationed = False  # that reason is scarce money, and a value that seldom wins
        self.set_by = self.limited_by = ""  # for its decision
        self.off_curve = 0  # of its cost, once it is won
        self.cause, self.cut_by = "amount", ""  # should it lose: what held its threshold up, and what cut it further
        self.wanted = self.allowed = 0  # in a pool: what the campaign would bid alone, and the pool
        self.pool_proposed, self.pool_forced = 0.0, False

    def worth(self) -> float:
        """What showing the ad is expected to earn."""
        return self.value * (self.rate or 1.0)

    def for_pool(self, scale: int) -> "Bid":
        """In the pool's steps, of which `scale` make one. It loses only to a price of a whole step more."""
        bid = Bid(self.key)
        bid.steps, bid.floor = (self.steps + 1) * scale - 1 if self.steps else 0, self.floor * scale
        bid.value, bid.rate, bid.proposed, bid.forced = self.value, self.rate, self.pool_proposed, self.pool_forced
        return bid


@mypyc_attr(acyclic=True)
class Order(Hold):
    def __init__(self, key: str) -> None:
        super().__init__("order", key)
        self.limit = 0.0
        self.quote = 0  # the number of the standing quote that it takes from, or 0
        self.shown = 0  # what OPT counts of its quote, if it is filled whole
        self.on_curve = 0  # what the curve asked for; a closing order is more
        self.quantity = 0.0  # where `steps` are money
        self.superseded: tuple[float, ...] = ()  # values that were corrected after it had closed
        self.fee: Decimal | None = None  # the venue's so far; kept only for the ledger topic

    def remembered(self, budget: str) -> tuple[Any, ...]:
        row, is_plain = super().remembered(budget), self.fee is None and not self.superseded
        return row if is_plain else (*row, 0, self.superseded[-limits.CORRECTIONS :], self.fee)

    def recall(self, entry: Remembered) -> None:
        super().recall(entry)
        self.superseded, self.fee = entry.superseded, entry.fee

    def added_fee(self, fee: Decimal | None, booked: Decimal, rate: float) -> Decimal | None:
        """What a report's `fee` so far adds. Until the venue gave one, `rate` was assumed of the `booked` money."""
        if fee is None:
            return None if self.fee is None else NOTHING
        return EXACT.subtract(fee, EXACT.multiply(booked, as_written(rate)) if self.fee is None else self.fee)

    def is_new_fee(self, fee: Decimal | None) -> bool:
        """Venues may add it to the same fill later. A smaller one is an earlier report that has come again."""
        return fee is not None and (self.fee is None or abs(fee) > abs(self.fee))

    def give_up_the_rest(self) -> int:
        """Of its quote, beyond its own size."""
        rest = max(0, self.shown - self.steps)
        self.shown -= rest
        return rest


class Lease(Hold):
    def __init__(self, key: str) -> None:
        super().__init__("lease", key)
        self.offers = 0
        self.forced = False
        self.promised = 0.0  # the value that the guard counts on
        self.credited = 0  # of `spent`, wins that had been booked on their own
        self.assumed = 0  # of `spent`, what bills may yet give back
        self.cause = "amount"  # what held its threshold up
        self.per_click = False
        self.max_open = 0  # under max_overrun: the most for its spend and its open bids together
        self.expected_clicks = 0.0
        self.exposure = Exposure()  # of the bids that it has handed to its window's reserve

    def most(self) -> int:
        """Clicks may pass what was reserved for them."""
        return _ANY_AMOUNT if self.per_click and self.is_open else self.steps - self.released

    def remembered(self, budget: str) -> tuple[Any, ...]:
        spent, assumed = self.spent + self.credited, self.assumed + self.credited
        return self.key, budget, self.serial, self.placed, self.value, self.steps, spent, self.price, assumed

    def recall(self, entry: Remembered) -> None:
        super().recall(entry)
        self.assumed = entry.assumed


class ClickReserve(Hold):
    """What one window reserves for all its open bids that are paid per click, or a pool's for all its campaigns."""

    def __init__(self, key: str) -> None:
        super().__init__("pool", key)
        self.exposure = Exposure()


def restored_holds(saved: Saved) -> list[Hold]:
    """Oldest first."""
    kinds: dict[str, Callable[[str], Hold]] = {"bid": Bid, "order": Order, "lease": Lease, "pool": ClickReserve}
    holds: list[Hold] = []
    for record_key in saved.holds:
        _, kind, key = json.decode(record_key[2:])
        holds.append(kinds[kind](key))
        assign(holds[-1], json.decode(saved.records.pop(record_key), type=stored.HOLDS[kind]))
    return sorted(holds, key=lambda hold: hold.number)


class Holds:
    """A budget's open holds of one kind."""

    __slots__ = ("_by_key", "_changed", "_context", "_count", "_oldest", "_queue")

    def __init__(self, context: Context) -> None:
        self._context = context
        self._by_key: dict[str, Hold] = {}  # oldest first
        self._count = 0  # so that asking for it touches no dictionary
        self._oldest: int = NEVER  # no awaited hold was placed before
        self._queue: list[Hold] = []  # oldest last. Filled only when one may be silent, and some have closed since
        self._changed: list[Hold] = []

    def count(self) -> int:
        return self._count

    def oldest(self) -> int:
        """No hold that is still awaited was placed before."""
        return self._oldest

    def is_full(self, most: int) -> bool:
        return self._count >= most or self._context.open_holds >= limits.OPEN_HOLDS

    def all(self) -> list[Hold]:
        return list(self._by_key.values())

    def get(self, key: str) -> Hold | None:
        return self._by_key.get(key)

    def add(self, hold: Hold) -> None:
        self._by_key[hold.key] = hold
        self._count += 1
        self._context.count_holds(1)
        self._oldest = min(self._oldest, hold.placed)
        self.touch(hold)

    def touch(self, hold: Hold) -> None:
        if not hold.is_changed:
            hold.is_changed = True
            self._changed.append(hold)

    def remove(self, hold: Hold) -> None:
        del self._by_key[hold.key]
        self._count -= 1
        self._context.count_holds(-1)
        if hold.is_stored:
            self.touch(hold)
        elif self._changed[-1] is hold:  # it came and went between two writes
            self._changed.pop()

    def rewind(self, now: int) -> None:
        self._oldest = min(self._oldest, now)
        for hold in self.all():
            hold.placed, hold.arrived = min(hold.placed, now), min(hold.arrived, now)
            self.touch(hold)

    def store(self, snapshot: Snapshot) -> None:
        closed = [hold for hold in self._changed if hold.is_stored and not hold.is_open]
        for hold in closed + (self.all() if snapshot.everything else [each for each in self._changed if each.is_open]):
            key = b"h/" + encode((snapshot.name, hold.kind, hold.key))
            snapshot.changes.append((key, captured(hold, stored.HOLDS[hold.kind]) if hold.is_open else None))

    def mark_stored(self) -> None:
        for hold in self._changed:
            hold.is_changed, hold.is_stored = False, True
        self._changed.clear()

    def next_silent(self, placed_before: int) -> Hold | None:
        """Marks the oldest hold as silent if it has waited that long, and returns it."""
        if self._oldest >= placed_before:
            return None
        while self._queue and not self._queue[-1].is_open:
            self._queue.pop()
        self._queue = self._queue or [hold for hold in self.all()[::-1] if not hold.silent]
        self._oldest = self._queue[-1].placed if self._queue else NEVER
        if self._oldest >= placed_before or not self._context.allows_timeout():
            return None
        hold = self._queue.pop()
        hold.silent = True
        self.touch(hold)
        return hold

    def unanswered(self, arrived_before: int) -> list[Hold]:
        """By the events' time or the broker's clock, since a stream that has stopped shows no time."""
        return [hold for hold in self._by_key.values() if hold.silent or hold.arrived < arrived_before]
