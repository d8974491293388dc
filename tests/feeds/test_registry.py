"""`feed kafka://… --schema-registry`, on what Confluent's own serializers write."""

import asyncio
import itertools
import json
import math
import random
import subprocess
import sys
import uuid
from contextlib import aclosing
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from click.testing import CliRunner
from confluent_kafka.admin import NewTopic
from confluent_kafka.schema_registry import Schema, SchemaReference, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.type import decimal_pb2

from stream_alloc.cli.feed import feed
from stream_alloc.core.errors import EventError, StreamAllocError, UsageError
from stream_alloc.core.partition.machine import Record
from stream_alloc.feeds.registry import decoding
from stream_alloc.feeds.sink import SourceLost
from stream_alloc.feeds.source import Source
from stream_alloc.kafka.settings import Tls
from tests.feeds.registries import StandIn, apicurio
from tests.feeds.serializers import DECIMAL, SETTINGS, avro_record, client, protobuf_class, quote_writers
from tests.support.certificates import certificates, encrypted_key
from tests.support.services import http_get, spare_port, wait_for

FORMS = ("avro", "protobuf", "json")
MAP = ("--map", "id=n", "--map", "price=px", "--map", "ts=at")
SALE = {"kind": "sell", "amount": 1000, "step": 1, "low": 100, "high": 120}
LONG_TIMES = ("timestamp-millis", "local-timestamp-micros")
START = 1_774_000_000_123
SECRET = "correct:horse/battery"


@pytest.fixture(scope="module", params=["stand-in", pytest.param("apicurio", marks=pytest.mark.long)])
def url(request, tmp_path_factory):
    if request.param == "apicurio":
        with apicurio(tmp_path_factory.mktemp("apicurio")) as url:
            yield url
    else:
        with StandIn() as registry:
            yield registry.url


@pytest.fixture
def stand_in():
    with StandIn() as registry:
        yield registry


@pytest.fixture(autouse=True)
def no_wait_for_replicas(monkeypatch):
    monkeypatch.setattr(decoding, "_REPLICA_LAG_SECONDS", 0)


def decode(source, *values, key=None, headers=()):
    """Each value's stream and fields, or why it is a dead letter."""

    async def run():
        async with aclosing(decoding.Decoder(Source(source) if isinstance(source, str) else source, "t")) as decoder:
            await decoder.learn(records := [Record(0, 0, key, value, headers) for value in values], bool)
            decode.streams = [decoder.stream(record) for record in records]
            return [attempt(decoder, record) for record in records]

    def attempt(decoder, record):
        try:
            return json.loads(decoder.value(record))
        except EventError as error:
            return str(error)

    return asyncio.run(run())


def write_avro(url, schema, fields, **settings):
    write_avro.context = SerializationContext(uuid.uuid4().hex, "value", [])
    return AvroSerializer(client(url), schema, conf=SETTINGS | settings)(fields, write_avro.context)


def framed(schema_id, body=b""):
    return b"\0" + schema_id.to_bytes(4) + body


def raw_topic(site):
    site.admin.create_topics([NewTopic(site.topic("raw"), 3)])[site.topic("raw")].result()
    return f"kafka:///{site.topic('raw')}"


