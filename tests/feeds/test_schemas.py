"""What a registry's schema says is obeyed, and a field that no event needs does no harm."""

import asyncio
import json
from contextlib import aclosing

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference

from stream_alloc.core.partition.machine import Record
from stream_alloc.core.records.events import Event
from stream_alloc.core.records.parsing import event_fields
from stream_alloc.feeds.registry import decoding
from stream_alloc.feeds.registry.values import CONNECT_DECIMAL, amended
from stream_alloc.feeds.source import Source
from stream_alloc.feeds.topic import TopicFeed
from stream_alloc.readers.messages.translator import Translator
from stream_alloc.readers.reading import Reading, Tally
from tests.feeds import comparison, random_schemas
from tests.feeds.registries import StandIn
from tests.feeds.serializers import avro_record, client
from tests.feeds.test_registry import decode, framed, no_wait_for_replicas  # noqa: F401

CONNECT = {"type": "bytes", "connect.name": CONNECT_DECIMAL, "connect.parameters": {"scale": "2"}}
DEBEZIUM = json.loads(avro_record("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes"))
DIGITS = b"\4\x39\x14"  # Avro's two bytes for 14,612


@pytest.fixture(scope="module")
def registry():
    with StandIn() as registry:
        registry.client = client(registry.url)
        yield registry


def events(registry, schema, *bodies, kind="AVRO", **options):
    """For each body, its event's own fields or its dead letter's message."""
    id = registry.client.register_schema("t-value", Schema(schema, kind))
    translator = Translator(Reading("s", **options))
    translator.amend = amended

    def shown(message):
        if isinstance(message, str):
            return message
        [outcome] = translator.translate(json.dumps(message).encode(), Tally())
        if not isinstance(outcome, Event):
            return str(outcome.error)
        return {name: each for name, each in event_fields(outcome, False).items() if name not in ("type", "stream")}

    return list(map(shown, decode(registry.url, *(framed(id, body) for body in bodies))))


@pytest.mark.parametrize("form", comparison.FORMS)
def test_random_records_are_read_as_confluents_deserializers_read_them(form):
    assert asyncio.run(comparison.compare(form, range(8))) == {"same": 8 * random_schemas.RECORDS}


def test_an_id_is_looked_up_in_its_topics_context(registry):
    id = registry.client.register_schema("other-value", Schema(avro_record("Q", bid="int", ask="int")))
    swapped = {"schema": avro_record("Q", ask="int", bid="int")}
    registry.contexts = {"t-value": {id: swapped, 5000: swapped}}
    try:
        assert decode(registry.url, framed(id, b"\4\2"), framed(5000, b"\4\2")) == [{"bid": 1, "ask": 2}] * 2
        # Some registries know an id only under its own subject, which may be named for the record.
        registry.contexts = {"t-value": {}}
        assert decode(registry.url, framed(id, b"\2\4")) == [{"bid": 1, "ask": 2}]
    finally:
        registry.contexts = {}


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ({"type": "bytes", "logicalType": "big-decimal"}, b"\x08" + DIGITS + b"\4"),
        (CONNECT, DIGITS),
        (CONNECT | {"logicalType": "decimal", "scale": 2}, DIGITS),  # with no precision
        (["null", CONNECT], b"\2" + DIGITS),
        (DEBEZIUM, b"\4" + DIGITS),
    ],
    ids=range(5),
)
def test_avros_decimals(registry, kind, body):
    size = "io.debezium.data.VariableScaleDecimal" if kind is DEBEZIUM else kind
    assert events(registry, avro_record("R", price=kind, size=size), body * 2) == [{"price": 146.12, "size": 146.12}]


def test_connects_decimals_in_json_and_protobuf(registry):
    base64 = {"type": "string", "connect.type": "bytes"}
    decimal = base64 | {"title": CONNECT_DECIMAL, "connect.parameters": {"scale": "2"}}
    variable = {"title": DEBEZIUM["name"], "properties": {"value": base64}}
    schema = json.dumps({"properties": {"bid": {"oneOf": [{}, decimal]}, "ask": variable, "price": base64}})
    bodies = [b'{"bid": "ORQ=", "ask": {"scale": 1, "value": "ORQ="}}', b'{"bid": "0123"}', b'{"bid": 1.5}']
    *read, refused = events(registry, schema, *bodies, b'{"price": "1234"}', kind="JSON")
    assert read[::2] == [{"bid": 146.12, "ask": 1461.2}, {"bid": 1.5}]
    assert decode(registry.url, framed(len(registry.schemas), bodies[1])) == [{"bid": "-29251.29"}]  # d3 5d b7
    assert "price is 'bytes:d76df8'" in refused
    source = """syntax = "proto3"; message R { VariableScaleDecimal price = 1; }
        message VariableScaleDecimal { int32 scale = 1; bytes value = 2; }"""
    body = b"\0\x0a\6\x08\2\x12\2\x39\x14"
    assert events(registry, source, body, kind="PROTOBUF") == [{"price": 146.12}]


