"""Protobuf records. The library's own deserializer needs a compiled class, so ours is made from the schema."""

import base64
import importlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC
from decimal import Decimal
from io import BytesIO
from pathlib import Path
from typing import Any, Final

import confluent_kafka.schema_registry.common.protobuf  # noqa: F401 (it makes Confluent's own files known)
from confluent_kafka.schema_registry.common.serde import SchemaId
from google.protobuf import descriptor_pool, json_format, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from stream_alloc.feeds.registry.client import Schema
from stream_alloc.feeds.registry.values import UNSET, as_meant, decimal, leniently

_ROOT: Final = "stream-alloc-root.proto"
_IMPORT: Final = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")
_ANY_ID: Final = bytes(5)
_MEANINGS: Final[dict[str, Callable[[Any], object]]] = {
    "confluent.type.Decimal": lambda number: decimal(number.value or b"\0", number.scale),
    "VariableScaleDecimal": lambda number: decimal(number.value, number.scale),  # Debezium's, in any package
    "google.protobuf.Timestamp": lambda time: time.ToDatetime(UTC),
    "google.type.Date": lambda date: f"{date.year:04}-{date.month:02}-{date.day:02}",
    "google.type.Decimal": lambda number: number.value,
    "google.type.Money": lambda money: Decimal(f"{money.units * 10**9 + money.nanos}e-9"),
    **dict.fromkeys(("google.protobuf.Struct", "google.protobuf.Value"), json_format.MessageToDict),
}


def protobuf_reader(schema: Schema) -> Callable[[BytesIO], object]:
    files: dict[str, Any] = {}
    for name, text in (*schema.references.items(), (_ROOT, schema.text)):
        _add(files, name, text)
    pool = descriptor_pool.DescriptorPool()
    for file in files.values():
        pool.Add(file)
    root = files[_ROOT]
    while not root.message_type and len(root.public_dependency) == 1:  # it only stands for another file
        root = files[root.dependency[root.public_dependency[0]]]
    # Java numbers nested messages as the source shows them. Python counts each map's hidden entry too.
    counted, shown = (dict(_numbered(pool, root.message_type, root.package, (), maps)) for maps in (True, False))

    def read(body: BytesIO) -> object:
        frame = SchemaId("PROTOBUF")
        data = frame.from_bytes(BytesIO(_ANY_ID + body.read())).read()
        path = tuple(frame.message_indexes or ())
        kinds = list(dict.fromkeys(numbering[path] for numbering in (counted, shown) if path in numbering))
        if not kinds:
            raise ValueError(f"it has no message at index {list(path[:5])}")
        if len(kinds) > 1 and _is_source(schema.text):  # a compiled schema is numbered as its registry does it
            kinds = [kind for kind in kinds if _fits(kind, data)]
            if len(kinds) != 1:
                raise ValueError(f"index {list(path)} may mean two messages; declare nested messages before maps")
        return _plain(kinds[0].FromString(data))

    return read


def _numbered(pool: Any, messages: Any, scope: str, path: tuple[int, ...], maps: bool) -> Iterator[tuple[Any, Any]]:
    for index, message in enumerate(each for each in messages if maps or not each.options.map_entry):
        if not message.options.map_entry:
            name = f"{scope}.{message.name}".lstrip(".")
            yield (*path, index), message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
            yield from _numbered(pool, message.nested_type, name, (*path, index), maps)


def _fits(kind: Any, data: bytes) -> bool:
    with suppress(DecodeError):
        return not len(UnknownFieldSet(kind.FromString(data)))
    return False


def _is_source(text: str) -> bool:
    return "{" in text or ";" in text


def _add(files: dict[str, Any], name: str, text: str) -> None:
    """Confluent's registry gives a compiled file in base64. Others give its source, whatever we ask for."""
    file = None if _is_source(text) else FileDescriptorProto.FromString(base64.b64decode(text))
    for needed in file.dependency if file else _IMPORT.findall(text):
        _add_built_in(files, needed)
    files[name] = file or _compiled(text, files)
    files[name].name = name


def _add_built_in(files: dict[str, Any], name: str) -> None:
    """A registry holds none of Google's or Confluent's own files. Importing one's module makes it known."""
    if name not in files:
        if re.fullmatch(r"google/(protobuf|type)/\w+\.proto", name):
            with suppress(ImportError):
                importlib.import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
        try:
            file = FileDescriptorProto.FromString(descriptor_pool.Default().FindFileByName(name).serialized_pb)
        except KeyError:
            return  # the compiler or the pool will name it, unless it stood in a comment
        for needed in file.dependency:
            _add_built_in(files, needed)
        files[name] = file


def _compiled(source: str, files: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / _ROOT).write_text(source, encoding="utf-8")
        (folder / "in").write_bytes(FileDescriptorSet(file=files.values()).SerializeToString())
        command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--descriptor_set_in=in", "-oout", _ROOT]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
        if result.returncode:
            raise ValueError(" ".join(re.findall(f"^{_ROOT}:(.*)", result.stderr, re.M)) or result.stderr)
        return FileDescriptorSet.FromString((folder / "out").read_bytes()).file[0]


def _plain(message: Any) -> object:
    kind = message.DESCRIPTOR
    if meaning := _MEANINGS.get(kind.full_name) or _MEANINGS.get(kind.name):
        return leniently(meaning, kind.name, message)
    if kind.file.name == "google/protobuf/wrappers.proto":
        return _field(kind.fields[0], message.value)
    fields: dict[str, object] = {}
    for field in kind.fields:
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            inner = field.message_type.fields_by_name["value"]
            fields[field.name] = {key: _field(inner, value[key]) for key in value}
        elif field.is_repeated:
            fields[field.name] = [_field(field, each) for each in value]
        elif message.HasField(field.name) if field.has_presence else value or field.enum_type or value is False:
            fields[field.name] = _field(field, value)
        elif not field.has_presence and value == 0:
            fields[field.name] = UNSET
    return {name: value for name, value in fields.items() if value not in ([], {})}


def _field(field: Any, value: Any) -> object:
    if field.message_type:
        return _plain(value)
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return as_meant(value) if field.type == field.TYPE_FLOAT else value
