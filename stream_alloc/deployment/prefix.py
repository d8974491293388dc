"""One deployment's topics, and the checks that they are still the ones its state was built on."""

import asyncio
import time
import uuid
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any, Final

from stream_alloc.core.errors import StreamAllocError, UnsafeError, UsageError
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.partition.router import Router
from stream_alloc.deployment import registry
from stream_alloc.deployment.layouts import APPEND_TIME, COMPACTED, FOR_EVER
from stream_alloc.deployment.registry import Definition, Manifest, read_definitions, read_manifest
from stream_alloc.deployment.topics import Admin, Topic, open_admin, partitioned_alike
from stream_alloc.kafka.client import KafkaLog
from stream_alloc.kafka.faults import check_reachable
from stream_alloc.kafka.log import LogError, Outgoing, read_compacted, transact
from stream_alloc.kafka.settings import Connection

DEFAULT_PARTITIONS: Final = 4
_RECOVERY: Final = "See 'Recovery' in docs/operate/recovery.md"


class NotApplied(StreamAllocError):
    """Nothing has been applied under this prefix yet."""

    @classmethod
    def under(cls, prefix: str, caution: str = "") -> "NotApplied":
        return cls(f"no budgets under prefix {prefix} yet; check --prefix, or run `stream-alloc apply`{caution}")


class StateGone(UnsafeError):
    """The topics that recorded what was spent are missing, or are not the same ones."""


@asynccontextmanager
async def open_deployment(connection: Connection) -> AsyncIterator["Deployment"]:
    await check_reachable(connection)
    async with open_admin(connection) as admin:
        yield Deployment(connection, admin)


