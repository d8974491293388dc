"""A partition's state as keyed records, written as it changes. docs/architecture.md has the format.

The head is written in every transaction. It carries the format's version, and counts by which a
restore tells whole state from state with records missing.
"""

import struct
import sys
from array import array
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Final

from orjson import loads

from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.auctions import AuctionAccount
from stream_alloc.core.budgets.item_ledger import ItemLedger
from stream_alloc.core.budgets.items import ItemAccount
from stream_alloc.core.errors import UnsafeError
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.encoding import encode
from stream_alloc.core.rules.optimum import PAGE_BYTES
from stream_alloc.core.rules.traffic import Traffic

FORMAT: Final = 1
HEAD: Final = b"head"
Change = tuple[bytes, bytes | None]

_BIG_ENDIAN: Final = sys.byteorder == "big"
_ADVICE: Final = "Going on could spend a budget twice. See 'Backup and recovery' in docs/operations.md"


def take_changes(partition: Partition) -> list[Change]:
    """The records that bring the stored state up to date. None removes a key."""
    book, desk = partition.book, partition.book.desk
    changes: list[Change] = []
    for name in book.redefined:
        account = book.accounts[name]
        definition = [book.ranks[name], account.revision, account.deleted, account.budget.table()]
        changes.append((b"d/" + name.encode(), encode(definition)))
    for account in desk.changed:
        key = account.name.encode()
        row = account.dump()
        if isinstance(account, ItemAccount):
            row.append(len(account.ledger.optimum.pages))
            _item_changes(account, key, changes)
        changes.append((b"l/" + key, encode(row)))
    book.forget_changes()
    changes += [(b"i/%d" % slot, encode(row)) for slot, row in desk.spent_ids.changes()]
    changes += [(b"c/%d" % slot, encode(row)) for slot, row in desk.closed_bids.changes()]
    head = {
        "v": FORMAT,
        "topic_id": partition.topic_id,
        "homes": partition.homes,
        "position": partition.position,
        "origin": partition.origin,
        "budgets": len(book.accounts),
        "spent_ids": desk.spent_ids.count,
        "closed_bids": desk.closed_bids.count,
    }
    changes.append((HEAD, encode(head)))
    return changes


def _item_changes(account: ItemAccount, name: bytes, changes: list[Change]) -> None:
    _page_changes(account.ledger, name, changes)
    for ledger in account.dropped:
        changes += [(b"o/%d/%d/%b" % (ledger.serial, page, name), None) for page in ledger.optimum.pages]
        if isinstance(account, AuctionAccount):
            changes.append((b"w/%d/%b" % (ledger.serial, name), None))
    pacer = account.pacer
    if pacer is not None and pacer.replanned and pacer.traffic:
        pacer.replanned = False
        changes.append((b"t/" + name, encode(pacer.traffic.dump())))
    if isinstance(account, AuctionAccount):
        for ledger in account.past_changed.values():
            changes.append((b"w/%d/%b" % (ledger.serial, name), encode([ledger.dump(), len(ledger.optimum.pages)])))
            _page_changes(ledger, name, changes)
        for key, stored in account.bids_changed.items():
            bid = account.bids.get(key)
            if bid is not None or stored:
                changes.append((b"b/" + encode((account.name, key)), encode(bid.dump()) if bid else None))


def _page_changes(ledger: ItemLedger, name: bytes, changes: list[Change]) -> None:
    for number in ledger.optimum.changed:
        page = ledger.optimum.pages[number]
        data = _swapped(page).tobytes() if _BIG_ENDIAN else page.tobytes()
        changes.append((b"o/%d/%d/%b" % (ledger.serial, number, name), data))
    ledger.optimum.changed.clear()


def _swapped(page: "array[float]") -> "array[float]":
    page = page[:]
    page.byteswap()
    return page


def read_head(number: int, records: dict[bytes, bytes]) -> dict[str, Any]:
    try:
        head: dict[str, Any] = loads(records[HEAD])
        version = head["v"]
    except (KeyError, ValueError, TypeError):
        raise UnsafeError(f"state partition {number} is empty or has lost its head. {_ADVICE}") from None
    if version != FORMAT:
        raise UnsafeError(
            f"state partition {number} is in format {version}, and this release reads format {FORMAT}. "
            "Run the release that wrote it, or a later one"
        )
    return head


