"""Instants and durations as whole milliseconds, and the calendar of periods."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Final
from zoneinfo import ZoneInfo

PERIODS: Final = ("hour", "day", "week", "month", "year")
WEEKDAYS: Final = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
QUARTER_MS: Final = 900_000  # every zone's offset is a whole number of these
HOUR_MS: Final = 3_600_000
DAY_MS: Final = 86_400_000

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND: Final = timedelta(milliseconds=1)
_RFC_3339: Final = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[+-]\d\d:\d\d)", re.ASCII)
_UNIT_MS: Final = {"ms": 1, "s": 1000, "m": 60_000, "h": HOUR_MS, "d": 24 * HOUR_MS, "w": 168 * HOUR_MS}
_DURATION_PART: Final = r"(\d{1,12}(?:\.\d{1,6})?) ?(ms|s|m|h|d|w) ?"


def to_millis(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def to_datetime(millis: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=millis)


def parse_rfc3339(text: str) -> int:
    if not _RFC_3339.fullmatch(text):
        raise ValueError("not RFC 3339")
    return to_millis(datetime.fromisoformat(text.upper()))


def format_rfc3339(millis: int, zone: str = "UTC") -> str:
    moment = to_datetime(millis).astimezone(ZoneInfo(zone))
    return moment.isoformat(timespec="milliseconds" if millis % 1000 else "seconds").replace("+00:00", "Z")


def parse_duration(text: str) -> int:
    if not re.fullmatch(f"(?:{_DURATION_PART}){{1,6}}", text, re.ASCII):
        raise ValueError("not a duration")
    millis: int = sum(round(float(count) * _UNIT_MS[unit]) for count, unit in re.findall(_DURATION_PART, text))
    if millis >= 10**12:  # what `format_duration` writes must read back
        raise ValueError("too long")
    return millis


def format_duration(millis: int) -> str:
    unit = next(unit for unit in ("d", "h", "m", "s", "ms") if millis % _UNIT_MS[unit] == 0)
    return f"{millis // _UNIT_MS[unit]}{unit}" if millis else "0s"


def period_around(millis: int, period: str, zone: str) -> tuple[int, int]:
    """The start and end of the local hour, day, week (from Monday), month or year that holds an instant."""
    # Before 1980, zones had odder offsets.
    return _period_around(millis - millis % QUARTER_MS if millis > 315_532_800_000 else millis, period, zone)


@lru_cache(maxsize=256)
def _period_around(millis: int, period: str, zone: str) -> tuple[int, int]:
    timezone = ZoneInfo(zone)
    if period == "hour":
        return _hour_around(millis, timezone)
    day = to_datetime(millis).astimezone(timezone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    if period == "day":
        start, end = day, day + timedelta(days=1)
    elif period == "week":
        start = day - timedelta(days=day.weekday())
        end = start + timedelta(days=7)
    elif period == "month":
        start = day.replace(day=1)
        end = (start + timedelta(days=32)).replace(day=1)
    else:
        start = day.replace(month=1, day=1)
        end = start.replace(year=start.year + 1)
    if to_millis(end) <= millis:  # clocks went back across midnight: the new period has already begun
        return period_around(to_millis(end), period, zone)
    return to_millis(start), to_millis(end)


def _hour_around(millis: int, timezone: ZoneInfo) -> tuple[int, int]:
    # An hour that the clocks repeat is two windows.
    def on_the_hour(instant: int) -> bool:
        return to_datetime(instant).astimezone(timezone).minute < 15

    start = millis - millis % QUARTER_MS
    end = start + QUARTER_MS
    while not on_the_hour(start):
        start -= QUARTER_MS
    while not on_the_hour(end):
        end += QUARTER_MS
    return start, end


@lru_cache(maxsize=256)
def local_hour(millis: int, zone: str) -> int:
    """Hours on the local clock since Monday 29 December 1969, so that % 168 is the hour of the week."""
    offset = to_datetime(millis).astimezone(ZoneInfo(zone)).utcoffset() or timedelta()
    return (millis + offset // _MILLISECOND) // HOUR_MS + 72


def is_closed(millis: int, closed_days: tuple[str, ...], zone: str) -> bool:
    return bool(closed_days) and _is_closed(period_around(millis, "day", zone)[0], closed_days, zone)


@lru_cache(maxsize=1024)
def _is_closed(millis: int, closed_days: tuple[str, ...], zone: str) -> bool:
    day = to_datetime(millis).astimezone(ZoneInfo(zone)).date()
    return WEEKDAYS[day.weekday()][:3] in closed_days or day.isoformat() in closed_days


def on_last_open_day(millis: int, closed_days: tuple[str, ...], zone: str) -> int:
    """The same time on the clock, on that day or the last one before it that is not closed."""
    moment, days = millis, 0
    while is_closed(moment, closed_days, zone):
        days += 1
        moment = to_millis((to_datetime(millis).astimezone(ZoneInfo(zone)) - timedelta(days=days)).replace(fold=0))
    return moment