class Deployment:
    def __init__(self, connection: Connection, admin: Admin) -> None:
        self.connection = connection
        self.names = connection.names
        self.admin = admin
        self.log = KafkaLog(connection)

    async def topics(self) -> dict[str, Topic]:
        return await self.admin.describe([*partitioned_alike(self.names), self.names.budgets])

    async def topic(self, name: str) -> Topic:
        found = await self.admin.describe([name])
        if name not in found:
            raise NotApplied(f"topic {name} does not exist. Check --prefix, or run `stream-alloc apply`")
        return found[name]

    async def manifest(self, topics: dict[str, Topic], fenced: bool = False) -> Manifest | None:
        """None at a true first start only."""
        names = self.names
        if names.budgets in topics and (manifest := await read_manifest(self.log, names, fenced)):
            return manifest
        for topic in (names.state, names.decisions):
            if topic in topics and await self._has_records(topic, topics[topic].partitions):
                await asyncio.sleep(1)  # a first apply may be committing just now
                if names.budgets in await self.topics() and (manifest := await read_manifest(self.log, names)):
                    return manifest
                raise StateGone(
                    f"{names.budgets} is missing or empty, but {topic} has been in use. "
                    f"Starting afresh could spend a budget twice. {_RECOVERY}"
                )
        return None

    async def verify(self) -> tuple[Manifest, dict[str, Topic]]:
        """Raise UnsafeError unless it is safe to decide."""
        topics = await self.topics()
        manifest = await self.manifest(topics)
        if manifest is None:
            caution = "But if it had some and its topics were deleted, that would spend them a second time"
            raise NotApplied.under(self.names.prefix, f". {caution}. {_RECOVERY}")
        if len(topics) < 6:
            await asyncio.sleep(1)  # one broker's view may lag
            topics = await self.topics()
        await self._check_state_topic(topics)
        self._check_events_topic(manifest, topics)
        for name in partitioned_alike(self.names).keys() - topics.keys():
            raise UnsafeError(
                f"topic {name} is missing. If {self.names.state} is still there, run `stream-alloc apply` to create it"
            )
        if not APPEND_TIME.items() <= (await self.admin.settings(self.names.events)).items():
            raise UnsafeError(
                f"topic {self.names.events} does not use LogAppendTime, so a producer's clock could open "
                "future windows. Run `stream-alloc apply` to set it"
            )
        return manifest, topics

    async def status(self) -> list[dict[str, Any]]:
        """Every budget's committed state, without disturbing the workers. It needs the state topic alone."""
        now = time.time_ns() // 1_000_000
        statuses = [status async for partition in self.partitions() for status in partition.router.status(now)]
        return sorted(statuses, key=lambda status: status["budget"])

    async def partitions(self) -> AsyncIterator[Partition]:
        """The committed state of each home partition, one at a time."""
        await self.topic(self.names.state)
        number, homes = 0, 1
        while number < homes:
            records = await read_compacted(self.log, self.names.state, number, fenced=False)
            if not records:  # a first apply may be committing just now
                records = await read_compacted(self.log, self.names.state, number, fenced=True)
            partition = restore.restore(number, records)
            yield partition
            number, homes = number + 1, partition.homes

    async def definitions(self) -> Mapping[str, Definition]:
        return await read_definitions(self.log, self.names, fenced=False)

    async def router(self, home: int, names: Iterable[str]) -> Router:
        """The committed state of at least those budgets of one partition."""
        return restore.restore(home, await read_compacted(self.log, self.names.state, home, fenced=False)).router

    async def provision(
        self, known: Manifest | None, partitions: int | None, adopt: bool
    ) -> tuple[Manifest, list[Outgoing]]:
        """Create what is missing. The caller holds apply's writer, and commits the records returned."""
        names, topics = self.names, await self.topics()
        existing = topics.get(names.events)
        if known:
            await self._check_state_topic(topics)
            if not adopt:
                self._check_events_topic(known, topics)
            count = max(known.seeded, existing.partitions if existing else 0)
            if partitions not in (None, known.homes):
                raise UsageError(f"--partitions can't change: streams here are placed on {known.homes} partitions")
        else:
            least = 1 if existing and names.state in topics else DEFAULT_PARTITIONS  # an administrator has chosen
            count = partitions or max(least, existing.partitions if existing else 0)
            if existing and existing.partitions > count:
                raise UsageError(f"--partitions is {count}, but {names.events} already has {existing.partitions}")
        wanted = {name: (count, settings) for name, settings in partitioned_alike(names).items()}
        created = await self.admin.ensure(wanted | {names.budgets: (registry.PARTITIONS, COMPACTED)})
        topic_id = created[names.events].id
        # A producer that came first may have made these with the broker's defaults.
        private = {} if known else {names.state: COMPACTED, names.budgets: COMPACTED}
        for name, needed in {names.events: APPEND_TIME, **private}.items():
            if name in topics:
                await self.admin.configure(name, needed)
        base = known or Manifest(uuid.uuid4().hex, count, 0, topic_id, None)
        seeds = []
        for number in range(base.seeded, count):
            async with self.log.reader(names.events, number) as reader:
                first, _ = await reader.span()
            seeds.append(
                Outgoing(names.state, number, state.take_changes(Partition(number, base.homes, topic_id, first)))
            )
        return replace(base, seeded=count, events_topic_id=topic_id), seeds

    async def provision_ledger(self, homes: int) -> None:
        """Only for a deployment that asks for it, since others may have no ACL for it."""
        await self.admin.ensure({self.names.ledger: (homes, FOR_EVER)})
        await self.admin.configure(self.names.ledger, FOR_EVER)

    async def check_ledger(self) -> None:
        """Before a posting is written. A broker might otherwise create the topic, with its usual retention."""
        if not await self.admin.describe([self.names.ledger]):
            raise LogError(f"topic {self.names.ledger} is missing. Events wait until `stream-alloc apply` creates it")

    async def seed_added_partitions(self) -> None:
        async with self.log.writer(self.names.apply_id) as writer:
            known = await self.manifest(await self.topics(), fenced=True)
            manifest, seeds = await self.provision(known, None, adopt=False)
            await transact(writer, [*seeds, manifest.record(self.names)])

    async def _has_records(self, topic: str, partitions: int) -> bool:
        for number in range(partitions):
            async with self.log.reader(topic, number) as reader:
                offset, end = await reader.span()
                if offset:
                    return True
                while offset < end:
                    fetched = await reader.fetch(offset, 0)
                    if next(fetched.records, None):
                        return True
                    offset, end = fetched.next_offset, fetched.stable_end
        return False

    async def _check_state_topic(self, topics: dict[str, Topic]) -> None:
        if self.names.state not in topics:
            raise StateGone(f"topic {self.names.state} is missing, and with it what was spent. {_RECOVERY}")
        for name in (self.names.state, self.names.budgets):
            policy = (await self.admin.settings(name))["cleanup.policy"]
            if policy != "compact":
                raise UnsafeError(
                    f"topic {name} has cleanup.policy={policy}, so retention would erase what it records. "
                    "Set cleanup.policy=compact and start again"
                )

    def _check_events_topic(self, manifest: Manifest, topics: dict[str, Topic]) -> None:
        events = topics.get(self.names.events)
        if events is None or events.id != manifest.events_topic_id:
            raise UnsafeError(
                f"topic {self.names.events} was deleted{' and created again' if events else ''}. Make sure that "
                "no decided event will be in it again, then run `stream-alloc apply FILE --adopt-events-topic`"
            )