def ahead_of_log(number: int, position: int, end: int) -> UnsafeError:
    return UnsafeError(
        f"state partition {number} has decided up to offset {position}, but the events end at {end}: "
        f"Kafka has lost records. {_ADVICE}"
    )


def restore(number: int, records: dict[bytes, bytes]) -> Partition:
    """Rebuild a partition from the latest record of each key. Uses `records` up."""
    *_, partition = restore_in_steps(number, records)
    return partition


def restore_in_steps(number: int, records: dict[bytes, bytes]) -> Iterator[Partition]:
    """`restore`, pausing often so that a caller can do other work. Whole only once it has ended."""
    head = read_head(number, records)
    try:
        partition = Partition(number, head["homes"], head["topic_id"], head["position"])
        partition.origin = head["origin"]
        parts: dict[str, list[bytes]] = defaultdict(list)  # a budget's pages and open bids
        definitions = []
        for count, key in enumerate(records):
            if key.startswith(b"d/"):
                definitions.append((loads(records[key]), key[2:].decode()))
            elif key.startswith(b"o/"):
                parts[key.split(b"/", 3)[3].decode()].append(key)
            elif key.startswith(b"b/"):
                parts[loads(key[2:])[0]].append(key)
            if count % 20_000 == 0:
                yield partition
        _expect(len(definitions), head["budgets"], "budgets")
        book = partition.book
        for (rank, revision, deleted, table), name in sorted(definitions, key=lambda entry: entry[0][0]):
            account = book.open(parse_budget(name, table))
            if not deleted:
                book.go_live(account)
            account.revision, account.deleted = revision, deleted
            _load_account(account, records, parts.pop(name, []))
            if rank % 1000 == 0:
                yield partition
        for prefix, memory, count in (
            (b"i/%d", book.desk.spent_ids, head["spent_ids"]),
            (b"c/%d", book.desk.closed_bids, head["closed_bids"]),
        ):
            memory.load(count, (loads(records.pop(prefix % slot)) for slot in memory.slots(count)))
    except (LookupError, ValueError, TypeError, struct.error) as error:
        raise UnsafeError(f"state partition {number} has lost or damaged records ({error!r}). {_ADVICE}") from None
    yield partition


def _load_account(account: Account[Any], records: dict[bytes, bytes], parts: list[bytes]) -> None:
    name = account.name.encode()
    row = loads(records.pop(b"l/" + name))
    account.load(row)
    account.configure()
    if not isinstance(account, ItemAccount):
        return
    ledgers = {account.ledger.serial: (account.ledger, row[-1])}
    if isinstance(account, AuctionAccount):
        for serial in row[7]:
            stored, pages = loads(records.pop(b"w/%d/%b" % (serial, name)))
            ledger = account.past[serial] = account.new_ledger(serial)
            ledger.load(stored)
            ledger.configure(account.budget)
            ledgers[serial] = (ledger, pages)
        bids = [(loads(key[2:])[1], loads(records.pop(key))) for key in parts if key.startswith(b"b/")]
        _expect(len(bids), row[6], "open bids")
        for identity, bid in sorted(bids, key=lambda entry: entry[1][1]):
            account.load_bid(identity, bid)
    for key in parts:
        if key.startswith(b"o/"):
            _, window, number, _ = key.split(b"/", 3)
            data = records.pop(key)
            _expect(len(data), PAGE_BYTES, "bytes in a page")
            page = array("d", data)
            ledgers[int(window)][0].optimum.pages[int(number)] = _swapped(page) if _BIG_ENDIAN else page
    for ledger, pages in ledgers.values():
        _expect(len(ledger.optimum.pages), pages, "pages")
    if account.pacer and account.pacer.has_planned():
        account.pacer.traffic = Traffic(0)
        account.pacer.traffic.load(loads(records.pop(b"t/" + name)))


def _expect(found: int, recorded: int, what: str) -> None:
    if found != recorded:
        raise ValueError(f"{found} {what} where {recorded} were recorded")
