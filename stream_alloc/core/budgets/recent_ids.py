"""A partition's memory of ids: rings, so that neither they nor their stored form ever grow.

Entries are kept in their stored pages, compressed. Beside them lies a short hash of each, linked to the
entry before it in the same chain. A chain ends where the ring has moved on, so nothing is ever removed.
"""

from collections.abc import Container, Iterator
from typing import Any, Final

from cramjam import lz4
from librt.vecs import append, vec
from msgspec import Raw, json
from mypy_extensions import i64, u8

from stream_alloc.core.budgets.holders import MOST_BY_NAME, Holders, a_holder
from stream_alloc.core.records.stored import Remembered

PAGE_ENTRIES: Final = 25
_LARGE_PAGE_BYTES: Final = 16_384
_HASH_BITS: Final = 30
_HASH_MASK: Final = (1 << _HASH_BITS) - 1
_ENCODE: Final = json.Encoder().encode
_DECODE: Final = json.Decoder(list[Remembered]).decode
_DECODE_ROWS: Final[Any] = json.Decoder(list[Raw]).decode

# An entry; or just its first fields, which are much quicker to make and to write; or its stored text.
Row = Remembered | tuple[Any, ...] | Raw


class RecentIds:
    """The last `size` entries. An entry is an id, and the budgets on one stream that hold it."""

    def __init__(self, size: int, streams: dict[str, str]) -> None:
        self.count = 0
        self.size = size
        self._streams = streams  # by budget. Part of the hash, since streams may well use the same ids
        self._pages: list[bytes] = []
        self._unpacked: dict[int, bytes] = {}  # newer than `_pages`, until `changes` has handed them out
        self._open_page, self._read_page = -1, -1
        self._open: list[Row] = []  # the open page, as far as this lap has come
        self._read: list[Remembered] = []
        self._changed: dict[int, None] = {}
        self._links = vec[i64]()  # by slot: how far back the next entry of its chain is, or 0, and its hash
        self._newest = vec[i64]([0])  # by chain: its newest entry's serial
        self._marks = vec[u8]([0])  # by chain: a bit for each of its hashes. Apart, so that they stay in the cache
        self._mask: i64 = 0
        self._offset: int | None = None
        self._holders = Holders(streams)
        self._is_crowded = False  # the open page has an entry whose holders are still to be packed
        self._found: dict[int, Remembered] = {}  # by serial, since each budget of a stream asks for the same id
        self._found_digest: i64 = -1

    def find(self, stream: str, key: str, among: Container[str]) -> Remembered | None:
        """The latest entry for this id that one of those budgets holds."""
        if not self.count:
            return None
        digest = _digest(stream, key)
        if not self._marks[digest & self._mask] & _mark(digest):  # as for most new ids, which then cost no walk
            return None
        serial = self._newest[digest & self._mask]
        oldest: i64 = max(0, self.count - self.size)
        while serial >= oldest:
            link = self._links[serial % self.size]
            if link & _HASH_MASK == digest:
                entry = self._find_once(serial, digest)
                if entry.id == key and _shares(entry.budgets, among):
                    return entry
            if link <= _HASH_MASK:
                break
            serial -= link >> _HASH_BITS
        return None

    def add_id(self, budget: str, key: str, offset: int) -> None:
        """Budgets that spend on the event at one offset share an entry."""
        if offset == self._offset and (latest := self._entry((self.count - 1) % self.size)).id == key:
            holders = latest.budgets
            if isinstance(holders, str):
                latest.budgets = holders = {holders: None}
            holders[budget] = None
            self._open[-1], self._found_digest = latest, -1
            self._is_crowded |= len(holders) > MOST_BY_NAME
            self._changed[self._open_page] = None
        else:
            self.add_for(budget, key, (key, budget))
            self._offset = offset

    def add(self, entry: Remembered) -> None:
        self.add_for(a_holder(entry), entry.id, self._holders.packed(entry))

    def add_for(self, budget: str, key: str, entry: Row) -> None:
        """With its budget and id, which compiled code is slow to read from the entry."""
        slot = self.count % self.size
        page, place = slot // PAGE_ENTRIES, slot % PAGE_ENTRIES
        if page != self._open_page or not place:
            self._seal()
            if page == len(self._pages):
                self._pages.append(b"")
            self._read_page = -1
            self._open_page, self._open = page, self._rows(page)[:place] if place else []
        self._changed[page] = None
        self._offset, self._found_digest = None, -1
        digest = _digest(self._streams[budget], key)
        self._open.append(entry)
        if self.count < self.size:
            self._links = append(self._links, digest)
        self.count += 1
        if self._mask < self.count <= self.size:
            self._link_all()
        else:
            self._link(self.count - 1, digest)

    def entries(self) -> Iterator[Remembered]:
        """Oldest first."""
        for serial in range(max(0, self.count - self.size), self.count):
            yield self._entry(serial % self.size)

    def changes(self, everything: bool) -> list[tuple[int, bytes]]:
        """Each page written to since the last call."""
        pages = list(range(len(self._pages)) if everything else self._changed)
        self._changed.clear()
        taken = [(page, self._encode_open() if page == self._open_page else self._stored(page)) for page in pages]
        for page, data in self._unpacked.items():
            self._pages[page] = _compressed(data)
        self._unpacked.clear()
        return taken

    def page_count(self, count: int) -> int:
        return -(-min(count, self.size) // PAGE_ENTRIES)

    def load(self, count: int, pages: list[bytes]) -> None:
        self.count = count
        for page in pages:
            entries = _DECODE(page)
            for entry in entries:
                self._links = append(self._links, _digest(self._streams[a_holder(entry)], entry.id))
            if len(page) > _LARGE_PAGE_BYTES:  # format 3 named every holder
                page = _ENCODE([self._holders.packed(entry) for entry in entries])
            self._pages.append(_compressed(page))
        if len(self._links) != min(count, self.size):
            raise ValueError(f"{len(self._links)} remembered ids where {min(count, self.size)} were recorded")
        self._link_all()

    def _seal(self) -> None:
        if self._open_page >= 0:
            self._unpacked[self._open_page] = self._encode_open()

    def _encode_open(self) -> bytes:
        if self._is_crowded:
            self._open = [self._holders.packed(row) if isinstance(row, Remembered) else row for row in self._open]
            self._is_crowded, self._offset = False, None
        entries = self._open
        if self.count > self.size and len(entries) < PAGE_ENTRIES:  # the lap before still holds the rest
            entries = entries + self._rows(self._open_page)[len(entries) :]
        return _ENCODE(entries)

    def _stored(self, page: int) -> bytes:
        return self._unpacked.get(page) or bytes(lz4.decompress_block(self._pages[page]))

    def _rows(self, page: int) -> list[Row]:
        """As they were written, so that a page's bytes don't depend on restores."""
        rows: list[Row] = _DECODE_ROWS(self._stored(page))
        return rows

    def _sealed(self, page: int) -> list[Remembered]:
        if page != self._read_page:
            self._read_page, self._read = page, _DECODE(self._stored(page))
        return self._read

    def _entry(self, slot: int) -> Remembered:
        page, place = slot // PAGE_ENTRIES, slot % PAGE_ENTRIES
        is_open = page == self._open_page and place < len(self._open)
        return self._holders.unpacked(_whole(self._open[place]) if is_open else self._sealed(page)[place])

    def _find_once(self, serial: int, digest: i64) -> Remembered:
        if digest != self._found_digest:
            self._found, self._found_digest = {}, digest
        if serial not in self._found:
            self._found[serial] = self._entry(serial % self.size)
        return self._found[serial]

    def _link(self, serial: i64, digest: i64) -> None:
        chain = digest & self._mask
        back: i64 = 0
        if self._marks[chain] and serial - self._newest[chain] < self.size:
            back = serial - self._newest[chain]
        self._links[serial % self.size] = back << _HASH_BITS | digest
        self._newest[chain] = serial
        self._marks[chain] = self._marks[chain] | _mark(digest) if back else _mark(digest)

    def _link_all(self) -> None:
        """With room to grow eightfold, since this is slow."""
        self._mask = (1 << min(self.size, 8 * self.count).bit_length()) - 1
        self._newest, self._marks = vec[i64]([0] * (int(self._mask) + 1)), vec[u8](bytes(int(self._mask) + 1))
        for serial in range(self.count - len(self._links), self.count):
            self._link(serial, self._links[serial % self.size] & _HASH_MASK)


def _whole(row: Row) -> Remembered:
    if isinstance(row, Raw):
        return json.decode(row, type=Remembered)
    return Remembered(*row) if isinstance(row, tuple) else row


def _compressed(page: bytes) -> bytes:
    return bytes(lz4.compress_block(page))


def _digest(stream: str, key: str) -> i64:
    one: i64 = hash(stream)
    other: i64 = hash(key)
    return (one ^ other) & _HASH_MASK


def _mark(digest: i64) -> u8:
    """One of 8 bits, chosen by the part of the hash that does not choose the chain."""
    one: i64 = 1
    return u8(one << (digest >> (_HASH_BITS - 3)))


def _shares(holders: str | dict[str, None], among: Container[str]) -> bool:
    if isinstance(holders, str):
        return holders in among
    if isinstance(among, tuple):  # look up the few in the many
        return any(name in holders for name in among)
    return any(name in among for name in holders)
