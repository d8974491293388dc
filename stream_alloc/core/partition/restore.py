"""Rebuilding a partition from the latest record of each key. State with anything missing is refused."""

import struct
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any, Final

from msgspec import MsgspecError, json, structs

from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.snapshot import Records as Records
from stream_alloc.core.budgets.snapshot import Saved, expect
from stream_alloc.core.errors import NewerFormat, UnsafeError, quoted
from stream_alloc.core.partition import format_1, format_2, format_3
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.partition.state import HEAD, rings
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.definitions import parse_budget

# Stands for the version in the heads and the manifest of a prefix that was left, so that no release reads them.
RETIRED: Final = "retired"

_ADVICE: Final = "Going on could spend a budget twice. See 'Recovery' in docs/operate/recovery.md"
_DEFINITION: Final = json.Decoder(stored.Definition).decode
_PURGED: Final = json.Decoder(stored.Purged).decode
_DAMAGE: Final = (LookupError, ValueError, TypeError, MsgspecError, struct.error)
_UPGRADES: Final = (format_1.upgraded, format_2.upgraded, format_3.upgraded)  # each to the next format


def read_head(number: int, records: Records) -> dict[str, Any]:
    try:
        head: dict[str, Any] = json.decode(records[HEAD])
        version = head["v"]
    except (KeyError, MsgspecError, TypeError):
        raise UnsafeError(f"state partition {number} is empty or has lost its head. {_ADVICE}") from None
    if version == RETIRED:
        raise retired_error(head)
    if version not in range(1, stored.FORMAT + 1):
        raise NewerFormat(
            f"state partition {number} is in format {version}, and this release reads formats up to {stored.FORMAT}. "
            "Run the release that wrote it, or a later one"
        )
    return head


def retired_error(record: dict[str, Any]) -> UnsafeError:
    return UnsafeError(
        f"this prefix is retired: its budgets have moved to prefix {quoted(record.get('moved_to'), 200)}. "
        "Use that one, on the cluster where they were imported"
    )


def ahead_of_log(number: int, position: int, end: int) -> UnsafeError:
    return UnsafeError(
        f"state partition {number} has decided up to offset {position}, but the events end at {end}: "
        f"Kafka has lost records. {_ADVICE}"
    )


def restore(number: int, records: Records) -> Partition:
    """Uses `records` up."""
    *_, partition = restore_in_steps(number, records)
    return partition


def restore_in_steps(number: int, records: Records) -> Iterator[Partition]:
    """`restore`, pausing often so that a caller can do other work. Whole only once it has ended."""
    fields = read_head(number, records)
    try:
        # Every step yields this one object, since a caller may keep the first.
        partition, obsolete = Partition(number, fields["homes"], fields["topic_id"], fields["position"]), None
        if fields["v"] < stored.FORMAT:
            keys = list(records)
            for upgrade in _UPGRADES[fields["v"] - 1 :]:
                earlier, records = records, {}
                for count, (key, value) in enumerate(upgrade(earlier)):
                    records[key] = value
                    if count % 2000 == 0:
                        yield partition
            obsolete = [key for key in keys if key not in records]
        head = json.decode(records[HEAD], type=stored.Head)
        partition.origin, partition.obsolete_keys = head.origin, obsolete
        partition.rules_from = head.rules_from if head.rules == stored.RULES else head.position
        yield from _load_accounts(partition, records, head)
        for (prefix, memory), count in zip(
            rings(partition), (head.spent_ids, head.closed_bids, head.settled, head.assumed_wins), strict=True
        ):
            memory.load(count, [records.pop(b"%b/%d" % (prefix, page)) for page in range(memory.page_count(count))])
            yield partition
    except _DAMAGE as error:
        raise _damaged(number, error) from None


def restore_budget(partition: Partition, name: str, records: Records, holds: list[bytes]) -> None:
    """Add one budget if it is there, from records in the present format. With no rings of ids, it must not decide."""
    live, purged = records.get(b"d/" + name.encode()), records.get(b"x/" + name.encode())
    try:
        if purged is not None:
            partition.router.add_purged(name, _PURGED(purged))
        elif live is not None:
            _open_account(partition, name, _DEFINITION(live), {}).restore(Saved(name, records, holds))
    except _DAMAGE as error:
        raise _damaged(partition.number, error) from None


def holder_of(key: bytes) -> str | None:
    """The budget whose open hold has this key, if it is one's."""
    return json.decode(key[2:])[0] if key.startswith(b"h/") else None


def _damaged(number: int, error: Exception) -> UnsafeError:
    lost = error.args[0] if isinstance(error, KeyError) and isinstance(error.args[0], bytes) else None
    cause = f"the record {quoted(lost.decode(errors='replace'))} is missing" if lost else str(error)
    return UnsafeError(f"state partition {number} has lost or damaged records ({cause}). {_ADVICE}")


def _load_accounts(partition: Partition, records: Records, head: stored.Head) -> Iterator[Partition]:
    # As lines, by budget. A million records as objects, freed out of order, would leave no room for their holds.
    holds: dict[str, bytearray] = defaultdict(bytearray)
    keys = deque(records)
    definitions: list[tuple[int, str, stored.Definition | stored.Purged]] = []
    for count in range(len(keys)):
        key = keys.popleft()
        if key.startswith((b"d/", b"x/")):
            definition = _PURGED(records.pop(key)) if key.startswith(b"x/") else _DEFINITION(records.pop(key))
            definitions.append((definition.rank, key[2:].decode(), definition))
        elif (holder := holder_of(key)) is not None:
            holds[holder].extend(b"%b\n%b\n" % (key, records.pop(key)))
        if count % 20_000 == 0:
            yield partition
    expect(len(definitions), head.budgets + head.purged, "budgets")
    definitions.sort(reverse=True)
    parsed: dict[bytes, Budget] = {}
    while definitions:
        rank, name, definition = definitions.pop()
        if isinstance(definition, stored.Purged):
            partition.router.add_purged(name, definition)
            continue
        account = _open_account(partition, name, definition, parsed)
        lines = bytes(holds.pop(name)).splitlines() if name in holds else []
        records.update(zip(lines[::2], lines[1::2], strict=True))
        account.restore(Saved(name, records, lines[::2]))
        if rank % 200 == 0 or account.ledger.holds:
            yield partition


def _open_account(
    partition: Partition, name: str, definition: stored.Definition, parsed: dict[bytes, Budget]
) -> Account[Any]:
    table = bytes(definition.table)
    like = parsed.get(table) or parsed.setdefault(table, parse_budget(name, json.decode(table)))
    stream = name if definition.stream == name else definition.stream
    account = partition.router.open(structs.replace(like, name=name, stream=stream), definition.deleted)
    account.revision = definition.revision
    return account
