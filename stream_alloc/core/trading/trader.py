"""Sales and purchases: each price gets a trade or a hold."""

from typing import Any, ClassVar, Final

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.decision_writer import explain
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.budgets.snapshot import Saved
from stream_alloc.core.budgets.spending_limits import Limit
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.decisions import OfferDecision
from stream_alloc.core.records.events import Event, Fill, Price
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.times import QUARTER_MS, format_rfc3339
from stream_alloc.core.trading.checks import OFFER, ORDER, TRADE, Checks
from stream_alloc.core.trading.costs import MaxCost
from stream_alloc.core.trading.fills import Fills
from stream_alloc.core.trading.hindsight import TradeHindsight, TradeWindow
from stream_alloc.core.trading.jump_filter import JumpFilter
from stream_alloc.core.trading.orders import Orders
from stream_alloc.core.trading.shortfall import Shortfall
from stream_alloc.core.trading.tick import Tick

_LIMITS: Final = ("beyond_limit", "max_cost", "market_closed", "backing_off")
_WAITS: Final = ("backing_off", "too_many_orders")
_PRICED: Final = (None, "finished", "paused")  # the market's price counts, whether or not we may trade
_PASSED_OVER: Final = ("market_closed", "window_closed", "paused", "no_size", "finished")
_DOUBTS: Final = ("crossed", "unconfirmed")


