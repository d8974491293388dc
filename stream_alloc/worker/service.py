"""A worker: a member of the group, with one runner for each partition that it is given.

The group only says who should own what. Safety comes from fencing, so a partition that a rebalance
leaves in place runs on undisturbed, and group offsets are written for lag tools but never read.
"""

import asyncio
import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Final

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from prometheus_client.core import Metric

from stream_alloc.core.records.commands import Signer
from stream_alloc.core.records.encoding import encode
from stream_alloc.deployment.prefix import Deployment, NotApplied, StateGone
from stream_alloc.deployment.registry import Manifest
from stream_alloc.kafka import repairs
from stream_alloc.kafka.faults import attempt
from stream_alloc.kafka.log import LogError
from stream_alloc.monitoring.http import STUCK_SECONDS
from stream_alloc.monitoring.stats import Stats
from stream_alloc.worker.membership import Session, watch_for_rebalances
from stream_alloc.worker.metrics import WorkerMetrics
from stream_alloc.worker.runner import Runner

logger = logging.getLogger(__name__)

_WATCH_SECONDS: Final = 5
_FINISH_SECONDS: Final = 10


@dataclass(frozen=True, slots=True)
class Options:
    session: Session
    commit_interval: float
    max_budget_series: int


class Worker(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, deployment: Deployment, options: Options) -> None:
        self._deployment = deployment
        self._options = options
        self._stats = Stats()
        self._metrics = WorkerMetrics(self._stats, deployment.log.throttling, options.max_budget_series)
        self._consumer: Any = None
        self._assigned: set[int] | None = None
        self._reassigned = asyncio.Event()
        self._runners: dict[int, tuple[Runner, asyncio.Task[None]]] = {}
        self._turns = asyncio.Lock()
        self._heartbeat = time.monotonic()
        self._partitions = 0
        self._state_topic_id: str | None = None
        self._trouble: str | None = None

    async def run(self) -> None:
        """Until cancelled, and then only once the open transactions have finished."""
        await self._wait_for_budgets()
        session = self._options.session
        session_ms = int(session.timeout * 1000)
        self._consumer = AIOKafkaConsumer(
            group_id=self._deployment.names.group,
            enable_auto_commit=False,
            partition_assignment_strategy=(StickyPartitionAssignor,),  # each move costs a restore
            session_timeout_ms=session_ms,
            rebalance_timeout_ms=session_ms,
            heartbeat_interval_ms=int(session.heartbeat * 1000),
            metadata_max_age_ms=_WATCH_SECONDS * 1000,
            **self._deployment.connection.options() | {"request_timeout_ms": session_ms + 5000},
        )
        repairs.repaired(self._consumer).subscribe([self._deployment.names.events], listener=self)
        chores = [asyncio.create_task(self._stay_in_group()), asyncio.create_task(self._watch())]
        if session.beats_rarely:
            chores.append(asyncio.create_task(watch_for_rebalances(self._consumer)))
        try:
            while True:
                self._heartbeat = time.monotonic()
                with suppress(TimeoutError):
                    async with asyncio.timeout(0.25):
                        await self._reassigned.wait()
                self._reassigned.clear()
                for task in [*chores, *(task for _, task in self._runners.values())]:
                    if task.done():
                        task.result()
                self._check_any_left()
                await self._follow_assignment()
        except StateGone:
            self._log_last_known()
            raise
        finally:
            self._assigned = None
            runners = self._owned()
            await self._stop(list(self._runners))
            for task in chores:
                task.cancel()
            await asyncio.gather(*chores, return_exceptions=True)
            await self._publish_offsets(runners)
            await repairs.leave_group(self._consumer)

    def on_partitions_revoked(self, revoked: set[Any]) -> None:
        pass

    def on_partitions_assigned(self, assigned: set[Any]) -> None:
        self._consumer.pause(*assigned)  # runners fetch for themselves
        self._assigned = {each.partition for each in assigned}
        self._stats.rebalances += 1
        self._reassigned.set()
        logger.info("assigned partitions %s", sorted(self._assigned))

    async def admit(self, partition: int) -> tuple[str, Signer] | None:
        manifest, signer = await self._verify()
        async with attempt("asking the group's coordinator"):
            member = await repairs.is_current_member(self._consumer)
        ours = member and partition in (self._assigned or ()) and partition < manifest.seeded
        return (manifest.events_topic_id, signer) if ours else None

    def unhealthy(self) -> str | None:
        running = [each for each in self._owned() if not each.stopped_by]
        beats = {"the worker": self._heartbeat} | {f"partition {each.number}": each.heartbeat for each in running}
        excused = self._deployment.log.throttling.until  # a restart would only begin the restore again
        stuck = [name for name, beat in beats.items() if time.monotonic() - max(beat, excused) > STUCK_SECONDS]
        return f"no progress for {STUCK_SECONDS} s in {', '.join(stuck)}" if stuck else None

    def unready(self) -> str | None:
        assigned = self._assigned
        if self._trouble or assigned is None:
            return self._trouble or "not in the group"
        if stopped := [runner.number for runner in self._owned() if runner.stopped_by]:
            return f"partitions {stopped} are stopped; the log says why"
        waiting = assigned - {runner.number for runner in self._owned() if runner.partition}
        return f"restoring partitions {sorted(waiting)}" if waiting else None

    async def metrics(self) -> Iterable[Metric]:
        return await self._metrics.collect(self._owned(), self._partitions)

    def _owned(self) -> list[Runner]:
        return [runner for _, (runner, _) in sorted(self._runners.copy().items())]

    def _check_any_left(self) -> None:
        """With every partition of the prefix stopped, there is nothing to go on for."""
        faults = [runner.stopped_by for runner in self._owned() if runner.stopped_by]
        if faults and len(faults) >= self._partitions:
            raise faults[0]

    def _log_last_known(self) -> None:
        """Memory may hold the only copy. It can be a transaction ahead of what was committed."""
        for runner in self._owned():
            for status in runner.last_held.router.status() if runner.last_held else ():
                logger.error("last known status: %s", encode(status).decode())

    async def _verify(self) -> tuple[Manifest, Signer]:
        names = self._deployment.names
        try:
            manifest, topics = await self._deployment.verify()
        except NotApplied:
            if self._state_topic_id is None:
                raise
            raise StateGone(
                f"the topics of prefix {names.prefix} were deleted, and with them what was spent. The same budgets "
                "would now be spent a second time. See 'Recovery' in docs/operate/recovery.md"
            ) from None
        if self._state_topic_id not in (None, topics[names.state].id):
            raise StateGone(f"topic {names.state} was replaced. See 'Recovery' in docs/operate/recovery.md")
        self._state_topic_id, self._partitions = topics[names.state].id, topics[names.events].partitions
        return manifest, manifest.signer_for(self._deployment.connection.command_keys)

    async def _wait_for_budgets(self) -> None:
        while True:
            self._heartbeat = time.monotonic()
            try:
                await self._verify()
            except (NotApplied, LogError) as error:
                self._report(f"waiting: {error}")
                await asyncio.sleep(0.5)
            else:
                self._trouble = None
                return

    async def _stay_in_group(self) -> None:
        async with attempt("joining the group", None):
            await self._consumer.start()
        failures = 0
        while True:
            try:
                async with attempt("polling the group", None):
                    await self._consumer.getmany(timeout_ms=1000)  # or the member would leave
                failures = 0
            except LogError as error:
                # The library retries what can pass. If it keeps raising, its group task is dead.
                if (failures := failures + 1) > 10:
                    raise
                self._report(str(error))
                await asyncio.sleep(1)

    async def _watch(self) -> None:
        while True:
            try:
                manifest, _ = await self._verify()
                if self._partitions > manifest.seeded:
                    logger.info("the events topic now has %d partitions; giving them state", self._partitions)
                    await self._deployment.seed_added_partitions()
                self._trouble = None
                await self._publish_offsets(self._owned())
            except LogError as error:
                self._report(str(error))
            await asyncio.sleep(_WATCH_SECONDS)

    def _report(self, trouble: str) -> None:
        if trouble != self._trouble:
            logger.warning("%s", trouble)
        self._trouble = trouble

    async def _publish_offsets(self, runners: list[Runner]) -> None:
        events = self._deployment.names.events
        offsets = {TopicPartition(events, each.number): each.position for each in runners if each.position is not None}
        with suppress(LogError):
            async with attempt("committing group offsets", 2):
                if offsets:
                    await self._consumer.commit(offsets)

    async def _follow_assignment(self) -> None:
        assigned = self._assigned or set()
        await self._stop([number for number in self._runners if number not in assigned])
        for number in assigned - self._runners.keys():
            log, names, interval = self._deployment.log, self._deployment.names, self._options.commit_interval
            runner = Runner(
                number,
                log,
                names,
                self,
                self._stats,
                interval,
                turns=self._turns,
                check_ledger=self._deployment.check_ledger,
            )
            self._runners[number] = (runner, asyncio.create_task(runner.run()))

    async def _stop(self, numbers: list[int]) -> None:
        async def stop(number: int) -> None:
            runner, task = self._runners[number]
            with suppress(TimeoutError):
                async with asyncio.timeout(_FINISH_SECONDS), runner.between_transactions():
                    await asyncio.gather(runner.guard_state(), return_exceptions=True)  # its clients may be closing
            while not task.done():  # nothing runs between the lock's release and the cancel
                task.cancel()
                await asyncio.wait([task], timeout=2)
            del self._runners[number]

        await asyncio.gather(*map(stop, numbers))
