"""Flags that several commands share."""

import functools
import os
import re
from pathlib import Path
from typing import Any, Final

import click

from stream_alloc import logs
from stream_alloc.cli.flags import Command, Decorator, flag, with_flags
from stream_alloc.core.errors import UsageError, quoted
from stream_alloc.kafka.settings import Connection, Names, Tls
from stream_alloc.kafka.tokens import ClientCredentials, MskIam, Tokens

FILE: Final = click.Path(exists=True, dir_okay=False, path_type=Path)
MECHANISMS: Final = click.Choice(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], case_sensitive=False)
_WITH_TOKENS: Final = click.Choice([*MECHANISMS.choices, "OAUTHBEARER", "AWS_MSK_IAM"], case_sensitive=False)
_SHORTEST_KEY: Final = 16


def setting(name: str, **attributes: Any) -> Decorator:
    """A flag that can also be set as STREAM_ALLOC_<FLAG>."""
    return flag(name, envvar="STREAM_ALLOC_" + name[2:].upper().replace("-", "_"), **attributes)


def secret(name: str, file: Path | None) -> str | None:
    """From a file or the environment, and never from a flag, which other users could read."""
    try:
        text = file.read_text(encoding="utf-8-sig") if file else os.environ.get(f"STREAM_ALLOC_{name}")
    except UnicodeError:
        raise UsageError(f"{file} is not UTF-8 text") from None
    return text and text.rstrip("\r\n")


def http_address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(.*):(\d{1,5})", text)
    if not match or int(match[2]) > 65535:
        raise UsageError(f"--http must be HOST:PORT, as in 127.0.0.1:9464, not {quoted(text)}")
    return match[1].strip("[]") or "127.0.0.1", int(match[2])


def _tokens(
    given: dict[str, Any],
    mechanism: str | None,
    client_id: str | None,
    client_secret: str | None,
    *,
    bootstrap: str,
    ca: Path | None,
) -> Tokens | None:
    """Takes its own flags out of `given`."""
    url, scope, extensions = given.pop("oauth_token_url"), given.pop("oauth_scope"), given.pop("oauth_extension")
    region = given.pop("aws_region")
    if mechanism == "OAUTHBEARER":
        if not (url and client_id and client_secret):
            raise UsageError(
                "OAUTHBEARER needs --oauth-token-url, the client's id as --sasl-username, and its secret from "
                "STREAM_ALLOC_SASL_PASSWORD or --sasl-password-file"
            )
        return ClientCredentials(url, client_id, client_secret, scope=scope, extensions=extensions, ca=ca)
    if url or scope or extensions:
        raise UsageError("the --oauth flags need --sasl-mechanism OAUTHBEARER")
    return MskIam(region, bootstrap) if mechanism == "AWS_MSK_IAM" else None


def connection_options(command: Command) -> Command:
    """Passes the command a `connection`."""

    @functools.wraps(command)
    def connected(**given: Any) -> Any:
        logs.configure(given.pop("log_level"))
        ca, cert, key = given.pop("tls_ca"), given.pop("tls_cert"), given.pop("tls_key")
        key_password = secret("TLS_KEY_PASSWORD", given.pop("tls_key_password_file"))
        key_file = given.pop("command_key_file")
        keys = tuple(key.encode() for key in (secret("COMMAND_KEY", key_file) or "").split())
        if any(len(key) < _SHORTEST_KEY for key in keys) or (key_file and not keys):
            raise UsageError(f"a command key needs {_SHORTEST_KEY} characters or more, with no spaces")
        bootstrap, mechanism = given.pop("bootstrap"), given.pop("sasl_mechanism")
        username, password = given.pop("sasl_username"), secret("SASL_PASSWORD", given.pop("sasl_password_file"))
        tokens = _tokens(given, mechanism, username, password, bootstrap=bootstrap, ca=ca)
        encrypted = given.pop("tls") or ca or cert or key or mechanism == "AWS_MSK_IAM"
        connection = Connection(
            bootstrap=bootstrap,
            names=Names(given.pop("prefix")),
            tls=Tls(ca, cert, key, key_password) if encrypted else None,
            sasl_mechanism="OAUTHBEARER" if tokens else mechanism,
            sasl_username=username,
            sasl_password=password,
            tokens=tokens,
            command_keys=keys,
        )
        return command(connection=connection, **given)

    usual = [
        setting("--bootstrap", default="127.0.0.1:9092", metavar="HOST:PORT", help="Kafka's address, or several."),
        setting("--prefix", default="alloc", help="The start of the topics' names. Each prefix has its own budgets."),
        setting(
            "--log-level", type=click.Choice(["debug", "info", "warning", "error"]), default="info", help="What to log."
        ),
    ]
    secured = [
        setting("--tls", is_flag=True, help="Use TLS with the system's authorities."),
        setting("--tls-ca", type=FILE, help="Use TLS with this authority (PEM)."),
        setting("--tls-cert", type=FILE, help="A client certificate, for mutual TLS."),
        setting("--tls-key", type=FILE, help="Its private key."),
        setting("--tls-key-password-file", type=FILE, help="Or set STREAM_ALLOC_TLS_KEY_PASSWORD."),
        setting("--sasl-mechanism", type=_WITH_TOKENS, help="Log in with SASL."),
        setting("--sasl-username", help="The SASL user, or the OAuth client's id."),
        setting("--sasl-password-file", type=FILE, help="Or set STREAM_ALLOC_SASL_PASSWORD."),
        setting("--oauth-token-url", metavar="URL", help="For OAUTHBEARER: where the client gets its tokens."),
        setting("--oauth-scope", help="The scope to ask for."),
        setting("--oauth-extension", multiple=True, metavar="NAME=VALUE", help="Sent to Kafka with each token."),
        setting("--aws-region", help="For AWS_MSK_IAM, if --bootstrap does not show it."),
        setting("--command-key-file", type=FILE, help="Keys for budget commands. Or set STREAM_ALLOC_COMMAND_KEY."),
    ]
    with_security = with_flags(secured, "A secured Kafka (also from the environment)")(connected)
    return with_flags(usual, "Kafka (also from the environment, as in STREAM_ALLOC_PREFIX)")(with_security)
