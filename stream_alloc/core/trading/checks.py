"""Every check between a price and a trade, in order, each with the reason for a `hold` that it gives."""

from collections.abc import Callable
from functools import cache
from typing import Final

from stream_alloc.core import limits
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.offer_stats import OfferStats
from stream_alloc.core.records.budget import TRADES, Budget
from stream_alloc.core.rules.threshold import NEARLY
from stream_alloc.core.times import is_closed
from stream_alloc.core.trading.hindsight import TradeHindsight
from stream_alloc.core.trading.jump_filter import JumpFilter
from stream_alloc.core.trading.orders import Orders
from stream_alloc.core.trading.tick import Tick

OFFER: Final = "Is this price an offer at all? If not, it is no part of OPT either."
TRADE: Final = "How much may be traded on it?"


class Checks:
    def __init__(
        self, calendar: Calendar[TradeHindsight], offer_stats: OfferStats, orders: Orders, jump_filter: JumpFilter
    ) -> None:
        self.calendar = calendar
        self.orders = orders
        self.jump_filter = jump_filter
        self._offer_stats = offer_stats

    def configure(self) -> None:
        """Leave out the checks that this budget can't fail."""
        budget = self.calendar.budget
        self._offer_checks, self._trade_checks = _checks_for(tuple([check.applies(budget) for check in CHECKS]))
        if budget.max_jump_pct is None:
            self.jump_filter.forget()

    def why_no_offer(self, tick: Tick) -> str | None:
        for check in self._offer_checks:
            if check.fails(self, tick):
                return check.reason
        return None

    def why_no_trade(self, tick: Tick) -> str | None:
        for check in self._trade_checks:
            if check.fails(self, tick):
                return check.reason
        return None

    def watch_every_tick(self) -> bool:
        """Whether a sound price inside the window and the bounds can still fail an OFFER check, or matter to one."""
        budget = self.calendar.budget
        has_key = budget.max_jump_pct or budget.participation or budget.closed_days
        return bool(has_key or self._vouches() or self._offer_stats.skipped_in_a_row)

    def note_acted(self, tick: Tick) -> None:
        self.jump_filter.note_acted(
            tick.price, tick.ts, vouches=self._vouches(), ages=bool(self.calendar.budget.max_age)
        )
        self._offer_stats.stop_skipping()

    def note_seen(self, tick: Tick) -> None:
        if self._vouches():
            self.jump_filter.note_seen(tick.price)

    def is_stale(self, tick: Tick) -> bool:
        return tick.stale or tick.ts < self.jump_filter.latest_ts

    def is_crossed(self, tick: Tick) -> bool:
        budget = self.calendar.budget
        return tick.crossed and (budget.out_of_range == "skip" or budget.max_jump_pct is not None)

    def is_unconfirmed(self, tick: Tick) -> bool:
        return not self.jump_filter.confirms(tick.price, tick.ts, self.calendar.budget.max_jump_pct or 0.0)

    def is_due(self, tick: Tick) -> bool:
        window = self.calendar.window
        return window.phase == life.FINISHING or (window.terms.finish and tick.ts >= window.deadline())

    def is_market_closed(self, tick: Tick) -> bool:
        return is_closed(tick.ts, self.calendar.budget.closed_days, self.calendar.zone)

    def has_finished(self, tick: Tick) -> bool:
        called_off = self.is_due(tick) and not self.calendar.budget.finish
        return self.calendar.window.phase == life.FINISHED or called_off or self.calendar.is_left_out()

    def is_bad_tick(self, tick: Tick) -> bool:
        budget, window, price = self.calendar.budget, self.calendar.window, tick.price
        inside = window.policy.holds(price)
        if not inside and window.policy.high:
            self._offer_stats.note_beyond_bounds()
        if budget.out_of_range == "skip" and not inside:
            if budget.range_pct is None:  # the bounds may have changed since the window's own were fixed
                inside = budget.low * NEARLY <= price <= budget.high / NEARLY
            elif tick.ts >= window.end or not window.policy.first:
                # Otherwise a market that has left the old bounds could never close or open a window.
                inside = self.jump_filter.vouches_for(price, budget.range_pct)
            if not inside:
                self._offer_stats.skip(tick.ts, window.hindsight)
                return True
        return False

    def is_short_of_threshold(self, tick: Tick) -> bool:
        window = self.calendar.window
        policy = window.policy
        return policy.sign * tick.price < policy.sign * policy.threshold and window.phase != life.FINISHING

    def wants_nothing(self, tick: Tick) -> bool:
        window = self.calendar.window
        finishing = window.phase == life.FINISHING
        tick.wanted = window.balance.free() if finishing else window.policy.part_to_take(tick.price, window.balance)
        return not tick.wanted

    def _vouches(self) -> bool:
        return self.calendar.budget.out_of_range == "skip" and self.calendar.budget.range_pct is not None


