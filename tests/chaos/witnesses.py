"""The load, and a reader that watches the decisions as they come. Both are on librdkafka."""

import hashlib
import random
import threading
import time
from collections import Counter, defaultdict
from decimal import Decimal

import orjson

from stream_alloc.core.partition.machine import ORIGIN_HEADER
from tests.support.maths import MONDAY
from tests.support.workload import disorderly_events, every_kind

COPIES, BROKEN = 6, b"{broken"
# One budget on each stream that answers every event.
ANSWERING = ("sale", "items", "paced", "auction", "paced-auction")


def budgets(amount):
    """Every other copy of an auction budget pays per click, and most keep a ledger."""

    def copy_of(name, table, copy):
        per_click = {"click_rate": 0.5} if table["kind"] == "auction" and copy % 2 else {}
        return table | per_click | {"ledger": copy < 4, "stream": f"{table.get('stream', name)}/{copy}"}

    return {
        f"{name}/{copy}": copy_of(name, table, copy)
        for name, table in every_kind(amount).items()
        for copy in range(COPIES)
    }


def fingerprint(stream, identity, ts):
    """Summed, these compare two multisets in constant space."""
    return int.from_bytes(hashlib.blake2b(f"{stream} {identity} {ts}".encode(), digest_size=16).digest())


def events_written(site):
    """What producers put in the events topic. A producer that lost its connection may have written one twice."""
    return (each.value() for each in site.scan("events") if ORIGIN_HEADER not in dict(each.headers() or ()))


def postings_by_window(site):
    """Each budget's sums, once its numbers are seen to have no gap or repeat."""
    numbers, sums = Counter(), defaultdict(Counter)
    for message in site.scan("ledger"):
        posting = orjson.loads(message.value())
        name = posting["budget"]
        numbers[name] += 1
        assert posting["number"] == numbers[name], f"{name}: {posting['number']} is its posting number {numbers[name]}"
        sums[name][posting["window"]] += Decimal(posting["amount"])
    return sums


class Load(threading.Thread):
    """Sends at `rate` until it has sent `least` and is told that the faults are over."""

    def __init__(self, site, seed, least, rate):
        super().__init__(daemon=True)
        self._site, self._seed, self._least, self._rate = site, seed, least, rate
        self.faults_over = False
        self.sent, self.latest_ts = 0, MONDAY
        self.failures = []

    def run(self):
        chance, started = random.Random(self._seed), time.monotonic()
        producer = self._site.producer(**{"message.timeout.ms": 0, "linger.ms": 20, "queue.buffering.max.messages": 0})

        def send(value, key):
            producer.produce(
                self._site.topic("events"),
                value,
                key,
                on_delivery=lambda error, _: error and self.failures.append(error),
            )

        for event in disorderly_events(chance, max(10 * self._least, 1_000_000), gap_ms=20):
            event["stream"] += f"/{int(str(event['id']).lstrip('a')) % COPIES}"
            send(orjson.dumps(event), event["stream"] if chance.random() < 0.8 else None)
            self.sent += 1
            if self.sent % 100 == 0:
                self.latest_ts = event["ts"]
                send(BROKEN, None)
                producer.poll(0)
                if self.faults_over and self.sent >= self._least:
                    break
                time.sleep(max(0, started + self.sent / self._rate - time.monotonic()))
        else:
            print("the load has run out before the faults; raise --events", flush=True)
            self.failures.append("the load ran out")
        if producer.flush(300):
            self.failures.append("some events were never acknowledged")


class Watcher(threading.Thread):
    def __init__(self, site, amount, listener):
        super().__init__(daemon=True)
        self._site, self._amount, self._listener = site, amount, listener
        self.stopping = False
        self.answered = self.total = 0
        self.faults = []
        self.digests = defaultdict(hashlib.sha256)
        self.latest = {}  # partition -> when it last gave a decision
        self.seqs = Counter()

    def run(self):
        consumer, _ = self._site.consumer("decisions")
        while not self.stopping:
            for message in consumer.consume(5000, 0.05):
                if not message.error():
                    self.digests[message.partition()].update(message.value())
                    self.latest[message.partition()] = time.monotonic()
                    self._check(orjson.loads(message.value()))
        consumer.close()

    def _check(self, decision):
        self._listener(decision)
        name = decision["budget"]
        if name is None or name.partition("/")[0] in ANSWERING:
            self.answered += 1
            self.total += fingerprint(decision["stream"], decision["id"], decision["ts"])
        if name is None:
            return
        self.seqs[name] += 1
        commits = decision["action"] in ("sell", "buy", "accept", "bid", "lease")
        if decision["seq"] != self.seqs[name]:
            self.faults.append(f"{name}: seq {decision['seq']} is its decision number {self.seqs[name]}")
        elif commits and Decimal(decision["spent"]) + Decimal(decision.get("reserved", 0)) > self._amount:
            self.faults.append(f"{name}: seq {decision['seq']} overspends")
