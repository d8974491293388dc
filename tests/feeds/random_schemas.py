"""Seeded schemas in each of a registry's formats, with records that fit them. Every record has a `price`."""

import math
import struct
import tempfile
import uuid
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from itertools import count
from pathlib import Path
from random import Random

from confluent_kafka.schema_registry.common.protobuf import decimal_to_protobuf
from google.protobuf import descriptor_pool, message_factory, timestamp_pb2, wrappers_pb2  # noqa: F401
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from grpc_tools import protoc

RECORDS = 5


def single(number):
    return struct.unpack("f", struct.pack("f", number))[0]


class Chance(Random):
    """Values, the extreme ones often."""

    def __init__(self, seed):
        super().__init__(seed)
        self.names = (f"n{seed}x{number}" for number in count())

    def whole(self, bits, signed=True):
        low, high = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (0, 2**bits - 1)
        return self.choice([0, 1, low, high, self.randint(low, high), self.randrange(1000)])

    def real(self):
        plain = [round(self.uniform(-500, 500), self.randrange(5)), self.gauss(0, 1) * 10 ** self.randint(-30, 30)]
        return self.choice([0.0, math.nan, -math.inf, 3.4028234663852886e38, 1e-45, *plain * 3])

    def text(self):
        return "".join(self.choices('ab19."\\\n\0é€😀', k=self.choice([0, 1, 3, 8])))

    def data(self):
        return self.choice([b"", b"\x39\x14", self.randbytes(5)])

    def decimal(self, scale):
        return Decimal(f"{self.whole(self.choice([8, 40, 90]))}e{-scale}")

    def moment(self):
        return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=self.randint(-(10**12), 10**13))

    def price(self):
        return Decimal(self.randint(1, 99_999)) / 100

    def some(self, make):
        return [make() for _ in range(self.randrange(3))]


def avro(seed):
    """A schema, and records."""
    chance, named = Chance(seed), []

    def logical(kind, meaning, **more):
        return {"type": kind, "logicalType": meaning, **more}

    def leaf():
        scale, name = chance.randrange(9), next(chance.names)
        digits = {"precision": 30, "scale": scale}
        return chance.choice(
            [
                ("boolean", lambda: chance.random() < 0.5),
                ("int", lambda: chance.whole(32)),
                ("long", lambda: chance.whole(64)),
                (chance.choice(["float", {"type": "float"}, "double"]), chance.real),
                (chance.choice(["string", {"type": "string", "avro.java.string": "String"}]), chance.text),
                ("bytes", chance.data),
                ({"type": "fixed", "name": name, "size": 3}, lambda: chance.randbytes(3)),
                ({"type": "enum", "name": name, "symbols": ["A", "B"], "default": "A"}, lambda: chance.choice("AB")),
                (logical("bytes", "decimal", **digits), lambda: chance.decimal(scale)),
                (logical("fixed", "decimal", name=name, size=16, **digits), lambda: chance.decimal(scale)),
                (logical("long", chance.choice(["timestamp-millis", "timestamp-micros"])), chance.moment),
                (logical("long", "local-timestamp-millis"), lambda: chance.moment().replace(tzinfo=None)),
                (logical("int", "date"), lambda: date(2026, 3, chance.randint(1, 31))),
                (logical("int", "time-millis"), lambda: time(chance.randrange(24), 5, 6, 7000)),
                (logical("string", "uuid"), lambda: uuid.UUID(int=chance.getrandbits(128))),
                (logical("long", "somebodys-own"), lambda: chance.whole(64)),
            ]
        )

    def part(depth, nullable=True):
        shape = chance.choice(["leaf"] * 4 + ["union", "array", "map", "record", "again"] * (depth < 3))
        if shape == "record":
            return record(depth + 1)
        if shape == "again" and named:
            return chance.choice(named)
        if shape in ("leaf", "again") or (shape == "union" and not nullable):
            return leaf()
        inner, make = part(depth + 1, nullable=shape != "union")
        if shape == "union":
            return chance.sample(["null", inner], 2), lambda: chance.choice([None, make()])
        if shape == "array":
            return {"type": "array", "items": inner}, lambda: chance.some(make)
        return {"type": "map", "values": inner}, lambda: {chance.text(): each for each in chance.some(make)}

    def record(depth, **more):
        parts = {f"f{number}": part(depth) for number in range(chance.randint(1, 6))} | more
        fields = [{"name": name, "type": kind} for name, (kind, _) in parts.items()]
        for field in fields:
            field |= {"default": 0} if field["type"] in ("int", "float", "double") and chance.random() < 0.5 else {}
        schema = {"type": "record", "name": next(chance.names), "namespace": "a.b", "fields": fields}
        named.append((f"a.b.{schema['name']}", lambda: {name: make() for name, (_, make) in parts.items()}))
        return schema, named[-1][1]

    prices = [
        (logical("bytes", "decimal", precision=7, scale=2), chance.price),
        ("string", lambda: str(chance.price())),
    ]
    prices += [(kind, lambda: float(chance.price())) for kind in ("float", "double", ["null", "float"])]
    schema, make = record(0, price=chance.choice(prices))
    return schema, [make() for _ in range(RECORDS)]