def test_three_formats_whose_schemas_change_are_decided_once_though_the_feed_is_killed(site, url):
    count = 24_000 if "/apis/" in url else 600  # more than a feed sends before it is killed, where there is time
    site.apply(dict.fromkeys(FORMS, SALE), "--partitions", 1)
    arguments = ["feed", raw_topic(site), "--schema-registry", url, *MAP]
    writers = {form: quote_writers(client(url), form, f"{site.prefix}-{form}") for form in FORMS}
    chance = random.Random(1)
    quotes = [
        (n, 100 + Decimal(chance.randrange(18_000 * n // count + 1)) / 1000, START + n) for n in range(1, count + 1)
    ]
    site.worker()
    for half in (0, 1):  # the schema changes a third of the way in
        records = (
            {"key": form, "partition": FORMS.index(form), "value": writers[form][quote[0] > count // 3](*quote)}
            for quote in quotes[half * count // 2 :][: count // 2]
            for form in FORMS
        )
        site.produce(({"raw": record} for record in records), topic="raw")
        running = site.start(*arguments)
        wait_for(lambda running=running: running.metrics().get(("feed_events_total",)))
        running.kill()
        print(f"killed with {len(site.records('events')) - 1} events sent")
    site.run(*arguments, "--until-end")
    decisions = site.read(count=3 * count)
    for form in FORMS:
        own = [each for each in decisions if each["budget"] == form]
        assert [(each["id"], each["price"], each["ts"]) for each in own] == [(n, float(p), ms) for n, p, ms in quotes]
        highest = itertools.accumulate((float(price) for _, price, _ in quotes), max)
        sold = [1000 * (1 + math.log(price / 100)) / (1 + math.log(1.2)) for price in highest]
        assert [int(each["spent"]) for each in own] == pytest.approx(sold, abs=1)
    assert not site.read("dead-letters")


def test_a_registry_that_is_down_holds_the_feed_and_only_bad_records_become_dead_letters(site, stand_in):
    site.apply({"s": SALE}, "--partitions", 1)
    old, new = quote_writers(client(stand_in.url), "avro", "t")
    values = [
        old(1, 101, START),
        framed(999, b"x"),
        new(2, Decimal(102), START)[:-3],
        b"{}",
        new(3, Decimal(103), START),
    ]
    source = raw_topic(site)
    site.produce(({"raw": {"key": "s", "partition": 0, "value": value}} for value in values), topic="raw")
    stand_in.login, stand_in.troubles = "Basic bWU6aHVzaC1odXNo", itertools.repeat((503, b"hush-hush"))
    login = {"STREAM_ALLOC_REGISTRY_PASSWORD": "hush-hush", "STREAM_ALLOC_LOG_LEVEL": "debug"}
    running = site.start(
        "feed", source, "--schema-registry", stand_in.url, "--registry-username", "me", *MAP, env=login
    )
    wait_for(lambda: running.log.count("answers HTTP 503; trying again") >= 2, "the outage to be logged")
    wait_for(lambda: http_get(f"{running.url}/readyz")[0] == 503)
    assert (len(site.read("events")), site.read("dead-letters")) == (1, [])
    stand_in.troubles = iter(())
    assert [each["price"] for each in site.read("events", 3)[1:]] == [101, 103]
    causes = ["has no schema 999", "does not fit schema 2: it is cut short", "does not start with a schema id"]
    for letter, cause in zip(site.read("dead-letters", 3), causes, strict=True):
        assert (letter["reason"], cause in letter["message"]) == ("unreadable", True)
    running.stop()
    assert "hush" not in running.log
    assert "bWU6" not in running.log


@pytest.mark.long
def test_without_the_flag_a_dead_letter_names_it(site):
    site.apply({"s": SALE}, "--partitions", 1)
    source = raw_topic(site)
    site.produce([{"raw": {"value": framed(1, b"x")}}], topic="raw")
    site.run("feed", source, "--until-end", expect=2)
    assert "--schema-registry" in site.read("dead-letters")[0]["message"]


def test_avro_keeps_the_meaning_of_decimals_times_and_floats(url):
    times = {name.replace("-", "_"): {"type": "long", "logicalType": name} for name in LONG_TIMES}
    schema = avro_record(
        "Kinds",
        cost=DECIMAL,
        day={"type": "int", "logicalType": "date"},
        single=["null", "float"],
        double="double",
        **times,
    )
    moment = datetime(2026, 3, 27, 15, 0, 0, 123000, UTC)
    fields = {"cost": Decimal("12345678901234567890.0001"), "day": date(2026, 3, 27), "single": 1.0795}
    fields |= {"double": 1234567.125, "timestamp_millis": moment, "local_timestamp_micros": moment.replace(tzinfo=None)}
    assert decode(url, write_avro(url, schema, fields)) == [
        {
            "cost": "12345678901234567890.0001",
            "day": "2026-03-27",
            "single": 1.0795,
            "double": 1234567.125,
            "timestamp_millis": "2026-03-27T15:00:00.123000+00:00",
            "local_timestamp_micros": "2026-03-27T15:00:00.123000",
        }
    ]


def test_protobuf_keeps_them_too_and_reads_what_was_not_sent_as_zero(url):
    name = f"Kinds{uuid.uuid4().hex}"
    known = {
        "money": "google.type.Money",
        "text": decimal_pb2.Decimal.DESCRIPTOR.full_name,
        "filled": "google.protobuf.DoubleValue",
    }
    kinds = protobuf_class(name, id="int64", cost="double", final="bool", large="uint64", **known)
    message = kinds(money={"units": 150, "nanos": 250_000_000}, text={"value": "0.31"}, filled={}, large=2**63 + 1)
    value = ProtobufSerializer(kinds, client(url), SETTINGS)(message, SerializationContext(name, "value"))
    fields = {
        "id": 0,
        "cost": 0,
        "final": False,
        "large": 2**63 + 1,
        "money": "150.250000000",
        "text": "0.31",
        "filled": 0,
    }
    assert decode(url, value) == [fields]


def test_schemas_may_refer_to_others_and_protobuf_may_come_as_source(url):
    registry, name = client(url), uuid.uuid4().hex

    def register(kind, inner, outer, reference):
        registry.register_schema(f"{name}{kind}", Schema(inner, kind))
        references = [SchemaReference(reference, f"{name}{kind}", 1)]
        return registry.register_schema(f"{name}{kind}-value", Schema(outer, kind, references))

    avro = register("AVRO", avro_record("Side", px="int"), avro_record("Book", bid="Side", ask="Side"), "Side")
    protobuf = register(
        "PROTOBUF",
        'syntax = "proto3"; import "google/protobuf/timestamp.proto";'
        " message Side { google.protobuf.Timestamp t = 1; }",
        'syntax = "proto3"; import "side.proto"; message A { message Book { enum E { BUY = 0; }'
        " repeated Side sides = 1; map<string, int32> sizes = 2; E e = 3; optional int32 cost = 4; } }",
        "side.proto",
    )
    book = bytes([4, 0, 0]) + bytes([10, 4, 10, 2, 8, 60]) + bytes([18, 5, 10, 1, 97, 16, 7]) + bytes([32, 0])
    assert decode(url, framed(avro, bytes([2, 4])), framed(protobuf, book)) == [
        {"bid": {"px": 1}, "ask": {"px": 2}},
        {"sides": [{"t": "1970-01-01T00:01:00+00:00"}], "sizes": {"a": 7}, "e": "BUY", "cost": 0},
    ]


def test_ids_that_the_registry_lacks_are_the_records_fault(url):
    values = [framed(2**30, b"x"), framed(0, b"x"), framed(2**32 - 1, b"x"), b"\1" + bytes(range(20))]
    assert all("has no schema" in cause for cause in decode(url, *values))


def test_a_key_with_a_schema_names_the_stream_and_an_id_may_be_in_a_header(stand_in):
    url, in_header = stand_in.url, {"schema.id.serializer": header_schema_id_serializer}
    keys = {
        b"plain": "plain",
        write_avro(url, '"string"', "yen"): "yen",
        write_avro(url, avro_record("Key", symbol="string"), {"symbol": "euro"}): "euro",
        write_avro(url, avro_record("Two", a="string", b="string"), {"a": "x", "b": "y"}): None,
        (7).to_bytes(8): None,
    }
    value = write_avro(url, avro_record("Price", price="int"), {"price": 3}, **in_header)
    for key, stream in keys.items():
        assert decode(url, value, key=key, headers=write_avro.context.headers) == [{"price": 3}]
        assert decode.streams == [stream]


@pytest.mark.parametrize("form", FORMS[:2])
def test_damage_to_a_record_is_a_dead_letter_at_worst(stand_in, form):
    good, chance = quote_writers(client(stand_in.url), form, "t")[1](7, Decimal("101.5"), START), random.Random(2)
    damaged = [good[:cut] + chance.randbytes(chance.randrange(12)) for cut in range(5, len(good)) for _ in range(20)]
    *outcomes, last = decode(stand_in.url, *damaged, good)
    assert last["px"] == "101.5000"
    assert {each[:32] for each in outcomes if isinstance(each, str)} == {"the record does not fit schema 1"}


@pytest.mark.parametrize(
    "trouble", [(None, None), (500, {"error_code": 50001}), (429, {}), (502, b"<html>"), (200, b"<html>"), (200, {})]
)
def test_no_other_answer_is_taken_for_a_missing_schema(stand_in, trouble):
    stand_in.troubles = itertools.repeat(trouble)
    with pytest.raises(SourceLost, match=f"the schema registry at {stand_in.url} "):
        decode(stand_in.url, framed(1, b"x"))


def test_a_schema_that_one_server_has_yet_to_hear_of_is_asked_for_again(stand_in):
    value = write_avro(stand_in.url, '"double"', 1.5)
    stand_in.troubles = iter([(404, {"error_code": 40403})])
    assert decode(stand_in.url, value) == [1.5]


def test_a_wrong_url_or_an_unusable_schema_stops_the_feed(stand_in):
    for value in (framed(1, b"x"), b"\1" + bytes(20)):
        with pytest.raises(StreamAllocError, match="HTTP 404; check the URL"):
            decode(f"{stand_in.url}/wrong", value)
    with pytest.raises(SourceLost, match="gave no schema"):
        decode(f"http://127.0.0.1:{spare_port()}", framed(1, b"x"))
    broken = client(stand_in.url).register_schema("t", Schema("message A { nothing b = 1; }", "PROTOBUF"))
    with pytest.raises(StreamAllocError, match=r"can't use schema 1 of .*: 1:13: Expected"):
        decode(stand_in.url, framed(broken, b"\0"))


def test_logins_and_mutual_tls_work_and_no_error_holds_a_secret(tmp_path):
    files, locked = certificates(tmp_path), tmp_path / "locked.pem"
    locked.write_bytes(encrypted_key(files.key, SECRET))
    tls, value = Tls(files.ca, files.cert, locked, SECRET), framed(1, b"\6")
    with StandIn(f"me:{SECRET}", files) as registry:
        registry.schemas.append({"schema": '"int"'})
        in_url = registry.url.replace("//", "//me:correct%3Ahorse%2Fbattery@")
        assert decode(Source(registry.url, tls, "me", SECRET), value) == decode(Source(in_url, tls), value) == [3]
        for source, cause in [
            (Source(in_url.replace("battery", "staple"), tls), "refuses the login"),
            (Source(in_url, Tls(files.other_ca, files.cert, files.key)), "can't trust .* see --registry-ca"),
            (Source(in_url, Tls(files.ca)), "gave no schema"),
            (Source(in_url, Tls(files.ca, files.cert, locked)), "can't load the TLS files"),
            (Source(registry.url.replace("//", f"//me:{SECRET}@"), tls), "percent-encoded"),
            (Source(registry.url, tls, "me"), "needs --registry-username, and a password"),
        ]:
            with pytest.raises((StreamAllocError, SourceLost), match=cause) as raised:
                decode(source, value)
            assert not any(word in str(raised.value) for word in ("correct", "horse", "Basic"))


def test_the_extra_is_named_if_it_is_missing_and_nothing_else_loads_it(monkeypatch):
    monkeypatch.setattr("stream_alloc.logs.configure", lambda level: None)
    monkeypatch.delitem(sys.modules, decoding.__name__)
    monkeypatch.delitem(sys.modules, "stream_alloc.feeds.registry.avro")
    monkeypatch.setitem(sys.modules, "fastavro", None)
    flags = ["--schema-registry", "http://127.0.0.1:1", "--bootstrap", "127.0.0.1:1"]
    for source, cause in (("kafka:///t", r"pip install '\.\[registry\]'"), ("-", "for a kafka:// source")):
        with pytest.raises(UsageError, match=cause):
            CliRunner().invoke(feed, [source, *flags], catch_exceptions=False)
    script = "import sys, stream_alloc.cli.run, stream_alloc.cli.feed, stream_alloc.feeds.topic; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"confluent_kafka", "fastavro", "google.protobuf"} & set(loaded)


@pytest.mark.long
def test_the_command_takes_a_login_and_tls_files(site, tmp_path):
    files, locked, password = certificates(tmp_path), tmp_path / "locked.pem", tmp_path / "password"
    locked.write_bytes(encrypted_key(files.key, SECRET))
    password.write_text(f"{SECRET}\n")
    site.apply({"s": SALE}, "--partitions", 1)
    flags = ["feed", raw_topic(site), "--until-end", "--log-level", "debug", "--registry-ca", files.ca]
    flags += ["--registry-cert", files.cert, "--registry-key", locked, "--registry-key-password-file", password]
    flags += ["--registry-password-file", password, "--schema-registry"]
    site.produce([{"raw": {"key": "s", "value": framed(1, b"\6")}}], topic="raw")
    with StandIn(f"me:{SECRET}", files) as registry:
        registry.schemas.append({"schema": '"int"'})
        refused = site.run(*flags, registry.url, "--registry-username", "you", expect=1).stderr
        accepted = site.run(*flags, registry.url, "--registry-username", "me").stderr
    assert ("refuses the login" in refused, "horse" in refused + accepted) == (True, False)
    assert ([each["price"] for each in site.read("events")[1:]], site.read("dead-letters")) == ([3], [])
