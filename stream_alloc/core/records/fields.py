"""The checks on one field of an event. Each raises EventError, which names the field."""

import re
from decimal import Decimal
from typing import Any, Final

from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.limits import (
    CLOCK_SKEW_MS,
    EARLIEST_MS,
    ID_CHARS,
    LARGEST_NUMBER,
    LATEST_MS,
    NAME_CHARS,
    NUMBER_CHARS,
    SMALLEST_NUMBER,
)
from stream_alloc.core.money import as_written
from stream_alloc.core.times import DAY_MS, parse_rfc3339

Money = float | Decimal

_NUMBER: Final = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
_WHOLE_NUMBER: Final = re.compile(r"-?\d{1,19}", re.ASCII)
_MONTH_MS: Final = 2_592_000_000
_SECOND_DAY_OF_1900: Final = -2_208_902_400_000
_EXACT_FLOAT_CHARS: Final = 15  # a decimal this short comes back from a float unchanged
# What is left of ${AUCTION_PRICE} and its like, URL-encoded or not, when nobody replaced it.
_NO_PRICE: Final = re.compile(r"\s*|.*([{\[]|%7B|%%|AUCTION_).*", re.IGNORECASE | re.DOTALL)


def looks_like_seconds(ts: int, now: int) -> bool:
    """Taken at its word, such a time would open a window in 1970, with an amount of its own."""
    return abs(ts * 1000 - now) < _MONTH_MS and abs(ts - now) > _MONTH_MS


def looks_unset(ts: int, now: int) -> bool:
    """The zero of a common clock (1601, 1900, 1970), or a count of seconds, in an event that arrives long after."""
    return (-DAY_MS < ts < 1 << 32 or ts < _SECOND_DAY_OF_1900) and now - ts > 12 * _MONTH_MS


def stream_from_key(stream: object, key: bytes | None) -> str:
    if stream is None and key:
        try:
            stream = key.decode()
        except UnicodeDecodeError:
            raise EventError("wrong_type", "stream is missing and the record's key is not UTF-8") from None
    if stream is None or stream == "":
        raise EventError("missing_field", "stream is required, in the event or as the record's key")
    if not isinstance(stream, str):
        raise EventError("wrong_type", f"stream must be a string, not {quoted(stream)}")
    if len(stream) > NAME_CHARS:
        raise EventError("too_large", f"stream is longer than {NAME_CHARS} characters")
    return stream


def check_integer_id(identity: object) -> None:
    if type(identity) is str and identity:
        raise EventError("too_large", f"id is longer than {ID_CHARS} characters")
    if type(identity) is not int or not -(2**63) <= identity < 2**64:
        raise EventError("wrong_type", f"id must be a string or a 64-bit integer, not {quoted(identity)}")


def time(raw: object, arrived: int, name: str = "ts") -> int:
    try:
        if isinstance(raw, str):
            ts = int(raw) if _WHOLE_NUMBER.fullmatch(raw) else parse_rfc3339(raw)
        elif isinstance(raw, (int, float)) and not isinstance(raw, bool):
            ts = int(raw)
        else:
            raise ValueError
    except (ValueError, OverflowError):
        raise EventError("bad_time", f"{name} must be epoch milliseconds or RFC 3339, not {quoted(raw)}") from None
    if not EARLIEST_MS <= ts <= LATEST_MS:
        raise EventError("bad_time", f"{name} {quoted(raw)} is outside the years 1000 to 9000; is it in ms?")
    if looks_like_seconds(ts, arrived):
        raise EventError("bad_time", f"{name} {quoted(raw)} looks like epoch seconds; send milliseconds")
    if ts > arrived + CLOCK_SKEW_MS:
        raise EventError("bad_time", f"{name} {quoted(raw)} is more than an hour ahead of its record")
    return min(ts, arrived)


def any_price(raw: object, name: str) -> float:
    """Each budget judges one of 0 or under."""
    if type(raw) is float and SMALLEST_NUMBER <= raw <= LARGEST_NUMBER:
        return raw
    if isinstance(raw, (str, int, float, Decimal)) and str(raw).startswith("-") and _NUMBER.fullmatch(str(raw)):
        return 0.0 - number(str(raw)[1:], name)
    return number(raw, name)


def side(raw: object, name: str) -> float | None:
    """Of a quote. Feeds write NaN for one that is empty."""
    is_empty = raw is None or (isinstance(raw, float) and raw != raw) or (type(raw) is str and raw.lower() == "nan")
    return None if is_empty else any_price(raw, name)


def not_above_zero(name: str, price: float) -> EventError:
    fault = f"is negative: {price:.15g}" if price else "must be above 0"
    return EventError("bad_number", f"{name} {fault}; a budget takes such prices only with negative_prices = true")


def number(raw: object, name: str) -> float:
    if type(raw) is float and SMALLEST_NUMBER <= raw <= LARGEST_NUMBER:
        return raw
    return float(money(raw, name))


