"""Running a command's coroutine, and stopping it on a signal."""

import asyncio
import os
import signal
import sys
import threading
from collections.abc import Awaitable, Callable
from typing import Final, TypeVar

from stream_alloc.core.errors import StreamAllocError, listed
from stream_alloc.deployment.hints import other_prefixes
from stream_alloc.deployment.prefix import Deployment, NotApplied, open_deployment
from stream_alloc.kafka.settings import Connection

T = TypeVar("T")
STOP_SECONDS: Final = 25


class Interrupted(StreamAllocError):
    def __init__(self) -> None:
        super().__init__("interrupted")


def with_deployment(
    connection: Connection, work: Callable[[Deployment], Awaitable[T]], stop_seconds: float = STOP_SECONDS
) -> T:
    """SIGTERM and SIGINT cancel the work, and raise Interrupted once it has tidied up."""

    async def main() -> T:
        task, loop = asyncio.current_task(), asyncio.get_running_loop()
        assert task
        way_out = threading.Timer(stop_seconds, os._exit, [1])
        way_out.daemon = True

        def stop() -> None:
            if not way_out.is_alive():
                way_out.start()
                task.cancel()

        for number in (signal.SIGTERM, signal.SIGINT) if sys.platform != "win32" else ():
            loop.add_signal_handler(number, stop)
        async with open_deployment(connection) as deployment:
            try:
                return await work(deployment)
            except NotApplied as error:
                if others := await other_prefixes(deployment):
                    raise NotApplied(f"{error}. This Kafka has budgets under {listed(others)}") from None
                raise

    factory: Callable[[], asyncio.AbstractEventLoop] | None = None
    if sys.platform != "win32":
        import uvloop

        factory = uvloop.new_event_loop
    try:
        with asyncio.Runner(loop_factory=factory) as runner:
            return runner.run(main())
    except (asyncio.CancelledError, KeyboardInterrupt):
        raise Interrupted from None
