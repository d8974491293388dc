"""JSON for records that are held until a commit. orjson's own results keep 4 KiB each, however short."""

from typing import Any, Final

from msgspec import json
from orjson import OPT_APPEND_NEWLINE, dumps

from stream_alloc.core.records.decisions import Decision

_ENCODE_INTO: Final = json.Encoder().encode_into


def encode(value: object) -> bytes:
    return dumps(value, option=OPT_APPEND_NEWLINE)[:-1]  # the slice is a copy of the right size


def encode_each(outputs: list[dict[str, Any]]) -> list[bytes]:
    """Flat objects that start with "v", in one call. The cut is safe: inside a string a quote is escaped."""
    return dumps(outputs)[1:-1].replace(b'},{"v":', b'}\n{"v":').split(b"\n") if outputs else []


def encode_decisions(decisions: list[Decision], actions: dict[str, int]) -> list[tuple[bytes, bytes]]:
    """Each with its key. Counts them in `actions`."""
    records = []
    counts: dict[str, int] = {}
    buffer = bytearray()  # a new one for each would have to grow several times
    for decision in decisions:
        _ENCODE_INTO(decision, buffer)
        records.append(((decision.budget or decision.stream).encode(), bytes(buffer)))
        action = decision.action
        counts[action] = counts.get(action, 0) + 1
    for action, count in counts.items():
        actions[action] = actions.get(action, 0) + count
    return records
