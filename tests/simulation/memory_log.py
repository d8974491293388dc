"""A transactional log in memory, with faults. It passes the same contract tests as Kafka.

Like aiokafka, it lets a commit succeed after a failed send.
"""

import asyncio
from collections import defaultdict
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from stream_alloc.core.partition.machine import Record
from stream_alloc.kafka.log import Fetched, LogError, OutOfRange


@dataclass(eq=False)
class Transaction:
    unmarked: dict = field(default_factory=dict)  # partition -> the offset of its first record there
    committed: bool | None = None


@dataclass
class Partition:
    entries: list = field(default_factory=list)  # by offset: (record, transaction), or None for a marker or a gap
    open: list = field(default_factory=list)
    start: int = 0


class MemoryLog:
    def __init__(self, chance, clock):
        self.chance = chance
        self.clock = clock
        self.fault_rate = 0.0
        self.most_records = 1000
        self.partitions = defaultdict(Partition)
        self._writers = {}

    def append(self, topic, number, key, value, headers=(), transaction=None):
        partition = self.partitions[topic, number]
        if transaction and (topic, number) not in transaction.unmarked:
            transaction.unmarked[topic, number] = len(partition.entries)
            partition.open.append(transaction)
        partition.entries.append((Record(len(partition.entries), self.clock(), key, value, headers), transaction))

    def stable_end(self, topic, number):
        partition = self.partitions[topic, number]
        return min((each.unmarked[topic, number] for each in partition.open), default=len(partition.entries))

    def committed(self, topic, number, start=0, end=None):
        entries = self.partitions[topic, number].entries[start : self.stable_end(topic, number) if end is None else end]
        return [entry[0] for entry in entries if entry and (entry[1] is None or entry[1].committed)]

    def compact(self, topic, number):
        latest = {record.key: record.offset for record in self.committed(topic, number)}
        entries = self.partitions[topic, number].entries
        for offset in range(self.stable_end(topic, number)):
            if entries[offset] and latest.get(entries[offset][0].key) != offset:
                entries[offset] = None

    def mark(self, transaction, where):
        if transaction.unmarked.pop(where, None) is not None:
            self.partitions[where].open.remove(transaction)
            self.partitions[where].entries.append(None)

    def faulty(self):
        return self.chance.random() < self.fault_rate

    async def step(self):
        """Any step may take long enough for another owner to come and go, or fail."""
        await asyncio.sleep(self.chance.expovariate(0.5 if self.faulty() else 500))
        if self.faulty():
            raise LogError("simulated")

    @asynccontextmanager
    async def reader(self, topic, number):
        yield Reader(self, topic, number)

    @asynccontextmanager
    async def writer(self, transactional_id):
        await self.step()
        if earlier := self._writers.get(transactional_id):
            earlier.fence()
        writer = self._writers[transactional_id] = Writer(self)
        await self.step()
        yield writer


class Reader:
    def __init__(self, log, topic, number):
        self._log = log
        self._where = (topic, number)
        self._partition = log.partitions[topic, number]

    async def span(self):
        await self._log.step()
        return self._partition.start, len(self._partition.entries)

    async def fetch(self, offset, wait_ms, most_bytes=None):
        log = self._log
        await log.step()
        if not self._partition.start <= offset <= len(self._partition.entries):
            raise OutOfRange("simulated")
        if offset >= log.stable_end(*self._where):
            await asyncio.sleep(min(wait_ms, 200) / 1000)
        stable = log.stable_end(*self._where)
        most = log.most_records if self._where[0].endswith("events") else 400
        end = max(offset, min(stable, offset + log.chance.randint(1, most)))
        return Fetched(iter(log.committed(*self._where, offset, end)), end, stable, len(self._partition.entries))


class Writer:
    def __init__(self, log):
        self._log = log
        self._transaction = None
        self._fenced = False
        self._staged = []

    def fence(self):
        self._fenced = True
        self._settle()

    def _time_out(self, transaction):
        if transaction is self._transaction and transaction.committed is None:
            self.fence()

    def _settle(self):
        if transaction := self._transaction:
            transaction.committed = bool(transaction.committed)
            for where in list(transaction.unmarked):
                self._log.mark(transaction, where)
        self._transaction = None

    async def stage(self, outgoing):
        self._staged += [outgoing] if outgoing.records else []
        if self._log.chance.random() < 0.3:  # a batch has filled
            await self.send([])

    async def send(self, batches):
        batches, self._staged = [*self._staged, *batches], []
        if self._transaction and self._transaction.committed:
            self._settle()
        failure = None
        for batch in batches:
            await self._log.step()
            if self._fenced or self._log.faulty():
                failure = LogError("fenced" if self._fenced else "simulated: the send failed")
                continue
            if not self._transaction:
                self._transaction = Transaction()
                asyncio.get_running_loop().call_later(40, self._time_out, self._transaction)
            for at, (key, value) in enumerate(batch.records):
                self._log.append(
                    batch.topic,
                    batch.partition,
                    key,
                    value,
                    batch.headers[at] if batch.headers else (),
                    self._transaction,
                )
        if failure:
            raise failure

    async def commit(self):
        log, loop = self._log, asyncio.get_running_loop()
        await log.step()
        if self._fenced:
            raise LogError("fenced")
        if log.faulty():  # the request is delayed past our patience, and lands unless it is fenced first
            loop.call_later(log.chance.expovariate(5), self._decide)
            raise LogError("simulated: the commit got no answer")
        self._decide()
        await log.step()

    def _decide(self):
        if transaction := self._transaction:
            transaction.committed = True
            for where in transaction.unmarked:  # markers reach the partitions one by one
                asyncio.get_running_loop().call_later(
                    self._log.chance.expovariate(200), self._log.mark, transaction, where
                )
