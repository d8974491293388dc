"""The transaction loop of one owned partition.

Decisions, dead letters, notices, forwards, state and input position commit together. On any fault,
or a commit whose outcome is unknown, there is one policy: drop the producer and the memory, check
that the partition is still ours, and take it over again. A fault that would only come again stops
the partition, and leaves the worker its others.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import asynccontextmanager
from itertools import chain
from typing import Final, Protocol

from stream_alloc.core.errors import NewerFormat, StreamAllocError, counted
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.records import notices
from stream_alloc.core.records.commands import Signer
from stream_alloc.kafka.log import Denied, Log, LogError, Outgoing, Reader, Writer, read_compacted, transact
from stream_alloc.kafka.settings import Names
from stream_alloc.monitoring.stats import Stats
from stream_alloc.worker.gauges import Blockage, StateLog, TransactionSize
from stream_alloc.worker.outputs import Outputs

logger = logging.getLogger(__name__)

_FETCH_BYTES: Final = 512 << 10
_FETCH_WAIT_MS: Final = 2000
_STEP_WORK: Final = 256  # so little that its outputs are still in the processor's cache when they are packed
_TURN_SECONDS: Final = 0.05  # shorter turns would cost the cache too much
_FIRST_TURN_SECONDS: Final = 0.01  # of a transaction, which does not queue for it
_ROUNDS_BETWEEN_TURNS: Final = 8  # of the event loop; a request and its answer take several
_LOG_EVERY_SECONDS: Final = 30
_GUARD_EVERY_SECONDS: Final = 5


class Group(Protocol):
    async def admit(self, partition: int) -> tuple[str, Signer] | None:
        """The events topic's id and the command signer, if the partition is ours and safe to take."""


