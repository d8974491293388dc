"""Bearer tokens for SASL OAUTHBEARER: from an OAuth server by client credentials, or signed for Amazon MSK."""

import asyncio
import base64
import ipaddress
import logging
import re
import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Sequence
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from typing import Any, Final
from urllib.parse import quote_plus, urlencode, urlsplit

import orjson
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaError

from stream_alloc.core.errors import UsageError, printable, quoted
from stream_alloc.extras import require

logger = logging.getLogger(__name__)

_RENEW_AFTER: Final = 0.5  # of a token's life, since a broker may end a connection when its token expires
_UNSTATED_LIFE_SECONDS: Final = 60
_RETRY_SECONDS: Final = 1
_REPLY_BYTES: Final = 1 << 20
_RENEWING: Final = threading.Lock()  # not in each source, since settings are pickled for child processes
_BEARER: Final = re.compile(r"[A-Za-z0-9._~+/-]+=*")


class NoToken(KafkaError):  # type: ignore[misc]
    """Of the library's own kind, so that it counts as a failed connection and ends none of its tasks."""


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """One token serves all of a process's connections. While it can't be renewed, it serves until it expires."""

    def __init__(self) -> None:
        self._token = ""
        self._failure = ""
        self._obtained_at = self._renew_at = self._expires_at = 0.0
        self._refused_life = _RETRY_SECONDS

    async def token(self) -> str:
        return await asyncio.to_thread(self._current)

    def accepted(self) -> None:
        self._refused_life = _RETRY_SECONDS

    def refused(self) -> None:
        """Replace the token soon, but less and less soon while a broker refuses one after another."""
        if (due := self._obtained_at + self._refused_life) < self._renew_at:
            self._renew_at, self._refused_life = due, min(_UNSTATED_LIFE_SECONDS, 2 * self._refused_life)

    def _obtain(self) -> tuple[str, float]:
        """A new token, and the seconds that it lasts."""
        raise NotImplementedError

    def _current(self) -> str:
        with _RENEWING:
            if (now := time.time()) >= self._renew_at:
                try:
                    self._token, life = self._obtain()
                except NoToken as error:
                    if self._token and error.args[0] != self._failure:
                        logger.warning("can't renew the token for Kafka: %s", error.args[0])
                    self._failure, self._renew_at = error.args[0], time.time() + _RETRY_SECONDS
                else:
                    self._failure, self._obtained_at = "", now
                    self._renew_at, self._expires_at = now + life * _RENEW_AFTER, now + life
            if self._failure and time.time() >= self._expires_at:
                raise NoToken(self._failure)
            return self._token


class ClientCredentials(Tokens):
    def __init__(
        self,
        url: str,
        client_id: str,
        secret: str,
        scope: str | None = None,
        extensions: Sequence[str] = (),
        ca: Path | None = None,
    ) -> None:
        super().__init__()
        login = base64.b64encode(f"{quote_plus(client_id)}:{quote_plus(secret)}".encode()).decode()
        form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._host = _checked_host(url)
        self._url, self._form = url, urlencode(form).encode()
        self._headers = {"Authorization": f"Basic {login}", "Accept": "application/json"}
        self._extensions = dict(map(_extension, extensions))
        self._ca = ca

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _obtain(self) -> tuple[str, float]:
        status, reply = self._post()
        if status != 200:
            reason = f" ({quoted(reply['error'])})" if "error" in reply else ""
            raise NoToken(f"the OAuth server {self._host} answered {status}{reason}")
        token = reply.get("access_token")
        if not isinstance(token, str) or not _BEARER.fullmatch(token):
            raise NoToken(f"the OAuth server {self._host} sent no access_token; check --oauth-token-url")
        with suppress(LookupError, TypeError, ValueError):
            if 0 < (life := float(reply["expires_in"])) < float("inf"):
                return token, life
        return token, _UNSTATED_LIFE_SECONDS

    def _post(self) -> tuple[int, dict[str, Any]]:
        try:
            context = ssl.create_default_context()
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if self._ca:
                context.load_verify_locations(self._ca)
            # With no handler for redirects, which would take the secret elsewhere.
            opener = urllib.request.OpenerDirector()
            opener.add_handler(urllib.request.HTTPSHandler(context=context))
            opener.add_handler(urllib.request.HTTPHandler())
            if not _is_loopback(self._host):
                opener.add_handler(urllib.request.ProxyHandler())
            with opener.open(urllib.request.Request(self._url, self._form, self._headers), timeout=6) as response:
                status, body = response.status, response.read(_REPLY_BYTES)
        except (OSError, HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise NoToken(f"can't reach the OAuth server {self._host}: {printable(str(cause))}") from None
        with suppress(ValueError):
            if isinstance(reply := orjson.loads(body), dict):
                return status, reply
        return status, {}


class MskIam(Tokens):
    """Signs with whatever credentials the AWS SDK finds."""

    def __init__(self, region: str | None, bootstrap: str) -> None:
        super().__init__()
        require("aws_msk_iam_sasl_signer", "msk", "AWS_MSK_IAM")
        in_address = re.search(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com", bootstrap)
        self.region = region or (in_address[1] if in_address else "")
        if not re.fullmatch(r"[a-z0-9-]+", self.region):
            raise UsageError("AWS_MSK_IAM needs --aws-region, such as eu-west-1, unless --bootstrap shows the region")

    def _obtain(self) -> tuple[str, float]:
        import botocore.session
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token_from_credentials_provider as sign
        from botocore.credentials import CredentialProvider

        try:
            credentials = botocore.session.Session().get_credentials()
            if credentials is not None:
                provider, frozen = CredentialProvider(), credentials.get_frozen_credentials()
                provider.load = lambda: frozen
                token, expires_ms = sign(self.region, provider)
                return token, _within_life_of(credentials, expires_ms / 1000 - time.time())
        except Exception as error:  # each source of credentials raises its own kinds
            raise NoToken(f"can't sign for MSK: {printable(str(error))}") from None
        raise NoToken("found no AWS credentials")


def _within_life_of(credentials: Any, seconds: float) -> float:
    """A token says 15 minutes, but ends with the credentials that signed it."""
    if not hasattr(credentials, "refresh_needed"):
        return min(seconds, _UNSTATED_LIFE_SECONDS) if credentials.token else seconds
    while seconds > _RETRY_SECONDS and credentials.refresh_needed(seconds):  # the SDK's only word on their end
        seconds /= 2
    return seconds


def _checked_host(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        host = parts.hostname or ""
        private = parts.scheme == "https" or (parts.scheme == "http" and _is_loopback(host))
        if host and private and parts.username is None:
            return host
    raise UsageError("--oauth-token-url must be https://HOST/PATH with no login in it, or http:// on loopback")


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _extension(text: str) -> tuple[str, str]:
    if not (match := re.fullmatch(r"(?!auth=)([A-Za-z]+)=([ -~]+)", text)):
        raise UsageError(f"--oauth-extension must be NAME=VALUE, with only letters in the name, not {quoted(text)}")
    return match[1], match[2]
