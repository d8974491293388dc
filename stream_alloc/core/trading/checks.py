"""Every check between a price and a trade, in order, each with the reason for a `hold` that it gives.

A check only answers: it changes nothing.
"""

from collections.abc import Callable
from functools import cache
from typing import Final

from stream_alloc.core import limits
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.rules.sessions import is_open
from stream_alloc.core.rules.threshold import NEARLY
from stream_alloc.core.times import is_closed
from stream_alloc.core.trading.hindsight import TradeHindsight
from stream_alloc.core.trading.jump_filter import JumpFilter
from stream_alloc.core.trading.orders import Orders
from stream_alloc.core.trading.tick import Tick

# The stages.
OFFER: Final = 0  # Is this price an offer at all? If not, it is no part of OPT either
TRADE: Final = 1  # Is it good enough?
ORDER: Final = 2  # Once an order is sized: may it go out?


class Checks:
    def __init__(self, calendar: Calendar[TradeHindsight], orders: Orders, jump_filter: JumpFilter) -> None:
        self.calendar, self.orders, self.jump_filter = calendar, orders, jump_filter

    def configure(self) -> None:
        """Leave out the checks that this budget can't fail."""
        self._by_stage = _checks_for(tuple([check.applies(self.calendar.budget) for check in CHECKS]))

    def first_failed(self, stage: int, tick: Tick) -> str | None:
        for check in self._by_stage[stage]:
            if check.fails(self, tick):
                return check.reason
        return None

    def watch_every_tick(self) -> bool:
        """Whether a sound price inside the window and the bounds can still fail an OFFER check, or matter to one."""
        budget = self.calendar.budget
        return bool(
            budget.max_jump_pct
            or budget.participation
            or budget.can_be_closed
            or budget.schedule
            or self.jump_filter.vouches
        )

    def is_stale(self, tick: Tick) -> bool:
        return tick.stale or tick.ts < self.jump_filter.latest_ts

    def is_crossed(self, tick: Tick) -> bool:
        budget = self.calendar.budget
        return tick.crossed and (budget.out_of_range == "skip" or budget.max_jump_pct is not None)

    def is_unconfirmed(self, tick: Tick) -> bool:
        return not self.jump_filter.confirms(tick.price, tick.ts, self.calendar.budget.max_jump_pct or 0.0)

    def is_due(self, tick: Tick) -> bool:
        window = self.calendar.window
        if window.phase == life.FINISHING or (window.terms.finish and tick.ts >= window.deadline()):
            return True
        return self.orders.schedule is not None and self.orders.schedule.is_last_slot(tick.ts)

    def is_market_closed(self, tick: Tick) -> bool:
        budget = self.calendar.budget
        return (
            not is_open(tick.ts, budget.sessions)
            if budget.hours
            else is_closed(tick.ts, budget.closed_days, budget.timezone)
        )

    def has_finished(self, tick: Tick) -> bool:
        called_off = self.is_due(tick) and not self.calendar.budget.finish
        return self.calendar.window.phase == life.FINISHED or called_off or self.calendar.is_left_out()

    def is_bad_tick(self, tick: Tick) -> bool:
        budget, window, price = self.calendar.budget, self.calendar.window, tick.price
        if budget.out_of_range != "skip" or window.policy.holds(price):
            return False
        if budget.range_pct is None:  # the bounds may have changed since the window's own were fixed
            return not min(budget.low, budget.low * NEARLY) <= price <= budget.high / NEARLY
        # Otherwise a market that has left the old bounds could never close or open a window.
        may_move = tick.ts >= window.end or not window.policy.first
        return not (may_move and self.jump_filter.vouches_for(price, budget.range_pct))

    def is_below_threshold(self, tick: Tick) -> bool:
        window = self.calendar.window
        return tick.price < window.policy.threshold and window.phase != life.FINISHING

    def is_above_threshold(self, tick: Tick) -> bool:
        window = self.calendar.window
        return tick.price > window.policy.threshold and window.phase != life.FINISHING

    def is_too_soon(self, tick: Tick) -> bool:
        return self.orders.schedule is not None and self.orders.schedule.is_too_soon(tick.ts)


class Check:
    """With a `key`, it is only for a budget of which that key or property holds."""

    def __init__(self, stage: int, reason: str, fails: Callable[[Checks, Tick], bool], key: str = "name") -> None:
        self.stage, self.reason, self.fails, self._key = stage, reason, fails, key

    def applies(self, budget: Budget) -> bool:
        return bool(getattr(budget, self._key))


CHECKS: Final = (
    Check(OFFER, "before_window", lambda self, tick: self.calendar.is_before_start(tick.ts)),
    Check(OFFER, "market_closed", lambda self, tick: self.is_market_closed(tick), "can_be_closed"),
    Check(OFFER, "window_closed", lambda self, tick: not tick.in_window),
    Check(OFFER, "paused", lambda self, tick: True, "paused"),
    Check(OFFER, "stale", lambda self, tick: self.is_stale(tick), "max_age"),
    Check(OFFER, "no_quote", lambda self, tick: not (tick.price or tick.is_zero)),
    Check(OFFER, "no_size", lambda self, tick: tick.size is None, "participation"),
    Check(OFFER, "finished", lambda self, tick: self.has_finished(tick)),
    Check(OFFER, "duplicate", lambda self, tick: tick.repeated, "uses_venue"),
    Check(OFFER, "crossed", lambda self, tick: self.is_crossed(tick)),
    Check(
        OFFER,
        "unconfirmed",
        lambda self, tick: self.jump_filter.is_far_out(tick.price, self.calendar.budget),
        "max_gap_pct",
    ),
    Check(OFFER, "unconfirmed", lambda self, tick: self.is_unconfirmed(tick), "max_jump_pct"),
    Check(OFFER, "out_of_range", lambda self, tick: self.is_bad_tick(tick)),
    Check(TRADE, "finished", lambda self, tick: self.calendar.window.has_traded_all(), "finish"),
    Check(TRADE, "exhausted", lambda self, tick: not self.calendar.window.balance.free()),
    Check(TRADE, "beyond_limit", lambda self, tick: self.orders.sizes.is_beyond_limit(tick.price), "limit_price"),
    Check(TRADE, "below_threshold", lambda self, tick: self.is_below_threshold(tick), "sells_by_curve"),
    Check(TRADE, "above_threshold", lambda self, tick: self.is_above_threshold(tick), "buys_by_curve"),
    Check(TRADE, "too_soon", lambda self, tick: self.is_too_soon(tick), "has_slots"),
    Check(ORDER, "ahead_of_schedule", lambda self, tick: not tick.wanted, "schedule"),
    Check(ORDER, "below_step", lambda self, tick: not tick.wanted),
    Check(ORDER, "backing_off", lambda self, tick: self.orders.must_wait(tick.ts), "retry_after"),
    Check(ORDER, "max_cost", lambda self, tick: not tick.affordable, "max_cost"),
    Check(ORDER, "no_liquidity", lambda self, tick: not self.orders.untaken(tick), "participation"),
    Check(ORDER, "too_many_orders", lambda self, tick: self.orders.awaited() >= limits.OPEN_ORDERS, "confirm"),
    Check(ORDER, "below_minimum", lambda self, tick: not tick.steps),
)


@cache
def _checks_for(applying: tuple[bool, ...]) -> list[list[Check]]:
    """Budgets with the same checks share their lists."""
    checks = [check for check, applies in zip(CHECKS, applying, strict=True) if applies]
    return [[check for check in checks if check.stage == stage] for stage in (OFFER, TRADE, ORDER)]
