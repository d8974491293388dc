"""Budget commands as they travel in the events topic, and their signatures."""

import hashlib
import hmac
from dataclasses import dataclass
from typing import Any, Final

from stream_alloc.core.errors import EventError
from stream_alloc.core.records.encoding import encode

COMMAND_TYPE: Final = "budget_command"
SIGNATURE_HEADER: Final = "stream-alloc-signature"
FORMAT: Final = 1


@dataclass(frozen=True, slots=True)
class Command:
    """Sets a budget to `table`, or deletes it if that is None. `revision` counts a name's commands."""

    name: str
    stream: str
    revision: int
    table: dict[str, Any] | None
    purge: bool = False  # with a delete
    rewind: int | None = None  # the sender's time, to which a clock that is far ahead is then put back

    def verb(self) -> str:
        if self.rewind is not None:
            return "rewind"
        return "apply" if self.table is not None else "purge" if self.purge else "delete"

    def encode(self) -> bytes:
        fields = {"budget": self.name, "stream": self.stream, "revision": self.revision, "table": self.table}
        rare = {key: value for key, value in (("purge", self.purge), ("rewind", self.rewind)) if value}
        return encode({"v": FORMAT, "type": COMMAND_TYPE, **fields, **rare})


def parse_command(fields: dict[str, Any]) -> Command:
    if fields.get("v") != FORMAT:
        raise EventError("bad_command", f"v must be {FORMAT}; a newer apply needs newer workers")
    fields = {"purge": False, "rewind": None} | fields
    for key, kinds in (
        ("budget", (str,)),
        ("stream", (str,)),
        ("revision", (int,)),
        ("table", (dict, type(None))),
        ("purge", (bool,)),
        ("rewind", (int, type(None))),
    ):
        if key not in fields or type(fields[key]) not in kinds:
            raise EventError("bad_command", f"{key} is missing or has the wrong type")
    return Command(*(fields[key] for key in ("budget", "stream", "revision", "table", "purge", "rewind")))


@dataclass(frozen=True, slots=True, repr=False)
class Signer:
    """Signs with the first key and accepts any. A signature is good for one deployment only."""

    keys: tuple[bytes, ...]
    deployment: str

    def fingerprints(self) -> list[str]:
        return [self._digest(key, b"fingerprint")[:16].decode() for key in self.keys]

    def sign(self, payload: bytes) -> list[tuple[str, bytes]]:
        return [(SIGNATURE_HEADER, self._digest(key, payload)) for key in self.keys[:1]]

    def check(self, payload: bytes, signature: bytes | None) -> None:
        if not self.keys:
            return
        if not signature:
            raise EventError("unsigned_command", "a command key is set, and this command has no signature")
        if not any(hmac.compare_digest(signature, self._digest(key, payload)) for key in self.keys):
            raise EventError("bad_signature", "the signature does not match the command under any command key")

    def _digest(self, key: bytes, payload: bytes) -> bytes:
        return hmac.new(key, self.deployment.encode() + b"\n" + payload, hashlib.sha256).hexdigest().encode()
