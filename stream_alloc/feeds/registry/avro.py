"""Avro records. fastavro reads decimals, dates and timestamps as what they are."""

from collections.abc import Callable
from io import BytesIO
from typing import Any

import fastavro
import orjson
from fastavro.read import LOGICAL_READERS

from stream_alloc.feeds.registry.client import Schema
from stream_alloc.feeds.registry.floats import as_meant

LOGICAL_READERS["float-as-meant"] = lambda single, *schemas: as_meant(single)


def avro_reader(schema: Schema) -> Callable[[BytesIO], object]:
    named: dict[str, Any] = {}
    for text in (*schema.references.values(), schema.text):
        parsed = fastavro.parse_schema(_marking_floats(orjson.loads(text)), named)

    def read(body: BytesIO) -> object:
        try:
            record = fastavro.schemaless_reader(body, parsed)
        except (EOFError, IndexError):
            raise ValueError("it is cut short, or picks a branch that the schema lacks") from None
        if body.read(1):
            raise ValueError("bytes are left over")
        return record

    return read


def _marking_floats(node: Any) -> Any:
    """Python can't tell a `float` from a `double` once it is read."""
    if isinstance(node, list):
        return [_marking_floats(each) for each in node]
    if node == "float" or (isinstance(node, dict) and node.get("type") == "float" and "name" not in node):
        return {"type": "float", "logicalType": "as-meant"}
    if isinstance(node, dict):
        return node | {key: _marking_floats(node[key]) for key in ("type", "fields", "items", "values") if key in node}
    return node
