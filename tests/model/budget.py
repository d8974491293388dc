"""A budget's windows and money, as docs/reference/rules.md tells them. Nothing is summed up or forgotten."""

from dataclasses import dataclass, field
from decimal import Decimal
from math import inf

from tests.model import curves
from tests.model.hours import Hours
from tests.model.periods import HOUR, period_around
from tests.model.terms import Terms


@dataclass(eq=False)
class Entry:
    """Money that was spent or is reserved, and the moment in its window at which it counts."""

    time: int
    window: "Window"
    spent: Decimal = 0
    reserved: Decimal = 0


@dataclass
class Claim:
    """An order or a lease, whose reports give its total so far."""

    entry: Entry
    amount: Decimal
    closed: bool = False
    prices: list = field(default_factory=list)  # an order's average, as each fill gave it
    replaced: set = field(default_factory=set)  # (amount, price), by corrections
    quote: float = None
    limit: float = 0
    late: list = field(default_factory=list)  # the average and the increase of each fill after its last report
    unreserved: Decimal = 0  # of its fills
    value: float = 0  # of a lease's wins

    @property
    def price(self):
        return self.prices[-1] if self.prices else self.quote

    def report(self, total, closes):
        self.closed |= closes
        self.entry.spent = max(self.entry.spent, total)
        self.entry.reserved = 0 if self.closed else max(0, self.amount - self.entry.spent)


