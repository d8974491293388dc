"""Putting a file's events oldest first, in bounded memory."""

import heapq
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import lru_cache
from itertools import count, islice
from operator import itemgetter
from typing import IO, Any, Final
from zoneinfo import ZoneInfo

from stream_alloc.core.errors import counted
from stream_alloc.core.limits import SPENT_IDS
from stream_alloc.core.records.events import Event, Item
from stream_alloc.core.times import QUARTER_MS, format_rfc3339, to_datetime, to_millis
from stream_alloc.readers.reading import NO_TIME, Tally, listed

SAMPLE_ROWS: Final = 50_000
_RUN_EVENTS: Final = 200_000
_BLOCK_EVENTS: Final = 200
_STREAMS: Final = 100_000


class Steps:
    """The streams and times that events span, and how often time moves each way within a stream."""

    def __init__(self) -> None:
        self.forwards = self.backwards = self.repeats = self.untimed = self.repeated_ids = 0
        self.first_time: int | None = None
        self.last_time = -NO_TIME
        self.latest: dict[str, int] = {}  # by stream
        self._ids: set[int] = set()  # of the latest items, hashed

    def watch(self, events: Iterable[Event]) -> Iterator[Event]:
        latest, ids = self.latest, self._ids
        for event in events:
            if event.id is not None and isinstance(event, Item):
                if len(ids) == SPENT_IDS:
                    ids.clear()
                self.repeated_ids += (key := hash((event.stream, event.id))) in ids
                ids.add(key)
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

    def summary(self, events: int, source: str, order: str, zone: str = "UTC") -> list[str]:
        """What was read, in two lines, so that a wrong choice of column or order shows."""
        names, times = sorted(self.latest), "no times"
        streams = f"stream {listed(names, 1)}" if len(names) == 1 else f"{len(names):,} streams ({listed(names, 5)})"
        if self.first_time is not None:
            times = f"from {format_rfc3339(self.first_time, zone)} to {format_rfc3339(self.last_time, zone)}"
            times += f", {self.untimed:,} with no time" if self.untimed else ""
        return [f"read {counted(events, 'event')} from {source}", f"{streams}; {times}; {order}"] if events else []


def unfolded(events: Iterable[Event], zone: ZoneInfo, tally: Tally) -> Iterator[Event]:
    """The hour that comes twice as summer time ends was read as its first turn. Each stream's order tells which."""
    courses: dict[str, tuple[int, int, int]] = {}  # the last time, steps forwards less backwards, the shortest step
    for event in events:
        before, lead, shortest = courses.get(event.stream, (NO_TIME, 0, NO_TIME))
        if event.ts != NO_TIME and before != NO_TIME:
            if shift := _repeats_after(event.ts // QUARTER_MS, zone):
                # The clocks have changed if time stands or turns by more than a late event would make it.
                turn = before - event.ts if lead >= 0 else event.ts + shift - before
                changed = turn >= 0 and (turn + shortest) * 2 >= shift
                was_first = _repeats_after(before // QUARTER_MS, zone) > 0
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
    local = to_datetime(quarter_hour * QUARTER_MS).astimezone(zone)
    return to_millis(local.replace(fold=1)) - to_millis(local)


def by_time(events: Iterable[Event], newest_first: bool) -> Iterator[Event]:
    """A stable sort through files. In a file that is newest first, equal times are too."""
    order = count(0, -1 if newest_first else 1)
    numbered = map(lambda event: (event.ts, next(order), event), events)  # noqa: C417 (mypyc would make a list)
    with ExitStack() as stack:
        runs: list[Iterator[Any]] = []
        while len(run := sorted(islice(numbered, _RUN_EVENTS))) == _RUN_EVENTS:
            spool = stack.enter_context(tempfile.TemporaryFile())
            for start in range(0, len(run), _BLOCK_EVENTS):
                pickle.dump(run[start : start + _BLOCK_EVENTS], spool)
            runs.append(_read_run(spool))
            run.clear()
        yield from map(itemgetter(2), heapq.merge(*runs, run))


def _read_run(spool: IO[bytes]) -> Iterator[Any]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield from pickle.load(spool)
