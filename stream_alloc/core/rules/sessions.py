"""When a market is open: its local hours, on the days that are not closed."""

from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from stream_alloc.core.times import is_closed, period_around, to_datetime, to_millis

Span = tuple[int, int]  # the end is outside it


class Sessions(NamedTuple):
    hours: str | None  # as in "09:00-11:30,22:00-06:00"
    closed_days: tuple[str, ...]
    zone: str


def minutes_of(hours: str) -> list[Span]:
    """Of the day, in order. A session that runs past midnight is two."""
    spans = []
    for session in hours.split(","):
        opens, closes = [int(time[:-3]) * 60 + int(time[-2:]) for time in session.split("-")]
        spans += [(opens, closes)] if opens <= closes else [(0, closes), (opens, 1440)]
    return sorted(spans)


@lru_cache(maxsize=1024)
def _on_day(start: int, end: int, sessions: Sessions) -> list[Span]:
    if is_closed(start, sessions.closed_days, sessions.zone):
        return []
    midnight = to_datetime(start).astimezone(ZoneInfo(sessions.zone)).replace(hour=0, minute=0, fold=0)
    spans, earliest = [], start
    for minutes in minutes_of(sessions.hours or "00:00-24:00"):
        opens, closes = [to_millis(midnight + timedelta(minutes=each)) for each in minutes]
        opens, closes = max(opens, earliest), min(closes, end)  # the clocks may have skipped one of them
        if opens < closes:
            spans.append((opens, closes))
            earliest = closes
    return spans


def _on_day_of(ts: int, sessions: Sessions) -> list[Span]:
    start, end = period_around(ts, "day", sessions.zone)
    return _on_day(start, end, sessions)


def is_open(ts: int, sessions: Sessions) -> bool:
    return any(opens <= ts < closes for opens, closes in _on_day_of(ts, sessions))


def open_spans(start: int, end: int, sessions: Sessions) -> list[Span]:
    if not sessions.hours and not sessions.closed_days:
        return [(start, end)] if start < end else []
    spans, moment = [], start
    while moment < end:
        spans += [(max(opens, start), min(closes, end)) for opens, closes in _on_day_of(moment, sessions)]
        moment = period_around(moment, "day", sessions.zone)[1]
    return [span for span in spans if span[0] < span[1]]


@lru_cache(maxsize=1024)
def latest_session(ts: int, sessions: Sessions) -> Span:
    """The last one that opens by that time."""
    while not (begun := [span for span in _on_day_of(ts, sessions) if span[0] <= ts]):
        ts = period_around(ts, "day", sessions.zone)[0] - 1
    return begun[-1]
