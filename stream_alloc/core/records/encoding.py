"""JSON for records that are held until a commit. orjson's own results keep 4 KiB each, however short."""

from collections import Counter
from io import BytesIO
from typing import Any, Final

from librt.vecs import vec
from msgspec import json
from mypy_extensions import i64
from orjson import OPT_APPEND_NEWLINE, dumps

from stream_alloc.core.records.decisions import ACTIONS, Decision

_ENCODE_LINES: Final = json.Encoder().encode_lines
_PLACES: Final = {action: place for place, action in enumerate(ACTIONS)}


def encode(value: object) -> bytes:
    return dumps(value, option=OPT_APPEND_NEWLINE)[:-1]  # the slice is a copy of the right size


def encode_each(outputs: list[dict[str, Any]]) -> list[bytes]:
    """Flat objects that start with "v", in one call. The cut is safe: inside a string a quote is escaped."""
    return dumps(outputs)[1:-1].replace(b'},{"v":', b'}\n{"v":').split(b"\n") if outputs else []


def encode_decisions(decisions: list[Decision], actions: Counter[str]) -> list[tuple[bytes, bytes]]:
    """Each with its key. Counts them in `actions`. A call for each would cost more than its work."""
    counts = vec[i64]([0] * len(ACTIONS))
    for decision in decisions:
        counts[_PLACES[decision.action]] += 1
    for place, action in enumerate(ACTIONS):
        if counts[place]:
            actions[action] += counts[place]
    lines: list[bytes] = BytesIO(_ENCODE_LINES(decisions)).readlines()  # `split` looks at one byte at a time
    return [((decision.budget or decision.stream).encode(), lines[at][:-1]) for at, decision in enumerate(decisions)]
