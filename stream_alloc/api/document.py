"""The OpenAPI document: what Litestar derives from the routes, with their bodies, tokens and refusals added."""

from types import NoneType, UnionType
from typing import Any, Final, Union, get_args, get_origin

from litestar import Litestar
from litestar.handlers import HTTPRouteHandler
from litestar.openapi import OpenAPIConfig
from msgspec import json

from stream_alloc.api.access import FULL, role_for
from stream_alloc.api.events import MOST_EVENTS
from stream_alloc.api.refusals import MEDIA_TYPE, Problem
from stream_alloc.core.records.budget import ALL_KEYS, KINDS, Budget

JSON_TYPES: Final = ("application/json", "application/merge-patch+json")
_REF: Final = "#/components/schemas/{name}"
_NUMBER: Final = ("number", "string")
_WRITTEN_AS: Final = {bool: ("boolean",), str: ("string",), tuple: ("array",), NoneType: ()}


def document(routes: list[HTTPRouteHandler]) -> dict[str, Any]:
    config = OpenAPIConfig(
        title="stream-alloc",
        version="1",
        description="Budgets, events and bids. Money is a decimal string. See docs/reference/api.md.",
        use_handler_docstrings=True,
        operation_id_creator=lambda handler, *_: handler.handler_name,
    )
    app = Litestar(routes, openapi_config=config, logging_config=None)
    written: dict[str, Any] = json.decode(json.encode(app.openapi_schema.to_schema()))
    by_name = {route.handler_name: route for route in routes}
    forms = [Problem, *(form for route in routes if isinstance(form := route.opt.get("takes"), type))]
    written["components"]["schemas"] |= json.schema_components(forms, ref_template=_REF)[1] | _open_forms()
    written["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    for path, operations in written["paths"].items():
        for method, operation in operations.items():
            _complete(operation, by_name[operation["operationId"]].opt, method, role_for(method.upper(), path))
    return written


def _complete(operation: dict[str, Any], options: dict[str, Any], method: str, role: str | None) -> None:
    operation["security"] = [] if role is None else [{"token": [each]} for each in dict.fromkeys((role, FULL))]
    if form := options.get("takes"):
        schema = {"schema": {"$ref": _REF.format(name=getattr(form, "__name__", form))}}
        content = dict.fromkeys(JSON_TYPES if method == "patch" else JSON_TYPES[:1], schema)
        operation["requestBody"] = {"required": True, "content": content}
    done = operation["responses"]["200"] | {"description": "Done"}
    refused = {"content": {MEDIA_TYPE: {"schema": {"$ref": _REF.format(name="Problem")}}}}
    others = {"4XX": "Refused", "503": "Kafka is away, or the server is not ready", **options.get("answers", {})}
    operation["responses"] = {"200": done} | {
        str(status): (done if str(status) < "300" else refused) | {"description": text}
        for status, text in others.items()
    }


def _open_forms() -> dict[str, Any]:
    """Bodies that the core checks, and not a form."""
    types = {name: _json_types(get_args(Budget.__annotations__[name])[0]) for name in ALL_KEYS}
    keys = {"type": "object", "additionalProperties": False, "description": "See docs/reference/keys.md."}
    event = {"type": "object", "required": ["stream"], "description": "See docs/schemas/event.schema.json."}
    campaign = {"kind": "auction", "amount": "100", "low": 1, "high": 10, "max_weight": "2", "max_lease": "5"}
    return {
        "Keys": keys
        | {
            "properties": {name: {"type": each} for name, each in types.items()} | {"kind": {"enum": list(KINDS)}},
            "required": ["kind", "amount"],
            "examples": [campaign],
        },
        "Patch": keys
        | {
            "properties": {name: {"type": [*each, "null"]} for name, each in types.items()},
            "examples": [{"amount": "150"}],
        },
        "Events": {
            "anyOf": [event, {"type": "array", "items": event, "maxItems": MOST_EVENTS}],
            "examples": [{"stream": "USDJPY", "id": "q1", "price": 151.2}],
        },
    }


def _json_types(hint: Any) -> list[str]:
    options = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    return sorted({each for option in options for each in _WRITTEN_AS.get(get_origin(option) or option, _NUMBER)})
