"""Confluent's deserializers are the reference: python -m tests.feeds.comparison [SEEDS]."""

import asyncio
import json
import math
import sys
from collections import Counter
from contextlib import aclosing
from datetime import UTC, date, time
from decimal import Decimal
from uuid import UUID

from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.schema_registry.common.protobuf import protobuf_to_decimal
from confluent_kafka.schema_registry.json_schema import JSONDeserializer, JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer, ProtobufSerializer
from confluent_kafka.serialization import SerializationContext

from stream_alloc.core.errors import EventError
from stream_alloc.core.partition.machine import Record
from stream_alloc.feeds.registry.decoding import Decoder
from stream_alloc.feeds.registry.values import amended
from stream_alloc.feeds.source import Source
from stream_alloc.readers.messages.translator import Translator
from stream_alloc.readers.reading import Reading, Tally
from tests.feeds import random_schemas
from tests.feeds.registries import StandIn
from tests.feeds.serializers import SETTINGS, client

FORMS = ("avro", "protobuf", "json")
CONTEXT = SerializationContext("t", "value")
AS_SOURCE = 10  # one Protobuf schema in so many comes as some registries give it, which takes a compiler


def written(form, seed, registry, confluent):
    """Each record's bytes, and what Confluent's deserializer makes of them."""
    if form == "protobuf":
        sources, records = random_schemas.protobuf(seed)
        write = ProtobufSerializer(type(records[0]), confluent, SETTINGS)
        read = ProtobufDeserializer(type(records[0]), SETTINGS, confluent)
    elif form == "avro":
        schema, records = random_schemas.avro(seed)
        write = AvroSerializer(confluent, json.dumps(schema), conf=SETTINGS)
        read = AvroDeserializer(confluent, conf=SETTINGS)
    else:
        schema, records = random_schemas.json_schema(seed)
        write = JSONSerializer(json.dumps(schema), confluent, conf=SETTINGS)
        read = JSONDeserializer(None, schema_registry_client=confluent, conf=SETTINGS)
    values = [write(record, CONTEXT) for record in records]
    theirs = [read(value, CONTEXT) for value in values]
    if form == "protobuf" and seed % AS_SOURCE == 0:
        for name, text in sources.items():
            for id in registry.subjects.get(name, registry.subjects["t-value"][-1:] if "root" in name else []):
                registry.schemas[id - 1]["schema"] = text
    return zip(values, map(plain, theirs) if form == "protobuf" else theirs, strict=True)


def plain(message):
    """Without the texts, bytes and lists that are empty because they were not sent."""

    def value(field, each):
        return plain(each) if field.message_type else field.enum_type.values[each].name if field.enum_type else each

    match message.DESCRIPTOR.name:
        case "Timestamp":
            return message.ToDatetime(UTC)
        case "Decimal":
            return protobuf_to_decimal(message)
        case "FloatValue":
            return message.value
    defaults = [field for field in message.DESCRIPTOR.fields if not field.has_presence and not field.is_repeated]
    fields = {
        field.name: value(field, field.default_value) for field in defaults if field.cpp_type != field.CPPTYPE_STRING
    }
    for field, each in message.ListFields():
        if field.message_type and field.message_type.GetOptions().map_entry:
            inner = field.message_type.fields[1]
            each = {key if type(key) is str else json.dumps(key): value(inner, each[key]) for key in each}
        else:
            each = [value(field, one) for one in each] if field.is_repeated else value(field, each)
        fields |= {} if each == {} else {field.name: each}
    return fields


def same(theirs, ours):
    match theirs:
        case dict():
            return theirs.keys() == ours.keys() and all(same(theirs[key], ours[key]) for key in theirs)
        case list():
            return len(theirs) == len(ours) and all(map(same, theirs, ours))
        case float() if not math.isfinite(theirs):
            return ours is None
        case float():
            return theirs in (ours, random_schemas.single(ours))
        case bytes():
            return ours == f"bytes:{theirs.hex()}"
        case Decimal() | UUID():
            return type(ours) is str and type(theirs)(ours) == theirs
        case date() | time():
            return type(theirs).fromisoformat(ours) == theirs
    return ours == theirs and isinstance(ours, bool) == isinstance(theirs, bool)


async def compare(form, seeds):
    """How many records were read the same, and how many became dead letters, by their cause."""
    outcomes, translator = Counter(), Translator(Reading("s"))
    translator.amend = amended
    with StandIn() as registry:
        confluent = client(registry.url)
        async with aclosing(Decoder(Source(registry.url), "t")) as decoder:
            for seed in seeds:
                for value, theirs in written(form, seed, registry, confluent):
                    await decoder.learn([record := Record(0, 0, None, value, ())], bool)
                    try:
                        ours = decoder.value(record)
                    except EventError as error:
                        outcomes[str(error).rpartition("; ")[2]] += 1
                        continue
                    assert same(theirs, json.loads(ours)), (form, seed, theirs, ours)
                    [event] = translator.translate(ours, Tally())
                    assert event.bid == round(float(theirs["price"]), 2), (form, seed, theirs, event)
                    outcomes["same"] += 1
    return outcomes


if __name__ == "__main__":
    for form in FORMS:
        outcomes = asyncio.run(compare(form, range(int(sys.argv[1]))))
        print(f"{form}: {dict(outcomes)}", flush=True)
        assert outcomes.keys() <= {"same", "declare nested messages before maps"}
