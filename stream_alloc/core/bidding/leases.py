"""Leases: a slice of an auction budget, at a threshold, that a bidder spends on its own and reports on.

A lease whose bidder has gone silent may have been spent, so its money is never granted again.
"""

from typing import Any, Final
from zlib import crc32

from stream_alloc.core import limits
from stream_alloc.core.bidding.clicks import Clicks, overrun_room
from stream_alloc.core.bidding.held_back import POOL, cause_of_limit
from stream_alloc.core.bidding.hindsight import ItemHindsight, ItemWindow
from stream_alloc.core.bidding.pool_offers import PoolOffers
from stream_alloc.core.bidding.thresholds import Thresholds
from stream_alloc.core.budgets.calendar import Calendar
from stream_alloc.core.budgets.context import Context
from stream_alloc.core.budgets.decision_writer import DecisionWriter, explain
from stream_alloc.core.budgets.holds import Lease
from stream_alloc.core.budgets.ledger import Ledger
from stream_alloc.core.budgets.posting import USAGE, Posting
from stream_alloc.core.budgets.reports import CLOSED, Report
from stream_alloc.core.budgets.settlement import settle
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.records.decisions import Bidding, LeaseDecision
from stream_alloc.core.records.events import LeaseRequest, Usage
from stream_alloc.core.records.stored import Remembered

# Before the id of a win that a lease has reported, to tell it from one that came as an event.
LEASED: Final = "\0"


