"""Times as people write them. The order of day and month, and an epoch's unit, are decided for a column."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Final
from zoneinfo import ZoneInfo

from stream_alloc.core.errors import EventError, UsageError, quoted
from stream_alloc.core.times import to_millis
from stream_alloc.feeds.numbers import MISSING
from stream_alloc.feeds.reading import Reading

_MONTH_NAMES: Final = "january february march april may june july august september october november december"
_MONTHS: Final = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, len(name))
}
_ZONE_HOURS: Final = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "EST": -5,
    "EDT": -4,
    "PST": -8,
    "PDT": -7,
    "CET": 1,
    "CEST": 2,
    "JST": 9,
}
_ZONE: Final = rf" ?(?P<zone>{'|'.join(_ZONE_HOURS)})? ?(?P<shift>[+-]\d\d?(?::?\d\d)?)?"
_CLOCK: Final = r"(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,:](?P<f>\d+))?)?(?: ?(?P<half>[AP])\.?M\.?)?"
_WITH_CLOCK: Final = re.compile(rf"(?P<date>.+?)(?:,? +|[T_]){_CLOCK}{_ZONE}", re.I | re.A)
_COMPACT: Final = re.compile(
    rf"(?P<date>\d{{8}})[ T]?(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)(?:\.?(?P<f>\d+))?(?P<half>){_ZONE}", re.I | re.A
)
_CLOCK_ALONE: Final = re.compile(_CLOCK + _ZONE, re.I | re.A)
_ISO: Final = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?", re.A)
_EPOCH: Final = re.compile(r"-?\d{1,20}(?:[.,]\d{1,20})?", re.A)
_WEEKDAY: Final = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.I)
_SEPARATORS: Final = re.compile(r"(?:st|nd|rd|th)?[-/.,年月日 ]+")
_UNIT_MS: Final = {"s": Decimal(1000), "ms": Decimal(1), "us": Decimal("1e-3"), "ns": Decimal("1e-6")}
_EXCEL_EPOCH: Final = datetime(1899, 12, 30, tzinfo=UTC)


def is_clock(cell: str) -> bool:
    return bool(_CLOCK_ALONE.fullmatch(cell.strip()))


def is_time(cell: str) -> bool:
    """Whether a cell can only be a date, or an epoch of this century."""
    text = cell.strip()
    if _EPOCH.fullmatch(text):
        return (len(text) in (10, 13, 16, 19) and text.isdigit() and text[0] == "1") or _is_packed_date(text)
    return bool(_dates(_split(text)[0]))


def _is_packed_date(text: str) -> bool:
    return len(text) in (8, 14) and text[:2] in ("19", "20") and text.isdigit() and bool(_dates(text[:8]))


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    match = _WITH_CLOCK.fullmatch(text) or _COMPACT.fullmatch(text)
    return (match["date"], match) if match else (text, None)


def _dates(text: str) -> dict[str, datetime]:
    """Each day that a date can mean, by the order that gives it. 'any' needs no choice."""
    parts = _SEPARATORS.split(_WEEKDAY.sub("", text).lower().rstrip(".日"))
    if len(parts) == 1 and len(text) == 8:
        parts = [text[:4], text[4:6], text[6:]]
    named = [part for part in parts if part in _MONTHS]
    numbers = [part for part in parts if part not in _MONTHS]
    if not 2 <= len(parts) <= 3 or not all(part.isascii() and part.isdigit() and len(part) <= 4 for part in numbers):
        return {}
    readings: dict[str, tuple[str, str, str]] = {}
    if len(named) == 1:
        ends = numbers if len(numbers[0]) == 4 else numbers[::-1]
        if len(numbers) == 2 or len(ends[0]) == 4:
            readings["any"] = (ends[0], str(_MONTHS[named[0]]), ends[1] if len(ends) == 2 else "1")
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
    days = {}
    for order, (year, month, day) in readings.items():
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        try:
            if len(year) in (2, 4):
                days[order] = datetime(century + int(year), int(month), int(day), tzinfo=UTC)
        except ValueError:
            continue
    return days


class TimeColumn:
    """`header` is simplified. A column that is never surveyed judges each epoch by its size."""

    def __init__(self, reading: Reading, header: str) -> None:
        self._zone: tzinfo = UTC if reading.timezone == "UTC" else ZoneInfo(reading.timezone)
        self._header = header
        self._told = reading.dates is not None
        self._order = reading.dates
        self._unit = reading.epoch
        self._orders = {"day-first", "month-first", "year-first"}
        self._evidence = self._doubt = ""
        self._epochs: list[tuple[int, str]] = []  # the first and the latest
        self._days: dict[str, dict[str, datetime]] = {}

    @property
    def undecided(self) -> bool:
        return not self._told and bool(self._doubt) and len(self._orders) > 1

    def survey(self, line: int, cell: str) -> None:
        text = cell.strip()
        if _EPOCH.fullmatch(text):
            self._epochs[1:] = [(line, text)]
            return
        if self._told or _ISO.fullmatch(text):
            return
        date = _split(text)[0]
        days = self._days_of(date)
        if not days or "any" in days:
            return
        orders = set(days) & (
            {"day-first"} if "." in date else set(days) - {"year-first"} if "/" in date else set(days)
        )
        seen = f"{quoted(cell)} on line {line}"
        if not orders & self._orders:
            raise self._conflict(seen)
        if not self._orders <= orders:
            self._orders &= orders
            self._evidence = seen
        if len({days[order] for order in self._orders}) > 1:
            self._doubt = self._doubt or seen

    def settle(self) -> None:
        if self.undecided:
            choices = " or ".join(f"--dates {order}" for order in sorted(self._orders))
            raise UsageError(
                f"ts: {self._doubt} can be read in more than one order, and no date tells which; set {choices}"
            )
        if self._evidence and not self._told:
            self._order = min(self._orders)
        if self._epochs and not self._unit:
            units = [self._unit_by_size(text) for _, text in self._epochs]
            if None in units and self._header != "ts":
                line, text = self._epochs[units.index(None)]
                raise UsageError(
                    f"ts: {quoted(text)} on line {line} is too small to tell its unit; "
                    "set --epoch s, ms, us or ns, or --epoch excel for a spreadsheet's day numbers"
                )
            self._unit = "ms" if None in units else None

    def read(self, line: int, cell: str) -> int:
        if len(cell) == 13 and cell.isdecimal() and self._unit in (None, "ms"):
            return int(cell)
        text = cell.strip()
        try:
            if _ISO.fullmatch(text):
                moment = datetime.fromisoformat(text)
                return to_millis(moment if moment.tzinfo else moment.replace(tzinfo=self._zone))
            if _EPOCH.fullmatch(text):
                unit = self._unit or self._unit_by_size(text) or "ms"
                number = Decimal(text.replace(",", "."))
                if unit == "excel":
                    moment = _EXCEL_EPOCH + timedelta(seconds=round(number * 86400))
                    return to_millis(moment.replace(tzinfo=self._zone))
                if unit != "date":
                    return int(number * _UNIT_MS[unit])
                text += "0101" if len(text) == 4 else ""
            return self._spelled(line, text)
        except (ValueError, OverflowError):
            fault = "missing" if text.lower() in MISSING else f"{quoted(cell)}, not a date or time that can be read"
            raise EventError("bad_time", f"ts is {fault}") from None

    def _unit_by_size(self, text: str) -> str | None:
        if _is_packed_date(text) or (re.fullmatch(r"(19|20)\d\d", text) and self._header in ("date", "year")):
            return "date"
        size = abs(float(text.replace(",", ".")))
        return None if size < 1e8 else "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"

    def _spelled(self, line: int, text: str) -> int:
        date, clock = _split(text)
        days = self._days_of(date)
        if not days:
            raise ValueError
        day = days.get("any") or days.get(self._order or ("day-first" if "." in date else ""))
        if day is None and len(set(days.values())) == 1 and self._order is None:
            day = next(iter(days.values()))
        if day is None:
            if self._told:
                raise ValueError
            if self._order:
                raise self._conflict(f"{quoted(text)} on line {line}")
            raise EventError("bad_time", f"ts is {quoted(text)}, whose day and month are unclear; set --dates")
        if clock is None:
            return to_millis(day.replace(tzinfo=self._zone))
        hour = int(clock["h"])
        if clock["half"]:
            if hour > 12:
                raise ValueError
            hour = hour % 12 + (12 if clock["half"].upper() == "P" else 0)
        zone = self._zone
        if clock["zone"] or clock["shift"]:
            zone = timezone(timedelta(hours=_ZONE_HOURS[(clock["zone"] or "Z").upper()]) + _shift(clock["shift"]))
        moment = day.replace(hour=hour, minute=int(clock["m"]), second=int(clock["s"] or 0), tzinfo=zone)
        return to_millis(moment) + int((clock["f"] or "")[:3].ljust(3, "0"))

    def _days_of(self, date: str) -> dict[str, datetime]:
        if date not in self._days:
            if len(self._days) > 1000:
                self._days.clear()
            self._days[date] = _dates(date)
        return self._days[date]

    def _conflict(self, seen: str) -> UsageError:
        return UsageError(
            f"ts: {seen} has day and month in another order than {self._evidence or 'dates with dots have'}; "
            "mend it, or set --dates day-first or --dates month-first"
        )


def _shift(text: str | None) -> timedelta:
    digits = (text or "+0")[1:].replace(":", "")
    shift = (
        timedelta(hours=int(digits[:-2]), minutes=int(digits[-2:])) if len(digits) > 2 else timedelta(hours=int(digits))
    )
    return -shift if text and text[0] == "-" else shift
