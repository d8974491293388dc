"""What brokers tell one client besides results: to slow down, and errors that the library retries in silence."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, Final

from aiokafka import errors

from stream_alloc.core.errors import counted
from stream_alloc.kafka.faults import DEADLINE_SECONDS, attempt, in_words

logger = logging.getLogger(__name__)

# By API key, the field of a response that lists (topic, [(partition, error code, ...)]).
_BY_PARTITION: Final = {0: "topics", 1: "topics", 2: "topics", 24: "errors"}
_LOG_EVERY_SECONDS: Final = 60
_LONGEST_WAIT_SECONDS: Final = 60  # a flipped bit could ask for days


class Throttling:
    """The waits that a cluster's quotas have asked of this process."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.until = 0.0
        self._next_warning = 0.0

    def add(self, seconds: float) -> None:
        now = time.monotonic()
        self.seconds += seconds
        self.until = max(self.until, now + seconds)
        if now >= self._next_warning:
            self._next_warning = now + _LOG_EVERY_SECONDS
            logger.warning(
                "over a quota: Kafka asks for a wait of %.2f s. See 'Quotas' in docs/operate/operations.md", seconds
            )


class Replies:
    """Stands between a client and its brokers. A wait that a quota asks for counts against no deadline."""

    def __init__(self, client: Any, throttling: Throttling) -> None:
        self._client = client
        self._throttling = throttling
        self._send, client.send = client.send, self._send_when_allowed
        self._muted_until: dict[int, float] = {}
        self._deadlines: set[asyncio.Timeout] = set()
        self._complaints: dict[int, Counter[str]] = {}  # by API key, since its last good answer

    @asynccontextmanager
    async def attempt(self, what: str, seconds: float = DEADLINE_SECONDS) -> AsyncIterator[None]:
        muted = max(self._muted_until.values(), default=0) - time.monotonic()
        async with attempt(what, seconds + max(0, muted), self._commonest_complaint) as deadline:
            self._deadlines.add(deadline)
            try:
                yield
            finally:
                self._deadlines.discard(deadline)

    async def _send_when_allowed(self, node: int, request: Any, **options: Any) -> Any:
        if (muted := self._muted_until.get(node, 0) - time.monotonic()) > 0:
            await asyncio.sleep(muted)  # the broker would not read the request, which would time out
        try:
            response = await self._send(node, request, **options)
        except errors.NodeNotReadyError:
            broker = self._client.cluster.broker_metadata(node)
            address = f" at {broker.host}:{broker.port}, the address that it advertises" if broker else ""
            self._complain(request, f"can't connect to broker {node}{address}")
            raise
        except errors.KafkaConnectionError:
            self._complain(request, f"broker {node} closed the connection")
            raise
        if (wait_ms := getattr(response, "throttle_time_ms", 0)) > 0:
            self._mute(node, min(wait_ms / 1000, _LONGEST_WAIT_SECONDS))
        if code := _error_code(response):
            self._complain(request, f"Kafka answered {in_words(errors.for_code(code)())}")
        else:
            self._complaints.pop(request.API_KEY, None)
        return response

    def _mute(self, node: int, seconds: float) -> None:
        self._muted_until[node] = time.monotonic() + seconds
        self._throttling.add(seconds)
        for deadline in self._deadlines:
            if (when := deadline.when()) is not None and not deadline.expired():
                deadline.reschedule(when + seconds)

    def _complain(self, request: Any, complaint: str) -> None:
        self._complaints.setdefault(request.API_KEY, Counter())[complaint] += 1

    def _commonest_complaint(self) -> str | None:
        for complaint, count in sum(self._complaints.values(), Counter[str]()).most_common(1):
            return f"gave up after {counted(count, 'attempt')}: {complaint}"
        return None


def _error_code(response: Any) -> int:
    topics = getattr(response, _BY_PARTITION[response.API_KEY]) if response.API_KEY in _BY_PARTITION else ()
    codes = (partition[1] for _, partitions in topics for partition in partitions)
    return getattr(response, "error_code", 0) or next(filter(None, codes), 0)
