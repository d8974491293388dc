import asyncio

import pytest

from stream_alloc.core.errors import UsageError
from stream_alloc.deployment.prefix import open_deployment
from stream_alloc.kafka.settings import Connection, Names
from stream_alloc.worker import membership
from stream_alloc.worker.service import Options, Worker
from tests.support.services import spare_port, wait_for


def choose(address, asked):
    return asyncio.run(membership.choose_session(Connection(address), asked))


def test_the_session_timeout_is_the_shortest_that_the_broker_allows(kafka, monkeypatch):
    monkeypatch.setattr(membership, "_DEADLINE_SECONDS", 60)
    monkeypatch.setattr(membership, "_SESSIONS", (0.5, 6, 8))  # the tests' brokers allow 1 s or 6 s at the least
    assert choose(kafka, None) == (6, 3)
    assert choose(kafka, 7) == (7, 0.5)
    with pytest.raises(UsageError, match=r"refuses a session timeout of 0.5 s.*group.min.session.timeout.ms"):
        choose(kafka, 0.5)


def test_without_an_answer_it_is_one_that_a_stock_broker_allows():
    assert choose(f"127.0.0.1:{spare_port()}", None).timeout == 8


def test_a_worker_hears_of_a_rebalance_between_rare_heartbeats(site):
    site.apply({"b": {"kind": "sell", "amount": 100, "low": 1, "high": 10}}, "--partitions", 2)

    async def scenario():
        async with open_deployment(Connection(site.bootstrap, Names(site.prefix))) as deployment:
            worker = Worker(deployment, Options(membership.Session(timeout=300, heartbeat=290), 0, 10))
            running = asyncio.create_task(worker.run())
            await asyncio.to_thread(wait_for, lambda: worker.unready() is None, "the first worker")
            # Nobody is given a partition until the first worker joins again, and its next heartbeat is minutes away.
            second = await asyncio.to_thread(lambda: site.worker().ready())
            share = await asyncio.to_thread(second.partitions)
            running.cancel()
            await asyncio.wait([running])
            return share

    assert len(asyncio.run(scenario())) == 1
