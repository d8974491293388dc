"""Replies that are damaged on their way, or on the broker's disk, or that lack the log's last markers."""

import asyncio
import random
from contextlib import suppress

import pytest
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from stream_alloc.deployment.prefix import open_deployment
from stream_alloc.kafka.batches import Reply
from stream_alloc.kafka.reader import KafkaReader
from stream_alloc.kafka.replies import Replies, Throttling
from stream_alloc.kafka.settings import Connection, Names
from stream_alloc.worker.membership import Session
from stream_alloc.worker.service import Options, Worker
from tests.kafka.packing import batch, marker
from tests.worker.accidents import BUDGETS, OFFER

HEADER_BITS = 61 * 8
# Each log's batches by their last offset, its aborted transactions, and what a committed reader must get.
EVENTS = (
    {
        1: batch([b"a", b"b"], 0),
        2: batch([b"no"], 2, producer=7),
        3: marker(3, 7, commit=0),
        7: batch([b"c", b"d", b"e", b"f"], 4, producer=7),
        8: marker(8, 7, commit=1),
        9: batch([b"g"], 9),
    },
    {3: (7, 2)},
    [(0, b"a"), (1, b"b"), (4, b"c"), (5, b"d"), (6, b"e"), (7, b"f"), (9, b"g")],
)
# Compaction has left gaps that one flipped bit would close.
STATE = (
    {
        3: batch([b"a", b"b"], 2, producer=7),
        13: batch([b"c", b"d"], 12, producer=7),
        14: marker(14, 7, commit=1),
        31: batch([b"e"], 31, producer=7),
        32: marker(32, 7, commit=1),
    },
    {},
    [(2, b"a"), (3, b"b"), (12, b"c"), (13, b"d"), (31, b"e")],
)


class Replaying(KafkaReader):
    """Answers fetches as a broker does, `at_once` batches at a time, through `harm(reply, number)`."""

    def __init__(self, log, harm=lambda reply, number: reply, at_once=99, end=None):
        super().__init__(None, Replies(AIOKafkaClient(), Throttling()), "topic", 0)
        (self.batches, self.aborted, _), self.harm, self.at_once = log, harm, at_once
        self.end, self.fetches = end or max(self.batches) + 1, 0

    async def _fetch_in_quota(self, offset, wait_ms, most_bytes):
        self.fetches += 1
        found = [data for last, data in self.batches.items() if last >= offset][: self.at_once]
        aborted = [transaction for ended, transaction in self.aborted.items() if ended >= offset]
        return self.harm(Reply(b"".join(found), aborted, self.end, self.end), self.fetches)

    async def _back_off(self, offset, reply):
        assert self.fetches < 1000

    async def everything(self, offset=0):
        """Up to the end that the replies give, as in a restore."""
        found = []
        while True:
            fetched = await self.fetch(offset, 0)
            found += [(each.offset, getattr(each, "cause", each.value)) for each in fetched.records]
            if (offset := fetched.next_offset) >= fetched.stable_end:
                return found


def flipped(data, bit):
    at = bit // 8
    return data[:at] + bytes(byte ^ 1 << bit % 8 for byte in data[at : at + 1]) + data[at + 1 :]


def once(when, change):
    return lambda reply, number: change(reply) if number == when else reply


@pytest.fixture(autouse=True)
def quiet(monkeypatch, request):
    if "caplog" not in request.fixturenames:
        monkeypatch.setattr(KafkaReader, "_warn", lambda self, message: None)


@pytest.mark.parametrize("log", [EVENTS, STATE], ids=["events", "state"])
def test_each_bit_of_each_header_can_be_flipped(log):
    async def flip_all():
        for last, data in log[0].items():
            for bit in range(HEADER_BITS):
                # Only a batch's offset, its first 64 bits, depends on what else is in the reply.
                for at_once, start in [(99, 0), (1, 0), (1, 3), (1, 5)][: 4 if bit < 64 else 1]:
                    bad = [flipped(data, bit)]

                    def harm(reply, number, data=data, bad=bad):
                        return (
                            reply._replace(data=reply.data.replace(data, bad.pop()))
                            if bad and data in reply.data
                            else reply
                        )

                    found = await Replaying(log, harm, at_once).everything(start)
                    assert found == [each for each in log[2] if each[0] >= start], (last, bit, at_once, start)

    asyncio.run(flip_all())


@pytest.mark.parametrize("at_once", [1, 2, 99])
def test_each_bit_of_the_stable_end_and_of_an_aborted_transaction_can_be_flipped(at_once):
    async def flip_all():
        for mask in (1 << bit for bit in (*range(8), 62)):
            changes = [{"stable_end": 10 ^ mask}, {"aborted": [(7 ^ mask, 2)]}, {"aborted": [(7, 2 ^ mask)]}]
            for change in changes:
                for when in range(1, 13):
                    harm = once(when, lambda reply, change=change: reply._replace(**change))
                    assert await Replaying(EVENTS, harm, at_once).everything() == EVENTS[2], (change, when)

    asyncio.run(flip_all())