class Leases:
    def __init__(
        self,
        calendar: Calendar[ItemHindsight],
        ledger: Ledger,
        writer: DecisionWriter,
        thresholds: Thresholds,
        clicks: Clicks,
        context: Context,
    ) -> None:
        self._calendar, self._ledger, self._writer = calendar, ledger, writer
        self._thresholds, self._clicks, self._context = thresholds, clicks, context
        self._pool: PoolOffers | None = None
        self.were_granted = False

    def configure(self, pool: PoolOffers | None) -> None:
        self._pool = pool

    def check_offered(self) -> None:
        """Once it has had bidders, a budget without `max_lease` refuses them in a way that they can hear."""
        leases = self._ledger.holds.get("lease")
        if self._calendar.budget.max_lease is None and not self.were_granted and not (leases and leases.count()):
            raise self._not_offered()

    def report_silent(self) -> None:
        if len(self._ledger.holds) > 1 and "lease" in self._ledger.holds:
            while hold := self._ledger.holds["lease"].next_silent(self._calendar.clock - self._patience()):
                self._writer.report_silence("lease_unaccounted", hold, hold.key, self._calendar.window_of(hold))

    def grant(self, event: LeaseRequest, reason: str | None) -> None:
        """With a `reason`, refuse it."""
        budget, window, step = self._calendar.budget, self._calendar.window, self._calendar.window.balance.step
        lease, leases = Lease(str(event.id)), self._ledger.holds_of("lease")
        largest, asked = step.round_down(budget.max_lease or 0.0), step.round_down(event.amount)
        if leases.get(lease.key) or self._ledger.find_settled(lease.key):
            reason = "duplicate"
        most, key = self._ledger.room()
        if min(largest, window.terms.max_hold_steps) < most:
            most, key = min(largest, window.terms.max_hold_steps), "max_lease"
        steps = min(most, asked)
        if not steps or leases.is_full(limits.OPEN_LEASES):
            exhausted = "pool_exhausted" if key == POOL else "exhausted"
            reason = reason or ("too_many_leases" if steps else "below_step" if most else exhausted)
        lease.price, shades, set_by, least_value = self._thresholds.present(), None, "", 0.0
        if reason is None:
            least, allowed = (0.0, steps) if self._pool is None else self._pool.limit_lease(steps)
            if allowed < steps:
                steps, most, key = allowed, allowed, POOL
            lease.steps, lease.per_click, self.were_granted = steps, budget.click_rate is not None, True
            shades, set_by = self._thresholds.price_lease(lease, least)
            lease.cause = self._thresholds.cause(lease.price, set_by)
            if steps < min(asked, window.policy.max_item_steps) and key != "max_lease":
                lease.cause = cause_of_limit(key, window.balance, window.policy.max_item_steps)
            if lease.forced:
                # Only so much is forced as the guard needs, since all of it may go at that threshold.
                lease.steps = min(steps, 2 * window.policy.max_item_steps)
                lease.promised = lease.steps / window.balance.per_unit * lease.price
                window.hindsight.promise(lease.promised)
            else:
                least_value = self._thresholds.least_value_for_lease()
            self._ledger.reserve(lease, self._writer.seq + 1)
            self._limit_open_bids(lease)
        action, reason = ("pass", reason) if reason else ("lease", "granted")
        decision = self._writer.decide(LeaseDecision, event, action, reason, lease.steps, lease.price, window)
        explain(decision, set_by, key if lease.steps == most < asked else "")
        decision.reserved = step.text(window.balance.reserved)
        decision.expires = min(event.ts + budget.lease_time, window.end)
        highest = window.policy.max_item_steps
        decision.bidding = Bidding(
            step=step.text(1),
            max_bid=step.text(highest if self._pool is None else min(highest, self._pool.highest_bid())),
            max_lease=step.text(largest),
            low=window.policy.low,
            high=window.policy.high,
            bid_timeout_ms=budget.bid_timeout,
            lease_time_ms=budget.lease_time,
            pricing=budget.pricing,
            shades=shades,
            least_value=least_value,
            click_rate=None if budget.click_rate is None else float(budget.click_rate),
            max_open=step.text(lease.max_open) if lease.max_open else None,
        )

    def known(self, key: str) -> Lease | None:
        """Open or remembered."""
        held = self._ledger.holds["lease"].get(key) if "lease" in self._ledger.holds else None
        if isinstance(held, Lease):
            return held
        entry = self._ledger.find_settled(key)
        return None if entry is None else self._recalled(key, entry)

    def find(self, key: str) -> Lease | None:
        """Raises EventError if there can be no such lease."""
        lease = self.known(key)
        if lease is None and self._calendar.budget.max_lease is None:
            raise self._not_offered()
        return lease

    def use(self, event: Usage, known: Lease | None) -> int:
        """Returns how many offers are new."""
        lease = known or self._recalled(str(event.id), None)
        window, threshold, was_open = self._calendar.window_of(lease), self._thresholds.present(), lease.is_open
        reported = max(0, window.balance.step.round_up(event.spent) - lease.spent - lease.credited)
        wins, assumed = window.hindsight.wins, lease.assumed
        credited = min(reported, self._claim(event, lease, window))
        self._calendar.mark_changed(window)
        ends = event.final and lease.state != CLOSED
        offers = max(0, event.offers - lease.offers) if lease.state != CLOSED else 0
        held = self._still_held(lease, window, event) if was_open and not ends else None
        blind = lease.silent or (was_open and lease.arrived < self._context.arrived - self._patience())
        # No bill may give back more than was booked, whatever `spent` says.
        report = Report(USAGE, max(lease.assumed, lease.spent + reported - credited), event.final)
        report.value, report.amends = max(0.0, event.value - lease.value), ends and (blind or lease.offers + offers > 0)
        report.has_news = bool(reported or held is not None or (was_open and (report.value or offers)))
        settlement = settle(report, lease, self._calendar)
        if not settlement.is_repeat:
            lease.credited, lease.offers = lease.credited + credited, lease.offers + offers
            self._learn(lease, window, settlement.posting, offers)
            window.hindsight.turn_away(lease.cause, float(offers - (window.hindsight.wins - wins)), 0.0)
            if lease.per_click and event.click_sums is not None:
                self._clicks.lease_used(lease, window.hindsight.wins - wins, event.click_sums)
            self._ledger.post(settlement.posting, lease, ends)
            if held is not None:
                self._shrink(lease, window, event, held)
            elif ends:
                self._weigh(lease, window, event, blind)
            if lease.max_open:
                self._clicks.expose_lease(lease)
        if not settlement.is_repeat or lease.assumed > assumed:
            self._ledger.remember(lease)
        if decision := self._writer.settled(event, settlement, threshold):
            decision.value = None if settlement.is_repeat else report.value
            if held is not None:
                decision.still_held = window.balance.step.text(lease.reserved())
        return 0 if settlement.is_repeat else offers

    def status(self, now: int) -> dict[str, Any]:
        leases, window = self._ledger.holds.get("lease"), self._calendar.window
        silent = list(leases.unanswered(now - self._patience())) if leases else []
        status: dict[str, Any] = {
            "open_leases": leases.count() if leases else 0,
            "unaccounted": window.balance.step.text(sum([hold.reserved() for hold in silent])),
            "unaccounted_leases": [hold.key for hold in silent[:100]],
        }
        if window.serial in {hold.serial for hold in silent}:
            status |= {"ratio_floor": None, "floor_note": "a lease is unaccounted, so what it was offered is unknown"}
        return status

    def _limit_open_bids(self, lease: Lease) -> None:
        own, pool = overrun_room(self._calendar, self._ledger), self._pool
        rooms = [room for room in (own, None if pool is None else pool.overrun_room()) if room is not None]
        if lease.per_click and rooms:
            self._clicks.limit_lease(lease, float(self._calendar.budget.click_rate or 1), min(rooms))

    def _patience(self) -> int:
        """For a lease's final report: its own time, its last bid's, and as long again to send it."""
        return 2 * self._calendar.budget.lease_time + self._calendar.budget.bid_timeout

    def _not_offered(self) -> EventError:
        return EventError("wrong_kind", f"budget {quoted(self._calendar.budget.name)} grants no leases; set max_lease")

    def _recalled(self, key: str, entry: Remembered | None) -> Lease:
        lease, balance = Lease(key), self._calendar.window.balance
        self._ledger.recall(lease, entry)
        lease.cause = cause_of_limit(self._ledger.room()[1], balance, 1)  # for one that was refused
        return lease

    def _learn(self, lease: Lease, window: ItemWindow, posting: Posting, offers: int) -> None:
        if lease.per_click and not window.hindsight.meets_curve(posting.value, posting.steps):
            window.hindsight.count_costs(assumed=0, off_curve=posting.steps)
        window.hindsight.earn(posting.value)
        lease.value += posting.value
        self._thresholds.lease_used(lease, window, offers, posting.value, posting.steps)
        if self._pool is not None:
            self._pool.lease_used(lease, offers, posting.value, posting.steps)

    def _still_held(self, lease: Lease, window: ItemWindow, event: Usage) -> int | None:
        """The open bids of a lease that has ended, if they are less than an earlier report said."""
        if event.still_held is None or (lease.per_click and event.click_sums is None):
            return None
        step = window.balance.step
        held = step.round_up(event.still_held)
        if lease.per_click:
            return held if not lease.released or held < lease.exposure.worst else None
        return held if step.round_up(event.spent) + held < lease.steps - lease.released else None

    def _shrink(self, lease: Lease, window: ItemWindow, event: Usage, held: int) -> None:
        sums, balance = event.click_sums, window.balance
        if lease.per_click and sums is not None:
            self._ledger.resize(lease, lease.steps, lease.steps)
            self._clicks.take_over(
                lease, held, sums.open_mean * balance.per_unit, sums.open_squares * balance.per_unit**2
            )
        else:
            self._ledger.resize(lease, lease.steps, lease.steps - balance.step.round_up(event.spent) - held)

    def _claim(self, event: Usage, lease: Lease, window: ItemWindow) -> int:
        """Remember the wins that a report names. Returns the cost of those that were booked some other way."""
        booked, ledger, mark = 0, self._ledger, crc32(str(event.id).encode())
        for key, cost in event.wins.items():
            named, steps = ledger.find_spent(LEASED + key), window.balance.step.round_up(cost)
            if named is None:
                if ledger.find_spent(key):
                    booked += steps
                else:
                    window.hindsight.count_outcomes(wins=1, losses=0)
                    if key in event.assumed_wins:
                        window.hindsight.count_costs(assumed=1, off_curve=0)
                        lease.assumed += steps
                        ledger.remember_assumed(key, lease, steps, 0)
                self._context.spent_ids.add(Remembered(LEASED + key, event.budget, serial=mark))
            elif named.serial != mark and not ledger.find_spent(again := f"{LEASED}{key}{LEASED}{mark}"):
                booked += steps
                self._context.spent_ids.add(Remembered(again, event.budget))
                window.hindsight.end_floor("shared_win")  # its value is in both their totals
        return booked

    def _weigh(self, lease: Lease, window: ItemWindow, event: Usage, blind: bool) -> None:
        """An operator's final report is `blind`."""
        if lease.promised:
            window.hindsight.promise(-lease.promised)
        if lease.exposure.worst:
            self._clicks.take_over(lease, 0, 0.0, 0.0)
        # It refused anything under the threshold, and anything at all once its money was short.
        short = lease.spent + window.policy.max_item_steps > lease.steps
        density = window.policy.high if blind or short or self._thresholds.shader is not None else lease.price
        refused_under = density if blind or event.offers or lease.spent else 0.0
        window.hindsight.weigh_lease(lease, lease.spent / window.balance.per_unit, event, refused_under, lease.cause)
        if self._pool is not None:
            self._pool.lease_ended(lease, window, event, refused_under)
        if event.seen is not None:
            self._thresholds.learn_prices(event.prices)
