"""Every move of one budget's money: what is spent, reserved and settled, and in which window."""

from typing import Final, Generic

from stream_alloc.core import limits
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.history import History
from stream_alloc.core.budgets.holds import Hold, Holds
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.budgets.window import H, Window
from stream_alloc.core.records import notices
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import ALWAYS, NEVER, Remembered

_NO_HOLDS: Final[dict[str, Holds]] = {}


class Ledger(Generic[H]):
    def __init__(self, budget: Budget, context: Context) -> None:
        self.budget = budget
        self.name = budget.name
        self.context = context
        self.seq = 0
        self.clock: int = ALWAYS  # the latest time seen; within a quarter of an hour for plain prices
        self.window: Window[H] = self.new_window(budget, 0)
        self.past: tuple[Window[H], ...] = ()  # closed windows that a late report can still reach
        self.holds = _NO_HOLDS  # by kind
        self.history = History()
        self.spent_in_all = 0
        self.earlier_overrun = 0  # in windows before the present one
        # What the next write must cover.
        self.changed_past: tuple[Window[H], ...] = ()
        self.dropped: tuple[Window[H], ...] = ()
        # Derived.
        self.zone = budget.timezone

    def new_window(self, terms: Budget, serial: int) -> Window[H]:
        return Window(terms, serial, self.new_hindsight)

    def new_hindsight(self, balance: Balance, policy: Policy) -> H:
        raise NotImplementedError

    @property
    def past_serials(self) -> list[int]:
        return [window.serial for window in self.past]

    @property
    def hold_count(self) -> int:
        return sum([holds.count() for holds in self.holds.values()])

    def holds_of(self, kind: str) -> Holds:
        if kind not in self.holds:
            self.holds = self.holds | {kind: Holds()}  # a new dictionary, since the empty one is shared
        return self.holds[kind]

    def spend(self, steps: int, ts: int) -> None:
        """From the present window, with no hold before it."""
        window = self.window
        window.move(steps, 0)
        if steps:
            self.spent_in_all += steps
            self.history.add(min(ts, window.end - 1), steps, self.zone)

    def reserve(self, hold: Hold) -> None:
        hold.number, hold.serial = self.seq + 1, self.window.serial
        hold.placed, hold.arrived = self.clock, self.context.arrived
        self.holds[hold.kind].add(hold)
        self.window.move(0, hold.steps)

    def settle(self, hold: Hold, more: int, closes: bool) -> None:
        """Book `more` to the hold's window. If it `closes`, release the rest."""
        window, reserved, ts = self.window_of(hold), hold.reserved(), self.booked_at(hold)
        hold.spent += more
        if hold.is_open and closes:
            hold.is_open = False
            self.holds[hold.kind].remove(hold)
        elif hold.is_open:
            self.holds[hold.kind].touch(hold)
        if more:
            self.spent_in_all += more
            self.history.add(ts, more, self.zone)
        if window is self.window:
            window.move(more, hold.reserved() - reserved)
        else:
            self._settle_in_the_past(window, ts, more, hold.reserved() - reserved)

    def _settle_in_the_past(self, own: Window[H], ts: int, spend: int, reserve: int) -> None:
        for window in (*self.past, self.window):
            # After a change of period, a later window may hold that moment too.
            if window is own or (window.serial > own.serial and window.start <= ts):
                overrun = window.balance.overrun()
                window.balance.carry(0 if window is own else spend)
                window.move(spend, reserve)
                if window is not self.window:
                    self.earlier_overrun += window.balance.overrun() - overrun
                    self.mark_window_changed(window)
        reach = life.REACH[self.window.phase]
        # A change that came after the window's end must not reach it by this road.
        if self.budget.total is not None and (reach != life.WHOLLY or self.window.own_table is None):
            self.fit_amount(reach, "what is left of total")

    def allowed_amount(self) -> int:
        """What the present definition gives the present window."""
        budget, window = self.budget, self.window
        if budget.total is None:
            return budget.steps
        committed = self.spent_in_all + sum([hold.reserved() for hold in self.open_holds()])
        elsewhere = committed - window.balance.spent - window.balance.reserved
        return max(0, min(budget.steps, window.balance.step.round_down(budget.total) - elsewhere))

    def fit_amount(self, reach: str, key: str) -> None:
        window = self.window
        if reach == life.WHOLLY:
            window.set_amount(self.allowed_amount(), key)
        elif reach == life.DOWNWARDS:
            window.set_amount(min(window.balance.amount, max(self.allowed_amount(), window.balance.used())), key)

    def shelve(self, window: Window[H]) -> None:
        held = {hold.serial for hold in self.open_holds()}
        kept = []
        for each in (*self.past, window):
            awaits_reports = each.terms.kind == "auction" or each.terms.confirm or self.budget.confirm
            recent = self.clock - each.end <= limits.CLOSED_BID_MS + self.budget.bid_timeout
            if each.serial in held or (awaits_reports and (recent or each is window)):
                kept.append(each)
            else:
                self.dropped += (each,)
        self.past = tuple(kept)
        self.changed_past = tuple([each for each in kept if each is window or each in self.changed_past])

    def mark_window_changed(self, window: Window[H]) -> None:
        if window is not self.window and window not in self.changed_past:
            self.changed_past += (window,)

    def window_of(self, hold: Hold) -> Window[H]:
        if hold.serial != self.window.serial:
            for window in self.past:
                if window.serial == hold.serial:
                    return window
        return self.window

    def booked_at(self, hold: Hold) -> int:
        window = self.window_of(hold)
        return hold.placed if window.start == NEVER else max(window.start, min(hold.placed, window.end - 1))

    def recall(self, hold: Hold, entry: Remembered | None) -> None:
        """Make a closed hold of what is remembered of it. With nothing, it belongs to the present."""
        hold.is_open, hold.serial, hold.placed = False, self.window.serial, self.clock
        if entry is not None:
            hold.serial, hold.placed, hold.value = entry.serial, entry.at, entry.value
            hold.steps, hold.spent, hold.price = entry.steps, entry.spent, entry.price

    def remember_settled(self, hold: Hold) -> None:
        entry = Remembered(hold.key, self.name, serial=hold.serial, at=hold.placed, value=hold.value)
        entry.steps, entry.spent, entry.price = hold.steps, hold.spent, hold.price
        self.context.settled.add(entry)

    def report_silence(self, type: str, hold: Hold, identity: str | int) -> None:
        window, context = self.window_of(hold), self.context
        amount = window.balance.step.text(hold.reserved())
        notice = notices.silence(
            type, context.offset, budget=self.name, id=identity, amount=amount, window=window.label
        )
        context.notices.append(notice)

    def open_holds(self) -> list[Hold]:
        return [hold for holds in self.holds.values() for hold in holds.all()]
