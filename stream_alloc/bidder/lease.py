"""A lease as its holder keeps it, from the request to the final report. Amounts are in steps."""

from math import inf
from typing import Any, Final

import orjson

from stream_alloc.bidder.lease_stats import LeaseStats, in_range
from stream_alloc.bidder.terms import Bid, Terms
from stream_alloc.core import limits
from stream_alloc.core.records.events import ClickSums
from stream_alloc.core.rules.clicks import Exposure

_WINS_BYTES: Final = 16_000


class Lease:
    """Until it is granted it has no money and no `terms`. Times are on the monotonic clock."""

    terms: Terms

    def __init__(self, key: str, asked_at: float) -> None:
        self.key = key
        self.asked_at = self.granted_at = self.valid_until = self.stale_at = asked_at
        self.steps = self.free = self.least_free = self.spent = self.open_bids = 0
        self.has_ended = False  # no more is bid from it
        self.value = 0.0
        self.stats = LeaseStats()
        self.report_at = inf
        self._held = 0  # by open bids, whole
        self._passed_on = 0
        self._held_reported: int | None = None
        self._exposure = Exposure()
        self._expected_clicks = 0.0
        self._spent_text = "0"
        self._assumed: list[str] = []  # of `_wins`
        self._wins: dict[str, str] = {}  # since the last report
        self._wins_bytes = self._offers_reported = 0

    def hold(self, bid: Bid, sign: int) -> None:
        """With `sign` -1, release it."""
        steps, rate = bid[0], bid[5]
        self.open_bids += sign
        self._held += sign * steps
        if rate:
            self.free += self._exposure.reserve(1.0)
            self._exposure.add(rate, steps, sign)
            self.free -= self._exposure.reserve(1.0)
            self._expected_clicks += rate if sign > 0 else 0.0
        else:
            self.free -= sign * steps

    def room(self) -> int:
        """For the next bid. Under max_overrun, all its open bids must fit whole."""
        most = self.terms.max_open
        if most is None:
            return self.free
        return min(self.free, most - self.spent - self._passed_on - self._held)

    def pass_on(self, cost: int) -> None:
        """A cost that the worker books by itself. The budget may have nothing else to pay it from."""
        self.free -= cost
        self._passed_on += cost

    def book(self, key: str, value: float, cost: int, assumed: bool) -> None:
        step = self.terms.step
        self.free -= cost
        self.spent += cost
        self.value += value
        self._spent_text, self._wins[key] = step.text(self.spent), step.text(cost)
        self._wins_bytes += len(orjson.dumps(key)) + len(self._wins[key]) + 4
        if assumed:
            self._assumed.append(key)
            self._wins_bytes += len(orjson.dumps(key)) + 1

    def is_report_full(self) -> bool:
        return self._wins_bytes >= _WINS_BYTES or len(self._wins) >= limits.USAGE_ROWS

    def has_news(self) -> bool:
        return bool(self._wins) or self.stats.offers > self._offers_reported

    def has_money_to_return(self) -> bool:
        """On ending, and then each time that its open bids have halved."""
        return self.has_ended and (self._held_reported is None or 2 * self._held <= self._held_reported)

    def take_report(self, final: bool) -> dict[str, Any]:
        totals = {"spent": self._spent_text, "value": in_range(self.value), "offers": self.stats.offers}
        report = {"type": "usage", "id": self.key, **totals, "wins": self._wins, "final": final}
        if self._assumed:
            report["assumed_wins"], self._assumed = self._assumed, []
        if self.has_ended and not final:
            report["still_held"], self._held_reported = self.terms.step.text(self._held), self._held
        if self._expected_clicks:
            report["click_sums"] = self._click_sums()._asdict()
        self._wins, self._wins_bytes, self._offers_reported, self.report_at = {}, 0, self.stats.offers, inf
        return report | self.stats.fields() if final else report

    def _click_sums(self) -> ClickSums:
        (mean, squares), per_unit, luck = self._exposure.sums(), self.terms.per_unit, self.stats.luck
        sums = self._expected_clicks, mean / per_unit, squares / per_unit**2, luck.mean, luck.variance
        return ClickSums(*[in_range(each) for each in sums])
