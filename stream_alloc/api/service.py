"""What the routes share: the mirror that they read, and the ways to write."""

import asyncio
import ssl
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack
from functools import partial
from itertools import chain
from typing import Final, NamedTuple

from prometheus_client import ProcessCollector
from prometheus_client.core import Metric

from stream_alloc.bidder.client import BaseBidder
from stream_alloc.bidder.on_demand import OnDemand
from stream_alloc.core.errors import UsageError
from stream_alloc.core.records.homes import home_partition
from stream_alloc.deployment.changes import Publisher
from stream_alloc.deployment.mirror import Mirror, MirroredDeployment, MirrorPlanner
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.client import KafkaWriter
from stream_alloc.kafka.log import LogError, Outgoing
from stream_alloc.kafka.tasks import Batcher
from stream_alloc.monitoring.catalogue import family

Events = list[tuple[str, bytes]]  # each with its stream

WORKER_SECONDS: Final = 5
_AWAY_SECONDS: Final = 5
_RENEW_SECONDS: Final = 240  # before a broker or a load balancer drops an idle producer's connection
_MOST_BOOKKEEPERS: Final = 8  # statements and adjustments at once, since each opens connections of its own
_PROCESS: Final = ProcessCollector(registry=None)


class Options(NamedTuple):
    address: tuple[str, int]
    tls: ssl.SSLContext | None
    idle_timeout: float
    drain_timeout: float


class Service:
    def __init__(self, deployment: Deployment, options: Options, only_bids: bool) -> None:
        self.deployment = deployment
        self.mirror = Mirror(deployment, with_state=not only_bids)
        self.mirrored = MirroredDeployment(deployment, self.mirror)
        self.bookkeepers = asyncio.Semaphore(_MOST_BOOKKEEPERS)
        self.supply = OnDemand(deployment.connection, options.drain_timeout, options.idle_timeout, self.mirror.registry)
        self.bidder = BaseBidder(self.supply)
        self.publisher = Publisher(deployment, partial(MirrorPlanner, mirror=self.mirror))
        self.events: Batcher[Events, None] = Batcher(self._send)
        self.responses: Counter[int] = Counter()
        self.writing = AsyncExitStack()
        self._writer: KafkaWriter | None = None
        self._written_at = 0.0

    async def check_kafka(self) -> None:
        """Refuses at once what would only wait for Kafka in vain."""
        await self.mirror.loaded()
        if (age := self.mirror.registry.age()) > _AWAY_SECONDS:
            cause = self.mirror.fault() or "no answer"
            raise LogError(f"Kafka was not asked, since it last answered {age:.0f} s ago: {cause}")

    def unready(self) -> str | None:
        """It stays ready while Kafka is away, since it can still read and bid."""
        if self.supply.is_closing:
            return "stopping"
        if self.supply.is_open and self.mirror.is_loaded():
            return None
        return ": ".join(filter(None, ("reading the budgets", self.mirror.fault())))

    def collect(self) -> Iterator[Metric]:
        yield family("api_responses_total", [(str(status), count) for status, count in self.responses.items()])
        yield family("api_bidding_total", self.supply.counts().items())
        yield family("api_age_seconds", self.mirror.age())
        yield family("api_leased_budgets", len(self.supply.in_use))
        yield family("api_unsent_events", self.supply.unsent())
        yield from _PROCESS.collect()

    async def _send(self, requests: list[Events]) -> Sequence[None]:
        """Once only: a price that was refused must not arrive later by itself."""
        manifest, homes = self.mirror.registry.manifest, defaultdict(list)
        if manifest is None:
            raise UsageError(f"no budgets under prefix {self.deployment.names.prefix} yet; create one first")
        for stream, event in chain(*requests):
            homes[home_partition(stream, manifest.homes)].append((stream.encode(), event))
        writer, self._writer = self._writer, None  # after a failure it must be dropped
        if writer is None or time.monotonic() > self._written_at + _RENEW_SECONDS:
            await self.writing.aclose()
            writer = await self.writing.enter_async_context(self.deployment.log.writer(None))
        try:
            await writer.send([Outgoing(self.deployment.names.events, home, each) for home, each in homes.items()])
        except LogError as error:
            await self.writing.aclose()
            raise LogError(f"{error}. Some of the events may have arrived") from None
        self._writer, self._written_at = writer, time.monotonic()
        return [None] * len(requests)
