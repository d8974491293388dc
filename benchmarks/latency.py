"""Time from a produce to a read_committed reader, at a fixed offered rate."""

import multiprocessing
import statistics
import time

import confluent_kafka as rd
import orjson

from benchmarks.rig import PARTITIONS, items

WARM_SECONDS = 3


def _offer(settings, topic, count, first_id, rate, pipe):
    events = list(items(count, 1000, first_id))
    producer = rd.Producer(
        settings
        | {"partitioner": "murmur2_random", "enable.idempotence": True, "linger.ms": 2, "socket.nagle.disable": True}
    )
    producer.list_topics(topic, 10)
    start = time.monotonic() + 0.5
    pipe.send(start)
    for number, event in enumerate(events):
        if (early := start + number / rate - time.monotonic()) > 0:
            time.sleep(max(early, 0.001))
        producer.produce(topic, orjson.dumps(event), event["stream"])
        producer.poll(0)
    producer.flush()


def latency(site, rate, seconds, first_id):
    """Median and p99 in ms. Counted from when each event was due, so a late sender hides nothing."""
    count = rate * (WARM_SECONDS + seconds)
    consumer = rd.Consumer(site.client | {"group.id": "latency", "enable.auto.commit": False, "fetch.wait.max.ms": 100})
    consumer.assign([rd.TopicPartition(site.topic("decisions"), number, rd.OFFSET_END) for number in range(PARTITIONS)])
    consumer.poll(1)
    ours, theirs = multiprocessing.Pipe()
    sender = multiprocessing.get_context("spawn").Process(
        target=_offer, args=(site.client, site.topic("events"), count, first_id, rate, theirs)
    )
    sender.start()
    start, delays = ours.recv(), {}
    while len(delays) < count:
        assert time.monotonic() < start + seconds + 120, "decisions are missing"
        if message := consumer.poll(0.1):
            number = int(orjson.loads(message.value())["id"][1:]) - first_id
            delays[number] = (time.monotonic() - start - number / rate) * 1000
    sender.join()
    consumer.close()
    measured = [delay for number, delay in delays.items() if number >= rate * WARM_SECONDS]
    return statistics.median(measured), statistics.quantiles(measured, n=100, method="inclusive")[98]
