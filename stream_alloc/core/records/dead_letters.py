"""The record of an input that could not be decided."""

from base64 import b64encode
from hashlib import sha256
from typing import Any, Final

from stream_alloc.core import limits
from stream_alloc.core.errors import EventError

REASONS: Final = (
    *(
        "empty",
        "too_large",
        "bad_json",
        "wrong_type",
        "missing_field",
        "bad_number",
        "bad_time",
        "unknown_type",
    ),
    *("wrong_kind", "no_budget", "unreadable"),
    *("bad_command", "unsigned_command", "bad_signature", "replayed_command"),
)


def dead_letter(
    error: EventError, partition: int | None, offset: int | None, key: bytes | None, value: bytes | None
) -> dict[str, Any]:
    return {
        "v": 1,
        "reason": error.reason,
        "message": str(error),
        "partition": partition,
        "offset": offset,
        **_original("key", key),
        **_original("value", value),
    }


def _original(name: str, data: bytes | None) -> dict[str, Any]:
    if data is None:
        return {name: None}
    fields: dict[str, Any] = {}
    if len(data) > limits.DEAD_LETTER_BYTES:
        fields = {f"{name}_bytes": len(data), f"{name}_sha256": sha256(data).hexdigest()}
        data = data[: limits.DEAD_LETTER_START_BYTES]
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = "\0"
    # JSON spends six bytes on a control character, which could make the letter too large for its topic.
    if text.replace("\n", "").isprintable():
        return {name: text, f"{name}_encoding": "utf-8", **fields}
    return {name: b64encode(data).decode(), f"{name}_encoding": "base64", **fields}
