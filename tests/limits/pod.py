"""Processes held to the memory of the shipped pod, and killed beyond it as a kubelet would."""

import json
import re
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import yaml
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import OffsetSpec

from stream_alloc.core.records.homes import home_partition
from tests.support.services import http_get, wait_for
from tests.support.shared import ROOT

_MANIFEST = next(yaml.safe_load_all((ROOT / "deploy/kubernetes/worker.yaml").read_text()))
_LIMIT = _MANIFEST["spec"]["template"]["spec"]["containers"][0]["resources"]["limits"]["memory"]
POD_BYTES = int(_LIMIT.removesuffix("Gi")) << 30
PARTITIONS = 4  # the default, all on one worker
STREAMS = sorted({home_partition(f"s{number}", PARTITIONS): f"s{number}" for number in range(30)}.items())
STREAMS = [stream for _, stream in STREAMS]  # one at home on each partition
# So that one batch takes all that is sent, and a broker takes the batch.
ONE_BATCH = {"compression.type": "zstd", "linger.ms": 50_000, "batch.num.messages": 10**6}
ONE_BATCH |= {"batch.size": 100 << 20, "message.max.bytes": 100 << 20, "queue.buffering.max.messages": 0}


class Pod:
    def __init__(self, site):
        self.site = site
        self.peak = 0
        self._closed = threading.Event()
        self._kubelet = threading.Thread(target=self._watch, daemon=True)
        self._kubelet.start()

    def send(self, values, partition=0, **settings):
        producer, failures, now = self.site.producer(**settings), [], int(time.time() * 1000)
        for value in values:
            while len(producer) > 20_000 and "linger.ms" not in settings:
                producer.poll(0.05)
            record = value if isinstance(value, tuple) else (value, None)
            producer.produce(
                self.site.topic("events"),
                record[0] if isinstance(record[0], bytes) else json.dumps(record[0], ensure_ascii=False),
                partition=partition,
                headers=record[1],
                timestamp=now,  # the same for all, so that a batch's size is known
                on_delivery=lambda error, _: error and failures.append(error),
            )
        assert producer.flush(120) == 0
        assert not failures

    def decide(self, workers=1):
        """Start workers and stop them once they have caught up. None may die, look unhealthy or lose a partition."""
        started = [self.site.worker() for _ in range(workers)]
        ends, deadline = self._ends(), time.monotonic() + 1500
        wait_for(lambda: all(http_get(each.url + "/healthz")[0] == 200 for each in started))
        while self._positions() != ends:
            for each in started:
                assert each.process.poll() is None, f"it ended at {self.peak >> 20} MiB"
                assert http_get(each.url + "/healthz")[0] == 200
            assert time.monotonic() < deadline
            time.sleep(1)
            ends = self._ends()
        logs = [each.log for each in started]
        for each in started:
            each.stop()
        for log in logs:
            assert "is stopped" not in log
            assert workers > 1 or (log.count("assigned partitions"), "taken over again" in log) == (1, False), log
        return logs

    def reasons(self, topic="decisions"):
        return Counter(json.loads(record.value())["reason"] for record in self.site.scan(topic))

    def close(self):
        self._closed.set()
        self._kubelet.join()
        for each in self.site.processes:
            each.kill()
        assert self.peak < POD_BYTES
        return self.peak

    def _ends(self):
        wanted = dict.fromkeys(self._partitions(), OffsetSpec.latest())
        return {where.partition: end.result(30).offset for where, end in self.site.admin.list_offsets(wanted).items()}

    def _positions(self):
        group = ConsumerGroupTopicPartitions(self.site.topic("workers"), self._partitions())
        [listed] = self.site.admin.list_consumer_group_offsets([group]).values()
        return {each.partition: each.offset for each in listed.result(30).topic_partitions}

    def _partitions(self):
        topic = self.site.topic("events")
        return [TopicPartition(topic, each) for each in self.site.admin.list_topics(topic, 30).topics[topic].partitions]

    def _watch(self):
        """The kernel keeps the peak, so none is missed between two looks."""
        while not self._closed.wait(0.1):
            for each in self.site.processes:
                with suppress(OSError, TypeError):  # it has ended
                    status = Path(f"/proc/{each.process.pid}/status").read_text() if each.process.poll() is None else ""
                    peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) << 10
                    self.peak = max(self.peak, peak)
                    if peak >= POD_BYTES:
                        each.process.kill()
