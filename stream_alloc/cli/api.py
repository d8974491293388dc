import gc
import logging
import ssl
from contextlib import suppress
from functools import partial
from pathlib import Path

from stream_alloc.bidder.on_demand import IDLE_SECONDS
from stream_alloc.cli.flags import Seconds
from stream_alloc.cli.help import command
from stream_alloc.cli.options import FILE, connection_options, http_address, secret, setting
from stream_alloc.cli.running import Interrupted, with_deployment
from stream_alloc.core.errors import UsageError, quoted
from stream_alloc.extras import require
from stream_alloc.kafka.settings import Connection

logger = logging.getLogger(__name__)


@command("", "--http 0.0.0.0:9480 --api-token-file api.token --http-cert api.pem --http-key api.key")
@setting("--http", default="127.0.0.1:9480", metavar="HOST:PORT", help="Where to serve. Off loopback it needs a token.")
@setting("--api-token-file", type=FILE, help="Tokens that may do anything. Or set STREAM_ALLOC_API_TOKEN.")
@setting("--api-read-token-file", type=FILE, help="Tokens that may only read. Or set STREAM_ALLOC_API_READ_TOKEN.")
@setting("--api-bid-token-file", type=FILE, help="Tokens that may only bid. Or set STREAM_ALLOC_API_BID_TOKEN.")
@setting("--http-cert", type=FILE, help="Serve TLS with this certificate chain (PEM).")
@setting("--http-key", type=FILE, help="Its private key, unless that is in the same file.")
@setting(
    "--idle-timeout",
    type=Seconds(0.1, 86_400),
    default=IDLE_SECONDS,
    help="Seconds without a bid until a budget's leases go back.",
)
@setting(
    "--drain-timeout",
    type=Seconds(1, 86_400),
    default=10,
    help="Seconds to wait for open bids when it stops, and again for Kafka.",
)
@connection_options
def api(
    connection: Connection,
    http: str,
    http_cert: Path | None,
    http_key: Path | None,
    idle_timeout: float,
    drain_timeout: float,
    **token_files: Path | None,
) -> None:
    """Serve budgets, events and bids over HTTP.

    Any number may run at once. GET /openapi.json describes the routes. A file may hold several tokens, and is read
    again every second. On Ctrl-C it waits for the outcomes of open bids, and reports every lease.
    """
    for module in ("litestar", "uvicorn", "httptools"):
        require(module, "api", "`stream-alloc api`")
    from stream_alloc.api.access import BID, FULL, READ, Access, is_loopback
    from stream_alloc.api.server import serve
    from stream_alloc.api.service import Options

    address, tls = http_address(http), _tls(http_cert, http_key)
    names = {FULL: "api_token", READ: "api_read_token", BID: "api_bid_token"}
    access = Access({role: partial(secret, name.upper(), token_files[f"{name}_file"]) for role, name in names.items()})
    if not is_loopback(address[0]):
        if not access.roles:
            raise UsageError(
                f"{quoted(address[0])} is not loopback, so whoever reaches it could spend money; "
                "set STREAM_ALLOC_API_TOKEN or --api-token-file"
            )
        if tls is None:
            logger.warning("tokens travel in the clear; give --http-cert, or let only a TLS proxy reach this port")
    gc.freeze()
    gc.set_threshold(2000, 10, 100)  # short collections, and full ones seldom: bids wait for each
    options = Options(address, tls, idle_timeout, drain_timeout)
    with suppress(Interrupted):
        with_deployment(connection, lambda deployment: serve(deployment, access, options), 2 * drain_timeout + 5)
    logger.info("stopped")


def _tls(cert: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if cert is None:
        if key:
            raise UsageError("--http-key needs --http-cert")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise UsageError(f"--http-cert and --http-key must be PEM, with a key that has no password: {error}") from None
    return context
