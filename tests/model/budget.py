"""A budget's windows and money, as docs/rules.md tells them. Nothing is summed up or forgotten."""

from dataclasses import dataclass, field
from fractions import Fraction
from math import inf

from tests.model.periods import HOUR, moment, period_around


class Terms:
    """A budget's table, read. The stories give every duration in milliseconds."""

    def __init__(self, table):
        def money(key, default=None):
            return Fraction(table[key]) if key in table else default

        def duration(key, default):
            return int(table[key].removesuffix("ms")) if key in table else default

        self.table = table
        self.kind, self.step, self.amount = table["kind"], money("step"), money("amount")
        self.total, self.max_weight, self.max_lease = money("total", inf), money("max_weight"), money("max_lease")
        self.period, self.zone = table.get("period"), table.get("timezone", "UTC")
        self.calendar = self.period and (self.period, self.zone)
        self.starts = moment(table["starts"]) if "starts" in table else -inf
        self.ends = moment(table["ends"]) if "ends" in table else inf
        self.paused, self.skips = table.get("paused", False), table.get("out_of_range") == "skip"
        self.low, self.high, self.range_pct = table.get("low"), table.get("high"), table.get("range_pct")
        self.finish, self.finish_before = table.get("finish", self.kind == "buy"), duration("finish_before", 0)
        self.max_age, self.bid_timeout = duration("max_age", inf), duration("bid_timeout", 60_000)
        self.confirm, self.participation = table.get("confirm", False), money("participation")
        self.min_amount, self.max_amount = money("min_amount", 0), money("max_amount", inf)
        self.limited = bool(self.confirm or self.participation or self.min_amount or self.max_amount < inf)
        self.pace = table.get("pace", False)


@dataclass(eq=False)
class Entry:
    """Money that was spent or is reserved, and the time at which it was committed."""

    time: int
    spent: Fraction = Fraction(0)
    reserved: Fraction = Fraction(0)
    window: "Window" = None


@dataclass(eq=False)
class Window:
    terms: Terms
    start: float  # of its period
    period_end: float
    real_time: bool
    amount: Fraction = None
    entries: list = field(default_factory=list)
    first_price: float = None
    closing: bool = False
    finished: bool = False
    closed: bool = False

    @property
    def end(self):
        return min(self.period_end, self.terms.ends)

    @property
    def deadline(self):
        return self.end - self.terms.finish_before if self.terms.finish else self.end

    @property
    def spent(self):
        return sum(entry.spent for entry in self.entries)

    @property
    def reserved(self):
        return sum(entry.reserved for entry in self.entries)

    @property
    def used(self):
        return self.spent + self.reserved

    @property
    def free(self):
        return max(0, self.amount - self.used)

    @property
    def overrun(self):
        return max(0, self.spent - self.amount)

    @property
    def must_finish(self):
        if self.finished or self.closed or not self.terms.finish or self.deadline <= self.terms.starts:
            return False
        return self.first_price is not None or not self.terms.period