def json_schema(seed):
    """A schema, and records."""
    chance = Chance(seed)

    def part(depth):
        shape = chance.choice(["leaf"] * 3 + ["oneOf", "array", "object"] * (depth < 3))
        if shape == "object":
            return record(depth + 1)
        if shape == "leaf":
            leaves = {"boolean": lambda: chance.random() < 0.5, "integer": lambda: chance.whole(64)}
            leaves |= {"number": lambda: chance.gauss(0, 1) * 10 ** chance.randint(-30, 30), "string": chance.text}
            kind = chance.choice(list(leaves))
            return {"type": kind} | chance.choice([{}, {}, {"connect.type": "int64"}]), leaves[kind]
        inner, make = part(depth + 1)
        if shape == "array":
            return {"type": "array", "items": inner}, lambda: chance.some(make)
        if "oneOf" in inner:
            return inner, make
        return {"oneOf": [{"type": "null"}, inner]}, lambda: chance.choice([None, make()])

    def record(depth, **more):
        parts = {f"f{chance.text()}": part(depth) for _ in range(chance.randint(1, 6))} | more
        schema = {"type": "object", "title": next(chance.names), "additionalProperties": chance.random() < 0.5}
        schema["properties"] = {name: kind for name, (kind, _) in parts.items()}
        return schema, lambda: {
            name: make() for name, (_, make) in parts.items() if name in more or chance.random() < 0.8
        }

    kind, spell = chance.choice([("number", float), ("string", str)])
    schema, make = record(0, price=({"type": kind}, lambda: spell(chance.price())))
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema}, [make() for _ in range(RECORDS)]


SCALARS = ["double", "float", "bool", "string", "bytes", "uint32", "uint64", "fixed32", "fixed64"]
SCALARS += [f"{kind}{bits}" for kind in ("int", "sint", "sfixed") for bits in (32, 64)]
KNOWN = {
    "google.protobuf.Timestamp": "google/protobuf/timestamp.proto",
    "google.protobuf.FloatValue": "google/protobuf/wrappers.proto",
    "confluent.type.Decimal": "confluent/type/decimal.proto",
}


