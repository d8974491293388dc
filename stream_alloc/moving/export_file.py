"""The file of `export` and `import`. State is kept as Kafka held it, and so carries its own version."""

from typing import Any, ClassVar

from msgspec import Struct, field

from stream_alloc.core.partition import restore
from stream_alloc.core.partition.machine import Partition
from stream_alloc.deployment.state_files import StateFile

Records = dict[bytes, bytes]


class Undecided(Struct, forbid_unknown_fields=True):
    """A record of the events topic that no worker had come to."""

    partition: int
    arrived: int
    first_time: bytes | None  # its header, if it was forwarded
    key: bytes | None
    value: bytes | None
    signature: bytes | None


class Registered(Struct, forbid_unknown_fields=True):
    """A name's latest definition, which a worker may not have reached yet."""

    table: dict[str, Any]
    revision: int
    deleted: bool
    signer: str | None


class Move(Struct, forbid_unknown_fields=True):
    to: str  # the new prefix
    retired_at: int
    undecided: list[Undecided]
    event_ends: list[int]  # by partition, the offset up to which they were gathered


class Export(StateFile):
    KIND: ClassVar[str] = "stream-alloc export"
    FORMAT: ClassVar[int] = 1

    prefix: str
    deployment: str
    signer: str | None
    taken_at: int
    states: list[Records]  # by partition
    definitions: dict[str, Registered]
    feed_positions: Records
    move: Move | None = None  # None in a backup
    ledger: list[bytes] = field(default_factory=list)  # as in ledger_copy.py

    def partitions(self) -> list[Partition]:
        return [restore.restore(number, dict(records)) for number, records in enumerate(self.states)]
