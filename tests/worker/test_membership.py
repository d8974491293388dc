import asyncio

import pytest

from stream_alloc.core.errors import UsageError
from stream_alloc.kafka.settings import Connection
from stream_alloc.worker import membership
from tests.support.services import spare_port


def choose(address, asked):
    return asyncio.run(membership.choose_session(Connection(address), asked))


def test_the_session_timeout_is_the_shortest_that_the_broker_allows(kafka, monkeypatch):
    monkeypatch.setattr(membership, "_DEADLINE_SECONDS", 60)
    monkeypatch.setattr(membership, "_SESSIONS", (0.5, 6, 8))  # the tests' brokers allow 1 s or 6 s at the least
    assert choose(kafka, None) == 6
    assert choose(kafka, 7) == 7
    with pytest.raises(UsageError, match=r"refuses a session timeout of 0.5 s.*group.min.session.timeout.ms"):
        choose(kafka, 0.5)


def test_without_an_answer_it_is_one_that_a_stock_broker_allows():
    assert choose(f"127.0.0.1:{spare_port()}", None) == 8
