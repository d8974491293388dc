"""Dates and times as people write them: what one cell can mean."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Final

from stream_alloc.core.times import to_millis
from stream_alloc.readers.zones import ZONE, zone_of_clock

_MONTH_NAMES: Final = "january february march april may june july august september october november december"
_MONTHS: Final = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, len(name))
}
_CLOCK: Final = r"(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,:](?P<f>\d+))?)?(?: ?(?P<half>[AP])\.?M\.?)?"
_WITH_CLOCK: Final = re.compile(rf"(?P<date>.+?)(?:,? +|[TD_;]|(?<=\d{{8}})-){_CLOCK}{ZONE}", re.I | re.A)
_COMPACT: Final = re.compile(
    rf"(?P<date>\d{{8}})[ T_;]?(?P<h>\d\d)(?:(?P<m>\d\d)(?:(?P<s>\d\d)(?:[. ]?(?P<f>\d+))?)?)?(?P<half>){ZONE}",
    re.I | re.A,
)
_CLOCK_ALONE: Final = re.compile(_CLOCK + ZONE, re.I | re.A)
_PACKED_DATE: Final = re.compile(r"(19|20)\d{6}(([01]\d|2[0-3])([0-5]\d([0-5]\d(\d{3})?)?)?)?|\d{3,4}(19|20)\d\d", re.A)
_EPOCH: Final = re.compile(r"1\d{9}(\.\d+|(\d{3}){0,3}(\.0+)?)", re.A)
_PERIOD: Final = re.compile(r"(\d{4})[- ]?(?:M(\d\d?)(?:D(\d\d?))?|Q([1-4]))", re.I | re.A)
_BARE_HOUR: Final = re.compile(r"^(\d{1,4}[-./]\d\d?[-./]\d{1,4})(?:T(\d\d)|[ |_](\d\d?)(?:-\d\d?)?)$", re.A)
_UNTIL: Final = re.compile(r"\s+(?:-|to)\s+|\s*[–—]\s*|/(?=\d{4}-)")
_WEEKDAY: Final = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.I)
_SEPARATORS: Final = re.compile(r"(?:st|nd|rd|th)?[-/.,年月日 ]+")
NUMERIC: Final = re.compile(r"-?\d{1,20}(?:[.,]\d{1,20})?", re.A)
HOUR_ENDING: Final = re.compile(r"(?:hour|hr)[ _-]?end|end(?:ing)?[ _-]?hour|\bHE\b", re.I)
MIDNIGHT: Final = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$")


def is_clock(cell: str) -> bool:
    return bool(_CLOCK_ALONE.fullmatch(_start_of(cell.strip())))


def is_time(cell: str) -> bool:
    """Whether a cell can only be a date, or an epoch of this century."""
    text = cell.strip()
    if NUMERIC.fullmatch(text):
        return bool(_EPOCH.fullmatch(text)) or is_packed_date(text)
    return bool(possible_days(split_clock(text)[0]))


def is_packed_date(text: str) -> bool:
    return bool(_PACKED_DATE.fullmatch(text)) and bool(possible_days(text[:8]))


def split_clock(text: str) -> tuple[str, re.Match[str] | None]:
    match = _WITH_CLOCK.fullmatch(text) or _COMPACT.fullmatch(text)
    date = match["date"] if match else text
    if not possible_days(date) and (plain := _BARE_HOUR.sub(r"\1 \2\3:00", _start_of(text))) != text:
        return split_clock(plain)
    return date, match


def _start_of(text: str) -> str:
    """An interval's end is spelled as its start's last part is, unlike the clock in 15.01.2024 - 10:30."""
    ends = _UNTIL.split(text) if len(text) < 100 else []
    shapes = [re.sub(r"\w+", "0", each) for each in ends]
    return ends[0] if len(ends) == 2 and ends[1] and shapes[0].endswith(shapes[1]) else text


@lru_cache(maxsize=1000)
def possible_days(text: str) -> dict[str, datetime]:
    """Each day that a date can mean, by the order that gives it. 'any' needs no choice. Not to be changed."""
    if period := _PERIOD.fullmatch(text):
        text = f"{period[1]}-{period[2] or int(period[4]) * 3 - 2}-{period[3] or 1}"
    parts = _SEPARATORS.split(_WEEKDAY.sub("", text).lower().rstrip(".日"))
    if len(parts) == 1:
        parts = _unpacked(text)
    named = [part for part in parts if part in _MONTHS]
    numbers = [part for part in parts if part not in _MONTHS]
    if not 2 <= len(parts) <= 3 or not all(part.isascii() and part.isdigit() and len(part) <= 4 for part in numbers):
        return {}
    readings: dict[str, tuple[str, str, str]] = {}
    if len(named) == 1:
        ends = numbers if len(numbers[0]) == 4 else numbers[::-1]
        if len(numbers) == 2 or len(ends[0]) == 4:
            readings["any"] = (ends[0], str(_MONTHS[named[0]]), ends[1] if len(ends) == 2 else "1")
        if parts[1] in _MONTHS and [len(number) for number in numbers] == [2, 2]:
            readings["year-first"] = (numbers[0], str(_MONTHS[named[0]]), numbers[1])
    elif len(numbers) == 2 and not named and "." not in text:
        year, month = sorted(numbers, key=len, reverse=True)
        readings = {"any": (year, month, "1")} if len(year) == 4 else {}
    elif len(numbers) == 3:
        first, second, third = numbers
        if len(first) == 4:
            readings["any"] = (first, second, third)
        else:
            readings = {"day-first": (third, second, first), "month-first": (third, first, second)}
            if len(third) == 2 == len(first):
                readings["year-first"] = (first, second, third)
            if text.isdigit() and len(text) == 6 and first in ("19", "20"):
                readings["year-month"] = (first + second, third, "1")
    days = {}
    for order, (year, month, day) in readings.items():
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        try:
            if len(year) in (2, 4):
                days[order] = datetime(century + int(year), int(month), int(day), tzinfo=UTC)
        except ValueError:
            continue
    return days


def _unpacked(text: str) -> list[str]:
    """The parts of 20240307, 07032024 or 240307. A number may have lost its leading zero."""
    if len(text) == 6 and text.isdigit():
        return [text[:2], text[2:4], text[4:]]
    if len(text) in (7, 8) and text[-4:-2] in ("19", "20"):  # which is no month
        return [text[:-6], text[-6:-4], text[-4:]]
    return [text[:4], text[4:6], text[6:]] if len(text) == 8 else []


def at_clock(day: datetime, clock: re.Match[str] | None, zone: tzinfo) -> int:
    """Epoch ms. `zone` is for a time that gives none."""
    if clock is None:
        return to_millis(day.replace(tzinfo=zone))
    hour, minute, second = int(clock["h"]), int(clock["m"] or 0), int(clock["s"] or 0)
    if clock["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + (12 if clock["half"].upper() == "P" else 0)
    if (hour, minute, second) == (24, 0, 0):
        day, hour = day + timedelta(days=1), 0
    moment = day.replace(hour=hour, minute=minute, second=second, tzinfo=zone_of_clock(clock) or zone)
    return to_millis(moment) + int((clock["f"] or "")[:3].ljust(3, "0"))


def by_pattern(text: str, pattern: str) -> datetime:
    """As strptime reads it. A * at the pattern's end stands for the rest of the text."""
    for end in range(min(len(text), 100), 0, -1) if pattern.endswith("*") else ():
        with suppress(ValueError):
            return by_pattern(text[:end], pattern[:-1])
    return datetime.strptime(text, pattern)  # noqa: DTZ007


def gives_zone(clock: re.Match[str] | None) -> bool:
    return clock is not None and bool(clock["zone"] or clock["shift"] or clock["place"])
