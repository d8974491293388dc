"""Every check between a price and a trade, in order, each with the reason for a `hold` that it gives."""

from collections.abc import Callable
from typing import Final

from stream_alloc.core import limits
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.sightings import Sightings
from stream_alloc.core.rules.threshold import NEARLY
from stream_alloc.core.times import is_closed
from stream_alloc.core.trading.hindsight import TradeHindsight
from stream_alloc.core.trading.orders import Orders
from stream_alloc.core.trading.tick import Tick
from stream_alloc.core.trading.trust import Trust

OFFER: Final = "Is this price an offer at all? If not, it is no part of OPT either."
TRADE: Final = "How much may be traded on it?"


class Checks:
    def __init__(self, calendar: Calendar[TradeHindsight], sightings: Sightings, orders: Orders, trust: Trust) -> None:
        self.calendar = calendar
        self.orders = orders
        self.trust = trust
        self._sightings = sightings

    def first_failed(self, stage: str, tick: Tick) -> str | None:
        for check in _OFFER_CHECKS if stage == OFFER else _TRADE_CHECKS:
            if check.fails(self, tick):
                return check.reason
        return None

    def watch_every_tick(self) -> bool:
        """Whether a sound price inside the window and the bounds can still fail an OFFER check, or matter to one."""
        budget = self.calendar.budget
        doubts = budget.max_jump_pct or self.trust.trusted or self.trust.pending
        return bool(
            doubts or budget.participation or budget.closed_days or self._vouches() or self._sightings.skipped_in_a_row
        )

    def note_acted(self, tick: Tick) -> None:
        self.trust.note_acted(tick.price, tick.ts, vouches=self._vouches(), ages=bool(self.calendar.budget.max_age))
        self._sightings.stop_skipping()

    def note_seen(self, tick: Tick) -> None:
        if self._vouches():
            self.trust.note_seen(tick.price)

    def is_stale(self, tick: Tick) -> bool:
        return tick.stale or (tick.ts < self.trust.latest_ts and self.calendar.budget.max_age is not None)

    def is_crossed(self, tick: Tick) -> bool:
        budget = self.calendar.budget
        return tick.crossed and (budget.out_of_range == "skip" or budget.max_jump_pct is not None)

    def is_unconfirmed(self, tick: Tick) -> bool:
        return not self.trust.confirms(tick.price, tick.ts, self.calendar.budget.max_jump_pct)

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
            self._sightings.note_beyond_bounds()
        if budget.out_of_range == "skip" and not inside:
            if budget.range_pct is None:  # the bounds may have changed since the window's own were fixed
                inside = budget.low * NEARLY <= price <= budget.high / NEARLY
            elif tick.ts >= window.end or not window.policy.first:
                # Otherwise a market that has left the old bounds could never close or open a window.
                inside = self.trust.vouches_for(price, budget.range_pct)
            if not inside:
                self._sightings.skip(tick.ts, window.hindsight)
                return True
        return False

    def is_short_of_threshold(self, tick: Tick, sign: float) -> bool:
        window = self.calendar.window
        policy = window.policy
        return policy.sign == sign and sign * tick.price < sign * policy.threshold and window.phase != life.FINISHING

    def wants_nothing(self, tick: Tick) -> bool:
        window = self.calendar.window
        finishing = window.phase == life.FINISHING
        tick.wanted = window.balance.free() if finishing else window.policy.part_to_take(tick.price, window.balance)
        return not tick.wanted

    def _vouches(self) -> bool:
        return self.calendar.budget.out_of_range == "skip" and self.calendar.budget.range_pct is not None


class Check:
    def __init__(self, stage: str, reason: str, fails: Callable[[Checks, Tick], bool]) -> None:
        self.stage, self.reason, self.fails = stage, reason, fails


CHECKS: Final = (
    Check(OFFER, "before_window", lambda self, tick: self.calendar.is_before_start(tick.ts)),
    Check(OFFER, "market_closed", lambda self, tick: self.is_market_closed(tick)),
    Check(OFFER, "window_closed", lambda self, tick: not tick.in_window),
    Check(OFFER, "paused", lambda self, tick: self.calendar.budget.paused),
    Check(OFFER, "stale", lambda self, tick: self.is_stale(tick)),
    Check(OFFER, "no_quote", lambda self, tick: not tick.price),
    Check(OFFER, "no_size", lambda self, tick: tick.size is None and self.calendar.budget.participation is not None),
    Check(OFFER, "finished", lambda self, tick: self.has_finished(tick)),
    Check(OFFER, "duplicate", lambda self, tick: tick.repeated),
    Check(OFFER, "crossed", lambda self, tick: self.is_crossed(tick)),
    Check(OFFER, "unconfirmed", lambda self, tick: self.is_unconfirmed(tick)),
    Check(OFFER, "out_of_range", lambda self, tick: self.is_bad_tick(tick)),
    Check(TRADE, "finished", lambda self, tick: self.calendar.window.has_traded_all()),
    Check(TRADE, "exhausted", lambda self, tick: not self.calendar.window.balance.free()),
    Check(TRADE, "beyond_limit", lambda self, tick: self.orders.sizes.is_beyond_limit(tick.price)),
    Check(TRADE, "below_threshold", lambda self, tick: self.is_short_of_threshold(tick, 1.0)),
    Check(TRADE, "above_threshold", lambda self, tick: self.is_short_of_threshold(tick, -1.0)),
    Check(TRADE, "below_step", lambda self, tick: self.wants_nothing(tick)),
    Check(TRADE, "backing_off", lambda self, tick: self.orders.must_wait(tick.ts)),
    Check(TRADE, "max_cost", lambda self, tick: not self.orders.afford(tick)),
    Check(TRADE, "no_liquidity", lambda self, tick: not self.orders.untaken(tick)),
    Check(
        TRADE,
        "too_many_orders",
        lambda self, tick: self.orders.confirms and self.orders.awaited() >= limits.OPEN_ORDERS,
    ),
    Check(TRADE, "below_minimum", lambda self, tick: not self.orders.size(tick)),
)
_OFFER_CHECKS: Final = [check for check in CHECKS if check.stage == OFFER]
_TRADE_CHECKS: Final = [check for check in CHECKS if check.stage == TRADE]
