"""Every failure as an RFC 9457 problem document."""

import logging
import re
from collections.abc import Container, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Final

from litestar.exceptions import HTTPException
from msgspec import Struct, json

from stream_alloc.core.errors import EventError, StreamAllocError, UsageError
from stream_alloc.deployment.planning import Conflict, NoSuchBudget

logger = logging.getLogger(__name__)

MEDIA_TYPE: Final = "application/problem+json"
_STATUSES: Final = ((NoSuchBudget, 404), (Conflict, 412), ((UsageError, EventError), 422), (StreamAllocError, 503))
_HEADERS: Final = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


class Problem(Struct, omit_defaults=True):
    """A refusal. `field` is the key, parameter or header at fault, if one is."""

    type: str
    title: str
    status: int
    detail: str
    field: str | None = None


class Refusal(Exception):
    def __init__(self, status: int, detail: str, field: str | None = None, allow: str | None = None) -> None:
        self.status, self.detail, self.field = status, detail, field
        self.headers = _HEADERS.get(status, {}) | ({"Allow": allow} if allow else {})

    def document(self) -> bytes:
        return json.encode(Problem("about:blank", HTTPStatus(self.status).phrase, self.status, self.detail, self.field))


def refusal_for(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, HTTPException) and error.status_code < 500:
        if isinstance(error.extra, list) and error.extra:
            key = error.extra[0].get("key")
            return Refusal(400, f"{key}: {error.extra[0]['message']}", key)
        return Refusal(error.status_code, error.detail, allow=(error.headers or {}).get("Allow"))
    for kind, status in _STATUSES:
        if isinstance(error, kind):
            return Refusal(status, str(error), {404: "name", 412: "If-Match"}.get(status))
    logger.error("a request failed", exc_info=error)
    return Refusal(500, "the server failed; its log has the cause")


def refusal_naming(error: Exception, fields: Container[str], place: str = "") -> Refusal:
    """With its `field`: the first of these that the message names. `place` is the index in a list of what is wrong."""
    refusal = refusal_for(error)
    words = re.findall(r"\w+", re.sub(r"""^budget ('.*?'|".*?"|\S.*?…):""", "", refusal.detail))
    field = refusal.field or next((word for word in words if word in fields), None)
    refusal.field = ".".join(filter(None, (place, field))) or None
    refusal.detail = f"{place}: {refusal.detail}" if place else refusal.detail
    return refusal


@contextmanager
def naming(fields: Container[str], place: str = "") -> Iterator[None]:
    try:
        yield
    except (UsageError, EventError) as error:
        raise refusal_naming(error, fields, place) from None
