"""A schema registry's answers, sorted into a schema, "no such schema", "not now" and "an operator must act"."""

import ssl
from collections.abc import Awaitable
from typing import Final, NamedTuple, TypeVar
from uuid import UUID

from confluent_kafka.schema_registry import AsyncSchemaRegistryClient, SchemaRegistryError
from confluent_kafka.schema_registry import Schema as Registered

from stream_alloc.core.errors import StreamAllocError, UsageError
from stream_alloc.feeds.sink import SourceLost
from stream_alloc.feeds.source import Source

T = TypeVar("T")
SchemaId = int | UUID

_NO_SUCH_SUBJECT_OR_SCHEMA: Final = (40401, 40403)
_LAST_ID: Final = 2**31 - 1
_TIMEOUT_SECONDS: Final = 10


class Schema(NamedTuple):
    kind: str  # AVRO, PROTOBUF or JSON
    text: str
    references: dict[str, str]  # the texts of all that it needs, by name, each after those that it needs in turn


class Registry:
    def __init__(self, source: Source) -> None:
        if source.scheme not in ("http", "https") or "@" in source.path or not source.authority:
            raise UsageError("--schema-registry must be http[s]://HOST[:PORT][/PATH], with any login percent-encoded")
        source.address(0)
        self.name = f"the schema registry at {source.shown}"
        # The feed does the retrying, so that its log and readiness show an outage.
        settings = {"url": f"{source.shown}/{source.path}", "timeout": _TIMEOUT_SECONDS, "max.retries": 0}
        user, password = source.credentials()
        if user or password:
            if not (user and password):
                raise UsageError(
                    "the schema registry's login needs --registry-username, and a password from "
                    "STREAM_ALLOC_REGISTRY_PASSWORD or --registry-password-file"
                )
            settings["basic.auth.user.info"] = f"{user}:{password}"
        if tls := source.tls:
            if source.scheme != "https":
                raise UsageError("--registry-ca and --registry-cert need a --schema-registry that starts with https://")
            _ = tls.context  # says what is wrong with the files, where the library might prompt for a password
            files = {"ssl.ca.location": tls.ca, "ssl.certificate.location": tls.cert, "ssl.key.location": tls.key}
            settings |= {key: str(file) for key, file in files.items() if file}
            settings["ssl.key.password"] = tls.key_password if tls.cert else None
        self._client = AsyncSchemaRegistryClient(settings)
        self._has_answered = False

    async def close(self) -> None:
        await self._client.aclose()

    async def schema(self, id: SchemaId, subject: str | None) -> Schema | None:
        """An id is unique only in the subject's context. None only where it is sure that there is no such schema."""
        if isinstance(id, int) and id <= 0:
            return None
        try:
            found = await self._by_id(id, subject, None)
        except _NoSuchSchema:
            return None
        form = "serialized" if found.schema_type == "PROTOBUF" else None
        try:
            if form:
                # Its caches take no notice of the form.
                await self._client.clear_caches()  # type: ignore[no-untyped-call]
                found = await self._by_id(id, subject, form)
            references: dict[str, str] = {}
            await self._gather(found, form, references)
        except _NoSuchSchema:
            raise SourceLost(f"{self.name} lacks a part of schema {id}") from None
        if not found.schema_str:
            raise SourceLost(f"{self.name} gave no schema: its answer is not a registry's")
        return Schema(found.schema_type or "AVRO", found.schema_str, references)

    async def _by_id(self, id: SchemaId, subject: str | None, form: str | None) -> Registered:
        if isinstance(id, int):
            return await self._answer(self._client.get_schema(id, subject, form))
        try:
            return await self._answer(self._client.get_schema_by_guid(str(id), form), absent=404)
        except _NoSuchSchema:
            await self._by_id(_LAST_ID, None, None)  # one without GUIDs gives a bare 404, but so would a wrong URL
            raise

    async def _gather(self, schema: Registered, form: str | None, references: dict[str, str]) -> None:
        for each in schema.references or () if schema.schema_type != "JSON" else ():
            if each.name and each.subject and each.version and each.name not in references:
                found = await self._answer(self._client.get_version(each.subject, each.version, True, form))
                await self._gather(found.schema, form, references)
                references[each.name] = found.schema.schema_str or ""

    async def _answer(self, request: Awaitable[T], absent: int | None = None) -> T:
        """An error's body is never shown, since a proxy's may quote the request's login."""
        try:
            answer = await request
        except SchemaRegistryError as error:
            status = error.http_status_code
            if error.error_code in _NO_SUCH_SUBJECT_OR_SCHEMA or status == absent:
                self._has_answered |= status != absent
                raise _NoSuchSchema from None
            if status in (401, 403):
                raise StreamAllocError(
                    f"{self.name} refuses the login (HTTP {status}); see --registry-username"
                ) from None
            if status < 500 and status not in (408, 429) and not self._has_answered:
                raise StreamAllocError(f"{self.name} answers HTTP {status}; check the URL's scheme and path") from None
            raise SourceLost(f"{self.name} answers HTTP {status}") from None
        except Exception as error:  # the HTTP library's, or any from an answer that is not a registry's
            cause: BaseException = error
            while not isinstance(cause, ssl.SSLError) and (deeper := cause.__cause__ or cause.__context__):
                cause = deeper
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise StreamAllocError(f"can't trust {self.name}: {cause.verify_message}; see --registry-ca") from None
            detail = str(cause) if isinstance(cause, OSError) else ""
            raise SourceLost(f"{self.name} gave no schema: {detail or type(error).__name__}") from None
        self._has_answered = True
        return answer


class _NoSuchSchema(Exception):
    pass