def protobuf(seed):
    """The sources by their files' names, and messages."""
    chance = Chance(seed)
    package, syntax, priced = next(chance.names), chance.choice([2, 3, 3, 3]), []

    def message(scope, depth):
        name = next(chance.names).upper()
        kinds, lines = [*SCALARS, *KNOWN, f"{package}.Far", f"{package}.Side", name], []
        for number in range(2, chance.randint(3, 9)):
            kind, shape = chance.choice(kinds), chance.choice(["plain"] * 3 + ["optional", "repeated", "map", "oneof"])
            label = shape if shape in ("optional", "repeated") else "optional" if syntax == 2 else ""
            spelled = {
                "map": f"map<{chance.choice(['string', 'int64', 'bool'])}, {kind}> f{number} = {number};",
                "oneof": f"oneof o{number} {{ {kind} f{number} = {number}; string g{number} = {number + 100}; }}",
            }
            lines.append(spelled.get(shape, f"{label} {kind} f{number} = {number};"))
            if depth < 2 and chance.random() < 0.25:
                lines.append(message(f"{scope}.{name}", depth + 1))
                kinds.append(priced[-1])
        priced.append(f"{scope}.{name}")
        price = chance.choice(["double", "float", "string", "confluent.type.Decimal"])
        return f"message {name} {{ {' '.join(lines)} {'optional' * (syntax == 2)} {price} price = 1; }}"

    head = f'syntax = "proto{syntax}"; package {package};'
    far, near, root = (f"{package}-{name}.proto" for name in ("far", "near", "root"))
    body = " ".join(message(package, 0) for _ in range(chance.randint(1, 3)))
    files = KNOWN | dict.fromkeys((f"{package}.Far", f"{package}.Side"), chance.choice([far, near]))
    needed = sorted({file for kind, file in files.items() if kind in body})
    imports = "".join(f'import {chance.choice(["", "public"])} "{file}";' for file in needed)
    sources = {
        far: f"{head} enum Side {{ BUY = 0; SELL = 1; }} message Far {{ optional Side side = 1; }}",
        near: f'{head} import public "{far}";',
        root: head + imports + body,
    }
    kind = message_factory.GetMessageClass(compiled(sources).FindMessageTypeByName(chance.choice(priced)))
    messages = [kind(**filled(chance, kind.DESCRIPTOR, 0)) for _ in range(RECORDS)]
    return sources, messages


def compiled(sources):
    """A pool with these files, of which the last may need all others."""
    known = FileDescriptorSet()
    for name in KNOWN.values():
        known.file.append(FileDescriptorProto.FromString(descriptor_pool.Default().FindFileByName(name).serialized_pb))
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text)
        Path(folder, "in").write_bytes(known.SerializeToString())
        flags = [f"-I{folder}", f"--descriptor_set_in={folder}/in", "--include_imports", f"-o{folder}/out"]
        assert protoc.main(["protoc", *flags, *sources]) == 0, sources
        pool = descriptor_pool.DescriptorPool()
        for file in FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file:
            pool.Add(file)
    return pool


def filled(chance, kind, depth):
    def decimal(number, scale):
        return {"value": decimal_to_protobuf(number, scale).value, "scale": scale}

    def value(field):
        if field.message_type:
            return {
                "Timestamp": lambda: {
                    "seconds": chance.randint(-(10**9), 10**10),
                    "nanos": chance.randrange(999) * 1000,
                },
                "Decimal": lambda: decimal(chance.decimal(3), 3),
            }.get(field.message_type.name, lambda: filled(chance, field.message_type, depth + 1))()
        return {
            **dict.fromkeys((field.CPPTYPE_DOUBLE, field.CPPTYPE_FLOAT), chance.real),
            **dict.fromkeys((field.CPPTYPE_BOOL, field.CPPTYPE_ENUM), lambda: chance.randrange(2)),
            field.CPPTYPE_STRING: chance.data if field.type == field.TYPE_BYTES else chance.text,
            field.CPPTYPE_INT32: lambda: chance.whole(32),
            field.CPPTYPE_INT64: lambda: chance.whole(64),
            field.CPPTYPE_UINT32: lambda: chance.whole(32, signed=False),
            field.CPPTYPE_UINT64: lambda: chance.whole(64, signed=False),
        }[field.cpp_type]()

    fields = {}
    for field in kind.fields:
        if field.name == "price":
            spell = str if field.type == field.TYPE_STRING else float
            fields["price"] = decimal(chance.price(), 2) if field.message_type else spell(chance.price())
        elif chance.random() < 0.3 or (field.message_type and depth > 1):
            continue
        elif field.message_type and field.message_type.GetOptions().map_entry:
            key, inner = field.message_type.fields
            fields[field.name] = {value(key): value(inner) for _ in range(chance.randrange(3))}
        else:
            fields[field.name] = chance.some(lambda field=field: value(field)) if field.is_repeated else value(field)
    return fields
