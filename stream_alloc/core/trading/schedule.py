"""A budget's slots: the rate of its orders, and what its schedule proposes and the guard allows in each."""

from math import fsum

from stream_alloc.core import limits
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.holds import Order
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.rules.seasons import Seasons, bins_of
from stream_alloc.core.rules.timetable import Timetable
from stream_alloc.core.trading.hindsight import TradeHindsight, TradeWindow
from stream_alloc.core.trading.tick import Tick


class Schedule:
    """A slot is planned at its first usable price. Later ones only try again, until it has had its order."""

    def __init__(self, calendar: Calendar[TradeHindsight], ledger: Ledger) -> None:
        self._calendar, self._ledger = calendar, ledger
        self.seasons: Seasons | None = None
        self.ordered_at: int = ALWAYS
        self.priced_at: int = ALWAYS
        self.target = 0  # what is spent or reserved once that price's slot has had its order
        self._table: tuple[Budget, int, int, Timetable] | None = None  # with the terms, origin and end that gave it

    def start_learning(self) -> Seasons:
        self.seasons = self.seasons or Seasons()
        return self.seasons

    def next_window(self, earlier: TradeWindow) -> None:
        self.priced_at, self.target = ALWAYS, 0
        if self._calendar.budget.schedule != "learnt":
            self.seasons = None
        elif self.seasons is not None:
            if (prices := earlier.hindsight.slots) is not None:
                self.seasons.close_window(prices.lowest, prices.highest)
            self._calendar.window.learn_bounds(self.seasons.bounds())

    def rewind(self, now: int) -> None:
        self.ordered_at, self.priced_at = min(self.ordered_at, now), min(self.priced_at, now)

    def note_order(self, ts: int) -> None:
        self.ordered_at = ts

    def is_too_soon(self, ts: int) -> bool:
        """A closing trade after the end has a slot of its own, which the next window shares."""
        end, origin = self._calendar.window.end, self._origin(ts)
        start = ts - (ts - origin) % self._calendar.budget.slot_length(origin, end)
        return self.ordered_at >= (max(start, end) if ts >= end else start)

    def is_last_slot(self, ts: int) -> bool:
        """Or later."""
        return bool(self._calendar.window.terms.schedule) and ts >= self._timetable(ts).last_start

    def is_on_time(self, ts: int) -> bool:
        table = self._timetable(ts)
        return table.origin <= table.slot_start(ts) <= table.last_start and ts < self._calendar.window.end

    def status(self, now: int) -> dict[str, float]:
        """The share that is due by now. For a learnt schedule, that of even slices."""
        window = self._calendar.window
        ts = window.pending_change.latest(self._calendar.clock, now)
        has_begun = window.hindsight.has_offers() or window.terms.starts is not None or window.start != ALWAYS
        if not (window.terms.schedule and has_begun) or window.start == NEVER or ts == ALWAYS:
            return {}
        return {"planned_utilization": window.balance.share(self._timetable(ts).due(window.balance.amount, ts))}

    def see(self, tick: Tick, least: int) -> None:
        """A usable price, at which an order must be of so many steps."""
        window, ts = self._calendar.window, tick.ts
        if window.start == ALWAYS and window.policy.start_of_pacing == NEVER:
            window.policy.pace_from(ts)
        terms, balance = window.terms, window.balance
        if not terms.schedule or self.priced_at >= self._timetable(ts).slot_start(ts) or not self.is_on_time(ts):
            return
        table, self.priced_at = self._timetable(ts), ts
        window.hindsight.see_slot(tick.price, table.slots_after(ts))
        proposal = table.due(balance.amount, ts) - balance.used()
        if terms.schedule == "learnt":
            seasons = self.start_learning()
            seasons.use_grain(terms.grain())
            seasons.see(bins_of(table.stretches[table.place_of(ts)].start, terms.grain(), terms.timezone), tick.price)
            if seasons.shapes and balance.free():
                better = seasons.better_slots(
                    table, ts, tick.price, 1.0 if terms.kind == "sell" else -1.0, terms.timezone
                )
                proposal = balance.free() - terms.most_in(better)
        tick.planned = self._guarded(tick, proposal, least)
        self.target = balance.used() + tick.planned

    def wanted(self, tick: Tick, least: int) -> int:
        window = self._calendar.window
        tick.set_by = tick.set_by or "schedule"
        if window.phase == life.FINISHING:
            return window.balance.free()
        if tick.planned is not None:
            return tick.planned
        if self._timetable(tick.ts).slot_start(tick.ts) != self._timetable(tick.ts).slot_start(self.priced_at):
            return 0  # a late price, of a slot that has passed
        behind = max(0, min(window.balance.free(), self.target - window.balance.used()))
        return self._guarded(tick, behind, least) if behind >= least else behind

    def _guarded(self, tick: Tick, proposal: int, least_order: int) -> int:
        """The rate, and what must be traded now to finish in time, come before the guard."""
        window, regret = self._calendar.window, self._calendar.window.hindsight.regret()
        free = window.balance.free()
        most, forced = min(free, regret.rate), free - regret.rate * self._timetable(tick.ts).slots_after(tick.ts)
        least = min(most, max(forced, least_order)) if forced > 0 else 0
        proposal = max(least, min(free, proposal))
        orders = [hold for hold in self._ledger.open_holds() if isinstance(hold, Order)]
        ordered = fsum(
            [order.reserved() * regret.seen(order.price) for order in orders if order.serial == window.serial]
        )
        allowed = regret.allowed(min(most, proposal), tick.price, least, most, ordered)
        if allowed == min(most, proposal):
            return proposal  # so that the order says what cut it
        tick.set_by = "guard"
        return min(most, max(allowed, least_order)) if allowed > proposal else allowed

    def _origin(self, ts: int) -> int:
        """A single window with no `starts` runs from its first usable price."""
        window = self._calendar.window
        if window.start != ALWAYS:
            return window.start
        first = ts if window.policy.start_of_pacing == NEVER else window.policy.start_of_pacing
        origin = first if window.terms.starts is None else window.terms.starts
        return max(origin, window.end - limits.SCHEDULE_MS) if window.terms.schedule else origin

    def _timetable(self, ts: int) -> Timetable:
        window, known = self._calendar.window, self._table
        terms, origin = window.terms, self._origin(ts)
        if known is None or known[0] is not terms or known[1] != origin or known[2] != window.end:
            known = self._table = (terms, origin, window.end, terms.timetable(origin, window.end))
        return known[3]
