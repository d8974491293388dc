"""A partition's memory of ids: a ring, so that neither it nor its stored form ever grows."""

from collections.abc import Iterator
from typing import Any


class Memory:
    """The last `size` entries. An entry is an id, and the budgets that hold something under it."""

    __slots__ = ("_holders", "_ids", "_offset", "_size", "_stored", "_tables", "count")

    def __init__(self, size: int) -> None:
        self._size = size
        self._ids: list[str] = []
        self._holders: list[tuple[str, ...]] = []
        self._tables: dict[str, dict[str, Any]] = {}
        self._offset: int | None = None
        self._stored = 0
        self.count = 0

    def table(self, budget: str) -> dict[str, Any]:
        """What a budget remembers, by id. Only `add` may change it."""
        return self._tables.setdefault(budget, {})

    def add(self, holder: tuple[str], key: str, held: Any, offset: int | None) -> None:
        """Remember an id. Budgets that spend on the event at one `offset` share an entry."""
        self._tables[holder[0]][key] = held
        if offset is not None and offset == self._offset:
            self._holders[(self.count - 1) % self._size] += holder
            return
        self._offset = offset
        if self.count < self._size:
            self._ids.append(key)
            self._holders.append(holder)
        else:
            slot = self.count % self._size
            for budget in self._holders[slot]:
                self._tables[budget].pop(self._ids[slot], None)
            self._ids[slot] = key
            self._holders[slot] = holder
        self.count += 1

    def changes(self) -> Iterator[tuple[int, list[Any]]]:
        """Each slot filled since the last call, with its row."""
        first, self._stored = max(self._stored, self.count - self._size), self.count
        for serial in range(first, self.count):
            slot = serial % self._size
            key, holders = self._ids[slot], self._holders[slot]
            yield slot, [key, holders, self._tables[holders[0]].get(key)]

    def load(self, count: int, rows: Iterator[list[Any]]) -> None:
        """Take the rows in the order of their slots."""
        shared: dict[tuple[str, ...], tuple[str, ...]] = {}
        for key, names, held in rows:
            holders = shared.setdefault(tuple(names), tuple(names))
            self._ids.append(key)
            self._holders.append(holders)
            for budget in holders:
                self.table(budget)[key] = held
        self.count = self._stored = count

    def slots(self, count: int) -> range:
        return range(min(count, self._size))
