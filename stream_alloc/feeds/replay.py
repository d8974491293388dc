"""A file or a pipe into Kafka, at full speed or at a chosen rate."""

import asyncio
import logging
import queue
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import IO, Final

from stream_alloc.core.errors import StreamAllocError
from stream_alloc.core.records.events import Event
from stream_alloc.feeds.sink import BATCH, Sink
from stream_alloc.readers.files import EventFile
from stream_alloc.readers.messages.translator import MESSAGE_BYTES, Translator
from stream_alloc.readers.reading import Reading, Tally, Unread

logger = logging.getLogger(__name__)

Outcomes = Iterator[Event | Unread]
Emit = Callable[[Event | Unread], None]
_BOM: Final = b"\xef\xbb\xbf"
_LINE_BYTES: Final = MESSAGE_BYTES + len(_BOM)
_FIRST_LINES: Final = 100


def first_lines(pipe: IO[bytes]) -> list[bytes]:
    """Enough to tell JSON Lines, which may start with blank lines or, on a live stream, in mid-message."""
    lines: list[bytes] = []
    while len(lines) < _FIRST_LINES and (line := pipe.readline(_LINE_BYTES)):
        lines.append(line)
        if _bare(line).startswith((b"{", b"[")) or sum(bool(_bare(each)) for each in lines) == 2:
            break
    return lines


def is_json_lines(first: list[bytes], reading: Reading) -> bool:
    """Whether a pipe that starts so can be read as it comes. Anything else needs its end first."""
    text = _bare(first[-1])
    plain = not reading.encoding and not reading.skip_lines and not any(b"\0" in line for line in first)
    return plain and text.startswith((b"{", b"[")) and text.endswith((b"}", b"]"))


def _bare(line: bytes) -> bytes:
    return line.removeprefix(_BOM).strip()


def _pipe_outcomes(first: list[bytes], pipe: IO[bytes], translator: Translator, tally: Tally) -> Outcomes:
    for number, line in enumerate(chain(first, iter(lambda: pipe.readline(_LINE_BYTES), b"")), 1):
        rest = line if len(line) > MESSAGE_BYTES else b""
        while rest and not rest.endswith(b"\n"):
            rest = pipe.readline(MESSAGE_BYTES)
        if _bare(line):
            yield from translator.translate(line.rstrip(b"\r\n"), tally, number)


def check_file(file: EventFile) -> None:
    """Read it all, and say what was read, before any is sent, since an event that is sent can't be taken back."""
    for _ in file.events():
        pass
    if not file.is_json or not file.tally.skipped:  # messages that can't be read still become dead letters
        file.check_some_read()
    for at, line in enumerate(file.tally.remarks()):
        logger.log(logging.INFO if at < len(file.tally.summary) else logging.WARNING, "%s", line)


async def feed_file(file: EventFile, sink: Sink, rate: float | None, progress: Callable[[], None]) -> None:
    sink.told = True

    def outcomes(emit: Emit) -> None:
        for event in file.events(unread=emit):
            sink.tally = file.tally
            emit(event)

    async for batch in _Reader(outcomes, rate).batches(sink):
        file.file.check_unchanged()  # or a row torn by a rewrite would go out as a price
        await sink.deliver(batch, patient=False)
        progress()


async def feed_pipe(
    first: list[bytes], pipe: IO[bytes], translator: Translator, sink: Sink, rate: float | None
) -> None:
    """A pipe may have no end, so a stop is clean if all that was read from it has been sent."""

    def outcomes(emit: Emit) -> None:
        for outcome in _pipe_outcomes(first, pipe, translator, sink.tally):
            emit(outcome)

    reader, sent = _Reader(outcomes, rate), 0
    try:
        async for batch in reader.batches(sink):
            await sink.deliver(batch)
            sent += len(batch)
    except asyncio.CancelledError:
        if reader.read > sent:
            raise StreamAllocError("interrupted with input left unsent") from None
    else:
        sink.check_some_delivered()


class _Reader:
    """Reads in a thread, since a pipe can block for ever."""

    def __init__(self, produce: Callable[[Emit], None], rate: float | None) -> None:
        self.read = 0
        self._produce = produce
        self._rate = rate
        self._due = 0.0
        self._waiting: queue.Queue[Event | Unread | Exception | None] = queue.Queue(2 * BATCH)

    async def batches(self, sink: Sink) -> AsyncIterator[list[Event | Unread]]:
        sink.source_up, waiting, self._due = True, self._waiting, time.monotonic()
        threading.Thread(target=self._run, daemon=True).start()
        while True:
            with suppress(queue.Empty):
                batch = [await asyncio.to_thread(waiting.get, timeout=0.2)]
                batch += [waiting.get_nowait() for _ in range(waiting.qsize())]
                yield [each for each in batch if isinstance(each, (Event, Unread))]
                if batch[-1] is None:
                    return
                if isinstance(batch[-1], Exception):
                    raise batch[-1]

    def _run(self) -> None:
        try:
            self._produce(self._emit)
            self._waiting.put(None)
        except Exception as error:
            self._waiting.put(error)

    def _emit(self, outcome: Event | Unread) -> None:
        self.read += 1
        if self._rate:
            now = time.monotonic()
            time.sleep(max(0.0, self._due - now))
            self._due = max(self._due, now - 0.1) + 1 / self._rate  # a silence earns no burst
        self._waiting.put(outcome)
