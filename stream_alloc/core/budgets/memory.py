"""A partition's memory of ids: rings, so that neither they nor their stored form ever grow.

A dictionary under constant turnover takes more room than the ids themselves. So each entry links to
the one before it with the same hash, and a chain ends where the ring has moved on: nothing is removed.
"""

import struct
from array import array
from collections.abc import Iterator
from typing import Any, Final

_CLOSED_BID: Final = struct.Struct("qqd")  # its window's serial, when it closed, its value


class Memory:
    """The last `size` entries. An entry is an id, and the budgets on one stream that hold it."""

    __slots__ = ("_earlier", "_holders", "_ids", "_newest", "_offset", "_size", "_stored", "_streams", "count")

    def __init__(self, size: int, streams: dict[str, str]) -> None:
        self._size = size
        self._streams = streams  # by budget. Part of the hash, since streams may well use the same ids
        self._ids: list[str] = []
        self._holders: list[str | dict[str, None]] = []  # several: a set that keeps its order
        # Entries' serial numbers: by hash, and by slot the next in its chain.
        self._newest = array("q", [-1])
        self._earlier = array("q")
        self._offset: int | None = None
        self._stored = 0
        self.count = 0

    def find(self, stream: str, budget: str, key: str) -> int:
        """The slot in which the budget holds this id, or -1."""
        serial, oldest = self._newest[self._chain(stream, key)], self.count - len(self._ids)
        while serial >= oldest:
            slot = serial % self._size
            if self._ids[slot] == key:
                holders = self._holders[slot]
                if holders == budget if isinstance(holders, str) else budget in holders:
                    return slot
            serial = self._earlier[slot]
        return -1

    def add(self, budget: str, key: str, offset: int | None) -> int:
        """Remember an id, and return its slot. Budgets that spend on the event at one `offset` share an entry."""
        if offset is not None and offset == self._offset:
            slot = (self.count - 1) % self._size
            holders = self._holders[slot]
            if isinstance(holders, str):
                holders = self._holders[slot] = {holders: None}
            holders[budget] = None
            return slot
        self._offset, slot = offset, self.count % self._size
        if self.count < self._size:
            self._ids.append(key)
            self._holders.append(budget)
            self._earlier.append(-1)
        else:
            self._ids[slot] = key
            self._holders[slot] = budget
        self.count += 1
        if len(self._ids) > len(self._newest):
            self._link_all()
        else:
            self._link(self.count - 1)
        return slot

    def ids_by_budget(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for slot, key in enumerate(self._ids):
            for budget in self._budgets(slot):
                found.setdefault(budget, []).append(key)
        return found

    def changes(self) -> Iterator[tuple[int, list[Any]]]:
        """Each slot filled since the last call, with its row."""
        first, self._stored = max(self._stored, self.count - self._size), self.count
        for serial in range(first, self.count):
            slot = serial % self._size
            yield slot, [self._ids[slot], self._budgets(slot), self.detail(slot)]

    def load(self, count: int, rows: Iterator[list[Any]]) -> None:
        """Take the rows in the order of their slots."""
        shared: dict[tuple[str, ...], str | dict[str, None]] = {}
        for slot, (key, names, detail) in enumerate(rows):
            budgets = tuple(names)
            if budgets not in shared:
                shared[budgets] = budgets[0] if len(budgets) == 1 else dict.fromkeys(budgets)
            self._ids.append(key)
            self._holders.append(shared[budgets])
            self._earlier.append(-1)
            self.set_detail(slot, detail)
        self.count = self._stored = count
        self._link_all()

    def slots(self, count: int) -> range:
        return range(min(count, self._size))

    def detail(self, slot: int) -> Any:
        """What is remembered beside the id."""
        return None

    def set_detail(self, slot: int, detail: Any) -> None:
        pass

    def _budgets(self, slot: int) -> list[str]:
        holders = self._holders[slot]
        return [holders] if isinstance(holders, str) else list(holders)

    def _chain(self, stream: str, key: str) -> int:
        return hash((stream, key)) & (len(self._newest) - 1)

    def _link(self, serial: int) -> None:
        slot = serial % self._size
        holders = self._holders[slot]
        budget = holders if isinstance(holders, str) else next(iter(holders))
        chain = self._chain(self._streams[budget], self._ids[slot])
        self._earlier[slot] = self._newest[chain]
        self._newest[chain] = serial

    def _link_all(self) -> None:
        self._newest = array("q", [-1]) * (1 << len(self._ids).bit_length())
        for serial in range(self.count - len(self._ids), self.count):
            self._link(serial)


class ClosedBids(Memory):
    """With what a late win needs to be booked to its bid."""

    __slots__ = ("_details",)

    def __init__(self, size: int, streams: dict[str, str]) -> None:
        super().__init__(size, streams)
        self._details = bytearray()

    def detail(self, slot: int) -> Any:
        return _CLOSED_BID.unpack_from(self._details, slot * _CLOSED_BID.size)

    def set_detail(self, slot: int, detail: Any) -> None:
        window, closed_at, value = detail
        start = slot * _CLOSED_BID.size
        self._details[start : start + _CLOSED_BID.size] = _CLOSED_BID.pack(window, closed_at, value)