class Budget:
    def __init__(self, name, table, arrived):
        self.name = name
        self.terms = Terms(table)
        self.deleted = False
        self.clock = -inf
        self.entries = []
        self.window = None
        self.undated = []  # changes that only the next event can place
        self.asked = self.terms  # the latest terms, placed or not
        self.asked_to_go = False
        if not self.terms.period:
            self.window = Window(self.terms, -inf, inf, real_time=arrived is not None and arrived < self.terms.ends)
            self.size_window()

    @property
    def spent(self):
        return sum(entry.spent for entry in self.entries)

    def book(self, window, **money):
        entry = Entry(self.clock, window=window, **money)
        self.entries.append(entry)
        window.entries.append(entry)
        return entry

    def size_window(self):
        window = self.window
        others = sum(entry.spent + entry.reserved for entry in self.entries if entry not in window.entries)
        window.amount = min(window.terms.amount, max(0, window.terms.total - others))

    def open_window(self, real_time_from):
        terms = self.terms
        start, end = period_around(terms.period, terms.zone, self.clock) if terms.period else (-inf, inf)
        self.window = Window(terms, start, end, real_time=real_time_from < min(end, terms.ends))
        self.size_window()

    # Changes

    def change(self, table, arrived):
        """`table` is None for a delete, and `arrived` is None if the change has no time."""
        self.asked, self.asked_to_go = Terms(table) if table else self.asked, not table
        if self.window and not (self.window.real_time and arrived is not None and not self.undated):
            self.undated.append((self.asked, not table, arrived))
        else:
            self.place(self.asked, not table, max(self.clock, arrived or -inf), arrived)

    def may_refuse(self, table):
        """Whether the spend inside a new calendar's window may be past knowing."""
        terms = Terms(table)
        if not terms.period or terms.calendar == self.asked.calendar or self.clock == -inf:
            return False
        start, _ = period_around(terms.period, terms.zone, self.clock)
        before = [entry.time for entry in self.entries if entry.time < start]
        after = [entry.time for entry in self.entries if entry.time >= start]
        hours = {time // HOUR for time in after}
        return bool(before and after) and (min(after) - max(before) < HOUR or len(hours) > 24)

    def place(self, terms, deleted, now, arrived):
        """Make a change at the time `now`."""
        before, window = self.terms, self.window
        was_idle = before.paused or self.deleted
        self.terms, self.deleted = terms, deleted
        if window is None:
            if not terms.period:
                self.open_window(inf if arrived is None else arrived)
            return
        idle = terms.paused or deleted
        if now >= window.end and (window.terms.period and idle or was_idle and self.idle_since < window.end):
            window.closed = True
        if now >= window.end and not window.must_finish:
            window.closed = True
        if idle and not was_idle:
            self.idle_since = now if window.real_time and arrived is not None else self.clock
        if terms.calendar != before.calendar:
            self.change_calendar(arrived)
        elif terms.ends > window.end and terms.ends != before.ends and window.period_end > window.end:
            window.terms, window.finished, window.closed, window.closing = terms, False, False, False
            self.size_window()
        elif window.finished or window.closed:
            pass
        elif now < window.deadline:
            window.terms = terms
            self.size_window()
        else:
            reaches = {key: terms.table[key] for key in ("ends", "starts") if key in terms.table}
            window.terms = Terms(window.terms.table | reaches | {"finish": window.terms.finish and terms.finish})
            others = sum(entry.spent + entry.reserved for entry in self.entries if entry not in window.entries)
            window.amount = min(window.amount, max(min(terms.amount, terms.total - others), window.used))

    idle_since = -inf

    def change_calendar(self, arrived):
        old = self.window
        old.closed = True
        if self.clock == -inf and self.terms.period:
            self.window = None
            return
        self.open_window(inf if arrived is None else arrived)
        new = self.window
        new.entries = [entry for entry in self.entries if entry.time >= new.start]
        for entry in new.entries:
            entry.window = new
        new.finished = old.finished and old.end >= new.deadline
        self.size_window()

    # Time

    def see(self, time):
        """Move the clock to an event, which dates the changes that came before it."""
        for terms, deleted, arrived in self.undated:
            window = self.window
            ended = window is not None and time >= window.end
            self.place(terms, deleted, time if ended else self.clock, arrived)
        self.undated = []
        self.clock = max(self.clock, time)
        window = self.window
        if window and self.clock >= window.end:
            waits = self.terms.starts > self.clock or self.terms.starts >= window.end
            idle = (self.terms.paused or self.deleted) and (window.terms.period or self.idle_since < window.end)
            if idle or waits or not window.must_finish:
                window.closed = True

    def turn(self, arrived):
        """Open the clock's period, unless the last one is still open."""
        terms, window = self.terms, self.window
        due = window is None or (window.closed and self.clock >= window.period_end)
        if terms.period and due and terms.starts <= self.clock < terms.ends:
            self.open_window(arrived)

    def passes_over(self, time, arrived):
        """Whether an offer is not looked at, whatever it offers."""
        terms, window = self.terms, self.window
        if terms.paused or self.deleted or arrived - time > terms.max_age or time < terms.starts:
            return True
        return window is None or window.closed or time < window.start
