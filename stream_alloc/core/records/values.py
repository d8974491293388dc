"""The values of a budgets file. Each reader raises ValueError with what the value must be."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from itertools import pairwise
from typing import Final
from zoneinfo import ZoneInfo

from stream_alloc.core import limits
from stream_alloc.core.rules.regret import LEAST_REGRET
from stream_alloc.core.rules.sessions import minutes_of
from stream_alloc.core.times import WEEKDAYS, parse_duration, to_millis

_HOURLY_SHAPE: Final = "24 numbers for a day's hours or 168 for a week's from Monday, none negative and not all 0"
_SESSION: Final = r"([01]?\d|2[0-3]):[0-5]\d-(([01]?\d|2[0-3]):[0-5]\d|24:00)"


def one_of(*choices: str) -> Callable[[object], str]:
    def choose(raw: object) -> str:
        if raw not in choices:
            raise ValueError("one of " + ", ".join(choices))
        return choices[choices.index(str(raw))]

    return choose


def boolean(raw: object) -> bool:
    if not isinstance(raw, bool):
        raise ValueError("true or false, without quotes")
    return raw


def stream_name(raw: object) -> str:
    if not isinstance(raw, str) or not 0 < len(raw) <= limits.NAME_CHARS:
        raise ValueError(f"a string of 1 to {limits.NAME_CHARS} characters")
    return raw


def positive_decimal(raw: object) -> Decimal:
    try:
        if isinstance(raw, (str, int, float, Decimal)) and len(str(raw)) <= limits.NUMBER_CHARS:
            number = Decimal(str(raw))
            if limits.SMALLEST_NUMBER <= float(number) <= limits.LARGEST_NUMBER:
                return number
    except (InvalidOperation, ValueError):
        pass
    raise ValueError("a positive number (1e-30 to 1e30, with a decimal point and no grouping)")


def positive_float(raw: object) -> float:
    return float(positive_decimal(raw))


def any_float(raw: object) -> float:
    with suppress(ValueError):
        return -_zero_or_more(str(raw)[1:]) + 0.0 if str(raw).startswith("-") else _zero_or_more(raw)
    raise ValueError("a number (up to 1e30 in size, with a decimal point and no grouping)")


def regret_share(raw: object) -> float:
    with suppress(ValueError):
        if LEAST_REGRET <= (number := positive_float(raw)) <= 1:
            return number
    raise ValueError(f"from {LEAST_REGRET}, the least that any rule can promise, to 1, which never binds")


def share(raw: object) -> Decimal:
    with suppress(ValueError):
        if positive_decimal(raw) <= 1:
            return positive_decimal(raw)
    raise ValueError("a share above 0 and up to 1, such as 0.25")


def decimal_from_zero(raw: object) -> Decimal:
    with suppress(ValueError):
        return positive_decimal(raw) if _zero_or_more(raw) else Decimal(0)
    raise ValueError("a share of 0 or more, such as 0.25 for 25%")


def fraction(raw: object) -> float:
    with suppress(ValueError):
        if (number := _zero_or_more(raw)) < 1:
            return number
    raise ValueError("a fraction of the price from 0 to below 1, such as 0.001 for 0.1%")


def hourly_shape(raw: object) -> tuple[float, ...]:
    with suppress(ValueError):
        if isinstance(raw, (list, tuple)) and len(raw) in (24, 168) and any(shape := tuple(map(_zero_or_more, raw))):
            return shape
    raise ValueError(_HOURLY_SHAPE)


def schedule(raw: object) -> str | tuple[float, ...]:
    try:
        return one_of("even", "learnt")(raw) if isinstance(raw, str) else hourly_shape(raw)
    except ValueError:
        raise ValueError(f'"even", "learnt", or {_HOURLY_SHAPE}') from None


def hours(raw: object) -> str:
    text = raw.replace(" ", "") if isinstance(raw, str) else ""
    if re.fullmatch(f"{_SESSION}(,{_SESSION}){{0,3}}", text, re.ASCII):
        spans = minutes_of(text)
        is_apart = all(earlier[1] <= later[0] for earlier, later in pairwise(spans))
        if is_apart and all(opens < closes or not closes for opens, closes in spans) and spans[-1][1]:
            return text
    raise ValueError('local hours such as "08:00-17:00", or up to four sessions, as in "09:00-11:30,12:30-15:00"')


def _zero_or_more(raw: object) -> float:
    return 0.0 if len(str(raw)) < 20 and re.fullmatch(r"0+(\.0*)?", str(raw)) else positive_float(raw)


def band(raw: object) -> tuple[float, float]:
    if not isinstance(raw, (list, tuple)) or len(raw) != 2 or positive_float(raw[0]) > positive_float(raw[1]):
        raise ValueError("two prices in rising order, such as [150, 160]")
    return positive_float(raw[0]), positive_float(raw[1])


def days(raw: object) -> tuple[str, ...]:
    with suppress(ValueError):
        if isinstance(raw, (list, tuple)) and len(raw) <= limits.CLOSED_DAYS:
            names = {str(day).lower() for day in raw}
            weekdays = [day[:3] for day in WEEKDAYS if day in names or day[:3] in names]
            dates = {date.fromisoformat(name) for name in names if not any(name in (day, day[:3]) for day in WEEKDAYS)}
            if len(weekdays) < len(WEEKDAYS):
                return (*weekdays, *sorted(map(str, dates)))
    raise ValueError(
        f'a list such as ["sat", "sun", "2026-04-03"] of up to {limits.CLOSED_DAYS} days, with a weekday left open'
    )


def duration(raw: object) -> int:
    try:
        return parse_duration(str(raw))
    except ValueError:
        raise ValueError('a duration such as "30s", "15m" or "1h30m", under 30 years') from None


def positive_duration(raw: object) -> int:
    if not duration(raw):
        raise ValueError("longer than 0")
    return duration(raw)


def zone_name(raw: object) -> str:
    try:
        return ZoneInfo(str(raw)).key
    except (KeyError, ValueError, OSError):
        raise ValueError('an IANA name such as "Europe/Berlin"') from None


def instant(raw: object, zone: str) -> int:
    try:
        if isinstance(raw, int) and not isinstance(raw, bool):
            # A smaller number is a year, a date without dashes or epoch seconds: don't guess.
            millis = raw if raw == 0 or abs(raw) >= 10**11 else limits.LATEST_MS + 1
        else:
            moment = datetime.fromisoformat(raw.isoformat() if isinstance(raw, date) else str(raw).upper())
            millis = to_millis(moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone)))
        if limits.EARLIEST_MS <= millis <= limits.LATEST_MS:
            return millis
    except (ValueError, OverflowError):
        pass
    raise ValueError("a date or time such as 2026-03-27 or 2026-03-27T17:00:00Z")
