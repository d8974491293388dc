"""The one input format, and every check on it. A check that fails changes nothing."""

import re
from decimal import Decimal
from typing import Any, Final

import orjson

from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.limits import (
    CLOCK_SKEW_MS,
    EARLIEST_MS,
    ID_CHARS,
    LARGEST_NUMBER,
    LATEST_MS,
    NAME_CHARS,
    NESTING,
    NUMBER_CHARS,
    RECORD_BYTES,
    SMALLEST_NUMBER,
)
from stream_alloc.core.records.encoding import encode
from stream_alloc.core.times import parse_rfc3339

EVENT_TYPES: Final = ("price", "item", "auction", "win", "loss")

_NUMBER: Final = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
_WHOLE_NUMBER: Final = re.compile(r"-?\d{1,19}", re.ASCII)
_SURELY_MS: Final = 10**11
_MONTH_MS: Final = 2_592_000_000
_EXACT_FLOAT_CHARS: Final = 15  # a decimal this short comes back from a float unchanged


class Event:
    """A checked event. A price with one side missing has 0 there; `weight` is also an outcome's cost."""

    __slots__ = ("ask", "bid", "id", "stream", "ts", "type", "value", "weight")

    def __init__(
        self,
        type: str,
        stream: str,
        id: str | int | None,
        ts: int,
        bid: float,
        ask: float,
        value: float,
        weight: float | Decimal | None,
    ) -> None:
        self.type = type
        self.stream = stream
        self.id = id
        self.ts = ts
        self.bid = bid
        self.ask = ask
        self.value = value
        self.weight = weight


def decode(payload: bytes | None) -> dict[str, Any]:
    """A record's value as a JSON object."""
    if not payload:
        raise EventError("empty", "the record's value is null or empty")
    size = len(payload)
    if size > RECORD_BYTES:
        raise EventError("too_large", f"the record's value has {size} bytes; the limit is {RECORD_BYTES}")
    try:
        fields = orjson.loads(payload)
    except orjson.JSONDecodeError as error:
        raise json_error(payload, error) from None
    if type(fields) is not dict:
        raise EventError("wrong_type", "the record's value must be a JSON object")
    if size > 2 * NESTING:
        check_nesting(payload, fields)
    return fields


def parse_event(fields: dict[str, Any], key: bytes | None, arrived: int) -> Event:
    """Check an event. `arrived`, when the broker took it, is the default for `ts` and its cap."""
    stream = fields.get("stream")
    if type(stream) is not str or not 0 < len(stream) <= NAME_CHARS:
        stream = _stream_from_key(stream, key)
    identity = fields.get("id")
    if identity is not None and (type(identity) is not str or not 0 < len(identity) <= ID_CHARS):
        _check_integer_id(identity)
    ts = fields.get("ts")
    if ts is None:
        ts = arrived
    elif type(ts) is not int or not _SURELY_MS <= ts <= arrived:
        ts = _time(ts, arrived)
    kind = fields.get("type")
    if kind is None:
        kind = "item" if "weight" in fields and "value" in fields else _implied_type(fields)
    if kind == "item":
        return Event("item", stream, identity, ts, 0.0, 0.0, _number(fields, "value"), _money(fields, "weight"))
    if kind == "price":
        bid, ask = _quote(fields)
        return Event("price", stream, identity, ts, bid, ask, 0.0, None)
    if kind not in EVENT_TYPES:
        raise EventError("unknown_type", f"type is {quoted(kind)}; use one of {', '.join(EVENT_TYPES)}")
    if identity is None:
        raise EventError("missing_field", f"id is required when type is {kind}")
    if kind == "auction":
        return Event(kind, stream, identity, ts, 0.0, 0.0, _number(fields, "value"), None)
    cost = None if kind == "loss" and fields.get("cost") is None else _money(fields, "cost")
    return Event(kind, stream, identity, ts, 0.0, 0.0, 0.0, cost)


def encode_event(event: Event, with_time: bool) -> bytes:
    """The record that `parse_event` reads back as this event."""
    fields: dict[str, Any] = {"type": event.type, "stream": event.stream}
    if event.id is not None:
        fields["id"] = event.id
    if with_time:
        fields["ts"] = event.ts
    if event.type == "price":
        quote = {"price": event.bid} if event.bid == event.ask else {"bid": event.bid, "ask": event.ask}
        fields |= {name: price for name, price in quote.items() if price}
    elif event.type in ("item", "auction"):
        fields["value"] = event.value
    if event.weight is not None:
        fields["weight" if event.type == "item" else "cost"] = (
            event.weight if isinstance(event.weight, float) else str(event.weight)
        )
    return encode(fields)


def json_error(payload: bytes, error: orjson.JSONDecodeError) -> EventError:
    not_finite = re.search(rb'"(\w{1,40})"\s*:\s*(-?Infinity|NaN)', payload)
    if not_finite:
        return EventError("bad_number", f"{not_finite[1].decode()} is {not_finite[2].decode()}, not a number")
    return EventError("bad_json", f"the value is not JSON: {error}")


