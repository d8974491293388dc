"""/metrics, /healthz and /readyz. Served from threads, so that they answer while the event loop is stuck."""

import asyncio
import io
import os
import socket
import socketserver
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from typing import Any, Final, Protocol

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import Metric

from stream_alloc.core.errors import StreamAllocError

STUCK_SECONDS: Final = 60
_REQUEST_SECONDS: Final = 5  # for all of it
_REQUEST_BYTES: Final = 16 << 10
_ANSWER_SECONDS: Final = 10
_MOST_UNHEARD: Final = 32  # clients whose request has not arrived
_MOST_SCRAPES: Final = 8
_MOST_CONNECTIONS: Final = 64  # more than those two, so that there is always room for a probe
_PROCESS: Final = ProcessCollector(registry=None)

_Answer = Callable[[str], AbstractContextManager[tuple[int, bytes]]]  # from a path, a status and a body


class Service(Protocol):
    def unhealthy(self) -> str | None: ...

    def unready(self) -> str | None: ...

    async def metrics(self) -> Iterable[Metric]: ...


def scrape(service: Service, loop: asyncio.AbstractEventLoop) -> list[Metric]:
    """The service's metrics and the process's, each name once. Call it from a thread other than the loop's."""
    reading = asyncio.run_coroutine_threadsafe(service.metrics(), loop)
    try:
        metrics = reading.result(9)
    finally:
        reading.cancel()
    families: dict[str, Metric] = {}
    for metric in (*metrics, *_PROCESS.collect()):
        if (first := families.setdefault(metric.name, metric)) is not metric:
            first.samples += metric.samples
    return list(families.values())


class _Collected:
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


class _Server(socketserver.ThreadingTCPServer):
    """Slow clients can neither use up the file descriptors that Kafka's connections need, nor keep a probe out."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 1024

    def __init__(self, address: tuple[str, int], answer: _Answer) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.answer = answer
        self._room = threading.Semaphore(_MOST_CONNECTIONS)
        self._unheard: list[socket.socket] = []  # oldest first
        self._lock = threading.Lock()
        super().__init__(address, _Handler)

    def process_request(self, request: Any, client_address: Any) -> None:
        with self._lock, suppress(OSError):
            self._unheard.append(request)
            if len(self._unheard) > _MOST_UNHEARD:
                self._unheard.pop(0).shutdown(socket.SHUT_RDWR)
        self._room.acquire()
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        super().close_request(request)
        self._room.release()

    def hear(self, client: socket.socket) -> bytes:
        """A request up to the end of its headers, or nothing if it is too slow or too long."""
        head, until = b"", time.monotonic() + _REQUEST_SECONDS
        try:
            while b"\n\r\n" not in head and b"\n\n" not in head:
                client.settimeout(max(0, until - time.monotonic()))
                if len(head) >= _REQUEST_BYTES or not (more := client.recv(_REQUEST_BYTES - len(head))):
                    return b""
                head += more
            return head
        finally:
            with self._lock, suppress(ValueError):
                self._unheard.remove(client)


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def handle(self) -> None:
        with suppress(OSError):
            self.rfile.close()
            self.rfile = io.BytesIO(self.server.hear(self.connection))
            self.connection.settimeout(_ANSWER_SECONDS)
            self.handle_one_request()

    def do_GET(self) -> None:
        with self.server.answer(self.path.partition("?")[0]) as (status, body):
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        pass


@contextmanager
def serve(address: tuple[str, int], service: Service) -> Iterator[str]:
    """Yields the base URL. Port 0 takes any free one."""
    loop, one_scrape, scrapes = asyncio.get_running_loop(), threading.Lock(), threading.Semaphore(_MOST_SCRAPES)

    def metrics() -> tuple[int, bytes]:
        with one_scrape:
            try:
                return 200, generate_latest(_Collected(scrape(service, loop)))
            except TimeoutError:
                return 503, b"the event loop did not answer\n"

    @contextmanager
    def answer(path: str) -> Iterator[tuple[int, bytes]]:
        """A scrape keeps its place until it has been sent."""
        if path in ("/healthz", "/readyz"):
            problem = service.unhealthy() or (service.unready() if path == "/readyz" else None)
            yield (503, f"{problem}\n".encode()) if problem else (200, b"ok\n")
        elif path != "/metrics":
            yield 404, b"try /metrics, /healthz or /readyz\n"
        elif scrapes.acquire(blocking=False):
            try:
                yield metrics()
            finally:
                scrapes.release()
        else:
            yield 503, f"{_MOST_SCRAPES} other scrapes are under way\n".encode()

    try:
        server = _Server(address, answer)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise StreamAllocError(
            f"can't serve metrics on {address[0]}:{address[1]} ({cause}); "
            "give each worker and feed its own --http HOST:PORT"
        ) from None
    threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
    try:
        yield f"http://{f'[{address[0]}]' if ':' in address[0] else address[0]}:{server.server_address[1]}"
    finally:
        server.shutdown()
        server.server_close()
