"""The limits of docs/operate/security.md on input: what is at one is decided, and what is past it is refused."""

import json
import time

import pytest
from paho.mqtt import publish

from tests.feeds.test_live import websocket
from tests.limits.pod import ONE_BATCH, PARTITIONS, STREAMS
from tests.support.services import mosquitto, spare_port, wait_for
from tests.worker.accidents import configure

pytestmark = [pytest.mark.limits, pytest.mark.timeout(3600)]

KNAPSACK = {"kind": "knapsack", "amount": 10**9, "step": 1, "low": 1, "high": 10}
CAMPAIGN = KNAPSACK | {"kind": "auction", "max_lease": 10}
ZSTD = {"compression.type": "zstd"}


def item(stream, size=0, **fields):
    return json.dumps({"stream": stream, "value": 10, "weight": 1} | fields, ensure_ascii=False).encode().ljust(size)


def nested(depth):
    return {"more": nested(depth - 1)} if depth else 0


def test_the_size_of_an_event(site, pod):
    site.apply(dict.fromkeys(STREAMS, KNAPSACK))
    for number, stream in enumerate(STREAMS):
        forwarded = item(STREAMS[number - 1], 65_536)
        pod.send([item(stream, 65_536), forwarded, item(stream, 65_537)] * 1500, number, **ZSTD)
    pod.decide()
    assert (pod.reasons(), pod.reasons("dead-letters")) == ({"above_threshold": 12_000}, {"too_large": 6000})


def test_600_mb_of_dead_letters_in_one_fetch(site, pod):
    site.apply({"s": KNAPSACK}, "--partitions", 1)
    pod.send([b"x" * 100_000] * 6000 + [item("s")], **ZSTD | {"batch.size": 20 << 20, "message.max.bytes": 20 << 20})
    pod.decide()
    assert (pod.reasons(), pod.reasons("dead-letters")) == ({"above_threshold": 1}, {"too_large": 6000})
    assert pod.peak < 300e6


def test_fields(site, pod):
    name, hour = "💶" * 200, 3_600_000
    finest = KNAPSACK | {"step": "1e-18", "amount": 1e30, "low": 1e-30, "high": 1e30}
    site.apply({name: KNAPSACK, "s": KNAPSACK, "finest": finest, "c": CAMPAIGN}, "--partitions", 1)
    assert "200" in site.apply({name + "x": KNAPSACK}, expect=2).stderr
    assert "18 decimals" in site.apply({"finer": KNAPSACK | {"step": "1e-19"}}, expect=2).stderr
    assert "must be a date" in site.apply({"late": KNAPSACK | {"ends": "9000-01-02"}}, expect=2).stderr
    site.apply({"late": KNAPSACK | {"ends": "9000-01-01"}})
    usage, now = {"type": "usage", "stream": "c", "budget": "c", "spent": 1}, int(time.time() * 1000)
    lists = {
        "seen": lambda rows: [[1, 1]] * rows,
        "prices": lambda rows: [[1, 1, 0, 1]] * rows,
        "wins": lambda rows: dict.fromkeys(map(str, range(rows)), 0),
    }
    pairs = [
        (item("s", more=nested(63)), item("s", more=nested(64))),
        *([usage | {"id": key, key: make(rows)} for rows in (1000, 1001)] for key, make in lists.items()),
        (item(name), item(name + "x")),
        (item("s", id="💶" * 256), item("s", id="💶" * 257)),
        (item("s", id=2**64 - 1), item("s", id=2**64)),
        (item("s", id=-(2**63)), item("s", id=-(2**63) - 1)),
        (item("finest", value=1e30, weight=1e-30), item("finest", value=1.1e30)),
        (item("finest", value=1e-30, weight=1e30), item("finest", value=0.9e-30)),
        (item("s", weight=0), item("s", weight=-1)),
        (item("s", weight="1.".ljust(80, "0")), item("s", weight="1.".ljust(81, "0"))),
        (item("s", ts="1000-01-01T00:00:00Z"), item("s", ts="0999-12-31T23:59:59Z")),
        (item("late", ts=now + hour), item("late", ts=now + hour + 60_000)),
    ]
    pod.send(event for pair in pairs for event in pair)
    pod.decide()
    decided, refused = ([each["offset"] for each in site.read(topic)] for topic in ("decisions", "dead-letters"))
    assert decided == list(range(decided[0], decided[0] + 2 * len(pairs), 2))
    assert refused == [offset + 1 for offset in decided]


def test_a_full_memory_of_the_longest_ids_and_names(site, pod):
    budgets = {stream.ljust(200, "💶"): KNAPSACK | {"stream": stream} for stream in STREAMS}
    site.apply(budgets)
    for count in (100_000, 1):  # and again after a restore, when the oldest id is still known
        for number, stream in enumerate(STREAMS):
            pod.send((item(stream, id=str(n).ljust(256, "💶")) for n in range(count)), number, **ZSTD)
        pod.decide()
    assert pod.reasons() == {"above_threshold": 400_000, "duplicate": 4}


@pytest.mark.parametrize(
    ("records", "size", "headers", "past"),
    [
        (250_000, 122, 0, "records"),
        (512, 65_524, 0, "bytes"),
        (8, 100, 100_000, "headers"),
        (250_000, 98, 4, "records"),
    ],
)
def test_the_largest_batch_on_every_partition(site, pod, records, size, headers, past):
    site.apply(dict.fromkeys(STREAMS, KNAPSACK | {"emit": "actions"}))
    configure(site, "events", max_message_bytes=8 << 20)
    for number, stream in enumerate(STREAMS):
        record = item(stream, size, value=0.5), [("ab", b"cd")] * headers or None
        batch = [record] * (records - 1) + [(item(stream, size), record[1])]
        pod.send(batch, number, **ONE_BATCH)
        larger = [(record[0], [("ab", b"cd")] * (headers + 1))] if past == "headers" else [*batch, record]
        pod.send(larger, number, **ONE_BATCH)
    pod.decide()
    assert pod.reasons() == {"above_threshold": PARTITIONS}
    causes = [each["message"] for each in site.read("dead-letters")]
    assert [{"bytes": "32 MiB"}.get(past, past) in cause for cause in causes] == [True] * PARTITIONS


def message(size):
    """A list of 10,000 events."""
    return json.dumps([{"stream": "s", "value": 10, "weight": 1, "note": "x" * (size // 10_000 - 60)}] * 10_000).ljust(
        size
    )


def test_the_size_of_a_feeds_message(site, pod, tmp_path):
    site.apply({"s": KNAPSACK}, "--partitions", 1)
    with mosquitto(tmp_path, port := spare_port()):
        feed = site.start("feed", f"mqtt://127.0.0.1:{port}/offers").ready()
        publish.multiple([("offers", message((16 << 20) + more), 1) for more in (1, 0)], "127.0.0.1", port)
        site.records("events", 10_001)
        feed.stop()
    pod.decide()
    assert (pod.reasons(), pod.reasons("dead-letters")) == ({"above_threshold": 10_000}, {"too_large": 1})


def test_the_size_of_a_websockets_message(site, pod):
    sizes = [2 << 20, (2 << 20) + 1]

    def venue(socket):
        if sizes:
            socket.send(message(sizes.pop()))
        for _ in socket:
            pass

    site.apply({"s": KNAPSACK}, "--partitions", 1)
    with websocket(venue) as port:
        feed = site.start("feed", f"ws://127.0.0.1:{port}")
        site.records("events", 10_001)
        wait_for(lambda: "too big" in feed.log)
        feed.stop()
    pod.decide()
    assert pod.reasons() == {"above_threshold": 10_000}
