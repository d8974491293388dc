"""A partition's state as keyed records, written as it changes. The keys do not grow with the events.

head                    The version, the input position, and counts by which a restore notices missing records.
                        Written in every transaction
d/NAME                  A budget's definition
l/NAME                  Its seq, present window and pacer
w/WINDOW/NAME           A past window that a late report can reach
p/WINDOW/PAGE/NAME      Up to 64 buckets of OPT, packed as in rules/optimum.py
s/, t/, f/, m/NAME      When it spent; its traffic by hour; its forecast; the winning prices that it has seen
a/, r/PAGE/NAME         Pages of the rings of its adjustments' ids and refs
h/[NAME,KIND,ID]        An open bid, order, lease or reserve for clicks
ids/, closed/, settled/ Pages of the rings of spent ids, closed bids, and closed orders and leases
assumed/                The same of wins that await their bill
x/NAME                  All that is left of a purged budget
arrived/NAME            An imported budget's seq and spend, for the audit
"""

from collections.abc import Iterator
from typing import Any, Final

from msgspec import Raw

from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.recent_ids import RecentIds
from stream_alloc.core.budgets.snapshot import Change as Change
from stream_alloc.core.budgets.snapshot import Snapshot, encode
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records import stored

HEAD: Final = b"head"
_STEP_RECORDS: Final = 500


def take_changes(partition: Partition, everything: bool = False) -> list[Change]:
    """The records that bring the stored state up to date, or that hold all of it. None removes a key."""
    return [change for step in changes_in_steps(partition, everything) for change in step]


def changes_in_steps(partition: Partition, everything: bool = False) -> Iterator[list[Change]]:
    """`take_changes`, a little at a time. Nothing may be decided before it has ended."""
    changes: list[Change] = []
    for _ in _add_changes(partition, everything, changes):
        if len(changes) >= _STEP_RECORDS:
            yield from [changes[at : at + _STEP_RECORDS] for at in range(0, len(changes), _STEP_RECORDS)]
            changes.clear()
    yield changes


def _add_changes(partition: Partition, everything: bool, changes: list[Change]) -> Iterator[None]:
    router, context = partition.router, partition.router.context
    changes += [(key, None) for key in partition.obsolete_keys or ()]
    everything = everything or partition.obsolete_keys is not None
    partition.obsolete_keys = None
    for name in context.streams if everything else router.redefined:
        if name in router.purged:
            changes.append((b"x/" + name.encode(), encode(router.purged[name])))
        else:
            changes.append((b"d/" + name.encode(), _definition(router.accounts[name])))
        yield
    for account in router.accounts.values() if everything else context.changed:
        account.store(Snapshot(account.name, everything, changes))
        yield
    for account in router.just_purged:
        changes += [(key, None) for key in _keys_of(account)]
        yield
    router.forget_changes()
    for prefix, memory in rings(partition):
        changes += [(b"%b/%d" % (prefix, number), page) for number, page in memory.changes(everything)]
        yield
    head = stored.Head(
        v=stored.FORMAT,
        topic_id=partition.topic_id,
        homes=partition.homes,
        position=partition.position,
        origin=partition.origin,
        rules=stored.RULES,
        rules_from=partition.rules_from,
        budgets=len(router.accounts),
        spent_ids=context.spent_ids.count,
        closed_bids=context.closed_bids.count,
        settled=context.settled.count,
        assumed_wins=context.assumed_wins.count,
        purged=len(router.purged),
    )
    changes.append((HEAD, encode(head)))


def rings(partition: Partition) -> list[tuple[bytes, RecentIds]]:
    context = partition.router.context
    return [
        (b"ids", context.spent_ids),
        (b"closed", context.closed_bids),
        (b"settled", context.settled),
        (b"assumed", context.assumed_wins),
    ]


def _keys_of(account: Account[Any]) -> list[bytes]:
    """With those that an earlier definition may have left."""
    snapshot = Snapshot(account.name, True, [])
    account.store(snapshot)
    for kind in (b"d", b"t", b"f", b"m"):
        snapshot.put(kind, None)
    return list(dict(snapshot.changes))


def _definition(account: Account[Any]) -> bytes:
    table = account.budget.table()
    stream = table.pop("stream")
    definition = stored.Definition(account.rank, account.revision, stream, Raw(encode(table)), account.calendar.deleted)
    return encode(definition)
