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
    """Counts how often time moves forwards and backwards within a stream."""

    def __init__(self) -> None:
        self.forwards = self.backwards = 0
        self.first_time: int | None = None
        self.untimed = 0

    def watch(self, events: Iterable[Event]) -> Iterator[Event]:
        latest: dict[str, int] = {}
        for event in events:
            ts = event.ts
            if ts == NO_TIME:
                self.untimed += 1
            else:
                before = latest.get(event.stream)
                if before is None:
                    self.first_time = ts if self.first_time is None else min(ts, self.first_time)
                    if len(latest) >= _STREAMS:
                        latest.clear()
                elif ts > before:
                    self.forwards += 1
                elif ts < before:
                    self.backwards += 1
                latest[event.stream] = ts
            yield event


def by_time(events: Iterable[Event], newest_first: bool) -> Iterator[Event]:
    """A stable sort through files. In a file that is newest first, equal times are too."""
    sign = -1 if newest_first else 1
    rows = ((each.ts, sign * at, each) for at, each in enumerate(events))
    with ExitStack() as stack:
        runs = []
        while run := sorted(islice(rows, _RUN_EVENTS)):
            spool = stack.enter_context(tempfile.TemporaryFile())
            for start in range(0, len(run), _BLOCK_EVENTS):
                pickle.dump(run[start : start + _BLOCK_EVENTS], spool)
            runs.append(_read_run(spool))
            del run
        for _, _, event in heapq.merge(*runs):
            yield event


def _read_run(spool: IO[bytes]) -> Iterator[Any]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield from pickle.load(spool)