def test_other_bytes_are_never_a_number_but_may_be_an_id(registry):
    assert "price is 'bytes:3914'" in events(registry, avro_record("R", price="bytes"), DIGITS)[0]
    assert (
        "an invalid decimal"
        in events(registry, avro_record("R", price=CONNECT | {"connect.parameters": {}}), DIGITS)[0]
    )
    schema = avro_record("R", id="bytes", size="bytes", price="int")
    assert events(registry, schema, DIGITS * 2 + b"\2") == [{"id": "3914", "price": 1}]


def test_defaults_and_times_that_only_java_allows(registry):
    fields = [("a", "float", 0), ("b", "string", None), ("c", ["null", "int"], 5), ("price", "int", "x")]
    fields += [("until", {"type": "long", "logicalType": "timestamp-millis"}, 0)]
    schema = {"type": "record", "name": "R", "fields": [{"name": n, "type": t, "default": d} for n, t, d in fields]}
    body = bytes(6) + b"\2" + b"\xfe" + b"\xff" * 8 + b"\1"  # the largest long
    assert events(registry, json.dumps(schema), body) == [{"price": 1}]
    assert "an invalid timestamp-millis" in events(registry, json.dumps(schema), body, columns={"ts": "until"})[0]


def test_protobufs_zeros_count_where_an_offer_needs_them(registry):
    source = """syntax = "proto3"; import "google/protobuf/timestamp.proto";
        message Item { int32 v = 1; int32 weight = 2; int64 id = 3; int64 ts = 4; google.protobuf.Timestamp until = 5; }
        message Tick { int32 price = 1; int32 bid = 2; int32 ask = 3; int32 size = 4; }
        message Told { string type = 1; int32 id = 2; int32 cost = 3; int32 value = 4; }"""
    forever = b"\x2a\x0a\x08" + b"\xff" * 8 + b"\x7f"
    bodies = [b"\0\x08\3" + forever, b"\0\x10\2", b"\2\2\x10\7", b"\2\2", b"\2\4\x0a\3win\x10\1"]
    *items, quote, nothing, win = events(registry, source, *bodies, kind="PROTOBUF", columns={"value": "v"})
    assert items == [{"value": 3, "weight": 0}, {"value": 0, "weight": 2}]
    assert (quote, win, "has no price" in nothing) == ({"bid": 7}, {"id": 1}, True)


def test_a_message_after_a_map_is_found_however_its_writer_counts(registry):
    source = """syntax = "proto3";
        message One { map<string, int32> m = 1; message A { int32 price = 1; } }
        message Two { map<string, int32> m = 1; message A { int32 bid = 1; }
            message B { int32 ask = 1; int32 id = 2; } }"""
    bodies = [b"\4\0\0\x08\7", b"\4\0\2\x08\7", b"\4\2\2\x08\7\x10\1", b"\4\2\2\x08\7"]
    *read, unclear = events(registry, source, *bodies, kind="PROTOBUF")
    assert (read, "may mean two messages" in unclear) == ([{"price": 7}, {"price": 7}, {"id": 1, "ask": 7}], True)


def test_a_schema_that_only_imports_another_in_public_stands_for_it(registry):
    source = 'syntax = "proto3"; package shop; message A {} message B { int32 price = 1; }'
    registry.client.register_schema("shop", Schema(source, "PROTOBUF"))
    wrapper = Schema('syntax = "proto3"; import public "b.proto";', "PROTOBUF", [SchemaReference("b.proto", "shop", 1)])
    id = registry.client.register_schema("t-value", wrapper)
    assert decode(registry.url, framed(id, b"\2\2\x08\7")) == [{"price": 7}]


@pytest.mark.parametrize("stream", ["s", None])
def test_keys_that_are_java_longs_cost_no_request(registry, stream):
    id = registry.client.register_schema("t-value", Schema(avro_record("R", pair="string", price="int")))
    records = [Record(n, 0, (n << 30).to_bytes(8), framed(id, b"\2s\2"), ()) for n in range(2000)]
    translator = Translator(Reading(stream))
    feed = TopicFeed(None, "t", translator, None, decoder=None, from_end=False, until_end=False)

    async def learn():
        async with aclosing(decoding.Decoder(Source(registry.url), "t")) as decoder:
            await decoder.learn(records, feed._needs_key)

    registry.asked.clear()
    asyncio.run(learn())
    assert registry.asked == [f"/schemas/ids/{id}"]
