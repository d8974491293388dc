"""The six topics: their settings, their creation, and a look at what is there."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Any, Final, NamedTuple, TypeVar

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream_alloc.core.errors import StreamAllocError, counted, printable
from stream_alloc.deployment.layouts import APPEND_TIME, COMPACTED, MOST_REPLICAS, Layout, layouts, spelt, weaknesses
from stream_alloc.kafka import repairs
from stream_alloc.kafka.faults import attempt, in_words
from stream_alloc.kafka.log import Denied
from stream_alloc.kafka.replies import Replies, Throttling
from stream_alloc.kafka.settings import Connection, Names
from stream_alloc.kafka.topic_ids import TopicIdsRequest

logger = logging.getLogger(__name__)
T = TypeVar("T")

_SET_ON_TOPIC: Final = 1
_HINT_SECONDS: Final = 2  # for answers that only improve a message
_REFUSALS: Final = (errors.PolicyViolationError, errors.InvalidConfigurationError, errors.InvalidRequestError)
_BY_HAND: Final = "An administrator can do it: see 'Topics' in docs/operate/operations.md"


class Topic(NamedTuple):
    id: str
    partitions: int


def partitioned_alike(names: Names) -> dict[str, dict[str, str]]:
    """The topics that have a partition for each events partition, with the settings that safety needs."""
    return {
        names.state: COMPACTED,
        names.decisions: {},
        names.dead_letters: {},
        names.notices: {},
        names.events: APPEND_TIME,
    }


@asynccontextmanager
async def open_admin(connection: Connection) -> AsyncIterator["Admin"]:
    client = repairs.repaired(AIOKafkaAdminClient(**connection.options()))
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
        self._replies = Replies(self._client, Throttling())

    async def describe(self, topics: Iterable[str]) -> dict[str, Topic]:
        """Those of the topics that exist."""
        found = {}
        async with self._replies.attempt("looking up topics"):
            for code, name, high, low, _, partitions, *_ in (await self._metadata(list(topics))).topics:
                if partitions:
                    found[name] = Topic(f"{high % 2**64:016x}{low % 2**64:016x}", len(partitions))
                elif errors.for_code(code) is not errors.UnknownTopicOrPartitionError:
                    raise errors.for_code(code)(name)
        return found

    async def topic_names(self) -> set[str]:
        """Those that this principal may describe."""
        async with self._replies.attempt("listing topics", _HINT_SECONDS):
            return set(await self._admin.list_topics())

    async def group_size(self, group: str) -> int:
        async def ask() -> int:
            [response] = await self._admin.describe_consumer_groups([group])
            code, _, _, _, _, members, *_ = response.groups[0]
            _raise_for(code, group)
            return len(members)

        async with self._replies.attempt(f"looking at group {group}", _HINT_SECONDS):
            return await _patiently(ask)

    async def settings(self, topic: str, own_only: bool = False) -> dict[str, str]:
        async def ask() -> dict[str, str]:
            [response] = await self._admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
            code, message, _, _, entries = response.resources[0]
            _raise_for(code, message)
            return {entry[0]: entry[1] for entry in entries if not own_only or entry[3] == _SET_ON_TOPIC}

        async with self._replies.attempt(f"reading the settings of {topic}"):
            return await _patiently(ask)

    async def configure(self, topic: str, needed: dict[str, str]) -> None:
        """Give a topic that something else made the settings that safety needs, unless it has them."""
        if needed.items() <= (await self.settings(topic)).items():
            return
        own, refusal = await self.settings(topic, own_only=True), None
        async with self._arranging(f"setting {spelt(needed)} on {topic}"):
            for layout in layouts(needed, replicas=None):
                # The request replaces all of a topic's own settings.
                resource = ConfigResource(ConfigResourceType.TOPIC, topic, layout.settings | own | needed)
                [response] = await self._admin.alter_configs([resource])
                if not (refusal := _refusal(*response.resources[0][:2])):
                    break
            else:
                raise StreamAllocError(f"the cluster refuses {spelt(needed)} on {topic} ({refusal}). {_BY_HAND}")
        for _ in range(100):  # a broker shows it a little later, and a worker that started now would refuse the topic
            if needed.items() <= (await self.settings(topic)).items():
                return
            await asyncio.sleep(0.1)

    async def ensure(self, wanted: dict[str, tuple[int, dict[str, str]]]) -> dict[str, Topic]:
        """Create or widen each topic to its number of partitions. None is created unless all can be."""
        found = await self.describe(wanted)
        if missing := [name for name in wanted if name not in found]:
            async with self._arranging(f"creating {', '.join(missing)}"):
                new = [await self._acceptable(name, *wanted[name]) for name in missing]
                for _, code, message in (await self._admin.create_topics(new)).topic_errors:
                    _raise_for(code, message)
        for name, topic in found.items():
            if topic.partitions < (count := wanted[name][0]):
                async with self._arranging(f"widening {name} to {count} partitions"):
                    await self._admin.create_partitions({name: NewPartitions(count)})
        async with attempt("waiting for the new topics", 60):
            while any(name not in found or found[name].partitions < count for name, (count, _) in wanted.items()):
                await asyncio.sleep(0.05)
                found = await self.describe(wanted)
        return found

    async def weaknesses(self, topics: Iterable[str]) -> list[str]:
        """How the loss of one broker could stop these topics or lose their records."""
        async with self._replies.attempt("looking up topics"):
            metadata = await self._metadata(list(topics))
        affected: dict[str, list[str]] = {}
        for _, name, _, _, _, partitions, *_ in metadata.topics:
            if partitions:
                layout = Layout(min(len(partition[4]) for partition in partitions), await self.settings(name))
                for weakness in weaknesses(layout, brokers=len(metadata.brokers)):
                    affected.setdefault(weakness, []).append(name)
        return [f"{', '.join(sorted(names))}: {weakness}" for weakness, names in affected.items()]

    async def _acceptable(self, name: str, partitions: int, needed: dict[str, str]) -> NewTopic:
        """The best layout that the cluster allows. Asking also counts brokers that are down, as metadata does not."""
        refusal = None
        for replicas in range(MOST_REPLICAS, 0, -1):
            for layout in (choices := layouts(needed, replicas)):
                topic = NewTopic(name, partitions, replicas, topic_configs=layout.settings)
                [(_, code, message)] = (await self._admin.create_topics([topic], validate_only=True)).topic_errors
                if errors.for_code(code) is errors.InvalidReplicationFactorError:
                    refusal = refusal or printable(message or "too few brokers")
                    break
                if not (refused := _refusal(code, message)):
                    if left_out := choices[0].settings.keys() - layout.settings.keys():
                        logger.info("the cluster keeps its own %s for %s", ", ".join(sorted(left_out)), name)
                    return topic
                refusal = refused
        size = counted(partitions, "partition")
        raise StreamAllocError(f"the cluster refuses to create {name} with {size} ({refusal}). {_BY_HAND}")

    @asynccontextmanager
    async def _arranging(self, what: str) -> AsyncIterator[None]:
        try:
            async with self._replies.attempt(what, 60):
                yield
        except Denied as error:
            raise Denied(f"{error}. {_BY_HAND}") from None

    async def _metadata(self, topics: list[str]) -> Any:
        request = TopicIdsRequest(topics)
        return await _patiently(lambda: self._client.send(self._client.get_random_node(), request))


async def _patiently(ask: Callable[[], Awaitable[T]]) -> T:
    while True:
        try:
            return await ask()
        except errors.KafkaError as error:
            if not error.retriable:
                raise
        await asyncio.sleep(0.1)


def _refusal(code: int, message: str | None) -> str | None:
    """The cluster's objection to a topic's settings, if it has one."""
    try:
        _raise_for(code, message)
    except _REFUSALS as error:
        return in_words(error)
    return None


def _raise_for(code: int, message: str | None) -> None:
    if code and errors.for_code(code) is not errors.TopicAlreadyExistsError:
        raise errors.for_code(code)(message)
