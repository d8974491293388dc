"""Runs a real worker and a real feed as child processes, and plays the market and the exchange."""

import asyncio
import os
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Final

import orjson

from stream_alloc.core.errors import StreamAllocError
from stream_alloc.core.partition.machine import Record
from stream_alloc.demo import streams
from stream_alloc.deployment.changes import publish
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.tail import follow
from stream_alloc.kafka.tasks import Tasks
from stream_alloc.local_kafka.broker import child_process, stop_process

_TICK: Final = 0.02
_PATIENCE_SECONDS: Final = 60


class Show:
    def __init__(self, deployment: Deployment, directory: Path, seconds: float, endless: bool) -> None:
        self._deployment = deployment
        self._directory = directory
        self._seconds = seconds
        self._endless = endless
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._costs: dict[int, str] = {}
        self._sent = self._answered = 0
        self.day = ""

    async def run(self, http: str, feed_http: str, display: Callable[[list[dict[str, Any]]], None]) -> None:
        deployment = self._deployment
        budgets = streams.budgets(time.time_ns() // 1_000_000, self._seconds, self._endless)
        await publish(deployment, budgets[:-1], partitions=2)
        with ExitStack() as stack:
            self._start(stack, "worker", "run", "--http", http)
            feed = self._start(stack, "feed", "feed", "-", "--http", feed_http)
            async with Tasks() as tasks:
                await self._wait_until_ready(http)
                # The auction's window ends with the show, so it is set only now.
                await publish(deployment, streams.budgets(time.time_ns() // 1_000_000, self._seconds, self._endless))
                assert feed.stdin
                os.set_blocking(feed.stdin.fileno(), False)
                self._pipe, _ = await asyncio.get_running_loop().connect_write_pipe(asyncio.Protocol, feed.stdin)
                stack.callback(self._pipe.close)
                tasks.start(follow(deployment, deployment.names.decisions, True, False, self._take_decisions))
                playing = asyncio.create_task(self._play())
                stack.callback(playing.cancel)
                while not playing.done():
                    await tasks.finish_within(0.5)
                    self._check_children()
                    display(await self.status())
                playing.result()

    async def status(self) -> list[dict[str, Any]]:
        found = {each["budget"]: each for each in await self._deployment.status()}
        return [found[name] for name in streams.LABELS if name in found]

    def _start(self, stack: ExitStack, name: str, *arguments: str) -> subprocess.Popen[bytes]:
        connection = self._deployment.connection
        env = {key: value for key, value in os.environ.items() if not key.startswith("STREAM_ALLOC_")}
        command = [sys.executable, "-P", "-m", "stream_alloc", *arguments]
        command += ["--bootstrap", connection.bootstrap, "--prefix", connection.names.prefix]
        child = self._children[name] = child_process(command, self._directory / f"{name}.log", env, subprocess.PIPE)
        stack.callback(stop_process, child)
        return child

    def _check_children(self) -> None:
        for name, child in self._children.items():
            if child.poll() is not None:
                last = (self._directory / f"{name}.log").read_text(errors="replace").strip().rpartition("\n")[2]
                raise StreamAllocError(f"the demo's {name} stopped: {last}")

    async def _wait_until_ready(self, http: str) -> None:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for _ in range(_PATIENCE_SECONDS * 5):
            self._check_children()
            try:
                (await asyncio.to_thread(opener.open, f"http://{http}/readyz", timeout=2)).close()
                return
            except OSError:
                await asyncio.sleep(0.2)
        raise StreamAllocError(f"the demo's worker was not ready in {_PATIENCE_SECONDS} s")

    async def _play(self) -> None:
        rates, items, auctions = streams.dollar_yen(), streams.generated_offers(1), streams.generated_offers(2)
        started, played, offered = time.monotonic(), 0, 0
        while (elapsed := time.monotonic() - started) < self._seconds or played < len(rates) or self._endless:
            due = min(len(rates), int(len(rates) * elapsed / self._seconds) + 1)
            for rate in rates[played:due]:
                self._send(rate, answers=2)
                self.day = rate["id"]
            played = due
            while offered < streams.OFFERS_PER_SECOND * (elapsed if self._endless else min(elapsed, self._seconds)):
                offered += 1
                value, cost = next(items)
                self._send({"stream": "generated-items", "id": offered, "value": value, "weight": cost})
                value, self._costs[offered] = next(auctions)
                self._send({"type": "auction", "stream": "generated-auctions", "id": offered, "value": value})
            await asyncio.sleep(_TICK)
        async with asyncio.timeout(_PATIENCE_SECONDS):
            while self._answered < self._sent:
                await asyncio.sleep(_TICK)

    async def _take_decisions(self, records: Iterator[Record]) -> None:
        """The exchange's side: a bid wins if it covers the clearing price."""
        for record in records:
            decision = orjson.loads(record.value or b"")
            self._answered += 1
            if decision["action"] in ("bid", "pass"):
                cost = self._costs.pop(decision["id"])
                if decision["action"] == "bid":
                    outcome = "win" if float(decision["amount"]) >= float(cost) else "loss"
                    self._send({"type": outcome, "stream": decision["stream"], "id": decision["id"], "cost": cost})

    def _send(self, event: dict[str, Any], answers: int = 1) -> None:
        self._sent += answers
        self._pipe.write(orjson.dumps(event) + b"\n")
