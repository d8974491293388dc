"""The routes behind one gate, and the server's life."""

import asyncio
import logging
from functools import partial
from typing import Any, Final

from litestar import Litestar, MediaType, Response, get
from msgspec import json
from prometheus_client import generate_latest

from stream_alloc.api import bids, books, budgets, events
from stream_alloc.api.access import BID, Access, role_for
from stream_alloc.api.bodies import Call, service_of
from stream_alloc.api.connections import ANSWER_SECONDS, listen
from stream_alloc.api.document import JSON_TYPES, document
from stream_alloc.api.refusals import MEDIA_TYPE, Refusal, refusal_for
from stream_alloc.api.service import Options, Service
from stream_alloc.core.limits import RECORD_BYTES
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.tasks import Tasks

logger = logging.getLogger(__name__)

_RELOAD_SECONDS: Final = 1
# The gate calls these itself, since the framework would double their cost.
_DIRECT: Final = {path: route.fn for route in (bids.bid, bids.win, bids.loss) for path in route.paths}
_JSON_HEADERS: Final = {"Content-Type": JSON_TYPES[0]}
_JSON_TYPES: Final = tuple(each.encode() for each in JSON_TYPES)


@get("/healthz", media_type=MediaType.TEXT)
async def health() -> str:
    """Answers while the process serves."""
    return "ok\n"


@get("/readyz", media_type=MediaType.TEXT)
async def readiness(request: Call) -> str:
    """Ready from when it has read the budgets until it is told to stop, even while Kafka is away."""
    if problem := service_of(request).unready():
        raise Refusal(503, problem)
    return "ok\n"


@get("/metrics", media_type=MediaType.TEXT)
async def metrics(request: Call) -> str:
    """For Prometheus."""
    return generate_latest(service_of(request)).decode()


@get("/openapi.json")
async def openapi(request: Call) -> dict[str, Any]:
    """This document."""
    return request.app.state.document  # type: ignore[no-any-return]


ROUTES: Final = [
    *(budgets.list_budgets, budgets.read_budget, budgets.put_budget, budgets.patch_budget, budgets.delete_budget),
    *(books.read_statement, books.adjust),
    *(events.send_events, bids.bid, bids.win, bids.loss, openapi, health, readiness, metrics),
]


def _refuse(request: Call, error: Exception) -> Response[bytes]:
    refusal = refusal_for(error)
    return Response(refusal.document(), status_code=refusal.status, media_type=MEDIA_TYPE, headers=refusal.headers)


class Gate:
    """Outside the framework, so that no route, and no spelling of a path, can miss its checks."""

    def __init__(self, service: Service, access: Access) -> None:
        self._service, self._access = service, access
        self._app = Litestar(
            ROUTES,
            exception_handlers={Exception: _refuse, 500: _refuse},
            request_max_body_size=RECORD_BYTES,
            openapi_config=None,
            logging_config=None,
            debug=False,
            pdb_on_exception=False,
        )
        self._app.state.update(service=service, document=document(ROUTES))

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        headers, method, path = dict(scope["headers"]), scope["method"], scope["raw_path"].decode()
        scope["path"] = path
        try:
            self._access.check(role_for(method, path), headers)
            # A browser asks leave before it sends this type to another site, and never gets it.
            media_type = headers.get(b"content-type", b"").partition(b";")[0].strip().lower()
            if method in ("POST", "PUT", "PATCH") and media_type not in _JSON_TYPES:
                raise Refusal(415, "send the body as `Content-Type: application/json`", "Content-Type")
            if method != "POST" or path not in _DIRECT:
                await self._route(scope, receive, send)
                return
            answer = await _DIRECT[path](self._app.state, await _body(receive))
            status, body, told = 200, json.encode(answer), _JSON_HEADERS
        except Exception as error:
            refusal = refusal_for(error)
            status, body, told = refusal.status, refusal.document(), {"Content-Type": MEDIA_TYPE, **refusal.headers}
        self._service.responses[status] += 1
        lines = [(b"content-length", b"%d" % len(body)), *[(key.encode(), told[key].encode()) for key in told]]
        await send({"type": "http.response.start", "status": status, "headers": lines})
        await send({"type": "http.response.body", "body": body})

    async def _route(self, scope: Any, receive: Any, send: Any) -> None:
        async def counted(message: Any) -> None:
            if "status" in message:
                deadline.reschedule(None)  # the connection has its own for a slow reader
                self._service.responses[message["status"]] += 1
            await send(message)

        try:
            async with asyncio.timeout(ANSWER_SECONDS) as deadline:
                await self._app(scope, partial(_more, receive), counted)
        except TimeoutError:
            raise Refusal(503, f"no answer in {ANSWER_SECONDS} s. A write may yet take effect; send it again") from None


async def _more(receive: Any) -> Any:
    """A client that goes away is no fault of the server's, and what it had sent is not acted on."""
    message = await receive()
    if message["type"] == "http.disconnect":
        raise Refusal(400, "the connection ended before the body did")
    return message


async def _body(receive: Any) -> bytes:
    body = b""
    message: dict[str, Any] = {"more_body": True}
    while message.get("more_body"):
        message = await _more(receive)
        body += message["body"]
        if len(body) > RECORD_BYTES:
            raise Refusal(413, f"the body may have {RECORD_BYTES} bytes")
    return body


async def serve(deployment: Deployment, access: Access, options: Options) -> None:
    """Until it is cancelled. It then bids no more, and goes on taking outcomes while it settles its leases."""
    service, told = Service(deployment, options, only_bids=access.roles == {BID}), ""
    listening = listen(Gate(service, access), *options.address, options.tls)
    async with Tasks() as tasks, service.writing, listening as url, service.bidder:
        tasks.start(service.mirror.run())
        while True:
            await tasks.finish_within(0.1 if service.unready() else _RELOAD_SECONDS)
            access.reload()
            if (doing := service.unready() or f"serving {url}") != told:
                logger.info("%s", told := doing)


if __name__ == "__main__":
    print(json.format(json.encode(document(ROUTES))).decode())
