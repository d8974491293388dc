"""JSON Schema records. They are JSON as they are, but Kafka Connect writes its decimals in base64."""

from base64 import b64decode
from collections.abc import Callable
from io import BytesIO
from typing import Any

import orjson

from stream_alloc.feeds.registry.client import Schema
from stream_alloc.feeds.registry.values import CONNECT_DECIMAL, decimal, leniently


def json_reader(schema: Schema) -> Callable[[BytesIO], object]:
    if '"connect.type"' not in schema.text:
        return lambda body: orjson.Fragment(body.read())
    root = orjson.loads(schema.text)
    return lambda body: _with_bytes(orjson.loads(body.read()), root)


def _with_bytes(value: Any, schema: Any) -> Any:
    if not isinstance(schema, dict):
        return value
    for branch in schema.get("oneOf", ()):
        value = _with_bytes(value, branch)
    if isinstance(value, list):
        return [_with_bytes(each, schema.get("items")) for each in value]
    if isinstance(value, dict):
        fields = {key: _with_bytes(each, schema.get("properties", {}).get(key)) for key, each in value.items()}
        is_decimal = schema.get("title", "").endswith("VariableScaleDecimal")
        return leniently(decimal, "decimal", fields.get("value"), fields.get("scale")) if is_decimal else fields
    if isinstance(value, str) and schema.get("connect.type") == "bytes":
        value, scale = leniently(b64decode, "base64", value), schema.get("connect.parameters", {}).get("scale")
        return leniently(decimal, "decimal", value, scale) if schema.get("title") == CONNECT_DECIMAL else value
    return value
