"""How the parts of a budget store and restore themselves. Each record's key is its own kind, and the budget's name."""

from typing import Any, Final

from msgspec import Struct, convert, json, structs

from stream_alloc.core.records import stored

Change = tuple[bytes, bytes | None]  # None removes the key
Records = dict[bytes, bytes]

encode: Final = json.Encoder().encode
_DERIVED: Final = ("past_serials", "hold_count")  # stored only to be checked


class Snapshot:
    """Collects what has changed, or `everything`."""

    def __init__(self, name: str, everything: bool, changes: list[Change]) -> None:
        self.name, self.everything, self.changes = name, everything, changes
        self._suffix = b"/" + name.encode()

    def put(self, kind: bytes, record: bytes | None) -> None:
        self.changes.append((kind + self._suffix, record))


class Saved:
    """A budget's stored records, each to be taken once. One that is missing raises KeyError."""

    def __init__(self, name: str, records: Records, holds: list[bytes]) -> None:
        self.name, self.records, self.holds = name, records, holds

    def take(self, kind: bytes) -> bytes:
        return self.records.pop(b"%b/%b" % (kind, self.name.encode()))

    def read(self, kind: bytes, form: Any) -> Any:
        return json.decode(self.take(kind), type=form)


def captured(source: object, form: Any) -> bytes:
    """The attributes that the stored form names."""
    return encode(convert(source, form, from_attributes=True))


def assign(target: object, row: Struct) -> None:
    """Set the attributes that the stored form names. Parts that may be absent restore themselves, as windows do."""
    for field, value in zip(row.__struct_fields__, structs.astuple(row), strict=True):
        if isinstance(value, Struct) and not isinstance(value, stored.Fallback):
            if not isinstance(value, (stored.Window, stored.Guard, stored.Journal, stored.Adjusted)):
                assign(getattr(target, field), value)
        elif field not in _DERIVED:
            setattr(target, field, value)


def expect(found: int, recorded: int, what: str) -> None:
    if found != recorded:
        raise ValueError(f"{found} {what} where {recorded} were recorded")