@dataclass(eq=False)
class Window:
    terms: Terms
    start: float
    end: float
    real_time: bool
    seen: object  # its offers
    amount: Decimal = 0
    entries: list = field(default_factory=list)
    opened_with: Decimal = 0  # spent or reserved under another calendar
    first_price: float = None
    dust: Decimal = 0  # the most that it may leave
    has_closing_quote: bool = False
    as_it_was: tuple = None  # its terms and amount before changes that only the next event can show to be in time
    in_doubt: bool = False  # nothing shows that the budget was running when this window ended
    overdue: bool = False  # past its deadline
    closing: bool = False
    finished: bool = False
    closed: bool = False
    is_stuck: bool = False  # past its deadline, and kept from closing
    broken: bool = False  # by a report, which ends its floor
    changed: bool = False  # after it had seen an offer, which does so too

    @property
    def bounds(self):
        terms = self.terms
        if not terms.range_pct:
            return terms.low, terms.high
        return [self.first_price * (100 + sign * terms.range_pct) / 100 for sign in (-1, 1)]

    @property
    def deadline(self):
        return self.terms.deadline_for(self.end)

    @property
    def spent(self):
        return sum(entry.spent for entry in self.entries if entry.spent)

    @property
    def reserved(self):
        return sum(entry.reserved for entry in self.entries if entry.reserved)

    @property
    def used(self):
        return self.spent + self.reserved

    @property
    def free(self):
        return max(0, self.amount - self.used)

    @property
    def left(self):
        left = self.amount - self.spent
        return left if left > self.dust or (left > 0 and self.reserved) else 0

    def allow_dust(self, least):
        if least:
            self.dust = min(least - self.terms.step, Decimal(self.amount) / 10 // self.terms.step * self.terms.step)

    @property
    def overrun(self):
        if not self.entries or self.spent <= self.amount:
            return 0
        inherited = sum(entry.spent for entry in self.entries if entry.window is not self)
        return max(0, self.spent - max(self.amount, inherited))

    @property
    def has_begun(self):
        return bool(self.seen) or any(entry.spent or entry.reserved for entry in self.entries if entry.window is self)

    @property
    def inherits(self):
        return any(entry.spent or entry.reserved for entry in self.entries if entry.window is not self)

    @property
    def is_void(self):
        return self.broken or self.changed or self.opened_with or self.inherits

    def threshold_at(self, used):
        """Of a knapsack or an auction budget that is not paced."""
        terms, epsilon = self.terms, self.terms.lump and float(self.terms.lump / self.amount)
        return curves.threshold(terms.least, terms.high, float(used / self.amount), epsilon)

    def resize(self, amount):
        self.changed |= self.has_begun and amount != self.amount
        self.amount = amount

    def score(self):
        """None if there is nothing to go by."""
        if not self.has_begun or not self.amount:
            return None
        score = self.seen.score(self)
        return score._replace(floor=None) if score and self.is_void else score


class Budget:
    def __init__(self, name, table, arrived):
        self.name = name
        self.terms = Terms(table)
        self.deleted = False
        self.clock = -inf
        self.entries = []
        self.hours = Hours()
        self.windows = []
        self.window = None
        if not self.terms.period:
            self.open(-inf, self.terms.ends, arrived)
            self.window.in_doubt = self.idle

    @property
    def spent(self):
        return sum(entry.spent for entry in self.entries if entry.spent)

    @property
    def idle(self):
        window = self.window
        return self.terms.paused or self.deleted or max(self.terms.starts, window.start) >= window.end

    # Money

    def book(self, time, **money):
        window = self.window
        entry = Entry(max(window.start, min(time, window.end - 1)) if window else time, window, **money)
        self.entries.append(entry)
        if window:
            window.entries.append(entry)
        self.hours.note([entry], self.terms.zone)
        return entry

    def allowed(self):
        if self.terms.total == inf:
            return self.terms.amount
        others = sum(entry.spent + entry.reserved for entry in self.entries) - self.window.used
        return max(0, min(self.terms.amount, self.terms.total - others))

    def lower(self):
        window = self.window
        if window.terms.finish and not window.finished and not window.closed:
            window.resize(min(window.amount, max(self.allowed(), window.used)))

    def after_report(self, entry, past_the_end=False):
        """A report may have freed or used a part of the total, or of an amount that was lowered."""
        window = self.window
        self.hours.note(self.entries, self.terms.zone)
        if window is None or window.finished or window.closed:
            return
        if window.overdue:
            self.lower()
        elif window.terms.table == self.terms.table and entry.window is not window:
            if past_the_end and self.allowed() > window.amount:
                self.reach_wholly()
            window.resize(self.allowed())
        window.finished = window.closing and not window.left

    # Windows

    def span(self, terms, time):
        if not terms.period:
            return -inf, terms.ends
        start, end = period_around(terms.period, terms.zone, time)
        return max(start, terms.starts), min(end, terms.ends)

    def open(self, start, end, arrived, assumed=0):
        window = self.window = Window(self.terms, start, end, arrived is not None and arrived < end, self.Seen())
        window.entries = [entry for entry in self.entries if entry.time >= start]
        window.entries += [Entry(start, None, spent=assumed)] if assumed else []
        window.amount, window.opened_with = self.allowed(), window.used
        window.finished = bool(self.terms.period and self.terms.finish and window.deadline <= self.terms.starts)
        window.finished |= not self.terms.has_an_open_day(max(start, self.terms.starts), end)  # a change opened it
        self.windows.append(window)

    def owes_closing_trade(self):
        window = self.window
        terms = window.terms
        if not (terms.finish and self.terms.finish) or window.finished or window.in_doubt:
            return False
        if not terms.has_an_open_day(max(window.start, self.terms.starts), window.end):
            return False
        if terms.period and (not window.seen or window.deadline <= self.terms.starts):
            return False
        if terms.period or terms.finish_before:
            return not window.closing and window.free > 0 and window.left > 0
        return window.left > 0

    def see(self, time):
        """Move the clock to an event."""
        self.clock, window = max(self.clock, time), self.window
        if window and not window.closed and self.clock >= window.end:
            self.too_late()
            window.overdue, window.closed = True, not self.owes_closing_trade()

    def enter(self, time, arrived):
        """Open the period of an event, and say whether the event lies inside the present window."""
        terms, window = self.terms, self.window
        if not terms.starts <= time < terms.ends:
            return False
        if terms.period and (window is None or time >= window.end):
            start, end = self.span(terms, time)
            if end <= self.clock or not terms.has_an_open_day(start, end):
                return False
            self.open(start, end, arrived, assumed=self.hours.cut_off_by(start))
            window = self.window
        if window.closed or time < window.start:
            return False
        if self.clock < window.end and (arrived < window.end or not window.real_time):
            self.in_time()
        else:
            self.too_late()
        if window.terms.table != terms.table and not window.finished:  # a late event keeps to what was lowered
            window.resize(min(window.amount, max(self.allowed(), window.used)))
        return True

    def is_willing(self, time, arrived):
        return not (self.terms.paused or self.deleted or arrived - time > self.terms.max_age)

    # Changes

    def in_time(self):
        """The changes so far were made before the window's end."""
        self.window.as_it_was, self.window.in_doubt = None, self.idle

    def too_late(self):
        """They were made after it, so all that stays of them is a lower amount to finish."""
        window = self.window
        if window.as_it_was:
            lowered = max(window.amount, window.used)
            (window.terms, amount, window.changed), window.as_it_was = window.as_it_was, None
            window.amount = amount
            if window.terms.finish:
                window.resize(min(amount, lowered))

    def reach_wholly(self):
        window = self.window
        differs = (window.terms.table, window.amount) != (self.terms.table, self.allowed())
        if differs and self.clock > -inf and window.end < inf:
            window.as_it_was = window.as_it_was or (window.terms, window.amount, window.changed)
        window.changed |= window.has_begun and window.terms.floor_rests_on != self.terms.floor_rests_on
        window.terms = self.terms
        window.resize(self.allowed())

    def may_refuse(self, table):
        """Whether the spend inside a new calendar's window may be past knowing."""
        terms = Terms(table)
        if terms.calendar == self.terms.calendar or not terms.period or self.clock < terms.starts:
            return False
        start, _ = self.span(terms, min(self.clock, terms.ends - 1))
        before = [entry.time for entry in self.entries if entry.time < start and entry.spent]
        after = [entry.time for entry in self.entries if entry.time >= start and entry.spent]
        hours = {time // HOUR for time in after}
        return bool(before and after) and (min(after) - max(before) < HOUR or len(hours) > 24)

    def change(self, table, arrived):
        """`table` is None for a delete, and `arrived` is None if the change has no time."""
        terms, before = Terms(table) if table else self.terms, self.terms
        anew = terms.calendar != before.calendar and self.change_calendar(terms, arrived)
        self.terms, self.deleted, window = terms, not table, self.window
        if window is None:
            return
        dated = window.real_time and arrived is not None
        now = max(self.clock, arrived) if dated else self.clock
        had_ended = now >= window.end
        if not anew and table:
            window.overdue |= window.terms.finish and now >= window.deadline
            if terms.ends != before.ends or terms.calendar != before.calendar:
                self.move_end(now)
            if window.overdue:
                self.lower()
            elif not (window.finished or window.closed or (had_ended and now >= window.end)):
                self.reach_wholly()
        ended = had_ended and now >= window.end
        if self.idle and not (ended and not terms.period):
            window.in_doubt = True
        if dated and not ended:
            self.in_time()

    def move_end(self, now):
        window = self.window
        end = self.terms.ends
        if self.terms.period:
            end = min(end, period_around(self.terms.period, self.terms.zone, window.start)[1])
        if end > window.end and (window.overdue or window.finished or window.closed):
            if end <= now:
                return
            window.in_doubt |= window.finished or window.closed
            window.changed |= window.has_begun and window.terms.finish
            window.overdue = window.is_stuck = window.closing = window.finished = window.closed = False
        if not window.closed:
            window.end = end

    def change_calendar(self, terms, arrived):
        """Returns False if the new calendar has the very same window."""
        old, latest = self.window, min(self.clock, terms.ends - 1)
        waits = terms.period and (latest < terms.starts or latest == -inf)
        if old and not waits and self.span(terms, latest) == (old.start, old.end):
            return False
        was_over = old and (old.finished or old.closed)
        if old:
            self.too_late()
            old.closed = True
            if self.clock == -inf:
                self.windows.remove(old)
        self.terms, self.window = terms, None
        if not waits:
            self.open(*self.span(terms, latest), arrived)
            new = self.window
            new.in_doubt = self.clock > -inf
            sold_out = old and old.terms.finish and bool(old.seen) and not old.free
            new.finished |= bool((was_over or sold_out) and terms.finish and old.end >= new.deadline)
        return True
