"""Avro records. fastavro reads decimals, dates and timestamps as what they are."""

from collections.abc import Callable
from io import BytesIO
from typing import Any, Final

import fastavro
import orjson
from fastavro.read import LOGICAL_READERS

from stream_alloc.feeds.registry.client import Schema
from stream_alloc.feeds.registry.values import CONNECT_DECIMAL, as_meant, decimal, leniently

_BIG_DECIMAL: Final = fastavro.parse_schema(
    {"type": "record", "name": "D", "fields": [{"name": "value", "type": "bytes"}, {"name": "scale", "type": "int"}]}
)
_MEANINGS: Final[dict[str, Callable[..., object]]] = {
    **{name: reader for name, reader in LOGICAL_READERS.items() if not name.startswith("record-")},
    "bytes-decimal": lambda data, schema, _: decimal(data, schema.get("scale", 0)),
    "fixed-decimal": lambda data, schema, _: decimal(data, schema.get("scale", 0)),
    "bytes-big-decimal": lambda data, *_: decimal(**fastavro.schemaless_reader(BytesIO(data), _BIG_DECIMAL)),
    "record-debezium": lambda parts, *_: decimal(**parts),
    "float-single": lambda single, *_: as_meant(single),  # once it is read, Python can't tell it from a double
}


def _read_as_meant(data: object, schema: dict[str, Any], _: object) -> object:
    return leniently(_MEANINGS[f"{schema['type']}-{schema['meaning']}"], schema["meaning"], data, schema, None)


LOGICAL_READERS.update({f"{name.partition('-')[0]}-as-meant": _read_as_meant for name in _MEANINGS})


def avro_reader(schema: Schema) -> Callable[[BytesIO], object]:
    named: dict[str, Any] = {}
    for text in (*schema.references.values(), schema.text):
        parsed = fastavro.parse_schema(_prepared(orjson.loads(text)), named)

    def read(body: BytesIO) -> object:
        try:
            record = fastavro.schemaless_reader(body, parsed)
        except (EOFError, IndexError):
            raise ValueError("it is cut short, or picks a branch that the schema lacks") from None
        if body.read(1):
            raise ValueError("bytes are left over")
        return record

    return read


def _prepared(node: Any) -> Any:
    """With our own readers for what has a meaning. Defaults go: reading needs none, and Java allows more of them."""
    if isinstance(node, list):
        return [_prepared(each) for each in node]
    if not isinstance(node, dict):
        return _prepared({"type": node}) if node == "float" else node
    kind = node.get("type")
    meaning = node.get("logicalType")
    if node.get("connect.name") == CONNECT_DECIMAL and not meaning:
        meaning, node = "decimal", node | {"scale": node.get("connect.parameters", {}).get("scale")}
    elif kind == "float" or (kind == "record" and node["name"].endswith("VariableScaleDecimal")):
        meaning = "single" if kind == "float" else "debezium"
    inner = {key: _prepared(node[key]) for key in ("items", "values") if key in node}
    if "fields" in node:
        inner["fields"] = [{"name": field["name"], "type": _prepared(field["type"])} for field in node["fields"]]
    ours = {"logicalType": "as-meant", "meaning": meaning} if f"{kind}-{meaning}" in _MEANINGS else {}
    return {key: each for key, each in node.items() if key not in ("default", "logicalType")} | inner | ours
