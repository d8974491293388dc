"""The time zone that a cell or a header names."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Final, NoReturn
from zoneinfo import ZoneInfo, available_timezones

from stream_alloc.core.errors import EventError

_HOURS: Final = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "EST": -5,
    "EDT": -4,
    "PST": -8,
    "PDT": -7,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "HKT": 8,
    "SGT": 8,
    "JST": 9,
    "AEST": 10,
    "AEDT": 11,
}
_PLACE: Final = r"[A-Z]{2,12}(?:/[\w-]{1,30}){1,2}"
_SHIFT: Final = r"(?P<shift>[+-]\d\d?)(?::?(?P<minutes>\d\d))?"
ZONE: Final = rf"(?: (?P<place>{_PLACE})| ?(?P<zone>{'|'.join(_HOURS)})? ?(?:{_SHIFT})?)"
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
        if place in available_timezones():
            return ZoneInfo(place)
    words = _WORD_BREAK.sub(" ", header).upper()
    if local := _LOCAL.search(words):
        name = f"{local[1]}ST" if local[1] else local[0]
        if name in [datetime(2025, month, 1, tzinfo=ZoneInfo(given)).tzname() for month in (1, 7)]:
            return None
    if universal := _UNIVERSAL.search(words):
        return _offset(universal)
    return _Unsettled(local[0]) if local else None


def _offset(match: re.Match[str]) -> tzinfo:
    shift = match["shift"] or "+0"
    minutes = (_HOURS[(match["zone"] or "Z").upper()] + int(shift)) * 60 + int(shift[0] + (match["minutes"] or "0"))
    return timezone(timedelta(minutes=minutes)) if minutes else UTC


class _Unsettled(tzinfo):
    """A header's CET or EST may or may not follow summer time. Only a time that needs the answer asks."""

    def __init__(self, name: str) -> None:
        self._name = name

    def utcoffset(self, moment: datetime | None) -> NoReturn:
        zone = self._name if self._name in ("CET", "EET", "WET") else "NAME to a place that has it"
        raise EventError("bad_time", f"ts has no zone, and its header says {self._name}; set --timezone {zone}")

    dst = tzname = utcoffset
