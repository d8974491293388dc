"""One budget in one bidder: its leases, and the bids held against them. It has no I/O and no clock.

Amounts are in steps, and times in seconds on the caller's monotonic clock.
"""

from collections import OrderedDict
from collections.abc import Callable
from decimal import Decimal
from math import inf
from typing import Any, Final, NamedTuple

from stream_alloc.bidder.lease import Lease
from stream_alloc.bidder.lease_stats import LeaseStats
from stream_alloc.bidder.terms import Bid, Terms
from stream_alloc.core import limits
from stream_alloc.core.budgets import reports
from stream_alloc.core.budgets.reports import Report
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.decisions import Bidding, LeaseDecision
from stream_alloc.core.records.fields import Money
from stream_alloc.core.rules.threshold import NEARLY

_COUNTS: Final = (
    "bids", "wins", "losses", "timeouts", "stray_wins", "leases",
    "no_lease", "no_money", "below_step", "below_floor", "out_of_range", "duplicate",
)  # fmt: skip
_FRESH_SHARE: Final = 1 / 3  # of lease_time. The rest is what a bidder has in hand when a worker dies
_REPORT_SECONDS: Final = 1.0
_RETURN_SECONDS: Final = 0.25  # time for prompt outcomes, after which the final report is the only one needed
_FIRST_RETRY_SECONDS: Final = 0.25
_EXPIRY_SECONDS: Final = 0.05  # bids that time out this close together do so in one turn
_HEADROOM: Final = 2
_BIDS_IN_HAND: Final = 4
_NOT_RUNNING: Final = ("paused", "before_window", "window_closed")  # what is passed then is no part of OPT
_UNHEARD_OF: Final[tuple[int, Bid]] = reports.UNHEARD_OF, (0, 0.0, 0, 0.0, "", 0.0)


class Wires(NamedTuple):
    send: Callable[[dict[str, Any]], None]  # takes an event, and delivers it in order, at least once
    wake: Callable[[], None]  # says that `due` has come forward


