"""A lease as its holder keeps it, from the request to the final report. Amounts are in steps."""

from math import inf
from typing import Any, Final

import orjson

from stream_alloc.bidder.tally import Tally, in_range
from stream_alloc.bidder.terms import Terms
from stream_alloc.core import limits

_WINS_BYTES: Final = 16_000


class Lease:
    """Until it is granted it has no money and no `terms`. Times are on the monotonic clock."""

    terms: Terms

    def __init__(self, key: str, asked_at: float) -> None:
        self.key = key
        self.asked_at = self.granted_at = self.valid_until = self.stale_at = asked_at
        self.steps = self.free = self.least_free = self.spent = self.open_bids = 0
        self.value = 0.0
        self.tally = Tally()
        self.report_at = inf
        self._spent_text = "0"
        self._wins: dict[str, str] = {}  # since the last report
        self._wins_bytes = self._offers_reported = 0

    def book(self, key: str, value: float, cost: int) -> None:
        step = self.terms.step
        self.spent += cost
        self.value += value
        self._spent_text, self._wins[key] = step.text(self.spent), step.text(cost)
        self._wins_bytes += len(orjson.dumps(key)) + len(self._wins[key]) + 4

    def is_report_full(self) -> bool:
        return self._wins_bytes >= _WINS_BYTES or len(self._wins) >= limits.USAGE_ROWS

    def has_news(self) -> bool:
        return bool(self._wins) or self.tally.offers > self._offers_reported

    def take_report(self, final: bool) -> dict[str, Any]:
        totals = {"spent": self._spent_text, "value": in_range(self.value), "offers": self.tally.offers}
        report = {"type": "usage", "id": self.key, **totals, "wins": self._wins, "final": final}
        self._wins, self._wins_bytes, self._offers_reported, self.report_at = {}, 0, self.tally.offers, inf
        return report | self.tally.fields() if final else report
