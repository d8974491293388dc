"""Leases: a slice of an auction budget, at a threshold, that a bidder spends on its own and reports on.

A lease whose bidder has gone silent may have been spent, so its money is never granted again.
"""

from typing import Any, Final
from zlib import crc32

from stream_alloc.core import limits
from stream_alloc.core.bidding.auctions import AuctionAccount
from stream_alloc.core.bidding.hindsight import ItemWindow
from stream_alloc.core.bidding.paced import Pacing
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.holds import Lease
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.records.decisions import Bidding
from stream_alloc.core.records.events import LeaseRequest, Usage
from stream_alloc.core.records.stored import Remembered
from stream_alloc.core.rules import shading

# Before the id of a win that a lease has reported, to tell it from one that came as an event.
LEASED: Final = "\0"
_VOID_NOTES: Final = {
    "above_lease": "a lease was overspent",
    "late_usage": "a lease was used after its final report",
    "unknown_lease": "usage came for an unknown lease",
}


def shades_at(shades: shading.Shades, threshold: float) -> shading.Shades:
    """The part that bids at this threshold can reach. A band also stands in for neighbours that are missing."""
    reachable = {}
    for band, pairs in shades.items():
        first, end = 0, len(pairs)
        while band - 1 in shades and first + 1 < end and shading.band_of(pairs[first + 1][0] * threshold) < band:
            first += 1
        while band + 1 in shades and end > first and shading.band_of(pairs[end - 1][0] * threshold) > band:
            end -= 1
        reachable[band] = pairs[first:end]
    return reachable


