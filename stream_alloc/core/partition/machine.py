"""One partition of the events topic as a state machine: records in, outputs and new state out.

The outputs are a pure function of the records, however they are batched. The worker, the audit and
the simulation all run this.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Final, NamedTuple

from mypy_extensions import mypyc_attr

from stream_alloc.core import limits
from stream_alloc.core.errors import BudgetError, EventError, quoted
from stream_alloc.core.partition.router import Router, Stream
from stream_alloc.core.records import notices
from stream_alloc.core.records.commands import COMMAND_TYPE, SIGNATURE_HEADER, parse_command
from stream_alloc.core.records.dead_letters import dead_letter
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Adjustment, Auction, Event, Item, Price
from stream_alloc.core.records.homes import home_partition
from stream_alloc.core.records.parsing import decode, parse_event, usual_event

Headers = Sequence[tuple[str, bytes | None]]
# (payload, signature, offset). Raises EventError for a command that must not be applied.
CommandCheck = Callable[[bytes, bytes | None, int], None]

FIRST_TIME_HEADER: Final = "stream-alloc-timestamp"
ORIGIN_HEADER: Final = "stream-alloc-origin"
_RETRY_USUAL: Final = 16  # records; a failed try costs more than a good one saves
_WORK_BYTES: Final = 512
_UNREADABLE_WORK: Final = 256  # its batch may have been unpacked as far as the limit


@mypyc_attr(acyclic=True)
class Record:
    __slots__ = ("headers", "key", "offset", "timestamp", "value")

    def __init__(
        self, offset: int, timestamp: int, key: bytes | None, value: bytes | None, headers: Headers = ()
    ) -> None:
        self.offset = offset
        self.timestamp = timestamp
        self.key = key
        self.value = value
        self.headers = headers


class Unreadable(Record):
    """Stands for a batch that could not be unpacked; `value` holds its bytes."""

    __slots__ = ("cause",)

    def __init__(self, offset: int, timestamp: int, batch: bytes, cause: str) -> None:
        super().__init__(offset, timestamp, None, batch)
        self.cause = cause


class Forward(NamedTuple):
    home: int
    key: bytes
    value: bytes
    headers: Headers


class Partition:
    def __init__(self, number: int, homes: int, topic_id: str, position: int) -> None:
        self.number = number
        self.homes = homes
        self.topic_id = topic_id
        self.position = position  # the offset of the next record
        self.origin: int | None = position  # where a replay must start; None once the topic was replaced
        self.rules_from = position  # from where this release's rules have decided
        self.obsolete_keys: list[bytes] | None = None  # after an upgrade, until all has been written anew
        self.router = Router()
        self.check_command: CommandCheck = lambda payload, signature, offset: None
        self.dead_letters: list[dict[str, Any]] = []
        self.forwards: list[Forward] = []
        self.work = 0  # done so far, as `process` counts it
        self._unusual = 0

    def process(self, records: Iterator[Record], most_work: int) -> int:
        """Take records until they end or it has done `most_work`. Returns how many it took.

        Work bounds both time and memory, whatever a record produces. A unit is one budget's look at an event,
        512 bytes of input, a hold that has gone silent, or a past window that a new one must look at.
        """
        router = self.router
        streams, context = router.streams, router.context
        taken, work = 0, -context.extra_work
        for record in records:
            taken += 1
            offset, key, payload = record.offset, record.key, record.value
            self.position, headers = offset + 1, record.headers
            arrived = record.timestamp if record.timestamp < limits.LATEST_MS else limits.LATEST_MS  # `min` costs more
            work += 1 + ((len(payload) if payload else 0) + (len(key) if key else 0)) // _WORK_BYTES
            try:
                event = None if headers or self._unusual else usual_event(payload, arrived)
                if event is None:
                    self._unusual = (self._unusual - 1) % _RETRY_USUAL
                    for name, value in headers:
                        work += 1 + (len(name) + len(value or b"")) // _WORK_BYTES
                    fields = decode(payload)
                    if fields.get("type") == COMMAND_TYPE:
                        self._obey(record, fields, arrived)
                    else:
                        arrived = _first_time(headers, arrived)
                        event = parse_event(fields, key, arrived)
                        if isinstance(event, Adjustment):
                            self._authorize(event, record)
                if event is not None:
                    stream = streams.get(event.stream)
                    if stream is None:
                        self._decide_or_forward(event, record, arrived)
                    else:
                        if stream.only is None:
                            work += _readers(event, stream)
                        router.decide_on(stream, event, offset, arrived)
            except EventError as error:
                work += self._refuse(record, error)
            if work + context.extra_work >= most_work:
                break
        self.work += work + context.extra_work
        return taken

    def _authorize(self, event: Adjustment, record: Record) -> None:
        """It gives power over a budget, as a command does."""
        signature = dict(record.headers).get(SIGNATURE_HEADER)
        self.check_command(record.value or b"", signature, record.offset)
        event.is_signed = signature is not None

    def _decide_or_forward(self, event: Event, record: Record, arrived: int) -> None:
        """For a stream that has no budget here."""
        home = home_partition(event.stream, self.homes)
        if home == self.number:
            self.router.decide_on(None, event, record.offset, arrived)
        else:
            origin = [(FIRST_TIME_HEADER, b"%d" % arrived), (ORIGIN_HEADER, b"%d:%d" % (self.number, record.offset))]
            if isinstance(event, Adjustment):
                origin += [(name, value) for name, value in record.headers if name == SIGNATURE_HEADER and value][-1:]
            self.forwards.append(Forward(home, event.stream.encode(), record.value or b"", origin))

    def _refuse(self, record: Record, error: EventError) -> int:
        """Returns its further work. A name for the error in `process` would make a cycle with its traceback."""
        cause = EventError("unreadable", record.cause) if isinstance(record, Unreadable) else error
        self.dead_letters.append(dead_letter(cause, self.number, record.offset, record.key, record.value))
        return 0 if cause is error else _UNREADABLE_WORK

    def _obey(self, record: Record, fields: dict[str, Any], arrived: int) -> None:
        self.check_command(record.value or b"", dict(record.headers).get(SIGNATURE_HEADER), record.offset)
        command = parse_command(fields)
        if len(command.stream) > limits.NAME_CHARS or home_partition(command.stream, self.homes) != self.number:
            raise EventError("bad_command", f"stream {quoted(command.stream)} is not at home on this partition")
        router, name, revision = self.router, command.name, command.revision
        known, context = router.accounts.get(name) or router.purged.get(name), router.context
        if known and revision <= known.revision:
            message = f"revision {revision} of {quoted(name)} is not newer than {known.revision}"
            raise EventError("replayed_command", message)
        context.offset, context.arrived = record.offset, arrived
        verb, note = command.verb(), None
        before = router.accounts[name].budget if name in router.accounts else None
        changed: list[str] = []
        try:
            if verb == "purge":
                router.purge(name, arrived)
            elif command.table is None:
                router.delete(name, arrived)
            else:
                budget = parse_budget(name, command.table)
                if budget.stream != command.stream:
                    raise BudgetError(f"budget {quoted(name)}: stream differs from the command's")
                note = router.apply(budget, arrived)
                changed = before.changed_keys(router.accounts[name].budget) if before is not None else []
        except BudgetError as error:
            name = name[: limits.NAME_CHARS]
            notice = notices.command_refused(
                record.offset, budget=name, revision=revision, command=verb, message=str(error), ts=arrived
            )
        else:
            if command.rewind is not None:  # either clock may be the wrong one, and the later forgets no spend
                router.rewind(name, max(arrived, command.rewind))
            (router.accounts.get(name) or router.purged[name]).revision = revision
            notice = notices.command_applied(
                record.offset,
                budget=name,
                revision=revision,
                command=verb,
                floor_note=note,
                ts=arrived,
                changed=changed,
            )
        context.notices.append(notice)


def _readers(event: Event, stream: Stream) -> int:
    """The most budgets that can look at it."""
    if isinstance(event, Auction) and event.value is None:
        return len(event.values or ())
    return len(stream.live) if isinstance(event, (Price, Item, Auction)) else 0


def _first_time(headers: Headers, arrived: int) -> int:
    """When a forwarded event first reached the broker. Anyone can write the header, so it is capped."""
    for name, value in headers:
        if name == FIRST_TIME_HEADER and value and value.isdigit() and len(value) < 20:
            return min(int(value), arrived)
    return arrived
