"""Every use of aiokafka's private names. pyproject.toml bounds its version; tests/kafka guards each one.

Nothing of the library's own is changed, since the program that imports us may use it too.
"""

import asyncio
import copy
from contextlib import suppress
from types import FunctionType
from typing import Any, Final, NoReturn, TypeVar

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.client import AIOKafkaClient
from aiokafka.cluster import ClusterMetadata
from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator
from aiokafka.conn import create_conn as _create_conn
from aiokafka.errors import KafkaError, SaslAuthenticationFailed
from aiokafka.producer.sender import AddPartitionsToTxnHandler, Sender
from aiokafka.protocol.admin import DescribeGroupsRequest
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.produce import ProduceRequest, ProduceRequest_v7
from aiokafka.protocol.transaction import EndTxnRequest
from aiokafka.protocol.types import Int16, Int32, String

from stream_alloc.kafka.tokens import Tokens
from stream_alloc.kafka.wire import Batch

T = TypeVar("T")

_MARKERS_SECONDS: Final = 0.004  # the wait while the last transaction's are written, which takes a millisecond or two


def repaired(made: T) -> T:
    """Every client, producer, consumer or admin client of ours goes through this before it starts."""
    holder: Any = made
    if isinstance(holder, AIOKafkaProducer):
        holder._sender.__class__, holder.client.__class__ = _Sender, _Client
    else:
        getattr(holder, "_client", holder).__class__ = _Client
    return made


def _using(function: Any, **names: object) -> Any:
    """A copy of one of the library's functions that finds these in place of its module's own."""
    assert names.keys() <= set(function.__code__.co_names), f"aiokafka's {function.__name__} has changed"
    copied = FunctionType(function.__code__, function.__globals__ | names, None, function.__defaults__)
    copied.__kwdefaults__ = function.__kwdefaults__
    return copied


class _Produce(ProduceRequest_v7):  # type: ignore[misc]
    def encode(self) -> bytes:
        """The library copies a batch at each of six levels of nesting."""
        text, number = String("utf-8").encode, Int32.encode
        parts = [text(self.transactional_id), Int16.encode(self.required_acks), number(self.timeout)]
        parts.append(number(len(self.topics)))
        for topic, batches in self.topics:
            parts += text(topic), number(len(batches))
            for partition, batch in batches:
                parts += number(partition), number(len(batch)), batch
        return b"".join(parts)


_PRODUCE_VERSIONS: Final = [_Produce if each is ProduceRequest_v7 else each for each in ProduceRequest._CLASSES]


class _OAuth(OAuthAuthenticator):  # type: ignore[misc]
    async def step(self, challenge: bytes | None) -> Any:
        """A broker refuses a token with a challenge, which the library takes for a welcome."""
        if challenge:
            raise SaslAuthenticationFailed(f"the broker refused the token: {challenge[:200].decode(errors='replace')}")
        return await super().step(challenge)


class _Connection(AIOKafkaConnection):  # type: ignore[misc]
    authenticator_oauth = _using(AIOKafkaConnection.authenticator_oauth, OAuthAuthenticator=_OAuth)

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, MetadataRequest):
            # A broker that creates topics on demand would replace a deleted state topic with an uncompacted one.
            request._allow_auto_topic_creation = False
        elif isinstance(request, ProduceRequest):
            request._CLASSES = _PRODUCE_VERSIONS
        return super().send(request, expect_response)

    async def _do_sasl_handshake(self) -> None:
        """The library never tells a token's source that a broker has refused it."""
        tokens = self._sasl_oauth_token_provider
        try:
            await super()._do_sasl_handshake()
        except SaslAuthenticationFailed:
            if isinstance(tokens, Tokens):
                tokens.refused()
            raise
        if isinstance(tokens, Tokens):
            tokens.accepted()


create_conn: Final = _using(_create_conn, AIOKafkaConnection=_Connection)


class _Client(AIOKafkaClient):  # type: ignore[misc]
    bootstrap = _using(AIOKafkaClient.bootstrap, create_conn=create_conn)
    _get_conn = _using(AIOKafkaClient._get_conn, create_conn=create_conn)

    async def _metadata_update(self, cluster: Any, topics: Any) -> bool:
        """When no known broker answers, ask the bootstrap address where they are now. The library asks only once."""
        if await super()._metadata_update(cluster, topics):
            return True
        scout = copy.copy(self)  # so that what is known of the topics stays
        scout.cluster, scout._conns = ClusterMetadata(), {}
        try:
            await scout.bootstrap()
        except KafkaError:
            return False
        finally:
            for connection in scout._conns.values():
                connection.close()
        if scout.cluster.brokers() in (set(), self.cluster.brokers()):
            return False
        self.cluster._brokers = scout.cluster._brokers
        return bool(await super()._metadata_update(cluster, topics))


class _AddPartitions(AddPartitionsToTxnHandler):  # type: ignore[misc]
    handle_response = _using(AddPartitionsToTxnHandler.handle_response, BACKOFF_OVERRIDE=_MARKERS_SECONDS)


