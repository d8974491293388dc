"""Putting a file's events oldest first, in bounded memory."""

import heapq
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from typing import IO, Any, Final

from stream_alloc.core.records.events import Event
from stream_alloc.readers.reading import NO_TIME

SAMPLE_ROWS: Final = 50_000
_RUN_EVENTS: Final = 200_000
_BLOCK_EVENTS: Final = 200
_STREAMS: Final = 100_000


class Steps:
    """The streams and times that events span, and how often time moves each way within a stream."""

    def __init__(self) -> None:
        self.forwards = self.backwards = self.repeats = self.untimed = 0
        self.first_time: int | None = None
        self.last_time = -NO_TIME
        self.latest: dict[str, int] = {}  # by stream

    def watch(self, events: Iterable[Event]) -> Iterator[Event]:
        latest = self.latest
        for event in events:
            ts, before = event.ts, latest.get(event.stream, NO_TIME)
            if before == NO_TIME and len(latest) >= _STREAMS:
                latest.clear()
            if ts == NO_TIME:
                self.untimed += 1
                ts = before
            elif ts == before:
                self.repeats += 1
            else:
                if ts > before:
                    self.forwards += 1
                else:
                    self.backwards += before != NO_TIME
                    self.first_time = ts if self.first_time is None else min(ts, self.first_time)
                if ts > self.last_time:
                    self.last_time = ts
            latest[event.stream] = ts
            yield event


def by_time(events: Iterable[Event], newest_first: bool) -> Iterator[Event]:
    """A stable sort through files. In a file that is newest first, equal times are too."""
    rows = _keyed(events, -1 if newest_first else 1)
    with ExitStack() as stack:
        runs: list[Iterator[Any]] = []
        while run := sorted(islice(rows, _RUN_EVENTS)):
            if not runs and len(run) < _RUN_EVENTS:  # the whole file
                runs.append(iter(run))
                break
            spool = stack.enter_context(tempfile.TemporaryFile())
            for start in range(0, len(run), _BLOCK_EVENTS):
                pickle.dump(run[start : start + _BLOCK_EVENTS], spool)
            runs.append(_read_run(spool))
            del run
        for _, _, event in heapq.merge(*runs):
            yield event


def _keyed(events: Iterable[Event], sign: int) -> Iterator[tuple[int, int, Event]]:
    """Not a generator expression, which mypyc would turn into a list of the whole file."""
    for at, event in enumerate(events):
        yield event.ts, sign * at, event


def _read_run(spool: IO[bytes]) -> Iterator[Any]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield from pickle.load(spool)
