"""Putting a file's events oldest first, in bounded memory."""

import heapq
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import lru_cache
from itertools import count, islice
from typing import IO, Any, Final
from zoneinfo import ZoneInfo

from stream_alloc.core.limits import SPENT_IDS
from stream_alloc.core.records.events import Event, Item
from stream_alloc.core.times import to_datetime, to_millis
from stream_alloc.readers.reading import NO_TIME, Tally

SAMPLE_ROWS: Final = 50_000
_RUN_EVENTS: Final = 200_000
_BLOCK_EVENTS: Final = 200
_STREAMS: Final = 100_000
_QUARTER_HOUR: Final = 900_000


class Steps:
    """The streams and times that events span, and how often time moves each way within a stream."""

    def __init__(self) -> None:
        self.forwards = self.backwards = self.repeats = self.untimed = self._repeated_earlier = 0
        self.first_time: int | None = None
        self.last_time = -NO_TIME
        self.latest: dict[str, int] = {}  # by stream
        self._ids: list[int] = []  # of the latest items, hashed

    @property
    def repeated_ids(self) -> int:
        return self._repeated_earlier + len(self._ids) - len(set(self._ids))

    def watch(self, events: Iterable[Event]) -> Iterator[Event]:
        latest, ids = self.latest, self._ids
        for event in events:
            if event.id is not None and isinstance(event, Item):
                ids.append(hash((event.stream, event.id)))
                if len(ids) == SPENT_IDS:
                    self._repeated_earlier = self.repeated_ids
                    ids.clear()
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


def unfolded(events: Iterable[Event], zone: ZoneInfo, tally: Tally) -> Iterator[Event]:
    """The hour that comes twice as summer time ends was read as its first turn. Each stream's order tells which."""
    courses: dict[str, tuple[int, int, int]] = {}  # the last time, steps forwards less backwards, the shortest step
    for event in events:
        before, lead, shortest = courses.get(event.stream, (NO_TIME, 0, NO_TIME))
        if event.ts != NO_TIME and before != NO_TIME:
            if shift := _repeats_after(event.ts // _QUARTER_HOUR, zone):
                # The clocks have changed if time stands or turns by more than a late event would make it.
                turn = before - event.ts if lead >= 0 else event.ts + shift - before
                changed = turn >= 0 and (turn + shortest) * 2 >= shift
                was_first = _repeats_after(before // _QUARTER_HOUR, zone) > 0
                second_if_rising = changed or (turn > 0 and not was_first)
                second_if_falling = not changed and not was_first  # there the second turn comes first
                if second_if_rising if lead >= 0 else second_if_falling:
                    event.ts += shift
                    tally.mark(0, "read the times of {rows} as after the clocks went back")
            lead += (event.ts > before) - (event.ts < before)
            shortest = min(shortest, abs(event.ts - before))
        if len(courses) >= _STREAMS:
            courses.clear()
        courses[event.stream] = (event.ts, lead, shortest)
        yield event


@lru_cache(maxsize=100)
def _repeats_after(quarter_hour: int, zone: ZoneInfo) -> int:
    """In how many ms the clocks show this time again, or 0."""
    local = to_datetime(quarter_hour * _QUARTER_HOUR).astimezone(zone)
    return to_millis(local.replace(fold=1)) - to_millis(local)


def by_time(events: Iterable[Event], newest_first: bool) -> Iterator[Event]:
    """A stable sort through files. In a file that is newest first, equal times are too."""
    events, order = iter(events), count(0, -1 if newest_first else 1)
    with ExitStack() as stack:
        runs: list[Iterator[Any]] = []
        while run := sorted([(event.ts, next(order), event) for event in islice(events, _RUN_EVENTS)]):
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


def _read_run(spool: IO[bytes]) -> Iterator[Any]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield from pickle.load(spool)
