"""Every move of one budget's money: what is spent, reserved and settled, and in which window."""

from decimal import Decimal
from typing import Any, Final

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.adjusted import Adjusted
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.holds import Bid, Hold, Holds, Order, restored_holds
from stream_alloc.core.budgets.journal import Journal
from stream_alloc.core.budgets.posting import Entry, Posting
from stream_alloc.core.budgets.reports import CLOSED, UNHEARD_OF
from stream_alloc.core.budgets.snapshot import Saved, Snapshot, expect
from stream_alloc.core.budgets.spend_history import SpendHistory
from stream_alloc.core.budgets.spending_limits import Limit, Share
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.money import as_written
from stream_alloc.core.records import notices, stored
from stream_alloc.core.records.events import Adjustment
from stream_alloc.core.records.stored import Remembered

_NO_HOLDS: Final[dict[str, Holds]] = {}


class Ledger:
    def __init__(self, calendar: Calendar[Any], context: Context) -> None:
        self._calendar = calendar
        self._context = context
        self._name, self._stream = calendar.budget.name, calendar.budget.stream
        self._just_me: Any = (self._name,)
        self.holds = _NO_HOLDS  # by kind
        self._usual: Holds | None = None  # its orders or its bids, which are wanted too often to be looked up
        self._limits = [Limit(calendar)]
        self.share: Share | None = None  # once it has had a pool
        self.history = SpendHistory()
        self.spent_in_all = 0
        self.earlier_overrun = 0  # in windows before the present one
        self.journal: Journal | None = None
        self.adjusted: Adjusted | None = None

    @property
    def hold_count(self) -> int:
        return sum(holds.count() for holds in self.holds.values())

    def holds_of(self, kind: str) -> Holds:
        if kind not in self.holds:
            self.holds = self.holds | {kind: Holds(self._context)}  # a new dictionary, since the empty one is shared
            self._usual = self.holds.get("bid") or self.holds.get("order")
        return self.holds[kind]

    def open_holds(self) -> list[Hold]:
        return [hold for holds in self.holds.values() for hold in holds.all()]

    def set_limits(self, limits: list[Limit]) -> None:
        self._limits, self.share = limits, next((each for each in limits if isinstance(each, Share)), None)

    def publish(self, on: bool) -> None:
        """Whether postings go to the ledger topic from now on."""
        if on and self.journal is None:
            self.journal = Journal(self._calendar, self._context)
        if self.journal is not None:
            self.journal.switch(on, self.spent_in_all)

    def is_published(self) -> bool:
        return self.journal is not None and self.journal.is_on

    def room(self, price: float = 0.0) -> tuple[int, str]:
        """The most steps that may be spent or reserved now, and the key of the first limit that says so."""
        least, key = 0, ""
        for limit in self._limits:
            steps = limit.room(price)
            if steps is not None and (steps < least or not key):
                least, key = steps, limit.key
        return least, key

    def post(self, posting: Posting, hold: Hold | None = None, closes: bool = False) -> None:
        """The one way that money is spent or comes back. Its hold reserves that much less, or nothing if it closes."""
        steps, window = posting.steps, self._calendar.find(posting.serial)
        freed = 0 if hold is None else self._draw_on(hold, steps, closes)
        if window is not None and posting.money is not None:
            window.balance.pay(posting.money * (1 + as_written(window.terms.fee)))
        self.book(window, posting.ts, steps, freed)
        if self.share is not None:
            self.share.post(posting, hold, freed)
        if self.journal is not None:
            self.journal.record(posting, window)
        if self.adjusted is not None and hold is not None and self.adjusted.steps_of(hold.key) is not None:
            self._context.notices.append(notices.report_after_adjustment(self._context.offset, self._name, hold.key))

    def book(self, window: Window[Any] | None, ts: int, steps: int, freed: int) -> None:
        """For `post`, and for a pool, whose postings are its campaigns'."""
        if steps:
            self.spent_in_all += steps
            self.history.add(ts, steps, self._calendar.zone)
        if window is not None:
            self._move(window, ts, steps, -freed)
        elif steps:
            self._share_total()

    def take_in(self, span: stored.Span) -> None:
        """What a campaign had spent inside a pool's present window, before it joined."""
        self.spent_in_all += span.steps
        self.history.add_span(span, self._calendar.zone)
        self._calendar.window.carry(span.steps)
        self._calendar.window.move(span.steps, 0)

    def post_late(self, posting: Posting, hold: Hold | None, closes: bool, ts: int) -> None:
        """What comes back to `total` after the present window's end must not swell its closing trade."""
        present = self._calendar.window
        amount, floor_ended_by = present.balance.amount, present.hindsight.changed
        self.post(posting, hold, closes)
        if present.balance.amount > amount and present.pending_change.latest(ts, self._context.arrived) >= present.end:
            self._calendar.allow_withdrawal(amount, floor_ended_by)

    def spend(
        self,
        cause: str,
        ref: str | int | None,
        ts: int,
        steps: int,
        value: float,
        money: Decimal | None = None,
        entries: list[Entry] | None = None,
    ) -> None:
        """Post a decision that no report will follow."""
        window = self._calendar.window
        self.post(Posting(cause, ref, window.serial, window.moment_inside(ts), steps, value, money, entries))

    def reserve(self, hold: Hold, number: int) -> None:
        """`number` is the `seq` of the decision that tells of it."""
        calendar = self._calendar
        hold.number, hold.serial = number, calendar.window.serial
        hold.placed, hold.arrived = calendar.clock, self._context.arrived
        self._holds_like(hold).add(hold)
        calendar.window.move(0, hold.reserved())
        if self.share is not None:
            self.share.take_over(hold)

    def attach(self, reserve: Hold, hold: Hold) -> None:
        """Let `reserve` stand for that hold too. It dates from the latest, until its window has passed."""
        reserves = self.holds[reserve.kind]
        if reserves.get(reserve.key) is None:
            reserve.serial, reserve.placed = hold.serial, hold.placed
            reserves.add(reserve)
        elif reserve.serial == self._calendar.window.serial:
            reserve.placed = max(reserve.placed, hold.placed)
        if self.share is not None and hold.pool_serial > reserve.pool_serial:
            self.share.take_over(reserve)

    def resize(self, hold: Hold, steps: int, released: int) -> None:
        """Change what an open hold reserves."""
        reserved = hold.reserved()
        hold.steps, hold.released = steps, released
        self._holds_like(hold).touch(hold)
        self._reserve_more(hold, hold.reserved() - reserved)

    def expose(self, hold: Hold, excess: int) -> None:
        """Change what a hold may cost beyond its reserve."""
        more, hold.excess = excess - hold.excess, excess
        if more and hold.is_open:
            self._holds_like(hold).touch(hold)
        if self.share is not None:
            self.share.reserve(hold, 0, more)

    def release(self, hold: Hold) -> None:
        self._reserve_more(hold, -self._draw_on(hold, 0, True))

    def fund(self, earlier_overrun: int) -> None:
        """Give a new window its amount. After a change of period, it starts with the money that lies inside it."""
        calendar, window = self._calendar, self._calendar.window
        self._context.add_work(len(calendar.past))  # unreported leases can keep thousands
        self.earlier_overrun += earlier_overrun
        carried = max(0, self.history.since(window.start)[0])  # a refund may be dated after its spend
        inside = [hold.reserved() for hold in self.open_holds() if calendar.booked_at(hold) >= window.start]
        window.balance.carry(carried)
        window.balance.move(carried, sum(inside))
        window.balance.set_amount(self.allowed_amount())
        window.configure()

    def allowed_amount(self) -> int:
        """What the present definition gives the present window."""
        return self.next_amount(self._calendar.window.balance.used())

    def next_amount(self, inside: int = 0) -> int:
        """What it gives a window that has so much of the money that is spent or reserved."""
        budget = self._calendar.budget
        if budget.total is None:
            return budget.steps
        elsewhere = self.spent_in_all + sum([hold.reserved() for hold in self.open_holds()]) - inside
        return max(0, min(budget.steps, self._calendar.window.balance.step.round_down(budget.total) - elsewhere))

    def fit_amount(self, reach: str, key: str) -> None:
        window = self._calendar.window
        if reach == life.WHOLLY:
            window.set_amount(self.allowed_amount(), key)
        elif reach == life.DOWNWARDS:
            window.set_amount(min(window.balance.amount, max(self.allowed_amount(), window.balance.used())), key)

    def rewind(self, now: int) -> None:
        self.history.rewind(self._calendar.no_earlier_than_start(now))
        for holds in self.holds.values():
            holds.rewind(now)

    def store(self, snapshot: Snapshot) -> None:
        self.history.store(snapshot)
        if self.adjusted is not None:
            self.adjusted.store(snapshot)
        for holds in self.holds.values():
            holds.store(snapshot)

    def restore(self, row: stored.Ledger, saved: Saved) -> None:
        self.history.restore(saved)
        if row.journal is not None:
            self.journal = Journal(self._calendar, self._context)
            self.journal.restore(row.journal)
        if row.adjusted is not None:
            self.adjusted = Adjusted(self._name, self._stream)
            self.adjusted.restore(row.adjusted, saved)
        expect(len(saved.holds), row.hold_count, "open bids, orders and leases")
        for hold in restored_holds(saved):
            holds = self.holds_of(hold.kind)
            holds.add(hold)
            holds.mark_stored()

    # What is remembered, so that nothing is booked twice

    def find_spent(self, key: str) -> Remembered | None:
        return self._context.find_spent(self._stream, key, self._just_me)

    def remember_spent(self, key: str) -> None:
        self._context.spent_ids.add_id(self._name, key, self._context.offset)

    def remember_assumed(self, key: str, hold: Hold, cost: int, off_curve: int) -> None:
        """A win that was booked at a guess, which its bill may replace. With no `cost`, that it has."""
        window = self._calendar.window_of(hold)
        entry = Remembered(key, self._name, window.serial, window.moment_inside(hold.placed), 0.0, cost, off_curve)
        self._context.spent_ids.add(entry)
        self._context.assumed_wins.add(entry)

    def remember_adjustment(self, event: Adjustment, steps: int) -> None:
        if self.adjusted is None:
            self.adjusted = Adjusted(self._name, self._stream)
        self.adjusted.add(event, steps)

    def standing(self, hold: Hold) -> int:
        """What no adjustment has taken back of it, by its ref or of its whole window."""
        if self.adjusted is None:
            return hold.spent
        window, voided = self._calendar.find(hold.serial), min(0, self.adjusted.steps_of(hold.key) or 0)
        return max(
            0,
            min(hold.spent + voided, self.spent_in_all if window is None else window.balance.spent, self.spent_in_all),
        )

    def find_settled(self, key: str) -> Remembered | None:
        return self._context.settled.find(self._stream, key, self._just_me)

    def remember(self, hold: Hold) -> None:
        """An order or a lease, as it is now."""
        if hold.is_open:
            self._holds_like(hold).touch(hold)
        else:
            self._context.settled.add_for(self._name, hold.key, hold.remembered(self._name))

    def recall(self, hold: Hold, entry: Remembered | None) -> None:
        """Make a closed hold of what is remembered of it. With nothing, it belongs to the present."""
        hold.state, hold.serial, hold.placed = UNHEARD_OF, self._calendar.window.serial, self._calendar.clock
        if entry is not None:
            hold.recall(entry)
            hold.placed = min(hold.placed, self._calendar.clock)  # which may have been put back since

    def _holds_like(self, hold: Hold) -> Holds:
        return self._usual if self._usual is not None and isinstance(hold, (Bid, Order)) else self.holds[hold.kind]

    def _draw_on(self, hold: Hold, steps: int, closes: bool) -> int:
        """Returns what it no longer reserves."""
        reserved = hold.reserved()
        hold.spent += steps
        if hold.is_open and closes:
            hold.state = CLOSED
            self._holds_like(hold).remove(hold)
        elif hold.is_open:
            self._holds_like(hold).touch(hold)
        return reserved - hold.reserved()

    def _reserve_more(self, hold: Hold, steps: int) -> None:
        window = self._calendar.window_of(hold)
        self._move(window, window.moment_inside(hold.placed), 0, steps)
        if self.share is not None:
            self.share.reserve(hold, steps, 0)

    def _move(self, own: Window[Any], ts: int, spend: int, reserve: int) -> None:
        calendar, present = self._calendar, self._calendar.window
        if own is present:
            own.move(spend, reserve)
            return
        for window in (*calendar.past, present):
            # After a change of period, a later window may hold that moment too.
            if window is own or window.took_in(own, ts):
                overrun = window.balance.overrun()
                if spend and window is not own:
                    window.carry(spend)
                window.move(spend, reserve)
                if window is not present:
                    self.earlier_overrun += window.balance.overrun() - overrun
                    calendar.mark_changed(window)
        self._share_total()

    def _share_total(self) -> None:
        """Give the present window what the others now leave of `total`."""
        calendar, present = self._calendar, self._calendar.window
        reach = life.REACH[present.phase]
        # A change that came after the window's end must not reach it by this road.
        if calendar.budget.total is not None and (reach != life.WHOLLY or present.pinned_terms is None):
            self.fit_amount(reach, "rest_of_total")
