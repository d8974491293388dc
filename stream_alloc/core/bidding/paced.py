"""Pacing for one budget: the pacer, its view of the traffic, and the guard's say over it."""

from typing import Any, Final

from stream_alloc.core.bidding.held_back import ADVICE, AMOUNT, BID_TIMEOUT, LOW, MAX_OVERRUN, POOL, TARGET, TOTAL
from stream_alloc.core.bidding.hindsight import ItemHindsight, ItemWindow
from stream_alloc.core.bidding.target import surplus
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.snapshot import Saved, Snapshot, assign, captured, encode
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.stored import ALWAYS
from stream_alloc.core.rules.pacing import Pacer, Prospect, least_value
from stream_alloc.core.rules.threshold import highest_cost
from stream_alloc.core.rules.traffic import Traffic

# A shaded bid is well under what its offer is worth, so there the pacer may go under `low`. Bids never do.
_SHADED_RANGE: Final = 4
_AHEAD_OF_GUARD: Final = 1.3
_TELLING_PROGRESS: Final = 0.05
_WELL_SHORT: Final = 0.8
_GUARD_KEEPS: Final = "the guard keeps money for offers as good as high; lower high or raise max_ratio"


def _lowest(budget: Budget) -> float:
    return budget.low / _SHADED_RANGE if budget.pricing == "first" else budget.low


def _past_open_bids(window: ItemWindow, now: int) -> float:
    """The most that it can still spend, if its bids go on holding as much for each unit that they spend."""
    balance, timeout = window.balance, window.terms.bid_timeout
    start = window.policy.start_of_pacing if window.start == ALWAYS else window.start
    gone, left = max(1, now - start), window.end - now
    held_for = min(timeout, gone)
    held_to_the_end = balance.reserved * min(1.0, max(0, timeout - left) / held_for)
    spend_rate = (balance.spent + window.policy.max_item_steps) / gone
    holding = balance.reserved / (spend_rate * held_for) * min(timeout, left) / left
    return max(0.0, balance.amount - balance.spent - held_to_the_end) / (1 + holding)


