"""Keeps a bidder's budgets supplied with leases in the background, and settles the leases at the end."""

import asyncio
import logging
import secrets
from collections.abc import Callable
from contextlib import suppress
from math import inf
from time import monotonic
from typing import Final

from stream_alloc.bidder.leased_budget import LeasedBudget, Wires
from stream_alloc.bidder.link import Link
from stream_alloc.core.errors import BudgetError, EventError, StreamAllocError, UsageError, counted, quoted
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.decisions import LeaseDecision
from stream_alloc.core.records.homes import home_partition
from stream_alloc.deployment.registry import Definition, read_definitions, read_manifest
from stream_alloc.kafka.client import KafkaLog
from stream_alloc.kafka.faults import check_reachable
from stream_alloc.kafka.log import LogError
from stream_alloc.kafka.settings import Connection
from stream_alloc.kafka.tasks import Tasks

logger = logging.getLogger(__name__)

APPLY_FIRST: Final = "Check the prefix, or run `stream-alloc apply` first"
_POLL_SECONDS: Final = 0.02
_CONFIRM_SECONDS: Final = 3.0


class Supply:
    """For the budgets that it is given, from opening to closing."""

    def __init__(self, connection: Connection, timeout: float, names: list[str]) -> None:
        self.budgets: dict[str, LeasedBudget] = {}
        self.is_open = self.is_closing = False
        self._connection, self._timeout, self._names = connection, timeout, names
        self._log = KafkaLog(connection)
        self._links: dict[int, Link] = {}
        self._tasks = Tasks()
        self._holder = ""

    def for_outcome(self, name: str) -> LeasedBudget:
        if not self.is_open:
            raise UsageError("a Bidder works only inside `async with`")
        return self.budgets.get(name) or self._unlisted(name)

    def for_bid(self, name: str, now: float) -> LeasedBudget:
        return (self.is_open and self.budgets.get(name)) or self.for_outcome(name)

    def unsent(self) -> int:
        return sum(len(link.unsent) for link in self._links.values())

    def fault(self) -> str | None:
        return next(filter(None, (link.fault() for link in self._links.values())), None)

    async def open(self) -> None:
        if self.budgets or self.is_open:
            raise UsageError("a Bidder can be entered only once")
        self._holder, self._tasks, self.is_closing = secrets.token_hex(8), Tasks(), False
        await check_reachable(self._connection)
        try:
            await self._begin()
        except BaseException:
            with suppress(StreamAllocError):
                await self._leave(_CONFIRM_SECONDS, confirm_seconds=0)
            raise
        for link in self._links.values():
            link.is_patient = True
        self.is_open = True

    async def close(self) -> None:
        await self._leave(self._timeout, _CONFIRM_SECONDS)

    async def _begin(self) -> None:
        log, names = self._log, self._connection.names
        try:
            manifest, definitions = await read_manifest(log, names), await read_definitions(log, names, fenced=False)
        except LogError as error:
            raise LogError(f"{error}. {APPLY_FIRST}") from None
        for name in self._names:
            if refusal := self._refusal(name, definitions.get(name)):
                raise BudgetError(str(refusal))
        if manifest is None:
            raise LogError(f"no budgets under prefix {names.prefix} yet. {APPLY_FIRST}")
        for name in self._names:
            self._add(definitions[name].budget, manifest.homes, self._holder)
        if not await self._until(lambda: all(leased.terms for leased in self.budgets.values()), self._timeout):
            cause = self.fault() or "is `stream-alloc run` running?"
            raise LogError(f"no worker answered a request for a lease in {self._timeout:g} s: {cause}")

    def _refusal(self, name: str, definition: Definition | None) -> EventError | None:
        if definition is None or definition.deleted:
            prefix = self._connection.names.prefix
            return EventError("no_budget", f"there is no budget {quoted(name)} under prefix {prefix}")
        if definition.budget.max_lease is None:
            message = f"budget {quoted(name)} grants no leases; it needs kind auction and max_lease"
            return EventError("wrong_kind", message)
        return None

    def _unlisted(self, name: str) -> LeasedBudget:
        raise EventError("no_budget", f"budget {quoted(name)} is not one that this Bidder was given")

    def _add(self, budget: Budget, homes: int, holder: str) -> LeasedBudget:
        """`holder` starts its leases' ids, and must itself start with ours."""
        home, woken = home_partition(budget.stream, homes), asyncio.Event()
        if home not in self._links:
            link = self._links[home] = Link(self._log, self._connection.names, home, self._holder)
            link.is_patient = self.is_open
            self._tasks.start(link.keep_sending())
            self._tasks.start(link.keep_hearing(self._hear))
        leased = self.budgets[budget.name] = LeasedBudget(budget, holder, Wires(self._links[home].send, woken.set))
        self._tasks.start(self._tend(budget.name, leased, woken))
        return leased

    async def _tend(self, name: str, leased: LeasedBudget, woken: asyncio.Event) -> None:
        while (review_at := self._review(name, leased, monotonic())) is not None:
            leased.tend(monotonic())
            woken.clear()
            due = min(leased.due, review_at)
            with suppress(TimeoutError):
                async with asyncio.timeout(None if due == inf else max(0.001, due - monotonic())):
                    await woken.wait()

    def _review(self, name: str, leased: LeasedBudget, now: float) -> float | None:
        """When to ask again whether the budget is still wanted, or None if it has been dropped."""
        return inf

    async def _leave(self, seconds: float, confirm_seconds: float) -> None:
        budgets = self.budgets.values()
        self.is_closing = True
        async with self._tasks:
            try:
                for leased in budgets:
                    leased.leave(monotonic())
                await self._until(lambda: not any(leased.leases for leased in budgets), seconds)
                self.is_open = False
                for name, leased in self.budgets.items():
                    leased.report_all()
                    if leased.leases:
                        logger.warning("%r has open bids, so these stay reserved: %s", name, " ".join(leased.leases))
                if not await self._until(lambda: not self.unsent(), seconds):
                    unsent = counted(self.unsent(), "event")
                    raise LogError(f"{unsent} did not reach Kafka and went to the log: {self.fault() or 'no answer'}")
                await self._until(lambda: not any(leased.unconfirmed for leased in budgets), confirm_seconds)
            finally:
                self.is_open = False
                for leased in budgets:
                    leased.report_all()
                for _, event in (record for link in self._links.values() for record in link.unsent):
                    logger.error("not sent: %s", event.decode())

    async def _until(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Raises what ended a task in the background."""
        deadline = monotonic() + seconds
        while not condition() and monotonic() < deadline:
            await self._tasks.finish_within(_POLL_SECONDS)
        return condition()

    def _hear(self, answer: LeaseDecision) -> None:
        if answer.budget in self.budgets:
            self.budgets[answer.budget].hear(answer, monotonic())
