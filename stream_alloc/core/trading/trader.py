"""Sales and purchases: each price gets a trade or a hold."""

from typing import Any

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.balance import Balance
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.policy import Policy
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.decisions import Decision
from stream_alloc.core.records.events import Event, Price
from stream_alloc.core.records.stored import ALWAYS
from stream_alloc.core.rules.threshold import NEARLY, part_to_take
from stream_alloc.core.times import QUARTER_MS
from stream_alloc.core.trading.hindsight import TradeHindsight, TradeWindow


class TradeAccount(Account[TradeHindsight]):
    def __init__(self, budget: Budget, context: Context) -> None:
        super().__init__(budget, context)
        self.sells = budget.kind == "sell"
        # With range_pct and skip, these vouch for a price that has no bounds of its own yet.
        self.last_acted = self.last_seen = 0.0
        self.vouches = False
        self.plain_until = 0

    def new_hindsight(self, balance: Balance, policy: Policy) -> TradeHindsight:
        return TradeHindsight(balance, policy)

    def configure(self) -> None:
        self.vouches = self.budget.out_of_range == "skip" and self.budget.range_pct is not None
        super().configure()

    def refresh(self) -> None:
        super().refresh()
        # The clock is stored, so a price that changes nothing else moves it only once a quarter.
        next_quarter = self.calendar.clock - self.calendar.clock % QUARTER_MS + QUARTER_MS
        checks_all = self.vouches or self.sightings.skipped_in_a_row
        self.plain_until = ALWAYS if checks_all else min(self.window.deadline(), next_quarter)

    def open_window(self, start: int, end: int, now: int | None) -> None:
        super().open_window(start, end, now)
        if self._began_after_deadline():
            self.window.signal(life.DONE)

    def owes_closing_trade(self) -> bool:
        window = self.window
        if (
            not window.terms.finish
            or not self.budget.finish
            or window.dating.interrupted
            or self._began_after_deadline()
        ):
            return False
        if window.phase in (life.FINISHING, life.FINISHED):
            return window.phase == life.FINISHING and self._closes_after_its_end()
        # A period that saw only stale, paused or skipped prices is left out, like one that saw none.
        left = (
            window.balance.amount > window.balance.spent if self._closes_after_its_end() else window.balance.free() > 0
        )
        return left and (window.hindsight.has_offers() or window.terms.period is None)

    def close_window(self, why_unsold: str) -> None:
        cut_short = self.window.phase == life.FINISHING and not self.window.dating.interrupted
        super().close_window("too little was on offer before the window ended" if cut_short else why_unsold)

    def offer(self, event: Event) -> None:
        assert isinstance(event, Price)
        price, window = event.bid if self.sells else event.ask, self.window
        self.sightings.offers += 1
        self.sightings.latest = price or self.sightings.latest
        if (
            self.calendar.is_plainly_open(event.ts)
            and event.ts < self.plain_until
            and window.policy.low <= price <= window.policy.high
        ):
            self.act(event, price)
            return
        self.mark_changed()
        self._offer_with_checks(event, price)
        if price and self.vouches:
            self.last_seen = price
        self.refresh()

    def act(self, event: Price, price: float) -> None:
        """Trade on a price that has passed every check."""
        window = self.window
        self.anchor(price)
        if window.hindsight.see(price) or not window.hindsight.endless:
            window.hindsight.count(price, window.balance.amount)
            self.mark_changed()
        threshold, reason = window.policy.threshold, self.why_not(price)
        steps = 0 if reason else self.wanted(price)
        if window.phase == life.FINISHING and steps:
            window.hindsight.close_at(price)
        if steps:
            self.trade(steps, price, event.ts)
        self.publish(event, price, reason or self.why(steps), steps, threshold)

    def anchor(self, price: float) -> None:
        if not self.window.policy.first:
            self.window.policy.anchor(price)
            self.window.configure()

    def why_not(self, price: float) -> str | None:
        window = self.window
        if window.phase == life.FINISHING:
            return (
                None
                if window.balance.free()
                else "finished"
                if window.balance.spent >= window.balance.amount
                else "exhausted"
            )
        if not window.balance.free():
            return "exhausted"
        if window.policy.sign * price < window.policy.sign * window.policy.threshold:
            return "below_threshold" if self.sells else "above_threshold"
        return None

    def why(self, steps: int) -> str:
        if not steps:
            return "below_step"
        if self.window.phase == life.FINISHING:
            return "deadline"
        return "above_threshold" if self.sells else "below_threshold"

    def wanted(self, price: float) -> int:
        return self.window.balance.free() if self.window.phase == life.FINISHING else self.on_curve(price)

    def on_curve(self, price: float) -> int:
        window = self.window
        return part_to_take(
            window.policy.curve, window.policy.sign * price, window.balance.used(), window.balance.amount
        )

    def trade(self, steps: int, price: float, ts: int) -> None:
        window = self.window
        window.hindsight.orders += 1
        self.gain(window, steps / window.balance.per_unit * price)
        self.ledger.spend(steps, ts)

    def gain(self, window: TradeWindow, notional: float) -> None:
        window.hindsight.gained += notional
        window.hindsight.fees += notional * window.terms.fee

    def limit(self, price: float) -> float:
        """The worst price that an order on this quote accepts."""
        slippage = self.budget.slippage
        return float(f"{price * (1 - self.window.policy.sign * slippage):.15g}") if slippage else price

    def publish(self, event: Price, price: float, reason: str, steps: int, threshold: float) -> Decision | None:
        if not (steps or self.answers.emits_all or reason == "stale"):
            return None
        self.mark_changed()
        decision = self.answers.decide(
            event, self.budget.kind if steps else "hold", reason, steps, threshold, self.window
        )
        decision.price = price or None
        if steps and (self.budget.slippage or self.budget.uses_venue):
            decision.limit = self.limit(price)
        return decision

    def finish_if_done(self) -> None:
        window = self.window
        if window.phase == life.FINISHING and window.balance.spent >= window.balance.amount:
            window.signal(life.DONE)

    def unusable(self, event: Price, price: float) -> str | None:
        return "paused" if self.budget.paused else "stale" if self.is_stale(event.ts) else None if price else "no_quote"

    def _offer_with_checks(self, event: Price, price: float) -> None:
        ts, reason = event.ts, self.unusable(event, price)
        self.pass_time(ts)
        if ts >= self.window.end and self.window.phase != life.CLOSED and not self._close_late(event, price, reason):
            return
        reason = self.enter(ts) or reason
        window = self.window
        due = window.phase == life.FINISHING or (window.terms.finish and ts >= window.deadline())
        called_off = (due and not self.budget.finish) or self._began_after_deadline()
        if not reason and (window.phase == life.FINISHED or called_off):
            reason = "finished"
        reason = reason or self._bad_tick(ts, price, window_over=False)
        if reason:
            self.publish(event, price, reason, 0, window.policy.threshold)
            return
        window.signal(life.DEADLINE if due else life.OFFER)
        self.act(event, price)
        self.finish_if_done()

    def _close_late(self, event: Price, price: float, reason: str | None) -> bool:
        """The window has ended, and owes its closing trade. Returns whether the price goes on to the next."""
        budget, window = self.budget, self.window
        if budget.starts is not None and event.ts < budget.starts:
            reason = "before_window"
        reason = reason or self._bad_tick(event.ts, price, window_over=True)
        if reason:
            self.publish(event, price, reason, 0, window.policy.threshold)
            return False
        window.signal(life.DEADLINE)
        self.act(event, price)
        self.finish_if_done()
        if not self.owes_closing_trade():
            self.close_window("")
        return budget.period is not None and (budget.ends is None or event.ts < budget.ends)

    def _began_after_deadline(self) -> bool:
        terms, starts = self.window.terms, self.budget.starts
        return terms.finish and terms.period is not None and starts is not None and self.window.deadline() <= starts

    def _closes_after_its_end(self) -> bool:
        """With no time set aside for it and no window to follow, closing takes as long as it takes."""
        return self.window.terms.period is None and not self.window.terms.finish_before

    def _bad_tick(self, ts: int, price: float, window_over: bool) -> str | None:
        window, percent = self.window, self.budget.range_pct
        inside = window.policy.low * NEARLY <= price <= window.policy.high / NEARLY
        if not inside and window.policy.high:
            self.sightings.beyond_bounds += 1
        if (self.budget.out_of_range == "skip") and not inside:
            if percent is None:  # the bounds may have changed since the window's own were fixed
                inside = self.budget.low * NEARLY <= price <= self.budget.high / NEARLY
            elif window_over or not window.policy.first:
                # Otherwise a market that has left the old bounds could never close or open a window.
                # A tick can't vouch for itself, under whatever id and time it comes again.
                seconded = price != self.last_seen and abs(price - self.last_seen) <= self.last_seen * percent / 100
                near = abs(price - self.last_acted) <= self.last_acted * percent / 100
                inside = not self.last_acted or near or seconded
            if not inside:
                self.sightings.skip(ts, window.hindsight)
                return "out_of_range"
        if self.vouches:
            self.last_acted = price
        self.sightings.stop_skipping()
        return None

    def status(self, now: int) -> dict[str, Any]:
        return super().status(now) | self.budget.forecast_floors()