class Pacing:
    __slots__ = ("needs_survey", "overruled", "pacer", "traffic")

    def __init__(self, budget: Budget) -> None:
        self.pacer = Pacer(_lowest(budget), budget.high)
        self.traffic = Traffic()
        self.needs_survey = True
        self.overruled = 0  # for metrics only

    def configure(self, budget: Budget) -> None:
        self.pacer.configure(_lowest(budget), budget.high, budget.max_item_steps, float(budget.click_rate or 1))
        self.needs_survey = True

    def store(self, snapshot: Snapshot) -> None:
        """What it has learnt changes seldom, and so has records of its own."""
        if self.traffic.take_changed() or snapshot.everything:
            snapshot.put(b"t", encode(self.traffic.days))
        if self.pacer.forecast.take_changed() or snapshot.everything:
            snapshot.put(b"f", captured(self.pacer.forecast, stored.Forecast))

    def restore(self, saved: Saved) -> None:
        self.traffic.days.update(saved.read(b"t", dict[int, list[float]]))
        assign(self.pacer.forecast, saved.read(b"f", stored.Forecast))
        self.traffic.take_changed()
        self.pacer.forecast.take_changed()

    def next_window(self) -> None:
        self.pacer.next_window()
        self.needs_survey = True

    def offered(self, calendar: Calendar[ItemHindsight], ledger: Ledger, count: int) -> None:
        now, pacer, traffic = calendar.clock, self.pacer, self.traffic
        if traffic.is_due(now):
            traffic.turn_hour(now, calendar.zone)
            self.needs_survey = True
        traffic.count(count)
        if self.needs_survey or pacer.is_due(now):
            self._plan(calendar.budget, calendar.window, now, ledger.hold_count)
        pacer.offered(count)

    def guarded(self, window: ItemWindow, proposed: float, value: float, cost: int | None) -> float:
        """The threshold nearest to `proposed` that the guard allows. With no `cost`, for any that a bid may meet."""
        guard = window.hindsight.guard
        if guard is None:
            return proposed
        fallback, used = guard.fallback(), window.balance.used()
        if proposed < fallback:
            steps = (
                min(window.policy.max_item_steps, highest_cost(proposed, value, window.balance.per_unit))
                if cost is None
                else cost
            )
            allowed = guard.may_spend(window.balance.share(used + steps))
        elif cost is None:
            weight = window.hindsight.least_cost(value, highest_cost(proposed, value, window.balance.per_unit))
            allowed = guard.may_refuse(weight, value, window.balance.share(used))
        else:
            weight = cost / window.balance.per_unit
            in_dispute = fallback * weight <= value * (1 + 1e-12) and value < proposed * weight
            allowed = not in_dispute or guard.may_refuse(weight, value, window.balance.share(used))
        self.overruled += not allowed
        return proposed if allowed else fallback

    def overrules_lease(self, window: ItemWindow, proposed: float, steps: int) -> float | None:
        """The guard's threshold, if it does not allow this one."""
        guard, balance = window.hindsight.guard, window.balance
        if guard is None:
            return None
        if proposed < guard.fallback():
            allowed = guard.may_spend(balance.share(balance.used() + steps))
        else:
            # How much a lease will refuse can't be known in advance, so the guard judges by what is reported.
            allowed = guard.may_refuse(0.0, 0.0, balance.share(balance.used()))
        self.overruled += not allowed
        return None if allowed else guard.fallback()

    def rations(self, window: ItemWindow, value: float) -> bool:
        balance, guard = window.balance, window.hindsight.guard
        if not balance.reserved or not self.pacer.rations(value * balance.per_unit, balance.free(), balance.reserved):
            return False
        weight = window.hindsight.least_cost(value, 0)
        return guard is None or guard.may_refuse(weight, value, balance.share(balance.used()))

    def least_value_for_lease(self, window: ItemWindow) -> float:
        """Its holder can't see how scarce money is, so it is told what to pass."""
        balance, hindsight, guard = window.balance, window.hindsight, window.hindsight.guard
        if not hindsight.wins or (guard is not None and not guard.may_refuse(0.0, 0.0, balance.share(balance.used()))):
            return 0.0
        return least_value(hindsight.gained / hindsight.wins, balance.free(), balance.reserved)

    def threshold(self, window: ItemWindow, least: float) -> float:
        """For an offer too small to matter to the guard."""
        proposed, guard = max(least, self.pacer.threshold()), window.hindsight.guard
        if guard is not None and proposed < guard.fallback():
            return proposed if guard.may_spend(window.balance.share(window.balance.used() + 1)) else guard.fallback()
        return proposed

    def status(self, window: ItemWindow, now: int | None) -> dict[str, Any]:
        """`now` is given while many bids are open."""
        pacer, expected, why = self.pacer, None, None
        if pacer.progress() >= _TELLING_PROGRESS and window.balance.amount:
            spend, cause = min(self._prospects(window, now), key=lambda each: each[0])
            expected = spend / window.balance.amount
            # A pool is meant to leave its campaigns short.
            if expected < _WELL_SHORT and cause != POOL:
                why = ADVICE.get(cause, _GUARD_KEEPS)
        return {
            "planned_utilization": pacer.progress(),
            "expected_utilization": expected,
            "shortfall_note": why,
        }

    def _prospects(self, window: ItemWindow, now: int | None) -> list[tuple[float, str]]:
        """The most that the window will spend in all, for each cause that may keep it from more."""
        pacer, spent, held_back = self.pacer, window.balance.spent, window.hindsight.held_back()
        prospects = [(spent + max(0.0, self._money(window)), "guard")]
        cause = held_back.largest(but=(AMOUNT, TOTAL))
        if pacer.is_starved():
            prospects.append((spent + pacer.spend_to_come, cause or (TARGET if pacer.held_by_target else LOW)))
        if cause in (POOL, MAX_OVERRUN) and cause == held_back.largest():
            prospects.append((spent / pacer.progress(), cause or ""))
        if now is not None and now < window.end:
            most = spent + _past_open_bids(window, now)
            if most < _WELL_SHORT * window.balance.amount:  # it is too rough to tell more
                prospects.append((most, BID_TIMEOUT))
        return prospects

    def _plan(self, budget: Budget, window: ItemWindow, now: int, unsettled: int) -> None:
        traffic = self.traffic
        start = window.policy.pace_from(now) if window.start == ALWAYS else window.start
        if self.needs_survey:
            traffic.survey(start, window.end, budget.timezone, budget.traffic)
            self.needs_survey = False
        offers, near = traffic.expected(now, start, window.end)
        ahead = Prospect(
            start=start,
            now=now,
            end=window.end,
            offers=max(1.0, offers + unsettled),
            near=near + unsettled,
            amount=window.balance.amount - window.balance.carried,
            money=max(0.0, self._money(window)),
            owed=self._owed(window),
            target=window.hindsight.target,
            surplus=surplus(window),
        )
        self.pacer.plan(ahead)

    def _owed(self, window: ItemWindow) -> float:
        """The value that would keep the window a little ahead of `max_ratio`."""
        hindsight, guard = window.hindsight, window.hindsight.guard
        if guard is None or guard.fallback() >= self.pacer.threshold():
            return 0.0
        best = hindsight.optimum.bounds(window.balance.capacity())[0]
        return (_AHEAD_OF_GUARD * best - guard.credit) / guard.max_ratio * window.balance.per_unit

    def _money(self, window: ItemWindow) -> float:
        """What is left, less what the guard will want kept at the end."""
        balance, gained, guard = window.balance, window.hindsight.gained, window.hindsight.guard
        left = float(balance.amount - balance.spent)
        if guard is None:
            return left
        worth = max(self.pacer.threshold() / balance.per_unit, gained / balance.spent if balance.spent else 0.0)
        reserve = guard.reserve(gained + left * worth) * balance.amount
        return left - guard.reserve(gained + max(0.0, left - reserve) * worth) * balance.amount
