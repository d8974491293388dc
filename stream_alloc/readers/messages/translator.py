"""A JSON message from any source as events. They are checked and encoded afresh, so none is a budget command."""

import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Final

import jmespath
import orjson
from jmespath.exceptions import JMESPathError
from jmespath.parser import ParsedResult

from stream_alloc.core.errors import EventError, UsageError, quoted
from stream_alloc.core.records.events import Event
from stream_alloc.core.records.parsing import check_nesting
from stream_alloc.readers.dates import MIDNIGHT, is_time
from stream_alloc.readers.events import checked_event
from stream_alloc.readers.messages.formats import FORMATS, ErrorReply, Fields
from stream_alloc.readers.messages.keys import CLOCK, field_keys
from stream_alloc.readers.reading import FIELDS, NO_COLUMN, OFFERS, Reading, Tally, Unread, listed
from stream_alloc.readers.time_column import TimeColumn

MESSAGE_BYTES: Final = 16 << 20
_KEYS_SHOWN: Final = 20
_TIME_TYPES: Final = (str, int, float)
_WRONG_SHAPE: Final = (LookupError, TypeError, AttributeError, ValueError, ArithmeticError)
_NO_OFFER: Final = "the message has no price, bid, ask, value or type, and --map FIELD=KEY names none"
_TEXT_OR_NAN: Final = re.compile(rb'"(?:[^"\\]|\\.)*+"?|(NaN|-?Infinity)', re.S)