class LeasingAccount(AuctionAccount):
    def expire(self, ts: int) -> None:
        super().expire(ts)
        if len(self.ledger.holds) > 1:
            while hold := self.ledger.holds["lease"].next_silent(self.calendar.clock - self._patience()):
                self.answers.report_silence("lease_unaccounted", hold, hold.key, self.calendar.window_of(hold))

    def grant(self, event: LeaseRequest) -> None:
        budget = self.budget
        if budget.max_lease is None and "lease" not in self.ledger.holds:
            raise EventError("wrong_kind", f"budget {quoted(self.name)} grants no leases; set max_lease")
        self.expire(event.ts)
        lease, leases = Lease(str(event.id)), self.ledger.holds_of("lease")
        reason = "paused" if self.calendar.deleted or budget.max_lease is None else self.admit(event.ts)
        window, pacing = self.window, self.pacer_in_force()
        if leases.get(lease.key) or self.ledger.find_settled(lease.key):
            reason = "duplicate"
        lease.price = self.threshold()
        if reason is None:
            most = min(
                window.balance.free(), window.balance.step.round_down(budget.max_lease or 0.0), window.terms.lump
            )
            lease.steps = min(most, window.balance.step.round_down(event.amount))
            if not lease.steps or leases.count() >= limits.OPEN_LEASES:
                reason = "too_many_leases" if lease.steps else "below_step" if most else "exhausted"
                lease.steps = 0
        shaded = False
        if reason is None:
            shaded = pacing is not None and self._pace(pacing, lease)
            self.ledger.reserve(lease, self.answers.seq + 1)
        decision = self.answers.decide(
            event, "pass" if reason else "lease", reason or "granted", lease.steps, lease.price, window
        )
        decision.reserved = window.balance.step.text(window.balance.reserved)
        decision.expires = min(event.ts + budget.lease_time, window.end)
        decision.bidding = self._bidding(shaded, lease.price)

    def use(self, event: Usage) -> None:
        """Money that was spent is always booked: once, and to its lease's window."""
        lease, known = self._lease(event)
        self.expire(event.ts)
        if not self.calendar.deleted:
            self.enter(event.ts)
        if not known:
            self.ledger.recall(lease, None)
        window, threshold, was_open = self.calendar.window_of(lease), self.threshold(), lease.is_open
        reported = max(0, window.balance.step.round_up(event.spent) - lease.spent - lease.credited)
        credited = min(reported, self._claim(event, window))
        self.calendar.mark_changed(window)
        is_news = was_open or not known
        closes = event.final and is_news
        value = max(0.0, event.value - lease.value)
        if not (reported or closes or (was_open and (value or event.offers > lease.offers))):
            if self.answers.emits_all:
                self.answers.settle(event, "duplicate", 0, threshold, window).value = None
            return
        more = reported - credited
        blind = lease.silent or (was_open and lease.arrived < self.context.arrived - self._patience())
        reason = "settled" if closes else "used"
        if more and not was_open:
            reason = "late_usage" if known and lease.steps else "unknown_lease"
        elif more and lease.spent + more > lease.steps:
            reason = "above_lease"
        if reason in _VOID_NOTES:
            window.hindsight.end_floor(_VOID_NOTES[reason])
        window.hindsight.earn(value)
        lease.value, lease.credited = lease.value + value, lease.credited + credited
        self._tell_pacer(lease, window, event.offers - lease.offers if is_news else 0, more)
        self.ledger.settle(lease, more, closes)
        if closes:
            self._count_offers(lease, window, event, blind)
        if not lease.is_open:
            lease.spent += lease.credited
            self.ledger.remember_settled(lease)
        self.answers.settle(event, reason, more, threshold, window).value = value
        if window.phase == life.CLOSED and (more or (closes and (lease.offers or blind))):
            self.answers.report("window_amended", window)

    def _patience(self) -> int:
        """For a lease's final report: its own time, its last bid's, and as long again to send it."""
        return 2 * self.budget.lease_time + self.bid_timeout

    def _lease(self, event: Usage) -> tuple[Lease, bool]:
        key = str(event.id)
        held = self.ledger.holds["lease"].get(key) if "lease" in self.ledger.holds else None
        if isinstance(held, Lease):
            return held, True
        lease, entry = Lease(key), self.ledger.find_settled(key)
        if entry is None and self.budget.max_lease is None:
            raise EventError("wrong_kind", f"budget {quoted(self.name)} grants no leases; set max_lease")
        self.ledger.recall(lease, entry)
        return lease, entry is not None

    def _pace(self, pacing: Pacing, lease: Lease) -> bool:
        """Set the lease's threshold. Returns whether its bids are to be shaded."""
        window, guard = self.window, self.window.hindsight.guard
        proposed = pacing.pacer.threshold()
        lease.price = proposed if self.shader is not None else max(window.policy.low, proposed)
        if guard is None:
            return self.shader is not None
        used = window.balance.used()
        if max(window.policy.low, proposed) < guard.fallback():
            allowed = guard.may_spend(window.balance.share(used + lease.steps))
        else:
            # How much a lease will refuse can't be known in advance, so the guard judges by what is reported.
            allowed = guard.may_refuse(0.0, 0.0, window.balance.share(used))
        if allowed:
            return self.shader is not None
        pacing.overruled += 1
        lease.price, lease.forced = guard.fallback(), guard.fallback() < proposed
        if lease.forced:
            # Only so much is forced as the guard needs, since all of it may go at that threshold.
            lease.steps = min(lease.steps, 2 * window.policy.heaviest)
            lease.promised = lease.steps / window.balance.per_unit * lease.price
            window.hindsight.promise(lease.promised)
        return False

    def _bidding(self, shaded: bool, threshold: float) -> Bidding:
        budget, window, shader = self.budget, self.window, self.shader
        return Bidding(
            step=window.balance.step.text(1),
            max_bid=window.balance.step.text(window.policy.heaviest),
            max_lease=window.balance.step.text(window.balance.step.round_down(budget.max_lease or 0.0)),
            low=window.policy.low,
            high=window.policy.high,
            bid_timeout_ms=budget.bid_timeout,
            lease_time_ms=budget.lease_time,
            pricing=budget.pricing,
            shades=shades_at(shader.shades(), threshold) if shaded and shader is not None else None,
        )

    def _claim(self, event: Usage, window: ItemWindow) -> int:
        """Remember the wins that a report names. Returns the cost of those that were booked some other way."""
        booked, ids, mark = 0, self.context.spent_ids, crc32(str(event.id).encode())
        for key, cost in event.wins.items():
            named = self.ledger.find_spent(LEASED + key)
            if named is None:
                if self.ledger.find_spent(key):
                    booked += window.balance.step.round_up(cost)
                else:
                    window.hindsight.wins += 1
                ids.add(Remembered(LEASED + key, self.name, serial=mark))
            elif named.serial != mark and not self.ledger.find_spent(again := f"{LEASED}{key}{LEASED}{mark}"):
                booked += window.balance.step.round_up(cost)
                ids.add(Remembered(again, self.name))
                window.hindsight.end_floor("two leases reported the same win")  # its value is in both their totals
        return booked

    def _tell_pacer(self, lease: Lease, window: ItemWindow, offers: int, spent: int) -> None:
        offers, pacing = max(0, offers), self.pacer_in_force()
        lease.offers += offers
        self.sightings.offers += offers
        if pacing is not None and window is self.window and window.phase == life.OPEN:
            if offers:
                pacing.offered(self.budget, window, self.calendar.clock, offers)
            if not lease.forced:
                pacing.pacer.adjust(offers, float(spent))

    def _count_offers(self, lease: Lease, window: ItemWindow, event: Usage, blind: bool) -> None:
        """The final report says what the bidder saw, which gives OPT and the floor. An operator's is `blind`."""
        if lease.promised:
            window.hindsight.promise(-lease.promised)
        spent = lease.spent / window.balance.per_unit
        window.hindsight.largest = max(window.hindsight.largest, spent)
        if event.seen is None:
            # It refused anything under the threshold, and anything at all once its money was short.
            short = lease.spent + window.policy.heaviest > lease.steps
            density = window.policy.high if blind or short or self.shader is not None else lease.price
            window.hindsight.see(min(spent, lease.value / window.policy.high), lease.value)
            if blind or event.offers or lease.spent:
                window.hindsight.endless, window.hindsight.refused = (
                    max(window.hindsight.endless, density),
                    max(window.hindsight.refused, density),
                )
            return
        largest = window.hindsight.largest
        for weight, value in event.seen:
            number = window.hindsight.see(weight, value)
            if number is not None:
                window.hindsight.optimum.widen(number)
        window.hindsight.largest = largest  # a row is many auctions
        window.hindsight.refused = max(window.hindsight.refused, event.refused)
        window.hindsight.unknown_costs += event.unknown_costs
        window.hindsight.losses += max(0, event.losses)
        for value, amount, kind, count in event.prices if self.shader is not None else ():
            if kind in (shading.PRICE, shading.WON, shading.LOST) and self.shader is not None:
                self.shader.observe(value, amount, int(kind), min(count, 1e6))

    def status(self, now: int) -> dict[str, Any]:
        leases = self.ledger.holds.get("lease")
        silent = list(leases.unanswered(now - self._patience())) if leases else []
        status = super().status(now)
        if self.window.serial in {hold.serial for hold in silent}:
            status |= {"ratio_floor": None, "floor_note": "a lease is unaccounted, so what it was offered is unknown"}
        return status | {
            "open_leases": leases.count() if leases else 0,
            "unaccounted": self.window.balance.step.text(sum([hold.reserved() for hold in silent])),
            "unaccounted_leases": [hold.key for hold in silent[:100]],
        }
