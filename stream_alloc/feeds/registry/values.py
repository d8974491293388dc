"""Values that JSON has no type for, spelled so that none is read as a number that it is not."""

import math
import struct
from collections.abc import Callable
from decimal import Decimal
from typing import Any, Final

from stream_alloc.readers.messages.formats import Fields
from stream_alloc.readers.reading import COSTS, OFFERS

CONNECT_DECIMAL: Final = "org.apache.kafka.connect.data.Decimal"
UNSET: Final = -0.0  # a number that Protobuf did not send: it is 0, or was never set
_BYTES: Final = "bytes:"
_SINGLE: Final = struct.Struct("f")


def as_meant(single: float) -> float:
    """A 32-bit float as the number that its writer meant: 1.0795, and not 1.0794999599456787."""
    for digits in range(6, 9):
        if _SINGLE.pack(shorter := float(f"{single:.{digits}g}")) == _SINGLE.pack(single):
            return shorter
    return single


def decimal(value: bytes, scale: int | str) -> Decimal:
    if not value:
        raise ValueError("no digits")
    return Decimal(f"{int.from_bytes(value, signed=True)}e{-int(scale)}")


def leniently(meaning: Callable[..., object], kind: str, *parts: Any) -> object:
    """A value that has no meaning, such as a time past the year 9999, spoils only an event that needs it."""
    try:
        return meaning(*parts)
    except (ValueError, ArithmeticError, LookupError, TypeError, EOFError):
        return f"an invalid {kind}"


def as_text(value: object) -> str:
    """A decimal stays text, since a JSON number would be read as a float."""
    if isinstance(value, bytes):
        return _BYTES + value.hex()
    if isinstance(value, Decimal):
        return str(value)
    raise TypeError


def amended(fields: Fields) -> Fields:
    """Bytes may be a name. An unset number is 0 in an offer that needs it; an id, a size or a bill is unknown."""
    given = {name: each for name, each in fields.items() if each != 0 or math.copysign(1, each) > 0}
    offered = given.keys() & OFFERS or fields.keys() & OFFERS
    if given.get("type") in (None, "price", "item", "auction"):
        needed = COSTS if offered <= COSTS else {"price"} if offered == {"price"} else ()
        given = {name: 0 for name in needed if name in fields} | given
    return given | {name: given[name].removeprefix(_BYTES) for name in ("id", "stream") if type(given.get(name)) is str}
