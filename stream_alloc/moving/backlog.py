"""What waits for a worker after an import: the events and commands that none had come to."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from stream_alloc.core.errors import EventError
from stream_alloc.core.partition.machine import FIRST_TIME_HEADER, Headers, Partition
from stream_alloc.core.records.commands import COMMAND_TYPE, Command, Signer, parse_command
from stream_alloc.core.records.events import Adjustment
from stream_alloc.core.records.homes import home_partition
from stream_alloc.core.records.parsing import decode, parse_event
from stream_alloc.kafka.log import Outgoing
from stream_alloc.moving.export_file import Export, Move, Undecided


class Waiting(NamedTuple):
    stream: str  # empty for a record that will be a dead letter
    key: bytes | None
    value: bytes | None
    headers: Headers


def undecided(move: Move, homes: int, old_signer: Signer | None, signer: Signer) -> list[Waiting]:
    """In the order in which the old prefix would have decided them: what it had yet to forward comes last."""
    at_home: list[Waiting] = []
    astray: list[Waiting] = []
    for record in move.undecided:
        waiting = _waiting(record, old_signer, signer)
        (at_home if home_partition(waiting.stream, homes) == record.partition else astray).append(waiting)
    return at_home + astray


def pending_commands(export: Export, partitions: Sequence[Partition], signer: Signer) -> list[Waiting]:
    reached = {name: each.revision for partition in partitions for name, each in partition.router.accounts.items()}
    waiting = []
    for name, each in sorted(export.definitions.items(), key=lambda item: not item[1].deleted):
        if each.revision > reached.get(name, 0) and (name in reached or not each.deleted):
            stream = each.table["stream"]
            payload = Command(name, stream, each.revision, None if each.deleted else each.table).encode()
            waiting.append(Waiting(stream, stream.encode(), payload, signer.sign(payload)))
    return waiting


def batches(waiting: Sequence[Waiting], topic: str, homes: int) -> list[Outgoing]:
    by_home = defaultdict(list)
    for each in waiting:
        by_home[home_partition(each.stream, homes)].append(each)
    return [
        Outgoing(topic, home, [(each.key, each.value) for each in group], [each.headers for each in group])
        for home, group in by_home.items()
    ]


def _waiting(record: Undecided, old_signer: Signer | None, signer: Signer) -> Waiting:
    # As for a forwarded event, so that one with no `ts` keeps the time at which it first arrived.
    headers: Headers = [(FIRST_TIME_HEADER, record.first_time or b"%d" % record.arrived)]
    stream, payload = "", record.value or b""
    with suppress(EventError):
        fields = decode(payload)
        if fields.get("type") == COMMAND_TYPE:
            stream, is_signed = parse_command(fields).stream, True
        else:
            event = parse_event(fields, record.key, record.arrived)
            stream, is_signed = event.stream, isinstance(event, Adjustment)
        if is_signed:
            if old_signer:
                old_signer.check(payload, record.signature)  # one that would have been refused stays unsigned
            headers = [*headers, *signer.sign(payload)]
    return Waiting(stream, record.key, record.value, headers)
