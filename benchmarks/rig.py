"""What the benchmarks share: one broker, a generated load, and a meter on a process."""

import asyncio
import os
import platform
import random
import statistics
import tempfile
import time
import uuid
from collections import defaultdict
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import confluent_kafka as rd
import orjson
import psutil
from confluent_kafka.admin import OffsetSpec

from stream_alloc.core.records.homes import home_partition
from stream_alloc.kafka.client import KafkaLog
from stream_alloc.kafka.log import Outgoing, read_range, transact
from stream_alloc.kafka.settings import Connection
from stream_alloc.local_kafka.broker import Broker, free_port
from stream_alloc.local_kafka.download import KAFKA_VERSION
from tests.support.deployment import Deployment

PARTITIONS = 4
LOW, HIGH = 1, 20


@contextmanager
def broker():
    with tempfile.TemporaryDirectory() as directory, Broker(Path(directory), free_port()) as kafka:
        model = next((line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line), ":")
        print(
            f"{model.partition(':')[2].strip()}, {os.cpu_count()} cores; Python {platform.python_version()}, "
            f"aiokafka {version('aiokafka')}, Kafka {KAFKA_VERSION}\n"
        )
        yield kafka


@contextmanager
def fresh_site(kafka):
    with (
        tempfile.TemporaryDirectory() as directory,
        Deployment(kafka.address, f"b{uuid.uuid4().hex[:8]}", Path(directory)) as site,
    ):
        yield site
    ours = [topic for topic in site.admin.list_topics(timeout=30).topics if site.prefix in topic]
    for future in site.admin.delete_topics(ours).values():
        future.result()


def amount_for(events, budgets):
    """About an eighth of the weight that a budget is offered."""
    return max(4, events // budgets // 8)


def knapsacks(count, amount, **keys):
    table = {"kind": "knapsack", "amount": amount, "step": "0.01", "low": LOW, "high": HIGH, **keys}
    return {f"campaign-{number}": table for number in range(count)}


def items(count, budgets, start=0):
    chance = random.Random(start)
    for number in range(start, start + count):
        weight = chance.randint(5, 195) / 100
        density = min(HIGH, max(LOW, chance.lognormvariate(1.2, 0.6)))
        stream = f"campaign-{chance.randrange(budgets)}"
        yield {"stream": stream, "id": f"q{number}", "value": round(weight * density, 4), "weight": weight}


def encoded(events):
    """Records for each partition."""
    records, keys = defaultdict(list), {}
    for event in events:
        stream = event["stream"]
        if stream not in keys:
            keys[stream] = (home_partition(stream, PARTITIONS), stream.encode())
        records[keys[stream][0]].append((keys[stream][1], bytes(memoryview(orjson.dumps(event)))))
    return records


def load(site, records):
    async def write():
        async with KafkaLog(Connection(site.bootstrap)).writer(None) as writer:
            for start in range(0, max(map(len, records.values())), 1000):
                chunks = {number: each[start : start + 1000] for number, each in records.items()}
                await transact(
                    writer, [Outgoing(site.topic("events"), number, chunk) for number, chunk in chunks.items()]
                )

    asyncio.run(write())


def scan(site, topic, take):
    """Calls `take` on every committed record."""

    async def read():
        for number in range(PARTITIONS):
            async with KafkaLog(Connection(site.bootstrap)).reader(site.topic(topic), number) as reader:
                async for record in read_range(reader, *await reader.span()):
                    take(record)

    asyncio.run(read())


def written(site):
    """Offsets in the decisions topic: its records, and a marker for each transaction."""
    wanted = {rd.TopicPartition(site.topic("decisions"), number): OffsetSpec.latest() for number in range(PARTITIONS)}
    return sum(future.result().offset for future in site.admin.list_offsets(wanted).values())


def cpu_seconds(pids):
    return sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids)


def memory_mb(pid, field="VmHWM"):
    """The peak resident size, or with VmRSS the present one."""
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def throughput(site, pids, total, before=0):
    """Decisions a second and per CPU-second, once the first quarter has warmed the process up."""
    deadline, start = time.monotonic() + 900, None
    while True:
        sample = (written(site) - before, time.monotonic(), cpu_seconds(pids))
        if start is None and sample[0] >= total / 4:
            start = sample
        elif start and sample[0] >= total * 0.99:
            count, seconds, cpu = (after - then for after, then in zip(sample, start, strict=True))
            return {"per_second": count / seconds, "per_cpu_second": count / cpu}
        assert time.monotonic() < deadline and all(psutil.Process(pid).status() != "zombie" for pid in pids)
        time.sleep(0.05)


def settle(site):
    """Wait until nothing more is written."""
    before = None
    while before != (before := written(site)):
        time.sleep(1.5)


def medians(runs):
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def print_table(header, rows):
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |")
    print(flush=True)
