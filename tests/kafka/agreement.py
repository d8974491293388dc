"""Our reader against librdkafka, on seeded logs in a real broker. Arguments: how many logs, and the first seed.

The logs of one seed are partitions of two topics, one compacted. They share their producers, so transactions end
together, but each log takes its own part in them.
"""

import asyncio
import random
import sys
import tempfile
import time
import uuid
from collections import Counter
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import confluent_kafka as rd
from confluent_kafka.admin import NewTopic, OffsetSpec

from stream_alloc.kafka.client import KafkaLog
from stream_alloc.kafka.settings import Connection
from tests.support.deployment import Deployment
from tests.support.services import kafka_address, wait_for
from tests.worker.accidents import done

LOGS_OF_A_SEED, STEPS = 50, 14
CODECS = ("none", "none", "gzip", "snappy", "lz4", "zstd")
FETCH_SIZES = (1, 1, 150, 600, 1 << 20)  # the first three are smaller than most batches
# A record that is stamped this much later than its segment's first begins a new one.
SEGMENT_MS = 60_000
SETTINGS = {
    "plain": {"segment.ms": SEGMENT_MS},
    "compacted": {
        "segment.ms": SEGMENT_MS,
        "cleanup.policy": "compact",
        "min.cleanable.dirty.ratio": 0,
        "delete.retention.ms": 0,  # so that markers and tombstones go too
    },
}


@dataclass(eq=False)
class Log:
    topic: str
    partition: int
    chance: random.Random
    clock: int
    reader: object = None
    end: int = 0
    position: int = 0  # of a reader that follows it from stage to stage

    def at(self, offset=rd.OFFSET_INVALID):
        return rd.TopicPartition(self.topic, self.partition, offset)


