"""A column of times. The order of day, month and year, and what its numbers mean, are decided for all of it."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from itertools import pairwise
from typing import Final
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from stream_alloc.core.errors import EventError, UsageError, quoted
from stream_alloc.core.times import HOUR_MS, to_datetime, to_millis
from stream_alloc.readers import dates
from stream_alloc.readers.numbers import is_missing
from stream_alloc.readers.reading import NO_COLUMN, Reading, simplified
from stream_alloc.readers.zones import zone_of_header

_ISO: Final = re.compile(r"\d{4}-\d\d-\d\d(?:[T ](?!24)\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?", re.A)
_CLOCK_LESS_CLOCK: Final = re.compile(r"(\d\d:\d\d)-(\d\d:\d\d)$")  # an interval, or a time and its offset
_YEAR: Final = re.compile(r"(19|20)\d\d")
_UNIT_MS: Final = {"s": Decimal(1000), "ms": Decimal(1), "us": Decimal("1e-3"), "ns": Decimal("1e-6")}
_NAIVE_EPOCH: Final = datetime.fromisoformat("1970-01-01")
_MILLISECOND: Final = timedelta(milliseconds=1)
_EXCEL_EPOCH: Final = datetime(1899, 12, 30, tzinfo=UTC)


class TimeColumn:
    """A column that is never surveyed judges each number by itself."""

    def __init__(self, reading: Reading, header: str) -> None:
        self.zoneless = reading.epoch == "excel" or "%z" not in (reading.time_format or "%z")  # some times give no zone
        self.notes: list[str] = []
        self.dotted = False  # whether it has dates such as 31.12.2024
        self._given_zone = reading.timezone
        self._told = reading.dates is not None
        self._order = reading.dates
        self._unit = reading.epoch
        self._orders = {"day-first", "month-first", "year-first"}
        self._evidence = self._doubt = self._first = ""
        self._epochs: list[tuple[int, str]] = []  # the first and the latest
        self._packed_lead = 0  # numbers that spell a date, less those that don't
        self._year_last: dict[str, int] = {}  # such as 07032024, with its line, until the column is known to be dates
        self._clock_digits = 2
        self._has_24 = False
        self._spans: set[tuple[str, str]] = set()
        self._intervals = False
        self._pattern = reading.time_format
        self._days: dict[str, dict[str, datetime]] = {}  # of each date that was surveyed
        self.obey(header)

    def obey(self, header: str) -> None:
        """A header may name the zone, or say that hours are named by their ends."""
        self.named_zone = zone_of_header(header, self._given_zone)
        self.zone: tzinfo = self.named_zone or (UTC if self._given_zone == "UTC" else ZoneInfo(self._given_zone))
        self._hours_end = bool(dates.HOUR_ENDING.search(header))
        self._is_ts = simplified(header) == "ts"

    @property
    def undecided(self) -> bool:
        return not self._told and bool(self._doubt) and len(self._orders) > 1

    def joined(self, cells: list[str]) -> str:
        """A date and a time of day, or a year, a month and a day, as one cell. Packed times may lack leading zeros."""
        cells = [cell.strip() for cell in cells]
        if self._pattern or len(cells) != 2 or len(cells[0]) == 4:
            return (" " if self._pattern else "-").join(cells)
        date, clock = cells
        if clock.isdecimal() and len(clock) <= 6:
            self._has_24 |= clock == "24"
            self._clock_digits = max(self._clock_digits, len(clock) + len(clock) % 2)
            digits = clock.zfill(self._clock_digits).ljust(6, "0")
            clock = f"{digits[:2]}:{digits[2:4]}:{digits[4:]}"
        return f"{dates.MIDNIGHT.sub('', date) if ':' in date else date} {clock}"

    def survey(self, line: int, cell: str) -> None:
        if self._pattern:
            return
        text = cell.strip()
        if text[-6:-5] == "-" and (span := _CLOCK_LESS_CLOCK.match(text[-11:])):
            self._spans.add((span[1], span[2]))
        if text.isdecimal() and text.isascii() and len(text) == 13:  # epoch milliseconds, sooner
            self._epochs[1:], self._packed_lead = [(line, text)], self._packed_lead - 1
        elif iso := _ISO.fullmatch(text):
            self.zoneless |= not iso[1]
        elif dates.NUMERIC.fullmatch(text):
            self._epochs[1:] = [(line, text)]
            spells_date = self._spells_date(text)
            self._packed_lead += 1 if spells_date else -1
            if spells_date and len(text) in (7, 8) and "any" not in dates.possible_days(text):
                self._year_last.setdefault(text, line)
        else:
            self._survey_order(line, text)

    def _survey_order(self, line: int, text: str) -> None:
        date, clock = dates.split_clock(text)
        days = dates.possible_days(date)
        self.zoneless |= bool(days) and not dates.gives_zone(clock)
        self.dotted |= "day-first" in days and "." in date
        if self._told or not days or date in self._days:
            return
        seen = f"{quoted(text)} on line {line}"
        self._days[date], self._first = days, self._first or seen
        if "any" in days:
            return
        usual = set(days) - {"year-first"} if "/" in date and len(days) > 1 else set(days)
        orders = usual & {"day-first"} if "." in date else usual
        if not orders & self._orders:
            raise self._conflict(seen)
        if not self._orders <= orders:
            self._orders &= orders
            self._evidence = seen
        if len({days[order] for order in self._orders}) > 1:
            self._doubt = self._doubt or seen

    def settle(self) -> None:
        self._hours_end |= self._has_24 and self._clock_digits == 2  # whole hours that count from 1
        if self._hours_end:
            self.notes.append("ts: the hours are named by their ends, and were read as their starts")
        # Many times share an offset. Intervals have an end each, at which the next one starts.
        starts, ends = ({span[side] for span in self._spans} for side in (0, 1))
        self._intervals = len(starts) == len(ends) == len(self._spans) and bool(starts & ends)
        self.zoneless |= self._intervals
        if self._packed_lead > 0 and not self._unit:
            self._unit, self.zoneless = "date", True
            for text, line in self._year_last.items():
                self._survey_order(line, text)
        if self._evidence and not self._told:
            self._order = min(self._orders)
        choices = self._orders if self.undecided else {self._order or "day-first"}
        if not self.dotted and _year_may_lead(list(self._days.values()), self._order or "any"):
            choices = choices | {"year-first"}
        if len(choices) > 1:
            raise UsageError(
                f"ts: {self._doubt or self._first} can be read in more than one order, and no date tells "
                f"which; set {' or '.join(f'--dates {order}' for order in sorted(choices))}"
            )
        if self._unit:
            return
        for line, text in self._epochs:
            if _unit_by_size(text) is None:
                if not self._is_ts:
                    raise UsageError(f"ts: {quoted(text)} on line {line} is too small for an epoch; {_advice(text)}")
                self._unit = "ms"
                self.notes.append(f"ts: read {quoted(text)} on line {line} as epoch milliseconds; {_advice(text)}")
                break

    def read(self, line: int, cell: str) -> int:
        try:
            ts = self._instant(line, cell)
            if not self._hours_end:
                return ts
            # Of an hour that comes twice, the first. The order of the rows tells the second.
            return to_millis(to_datetime(ts - HOUR_MS).astimezone(self.zone if self.zoneless else UTC).replace(fold=0))
        except (EventError, UsageError):
            raise
        except (ValueError, OverflowError, OSError, ZoneInfoNotFoundError):
            fault = "missing" if is_missing(cell) else f"{quoted(cell)}, not a date or time that can be read"
            advice = "; --time-format PATTERN gives its spelling" if sum(map(str.isdigit, cell)) > 3 else ""
            raise EventError("bad_time", f"ts is {fault}{advice}") from None

    def _instant(self, line: int, cell: str) -> int:
        if len(cell) == 13 and cell.isdecimal() and self._unit in (None, "ms") and not self._pattern:
            return int(cell)
        text = _CLOCK_LESS_CLOCK.sub(r"\1", cell.strip()) if self._intervals else cell.strip()
        if self._pattern or _ISO.fullmatch(text):
            moment = dates.by_pattern(text, self._pattern) if self._pattern else datetime.fromisoformat(text)
            if moment.tzinfo is None and self.zone is UTC:  # the usual case, sooner
                return (moment - _NAIVE_EPOCH) // _MILLISECOND
            return to_millis(moment if moment.tzinfo else datetime.combine(moment, moment.time(), self.zone))
        return self._numeric(line, text) if dates.NUMERIC.fullmatch(text) else self._spelled(line, text)

    def _spells_date(self, text: str) -> bool:
        if len(text) == 6:
            return self._told and self._order in dates.possible_days(text)
        return dates.is_packed_date(text) or (not self._is_ts and bool(_YEAR.fullmatch(text)))

    def _numeric(self, line: int, text: str) -> int:
        unit = self._unit
        # Alone, ten digits are epoch seconds, and a small `ts` is in milliseconds.
        alone = not unit and not self._epochs and len(text) != 10 and (not self._is_ts or text[:2] in ("19", "20"))
        if unit == "date" or (alone and self._spells_date(text)):
            return self._spelled(line, text + "0101" if len(text) == 4 else text)
        unit = unit or _unit_by_size(text) or ("ms" if self._is_ts else None)
        if unit is None:
            raise EventError("bad_time", f"ts is {quoted(text)}, too small for an epoch; {_advice(text)}")
        number = Decimal(text.replace(",", "."))
        if unit == "excel":
            return to_millis((_EXCEL_EPOCH + timedelta(seconds=round(number * 86400))).replace(tzinfo=self.zone))
        return int(number * _UNIT_MS[unit])

    def _spelled(self, line: int, text: str) -> int:
        date, clock = dates.split_clock(text)
        days = dates.possible_days(date)
        if not days:
            raise ValueError
        day = days.get(self._order or ("day-first" if "." in date else "")) or days.get("any")
        if day is None and len(set(days.values())) == 1 and self._order is None:
            day = next(iter(days.values()))
        if day is None:
            if self._told:
                raise ValueError
            if self._order:
                raise self._conflict(f"{quoted(text)} on line {line}")
            raise EventError("bad_time", f"ts is {quoted(text)}, whose day and month are unclear; set --dates")
        return dates.at_clock(day, clock, self.zone)

    def _conflict(self, seen: str) -> UsageError:
        return UsageError(
            f"ts: {seen} has day, month and year in another order than {self._evidence or 'dates with dots have'}; "
            "mend it, or set --dates day-first, month-first or year-first"
        )


def _year_may_lead(surveyed: list[dict[str, datetime]], usual: str) -> bool:
    """24/01/15 is usually in 2015. It may be in 2024 if the dates then lie closer together."""

    def travel(order: str) -> int:
        return sum([abs((b - a).days) for a, b in pairwise([days[order] for days in surveyed if order in days])])

    return all("year-first" in days for days in surveyed) and travel("year-first") < travel(usual)


def _advice(text: str) -> str:
    if len(text) == 6 and text.isdigit() and (orders := sorted(dates.possible_days(text))):
        advice = f"if it is a date, set {' or '.join(f'--dates {order}' for order in orders)}"
    elif 20_000 <= float(text.replace(",", ".")) < 80_000:
        advice = "if it is a spreadsheet's day number, set --epoch excel"
    else:
        advice = "if it counts from the start of a log, set --epoch s, ms, us or ns, which puts that start in 1970"
    return f"{advice}; otherwise name the times with --map ts=COLUMN, or read none with --map ts={NO_COLUMN}"


def _unit_by_size(text: str) -> str | None:
    size = abs(float(text.replace(",", ".")))
    return None if size < 1e8 else "s" if size < 1e10 else "ms" if size < 1e13 else "us" if size < 1e16 else "ns"
