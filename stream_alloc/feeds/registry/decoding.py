"""A topic's records as JSON, each read with the schema that wrote it."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from io import BytesIO
from typing import Final, NamedTuple
from uuid import UUID

import orjson

from stream_alloc.core.errors import EventError, StreamAllocError, printable
from stream_alloc.core.partition.machine import Record
from stream_alloc.feeds.registry.avro import avro_reader
from stream_alloc.feeds.registry.client import Registry, SchemaId
from stream_alloc.feeds.registry.json_schema import json_reader
from stream_alloc.feeds.registry.protobuf import protobuf_reader
from stream_alloc.feeds.registry.values import as_text
from stream_alloc.feeds.sink import BATCH
from stream_alloc.feeds.source import Source
from stream_alloc.readers.messages.formats import ErrorReply

Reader = Callable[[BytesIO], object]

_READERS: Final = {"AVRO": avro_reader, "PROTOBUF": protobuf_reader, "JSON": json_reader}
_REPLICA_LAG_SECONDS: Final = 1.0


class _Id(NamedTuple):
    subject: str
    number: SchemaId


class _Framed(NamedTuple):
    schema: _Id
    body: bytes


class Decoder:
    def __init__(self, registry: Source, topic: str) -> None:
        self._registry = Registry(registry)
        self._topic = topic
        self._readers: dict[_Id, Reader] = {}
        self._unknown: deque[_Id] = deque(maxlen=BATCH)
        self._asking = asyncio.Lock()

    async def aclose(self) -> None:
        await self._registry.close()

    async def learn(self, records: Sequence[Record], needs_key: Callable[[bytes | None], bool]) -> None:
        """Fetch these records' schemas. It raises if the registry can't say, so that no record is blamed for that.

        Any key may look as if it had an id, as a Java long does. So it is asked about only if its value needs it.
        """
        await self._learn({value.schema for each in records if (value := self._framed(each, "value"))})
        wanted = set()
        for record in records:
            if (key := self._framed(record, "key")) and key.schema not in self._readers and key.schema not in wanted:
                with suppress(EventError, ErrorReply):
                    wanted |= {key.schema} if needs_key(self.value(record)) else set()
        await self._learn(wanted)

    def value(self, record: Record) -> bytes | None:
        """Raises EventError."""
        if not record.value:
            return record.value
        if framed := self._framed(record, "value"):
            return self._json(framed)
        raise EventError("unreadable", "the record does not start with a schema id, as a registry's serializers write")

    def stream(self, record: Record) -> str | None:
        """A plain key, or one with a schema that holds a single text."""
        if not (framed := self._framed(record, "key")):
            return record.key.decode(errors="replace") if record.key else None
        with suppress(EventError, orjson.JSONDecodeError):
            key = orjson.loads(self._json(framed))
            [key, *more] = key.values() if key and isinstance(key, dict) else [key]
            if isinstance(key, str) and not more:
                return key
        return None

    async def _learn(self, ids: set[_Id]) -> None:
        if ids - self._readers.keys():
            async with self._asking:
                if doubted := await self._fetch(ids, by_subject=True) - set(self._unknown):
                    await asyncio.sleep(_REPLICA_LAG_SECONDS)  # another of its servers may have just registered it
                    await self._fetch(doubted, by_subject=True)
                    self._unknown += await self._fetch(doubted, by_subject=False)  # which may be named otherwise

    async def _fetch(self, ids: set[_Id], by_subject: bool) -> set[_Id]:
        """Returns those that the registry doesn't know."""
        for id in ids - self._readers.keys():
            if schema := await self._registry.schema(id.number, id.subject if by_subject else None):
                try:
                    self._readers[id] = await asyncio.to_thread(_READERS[schema.kind], schema)
                except Exception as error:  # each library has its own, and lets others through
                    raise StreamAllocError(
                        f"can't use schema {id.number} of {self._registry.name}: {_why(error)}"
                    ) from None
        return ids - self._readers.keys()

    def _json(self, framed: _Framed) -> bytes:
        number = framed.schema.number
        if not (read := self._readers.get(framed.schema)):
            raise EventError("unreadable", f"{self._registry.name} has no schema {number}")
        try:
            return orjson.dumps(read(BytesIO(framed.body)), as_text, orjson.OPT_NON_STR_KEYS)
        except Exception as error:
            raise EventError("unreadable", f"the record does not fit schema {number}: {_why(error)}") from None

    def _framed(self, record: Record, part: str) -> _Framed | None:
        """A 0 and a 32-bit id, or a 1 and a GUID. They come before the data, or from Confluent 8 on in a header."""
        data = (dict(record.headers).get(f"__{part}_schema_id") or b"") + (getattr(record, part) or b"")
        if len(data) >= 5 and data[0] == 0:
            return _Framed(_Id(f"{self._topic}-{part}", int.from_bytes(data[1:5], signed=True)), data[5:])
        if len(data) >= 17 and data[0] == 1:
            return _Framed(_Id(f"{self._topic}-{part}", UUID(bytes=data[1:17])), data[17:])
        return None


def _why(error: Exception) -> str:
    return printable(str(error)[:300]) or type(error).__name__
