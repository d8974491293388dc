"""The fields of a row or a message as a checked event."""

from contextlib import suppress
from decimal import Decimal
from typing import Any

from stream_alloc.core.errors import EventError
from stream_alloc.core.records import fields as read
from stream_alloc.core.records.events import Event
from stream_alloc.core.records.parsing import parse_event
from stream_alloc.readers.numbers import possible_marks
from stream_alloc.readers.reading import NO_COLUMN, NO_TIME, QUOTES, Reading


def checked_event(fields: dict[str, Any], reading: Reading) -> Event:
    """An error names a flag only if the fields make an event with it."""
    if fields.get("type") == "adjust":  # it gives power over a budget, as a command does
        raise EventError("unknown_type", "type is adjust, which no feed or file may give; use `stream-alloc adjust`")
    if reading.scales or "per" in fields:
        rescale(fields, reading.scales)
    try:
        return parse_event(fields, None, NO_TIME)
    except EventError as error:
        advice = ""
        if fields.get("value") in (None, "") and (event := _if_valid(fields | {"value": 0})):
            if reading.blank_value == "zero":
                return event
            advice = "; --blank-value zero reads it as 0"
        elif error.reason == "unknown_type" and _if_valid(fields | {"type": None}):
            advice = f"; --map type={NO_COLUMN} ignores it"
        raise EventError(error.reason, f"{error}{advice}") from None


def rescale(fields: dict[str, Any], scales: dict[str, Decimal]) -> None:
    """Exactly, by the user's factors and the row's `per`. What is no number stays, to be refused."""
    per = fields.pop("per", None)
    if not (units := Decimal(1 if per is None else str(read.number(per, "per")))):
        raise EventError("bad_number", "per must be above 0")
    for name in fields.keys() & (scales.keys() | QUOTES):
        if possible_marks(text := str(fields[name])):
            with suppress(ArithmeticError):
                fields[name] = str(Decimal(text) * scales.get(name, 1) / (units if name in QUOTES else 1))


def _if_valid(fields: dict[str, Any]) -> Event | None:
    with suppress(EventError):
        return parse_event(fields, None, NO_TIME)
    return None
