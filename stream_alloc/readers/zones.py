"""The time zone that a cell or a header names."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Final, NoReturn
from zoneinfo import ZoneInfo

from stream_alloc.core.errors import EventError

_CITIES: Final = (
    *("America/New_York", "America/Los_Angeles", "Europe/London", "Europe/Berlin", "Europe/Athens"),
    *("Asia/Hong_Kong", "Asia/Tokyo", "Australia/Sydney"),
)


def _offsets(place: str) -> dict[str, timedelta]:
    """A place's winter and summer time, by their abbreviations."""
    seasons = [datetime(2025, month, 1, tzinfo=ZoneInfo(place)) for month in (1, 7)]
    return {season.strftime("%Z"): season.utcoffset() or timedelta() for season in seasons}


_OFFSETS: Final = {name: offset for city in _CITIES for name, offset in _offsets(city).items()}
_OFFSETS.update(Z=timedelta(), UTC=timedelta(), SGT=timedelta(hours=8))
_PLACE: Final = r"[A-Z]{2,12}(?:/[\w-]{1,30}){1,2}"
_SHIFT: Final = r"(?P<shift>[+-][01]?\d)(?::?(?P<minutes>[0-5]\d))?\b"
ZONE: Final = rf"(?: (?P<place>{_PLACE})| ?(?P<zone>{'|'.join(_OFFSETS)})? ?(?:{_SHIFT})?)"
_WORD_BREAK: Final = re.compile(r"_|(?i:time|date|stamp)|(?<=[a-z])(?=[A-Z])")
_UNIVERSAL: Final = re.compile(rf"\b(?P<zone>UTC|GMT)\b ?(?:{_SHIFT})?", re.A)
_LOCAL: Final = re.compile(r"\b(?:([ECMP])(?:PT|T(?=\W*$))|[ECMP][SD]T|[CEW]ES?T|AE[SD]T|[BIJK]ST|HKT)\b")


def zone_of_clock(clock: re.Match[str]) -> tzinfo | None:
    if clock["place"]:
        return ZoneInfo(clock["place"])
    return _offset(clock) if clock["zone"] or clock["shift"] else None


def zone_of_header(header: str, given: str) -> tzinfo | None:
    """None if it names none, or agrees with the one that the user gave."""
    for place in re.findall(_PLACE, header, re.I):
        with suppress(LookupError, ValueError, OSError):
            return ZoneInfo(place)
    words = _WORD_BREAK.sub(" ", header).upper()
    local = _LOCAL.search(words)
    if local and (f"{local[1]}ST" if local[1] else local[0]) in _offsets(given):
        return None
    if universal := _UNIVERSAL.search(words):
        return _offset(universal)
    return _Unsettled(local[0]) if local else None


def _offset(match: re.Match[str]) -> tzinfo:
    hours = match["shift"] or "+0"
    shift = timedelta(hours=int(hours), minutes=int(hours[0] + (match["minutes"] or "0")))
    return timezone(_OFFSETS[(match["zone"] or "Z").upper()] + shift)


class _Unsettled(tzinfo):
    """A header's CET or EST may or may not follow summer time. Only a time that needs the answer asks."""

    def __init__(self, name: str) -> None:
        self._name = name

    def utcoffset(self, moment: datetime | None) -> NoReturn:
        zone = self._name if self._name in ("CET", "EET", "WET") else "NAME to a place that has it"
        raise EventError("bad_time", f"ts has no zone, and its header says {self._name}; set --timezone {zone}")

    dst = tzname = utcoffset
