"""Events, checked as a worker would and passed on as they were written."""

import asyncio
import time
from typing import Final

from litestar import post
from msgspec import Raw, Struct

from stream_alloc.api.bodies import Call, check_parameters, parsed, service_of
from stream_alloc.api.refusals import Refusal, naming
from stream_alloc.core.errors import EventError
from stream_alloc.core.records.commands import COMMAND_TYPE
from stream_alloc.core.records.parsing import decode, parse_event

MOST_EVENTS: Final = 1000
_BODY_BYTES: Final = 1 << 20
_OFTEN_MISSING: Final = ("stream", "id", "price", "value", "weight", "budget", "order", "filled", "amount", "spent")


class Sent(Struct):
    """How many events Kafka has taken."""

    events: int


@post("/v1/events", status_code=200, request_max_body_size=_BODY_BYTES, opt={"takes": "Events"})
async def send_events(request: Call) -> Sent:
    """Sends one event or a list, or none of them if one is wrong. A retry sends them again, so give each an `id`."""
    body, service, now, events = (await request.body()).strip(), service_of(request), time.time_ns() // 1_000_000, []
    check_parameters(request)
    is_list = body.startswith(b"[")
    payloads = parsed(body, list[Raw]) if is_list else [parsed(body, Raw)]
    if len(payloads) > MOST_EVENTS:
        raise Refusal(413, f"a request may have {MOST_EVENTS:,} events")
    for at, payload in enumerate(map(bytes, payloads)):
        place = f"[{at}]" if is_list else ""
        with naming((), place):
            fields = decode(payload)
        with naming({*fields, *_OFTEN_MISSING}, place):
            if fields.get("type") in (COMMAND_TYPE, "adjust"):
                raise EventError("unknown_type", f"type {fields['type']} is no event; use the routes of /v1/budgets")
            events.append((parse_event(fields, None, now).stream, payload))
        if at % 20 == 19:
            await asyncio.sleep(0)  # for bids
    await service.check_kafka()
    await service.events.submit(events)
    return Sent(len(events))
