"""/metrics, /healthz and /readyz. Served from threads, so that they answer while the event loop is stuck."""

import asyncio
import os
import socket
import socketserver
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from typing import Final, Protocol

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import Metric

from stream_alloc.core.errors import StreamAllocError

STUCK_SECONDS: Final = 60
_PROCESS: Final = ProcessCollector(registry=None)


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


@contextmanager
def serve(address: tuple[str, int], service: Service) -> Iterator[str]:
    """Yields the base URL. Port 0 takes any free one."""
    loop, one_scrape = asyncio.get_running_loop(), threading.Lock()

    def answer(path: str) -> tuple[int, bytes]:
        if path == "/metrics":
            with one_scrape:
                try:
                    return 200, generate_latest(_Collected(scrape(service, loop)))
                except TimeoutError:
                    return 503, b"the event loop did not answer\n"
        if path in ("/healthz", "/readyz"):
            problem = service.unhealthy() or (service.unready() if path == "/readyz" else None)
            return (503, f"{problem}\n".encode()) if problem else (200, b"ok\n")
        return 404, b"try /metrics, /healthz or /readyz\n"

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, body = answer(self.path.partition("?")[0])
            with suppress(OSError):
                self.send_response(status)
                self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
                self.send_header("X-Content-Type-Options", "nosniff")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            pass

    class Server(socketserver.ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        allow_reuse_address = daemon_threads = True

    try:
        server = Server(address, Handler)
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
