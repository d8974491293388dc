"""Partitions' state dealt out over another number of partitions, for a new prefix."""

from collections.abc import Iterator, Sequence
from heapq import merge
from operator import itemgetter
from typing import NamedTuple

from msgspec import json

from stream_alloc.core.budgets.holders import a_holder
from stream_alloc.core.partition import state
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records.homes import home_partition
from stream_alloc.core.records.stored import Purged, Remembered
from stream_alloc.deployment import arrivals


class Regrouped(NamedTuple):
    partitions: list[Partition]  # only to be stored: their accounts still point to where they came from
    forgotten: int  # ids that no longer fit


def regroup(old: Sequence[Partition], count: int) -> Regrouped:
    """Uses `old` up. A stream's budgets keep their order, and so do its remembered ids."""
    new = [Partition(number, count, "", 0) for number in range(count)]
    homes: dict[str, Partition] = {}
    for partition in old:
        for name, stream in partition.router.context.streams.items():
            homes[name] = new[home_partition(stream, count)]
            home, budget = homes[name].router, partition.router.accounts.get(name) or partition.router.purged[name]
            budget.rank, home.context.streams[name] = len(home.context.streams), stream
            if isinstance(budget, Purged):
                home.purged[name] = budget
            else:
                home.accounts[name] = budget
    forgotten = 0
    for ring in range(len(state.rings(new[0]))):
        memories = {partition.number: state.rings(partition)[ring][1] for partition in new}
        for _, entry in merge(*(_by_age(partition, ring) for partition in old), key=itemgetter(0)):
            memories[homes[a_holder(entry)].number].add(entry)
        forgotten += sum([max(0, memory.count - memory.size) for memory in memories.values()])
    return Regrouped(new, forgotten)


def first_records(partition: Partition, topic_id: str, position: int) -> list[state.Change]:
    """All that a regrouped partition stores, to go on from that offset of a new events topic."""
    accounts = partition.router.accounts
    partition.topic_id, partition.position, partition.rules_from = topic_id, position, position
    partition.origin = None if partition.router.context.streams else position
    arrived = [
        (
            arrivals.PREFIX + name.encode(),
            json.encode(
                arrivals.Arrival(account.writer.seq, account.window.balance.step.text(account.ledger.spent_in_all))
            ),
        )
        for name, account in accounts.items()
    ]
    return [*arrived, *(change for change in state.take_changes(partition, everything=True) if change[1] is not None)]


def _by_age(partition: Partition, ring: int) -> Iterator[tuple[int, Remembered]]:
    """Entries have no common clock, so each counts by how many have come after it."""
    _, memory = state.rings(partition)[ring]
    return enumerate(memory.entries(), -min(memory.count, memory.size))