def money(raw: object, name: str) -> Money:
    """A float where that keeps the decimal that was written, else a Decimal."""
    if type(raw) is float:
        if SMALLEST_NUMBER <= raw <= LARGEST_NUMBER:
            return raw
    elif type(raw) is int:
        if 0 <= raw < 10**_EXACT_FLOAT_CHARS:
            return float(raw)
    elif type(raw) is str and len(raw) <= _EXACT_FLOAT_CHARS and raw.isascii() and raw.replace(".", "", 1).isdigit():
        parsed = float(raw)
        if SMALLEST_NUMBER <= parsed <= LARGEST_NUMBER:
            return parsed
    return _unusual_number(raw, name)


def signed(raw: object, name: str) -> Decimal:
    text = "" if raw is None or isinstance(raw, bool) else str(raw)
    if text.startswith("-") and _NUMBER.fullmatch(text):
        return as_written(money(text[1:], name)).copy_negate()
    return as_written(money(raw, name))


def label(raw: object, name: str, most: int = ID_CHARS) -> str | None:
    """Text for the ledger. An order's number will do."""
    if raw is not None and type(raw) not in (str, int):
        raise EventError("wrong_type", f"{name} must be a string, not {quoted(raw)}")
    if raw is not None and len(str(raw)) > most:
        raise EventError("too_large", f"{name} is longer than {most} characters")
    return None if raw is None or raw == "" else str(raw)


def money_if_readable(raw: object) -> Money | None:
    """For a field that producers may use for something else, and that must then do no harm."""
    if raw is None:
        return None
    try:
        return money(raw, "")
    except EventError:
        return None


def rate_if_readable(raw: object) -> float | None:
    rate = money_if_readable(raw)
    return float(rate) if rate and rate <= 1 else None


def rates_if_readable(raw: object) -> float | dict[str, float] | None:
    """One chance, or one for each budget."""
    if not isinstance(raw, dict):
        return rate_if_readable(raw)
    return {name: rate for name, each in raw.items() if (rate := rate_if_readable(each))}


def reported_cost(raw: object) -> Money | None:
    """None where the exchange left the price out."""
    if raw is None or (type(raw) is str and _NO_PRICE.fullmatch(raw)):
        return None
    return money(raw, "cost")


def switch(raw: object, name: str) -> bool:
    if raw is not None and not isinstance(raw, bool):
        raise EventError("wrong_type", f"{name} must be true or false, not {quoted(raw)}")
    return raw is True


def count(raw: object, name: str) -> int:
    whole = number(raw, name)
    if whole != int(whole) or whole > 1e15:
        raise EventError("bad_number", f"{name} must be a whole number, not {quoted(raw)}")
    return int(whole)


def budget_name(raw: object) -> str:
    if raw is None:
        raise EventError("missing_field", "budget is missing or null")
    if not isinstance(raw, str) or not 0 < len(raw) <= NAME_CHARS:
        raise EventError("wrong_type", f"budget must be a budget's name, not {quoted(raw)}")
    return raw


def mapping(raw: object, name: str, most: int) -> dict[str, Any]:
    if not isinstance(raw, dict) or not all(type(key) is str for key in raw):
        raise EventError("wrong_type", f"{name} must be an object, not {quoted(raw)}")
    if len(raw) > most or any(len(key) > ID_CHARS for key in raw):
        raise EventError("too_large", f"{name} may have {most} keys of {ID_CHARS} characters")
    return raw


def rows(raw: object, name: str, width: int, most: int) -> list[list[float]]:
    if not isinstance(raw, list) or not all(isinstance(row, list) and len(row) == width for row in raw):
        raise EventError("wrong_type", f"{name} must be a list of lists of {width} numbers")
    if len(raw) > most:
        raise EventError("too_large", f"{name} has more than {most} rows")
    return [[number(cell, name) for cell in row] for row in raw]


def _unusual_number(raw: object, name: str) -> Decimal:
    if raw is None:
        raise EventError("missing_field", f"{name} is missing or null")
    if isinstance(raw, bool) or not isinstance(raw, (str, int, float, Decimal)):
        raise EventError("wrong_type", f"{name} must be a number, not {quoted(raw)}")
    text = str(raw)
    if len(text) > NUMBER_CHARS or not _NUMBER.fullmatch(text):
        raise EventError("bad_number", f"{name} is {quoted(raw)}, not a finite decimal number")
    exact = Decimal(text)
    if exact < 0:
        raise EventError("bad_number", f"{name} is negative: {quoted(raw)}")
    if exact and not SMALLEST_NUMBER <= float(exact) <= LARGEST_NUMBER:
        raise EventError("bad_number", f"{name} is {quoted(raw)}, outside {SMALLEST_NUMBER} to {LARGEST_NUMBER}")
    return exact.copy_abs()
