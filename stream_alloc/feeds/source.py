"""A live source's address and credentials."""

from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from stream_alloc.core.errors import UsageError
from stream_alloc.kafka.settings import Tls


@dataclass(frozen=True, slots=True)
class Source:
    url: str = field(repr=False)
    tls: Tls | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @property
    def scheme(self) -> str:
        return self.url.partition("://")[0].lower()

    @property
    def authority(self) -> str:
        return self.url.partition("://")[2].partition("/")[0].partition("?")[0].rpartition("@")[2]

    @property
    def path(self) -> str:
        """With any '#', which in MQTT is a wildcard."""
        return unquote(self.url.partition("://")[2].partition("/")[2])

    @property
    def shown(self) -> str:
        """Without the user, path or query, any of which may hold a secret."""
        return f"{self.scheme}://{self.authority}"

    def hint(self, connected: bool) -> str:
        """A server that refuses a client's certificate often just hangs up."""
        secure = self.scheme in ("mqtts", "wss")
        return " (if it asks for a client certificate, check --source-cert)" if secure and not connected else ""

    def address(self, default_port: int) -> tuple[str, int]:
        try:
            parts = urlsplit("//" + self.authority)
            if parts.hostname:
                return parts.hostname, parts.port or default_port
        except ValueError:
            pass
        raise UsageError(f"the source must start with {self.scheme}://HOST or {self.scheme}://HOST:PORT")

    def credentials(self) -> tuple[str | None, str | None]:
        user, _, password = self.url.partition("://")[2].partition("/")[0].rpartition("@")[0].partition(":")
        return self.username or unquote(user) or None, self.password or unquote(password) or None
