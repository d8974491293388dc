"""The fields of a row or a message as a checked event."""

from decimal import Decimal
from typing import Any

from stream_alloc.core.errors import EventError
from stream_alloc.core.records import fields as read
from stream_alloc.core.records.events import Event
from stream_alloc.core.records.parsing import parse_event
from stream_alloc.readers.reading import NO_COLUMN, NO_TIME, QUOTES, Reading


def checked_event(fields: dict[str, Any], reading: Reading) -> Event:
    """An error names a flag only if the fields make an event with it."""
    if "per" in fields and fields["per"] is not None:
        units = Decimal(str(read.price(fields.pop("per"), "per")))
        for side in [side for side in QUOTES if fields.get(side) is not None]:
            fields[side] = float(Decimal(str(read.price(fields[side], side))) / units)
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


def _if_valid(fields: dict[str, Any]) -> Event | None:
    try:
        return parse_event(fields, None, NO_TIME)
    except EventError:
        return None
