"""aiokafka's failures as ours: with a deadline, the real cause, and a verdict on trying again."""

import asyncio
import logging
import re
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from contextvars import ContextVar
from typing import Final

from aiokafka import errors

from stream_alloc.core.errors import StreamAllocError, printable
from stream_alloc.kafka.log import Denied, Fenced, LogError
from stream_alloc.kafka.repairs import create_conn
from stream_alloc.kafka.settings import Connection

DEADLINE_SECONDS: Final = 15
OLDEST_KAFKA: Final = "3.3"
_DENIED: Final = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)
_FENCED: Final = (errors.ProducerFenced, errors.InvalidProducerEpoch, errors.InvalidTxnState)
_UNSUPPORTED: Final = (NotImplementedError, errors.IncompatibleBrokerVersion, errors.UnsupportedVersionError)
_IN_ATTEMPT: Final = ContextVar("in_attempt", default=False)  # the library's own tasks inherit it


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """The library logs every retry, and what matters reaches us as an error. A program's own clients are left alone."""
    debugging = logging.getLogger("stream_alloc").isEnabledFor(logging.DEBUG)
    return not _IN_ATTEMPT.get() or (debugging and record.levelno >= logging.WARNING)


for _name in [name for name in logging.root.manager.loggerDict if name.partition(".")[0] == "aiokafka"]:
    logging.getLogger(_name).addFilter(_is_worth_logging)


@asynccontextmanager
async def attempt(
    what: str, seconds: float | None = DEADLINE_SECONDS, why_late: Callable[[], str | None] = lambda: None
) -> AsyncIterator[asyncio.Timeout]:
    """Bound a call into the library, which has no deadlines of its own."""
    before = _IN_ATTEMPT.set(True)
    try:
        async with asyncio.timeout(seconds) as deadline:
            yield deadline
    except StreamAllocError:
        raise
    except TimeoutError:
        raise LogError(f"{what}: {why_late() or 'Kafka gave no answer in time'}") from None
    except Exception as error:
        cause: BaseException = error
        while type(cause) is errors.KafkaError and cause.__cause__:
            cause = cause.__cause__
        detail = in_words(cause)
        if "Unable to bootstrap" in detail:
            detail = "no broker answered. If one is up, check the TLS and SASL settings"
        if isinstance(cause, _DENIED):
            raise Denied(f"{what}: not allowed ({detail}). docs/operate/security.md lists the ACLs") from None
        if isinstance(cause, _UNSUPPORTED):
            raise StreamAllocError(
                f"{what}: this broker lacks a request that stream-alloc needs. It must offer transactions and "
                f"topic ids (Metadata version 10), as Apache Kafka {OLDEST_KAFKA} and later do"
            ) from None
        if isinstance(cause, _FENCED):
            raise Fenced(f"{what}: {detail}") from None
        kind = StreamAllocError if isinstance(cause, errors.InvalidTopicError) else LogError
        raise kind(f"{what}: {detail}") from None
    finally:
        _IN_ATTEMPT.reset(before)


def in_words(error: BaseException) -> str:
    """A broker's error under the name that Kafka's manual gives it, and any other without its Python class."""
    if not isinstance(error, errors.KafkaError):
        return printable(str(error) or _spaced(type(error).__name__))
    said = "; ".join(part for part in error.args if isinstance(part, str) and part)
    if name := getattr(error, "message", None):
        return printable(f"{name}: {said}" if said else name)
    return printable(said or _spaced(type(error).__name__))


def _spaced(class_name: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", class_name.removesuffix("Error")).lower()


async def check_reachable(connection: Connection) -> None:
    """Fail in one line with the cause, which the library's bootstrap would only log."""

    async def probe(host: str, port: int) -> None:
        async with asyncio.timeout(8):
            (await create_conn(host, port, request_timeout_ms=8000, **connection.security())).close()

    connection.security()
    probes = [asyncio.create_task(probe(host, port)) for host, port in connection.addresses()]
    cause = ""
    try:
        for finished in asyncio.as_completed(probes):
            try:
                return await finished
            except Exception as error:
                cause = _explain(error, connection.is_source)
    finally:
        for task in probes:
            task.cancel()
        await asyncio.gather(*probes, return_exceptions=True)
    raise LogError(f"can't reach Kafka at {connection.bootstrap}: {cause}")


def _explain(error: Exception, is_source: bool) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "connection refused" + (
            "" if is_source else ". Start one with `stream-alloc broker`, or set --bootstrap"
        )
    if isinstance(error, TimeoutError):
        return "no answer in 8 s. Check that this is Kafka's port, and that no firewall is in the way"
    if isinstance(error, errors.UnsupportedSaslMechanismError):
        return "the broker does not offer this SASL mechanism at this address"
    detail = in_words(error)
    if isinstance(error, socket.gaierror):
        return f"{detail}. Check the host's name"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({detail})"
    if isinstance(error, (errors.KafkaConnectionError, ConnectionResetError)):
        return f"the connection was closed ({detail}). Check that this is Kafka's port, and the TLS and SASL settings"
    return detail
