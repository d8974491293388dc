"""Where an audit ended, and so where the next can begin without the history before it."""

from typing import ClassVar

from msgspec import Struct

from stream_alloc.deployment.state_files import StateFile
from stream_alloc.kafka.log import Reader


class Border(Struct, array_like=True, frozen=True):
    """Two offsets of a topic's partition, taken before and after a state was read while workers went on."""

    settled: int = 0  # all before it is in that state
    end: int = 0  # nothing from here on is


class Point(Struct, forbid_unknown_fields=True):
    state: dict[bytes, bytes]  # the records of the state topic, which carry their own version
    outputs: list[Border]  # decisions, dead letters and notices
    forwards: Border = Border()  # of the events topic, around the reading of every partition's state
    ledger: int = 0  # an offset before which every posting is in that state


class Checkpoint(StateFile):
    KIND: ClassVar[str] = "stream-alloc checkpoint"
    FORMAT: ClassVar[int] = 1

    deployment: str
    points: list[Point]  # by partition


async def settled_end(reader: Reader) -> int:
    """The offset before which every transaction has ended."""
    _, end = await reader.span()
    return min(end, (await reader.fetch(end, 0)).stable_end)
