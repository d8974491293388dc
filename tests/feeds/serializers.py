"""Confluent's own serializers, with two schemas for a quote in each format. The second changes its types."""

import json
from datetime import UTC, datetime

from confluent_kafka.schema_registry import SchemaRegistryClient, topic_subject_name_strategy
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.common.protobuf import decimal_to_protobuf
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pool, message_factory, text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto

SETTINGS = {"subject.name.strategy": topic_subject_name_strategy}
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 30, "scale": 4}


def client(url):
    return SchemaRegistryClient({"url": url, "max.retries": 0})


def avro_record(name, **fields):
    return json.dumps({"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]})


def protobuf_class(name, **fields):
    """The class that protoc would make. It is the file's second message, so that its index is not the default."""
    file = text_format.Parse('syntax: "proto3" package: "shop" message_type {name: "Other"}', FileDescriptorProto())
    file.name, message, pool = f"{name}.proto", file.message_type.add(name=name), descriptor_pool.Default()
    for number, (field, kind) in enumerate(fields.items(), 1):
        if "." in kind:
            message.field.add(name=field, number=number, label=1, type=11, type_name=f".{kind}")
            file.dependency.extend({pool.FindMessageTypeByName(kind).file.name} - set(file.dependency))
        else:
            message.field.add(name=field, number=number, label=1, type=f"TYPE_{kind.upper()}")
    file.message_type[0].name += name
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(f"shop.{name}"))


OLD_QUOTE = protobuf_class("OldQuote", n="int64", px="float", at="int64")
NEW_QUOTE = protobuf_class(
    "NewQuote", venue="string", n="int64", px="confluent.type.Decimal", at="google.protobuf.Timestamp"
)


def quote_writers(registry, form, topic):
    """For each schema, a function from a number, a Decimal price and a time in milliseconds to a record's value."""
    context = SerializationContext(topic, "value")

    def moment(ms):
        return datetime.fromtimestamp(ms // 1000, UTC).replace(microsecond=ms % 1000 * 1000)

    if form == "avro":
        micros = {"type": "long", "logicalType": "timestamp-micros"}
        schemas = [avro_record("Quote", n="long", px="float", at="long")]
        schemas += [avro_record("Quote", venue=["null", "string"], n="long", px=DECIMAL, at=micros)]
        old, new = (AvroSerializer(registry, schema, conf=SETTINGS) for schema in schemas)
    elif form == "json":
        base = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Quote", "type": "object"}
        schemas = [base | {"properties": {"px": {"type": kind}}} for kind in ("number", "string")]
        old, new = (JSONSerializer(json.dumps(schema), registry, conf=SETTINGS) for schema in schemas)
    else:
        old, new = (ProtobufSerializer(kind, registry, SETTINGS) for kind in (OLD_QUOTE, NEW_QUOTE))

    def write_old(n, price, ms):
        fields = {"n": n, "px": float(price), "at": ms}
        return old(OLD_QUOTE(**fields) if form == "protobuf" else fields, context)

    def write_new(n, price, ms):
        fields = {"venue": "x", "n": n, "px": price, "at": moment(ms)}
        if form == "json":
            return new(fields | {"px": str(price), "at": moment(ms).isoformat()}, context)
        return new(
            NEW_QUOTE(**fields | {"px": decimal_to_protobuf(price, 4)}) if form == "protobuf" else fields, context
        )

    return write_old, write_new
