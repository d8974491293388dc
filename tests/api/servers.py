"""Servers in this process, each on a thread of its own, since a new process spends seconds on its imports."""

import asyncio
import threading
from contextlib import contextmanager, suppress

import httpx

from stream_alloc.api.access import Access
from stream_alloc.api.server import serve
from stream_alloc.api.service import Options
from stream_alloc.deployment.prefix import open_deployment
from stream_alloc.kafka.settings import Connection, Names
from tests.support.services import http_get, spare_port, wait_for

TOKENS = {role: f"a-token-that-may-{role}" for role in ("full", "read", "bid")}
KEY = "a-command-key-of-some-length"
CAMPAIGN = {"kind": "auction", "amount": "100", "step": "0.01", "low": 1, "high": 10, "max_weight": "2"}
CAMPAIGN |= {"max_lease": "10", "lease_time": "60s"}


def client(url, token=None, **options):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=60, **{"verify": False} | options)


@contextmanager
def server(site, tokens=TOKENS):
    """Yields a client that may do anything."""
    port, loop = spare_port(), asyncio.new_event_loop()
    keys = tuple(site.env.get("STREAM_ALLOC_COMMAND_KEY", "").encode().split())

    async def run():
        with suppress(asyncio.CancelledError):
            async with open_deployment(Connection(site.bootstrap, Names(site.prefix), command_keys=keys)) as deployment:
                access = Access({role: token.strip for role, token in tokens.items()})
                await serve(deployment, access, Options(("127.0.0.1", port), None, 60, 1))

    task = loop.create_task(run())
    thread = threading.Thread(target=loop.run_until_complete, args=[task], daemon=True)
    thread.start()
    try:
        wait_for(lambda: http_get(f"http://127.0.0.1:{port}/readyz")[0] == 200 or (task.done() and task.result()))
        with client(f"http://127.0.0.1:{port}", tokens.get("full")) as http:
            yield http
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()
    task.result()


def create(http, name, keys=CAMPAIGN):
    """Returns once a worker has it."""
    assert http.put(f"/v1/budgets/{name}", json=keys).status_code in (201, 202)
    wait_for(lambda: not status_of(http, name)["pending"])


def status_of(http, name):
    return http.get(f"/v1/budgets/{name}").json()["status"]


def first_bid(http, budget, key, value=1.5):
    body = {"budget": budget, "id": key, "value": value}
    return wait_for(lambda: http.post("/v1/bid", json=body).json().get("amount"), "a lease")


def refusal(response):
    """Its status and field."""
    problem = response.json()
    assert response.headers["content-type"] == "application/problem+json"
    assert problem["status"] == response.status_code
    assert problem["type"] and problem["title"] and problem["detail"]
    return response.status_code, problem.get("field")
