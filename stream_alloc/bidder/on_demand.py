"""Leases for any budget: taken at its first bid, and given back when it has had none for a while."""

from collections import Counter
from itertools import count
from time import monotonic
from typing import Final

from stream_alloc.bidder.leased_budget import LeasedBudget
from stream_alloc.bidder.supply import APPLY_FIRST, Supply
from stream_alloc.core.errors import EventError
from stream_alloc.core.limits import CLOSED_BID_MS
from stream_alloc.deployment.registry import Registry
from stream_alloc.kafka.log import LogError
from stream_alloc.kafka.settings import Connection

IDLE_SECONDS: Final = 60.0
_MEMORY_SECONDS: Final = CLOSED_BID_MS / 1000  # late and repeated wins are known for as long as a worker knows them


class OnDemand(Supply):
    def __init__(self, connection: Connection, timeout: float, idle: float, registry: Registry | None = None) -> None:
        """A `registry` that is given is kept running by the caller."""
        super().__init__(connection, timeout, [])
        self.in_use: set[str] = set()
        self._idle = idle
        self._registry, self._owns_registry = registry or Registry(self._log, connection.names), registry is None
        self._used_at: dict[str, float] = {}
        self._dropped_counts: Counter[str] = Counter()
        self._serials = count(1)

    def for_bid(self, name: str, now: float) -> LeasedBudget:
        """A pause or a deletion stops its bids as soon as the registry has it, whatever its leases allow."""
        leased, definition = self.for_outcome(name), self._registry.definitions.get(name)
        if refusal := self._refusal(name, definition):
            self._let_go(name, now)
            raise refusal
        if definition is None or definition.budget.paused or self.is_closing:
            self._let_go(name, now)
            return leased
        if name not in self.in_use:
            self.in_use.add(name)
            leased.resume(now)
        self._used_at[name], leased.skips = now, definition.budget.out_of_range == "skip"
        return leased

    def counts(self) -> Counter[str]:
        """Of all budgets together."""
        total = self._dropped_counts.copy()
        for leased in self.budgets.values():
            total.update(leased.counts)
        return total

    async def _begin(self) -> None:
        if self._owns_registry:
            self._tasks.start(self._registry.run())
            if not await self._until(self._registry.is_loaded, self._timeout):
                cause = self._registry.fault() or "no answer"
                raise LogError(f"can't read the budgets in {self._timeout:g} s: {cause}")
            if self._registry.manifest is None:
                raise LogError(f"no budgets under prefix {self._connection.names.prefix} yet. {APPLY_FIRST}")

    def _unlisted(self, name: str) -> LeasedBudget:
        """It takes no lease before a bid. One that was deleted may still be owed its wins."""
        definition, manifest = self._registry.definitions.get(name), self._registry.manifest
        if definition is None or manifest is None or definition.budget.kind != "auction":
            raise self._refusal(name, definition) or EventError("no_budget", "the budgets are still being read")
        # With a serial, so that a budget that was dropped uses no lease's id again.
        leased = self._add(definition.budget, manifest.homes, f"{self._holder}-{next(self._serials)}")
        self._used_at[name] = monotonic()
        leased.leave(monotonic())
        return leased

    def _let_go(self, name: str, now: float) -> None:
        if name in self.in_use:
            self.in_use.remove(name)
            self.budgets[name].leave(now)

    def _review(self, name: str, leased: LeasedBudget, now: float) -> float | None:
        used_at = self._used_at[name]
        if name in self.in_use and now < used_at + self._idle:
            return used_at + self._idle
        self._let_go(name, now)
        if leased.leases or now < used_at + _MEMORY_SECONDS:
            return now + _MEMORY_SECONDS
        self._dropped_counts.update(leased.counts)
        del self.budgets[name], self._used_at[name]
        return None
