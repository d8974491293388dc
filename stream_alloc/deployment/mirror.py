"""A copy of a deployment's registry and state that follows their topics, for a process that is asked all day.

The state is kept as its records. A question restores only the budget that it is about.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import Any, Final

from stream_alloc.core.bidding.items import ItemAccount
from stream_alloc.core.errors import UnsafeError
from stream_alloc.core.partition import restore
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.partition.router import Router
from stream_alloc.core.partition.state import HEAD
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.homes import home_partition
from stream_alloc.deployment.delivery import Deliveries, Pending
from stream_alloc.deployment.planning import Planner, Request
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.registry import Definition, Registry
from stream_alloc.deployment.rehearsal import Rehearsal
from stream_alloc.deployment.status import statuses_in
from stream_alloc.kafka.follower import Follower
from stream_alloc.kafka.log import LogError
from stream_alloc.kafka.tasks import Tasks

_POLL_SECONDS: Final = 0.02
_LOAD_SECONDS: Final = 5


class _Kept(dict[bytes, bytes]):
    """Records that a restore does not use up."""

    def pop(self, key: bytes, /) -> bytes:  # type: ignore[override]
        return self[key]


class _StateCopy:
    """One partition, as of the end of a transaction. Each ends with the head."""

    def __init__(self, deployment: Deployment, number: int) -> None:
        self.follower = Follower(deployment.log, deployment.names.state, number, self._take, self._forget)
        self._number = number
        self._forget()

    def head(self) -> dict[str, Any]:
        return restore.read_head(self._number, self._records)

    def is_loaded(self) -> bool:
        return HEAD in self._records and self.follower.age() < inf

    def fault(self) -> str | None:
        is_lost = HEAD not in self._records and self.follower.age() < inf
        return self.follower.fault or (f"state partition {self._number} is missing or empty" if is_lost else None)

    def start_partition(self) -> Partition:
        """To which `load` adds budgets. An earlier format can only be restored whole."""
        head = self.head()
        if head["v"] < stored.FORMAT:
            return restore.restore(self._number, dict(self._records))
        return Partition(self._number, head["homes"], head["topic_id"], head["position"])

    def load(self, partition: Partition, name: str) -> Partition:
        if name not in partition.router.context.streams:
            restore.restore_budget(partition, name, self._records, list(self._holds.get(name, ())))
        return partition

    def _forget(self) -> None:
        self._records = _Kept()
        self._holds: dict[str, set[bytes]] = defaultdict(set)
        self._unfinished: dict[bytes, tuple[bytes | None, str | None]] = {}

    def _take(self, key: bytes, value: bytes | None) -> None:
        self._unfinished[key] = value, restore.holder_of(key)
        if key == HEAD:
            for changed, (record, holder) in self._unfinished.items():
                if record is not None:
                    self._records[changed] = record
                elif changed in self._records:
                    del self._records[changed]
                if holder is not None:
                    (set.discard if record is None else set.add)(self._holds[holder], changed)
            self._unfinished.clear()


class Mirror:
    def __init__(self, deployment: Deployment, with_state: bool) -> None:
        self.registry = Registry(deployment.log, deployment.names)
        self._deployment, self._with_state = deployment, with_state
        self.copies: list[_StateCopy] = []
        self._id: str | None = None

    async def run(self) -> None:
        async with Tasks() as tasks:
            tasks.start(self.registry.run())
            while (manifest := self.registry.manifest) is None:
                await tasks.finish_within(_POLL_SECONDS)
            self._id = manifest.id
            self.copies = [_StateCopy(self._deployment, home) for home in range(manifest.homes * self._with_state)]
            for copy in self.copies:
                tasks.start(copy.follower.run())
            await tasks.finish_within(None)

    def age(self) -> float:
        """The most seconds by which any part of it may be out of date."""
        return max([self.registry.age(), *(copy.follower.age() for copy in self.copies)])

    def fault(self) -> str | None:
        return self.registry.fault() or next(filter(None, (copy.fault() for copy in self.copies)), None)

    def is_loaded(self) -> bool:
        has_begun = self.registry.is_loaded() and (self.registry.manifest is None or self._id is not None)
        return has_begun and all(copy.is_loaded() for copy in self.copies)

    async def loaded(self) -> None:
        until = time.monotonic() + _LOAD_SECONDS
        while not self.is_loaded():
            if time.monotonic() > until:
                raise LogError(f"the budgets have not been read yet: {self.fault() or 'try again'}")
            await asyncio.sleep(_POLL_SECONDS)

    def status(self, definition: Definition) -> dict[str, Any] | None:
        """As `status` gives it, but for the reason `blocked`. None once the budget is purged."""
        name, copy, manifest = definition.budget.name, self.copy_of(definition.budget), self.registry.manifest
        deliveries = Deliveries(manifest, {name: definition}, {}) if manifest else None
        return statuses_in(copy.load(copy.start_partition(), name), deliveries, {name: definition}).get(name)

    async def await_worker(self, name: str, revision: int, seconds: float) -> bool:
        """Whether a worker applied that revision in time."""
        until = time.monotonic() + seconds
        while True:
            known = self.registry.definitions.get(name)
            if known and known.revision >= revision and self.is_loaded():
                is_late = time.monotonic() > until
                if is_late or self.copy_of(known.budget).head()["position"] >= (known.sent_before or 0):
                    status = self.status(known)
                    return status is None or not status["pending"] or status["revision"] >= revision
            elif time.monotonic() > until:
                return False
            await asyncio.sleep(_POLL_SECONDS)

    async def await_offset(self, name: str, offset: int, seconds: float) -> None:
        """Until the budget's state holds the event at that offset."""
        until, copy = time.monotonic() + seconds, self.copy_of(self.registry.definitions[name].budget)
        while not (copy.is_loaded() and copy.head()["position"] > offset) and time.monotonic() < until:
            await asyncio.sleep(_POLL_SECONDS)

    def copy_of(self, budget: Budget) -> _StateCopy:
        return self.copies[home_partition(budget.stream, len(self.copies))]

    def check_same(self, deployment_id: str) -> None:
        if self._id not in (None, deployment_id):
            raise UnsafeError("this prefix's topics were made anew since this process read them; start it again")