@pytest.mark.parametrize("log", [EVENTS, STATE], ids=["events", "state"])
def test_fuzzed_replies_change_nothing(log):
    chance = random.Random(1)

    def mangle(reply, number):
        """Any number of them, but never two in a row, which might be alike."""
        data = bytearray(reply.data)
        if number % 2 == parity and data:
            at, size = chance.randrange(len(data)), chance.choice((1, 1, 2, 8, 70, 1000))
            data[at : at + size] = chance.choice((chance.randbytes(size), bytes(size), b"\xff" * size, b""))
        return reply._replace(data=bytes(data)) if number < 12 else reply

    async def fuzz():
        nonlocal parity
        for round in range(600):
            parity = round % 2
            assert await Replaying(log, mangle, chance.choice((1, 2, 99))).everything() == log[2], round

    parity = 0
    asyncio.run(fuzz())


def test_an_unbroken_log_is_fetched_once():
    async def count():
        reader = Replaying(({0: batch([b"a"]), 1: batch([b"b"], 1)}, {}, None), end=1, at_once=1)
        await reader.everything()
        reader.end = 2
        return await reader.everything(1), reader.fetches

    assert asyncio.run(count()) == ([(1, b"b")], 2)


@pytest.mark.parametrize("bit", [16 * 8, 22 * 8 + 5, 23 * 8, 60 * 8 + 1, 65 * 8], ids=str)
def test_a_batch_that_is_damaged_on_disk_is_one_unreadable_record_and_costs_no_other(bit):
    async def read():
        return await Replaying((EVENTS[0] | {1: flipped(EVENTS[0][1], bit)}, *EVENTS[1:])).everything()

    assert asyncio.run(read()) == [
        (1, "the batch at offsets 0 to 1 can't be read: its checksum is wrong"),
        *EVENTS[2][2:],
    ]


def test_a_log_without_its_last_marker_is_read_to_its_end():
    async def read():
        reader = Replaying(({last: data for last, data in STATE[0].items() if last < 32}, {}, None), end=33)
        return await reader.everything(), reader.fetches

    assert asyncio.run(read()) == (STATE[2], 3)


@pytest.mark.parametrize("end", [2, 4], ids=["from a leader whose high watermark lags", "behind an open transaction"])
def test_the_offset_after_a_transactions_records_need_not_be_its_marker(end):
    log = ({0: batch([b"a"], 0, producer=7), 1: batch([b"plain"], 1)}, {}, None)

    async def read():
        return await Replaying(log, lambda reply, number: reply._replace(end=end), at_once=1).everything()

    assert asyncio.run(read()) == [(0, b"a"), (1, b"plain")]


def test_any_other_hole_at_the_end_is_waited_at_and_named(monkeypatch, caplog):
    pauses = []

    async def sleep(seconds):
        pauses.append(seconds)
        if len(pauses) == 10:
            raise TimeoutError

    async def read():
        with pytest.raises(TimeoutError):
            await Replaying(STATE, end=35).everything()

    monkeypatch.delattr(Replaying, "_back_off")
    monkeypatch.setattr(asyncio, "sleep", sleep)
    asyncio.run(read())
    assert pauses[-4:] == [1, 1, 1, 1]
    [warning] = caplog.messages
    assert "the log goes on to offset 35, but from 33 the broker sends nothing" in warning


def test_a_worker_on_kafka_decides_each_event_once_through_such_replies(site, monkeypatch):
    send, chance, harmed = AIOKafkaClient.send, random.Random(1), set()

    def harm(topic, request, fields):
        if isinstance(request, OffsetRequest):
            fields[3] ^= 16
        elif topic.endswith("state") and fields[-1]:
            fields[-1] = flipped(fields[-1], chance.choice((22 * 8 + 5, 60 * 8)))  # the control bit, or the count
        elif fields[-1]:
            fields[-1] = flipped(fields[-1], 22 * 8 + 5)

    async def relay(client, node, request, **options):
        response = await send(client, node, request, **options)
        if isinstance(request, FetchRequest | OffsetRequest) and response.topics:
            [(topic, [answer])] = response.topics
            fields = list(answer)
            if isinstance(request, FetchRequest) and topic.endswith("state"):
                fields[-1] = without_last_marker(fields[-1])
            if (key := (client, request.API_KEY, answer[3])) not in harmed:
                harmed.add(key)
                harm(topic, request, fields)
            response.topics = [(topic, [tuple(fields)])]
        return response

    async def decide(count):
        async with open_deployment(Connection(site.bootstrap, Names(site.prefix))) as deployment:
            running = asyncio.create_task(Worker(deployment, Options(Session(6, 0.5), 0, 10)).run())
            await asyncio.to_thread(site.produce, [OFFER] * 10)
            await asyncio.to_thread(site.read, count=count)
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running

    site.apply(BUDGETS, "--partitions", 1)
    monkeypatch.setattr(AIOKafkaClient, "send", relay)
    for count in (10, 20):
        asyncio.run(decide(count))
    assert [each["spent"] for each in site.read()] == [str(spent) for spent in range(1, 21)]


def without_last_marker(data):
    size = len(marker(0, 7, commit=1))
    return data[:-size] if len(data) >= size and data[-size + 22] & 0x20 else data
