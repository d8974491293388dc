"""A prefix on a real Kafka, driven as a user would: by the command, and by another client library."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import wait
from contextlib import closing

import confluent_kafka as rd
from confluent_kafka.admin import AdminClient
from prometheus_client.parser import text_string_to_metric_families

from stream_alloc.local_kafka.broker import child_process
from tests.support import forks
from tests.support.services import http_get, spare_port, wait_for

COMMAND = [sys.executable, "-P", "-m", "stream_alloc"]


def to_toml(budgets):
    return "".join(
        f"[budgets.{json.dumps(name, ensure_ascii=False)}]\n"
        + "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in table.items())
        for name, table in budgets.items()
    )


def clean_env():
    ours = ("STREAM_ALLOC_KAFKA_LIBS", "STREAM_ALLOC_MAVEN_URL")
    return {key: value for key, value in os.environ.items() if not key.startswith("STREAM_ALLOC_") or key in ours}


def run(*arguments, env=None, expect=0, input=None, timeout=200):
    arguments, env = list(map(str, arguments)), clean_env() | (env or {})
    if forks.services and arguments:
        result = forks.run(arguments, env, input, timeout)
    else:
        options = {"env": env, "input": input, "capture_output": True, "text": True, "timeout": timeout}
        result = subprocess.run([*COMMAND, *arguments], **options)
    assert expect in (None, result.returncode), result.stdout[-2000:] + result.stderr[-4000:]
    assert "Traceback" not in result.stderr
    return result


class Process:
    def __init__(self, arguments, log, env, port):
        self.url = f"http://127.0.0.1:{port}"
        self._log = log
        arguments = [*map(str, arguments), "--http", f"127.0.0.1:{port}"]
        self.process = (
            forks.start(arguments, env, log) if forks.services else child_process([*COMMAND, *arguments], log, env)
        )

    @property
    def log(self):
        return self._log.read_text()

    def ready(self):
        wait_for(lambda: http_get(self.url + "/readyz")[0] == 200 or self.process.poll() is not None, "readiness")
        assert self.process.poll() is None, self.log
        return self

    def metrics(self):
        """Values by (name, label value)."""
        families = text_string_to_metric_families(http_get(self.url + "/metrics")[1])
        return {
            (sample.name.removeprefix("stream_alloc_"), *sample.labels.values()): sample.value
            for family in families
            for sample in family.samples
        }

    def partitions(self):
        """Those that it owns and has restored."""
        return {int(key[1]) for key, ready in self.metrics().items() if key[0] == "partition_ready" and ready}

    def signal(self, number):
        self.process.send_signal(number)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.signal(signal.SIGTERM)
        assert self.process.wait(40) == 0, self.log

    def fails_with(self, text, status=1):
        assert self.process.wait(60) == status, self.log
        assert text in self.log
        assert "Traceback" not in self.log


class Deployment:
    def __init__(self, bootstrap, prefix, directory, env=None, client=None):
        self.bootstrap = bootstrap
        self.prefix = prefix
        self.directory = directory
        self.env = {"STREAM_ALLOC_BOOTSTRAP": bootstrap, "STREAM_ALLOC_PREFIX": prefix} | (env or {})
        self.client = {"bootstrap.servers": bootstrap, "log_level": 0} | (client or {})
        self.admin = AdminClient(self.client)
        self.processes = []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for each in self.processes:
            each.kill()
            if error[0]:
                print(each.log[-3000:])

    def delete_topics(self):
        """Those that are left make every later client's first request, and the broker's upkeep, dearer."""
        if ours := [name for name in self.admin.list_topics(timeout=30).topics if name.startswith(self.prefix)]:
            wait(self.admin.delete_topics(ours).values(), 30)

    def topic(self, name):
        return f"{self.prefix}.{name}"

    def run(self, *arguments, env=None, **options):
        if arguments[0] == "feed" and "--http" not in arguments and any("://" in str(each) for each in arguments[1:2]):
            arguments += ("--http", f"127.0.0.1:{spare_port()}")  # feeds side by side would race for the default
        return run(*arguments, env=self.env | (env or {}), **options)

    def budgets_file(self, budgets):
        path = self.directory / "budgets.toml"
        path.write_text(to_toml(budgets), encoding="utf-8")
        return path

    def apply(self, budgets, *flags, **options):
        return self.run("apply", self.budgets_file(budgets), *flags, **options)

    def start(self, *arguments, env=None):
        log = self.directory / f"{arguments[0]}-{len(self.processes)}.log"
        self.processes.append(Process(arguments, log, clean_env() | self.env | (env or {}), spare_port()))
        return self.processes[-1]

    def worker(self, *flags, env=None):
        # A Kafka that we did not set up may refuse a shorter session.
        session = 6 if os.environ.get("STREAM_ALLOC_TEST_KAFKA") else 2
        return self.start("run", "--session-timeout", session, *flags, env=env)

    def producer(self, **settings):
        return rd.Producer(self.client | {"enable.idempotence": True, "partitioner": "murmur2_random"} | settings)

    def produce(self, events, topic="events", keyed=True, **settings):
        """Each is an event, or the keyword arguments of a raw record as {"raw": ...}."""
        producer, failures = self.producer(**settings), []
        for event in events:
            record = event.get("raw") or {"value": json.dumps(event), "key": event["stream"] if keyed else None}
            while len(producer) > 50_000:
                producer.poll(0.05)
            producer.produce(self.topic(topic), on_delivery=lambda error, _: error and failures.append(error), **record)
        assert producer.flush(60) == 0
        assert not failures

    def consumer(self, topic, starts=None):
        """`starts` has an offset for each partition."""
        settings = {"group.id": "reader", "enable.auto.commit": False, "fetch.wait.max.ms": 50}
        consumer = rd.Consumer(
            self.client | settings | {"isolation.level": "read_committed", "enable.partition.eof": True}
        )
        count = len(consumer.list_topics(self.topic(topic), 30).topics[self.topic(topic)].partitions)
        starts = starts or dict.fromkeys(range(count), rd.OFFSET_BEGINNING)
        consumer.assign([rd.TopicPartition(self.topic(topic), *start) for start in starts.items()])
        return consumer, count

    def scan(self, topic, starts=None):
        """Each committed record up to the topic's end, without keeping them."""
        consumer, partitions = self.consumer(topic, starts)
        unfinished = set(range(partitions))
        with closing(consumer):
            while unfinished:
                for message in consumer.consume(10_000, 0.1):
                    if not message.error():
                        yield message
                    elif message.error().code() == rd.KafkaError._PARTITION_EOF:
                        unfinished.discard(message.partition())  # its end may be reported twice

    def records(self, topic, count=None):
        """What is committed now, or, with `count`, once there are that many."""
        consumer, partitions = self.consumer(topic)
        found, ended = [], set()

        def done():
            while messages := consumer.consume(10_000, 0.02):
                for message in messages:
                    if not message.error():
                        found.append(message)
                        ended.discard(message.partition())
                    elif message.error().code() == rd.KafkaError._PARTITION_EOF:
                        ended.add(message.partition())
            return len(ended) == partitions and len(found) >= (count or 0)

        try:
            wait_for(done, f"{count} records in {topic}", 120)
        finally:
            consumer.close()
        return found

    def read(self, topic="decisions", count=None):
        return [json.loads(record.value()) for record in self.records(topic, count)]

    def status(self):
        return {each["budget"]: each for each in json.loads(self.run("status", "--json").stdout)["budgets"]}

    def audit(self, expect=0):
        return json.loads(self.run("audit", "--json", expect=expect, timeout=900).stdout)


def by_budget(decisions):
    """Each budget's decisions in order, without the offsets, which depend on the log."""
    grouped = {}
    for decision in decisions:
        grouped.setdefault(decision["budget"], []).append({k: v for k, v in decision.items() if k != "offset"})
    return grouped
