"""A JSON message from any source as events.

Only checked events come out, and they are encoded afresh, so no feed can produce a budget command.
"""

from collections.abc import Iterator
from typing import Final

import jmespath
import orjson
from jmespath.exceptions import JMESPathError

from stream_alloc.core.errors import EventError, UsageError, quoted
from stream_alloc.core.records.events import Event
from stream_alloc.core.records.parsing import check_nesting, json_error, parse_event
from stream_alloc.readers.dates import MIDNIGHT, is_time
from stream_alloc.readers.formats import FORMATS, ErrorReply, Fields
from stream_alloc.readers.json_keys import CLOCK, field_keys
from stream_alloc.readers.reading import NO_TIME, Reading, Tally, Unread, simplified
from stream_alloc.readers.time_column import TimeColumn

MESSAGE_BYTES: Final = 16 << 20


class Translator:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._named = tuple(reading.columns.items())
        self._format = FORMATS[reading.format] if reading.format else None
        self.time = TimeColumn(reading, "ts")
        self._time_key = "ts"
        if reading.format and (reading.select or reading.columns):
            raise UsageError("--format knows its own fields, so it goes with neither --select nor --map")
        try:
            self._select = jmespath.compile(reading.select) if reading.select else None
        except JMESPathError as error:
            raise UsageError(f"--select is not a JMESPath expression: {' '.join(str(error).split())}") from None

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
        for fields in found:
            try:
                yield self._event(fields, line, self._reading.stream or stream)
            except EventError as error:
                tally.skip(line, error)
                original = payload if len(found) == 1 else orjson.dumps(fields)
                yield Unread(error, stream.encode() if stream else None, original)

    def extract(self, payload: bytes | None) -> list[Fields]:
        if not payload:
            raise EventError("empty", "the message is null or empty")
        if len(payload) > MESSAGE_BYTES:
            raise EventError("too_large", f"the message has more than {MESSAGE_BYTES >> 20} MiB")
        try:
            message = orjson.loads(payload.removeprefix(b"\xef\xbb\xbf"))
        except orjson.JSONDecodeError as error:
            raise json_error(payload, error) from None
        check_nesting(payload, message)
        try:
            if self._format:
                return self._format(message)
            found = self._select.search(message) if self._select else message
        except (LookupError, TypeError, AttributeError, ValueError, ArithmeticError) as error:
            how = f"as {self._reading.format}" if self._format else "with --select"
            fault = f"it has no {error}" if isinstance(error, KeyError) else str(error)[:200]
            raise EventError("wrong_type", f"the message can't be read {how}: {fault}") from None
        if self._select and not found:
            return []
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

    def _renamed(self, message: Fields) -> Fields:
        keys = field_keys(tuple(message), self._named)
        fields = {field: message[key] for field, key in keys.items()}
        if keys.get("ts", self._time_key) != self._time_key:
            self._time_key, self.time.header = keys["ts"], simplified(keys["ts"])
        date, clock = fields.get("ts"), fields.pop(CLOCK, None)
        if date is not None and clock is not None and ":" not in MIDNIGHT.sub("", str(date)):
            fields["ts"] = clock if is_time(str(clock)) else self.time.joined(str(date), str(clock))
        return fields

    def _event(self, fields: Fields, line: int, stream: str | None) -> Event:
        # Their defaults would hide a mistyped key.
        for field, key in self._named:
            if field in ("stream", "ts") and field not in fields:
                raise EventError("missing_field", f"{field} is mapped to {quoted(key)}, which the message lacks")
        if fields.get("stream") is None:
            if stream is None:
                raise EventError("missing_field", "stream is not in the message; give --stream NAME")
            fields["stream"] = stream
        if type(fields.get("ts")) in (str, int, float):
            fields["ts"] = self.time.read(line, str(fields["ts"]))
        if "cost" in fields and "value" in fields and fields.get("type") in (None, "item"):
            fields.setdefault("weight", fields["cost"])
        return parse_event(fields, None, NO_TIME)


def _holds_offer(fields: Fields) -> bool:
    offered = any(fields.get(field) is not None for field in ("price", "bid", "ask", "value", "weight", "cost"))
    return offered or fields.get("type") == "loss"