class MirroredDeployment(Deployment):
    """For statements and adjustments, whose code asks a deployment."""

    def __init__(self, deployment: Deployment, mirror: Mirror) -> None:
        super().__init__(deployment.connection, deployment.admin)
        self._mirror = mirror

    async def definitions(self) -> Mapping[str, Definition]:
        await self._mirror.loaded()
        return self._mirror.registry.definitions

    async def router(self, home: int, names: Iterable[str]) -> Router:
        copy = self._mirror.copies[home]
        partition = copy.start_partition()
        for name in names:
            await asyncio.sleep(0)
            await self._mirror.loaded()
            copy.load(partition, name)
        return partition.router


class MirrorPlanner(Planner):
    """Plans from a mirror. Under the fence, it waits until that has every definition."""

    def __init__(self, deployment: Deployment, mirror: Mirror) -> None:
        super().__init__(deployment)
        self._mirror = mirror
        self._rehearsal = _MirrorRehearsal(deployment, mirror)

    async def _read_definitions(self, deployment_id: str, fenced: bool) -> dict[str, Definition]:
        self._mirror.check_same(deployment_id)
        if fenced:
            await self._mirror.registry.catch_up()
        await self._mirror.loaded()
        return dict(self._mirror.registry.definitions)

    async def read_state(self, requests: Sequence[Request]) -> None:
        """A missed command is sent again only by a request for its own budget."""
        for name in {name for request in requests for name in request.names()} & self._known.keys():
            await self._mirror.loaded()
            if (self._mirror.status(self._known[name]) or {}).get("pending_reason") == Pending.MISSED:
                self._missed[name] = self._known[name].revision
            await asyncio.sleep(0)


class _MirrorRehearsal(Rehearsal):
    def __init__(self, deployment: Deployment, mirror: Mirror) -> None:
        super().__init__(deployment)
        self._mirror = mirror
        self._partitions: dict[_StateCopy, Partition] = {}

    async def router_of(self, budget: Budget, homes: int) -> Router:
        await self._mirror.loaded()
        copy = self._mirror.copy_of(budget)
        if copy not in self._partitions:
            self._partitions[copy] = copy.start_partition()
        router = copy.load(self._partitions[copy], budget.name).router
        if isinstance(account := router.accounts.get(budget.name), ItemAccount):
            for stay in account.stays:  # a change may move money in the pool that it leaves
                copy.load(self._partitions[copy], stay.pool)
        return router