def parse_json(payload: bytes) -> Any:
    """NaN and Infinity, which Python writes, become texts. So they spoil only an event that needs them."""
    if b"NaN" in payload or b"Infinity" in payload:
        payload = _TEXT_OR_NAN.sub(lambda found: b'"%b"' % found[1] if found[1] else found[0], payload)
    try:
        message = orjson.loads(payload.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise EventError("bad_json", f"the value is not JSON: {error}") from None
    check_nesting(payload, message)
    return message


def compile_select(expression: str) -> ParsedResult:
    try:
        return jmespath.compile(expression)
    except JMESPathError as error:
        raise UsageError(f"--select is not a JMESPath expression: {' '.join(str(error).split())}") from None


class Translator:
    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self._named = tuple(reading.columns.items())
        self._format = FORMATS[reading.format] if reading.format else None
        self.time = TimeColumn(reading, "ts")
        if reading.format and (reading.select or reading.columns):
            raise UsageError("--format knows its own fields, so it goes with neither --select nor --map")
        self._select = compile_select(reading.select) if reading.select else None
        self.keys: dict[str, str] = {}  # the first that was seen for each field
        self._last_keys: dict[str, str] = {}
        self._last_message: Any = None
        self.amend: Callable[[Fields], Fields] | None = None  # for what a source leaves out
        self._source = f"{reading.format} messages" if reading.format else "JSON"

    def translate(
        self, payload: bytes | None, tally: Tally, line: int = 0, stream: str | None = None
    ) -> Iterator[Event | Unread]:
        """`stream` is the source's name for the message, used if neither it nor --stream gives one."""
        try:
            found = self.extract(payload)
        except ErrorReply as reply:
            tally.error_reply(quoted(str(reply), 300))
            return
        except EventError as error:
            tally.skip(line, error)
            yield Unread(error, stream.encode() if stream else None, payload)
            return
        tally.passed += not found
        tally.source = self._source
        for fields in found:
            try:
                yield self._event(fields, line, self.reading.stream or stream)
            except EventError as error:
                explained = self._explained(error, fields)
                tally.skip(line, explained)
                original = payload if len(found) == 1 else orjson.dumps(fields)
                yield Unread(explained, stream.encode() if stream else None, original)

    def extract(self, payload: bytes | None) -> list[Fields]:
        if not payload:
            raise EventError("empty", "the message is null or empty")
        if len(payload) > MESSAGE_BYTES:
            raise EventError("too_large", f"the message has more than {MESSAGE_BYTES >> 20} MiB")
        self._last_message = message = parse_json(payload)
        if type(message) is dict and not self._format and not self._select:  # the usual case, sooner
            return [self._renamed(message)]
        try:
            if self._format:
                return self._format(message)
            found = self._select.search(message) if self._select else message
        except _WRONG_SHAPE as error:
            how = f"as {self.reading.format}" if self._format else "with --select"
            fault = f"it has no {error}" if isinstance(error, KeyError) else str(error)[:200]
            raise EventError("wrong_type", f"the message can't be read {how}: {fault}; {self.last_keys()}") from None
        if self._select and not found:
            return []
        self._last_message = found
        if type(found) in (int, float):  # sensors and tickers often publish a bare number
            return [{"price": found}]
        objects = found if isinstance(found, list) else [found]
        if not all(isinstance(each, dict) for each in objects):
            raise EventError(
                "wrong_type", "the message is not a JSON object or a list of them; try --format or --select"
            )
        renamed = [self._renamed(each) for each in objects]
        # An expression such as {price: p} gives nulls for a heartbeat.
        return [each for each in renamed if not self._select or _holds_offer(each)]

    def last_keys(self) -> str:
        """What the latest message holds, for an error about it."""
        message = self._last_message
        message = message[0] if isinstance(message, list) and message else message
        if not isinstance(message, dict) or not message:
            return "it has no keys"
        keys = f"its keys are {listed(message, _KEYS_SHOWN)}"
        return keys if self._format else keys + self._way_in(message)

    def _way_in(self, message: Fields) -> str:
        """A flag that finds an offer in this message. What a --select gave may be no part of the one that came."""
        for name, read in FORMATS.items() if not self._select and not self._named else ():
            with suppress(ErrorReply, *_WRONG_SHAPE):
                if read(message):
                    return f"; --format {name} reads it"
        nested = any(each and isinstance(each, (list, dict)) for each in message.values())
        return "; --select EXPRESSION reaches what is nested" if nested else ""

    def _note(self, keys: dict[str, str]) -> None:
        before, self._last_keys = self._last_keys, keys
        if "ts" in keys and keys["ts"] != before.get("ts"):
            self.time.obey(f"{keys['ts']} {keys.get(CLOCK, '')}")
        if new := {field: key for field, key in keys.items() if field in FIELDS and field not in self.keys}:
            self.keys |= new
            self._source = "JSON: " + ", ".join(f"{field} is {quoted(key, 30)}" for field, key in self.keys.items())

    def _renamed(self, message: Fields) -> Fields:
        keys = field_keys(tuple(message), self._named)
        fields = {field: message[key] for field, key in keys.items()}
        if keys is not self._last_keys:
            self._note(keys)
        date, clock = fields.get("ts"), fields.pop(CLOCK, None)
        if date is not None and clock is not None and ":" not in MIDNIGHT.sub("", str(date)):
            fields["ts"] = clock if is_time(str(clock)) else self.time.joined([str(date), str(clock)])
        return self.amend(fields) if self.amend else fields

    def _explained(self, error: EventError, fields: Fields) -> EventError:
        if self._format or error.reason not in ("missing_field", "unknown_type"):
            return error
        alone = fields.keys() & {*OFFERS, "type"} == {"value"} and "value" not in self.reading.columns
        flag = f"; if value is a price, set --map {shlex.quote('price=' + self.keys['value'])}" if alone else ""
        return EventError(error.reason, f"{error}{flag}; {self.last_keys()}")

    def _event(self, fields: Fields, line: int, stream: str | None) -> Event:
        # Their defaults would hide a mistyped key.
        for field, key in self._named:
            if field in ("stream", "ts") and field not in fields and key != NO_COLUMN:
                raise EventError("missing_field", f"{field} is mapped to {quoted(key)}, which the message lacks")
        if "type" not in fields and OFFERS.isdisjoint(fields):
            raise EventError("missing_field", _NO_OFFER)
        if fields.get("stream") is None:
            if stream is None:
                raise EventError(
                    "missing_field", "stream is not in the message; give --stream NAME, or --map stream=KEY"
                )
            fields["stream"] = stream
        if type(ts := fields.get("ts")) in _TIME_TYPES:
            fields["ts"] = self.time.read(line, str(ts))
        if "cost" in fields and "value" in fields and fields.get("type") in (None, "item"):
            fields.setdefault("weight", fields["cost"])
        return checked_event(fields, self.reading)


def _holds_offer(fields: Fields) -> bool:
    offered = any(fields.get(field) is not None for field in (*OFFERS, "values"))
    return offered or fields.get("type") in ("win", "loss", "fill", "lease", "usage")
