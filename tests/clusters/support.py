"""What the tests of clusters share: a budget, logins, quotas, a relay and an OAuth server."""

import asyncio
import base64
import json
import select
import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace
from urllib.parse import parse_qs, unquote_plus

from aiokafka.conn import create_conn
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Array, Boolean, Float64, Int16, Int32, Schema, String

from tests.support.secured import PASSWORD

BUDGETS = {"b": {"kind": "knapsack", "amount": 100_000, "step": 1, "low": 1, "high": 10}}
OFFER = {"stream": "b", "value": 10, "weight": 1}
CLIENT_SECRET = "a secret: with/odd+signs"


def environment(**settings):
    return {f"STREAM_ALLOC_{key.upper()}": str(value) for key, value in settings.items()}


def login(secured, user):
    return environment(bootstrap=secured.BARE, sasl_mechanism="PLAIN", sasl_username=user, sasl_password=PASSWORD)


def decides(site, count):
    """One more offer is accepted, as the `count`th."""
    site.produce([OFFER])
    assert [each["spent"] for each in site.read(count=count)] == [str(spent + 1) for spent in range(count)]


def host_and_port(address):
    host, port = address.split(":")
    return host, int(port)


_TEXT = String("utf-8")
_ENTITY = ("entity", Array(("type", _TEXT), ("name", _TEXT)))


class _QuotasResponse(Response):
    API_KEY, API_VERSION = 49, 0
    SCHEMA = Schema(("throttle_time_ms", Int32), ("entries", Array(("code", Int16), ("message", _TEXT), _ENTITY)))


class _QuotasRequest(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = 49, 0, _QuotasResponse
    SCHEMA = Schema(
        ("entries", Array(_ENTITY, ("changes", Array(("key", _TEXT), ("value", Float64), ("remove", Boolean))))),
        ("validate_only", Boolean),
    )


class _AlterQuotas(Request[_QuotasRequest]):
    """Neither client library has this request."""

    API_KEY = 49

    def __init__(self, user, quotas):
        self._entry = ([("user", user)], [(key, value, False) for key, value in quotas.items()])

    def build(self, request_struct_class):
        return request_struct_class([self._entry], False)


def set_quotas(address, user, **quotas):
    async def alter():
        connection = await create_conn(*host_and_port(address))
        response = await connection.send(_AlterQuotas(user, quotas))
        await connection.close()
        return response.entries[0][:2]

    code, message = asyncio.run(alter())
    assert code == 0, message


@contextmanager
def _serving(address, handler):
    class Server(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True
        request_queue_size = 64

    with Server(address, handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


@contextmanager
def relay(address, target, rewrite=lambda reply: reply):
    """Passes connections on from one loopback address to another, and drops them all at its end."""
    ended = threading.Event()

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(host_and_port(target)) as broker:
                for end in (self.request, broker):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while not ended.is_set():
                    for source in select.select([self.request, broker], [], [], 0.05)[0]:
                        if not (data := source.recv(1 << 20)):
                            return
                        self.request.sendall(rewrite(data)) if source is broker else broker.sendall(data)

    with _serving(host_and_port(address), Handler):
        try:
            yield
        finally:
            ended.set()


@contextmanager
def oauth_server(life=3600):
    """Gives the client `admin` unsigned tokens, which Kafka's own validator checks for scope and expiry."""
    state = SimpleNamespace(url=None, issued=[], paths=[], down=False)

    def part(fields):
        return base64.urlsafe_b64encode(json.dumps(fields).encode()).decode().rstrip("=")

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            state.paths.append(self.path)
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            client = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode().split(":")
            if self.path != "/token":
                return self.answer(302 if self.path == "/moved" else 200, "a page")
            if state.down:
                return self.answer(503, "")
            if list(map(unquote_plus, client)) != ["admin", CLIENT_SECRET]:
                return self.answer(401, {"error": "invalid_client"})
            assert form["grant_type"] == ["client_credentials"]
            claims = {"sub": "admin", "scope": form.get("scope", []), "exp": time.time() + life}
            state.issued.append(f"{part({'alg': 'none'})}.{part(claims)}.")
            return self.answer(200, {"access_token": state.issued[-1], "token_type": "Bearer", "expires_in": life})

        def answer(self, status, body):
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *arguments):
            pass

    with _serving(("127.0.0.1", 0), Handler) as address:
        state.url = f"http://{address}/token"
        yield state
