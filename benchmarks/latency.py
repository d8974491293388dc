"""Time from a produce to a read_committed reader, at a fixed offered rate."""

import gc
import multiprocessing
import statistics
import time

import confluent_kafka as rd
import orjson

from benchmarks.rig import PARTITIONS, items
from stream_alloc.core.records.encoding import encode


def _offer(settings, topic, count, first_id, rate, pipe):
    events = [(encode(event), event["stream"]) for event in items(count, 1000, first_id)]
    gc.disable()
    producer = rd.Producer(
        settings
        | {"partitioner": "murmur2_random", "enable.idempotence": True, "linger.ms": 2, "socket.nagle.disable": True}
    )
    producer.list_topics(topic, 10)
    start = time.monotonic() + 0.5
    pipe.send(start)
    for number, (value, key) in enumerate(events):
        if (early := start + number / rate - time.monotonic()) > 0:
            time.sleep(max(early, 0.001))
            producer.poll(0)
        producer.produce(topic, value, key)
    producer.flush()


def latency(site, rate, seconds, first_id, warm_seconds):
    """Median and p99 in ms. Counted from when each event was due, so a late sender hides nothing."""
    count = rate * (warm_seconds + seconds)
    consumer = rd.Consumer(site.client | {"group.id": "latency", "enable.auto.commit": False, "fetch.wait.max.ms": 100})
    consumer.assign([rd.TopicPartition(site.topic("decisions"), number, rd.OFFSET_END) for number in range(PARTITIONS)])
    consumer.poll(1)
    ours, theirs = multiprocessing.Pipe()
    sender = multiprocessing.get_context("spawn").Process(
        target=_offer, args=(site.client, site.topic("events"), count, first_id, rate, theirs)
    )
    sender.start()
    start, arrivals, received = ours.recv(), [], 0
    gc.disable()  # the meter shares the cores with what it measures, so it only notes the time for now
    while received < count:
        assert time.monotonic() < start + count / rate + 120, "decisions are missing"
        if first := consumer.poll(0.1):
            values = [message.value() for message in (first, *consumer.consume(1000, 0))]
            arrivals.append((time.monotonic() - start, values))
            received += len(values)
    gc.enable()
    sender.join()
    consumer.close()
    numbered = ((int(orjson.loads(value)["id"][1:]) - first_id, at) for at, values in arrivals for value in values)
    measured = [(at - number / rate) * 1000 for number, at in numbered if number >= rate * warm_seconds]
    return statistics.median(measured), statistics.quantiles(measured, n=100, method="inclusive")[98]
