"""A topic's records as JSON, each read with the schema that wrote it."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from io import BytesIO
from typing import Final, NamedTuple
from uuid import UUID

import orjson

from stream_alloc.core.errors import EventError, StreamAllocError, printable
from stream_alloc.core.partition.machine import Record
from stream_alloc.feeds.registry.avro import avro_reader
from stream_alloc.feeds.registry.client import Registry, Schema, SchemaId
from stream_alloc.feeds.registry.protobuf import protobuf_reader
from stream_alloc.feeds.sink import BATCH
from stream_alloc.feeds.source import Source

Reader = Callable[[BytesIO], object]

_REPLICA_LAG_SECONDS: Final = 1.0


class _Framed(NamedTuple):
    schema: SchemaId
    body: bytes


class Decoder:
    def __init__(self, registry: Source) -> None:
        self._registry = Registry(registry)
        self._readers: dict[SchemaId, Reader] = {}
        self._unknown: deque[SchemaId] = deque(maxlen=BATCH)
        self._asking = asyncio.Lock()

    async def aclose(self) -> None:
        await self._registry.close()

    async def learn(self, records: Sequence[Record]) -> None:
        """Fetch these records' schemas. It raises if the registry can't say, so that no record is blamed for that."""
        ids = {framed.schema for each in records for framed in (_key(each), _value(each)) if framed}
        if ids - self._readers.keys():
            async with self._asking:
                if doubted := await self._fetch(ids) - set(self._unknown):
                    await asyncio.sleep(_REPLICA_LAG_SECONDS)  # another of its servers may have just registered it
                    self._unknown += await self._fetch(doubted)

    def value(self, record: Record) -> bytes | None:
        """Raises EventError."""
        if not record.value:
            return record.value
        if framed := _value(record):
            return self._json(framed)
        raise EventError("unreadable", "the record does not start with a schema id, as a registry's serializers write")

    def stream(self, record: Record) -> str | None:
        """A plain key, or one with a schema that holds a single text."""
        if not (framed := _key(record)):
            return record.key.decode(errors="replace") if record.key else None
        with suppress(EventError, orjson.JSONDecodeError):
            key = orjson.loads(self._json(framed))
            [key, *more] = key.values() if key and isinstance(key, dict) else [key]
            if isinstance(key, str) and not more:
                return key
        return None

    async def _fetch(self, ids: set[SchemaId]) -> set[SchemaId]:
        """Returns those that the registry doesn't know."""
        for id in ids - self._readers.keys():
            if schema := await self._registry.schema(id):
                try:
                    self._readers[id] = await asyncio.to_thread(_reader, schema)
                except Exception as error:  # each library has its own, and lets others through
                    raise StreamAllocError(f"can't use schema {id} of {self._registry.name}: {_why(error)}") from None
        return ids - self._readers.keys()

    def _json(self, framed: _Framed) -> bytes:
        if not (read := self._readers.get(framed.schema)):
            raise EventError("unreadable", f"{self._registry.name} has no schema {framed.schema}")
        try:
            return orjson.dumps(read(BytesIO(framed.body)), _as_text, orjson.OPT_NON_STR_KEYS)
        except Exception as error:
            raise EventError("unreadable", f"the record does not fit schema {framed.schema}: {_why(error)}") from None


def _key(record: Record) -> _Framed | None:
    return _framed(record, "__key_schema_id", record.key)


def _value(record: Record) -> _Framed | None:
    return _framed(record, "__value_schema_id", record.value)


def _framed(record: Record, header: str, data: bytes | None) -> _Framed | None:
    """A 0 and a 32-bit id, or a 1 and a GUID. They come before the data, or from Confluent 8 perhaps in a header."""
    data = (dict(record.headers).get(header) or b"") + (data or b"")
    if len(data) >= 5 and data[0] == 0:
        return _Framed(int.from_bytes(data[1:5], signed=True), data[5:])
    if len(data) >= 17 and data[0] == 1:
        return _Framed(UUID(bytes=data[1:17]), data[17:])
    return None


def _reader(schema: Schema) -> Reader:
    if schema.kind == "JSON":
        return lambda body: orjson.Fragment(body.read())
    return {"AVRO": avro_reader, "PROTOBUF": protobuf_reader}[schema.kind](schema)


def _as_text(value: object) -> str:
    """A decimal stays text, since a JSON number would be read as a float."""
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, Decimal):
        return str(value)
    raise TypeError


def _why(error: Exception) -> str:
    return printable(str(error)[:300]) or type(error).__name__