class Runner:
    def __init__(
        self,
        number: int,
        log: Log,
        names: Names,
        group: Group,
        stats: Stats,
        commit_interval: float,
        transaction_records: int = 10_000,
        turns: asyncio.Lock | None = None,  # shared by the runners of one event loop
        check_ledger: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        self.number = number
        # Committed state inside `between_transactions`. None while the partition is being taken over.
        self.partition: Partition | None = None
        self.last_held: Partition | None = None  # kept through a fault, in case the stored state is gone
        self.stopped_by: Exception | None = None
        self.heartbeat = time.monotonic()
        self.position: int | None = None
        self.blockage = Blockage(number)
        self._lock = asyncio.Lock()
        self._waiters = 0
        self._end = 0
        self._stored: StateLog | None = None
        self._writer: Writer | None = None
        self._waiting_since: float | None = None
        self._log = log
        self._names = names
        self._group = group
        self._check_ledger, self._ledger_due = check_ledger, 0.0
        self._stats = stats
        self._commit_interval = commit_interval
        self._size = TransactionSize(transaction_records)
        self._turns = turns or asyncio.Lock()
        self._turn_ends = 0.0
        self._now = 0
        self._next_warning = 0.0

    async def run(self) -> None:
        """Until cancelled or stopped. To let a transaction finish, cancel `between_transactions`."""
        pause = 0.05
        while self.stopped_by is None:
            self._beat()
            started = time.monotonic()
            try:
                if admission := await self._group.admit(self.number):
                    await self._serve(*admission)
            except LogError as error:
                self._stats.faults += 1
                logger.warning("partition %d will be taken over again: %s", self.number, error)
            pause = 0.05 if time.monotonic() - started > 30 else min(1.0, pause * 2)
            await asyncio.sleep(pause)

    @asynccontextmanager
    async def between_transactions(self) -> AsyncIterator[None]:
        """A transaction that is under way commits what it has, and takes no more."""
        self._waiters += 1
        try:
            async with self._lock:
                yield
        finally:
            self._waiters -= 1

    def lag(self) -> tuple[int, float]:
        """Records not yet committed, and the age in seconds of the oldest."""
        records = max(0, self._end - (self.position or 0))
        if blocked := self.blockage.seconds(time.monotonic()):
            return records, blocked
        return records, max(0.0, time.time() - self._waiting_since) if records and self._waiting_since else 0.0

    async def guard_state(self) -> None:
        """Write all state again if something else has touched it, since memory then holds the only copy.

        Call it `between_transactions`.
        """
        partition, writer, stored = self.partition, self._writer, self._stored
        if partition and writer and stored and (harm := await stored.harm()) and self._writer is writer:
            self._writer = None  # after a failure, it must not commit
            await self._commit(partition, writer, everything=True)
            self._writer = writer
            self._stats.state_rewrites += 1
            logger.error(
                f"{self._names.state} partition {self.number}: {harm}. This worker has written all of that state "
                "again. Find what did it, since state that no worker holds would be lost"
            )

    async def _serve(self, topic_id: str, signer: Signer) -> None:
        started = time.monotonic()
        try:
            async with (
                self._log.writer(self._names.worker_id(self.number)) as writer,
                self._log.reader(self._names.events, self.number) as events,
                self._log.reader(self._names.state, self.number) as stored,
            ):
                self._stored, self.last_held = StateLog(stored, *await stored.span()), None
                partition = await self._restore()
                partition.check_command = lambda payload, signature, offset: signer.check(payload, signature)
                partition.router.context.is_stale = lambda budget, offset, expires: self._now > expires
                await self._find_position(partition, topic_id, events, writer)
                self.partition, self.position = partition, partition.position
                self.last_held, self._writer = partition, writer
                seconds = time.monotonic() - started
                self._stats.restore_seconds.observe(seconds)
                logger.info(
                    f"partition {self.number} restored in {seconds:.2f} s: "
                    f"{counted(len(partition.router.accounts), 'budget')}, offset {partition.position}"
                )
                while True:
                    guard_at = time.monotonic() + _GUARD_EVERY_SECONDS
                    while time.monotonic() < guard_at:
                        await self._decide_next(partition, events, writer)
                    async with self._lock:
                        await self.guard_state()
        except (LogError, Denied, NewerFormat):
            raise  # it may pass, or lies with this worker, which should then make way for another
        except Exception as error:
            self._stop(error)
        finally:
            self.partition = self._writer = None
            if self.last_held:  # or a cycle would keep it in memory beside the next restore
                self.last_held.router.forget_changes()

    def _stop(self, error: Exception) -> None:
        """It is not tried again: once a log that lost records has grown past our position, nothing would show it."""
        is_bug = not isinstance(error, StreamAllocError)
        cause = f"a bug, after offset {self.position}: {error!r}" if is_bug else error
        logger.error(
            f"partition {self.number} is stopped: {cause}. See StreamAllocPartitionStopped in docs/runbook.md",
            exc_info=error if is_bug else None,
        )
        self.stopped_by = error

    async def _restore(self) -> Partition:
        records = await read_compacted(self._log, self._names.state, self.number, True, self._beat)
        steps = restore.restore_in_steps(self.number, records)
        partition = next(steps)
        for _ in steps:
            await self._give_way()
        return partition

    async def _find_position(self, partition: Partition, topic_id: str, events: Reader, writer: Writer) -> None:
        start, end = await events.span()
        notify, position = partition.router.context.notices.append, partition.position
        if partition.topic_id != topic_id:
            logger.warning("partition %d reads the adopted events topic from its start", self.number)
            notify(notices.events_topic_replaced(start, partition=self.number, previous_position=position))
            partition.origin = None
        elif position < start:
            logger.error(
                f"partition {self.number}: retention removed offsets {position} to {start - 1} before they were read. "
                "Budget changes may be among them: `stream-alloc apply FILE` sends those again"
            )
            notify(notices.events_lost(position, partition=self.number, count=start - position))
        elif position > end:
            raise restore.ahead_of_log(self.number, position, end)
        else:
            return
        lost = start - position if partition.topic_id == topic_id else 0
        partition.topic_id, partition.position = topic_id, start
        await self._commit(partition, writer)
        self._stats.lost += lost

    async def _decide_next(self, partition: Partition, events: Reader, writer: Writer) -> None:
        self._beat()
        fetched = await events.fetch(partition.position, _FETCH_WAIT_MS, _FETCH_BYTES * _scale(partition))
        self._end = fetched.end
        self.blockage.observe(fetched, time.monotonic())
        resume_at = time.monotonic() + self._commit_interval
        first = next(fetched.records, None)
        while partition.position < fetched.next_offset:
            async with self._lock:
                try:
                    first = await self._transaction(partition, writer, first, fetched.records, fetched.next_offset)
                except BaseException:
                    self.partition = None
                    raise
            self._beat()
        if partition.position >= fetched.stable_end:
            # Caught up: let a few events gather, since a transaction costs as much as hundreds of them.
            # After a slow commit too, or the next would only queue behind the broker's work on it.
            await asyncio.sleep(max(self._commit_interval / 2, resume_at - time.monotonic()))

    async def _transaction(
        self, partition: Partition, writer: Writer, first: Record | None, rest: Iterator[Record], end: int
    ) -> Record | None:
        """Decide and commit as many records as fit. Returns the first of those that are left."""
        started, outputs, taken = time.monotonic(), Outputs(partition, self._names, self._stats), 0
        self._turn_ends = started + _FIRST_TURN_SECONDS
        try:
            if first is not None:
                self._waiting_since = first.timestamp / 1000
                taken = await self._decide(partition, writer, chain((first,), rest), outputs)
            following = next(rest, None)
            partition.position = end if following is None else following.offset
            await self._commit(partition, writer, outputs)
        finally:
            self._size.observe(time.monotonic() - started)
        self._stats.events += taken
        if first is not None:
            self._stats.latency_seconds.observe(max(0.0, time.time() - first.timestamp / 1000))
        return following

    async def _decide(self, partition: Partition, writer: Writer, records: Iterator[Record], outputs: Outputs) -> int:
        """Returns the records taken."""
        full = partition.work + self._size.records(_scale(partition))
        until, taken = time.monotonic() + _open_seconds(partition), 0
        while partition.work < full and not (taken and (self._waiters or time.monotonic() >= until)):
            await self._give_way()
            self._now = time.time_ns() // 1_000_000
            if not (count := partition.process(records, min(_STEP_WORK, full - partition.work))):
                break
            taken += count
            await self._stage(writer, outputs.take())
        return taken

    async def _commit(
        self, partition: Partition, writer: Writer, outputs: Outputs | None = None, everything: bool = False
    ) -> None:
        outputs = outputs or Outputs(partition, self._names, self._stats)
        await self._stage(writer, outputs.take())
        records = 0
        for changes in state.changes_in_steps(partition, everything):
            records += len(changes)
            await self._stage(writer, [Outgoing(self._names.state, self.number, changes)])
        if self._stored:
            self._stored.expect_transaction(records)
        started = time.monotonic()
        await transact(writer, [])
        self.position = partition.position
        self._stats.commit_seconds.observe(time.monotonic() - started)
        outputs.count()
        if (letter := outputs.first_dead_letter) and time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _LOG_EVERY_SECONDS
            logger.warning(
                f"partition {self.number} has dead letters, such as {letter['reason']} at offset "
                f"{letter['offset']}; see `stream-alloc tail --dead-letters`"
            )

    async def _stage(self, writer: Writer, batches: Iterable[Outgoing]) -> None:
        for outgoing in batches:
            if self._check_ledger and outgoing.topic == self._names.ledger and time.monotonic() >= self._ledger_due:
                await self._check_ledger()
                self._ledger_due = time.monotonic() + _GUARD_EVERY_SECONDS
            await writer.stage(outgoing)
            await self._give_way()

    async def _give_way(self) -> None:
        """Once its turn is over. Runners queue for the next, so heartbeats wait for one turn however many are busy."""
        if time.monotonic() >= self._turn_ends:
            async with self._turns:
                for _ in range(_ROUNDS_BETWEEN_TURNS):
                    await asyncio.sleep(0)
            self._beat()
            self._turn_ends = time.monotonic() + _TURN_SECONDS

    def _beat(self) -> None:
        self.heartbeat = time.monotonic()


def _scale(partition: Partition) -> int:
    """Many budgets get larger transactions from a backlog, so that events still share a write of their state."""
    return min(12, 1 + len(partition.router.accounts) // 80)


def _open_seconds(partition: Partition) -> float:
    """Then a transaction takes no more records, since readers wait for it."""
    return min(4.0, 1 + len(partition.router.accounts) / 8000)
