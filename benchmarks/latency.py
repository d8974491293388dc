"""Time from a produce to a read_committed reader, at a fixed offered rate."""

import gc
import multiprocessing
import statistics
import time
from typing import NamedTuple

import confluent_kafka as rd
import orjson

from benchmarks.rig import written

_BEHIND_SECONDS = 0.5  # five times the longest commit interval


class Latency(NamedTuple):
    """In ms. It means nothing unless the contender kept up: it would only grow with the length of the run."""

    median: float
    p99: float
    kept_up: bool


def summarise(delays, rate):
    """`delays` are in seconds, in the order in which the events were due."""
    # A stall passes, and the best delay comes down again. Behind a queue that grows, even the best one grows.
    quarter = len(delays) // 4
    first, last = min(delays[:quarter]), min(delays[-quarter:])
    return Latency(
        median=1000 * statistics.median(delays),
        p99=1000 * statistics.quantiles(delays, n=100, method="inclusive")[98],
        kept_up=last < _BEHIND_SECONDS and last - first < max(0.1, 0.03 * 3 * quarter / rate),
    )


def _offer(settings, topic, records, rate, pipe):
    gc.disable()
    producer = rd.Producer(
        settings
        | {"partitioner": "murmur2_random", "enable.idempotence": True, "linger.ms": 2, "socket.nagle.disable": True}
    )
    producer.list_topics(topic, 10)
    start = time.monotonic() + 0.1
    pipe.send(start)
    for number, (key, value) in enumerate(records):
        if (early := start + number / rate - time.monotonic()) > 0:
            time.sleep(max(early, 0.001))
            producer.poll(0)
        producer.produce(topic, value, key)
    producer.flush()


def latency(site, records, rate, warm_seconds):
    """Counted from when each event was due, so a late sender hides nothing."""
    consumer = rd.Consumer(site.client | {"group.id": "latency", "enable.auto.commit": False, "fetch.wait.max.ms": 100})
    consumer.assign([rd.TopicPartition(site.topic("decisions"), *end) for end in written(site).items()])
    ours, theirs = multiprocessing.Pipe()
    sender = multiprocessing.get_context("spawn").Process(
        target=_offer, args=(site.client, site.topic("events"), records, rate, theirs)
    )
    sender.start()
    start, arrivals, received = ours.recv(), [], 0
    gc.disable()  # the meter shares the cores with what it measures, so it only notes the time for now
    while received < len(records):
        assert time.monotonic() < start + len(records) / rate + 120, "decisions are missing"
        if first := consumer.poll(0.1):
            values = [message.value() for message in (first, *consumer.consume(1000, 0))]
            arrivals.append((time.monotonic() - start, values))
            received += len(values)
    gc.enable()
    sender.join()
    consumer.close()
    arrived = {orjson.loads(value)["id"]: at for at, values in arrivals for value in values}
    delays = [arrived[orjson.loads(value)["id"]] - number / rate for number, (_, value) in enumerate(records)]
    return summarise(delays[round(rate * warm_seconds) :], rate)