class Check:
    """With a `key`, it is only for a budget that has that key set, or is of that kind."""

    def __init__(self, stage: str, reason: str, fails: Callable[[Checks, Tick], bool], key: str = "name") -> None:
        self.stage, self.reason, self.fails, self._key = stage, reason, fails, key

    def applies(self, budget: Budget) -> bool:
        return budget.kind == self._key if self._key in TRADES else bool(getattr(budget, self._key))


CHECKS: Final = (
    Check(OFFER, "before_window", lambda self, tick: self.calendar.is_before_start(tick.ts)),
    Check(OFFER, "market_closed", lambda self, tick: self.is_market_closed(tick), "closed_days"),
    Check(OFFER, "window_closed", lambda self, tick: not tick.in_window),
    Check(OFFER, "paused", lambda self, tick: True, "paused"),
    Check(OFFER, "stale", lambda self, tick: self.is_stale(tick), "max_age"),
    Check(OFFER, "no_quote", lambda self, tick: not tick.price),
    Check(OFFER, "no_size", lambda self, tick: tick.size is None, "participation"),
    Check(OFFER, "finished", lambda self, tick: self.has_finished(tick)),
    Check(OFFER, "duplicate", lambda self, tick: tick.repeated, "uses_venue"),
    Check(OFFER, "crossed", lambda self, tick: self.is_crossed(tick)),
    Check(OFFER, "unconfirmed", lambda self, tick: self.is_unconfirmed(tick), "max_jump_pct"),
    Check(OFFER, "out_of_range", lambda self, tick: self.is_bad_tick(tick)),
    Check(TRADE, "finished", lambda self, tick: self.calendar.window.has_traded_all(), "finish"),
    Check(TRADE, "exhausted", lambda self, tick: not self.calendar.window.balance.free()),
    Check(TRADE, "beyond_limit", lambda self, tick: self.orders.sizes.is_beyond_limit(tick.price), "limit_price"),
    Check(TRADE, "below_threshold", lambda self, tick: self.is_short_of_threshold(tick), "sell"),
    Check(TRADE, "above_threshold", lambda self, tick: self.is_short_of_threshold(tick), "buy"),
    Check(TRADE, "below_step", lambda self, tick: self.wants_nothing(tick)),
    Check(TRADE, "backing_off", lambda self, tick: self.orders.must_wait(tick.ts), "retry_after"),
    Check(TRADE, "max_cost", lambda self, tick: not self.orders.afford(tick), "max_cost"),
    Check(TRADE, "no_liquidity", lambda self, tick: not self.orders.untaken(tick), "participation"),
    Check(TRADE, "too_many_orders", lambda self, tick: self.orders.awaited() >= limits.OPEN_ORDERS, "confirm"),
    Check(TRADE, "below_minimum", lambda self, tick: not self.orders.size(tick)),
)


@cache
def _checks_for(applying: tuple[bool, ...]) -> tuple[list[Check], list[Check]]:
    """Budgets with the same checks share their lists."""
    checks = [check for check, applies in zip(CHECKS, applying, strict=True) if applies]
    return [check for check in checks if check.stage == OFFER], [check for check in checks if check.stage == TRADE]
