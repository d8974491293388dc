"""The state records that say what an imported budget came with."""

from typing import Final

from msgspec import Struct, json

PREFIX: Final = b"arrived/"


class Arrival(Struct):
    """What a budget came with. Only an audit reads it, to know where the decisions' sums begin."""

    seq: int
    spent: str


def read_arrivals(records: dict[bytes, bytes]) -> dict[str, Arrival]:
    return {
        key.removeprefix(PREFIX).decode(): json.decode(record, type=Arrival)
        for key, record in records.items()
        if key.startswith(PREFIX)
    }
