"""The budgets topic: partition 0 describes the deployment, partition 1 holds each name's definition."""

import asyncio
from dataclasses import asdict, dataclass
from math import inf
from typing import Any, Final

import orjson

from stream_alloc.core.errors import UnsafeError, UsageError
from stream_alloc.core.partition.restore import RETIRED, retired_error
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.commands import Signer
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.encoding import encode
from stream_alloc.kafka.follower import Follower
from stream_alloc.kafka.log import Log, LogError, Outgoing, read_compacted
from stream_alloc.kafka.settings import Names
from stream_alloc.kafka.tasks import Tasks

FORMAT: Final = 1
PARTITIONS: Final = 2
_DEPLOYMENT_KEY: Final = b"deployment"


@dataclass(frozen=True, slots=True)
class Manifest:
    id: str
    homes: int  # the number of partitions at creation, by which streams are placed
    seeded: int  # the state partitions that have had their first record
    events_topic_id: str
    signer: str | None  # a fingerprint of the key that signs commands

    def record(self, names: Names) -> Outgoing:
        return Outgoing(names.budgets, 0, [(_DEPLOYMENT_KEY, encode({"v": FORMAT, **asdict(self)}))])

    def signer_for(self, keys: tuple[bytes, ...]) -> Signer:
        signer = Signer(keys, self.id)
        if self.signer and self.signer not in signer.fingerprints():
            raise UsageError(
                "budget commands here are signed with a key that this process lacks; "
                "set STREAM_ALLOC_COMMAND_KEY or --command-key-file"
            )
        return signer


@dataclass(frozen=True, slots=True)
class Definition:
    budget: Budget
    revision: int
    deleted: bool
    signer: str | None
    sent_before: int | None = None  # an offset of its home partition: the end of the commands sent with it

    def encode(self) -> tuple[bytes, bytes]:
        fields = {"revision": self.revision, "deleted": self.deleted, "signer": self.signer}
        place = {} if self.sent_before is None else {"sent_before": self.sent_before}
        return self.budget.name.encode(), encode({"v": FORMAT, "table": self.budget.table(), **fields, **place})


async def read_manifest(log: Log, names: Names, fenced: bool = False) -> Manifest | None:
    record = (await read_compacted(log, names.budgets, 0, fenced)).get(_DEPLOYMENT_KEY)
    return None if record is None else Manifest(**_fields(names, record))


class Definitions:
    """Reading them again parses only those that have changed."""

    def __init__(self, log: Log, names: Names) -> None:
        self._log = log
        self._names = names
        self._parsed: dict[tuple[bytes, bytes], Definition] = {}

    async def read(self, fenced: bool) -> dict[str, Definition]:
        records = await read_compacted(self._log, self._names.budgets, 1, fenced)
        self._parsed = {each: self._parsed.get(each) or _definition(self._names, *each) for each in records.items()}
        return {definition.budget.name: definition for definition in self._parsed.values()}


class Registry:
    """The manifest and the definitions, kept up to date while `run` runs."""

    def __init__(self, log: Log, names: Names) -> None:
        self.manifest: Manifest | None = None
        self.definitions: dict[str, Definition] = {}
        self._log, self._names = log, names
        self._followers = (
            Follower(log, names.budgets, 0, self._take_manifest, lambda: None),
            Follower(log, names.budgets, 1, self._take_definition, self.definitions.clear),
        )

    async def run(self) -> None:
        async with Tasks() as tasks:
            for follower in self._followers:
                tasks.start(follower.run())
            await tasks.finish_within(None)

    def age(self) -> float:
        return max(follower.age() for follower in self._followers)

    def is_loaded(self) -> bool:
        return self.age() < inf and (self.manifest is not None or not self.definitions)

    def fault(self) -> str | None:
        return self._followers[0].fault or self._followers[1].fault

    async def catch_up(self) -> None:
        """With every transaction that has begun, for a caller that has fenced their writer."""
        async with self._log.reader(self._names.budgets, 1) as reader:
            _, end = await reader.span()
        while self._followers[1].offset < end:
            if fault := self._followers[1].fault:
                raise LogError(fault)
            await asyncio.sleep(0.005)

    def _take_manifest(self, key: bytes, value: bytes | None) -> None:
        if key == _DEPLOYMENT_KEY and value is not None:
            self.manifest = Manifest(**_fields(self._names, value))

    def _take_definition(self, key: bytes, value: bytes | None) -> None:
        if value is None:
            self.definitions.pop(key.decode(), None)
        else:
            self.definitions[key.decode()] = _definition(self._names, key, value)


async def read_definitions(log: Log, names: Names, fenced: bool) -> dict[str, Definition]:
    return await Definitions(log, names).read(fenced)


async def read_streams(log: Log, names: Names) -> set[str]:
    """The streams that live budgets read."""
    records = (await read_compacted(log, names.budgets, 1, fenced=False)).values()
    definitions = (_fields(names, record) for record in records)
    return {each["table"]["stream"] for each in definitions if not each["deleted"]}


def _definition(names: Names, key: bytes, value: bytes) -> Definition:
    fields = _fields(names, value)
    return Definition(parse_budget(key.decode(), fields.pop("table")), **fields)


def _fields(names: Names, record: bytes) -> dict[str, Any]:
    try:
        fields: dict[str, Any] = orjson.loads(record)
        version = fields.pop("v")
    except (ValueError, LookupError, TypeError, AttributeError):
        raise UnsafeError(f"{names.budgets} holds a record that stream-alloc did not write") from None
    if version == RETIRED:
        raise retired_error(fields)
    if version != FORMAT:
        raise UnsafeError(f"{names.budgets} is in format {version}, and this release reads format {FORMAT}")
    return fields
