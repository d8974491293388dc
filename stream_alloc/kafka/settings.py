"""How to reach Kafka, and what things are called there."""

import re
import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stream_alloc.core.errors import UsageError, quoted

if TYPE_CHECKING:
    from stream_alloc.kafka.tokens import Tokens


@dataclass(frozen=True, slots=True)
class Names:
    prefix: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise UsageError(f"--prefix {quoted(self.prefix)} may hold only letters, digits, '.', '_' and '-'")

    @property
    def events(self) -> str:
        return f"{self.prefix}.events"

    @property
    def decisions(self) -> str:
        return f"{self.prefix}.decisions"

    @property
    def dead_letters(self) -> str:
        return f"{self.prefix}.dead-letters"

    @property
    def notices(self) -> str:
        return f"{self.prefix}.notices"

    @property
    def ledger(self) -> str:
        return f"{self.prefix}.ledger"

    @property
    def state(self) -> str:
        return f"{self.prefix}.state"

    @property
    def budgets(self) -> str:
        return f"{self.prefix}.budgets"

    @property
    def feeds(self) -> str:
        return f"{self.prefix}.feeds"

    @property
    def group(self) -> str:
        return f"{self.prefix}.workers"

    @property
    def apply_id(self) -> str:
        return f"{self.prefix}.apply"

    def worker_id(self, partition: int) -> str:
        return f"{self.prefix}.worker-{partition}"


@dataclass(frozen=True)
class Tls:
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    key_password: str | None = field(default=None, repr=False)

    @cached_property
    def context(self) -> ssl.SSLContext:
        if self.key and not self.cert:
            raise UsageError("a TLS key needs its certificate")
        try:
            context = ssl.create_default_context(cafile=self.ca)
            # Python 3.13 also insists on extensions that Strimzi's certificates lack. Chain and name are still checked.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if self.cert:
                context.load_cert_chain(self.cert, self.key, self.key_password or "")
        except OSError as error:
            raise UsageError(f"can't load the TLS files, which must be PEM with the right password: {error}") from None
        return context


@dataclass(frozen=True)
class Connection:
    bootstrap: str = "127.0.0.1:9092"
    names: Names = field(default_factory=lambda: Names("alloc"))
    tls: Tls | None = None
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    command_keys: tuple[bytes, ...] = field(default=(), repr=False)
    is_source: bool = False  # a feed's other cluster, which has flags of its own
    tokens: "Tokens | None" = None  # for OAUTHBEARER, in place of a user and a password

    def __post_init__(self) -> None:
        self.addresses()
        given = (self.sasl_mechanism, self.sasl_username, self.sasl_password)
        if any(given) and not all(given) and not self.tokens:
            mechanism, login = ("source-sasl", "source") if self.is_source else ("sasl", "sasl")
            raise UsageError(
                f"SASL needs --{mechanism}-mechanism, --{login}-username, and a password from "
                f"STREAM_ALLOC_{login.upper()}_PASSWORD or --{login}-password-file"
            )

    def addresses(self) -> list[tuple[str, int]]:
        addresses = []
        for address in self.bootstrap.split(","):
            match = re.fullmatch(r"([\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(\d{1,5}))?", address.strip(), re.ASCII)
            if not match or not 0 < int(match[2] or 9092) < 65536:
                what = "the source's address" if self.is_source else "--bootstrap"
                raise UsageError(f"{what} must be HOST:PORT, as in 127.0.0.1:9092, or several with commas between")
            addresses.append((match[1].strip("[]"), int(match[2] or 9092)))
        return addresses

    def security(self) -> dict[str, Any]:
        """Keyword arguments that every aiokafka client takes."""
        transport = "SSL" if self.tls else "PLAINTEXT"
        return {
            "client_id": "stream-alloc",
            "security_protocol": f"SASL_{transport}" if self.sasl_mechanism else transport,
            "ssl_context": self.tls.context if self.tls else None,
            "sasl_mechanism": self.sasl_mechanism or "PLAIN",
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
            "sasl_oauth_token_provider": self.tokens,
        }

    def options(self) -> dict[str, Any]:
        servers = [address.strip() for address in self.bootstrap.split(",")]
        return {"bootstrap_servers": servers, "request_timeout_ms": 10_000, **self.security()}
