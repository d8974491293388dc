"""The usual event as a type, which msgspec checks as it decodes. Anything else takes the long way."""

from typing import Annotated

from msgspec import Meta, Struct

from stream_alloc.core.limits import ID_CHARS, NAME_CHARS, SMALLEST_NUMBER

# Larger whole numbers might not survive as floats.
Number = Annotated[float, Meta(ge=SMALLEST_NUMBER, le=1e14)]
Name = Annotated[str, Meta(min_length=1, max_length=NAME_CHARS)]


class Usual(Struct, forbid_unknown_fields=True, gc=False):
    """0 stands for a field that is absent. `usual_event` takes the fields in this order."""

    stream: Name
    id: Annotated[str, Meta(min_length=1, max_length=ID_CHARS)] | Annotated[int, Meta(ge=0, le=2**62)] | None = None
    value: Number = 0.0
    weight: Number = 0.0
    type: Annotated[str, Meta(min_length=1)] = ""
    ts: Annotated[int, Meta(ge=10**11, le=2**62)] = 0
    cost: Number = 0.0
    price: Number = 0.0
    # Of a fill.
    budget: Name = ""
    order: Annotated[int, Meta(ge=1, le=10**14)] = 0
    filled: Number | str = 0.0
    final: bool = False
    click_rate: Annotated[float, Meta(ge=SMALLEST_NUMBER, le=1)] = 0.0