def check_nesting(payload: bytes, decoded: object) -> None:
    if payload.count(b"[") + payload.count(b"{") <= NESTING or not isinstance(decoded, (dict, list)):
        return
    level: list[Any] = [decoded]
    for _ in range(NESTING):
        children = (child for node in level for child in (node.values() if type(node) is dict else node))
        level = [child for child in children if type(child) in (dict, list)]
    if level:
        raise EventError("too_large", f"the value is nested more than {NESTING} deep")


def looks_like_seconds(ts: int, now: int) -> bool:
    """Taken at its word, such a time would open a window in 1970, with an amount of its own."""
    return abs(ts * 1000 - now) < _MONTH_MS and abs(ts - now) > _MONTH_MS


def _stream_from_key(stream: object, key: bytes | None) -> str:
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


def _check_integer_id(identity: object) -> None:
    if type(identity) is str and identity:
        raise EventError("too_large", f"id is longer than {ID_CHARS} characters")
    if type(identity) is not int or not -(2**63) <= identity < 2**64:
        raise EventError("wrong_type", f"id must be a string or a 64-bit integer, not {quoted(identity)}")


def _time(raw: object, arrived: int) -> int:
    try:
        if isinstance(raw, str):
            ts = int(raw) if _WHOLE_NUMBER.fullmatch(raw) else parse_rfc3339(raw)
        elif isinstance(raw, (int, float)) and not isinstance(raw, bool):
            ts = int(raw)
        else:
            raise ValueError
    except (ValueError, OverflowError):
        raise EventError("bad_time", f"ts must be epoch milliseconds or RFC 3339, not {quoted(raw)}") from None
    if not EARLIEST_MS <= ts <= LATEST_MS:
        raise EventError("bad_time", f"ts {quoted(raw)} is outside the years 1000 to 9000; is it in ms?")
    if looks_like_seconds(ts, arrived):
        raise EventError("bad_time", f"ts {quoted(raw)} looks like epoch seconds; send milliseconds")
    if ts > arrived + CLOCK_SKEW_MS:
        raise EventError("bad_time", f"ts {quoted(raw)} is more than an hour ahead of its record")
    return min(ts, arrived)


def _implied_type(fields: dict[str, Any]) -> str:
    if "price" in fields or "bid" in fields or "ask" in fields:
        return "price"
    if "value" in fields or "weight" in fields:
        return "item"
    raise EventError("missing_field", "an event needs price, or bid and ask, or value and weight, or a type")


def _quote(fields: dict[str, Any]) -> tuple[float, float]:
    if fields.get("price") is not None:
        price = _price(fields, "price")
        return price, price
    bid = 0.0 if fields.get("bid") is None else _price(fields, "bid")
    ask = 0.0 if fields.get("ask") is None else _price(fields, "ask")
    if not bid and not ask:
        raise EventError("missing_field", "price is missing, and there is no bid or ask")
    return bid, ask


def _price(fields: dict[str, Any], name: str) -> float:
    price = _number(fields, name)
    if price == 0:
        raise EventError("bad_number", f"{name} must be above 0")
    return price


def _number(fields: dict[str, Any], name: str) -> float:
    raw = fields.get(name)
    if type(raw) is float and SMALLEST_NUMBER <= raw <= LARGEST_NUMBER:
        return raw
    return float(_money(fields, name))


def _money(fields: dict[str, Any], name: str) -> float | Decimal:
    """A float where that keeps the decimal that was written, else a Decimal."""
    raw = fields.get(name)
    if type(raw) is float:
        if SMALLEST_NUMBER <= raw <= LARGEST_NUMBER:
            return raw
    elif type(raw) is int:
        if 0 <= raw < 10**_EXACT_FLOAT_CHARS:
            return float(raw)
    elif type(raw) is str and len(raw) <= _EXACT_FLOAT_CHARS and _NUMBER.fullmatch(raw):
        number = float(raw)
        if SMALLEST_NUMBER <= number <= LARGEST_NUMBER:
            return number
    return _unusual_number(raw, name)


def _unusual_number(raw: object, name: str) -> Decimal:
    if raw is None:
        raise EventError("missing_field", f"{name} is missing or null")
    if isinstance(raw, bool) or not isinstance(raw, (str, int, float, Decimal)):
        raise EventError("wrong_type", f"{name} must be a number, not {quoted(raw)}")
    text = str(raw)
    if len(text) > NUMBER_CHARS or not _NUMBER.fullmatch(text):
        raise EventError("bad_number", f"{name} is {quoted(raw)}, not a finite decimal number")
    number = Decimal(text)
    if number < 0:
        raise EventError("bad_number", f"{name} is negative: {quoted(raw)}")
    if number and not SMALLEST_NUMBER <= float(number) <= LARGEST_NUMBER:
        raise EventError("bad_number", f"{name} is {quoted(raw)}, outside {SMALLEST_NUMBER} to {LARGEST_NUMBER}")
    return number.copy_abs()