class Story:
    def __init__(self, site, consumer, seed, count):
        self.site, self.consumer, self.seed = site, consumer, seed
        self.chance, self.seen = random.Random(seed), Counter(logs=count)
        self.topics = [site.topic(f"{seed}-{kind}") for kind in SETTINGS]
        now = time.time_ns() // 1_000_000
        self.logs = [Log(self.topics[at % 2], at // 2, random.Random(f"{seed} {at}"), now) for at in range(count)]
        self.plain = self.producer()
        patient = {"transaction.timeout.ms": 900_000}
        self.transactional = [self.producer(**patient, **{"transactional.id": site.topic(name)}) for name in "abc"]
        self.open = {}  # by producer, the logs in its transaction

    def producer(self, **settings):
        quick = {"linger.ms": 1000, "retry.backoff.ms": 5, "compression.type": self.chance.choice(CODECS)}
        return self.site.producer(**quick | settings)

    async def play(self):
        sizes = Counter(log.topic for log in self.logs)
        settings = dict(zip(self.topics, SETTINGS.values(), strict=True))
        done(self.site.admin.create_topics([NewTopic(name, sizes[name], config=settings[name]) for name in sizes]))
        for producer in self.transactional:
            producer.init_transactions(120)
        for producer in (self.plain, *self.transactional):
            for topic in self.topics:
                wait_for(lambda ask=producer.list_topics, topic=topic: ask(topic, 30).topics[topic].partitions)
        async with AsyncExitStack() as stack:
            kafka = KafkaLog(Connection(self.site.bootstrap))
            for log in self.logs:
                log.reader = await stack.enter_async_context(kafka.reader(log.topic, log.partition))
            for _ in range(2):  # the second cleaning removes the markers that the first left without records
                for _ in range(STEPS):
                    await self.step()
                while self.open:
                    await self.end(self.chance.choice(list(self.open)))
                self.compact()
                await self.compare(dict.fromkeys(self.logs, 0))
        done(self.site.admin.delete_topics(self.topics))
        return self.seen

    async def step(self):
        producer = self.chance.choice((self.plain, *self.transactional))
        if producer in self.open and self.chance.random() < 0.6:
            await self.end(producer)
            return
        logs = [log for log in self.logs if log.chance.random() < 0.6]
        if producer is not self.plain:
            if producer not in self.open:
                producer.begin_transaction()
            self.open.setdefault(producer, set()).update(logs)
        for log in logs:
            draw = log.chance
            keys = [b"%d" % draw.randrange(6) for _ in range(draw.choice((1, 1, 1, 2, 9)))]
            self.write(producer, log, keys, roll=draw.random() < 0.25)
        assert producer.flush(60) == 0
        if not self.open:
            await self.stage()

    def write(self, producer, log, keys, roll):
        draw = log.chance
        log.clock += roll * (SEGMENT_MS + 1)
        self.seen["rolls"] += roll and log.end > 0
        for key in keys:
            value = draw.choice((None, b"", draw.randbytes(20), draw.randbytes(4) * draw.randrange(500)))
            headers = [("h", draw.choice((None, b"v")))] * draw.choice((0, 0, 1, 2))
            producer.produce(log.topic, value, key, log.partition, timestamp=log.clock, headers=headers)
        log.end += len(keys)

    async def end(self, producer):
        commits = self.chance.random() < 0.6
        (producer.commit_transaction if commits else producer.abort_transaction)(60)
        for log in self.open.pop(producer):
            log.end += 1
            self.seen["committed" if commits else "aborted"] += 1
        await self.stage()

    def compact(self):
        """Until the cleaner has removed the first of two records with one key."""
        starts = {log: log.end for log in self.logs if log.topic == self.topics[1]}
        for keys in ([b"twice"] * 2, [b"in the active segment"]):
            for log in starts:
                self.write(self.plain, log, keys, roll=len(keys) == 1)
            assert self.plain.flush(60) == 0
        wait_for(lambda: all(found[0][0] > starts[log] for log, found in self.theirs(starts).items()), "compaction")
        self.seen["cleanings"] += len(starts)

    async def stage(self):
        """Whenever the stable offsets may have moved."""

        def markers_are_written():
            asked = {log.at(): OffsetSpec.latest() for log in self.logs}
            ends = self.site.admin.list_offsets(asked, isolation_level=rd.IsolationLevel.READ_UNCOMMITTED)
            return all(ends[log.at()].result(30).offset >= log.end for log in self.logs)

        wait_for(markers_are_written, "the markers")
        for log, position in (await self.compare({log: log.position for log in self.logs})).items():
            log.position = position
            self.seen["reads up to an open transaction"] += position < log.end
        await self.compare({log: log.chance.randint(0, log.position) for log in self.logs})

    async def compare(self, starts):
        """Returns where our reader stopped. A log that the cleaner changes meanwhile is read again."""
        sizes = {log: log.chance.choice(FETCH_SIZES) for log in starts}
        theirs, stops = self.theirs(starts), {}
        while starts:
            ours = await asyncio.gather(*(self.ours(log, start, sizes[log]) for log, start in starts.items()))
            differing = {}
            for log, (found, stops[log]) in zip(starts, ours, strict=True):
                if found == theirs[log]:
                    self.seen.update(reads=1, records=len(found))
                else:
                    differing[log] = [each[0] for each in found]
            starts = {log: starts[log] for log in differing}
            before, theirs = theirs, self.theirs(starts, patience=10)
            for log, offsets in differing.items():
                assert theirs[log] != before[log], (
                    f"seed {self.seed}, {log.topic} partition {log.partition}, from offset {starts[log]} in fetches "
                    f"of {sizes[log]} bytes: we read {offsets}, and librdkafka {[each[0] for each in theirs[log]]}"
                )
        return stops

    async def ours(self, log, offset, size):
        found = []
        async with asyncio.timeout(120):
            while True:
                fetched = await log.reader.fetch(offset, 0, size)
                found += [(r.offset, r.timestamp, r.key, r.value, list(r.headers)) for r in fetched.records]
                # Compaction may have removed the offsets just before an open transaction. Both readers wait there.
                held_up = fetched.next_offset == offset and fetched.stable_end < fetched.end
                if (offset := fetched.next_offset) >= fetched.stable_end or held_up:
                    return found, offset

    def theirs(self, starts, patience=2):
        """Up to each log's stable end, or a hole just before it, which shows only as that many seconds of silence."""
        logs = {(log.topic, log.partition): log for log in starts}
        found, heard_at = {log: [] for log in starts}, time.monotonic()
        self.consumer.assign([log.at(start) for log, start in starts.items()])
        while logs:
            silence = time.monotonic() - heard_at
            if self.open and silence > patience and all(topic == self.topics[1] for topic, _ in logs):
                break
            assert silence < 120, f"librdkafka does not reach the end of {list(logs)}"
            for m in self.consumer.consume(10_000, 0.005):
                place, heard_at = (m.topic(), m.partition()), time.monotonic()
                if m.error():
                    assert m.error().code() == rd.KafkaError._PARTITION_EOF, m.error()
                    logs.pop(place, None)
                elif place in logs:
                    found[logs[place]].append((m.offset(), m.timestamp()[1], m.key(), m.value(), m.headers() or []))
        self.consumer.unassign()
        return found


def agree(site, logs, first_seed=0):
    """Returns counts of what the logs held, and of what was compared."""
    settings = {
        "group.id": site.prefix,
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "isolation.level": "read_committed",
        "auto.offset.reset": "error",
        "check.crcs": True,
        "fetch.wait.max.ms": 5,
    }
    seen = Counter()
    for seed, made in enumerate(range(0, logs, LOGS_OF_A_SEED), first_seed):
        with closing(rd.Consumer(site.client | settings)) as consumer:
            seen += asyncio.run(Story(site, consumer, seed, min(LOGS_OF_A_SEED, logs - made)).play())
        print(f"seed {seed}:", ", ".join(f"{count:,} {what}" for what, count in seen.items()), flush=True)
    return seen


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, kafka_address(Path(scratch)) as address:
        agree(Deployment(address, f"agreement-{uuid.uuid4().hex[:8]}", Path(scratch)), *map(int, sys.argv[1:]))
        print("The readers agree.")
