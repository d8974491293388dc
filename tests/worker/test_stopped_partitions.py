"""A fault that would only come again stops its partition, and no other."""

import asyncio
import json
from types import SimpleNamespace

import pytest

from stream_alloc.core.errors import NewerFormat
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records.homes import home_partition
from stream_alloc.worker import service
from tests.support.services import http_get, wait_for
from tests.worker.accidents import BUDGETS, OFFER, configure
from tests.worker.in_memory import NAMES, running, seeded_log, until


def test_a_worker_goes_on_beside_damaged_state_and_a_record_that_cannot_fit(site):
    streams = {home_partition(f"b{number}", 3): f"b{number}" for number in range(20)}
    site.apply(dict.fromkeys(streams.values(), BUDGETS["b"]), "--partitions", 3)
    site.produce([{"raw": {"key": "head", "value": None, "partition": 0}}], topic="state")
    configure(site, "dead-letters", max_message_bytes=10_000)
    site.produce([{"raw": {"value": "x" * 20_000, "partition": 1}}])
    worker = site.worker()
    wait_for(lambda: worker.log.count("is stopped") == 2)
    site.produce(OFFER | {"stream": stream} for stream in streams.values())
    assert [each["budget"] for each in site.read(count=1)] == [streams[2]]
    assert [worker.metrics()["partition_stopped", number] for number in "012"] == [1, 1, 0]
    assert "partition 0 is stopped: state partition 0 is empty" in worker.log
    assert http_get(worker.url + "/readyz") == (503, "partitions [0, 1] are stopped; the log says why\n")
    worker.stop()
    configure(site, "dead-letters", max_message_bytes=1_000_000)
    site.worker()
    assert {each["budget"] for each in site.read(count=2)} == {streams[1], streams[2]}
    assert len(site.read("dead-letters")) == 1


def test_a_bug_stops_its_partition_with_nothing_committed_and_the_worker_stays_healthy(monkeypatch, caplog):
    def process(partition, records, most, real=Partition.process):
        return real(partition, records, most) // 0

    async def scenario():
        log = seeded_log()
        log.append(NAMES.events, 0, None, json.dumps(OFFER).encode())
        async with running(log) as runner:
            await until(lambda: runner.stopped_by)
        assert log.committed(NAMES.decisions, 0) == []
        worker = service.Worker(SimpleNamespace(log=SimpleNamespace(throttling=SimpleNamespace(until=0))), options)
        runner.heartbeat -= 2 * service.STUCK_SECONDS
        monkeypatch.setattr(worker, "_owned", lambda: [runner])
        assert worker.unhealthy() is None

    options = service.Options(service.Session(8, 0.5), 0, 10)
    monkeypatch.setattr(Partition, "process", process)
    asyncio.run(scenario())
    assert "partition 0 is stopped: a bug, after offset 0: ZeroDivisionError" in caplog.text


def test_a_newer_format_ends_the_worker_so_that_a_newer_one_gets_the_partition():
    async def scenario():
        log = seeded_log()
        log.append(NAMES.state, 0, b"head", b'{"v": 99}')
        async with running(log):
            await asyncio.sleep(5)

    with pytest.raises(ExceptionGroup) as raised:
        asyncio.run(scenario())
    assert raised.group_contains(NewerFormat)
