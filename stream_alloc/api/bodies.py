"""Reading a request: its body, its budget's name, and the service behind it."""

import re
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, Final, TypeVar, cast
from urllib.parse import unquote

from litestar import Request
from litestar.params import PathParameter
from msgspec import DecodeError, ValidationError, json

from stream_alloc.api.refusals import Refusal
from stream_alloc.api.service import Service
from stream_alloc.core.errors import listed, quoted

T = TypeVar("T")
Call = Request[Any, Any, Any]
Name = Annotated[str, PathParameter(description="The budget's name, percent-encoded.")]

_FIELD: Final = re.compile(r"field `([^`]*)`| - at `\$\.?([^`]*)`")


def service_of(request: Call) -> Service:
    return cast(Service, request.app.state["service"])


def name_in(segment: str) -> str:
    """Paths are routed as they were sent, since a name may hold a slash."""
    try:
        return unquote(segment, errors="strict")
    except UnicodeError:
        raise Refusal(400, "the name is not percent-encoded UTF-8", "name") from None


def check_parameters(request: Call, *known: str) -> None:
    """One that is misspelt must not make a real change of a dry run, or widen a statement."""
    for unknown in set(request.query_params) - set(known):
        raise Refusal(400, f"unknown parameter {quoted(unknown)}; this route takes {listed(known) or 'none'}", unknown)


def parsed(body: bytes, form: type[T]) -> T:
    """A number that the form leaves open keeps all its digits."""
    try:
        return cast(T, _decoder(cast(Any, form)).decode(body))
    except ValidationError as error:
        named = _FIELD.search(str(error))
        raise Refusal(422, str(error), named and (named[1] or named[2])) from None
    except (DecodeError, UnicodeError, RecursionError, ArithmeticError) as error:
        raise Refusal(400, f"the body is not JSON that can be read: {str(error)[:200]}") from None


@cache
def _decoder(form: Any) -> json.Decoder[Any]:
    return json.Decoder(form, float_hook=Decimal)
