"""The six topics: their settings, their creation, and a look at what is there."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any, Final, NamedTuple

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream_alloc.kafka import repairs
from stream_alloc.kafka.faults import attempt
from stream_alloc.kafka.settings import Connection, Names

APPEND_TIME: Final = {"message.timestamp.type": "LogAppendTime"}
# Small segments and eager cleaning keep a restore short, however many events have passed.
COMPACTED: Final = {
    "cleanup.policy": "compact",
    "segment.bytes": str(8 << 20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.3",
    "delete.retention.ms": "3600000",
}
_SET_ON_TOPIC: Final = 1


class Topic(NamedTuple):
    id: str
    partitions: int


def partitioned_alike(names: Names) -> dict[str, dict[str, str]]:
    """The topics that have a partition for each events partition, with their settings."""
    return {
        names.state: COMPACTED,
        names.decisions: {},
        names.dead_letters: {},
        names.notices: {},
        names.events: APPEND_TIME,
    }


@asynccontextmanager
async def open_admin(connection: Connection) -> AsyncIterator["Admin"]:
    client = AIOKafkaAdminClient(**connection.options())
    try:
        async with attempt(f"connecting to Kafka at {connection.bootstrap}"):
            await client.start()
        yield Admin(client)
    finally:
        await repairs.abandon_client(repairs.admin_client(client))


class Admin:
    def __init__(self, admin: Any) -> None:
        self._admin = admin
        self._client = repairs.admin_client(admin)

    async def describe(self, topics: Iterable[str]) -> dict[str, Topic]:
        """Those of the topics that exist."""
        found = {}
        async with attempt("looking up topics"):
            for code, name, high, low, _, partitions, *_ in (await self._metadata(list(topics))).topics:
                if partitions:
                    found[name] = Topic(f"{high % 2**64:016x}{low % 2**64:016x}", len(partitions))
                elif errors.for_code(code) is not errors.UnknownTopicOrPartitionError:
                    raise errors.for_code(code)(name)
        return found

    async def settings(self, topic: str, own_only: bool = False) -> dict[str, str]:
        async with attempt(f"reading the settings of {topic}"):
            while True:
                try:
                    [response] = await self._admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
                    code, message, _, _, entries = response.resources[0]
                    _raise_for(code, message)
                    return {entry[0]: entry[1] for entry in entries if not own_only or entry[3] == _SET_ON_TOPIC}
                except errors.KafkaError as error:
                    await self._pause_if_passing(error)

    async def configure(self, topic: str, settings: dict[str, str]) -> None:
        # The request replaces all of a topic's own settings.
        merged = await self.settings(topic, own_only=True) | settings
        async with attempt(f"setting {', '.join(settings)} on {topic}"):
            resource = ConfigResource(ConfigResourceType.TOPIC, topic, merged)
            for response in await self._admin.alter_configs([resource]):
                _raise_for(*response.resources[0][:2])

    async def ensure(self, wanted: dict[str, tuple[int, dict[str, str]]]) -> dict[str, Topic]:
        """Create or widen each topic to its number of partitions."""
        found = await self.describe(wanted)
        async with attempt("creating topics", 60):
            replicas = min(3, len((await self._metadata([])).brokers))
            safe = {"min.insync.replicas": str(min(2, replicas)), "unclean.leader.election.enable": "false"}
            new = [
                NewTopic(name, partitions, replicas, topic_configs=safe | settings)
                for name, (partitions, settings) in wanted.items()
                if name not in found
            ]
            for _, code, message in (await self._admin.create_topics(new)).topic_errors if new else ():
                if errors.for_code(code) is not errors.TopicAlreadyExistsError:
                    _raise_for(code, message)
            for name, topic in found.items():
                if topic.partitions < wanted[name][0]:
                    await self._admin.create_partitions({name: NewPartitions(wanted[name][0])})
            while any(name not in found or found[name].partitions < count for name, (count, _) in wanted.items()):
                await asyncio.sleep(0.05)
                found = await self.describe(wanted)
        return found

    async def _metadata(self, topics: list[str]) -> Any:
        while True:
            try:
                return await self._client.send(self._client.get_random_node(), repairs.TopicIdsRequest(topics))
            except errors.KafkaError as error:
                await self._pause_if_passing(error)

    async def _pause_if_passing(self, error: Any) -> None:
        if not error.retriable:
            raise error
        await asyncio.sleep(0.1)


def _raise_for(code: int, message: str | None) -> None:
    if code:
        raise errors.for_code(code)(message)
