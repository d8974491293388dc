"""JSON for records that are held until a commit. orjson's own results keep 4 KiB each, however short."""

from typing import Any

from orjson import OPT_APPEND_NEWLINE, dumps


def encode(value: object) -> bytes:
    return dumps(value, option=OPT_APPEND_NEWLINE)[:-1]  # the slice is a copy of the right size


def encode_each(outputs: list[dict[str, Any]]) -> list[bytes]:
    """Flat objects that start with "v", in one call. The cut is safe: inside a string a quote is escaped."""
    return dumps(outputs)[1:-1].replace(b'},{"v":', b'}\n{"v":').split(b"\n") if outputs else []