class Trader(Account[TradeHindsight]):
    FORM: ClassVar[Any] = stored.TradeAccount

    def __init__(self, budget: Budget, context: Context) -> None:
        super().__init__(budget, context)
        self.shortfall = Shortfall(self.calendar, self.ledger)
        self.orders = Orders(self.calendar, self.ledger, self.writer)
        self.fills = Fills(self.calendar, self.ledger, self.writer, self.orders, self.shortfall)
        self.jump_filter = JumpFilter()
        self.checks = Checks(self.calendar, self.orders, self.jump_filter)
        self._sells = budget.kind == "sell"
        self._plain_until = 0
        self._times_every_price = False

    def new_hindsight(self, balance: Balance, policy: Policy) -> TradeHindsight:
        return TradeHindsight(balance, policy)

    def limits(self) -> list[Limit]:
        max_cost = self.budget.max_cost
        return super().limits() + ([] if max_cost is None else [MaxCost(self.calendar, self.ledger, max_cost)])

    def configure(self) -> None:
        self.jump_filter.configure(self.budget)
        self.orders.configure()
        self.checks.configure()
        # Otherwise the TWAP makes do with a price each quarter, so that the others still cost no write of state.
        self._times_every_price = self.budget.emit == "all" or self.budget.ledger or self.budget.confirm
        super().configure()

    def make_room_for(self, row: Any) -> None:
        self.orders.make_room_for(row.orders)

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.orders.configure()  # it may have orders from before `confirm` was turned off

    def refresh(self) -> None:
        super().refresh()
        # The clock is stored, so a price that changes nothing else moves it only once a quarter.
        next_quarter = (self.calendar.clock // QUARTER_MS + 1) * QUARTER_MS
        is_watchful = self.checks.watch_every_tick() or self.offer_stats.skipped_in_a_row
        self._plain_until = ALWAYS if is_watchful else min(self.window.deadline(), next_quarter)

    def offer(self, event: Event) -> None:
        assert isinstance(event, Price)
        tick, calendar, orders = Tick(event, self._sells), self.calendar, self.orders
        self.offer_stats.see(tick.price, offers=1)
        if orders.limited:
            orders.recognise(tick)
        if orders.open is not None and (orders.confirms or orders.awaited()):
            self.mark_changed()
            calendar.advance(tick.ts)
            orders.report_overdue()
        if self._is_plainly_an_offer(tick):
            if self._times_every_price:
                self.mark_changed()
                calendar.window.hindsight.twap.follow(tick.price, tick.ts)
            self.act(tick)
            return
        self.mark_changed()
        if event.signed is not None and self.budget.negative_prices:
            tick.take_any_price(self._sells)
            self.offer_stats.see(tick.price)
            orders.recognise(tick)
        tick.stale = self.is_stale(tick.ts)
        self.pass_time(tick.ts)
        if tick.ts < calendar.window.end or calendar.window.phase == life.CLOSED or self._close_late(tick):
            tick.in_window = self.enter(tick.ts) is None
            self._consider(tick)
        self.jump_filter.note_seen(tick.price)
        self.refresh()

    def _is_plainly_an_offer(self, tick: Tick) -> bool:
        """Then no OFFER check can fail, as for most prices."""
        policy, sound = self.calendar.window.policy, not (tick.crossed or tick.repeated)
        in_time = tick.ts < self._plain_until and self.calendar.is_plainly_open(tick.ts)
        return sound and in_time and policy.low <= tick.price <= policy.high

    def _consider(self, tick: Tick) -> str | None:
        """Returns why it was held, if it was."""
        window = self.window
        reason = self.checks.first_failed(OFFER, tick)
        self.note_checked(tick, reason)
        if reason in _PRICED and tick.price:
            window.hindsight.twap.see(tick.price, min(tick.ts, window.end), window.terms)
        if reason:
            self._answer(tick, reason, 0, window.policy.threshold, acted_on=False)
            self.shortfall.note_refused(tick, reason)
            return reason
        due = self.checks.is_due(tick)
        if due and window.phase != life.FINISHING:
            self.orders.backoff.restart()
        window.signal(life.DEADLINE if due else life.OFFER)
        reason = self.act(tick)
        self.shortfall.note_offer(tick, reason, self.orders.sizes.most(window))
        self._finish_if_done()
        return reason

    def note_checked(self, tick: Tick, reason: str | None) -> None:
        """What the checks on the next price go by."""
        window, jump_filter = self.window, self.jump_filter
        if reason == "unconfirmed":
            jump_filter.doubt(tick.price, tick.ts)
        elif reason is None or reason == "out_of_range":
            if self.budget.max_jump_pct:
                jump_filter.trust(tick.price)
            if window.policy.has_bounds and not window.policy.holds(tick.price):
                self.offer_stats.note_beyond_bounds()
            if reason:
                self.offer_stats.skip(tick.ts, window.hindsight)
            else:
                self.offer_stats.stop_skipping()
                jump_filter.note_acted(tick.price, tick.ts)
        elif (
            reason in _PASSED_OVER and tick.price and not (tick.stale or tick.crossed or tick.ts < self.calendar.clock)
        ):
            jump_filter.follow(tick.price, self.budget)

    def act(self, tick: Tick) -> str | None:
        window, orders = self.calendar.window, self.orders
        if not window.policy.first and self._may_anchor(tick.price):
            window.anchor(tick.price)
        tick.is_offer = True
        if orders.limited:
            orders.survey(tick)
        if orders.limited or window.hindsight.see_unlimited(tick.price) or orders.max_cost is not None:
            self.mark_changed()
        tick.steps, tick.limited_by, tick.affordable = 0, "", True  # whatever they were in the window before
        threshold, reason = window.policy.threshold, self.checks.first_failed(TRADE, tick)
        if not reason:
            orders.size(tick)
            reason = self.checks.first_failed(ORDER, tick)
            if tick.limited_by == "max_cost" and reason not in _WAITS:
                window.hindsight.end_floor("max_cost")
        if reason:
            tick.steps = 0
            if tick.shown:
                window.hindsight.count_quote(window.policy.level(tick.price), shown=tick.shown, taken=0)
            self._answer(tick, reason, 0, threshold)
        else:
            orders.place(tick)
            self._answer(tick, self._why_traded(tick), tick.steps, threshold)
        return reason

    def _may_anchor(self, price: float) -> bool:
        """A price that is refused may be wild, and bounds around it would make the next look the best there is."""
        return price > 0 and not (self.window.terms.range_pct and self.orders.sizes.is_beyond_limit(price))

    def _why_traded(self, tick: Tick) -> str:
        if tick.set_by and self.orders.schedule is not None and self.orders.schedule.is_on_time(tick.ts):
            return "on_schedule"
        if self.calendar.window.phase == life.FINISHING:
            return "deadline"
        return "above_threshold" if self._sells else "below_threshold"

    def fill(self, event: Fill) -> None:
        self.fills.book(event)
        self.mark_changed()
        self._follow_report()

    def note_adjusted(self, window: TradeWindow, steps: int) -> None:
        if steps < 0 and window.hindsight.has_offers():
            window.signal(life.VOID)
        self.shortfall.note_adjusted(window, steps)
        self._follow_report()
        self.refresh()

    def _follow_report(self) -> None:
        if life.REACH[self.window.phase] == life.DOWNWARDS:  # a lowered amount takes what a short fill released
            self.ledger.fit_amount(life.DOWNWARDS, "amount")
        self._finish_if_done()

    def open_window(self, start: int, end: int, now: int | None) -> None:
        earlier = self.window
        super().open_window(start, end, now)
        self.orders.next_window(earlier)
        if self.calendar.is_left_out():
            self.window.signal(life.DONE)

    def close_window(self, why_unsold: str | None = None) -> None:
        window = self.window
        window.hindsight.twap.run_until(min(window.end, self.calendar.clock), window.terms)
        super().close_window(why_unsold)
        self.shortfall.note_closed(self.window)

    def rewind(self, now: int) -> None:
        super().rewind(now)
        self.jump_filter.rewind(now)
        self.shortfall.rewind(now)
        self.orders.rewind(now)

    def why_unsold(self) -> str:
        ran_to_its_end = self.budget.finish and not self.window.pending_change.interrupted
        return self.shortfall.cause() if ran_to_its_end else super().why_unsold()

    def owes_closing_trade(self) -> bool:
        window, terms = self.window, self.window.terms
        is_excused = window.pending_change.interrupted or self.calendar.is_left_out()
        if is_excused or not (terms.finish and self.budget.finish and self.budget.finish_late):
            return False
        # With no time set aside for it and no window to follow, closing takes as long as it takes.
        closes_after_end = terms.period is None and not terms.finish_before
        if window.phase in (life.FINISHING, life.FINISHED):
            return window.phase == life.FINISHING and closes_after_end
        left = window.balance.left() > 0 and (closes_after_end or window.balance.free() > 0)
        # A period that saw only stale, paused or skipped prices is left out, like one that saw none.
        return left and (window.hindsight.has_offers() or terms.period is None)

    def status(self, now: int) -> dict[str, Any]:
        status, since = super().status(now), self.jump_filter.unconfirmed_since
        window, zone = self.window, self.calendar.zone
        status["unconfirmed_since"] = None if since is None else format_rfc3339(since, zone)
        status["bounds"] = [window.policy.low, window.policy.high] if window.policy.has_bounds else None
        status["deadline"] = (
            format_rfc3339(window.deadline(), zone) if window.terms.finish and window.end != NEVER else None
        )
        return status | self.budget.forecast_floors() | self.orders.status(now) | self.shortfall.status(now)

    def _close_late(self, tick: Tick) -> bool:
        """The window has ended, and owes its closing trade. Returns whether the price goes on to the next."""
        reason = self._consider(tick)
        # One bad window must not block the next.
        gives_up = reason in _LIMITS or (reason in _DOUBTS and self.budget.period is not None)
        if not (tick.is_offer or gives_up):
            return False
        if gives_up or not self.owes_closing_trade():
            self.close_window()
        return self.budget.period is not None and (self.budget.ends is None or tick.ts < self.budget.ends)

    def _finish_if_done(self) -> None:
        if self.window.has_traded_all():
            self.window.signal(life.DONE)

    def _answer(self, tick: Tick, reason: str, steps: int, threshold: float, acted_on: bool = True) -> None:
        if steps or self.writer.tells(reason):
            self.mark_changed()
            window, orders = self.calendar.window, self.orders
            action = "hold" if not steps else "sell" if self._sells else "buy"
            decision = self.writer.decide(OfferDecision, tick.event, action, reason, steps, threshold, window)
            decision.price = tick.price if tick.price or tick.is_zero else None
            set_by = tick.set_by if steps or reason == "ahead_of_schedule" else ""
            explain(decision, set_by, tick.limited_by if steps else "")
            if (quantities := orders.sizes.quantities) is not None:
                decision.quantity = self.budget.quantity_text(quantities.exactly(tick.lots if steps else 0))
            if steps and orders.sizes.states_limit:
                decision.limit = tick.limit
            if orders.confirms and acted_on:
                decision.reserved = window.balance.text(window.balance.reserved)
