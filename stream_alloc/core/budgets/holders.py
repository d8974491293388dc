"""The budgets that hold a remembered id, in little space. By name, a page of ids could take 200 MB.

Many holders are stored as one's name, a line feed, and a bit for each budget of its stream in order of rank, deflated
and in base64. A name has no line feed. A budget never loses its rank, nor its place among the others in a move.
"""

import zlib
from base64 import b64decode, b64encode
from itertools import islice
from typing import Final

from msgspec import structs

from stream_alloc.core.records.stored import Remembered

MOST_BY_NAME: Final = 4


class Holders:
    def __init__(self, streams: dict[str, str]) -> None:
        self._streams = streams  # by budget, in order of rank
        # Made only once they are needed.
        self._names: dict[str, list[str]] = {}  # by stream
        self._places: dict[str, int] = {}  # in those lists

    def packed(self, entry: Remembered) -> Remembered:
        holders = entry.budgets
        if isinstance(holders, str) or len(holders) <= MOST_BY_NAME:
            return entry
        one = a_holder(entry)
        bits = bytearray(len(self._names_beside(one)) // 8 + 1)
        for name in holders:
            place = self._places[name]
            bits[place >> 3] |= 1 << (place & 7)
        return structs.replace(entry, budgets=f"{one}\n{b64encode(zlib.compress(bits.rstrip(bytes(1)))).decode()}")

    def unpacked(self, entry: Remembered) -> Remembered:
        holders = entry.budgets
        if not isinstance(holders, str) or "\n" not in holders:
            return entry
        one, _, packed = holders.partition("\n")
        names, bits = self._names_beside(one), zlib.decompress(b64decode(packed))
        found = [names[8 * at + bit] for at, byte in enumerate(bits) if byte for bit in range(8) if byte >> bit & 1]
        return structs.replace(entry, budgets=dict.fromkeys(found))

    def _names_beside(self, budget: str) -> list[str]:
        if len(self._places) < len(self._streams):
            for name, stream in islice(self._streams.items(), len(self._places), None):
                names = self._names.setdefault(stream, [])
                self._places[name] = len(names)
                names.append(name)
        return self._names[self._streams[budget]]


def a_holder(entry: Remembered) -> str:
    holders = entry.budgets
    return holders.partition("\n")[0] if isinstance(holders, str) else next(iter(holders))
