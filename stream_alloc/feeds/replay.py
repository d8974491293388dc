"""A file or a pipe into Kafka, at full speed or at a chosen rate."""

import asyncio
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Final

from stream_alloc.core.events import Event
from stream_alloc.feeds.files import EventFile
from stream_alloc.feeds.messages import MESSAGE_BYTES, Translator
from stream_alloc.feeds.reading import Reading, Tally, Unread
from stream_alloc.feeds.sink import BATCH, Sink

Outcomes = Iterator[Event | Unread]
_BOM: Final = b"\xef\xbb\xbf"


def is_json_line(first_line: bytes, reading: Reading) -> bool:
    """Whether a pipe that starts so can be read as it comes. Anything else needs its end first."""
    text = first_line.removeprefix(_BOM).strip()
    plain = not reading.encoding and not reading.skip_lines and b"\0" not in text
    return plain and text.startswith((b"{", b"[")) and text.endswith((b"}", b"]"))


def pipe_outcomes(first_line: bytes, pipe: IO[bytes], translator: Translator, tally: Tally) -> Outcomes:
    line, number = first_line, 1
    while line:
        if len(line) > MESSAGE_BYTES:
            rest = line
            while rest and not rest.endswith(b"\n"):
                rest = pipe.readline(MESSAGE_BYTES)
        if line.strip():
            yield from translator.translate(line.rstrip(b"\r\n"), tally, number)
        line, number = pipe.readline(MESSAGE_BYTES + 3), number + 1


def check_file(file: EventFile) -> None:
    """Read it all before any is sent, since an event that is sent can't be taken back."""
    for _ in file.events():
        pass


async def feed_file(file: EventFile, sink: Sink, rate: float | None, progress: Callable[[], None]) -> None:
    def outcomes(emit: Callable[[Event | Unread], None]) -> None:
        for event in file.events(unread=emit):
            sink.tally = file.tally
            emit(event)

    await _feed(outcomes, sink, rate, progress, patient=False)


async def feed_pipe(outcomes: Outcomes, sink: Sink, rate: float | None) -> None:
    def each(emit: Callable[[Event | Unread], None]) -> None:
        for outcome in outcomes:
            emit(outcome)

    await _feed(each, sink, rate, lambda: None, patient=True)


async def _feed(
    produce: Callable[[Callable[[Event | Unread], None]], None],
    sink: Sink,
    rate: float | None,
    progress: Callable[[], None],
    patient: bool,
) -> None:
    waiting: queue.Queue[Event | Unread | Exception | None] = queue.Queue(2 * BATCH)
    due = time.monotonic()

    def emit(outcome: Event | Unread) -> None:
        nonlocal due
        if rate:
            now = time.monotonic()
            time.sleep(max(0.0, due - now))
            due = max(due, now - 0.1) + 1 / rate  # a silence earns no burst
        waiting.put(outcome)

    def read() -> None:
        try:
            produce(emit)
            waiting.put(None)
        except Exception as error:
            waiting.put(error)

    sink.source_up = True
    threading.Thread(target=read, daemon=True).start()  # a pipe can block for ever
    while True:
        with suppress(queue.Empty):
            batch = [await asyncio.to_thread(waiting.get, timeout=0.2)]
            batch += [waiting.get_nowait() for _ in range(waiting.qsize())]
            await sink.deliver([each for each in batch if isinstance(each, (Event, Unread))], patient)
            progress()
            if batch[-1] is None:
                return
            if isinstance(batch[-1], Exception):
                raise batch[-1]
