"""State in format 3, as the records of format 4. Format 3 said in sentences why a floor or a window had ended."""

from collections.abc import Iterator
from typing import Final

from msgspec import json

from stream_alloc.core.budgets import notes
from stream_alloc.core.partition.format_2 import Row

# Those that decide what happens next. Any other is only ever shown.
_CAUSES: Final = {
    "an order was filled short, or rejected": "unfilled",
    "too little was on offer": "too_little",
    "too few prices came after the deadline": "too_few",
}
_CHANGED: Final = " changed during the window"
_KEYS: Final = {
    "amount or total": "amount_or_total",
    "what is left of total": "rest_of_total",
    "the limits on orders": "uses_venue",
}


def upgraded(records: dict[bytes, bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Uses `records` up. Raises LookupError or ValueError if any is damaged."""
    for key in list(records):
        record = records.pop(key)
        if key.startswith((b"l/", b"w/")) and any(mark in record for mark in (b'"note"', b'"cause"', b" changed")):
            row = json.decode(record, type=Row)
            window = row["calendar"]["window"] if key.startswith(b"l/") else row
            note = window.pop("note", None)
            window |= {"closed_short": bool(note), "cause": _code(note or window.get("cause"))}
            for part, field in ((window["hindsight"], "changed"), (window["dating"].get("fallback", {}), "void")):
                if (part.get(field) or "").endswith(_CHANGED):
                    keys = part[field].removesuffix(_CHANGED).split(", ")
                    part[field] = notes.changed(*[_KEYS.get(each, each) for each in keys])
            if note := row.get("shortfall", {}).pop("note", None):
                row["shortfall"]["last_cause"] = _code(note)
            record = json.encode(row)
        yield key, record


def _code(sentence: str | None) -> str | None:
    cause = (sentence or "").rpartition(" unsold: ")[2]
    return _CAUSES.get(cause, cause) or None