class LeasedBudget:
    def __init__(self, budget: Budget, holder: str, wires: Wires) -> None:
        self.counts = dict.fromkeys(_COUNTS, 0)
        self.due = -inf  # when `tend` must next be called
        self.terms: Terms | None = None  # of the latest answer
        self.leases: dict[str, Lease] = {}  # granted, and with no final report yet
        self.unconfirmed: set[str] = set()  # final reports sent on leaving, until the worker answers
        self._address = {"stream": budget.stream, "budget": budget.name}
        self._holder, self._wires = holder, wires
        self.skips = budget.out_of_range == "skip"
        self._lease_time = budget.lease_time / 1000
        self._live: list[Lease] = []  # bids come from the first
        self._asked: Lease | None = None
        self._unleased = LeaseStats()  # passes for want of a lease, until the next answer takes them
        self._bids: OrderedDict[str, Bid] = OrderedDict()
        self._closed: OrderedDict[str, tuple[int, Bid]] = OrderedDict()  # with its state, and if won its cost
        self._requests = self._size = self._largest_bid = 0
        self._retry_at, self._retry_after = -inf, 0.0
        self._running, self._leaving = True, False

    def bid(self, key: str, value: float, floor: Money, now: float, click_rate: float = 0.0) -> Decimal | None:
        live, terms = self._live, self.terms
        while live and (now >= live[0].valid_until or (len(live) > 1 and now >= live[0].stale_at)):
            self._retire(now)
        if terms is None or self._leaving:
            return self._pass("no_lease")
        if key in self._bids or key in self._closed:
            return self._pass("duplicate")
        if self.skips and value * NEARLY * terms.per_unit > terms.high * terms.max_bid:
            return self._pass("out_of_range")
        least = terms.step.round_up(floor) if floor else 0
        if not live:
            self._unleased.offers += 1
            self._unleased.passed(terms, value, least, terms.click_rate and (click_rate or terms.click_rate))
            return self._pass("no_lease")
        lease = live[0]
        wanted = lease.terms.bid_for(value, least)
        room = lease.room()
        if wanted > room and len(live) > 1:
            self._retire(now)
            return self.bid(key, value, floor, now, click_rate)
        rate = lease.terms.click_rate and (click_rate or lease.terms.click_rate)
        lease.stats.offers += 1
        if wanted > self._largest_bid:
            self._largest_bid = wanted
        steps = wanted if wanted < room else room
        if steps <= 0 or steps < least or value < lease.terms.least_value:
            lease.stats.passed(lease.terms, value, least, rate)
            return self._pass("below_step" if not wanted else "below_floor" if wanted < least else "no_money")
        return self._hold(key, lease, (steps, value, least, now + lease.terms.bid_timeout, lease.key, rate), now)

    def win(
        self, key: str, cost: Money | None, min_to_win: Money | None, now: float, slot: float | None = None
    ) -> None:
        """Or its bill. `slot` is the value of the slot that was won."""
        state, bid = (reports.OPEN, self._bids.pop(key)) if key in self._bids else self._closed.get(key, _UNHEARD_OF)
        lease = self._release(bid, now) if state == reports.OPEN else self.leases.get(bid[4])
        terms, steps = self.terms if lease is None else lease.terms, bid[0]
        if terms is None:  # no worker has answered yet, so there was no bid
            self.counts["stray_wins"] += 1
            self._send({"type": "win", "id": key, "cost": cost, "min_to_win": min_to_win})
            return
        report = reports.win_report(steps, bid[1], cost, slot if terms.has_slots else None, terms.step)
        verdict = reports.classify(report, state, 0, steps)
        if verdict is reports.REPEAT:
            return
        if report.total or not report.assumed:  # or the worker can't book it, and a later notice may do better
            self._remember(key, reports.ASSUMED if report.assumed else reports.PAID, (report.total, *bid[1:]))
        if lease is not None and state == reports.OPEN and not verdict.ends_floor and report.is_dense(steps):
            self._book(key, lease, bid, report, min_to_win, now)
        elif verdict is reports.CORRECTED:
            self._pass_on_bill(key, lease, cost, report.total - steps)
        else:
            self._pass_on_win(key, lease, bid, report, terms.step.text(report.total), min_to_win)

    def loss(self, key: str, price: Money | None, now: float) -> None:
        if key in self._bids:
            self.counts["losses"] += 1
            self._lose(key, price, now)

    def hear(self, answer: LeaseDecision, now: float) -> None:
        lease, bidding = self._asked, answer.bidding
        if answer.action == "settle":
            if answer.reason == "settled":
                self.unconfirmed.discard(str(answer.id))
        elif lease is not None and answer.id == lease.key and isinstance(bidding, Bidding):
            self.terms = Terms(bidding, answer.threshold or bidding.high)
            self._lease_time = bidding.lease_time_ms / 1000
            self._running = answer.reason not in _NOT_RUNNING
            if answer.action == "lease" and isinstance(answer.expires, int):
                self._accept(lease, self.terms, answer.amount, (answer.expires - answer.ts) / 1000, now)
            else:
                self._refused(lease, now)
            self._remind(now)

    def tend(self, now: float) -> None:
        """Time out bids, report, and ask for the next lease."""
        bids, live = self._bids, self._live
        while bids and bids[key := next(iter(bids))][3] <= now:
            self.counts["timeouts"] += 1
            self._lose(key, None, now)
        while live and (now >= live[0].valid_until or (len(live) > 1 and now >= live[0].stale_at)):
            self._retire(now)
        if self._asked is not None and now >= self._asked.asked_at + self._lease_time:
            self._give_up(self._asked)  # an answer would be out of date by now
        asks = self._asked is None and now >= self._next_request()
        for lease in list(self.leases.values()):
            if lease.has_ended and not lease.open_bids:
                self._close(self.leases.pop(lease.key))
            elif now >= lease.report_at or (asks and lease.has_news()):
                self._send(lease.take_report(final=False))
        if asks:
            self._ask(now)
        self.due = min(
            self._next_request() if self._asked is None else self._asked.asked_at + self._lease_time,
            (live[0].stale_at if len(live) > 1 else live[0].valid_until) if live else inf,
            bids[next(iter(bids))][3] + _EXPIRY_SECONDS if bids else inf,
            *[lease.report_at for lease in self.leases.values()],
        )

    def leave(self, now: float) -> None:
        """Bid no more. Each lease is closed once its bids have their outcomes."""
        self._leaving = True
        self._retire_all(now)
        if self._asked is not None or self._unleased.offers:
            self._give_up(self._asked or self._new_lease(now))
        self.tend(now)

    def resume(self, now: float) -> None:
        """After `leave`, take leases again."""
        self._leaving = False
        self.unconfirmed.clear()
        self._remind(now)

    def report_all(self) -> None:
        for lease in self.leases.values():
            if lease.has_news() or lease.has_money_to_return():
                self._send(lease.take_report(final=False))

    # Bids

    def _pass(self, reason: str) -> Decimal | None:
        self.counts[reason] += 1
        return None

    def _hold(self, key: str, lease: Lease, bid: Bid, now: float) -> Decimal:
        if not self._bids:
            self._remind(bid[3] + _EXPIRY_SECONDS)
        self._bids[key] = bid
        self.counts["bids"] += 1
        lease.hold(bid, 1)
        if lease.free < lease.least_free:
            lease.least_free = lease.free
            if self._asked is None and 2 * lease.free < lease.steps:
                self._remind(max(now, self._next_request()))
        return lease.terms.amount_of(bid[0])

    def _release(self, bid: Bid, now: float) -> Lease:
        lease = self.leases[bid[4]]
        lease.hold(bid, -1)
        if lease.has_ended:
            self._return_money(lease, now)
        return lease

    def _lose(self, key: str, price: Money | None, now: float) -> None:
        bid = self._bids.pop(key)
        lease = self._release(bid, now)
        lease.stats.lost(lease.terms, bid[1], bid[0], lease.terms.step.round_up(price) if price else None, bid[5])
        self._remember(key, reports.CLOSED, bid)

    def _book(self, key: str, lease: Lease, bid: Bid, report: Report, min_to_win: Money | None, now: float) -> None:
        """A win at the lease's threshold goes in its reports."""
        self.counts["wins"] += 1
        lease.book(key, report.value, report.total, report.assumed)
        least = lease.terms.step.round_up(min_to_win) if min_to_win else None
        lease.stats.won(lease.terms, bid, report.value, None if report.assumed else report.total, least)
        if lease.is_report_full():
            self._send(lease.take_report(final=False))
        elif lease.report_at == inf:
            lease.report_at = now + _REPORT_SECONDS
            self._remind(lease.report_at)

    def _pass_on_win(
        self, key: str, lease: Lease | None, bid: Bid, report: Report, cost: str, min_to_win: Money | None
    ) -> None:
        """Any other goes to the worker alone, which knows whether it has booked this id."""
        self.counts["stray_wins"] += 1
        win: dict[str, Any] = {"type": "win", "id": key, "cost": cost, "min_to_win": min_to_win}
        if report.assumed:
            win |= {"cost_assumed": True} if report.total else {"cost": None}
        if bid[4]:
            win |= {"lease": bid[4], "value": report.value}
        if lease is not None:
            lease.pass_on(report.total)
        self._send(win)

    def _pass_on_bill(self, key: str, lease: Lease | None, cost: Money | None, more: int) -> None:
        """A lease's totals never fall, so the worker makes the refund. It must hear of the win first."""
        if lease is not None:
            lease.pass_on(max(0, more))
            if lease.has_news():
                self._send(lease.take_report(final=False))
        self._send({"type": "win", "id": key, "cost": cost})

    def _remember(self, key: str, state: int, bid: Bid) -> None:
        self._closed[key] = state, bid
        if len(self._closed) > limits.CLOSED_BIDS:
            self._closed.popitem(last=False)

    # Leases

    def _next_request(self) -> float:
        if self._leaving:
            return inf
        newest = self._live[-1] if self._live else None
        if newest is None or 2 * newest.least_free < newest.steps:
            return self._retry_at
        return max(self._retry_at, newest.stale_at)

    def _ask(self, now: float) -> None:
        """Enough for a whole `lease_time` at the latest rate. With no rate to go by yet, the most."""
        terms, amount = self.terms, str(limits.LARGEST_NUMBER)
        if terms is not None and self._size:
            if self._live:
                lease = self._live[-1]
                rate = (lease.steps - lease.least_free) / max(1e-3, now - lease.granted_at)
                self._size = max(self._size * 3 // 4, int(_HEADROOM * rate * self._lease_time))
            least = _BIDS_IN_HAND * self._largest_bid or min(terms.max_bid, terms.max_lease // 8)
            self._size = max(1, min(terms.max_lease, max(least, self._size)))
            amount = terms.step.text(self._size)
        self._asked = self._new_lease(now)
        self._send({"type": "lease", "id": self._asked.key, "amount": amount})

    def _new_lease(self, now: float) -> Lease:
        self._requests += 1
        return Lease(f"{self._holder}/{self._requests}", now)

    def _accept(self, lease: Lease, terms: Terms, amount: str, seconds: float, now: float) -> None:
        lease.terms, lease.granted_at = terms, now
        lease.steps = lease.free = lease.least_free = terms.step.parse(amount)
        # The broker stamped the request after we sent it, so this is early whatever the two clocks say.
        lease.valid_until = lease.asked_at + seconds
        lease.stale_at = min(lease.valid_until, lease.asked_at + _FRESH_SHARE * self._lease_time)
        self._answered(lease)
        self.leases[lease.key] = lease
        self._live.append(lease)
        self._size, self._retry_after = self._size or lease.steps, 0.0
        self.counts["leases"] += 1

    def _refused(self, lease: Lease, now: float) -> None:
        if not self._running:
            self._retire_all(now)
        self._give_up(lease)
        self._retry_after = min(_FRESH_SHARE * self._lease_time, 2 * self._retry_after or _FIRST_RETRY_SECONDS)
        self._retry_at = now + self._retry_after

    def _give_up(self, lease: Lease) -> None:
        """The report follows the request, so it frees whatever that, or a repeat of it, is granted."""
        if not self._running:
            self._unleased = LeaseStats()
        self._answered(lease)
        self._close(lease)

    def _answered(self, lease: Lease) -> None:
        lease.stats, self._unleased, self._asked = self._unleased, LeaseStats(), None

    def _retire(self, now: float) -> None:
        lease = self._live.pop(0)
        lease.has_ended = True
        self._return_money(lease, now)
        self._remind(now)

    def _return_money(self, lease: Lease, now: float) -> None:
        if lease.has_money_to_return():
            lease.report_at = min(lease.report_at, now + _RETURN_SECONDS)
            self._remind(lease.report_at if lease.open_bids else now)

    def _retire_all(self, now: float) -> None:
        while self._live:
            self._retire(now)

    def _close(self, lease: Lease) -> None:
        if self._leaving:
            self.unconfirmed.add(lease.key)
        self._send(lease.take_report(final=True))

    def _remind(self, at: float) -> None:
        if at < self.due:
            self.due = at
            self._wires.wake()

    def _send(self, event: dict[str, Any]) -> None:
        self._wires.send(event | self._address)
