"""Who may ask for what: by a token, or with none only a program on this machine."""

import hashlib
import hmac
import ipaddress
import logging
import re
from collections.abc import Callable, Mapping
from typing import Final

from stream_alloc.api.refusals import Refusal
from stream_alloc.core.errors import UsageError

logger = logging.getLogger(__name__)

FULL, READ, BID = "full", "read", "bid"
SHORTEST_TOKEN: Final = 16
_OPEN_PATHS: Final = frozenset(("/openapi.json", "/healthz", "/readyz", "/metrics"))
_BID_PATHS: Final = frozenset(("/v1/bid", "/v1/win", "/v1/loss"))
_LOCAL_HOST: Final = re.compile(rb"(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d{1,5})?", re.IGNORECASE)


def role_for(method: str, path: str) -> str | None:
    """The least that a request needs. A full token may do anything."""
    if path in _BID_PATHS:
        return BID
    if method == "GET":
        return None if path in _OPEN_PATHS else READ
    return FULL


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Access:
    def __init__(self, sources: Mapping[str, Callable[[], str | None]]) -> None:
        """For each role, what reads its tokens: None if it has no source."""
        self._sources = {role: read for role, read in sources.items() if read() is not None}
        self._digests = {role: self._read(role) for role in self._sources}

    @property
    def roles(self) -> set[str]:
        """Empty if no token is asked for."""
        return set(self._sources)

    def reload(self) -> None:
        """A source that has gone wrong lets nobody in, since emptying a file must revoke its tokens."""
        for role in self._sources:
            try:
                self._digests[role] = self._read(role)
            except (UsageError, OSError) as error:
                if self._digests[role]:
                    logger.error("no %s token is accepted for now: %s", role, error)
                self._digests[role] = []

    def check(self, needed: str | None, headers: dict[bytes, bytes]) -> None:
        if not self._sources:
            _refuse_browsers(headers)
        elif needed is not None:
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            digest = hashlib.sha256(token.strip()).digest()  # so that even a token's length takes no time to tell
            held = {role for role, known in self._digests.items() for one in known if hmac.compare_digest(one, digest)}
            if not held or scheme.lower() != b"bearer":
                raise Refusal(401, "send a valid token as `Authorization: Bearer TOKEN`", "Authorization")
            if FULL not in held and needed not in held:
                raise Refusal(403, f"this token may only {' and '.join(sorted(held))}", "Authorization")

    def _read(self, role: str) -> list[bytes]:
        tokens = (self._sources[role]() or "").split()
        if not tokens or any(len(token) < SHORTEST_TOKEN or not token.isascii() for token in tokens):
            raise UsageError(f"a {role} token needs {SHORTEST_TOKEN} ASCII characters or more, with no spaces")
        return [hashlib.sha256(token.encode()).digest() for token in tokens]


def _refuse_browsers(headers: dict[bytes, bytes]) -> None:
    """A page can send requests to loopback, and can read the answers if its own name is made to resolve there."""
    if not _LOCAL_HOST.fullmatch(headers.get(b"host", b"")):
        raise Refusal(403, "with no token set, Host must be localhost, 127.0.0.1 or [::1]", "Host")
    if b"origin" in headers or headers.get(b"sec-fetch-site", b"none") != b"none":
        raise Refusal(403, "with no token set, requests from web pages are refused", "Origin")
