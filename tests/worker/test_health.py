import asyncio
import time
from types import SimpleNamespace

from stream_alloc.kafka.client import KafkaLog
from stream_alloc.kafka.settings import Connection
from stream_alloc.monitoring.http import serve
from stream_alloc.worker import service
from tests.support.services import http_get


def test_healthz_fails_while_the_event_loop_is_stuck(monkeypatch):
    async def block_the_loop():
        worker = service.Worker(
            SimpleNamespace(log=KafkaLog(Connection())), service.Options(service.Session(8, 0.5), 0, 10)
        )
        with serve(("127.0.0.1", 0), worker) as url:
            answers = [http_get(url + path)[0] for path in ("/healthz", "/readyz", "/other")]
            later = time.monotonic() + service.STUCK_SECONDS + 1
            monkeypatch.setattr(service, "time", SimpleNamespace(monotonic=lambda: later))
            return answers, http_get(url + "/healthz")

    assert asyncio.run(block_the_loop()) == ([200, 503, 404], (503, "no progress for 60 s in the worker\n"))
