"""Why budgets decided as they did, and at what price they last traded."""

import random
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from typing import Final

from stream_alloc.core.records.decisions import Decision

# Counting costs a tenth of deciding, so past this many between two scrapes a sample stands for the rest.
EXACT_PER_SCRAPE: Final = 50_000
_ONE_IN: Final = 32


class Reasons:
    def __init__(self, watched: Container[str] = (), exact: int = 0) -> None:
        self.counts: Counter[tuple[str, str, str]] = Counter()  # by budget, action and reason
        self._latest_trades: dict[str, Decision] = {}
        self._watched = watched
        self._exact = exact

    def watch(self, budgets: Container[str]) -> None:
        """At each scrape, with the budgets that have series."""
        self._watched, self._exact = budgets, EXACT_PER_SCRAPE
        self.counts = Counter({key: count for key, count in self.counts.items() if key[0] in budgets})
        self._latest_trades = {name: trade for name, trade in self._latest_trades.items() if name in budgets}

    def draft(self) -> "Reasons":
        """For a transaction to `note` its decisions in, and to `add` once it has committed."""
        return Reasons(self._watched, self._exact)

    def note(self, decisions: Sequence[Decision]) -> None:
        if not self._watched:
            return
        weight = 1 if self._exact > 0 else _ONE_IN
        self._exact -= len(decisions)
        for decision in decisions[random.randrange(weight) :: weight]:
            if (budget := decision.budget) is not None and budget in self._watched:
                self.counts[budget, decision.action, decision.reason] += weight
                if decision.action in ("sell", "buy", "accept", "settle") and decision.amount.strip("0."):
                    self._latest_trades[budget] = decision

    def add(self, draft: "Reasons") -> None:
        self.counts.update(draft.counts)
        self._latest_trades |= draft._latest_trades
        self._exact -= draft.counts.total()

    def latest_prices(self) -> Iterator[tuple[str, float]]:
        """For each budget a price, or value per weight, to set beside the threshold."""
        for budget, trade in self._latest_trades.items():
            if price := trade.price or (trade.value and trade.value / float(trade.amount)):
                yield budget, price
