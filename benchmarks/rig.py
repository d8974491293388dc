"""What the benchmarks share: one broker, a backlog that arrives all at once, and a meter on a process.

The worker is reached only through its command and another client library, so any version of it can be measured.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import confluent_kafka as rd
import orjson
import psutil
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, OffsetSpec

from stream_alloc.local_kafka.broker import Broker, free_port
from stream_alloc.local_kafka.download import KAFKA_VERSION
from tests.support.deployment import Deployment
from tests.support.services import wait_for

PARTITIONS = 4
_QUIET_SECONDS = 0.3


@contextmanager
def broker(settings=None):
    with tempfile.TemporaryDirectory() as directory, Broker(Path(directory), free_port(), settings) as kafka:
        model = next((line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line), ":")
        print(
            f"{model.partition(':')[2].strip()}, {os.cpu_count()} cores; Python {platform.python_version()}, "
            f"aiokafka {version('aiokafka')}, Kafka {KAFKA_VERSION}; the worker is {build_kind()}\n"
        )
        psutil.cpu_times_percent()
        yield kafka
        print(f"The hypervisor took {psutil.cpu_times_percent().steal:.0f}% of the cores' time.")


def build_kind(env=None):
    """Of the package that the command imports."""
    script = "import stream_alloc; print(stream_alloc.__path__[0])"
    folder = subprocess.check_output([sys.executable, "-P", "-c", script], env=os.environ | (env or {}), text=True)
    return "compiled" if any(Path(folder.strip()).rglob("*.so")) else "NOT COMPILED"


@contextmanager
def fresh_site(kafka, env=None):
    with (
        tempfile.TemporaryDirectory() as directory,
        Deployment(kafka.address, f"b{uuid.uuid4().hex[:8]}", Path(directory), env) as site,
    ):
        yield site
    if ours := [topic for topic in site.admin.list_topics(timeout=30).topics if site.prefix in topic]:
        for future in site.admin.delete_topics(ours).values():
            future.result()


def apply(site, budgets):
    """With compaction held back, so that the cleaner takes no core and a restore reads all that was written."""
    site.apply(budgets, "--partitions", PARTITIONS)
    configure_state(site, {"min.compaction.lag.ms": "86400000"})


def configure_state(site, settings):
    entries = [ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET) for key, value in settings.items()]
    resource = ConfigResource("topic", site.topic("state"), incremental_configs=entries)
    site.admin.incremental_alter_configs([resource])[resource].result()


def encoded(events):
    # orjson's bytes keep a kilobyte each unless they are copied.
    return [(event["stream"].encode(), bytes(memoryview(orjson.dumps(event)))) for event in events]


def written(site, topic="decisions"):
    """Each partition's end: its records, and a marker for each transaction."""
    wanted = {rd.TopicPartition(site.topic(topic), number): OffsetSpec.latest() for number in range(PARTITIONS)}
    return {key.partition: future.result().offset for key, future in site.admin.list_offsets(wanted).items()}


def consumed(worker):
    """Records of the events topic, commands included, over all its processes."""
    return counter(worker.metrics(), "events_total")


def counter(metrics, name):
    return int(sum(value for key, value in metrics.items() if key[0] == name))


def start_worker(site, budgets, *flags):
    """Returns once it has taken in its budgets. Its session is long, since loading a backlog starves it."""
    worker = site.start("run", "--max-budget-series", 0, "--session-timeout", 30, *flags).ready()
    wait_for(lambda: counter(worker.metrics(), "budgets") == len(budgets), "the budgets", 600)
    return worker


def cpu_seconds(pid):
    process = psutil.Process(pid)
    return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children()))


def memory_mb(pid):
    """The peak resident size, with that of its children."""
    pids = [pid, *(child.pid for child in psutil.Process(pid).children())]
    return sum(int(Path(f"/proc/{each}/status").read_text().split("VmHWM:")[1].split()[0]) for each in pids) / 1024


def drain(site, pid, records, finished):
    """Seconds and CPU seconds that a running process takes over a backlog.

    The backlog is one transaction, so none of it can be read while it is being written. `finished` is asked
    only when the output has stopped growing, and after the meters are read.
    """
    settings = {"linger.ms": 100, "batch.num.messages": 1000, "queue.buffering.max.messages": 0}
    producer = site.producer(**settings, **{"transactional.id": f"{site.prefix}-load"})
    topic = site.topic("events")
    producer.init_transactions()
    producer.list_topics(topic, 30)
    producer.begin_transaction()
    for key, value in records:
        producer.produce(topic, value, key)
    producer.flush()
    os.sync()  # or the backlog's writeback would land in the measurement
    ends, cpu_before = written(site), cpu_seconds(pid)
    producer.commit_transaction()
    started = grew = time.monotonic()
    while True:
        time.sleep(0.02)
        if ends != (ends := written(site)):
            grew = time.monotonic()
        elif time.monotonic() - grew > _QUIET_SECONDS and grew > started:
            cpu = cpu_seconds(pid) - cpu_before
            if finished():
                return grew - started, cpu
            time.sleep(0.1)
        assert psutil.Process(pid).status() != psutil.STATUS_ZOMBIE, "the contender died"
        assert time.monotonic() - grew < 120, "the contender stalled"


def drain_worker(site, worker, records):
    goal = consumed(worker) + len(records)
    return drain(site, worker.process.pid, records, lambda: consumed(worker) >= goal)


def print_table(header, rows):
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |")
    print(flush=True)