class _Sender(Sender):  # type: ignore[misc]
    _do_add_partitions_to_txn = _using(Sender._do_add_partitions_to_txn, AddPartitionsToTxnHandler=_AddPartitions)


class Sendable:
    """A batch of ours, with what `send_batch` and the sender ask of the library's own builder."""

    def __init__(self, batch: Batch, transactional: bool) -> None:
        self._batch = batch
        self._transactional = transactional
        self.sealed = b""

    def record_count(self) -> int:
        return self._batch.count

    def size(self) -> int:
        return len(self.sealed)

    def close(self) -> None:
        pass

    def closed(self) -> bool:
        return True

    def _set_producer_state(self, producer_id: int, producer_epoch: int, base_sequence: int) -> None:
        """Called once, before the first try."""
        self.sealed = self._batch.seal(
            transactional=self._transactional,
            producer_id=producer_id,
            producer_epoch=producer_epoch,
            base_sequence=base_sequence,
        )

    def _build(self) -> bytes:
        return self.sealed


def take_back(producer: Any, place: tuple[str, int], records: int) -> None:
    """Free the sequence numbers of a partition's last batch, which the broker refused."""
    producer._txn_manager._sequence_numbers[TopicPartition(*place)] -= records


async def await_sends(producer: Any, results: list[Any], tolerated: tuple[type[Exception], ...]) -> None:
    """Raise the first other failure. A denied topic fails the transaction and leaves its sends waiting."""
    transaction = producer._txn_manager._transaction_waiter or asyncio.Future()
    waiting = set(results)
    try:
        while waiting:
            done, _ = await asyncio.wait({*waiting, transaction}, return_when=asyncio.FIRST_COMPLETED)
            for future in done:
                with suppress(*tolerated):
                    future.result()
            waiting -= done
    finally:
        for future in results:
            _ = future.cancel() or future.cancelled() or future.exception()


def never_repeat_commits(producer: Any) -> None:
    """A commit request that was lost may yet arrive, and would then end the next transaction halfway.

    So a lost one ends the producer, and its successor's new epoch makes the stray request void.
    """
    send = producer.client.send

    async def send_once(node: int, request: Any, **options: Any) -> Any:
        try:
            return await send(node, request, **options)
        except KafkaError as error:
            if isinstance(request, EndTxnRequest):
                raise ConnectionError("the commit got no answer") from error
            raise

    producer.client.send = send_once


async def abandon_client(client: Any) -> None:
    """Close a client and end the tasks that use it, which would otherwise retry for ever."""

    def cancelled(*arguments: object, **options: object) -> NoReturn:
        raise asyncio.CancelledError

    client._get_conn = client.force_metadata_update = client._maybe_wait_metadata = cancelled
    if client._md_update_fut is not None:
        client._md_update_fut.cancel()
    for connection in client._conns.values():
        connection._on_close_cb = None
    await _briefly(client.close())


async def abandon_producer(producer: Any) -> None:
    """`stop` flushes first, and so hangs while the broker is down."""
    producer._closed = True
    await abandon_client(producer.client)
    if (task := producer._sender.sender_task) is not None:
        task.cancel()
        await _briefly(task)


async def end_transaction(producer: Any) -> None:
    """Let a commit that is under way finish, and otherwise abort."""
    manager = producer._txn_manager
    if manager.needs_transaction_commit() is None:
        await _briefly(producer.abort_transaction(), seconds=3)
    else:
        await _briefly(asyncio.shield(manager.wait_for_transaction_end()), seconds=3)


async def leave_group(consumer: Any) -> None:
    await _briefly(consumer.stop(), seconds=3)
    await abandon_client(consumer._client)


async def _briefly(work: Any, seconds: float = 1) -> None:
    task = asyncio.ensure_future(work)
    await asyncio.wait([task], timeout=seconds)
    task.cancel()
    task.add_done_callback(lambda done: done.cancelled() or done.exception())


async def is_current_member(consumer: Any) -> bool:
    """Ask the coordinator, since a worker that was paused believes in an assignment long gone."""
    group = consumer._coordinator
    if group.coordinator_id is None or consumer._subscription.reassignment_in_progress:
        return False
    generation = group.generation
    response = await group._send_req(HeartbeatRequest(group.group_id, generation, group.member_id))
    return bool(response.error_code == 0 and generation == group.generation)


async def rejoin_if_rebalancing(consumer: Any) -> None:
    group, subscription = consumer._coordinator, consumer._subscription
    if group is None or group.coordinator_id is None or subscription.reassignment_in_progress:
        return
    generation = group.generation
    [described] = (await group._send_req(DescribeGroupsRequest([group.group_id]))).to_object()["groups"]
    joined_meanwhile = generation != group.generation or subscription.reassignment_in_progress
    if described["state"] == "PreparingRebalance" and not joined_meanwhile:
        group.request_rejoin()


def admin_client(admin: Any) -> Any:
    return admin._client
