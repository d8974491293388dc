"""Why budgets decided as they did, and at what price they last traded."""

import random
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from typing import Final

from stream_alloc.core.records.decisions import Decision

# Only a worker that is catching up makes so many decisions at once, and it has no time to count each.
_SAMPLED_FROM: Final = 200
_ONE_IN: Final = 16


class Reasons:
    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str, str]] = Counter()  # by budget, action and reason
        self.latest_trades: dict[str, Decision] = {}

    def note(self, decisions: Sequence[Decision], watched: Container[str]) -> None:
        weight = _ONE_IN if len(decisions) >= _SAMPLED_FROM else 1
        for decision in decisions[random.randrange(weight) :: weight]:
            if (budget := decision.budget) is not None and budget in watched:
                self.counts[budget, decision.action, decision.reason] += weight
                if decision.action in ("sell", "buy", "accept", "settle") and decision.amount.strip("0."):
                    self.latest_trades[budget] = decision

    def add(self, later: "Reasons") -> None:
        self.counts.update(later.counts)
        self.latest_trades |= later.latest_trades

    def keep_only(self, watched: Container[str]) -> None:
        self.counts = Counter({key: count for key, count in self.counts.items() if key[0] in watched})
        self.latest_trades = {name: trade for name, trade in self.latest_trades.items() if name in watched}

    def latest_prices(self) -> Iterator[tuple[str, float]]:
        """For each budget a price, or value per weight, to set beside the threshold."""
        for budget, trade in self.latest_trades.items():
            if price := trade.price or (trade.value and trade.value / float(trade.amount)):
                yield budget, price
