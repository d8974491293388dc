"""Ways to shorten the wait for a dead worker's partitions. None bears on safety, which comes from fencing."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, fields
from typing import Any, Final, NamedTuple

from aiokafka import errors
from aiokafka.client import AIOKafkaClient, CoordinationType
from aiokafka.protocol.admin import DescribeGroupsRequest
from aiokafka.protocol.group import JoinGroupRequest, LeaveGroupRequest

from stream_alloc.core.errors import StreamAllocError, UsageError
from stream_alloc.kafka import repairs
from stream_alloc.kafka.faults import attempt
from stream_alloc.kafka.log import LogError
from stream_alloc.kafka.settings import Connection

logger = logging.getLogger(__name__)

# Ours; then the least that a stock broker allows; then one for stricter brokers.
_SESSIONS: Final = (3.5, 6.0, 8.0)
_PATIENCE_SECONDS: Final = 3  # a worker may stall this long, and keep its partitions
_HEARTBEAT_SECONDS: Final = 0.5
_LOOK_SECONDS: Final = 0.25
_DEADLINE_SECONDS: Final = 5
_TRY_AGAIN: Final = {
    errors.GroupLoadInProgressError.errno,
    errors.GroupCoordinatorNotAvailableError.errno,
    errors.NotCoordinatorForGroupError.errno,
}


class Session(NamedTuple):
    timeout: float
    heartbeat: float

    @property
    def beats_rarely(self) -> bool:
        return self.heartbeat > _HEARTBEAT_SECONDS


@dataclass(frozen=True)
class NamedConnection(Connection):
    """With a client id of its own, by which `remove_member` finds it in the group."""

    member: str = ""

    @classmethod
    def like(cls, connection: Connection, member: str) -> "NamedConnection":
        given = {each.name: getattr(connection, each.name) for each in fields(connection) if each.init}
        return cls(**given, member=member)

    def options(self) -> dict[str, Any]:
        return super().options() | {"client_id": self.member}


async def choose_session(connection: Connection, asked: float | None) -> Session:
    """The timeout that was asked for, or else the shortest of ours that the broker allows.

    A session runs from the last heartbeat, so where it must be longer than we want, rare heartbeats use it up.
    """
    if asked:
        return Session(await _first_allowed(connection, (asked,)), min(_HEARTBEAT_SECONDS, asked / 4))
    timeout = await _first_allowed(connection, _SESSIONS)
    return Session(timeout, timeout - _PATIENCE_SECONDS)


async def watch_for_rebalances(consumer: Any) -> None:
    """Until cancelled. Rare heartbeats would bring the news late, and unlike them this renews no session."""
    while True:
        await asyncio.sleep(_LOOK_SECONDS)
        with suppress(LogError):  # the heartbeats meet any fault too
            async with attempt("looking at the group"):
                await repairs.rejoin_if_rebalancing(consumer)


async def _first_allowed(connection: Connection, candidates: tuple[float, ...]) -> float:
    try:
        async with _coordinator(connection, "trying a session timeout") as ask:
            for seconds in candidates:
                # The broker checks the timeout and then refuses the unknown member, so the group is not disturbed.
                request = JoinGroupRequest(
                    group=connection.names.group,
                    session_timeout=int(seconds * 1000),
                    rebalance_timeout=int(seconds * 1000),
                    member_id="session-timeout-trial",
                    group_instance_id=None,
                    protocol_type="consumer",
                    group_protocols=[("sticky", b"")],
                )
                if (await ask(request)).error_code != errors.InvalidSessionTimeoutError.errno:
                    return seconds
    except StreamAllocError as error:
        logger.debug("%s", error)  # if it lasts, the worker meets it too, and reports it
        return candidates[-1]
    raise UsageError(
        f"Kafka refuses a session timeout of {candidates[-1]:g} s. Set --session-timeout between "
        "the broker's group.min.session.timeout.ms and group.max.session.timeout.ms"
    )


async def remove_member(connection: Connection, member: str) -> None:
    """Leave the group on behalf of a process that is known to be dead."""
    group = connection.names.group
    try:
        async with _coordinator(connection, "removing a dead process from the group") as ask:
            [described] = (await ask(DescribeGroupsRequest([group]))).to_object()["groups"]
            for each in described["members"]:
                if each["client_id"] == member:
                    await ask(LeaveGroupRequest(group, each["member_id"]))
    except StreamAllocError as error:
        logger.warning("%s. Its partitions will move when its session ends", error)


@asynccontextmanager
async def _coordinator(connection: Connection, what: str) -> AsyncIterator[Callable[[Any], Awaitable[Any]]]:
    client = repairs.repaired(AIOKafkaClient(**connection.options()))

    async def ask(request: Any) -> Any:
        while True:
            try:
                node = await client.coordinator_lookup(CoordinationType.GROUP, connection.names.group)
                response = await client.send(node, request)
                if getattr(response, "error_code", 0) not in _TRY_AGAIN:
                    return response
            except errors.KafkaError as error:
                if not error.retriable:
                    raise
            await asyncio.sleep(0.05)

    try:
        async with attempt(what, _DEADLINE_SECONDS):
            await client.bootstrap()
            yield ask
    finally:
        await repairs.abandon_client(client)
