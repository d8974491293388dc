"""Slow clients of the metrics port."""

import asyncio
import os
import resource
import socket
import threading
from contextlib import ExitStack, suppress

import pytest
from prometheus_client.core import GaugeMetricFamily

from stream_alloc.monitoring import http
from tests.support.services import http_get, wait_for


class Service:
    def unhealthy(self):
        return None

    unready = unhealthy

    async def metrics(self):
        return [GaugeMetricFamily("large", "x" * 8_000_000, 1)]  # more than a socket's buffers take


@pytest.fixture
def served():
    """Runs `scenario(url, connect)`, where `connect(bytes)` adds a client that has sent them."""

    async def run(scenario):
        with http.serve(("127.0.0.1", 0), Service()) as url, ExitStack() as clients:

            def connect(sent):
                client = socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), 30)
                clients.enter_context(client).sendall(sent)
                return client

            await asyncio.to_thread(scenario, url, connect)

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    yield lambda scenario: asyncio.run(run(scenario))
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def is_closed(client):
    with suppress(ConnectionError):
        return client.recv(1) == b""
    return True


@pytest.mark.parametrize("sent", [b"G", b"GET /metrics HTTP/1.0\r\n\r\n"], ids=["slow to ask", "slow to read"])
def test_a_crowd_of_slow_clients_takes_few_threads_and_descriptors_and_the_probes_answer(served, sent):
    def scenario(url, connect):
        threads, descriptors = threading.active_count(), len(os.listdir("/dev/fd"))
        for _ in range(999):
            connect(sent)
        assert [http_get(url + path) for path in ("/healthz", "/readyz")] == [(200, "ok\n")] * 2
        assert threading.active_count() - threads <= 65
        assert len(os.listdir("/dev/fd")) - descriptors - 999 <= 65
        assert sent != b"G" or http_get(url + "/metrics")[0] == 200

    served(scenario)


def test_a_request_has_one_deadline_however_often_a_byte_comes(served, monkeypatch):
    def scenario(url, connect):
        client = connect(b"GET /")

        def refused():
            try:
                client.sendall(b"x")
            except ConnectionError:
                return True

        wait_for(refused, "the server to hang up", 10)

    monkeypatch.setattr(http, "_REQUEST_SECONDS", 0.3)
    served(scenario)


def test_a_request_that_is_too_long_is_dropped(served):
    def scenario(url, connect):
        assert is_closed(connect(b"GET /healthz HTTP/1.0\r\nCookie: " + b"x" * 20_000 + b"\r\n\r\n"))

    served(scenario)


def test_scrapes_that_are_never_read_give_up_their_places(served, monkeypatch):
    def scenario(url, connect):
        for _ in range(8):
            assert connect(b"GET /metrics HTTP/1.0\r\n\r\n").recv(12) == b"HTTP/1.0 200"
        monkeypatch.undo()
        wait_for(lambda: http_get(url + "/metrics")[0] == 200, "a place", 10)

    monkeypatch.setattr(http, "_ANSWER_SECONDS", 0.3)
    served(scenario)
