"""A worker as a supervisor's child, and what the two say to each other over the child's standard streams.

The child reads its Briefing, and after them one byte for each scrape. The end of its input tells it to stop,
so it also stops cleanly when the supervisor is killed.
"""

import asyncio
import logging
import os
import pickle
import signal
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Final

from prometheus_client.core import Metric

from stream_alloc import logs
from stream_alloc.core.errors import StreamAllocError, UsageError
from stream_alloc.kafka.log import LogError
from stream_alloc.monitoring.http import Service, scrape
from stream_alloc.worker.membership import NamedConnection
from stream_alloc.worker.service import Options

LENGTH: Final = struct.Struct("!Q")
_REPORT_SECONDS: Final = 0.25


@dataclass(frozen=True)
class Briefing:
    number: int
    connection: NamedConnection
    options: Options
    log_level: str


@dataclass(frozen=True)
class Probes:
    unhealthy: str | None
    unready: str | None


@dataclass(frozen=True)
class Failure:
    """The last words of a child that ends on an error."""

    message: str
    kind: type[StreamAllocError]

    @property
    def lasting(self) -> bool:
        return self.kind is not LogError


Report = Probes | Failure | list[Metric]


class Parent:
    """The supervisor, as a child sees it."""

    def __init__(self) -> None:
        self._input, self._output = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # a stray print must not pass for a report
        self._sending = threading.Lock()
        self.briefing: Briefing = pickle.load(self._input)
        logs.configure(self.briefing.log_level)
        for handler in logging.getLogger().handlers:
            handler.addFilter(self._name_process)

    @contextmanager
    def reporting(self, service: Service) -> Iterator[None]:
        """From threads, so that a stuck event loop is reported too."""
        loop, ended = asyncio.get_running_loop(), threading.Event()

        def send_probes() -> None:
            while not ended.is_set():
                self._send(Probes(service.unhealthy(), service.unready()))
                time.sleep(_REPORT_SECONDS)

        def obey() -> None:
            try:
                while self._input.read(1):
                    with suppress(TimeoutError):
                        self._send(scrape(service, loop))
            finally:
                if not ended.is_set():
                    os.kill(os.getpid(), signal.SIGTERM)

        for work in (send_probes, obey):
            threading.Thread(target=work, daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def report_failure(self, error: StreamAllocError) -> None:
        kind = next(each for each in (LogError, UsageError, StreamAllocError) if isinstance(error, each))
        self._send(Failure(str(error), kind))

    def _send(self, report: Report) -> None:
        data = pickle.dumps(report)
        with self._sending, suppress(OSError):  # the supervisor is gone, as `obey` will find
            self._output.write(LENGTH.pack(len(data)) + data)
            self._output.flush()

    def _name_process(self, record: logging.LogRecord) -> bool:
        record.msg = f"process {self.briefing.number}: {record.msg}"
        return True
