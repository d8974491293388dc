"""A budget's orders: what a quote and the limits leave for them, and their booking."""

from typing import Any

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.decision_writer import DecisionWriter
from stream_alloc.core.budgets.holds import Holds, Order
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.posting import TRADE, Entry
from stream_alloc.core.money import as_written, float_text
from stream_alloc.core.records import stored
from stream_alloc.core.rules.orders import Liquidity
from stream_alloc.core.trading.backoff import Backoff
from stream_alloc.core.trading.costs import money_for
from stream_alloc.core.trading.hindsight import TradeHindsight, TradeWindow
from stream_alloc.core.trading.quantities import Quantities
from stream_alloc.core.trading.schedule import Schedule
from stream_alloc.core.trading.sizes import Sizes
from stream_alloc.core.trading.tick import Tick


class Orders:
    def __init__(self, calendar: Calendar[TradeHindsight], ledger: Ledger, writer: DecisionWriter) -> None:
        self._calendar, self._ledger, self._writer = calendar, ledger, writer
        self.liquidity = Liquidity()  # of the standing quote
        self.backoff = Backoff()
        self.open: Holds | None = None
        self.schedule: Schedule | None = None
        self.configure()

    def configure(self) -> None:
        budget = self._calendar.budget
        self.sizes, self.limited, self.confirms = Sizes(budget), budget.uses_venue, budget.confirm
        # Compiled code reads its own fields much faster than a budget's.
        self.max_cost, self.participation, self._timeout = budget.max_cost, budget.participation, budget.order_timeout
        self.open = self._ledger.holds_of("order") if self.confirms else self._ledger.holds.get("order")
        if budget.has_slots and self.schedule is None:
            self.schedule = Schedule(self._calendar, self._ledger)

    def make_room_for(self, row: stored.Orders) -> None:
        """Before its stored fields are set."""
        if row.schedule is not None:
            self.schedule = Schedule(self._calendar, self._ledger)
            if row.schedule.seasons is not None:
                self.schedule.start_learning()

    def next_window(self, earlier: TradeWindow) -> None:
        self.liquidity.forget()
        self.backoff.restart()
        if not self._calendar.budget.has_slots:
            self.schedule = None
        elif self.schedule is not None:
            self.schedule.next_window(earlier)

    def rewind(self, now: int) -> None:
        self.backoff.restart()
        if self.schedule is not None:
            self.schedule.rewind(now)

    def must_wait(self, ts: int) -> bool:
        return ts < self.backoff.until

    def awaited(self) -> int:
        return self.open.count() if self.open is not None else 0

    def report_overdue(self) -> None:
        calendar = self._calendar
        while self.open is not None and (hold := self.open.next_silent(calendar.clock - self._timeout)):
            self._writer.report_silence("order_overdue", hold, hold.number, calendar.window_of(hold))

    def recognise(self, tick: Tick) -> None:
        """Short of its target, the curve would take a tick that is delivered twice both times."""
        if tick.event.id is not None:
            tick.key = f"{tick.event.id}@{float_text(tick.price)}"
            tick.repeated = self._ledger.find_spent(tick.key) is not None

    def survey(self, tick: Tick) -> None:
        """Find what a tick offers to limited orders."""
        window, share = self._calendar.window, self.participation
        if share is not None and tick.size is not None:
            worth = as_written(self.sizes.limit(tick.price)) if window.policy.inverts else 1
            # The tick may just have closed the window before.
            tick.available = window.balance.step.round_down(as_written(tick.size) * share * worth) - tick.steps
        if share is not None and tick.event.is_quote:
            liquidity = tick.liquidity = self.liquidity
            liquidity.show(tick.price)
        else:  # a trade is new volume each time, and leaves the standing quote as it is
            liquidity = tick.liquidity = Liquidity()
        finishing = window.phase == life.FINISHING
        if finishing and self.sizes.has_minimum:
            change = window.balance.dust if window.policy.inverts else 0
            window.balance.allow_dust(max(change, self.sizes.least_at(tick.price) - 1))
        if self.schedule is not None:
            self.schedule.see(tick, self.sizes.least_at(tick.price))
        if self.schedule is not None and window.terms.schedule:
            tick.counts = False  # its OPT goes by slots
        else:
            level, is_refused = window.policy.level(tick.price), self.sizes.is_beyond_limit(tick.price)
            tick.counts = window.hindsight.see_limited(level, finishing, is_refused)
        tick.shown = liquidity.count(tick.available, self.sizes.most(window)) if tick.counts else 0

    def size(self, tick: Tick) -> None:
        """The policy proposes an amount, and the quote, the venue and the ledger's limits may cut it."""
        window, price = self._calendar.window, tick.price
        if self.schedule is not None and window.terms.schedule:
            wanted = self.schedule.wanted(tick, self.sizes.least_at(price))
        elif window.phase == life.FINISHING:
            wanted = window.balance.free()
        else:
            wanted = window.policy.part_to_take(price, window.balance)
        tick.wanted = wanted
        if wanted:
            tick.limit = self.sizes.limit(price)
            tick.steps, tick.limited_by = self._fit(tick, wanted)
            room, key = self._ledger.room(tick.limit)
            if room < wanted:
                tick.affordable, steps = room >= self.sizes.least_at(price), self._fit(tick, room)[0]
                if steps != tick.steps:
                    tick.steps, tick.limited_by = steps, key
            if self.sizes.quantities is not None:
                self._round_to_lots(tick, self.sizes.quantities, room)

    def _round_to_lots(self, tick: Tick, quantities: Quantities, room: int) -> None:
        """Sized at its limit, a purchase can't pay more. A sale that is filled at its quote must fit too."""
        tick.lots = min(quantities.lots_within(tick.steps, tick.limit), quantities.lots_within(room, tick.price))
        steps = quantities.steps_for(quantities.exactly(tick.lots), tick.limit)
        tick.steps = steps if steps >= self.sizes.least_at(tick.price) else 0

    def untaken(self, tick: Tick) -> int:
        liquidity = tick.liquidity
        most = self.sizes.most(self._calendar.window)
        return tick.wanted if liquidity is None else liquidity.untaken(tick.available, most)

    def _fit(self, tick: Tick, wanted: int) -> tuple[int, str]:
        if not self.limited:
            return wanted, ""
        window, shown = self._calendar.window, min(wanted, self.untaken(tick))
        steps = self.sizes.fit(window, tick.price, shown)
        if steps < shown:
            return steps, "min_amount" if self.sizes.least_at(tick.price) == self.sizes.least else "min_notional"
        return steps, "" if steps == wanted else "max_amount" if steps == self.sizes.most(window) else "size"

    def place(self, tick: Tick) -> None:
        window, price, steps, liquidity = self._calendar.window, tick.price, tick.steps, tick.liquidity
        finishing, on_curve = window.phase == life.FINISHING, steps
        level, quantities = window.policy.level(price), self.sizes.quantities
        window.hindsight.count_order(level, finishing)
        if self.schedule is not None:
            self.schedule.note_order(tick.ts)
        if self.sizes.has_minimum:
            unraised = 0 if quantities is None else quantities.steps_for(quantities.exactly(tick.lots), price) - steps
            window.balance.allow_dust(self.sizes.least_at(price) - 1 + max(0, unraised))
        if liquidity is not None:
            liquidity.take(steps)
            if finishing:
                on_curve = min(steps, window.policy.part_to_take(price, window.balance)) if tick.counts else 0
        if self.confirms and liquidity is not None:
            order = Order(str(self._writer.seq + 1))
            order.price, order.steps, order.shown = price, steps, tick.shown
            order.quote, order.on_curve, order.limit = liquidity.number, on_curve, tick.limit
            if quantities is not None:
                order.quantity = float(quantities.exactly(tick.lots))
            if order.quote:
                self._take_over_the_rest(order)
            self._ledger.reserve(order, self._writer.seq + 1)
        elif quantities is not None:
            quantity = quantities.exactly(tick.lots)
            window.hindsight.count_trade(price, steps, float(quantity), steps - on_curve)
            entries = [quantities.entry(steps, quantity, tick.limit)] if self._ledger.is_published() else None
            self._ledger.spend(TRADE, self._writer.seq + 1, tick.ts, steps, float(quantity), None, entries)
            window.hindsight.count_quote(level, shown=tick.shown, taken=steps)
        else:
            notional = steps / window.balance.per_unit * price
            # No fill will ever say that a purchase cost less than its limit.
            money = money_for(steps, tick.limit, window) if window.policy.sign < 0 else None
            window.hindsight.count_trade(price, steps, notional, steps - on_curve)
            entries = [Entry(steps, money_for(steps, price, window))] if self._ledger.is_published() else None
            self._ledger.spend(TRADE, self._writer.seq + 1, tick.ts, steps, notional, money, entries)
            window.hindsight.count_quote(price, shown=tick.shown, taken=steps)
        if tick.key is not None:
            self._ledger.remember_spent(tick.key)

    def _take_over_the_rest(self, order: Order) -> None:
        """What open orders left of this quote now waits for the new one, whose fill counts whatever theirs are."""
        orders, serial = self._ledger.holds["order"], self._calendar.window.serial
        for earlier in orders.all():
            if isinstance(earlier, Order) and earlier.quote == order.quote and earlier.serial == serial:
                order.shown += earlier.give_up_the_rest()
                orders.touch(earlier)

    def status(self, now: int) -> dict[str, Any]:
        orders = self._ledger.holds.get("order")
        overdue = orders.unanswered(now - self._calendar.budget.order_timeout) if orders else ()
        return {
            "open_orders": orders.count() if orders else 0,
            "overdue_orders": [hold.number for hold in overdue],
            "unfilled_in_a_row": self.backoff.unfilled_in_a_row,
            **(self.schedule.status(now) if self.schedule is not None else {}),
        }
