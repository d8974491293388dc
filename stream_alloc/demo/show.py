"""Runs a real worker and a real feed as child processes, and plays the world around them."""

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

from stream_alloc.backtest.market import Rules
from stream_alloc.backtest.run import Backtest
from stream_alloc.core.errors import StreamAllocError
from stream_alloc.core.partition.machine import Record
from stream_alloc.core.records.parsing import parse_event
from stream_alloc.demo import streams
from stream_alloc.demo.world import World
from stream_alloc.deployment.changes import publish
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.tail import follow
from stream_alloc.kafka.tasks import Tasks
from stream_alloc.local_kafka.broker import child_process, stop_process

_PATIENCE_SECONDS: Final = 60


class Show:
    def __init__(self, deployment: Deployment, directory: Path, seconds: float, endless: bool) -> None:
        self._deployment = deployment
        self._directory = directory
        self._world = World(seconds, endless)
        self._budgets = streams.budgets(self._world.start, seconds, endless)
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._decisions: asyncio.Queue[dict[str, Any]] = asyncio.Queue()
        self._awaited = 0
        # The worker's core on the same events decides the same, and adds the baselines and charts of the report.
        self.replay = Backtest(self._budgets, self._await, trace=True, rules=Rules(own_fills=True))
        self.day = ""

    async def run(self, http: str, feed_http: str, display: Callable[[list[dict[str, Any]]], None]) -> None:
        deployment = self._deployment
        await publish(deployment, self._budgets, partitions=2)
        with ExitStack() as stack:
            self._start(stack, "worker", "run", "--http", http)
            feed = self._start(stack, "feed", "feed", "-", "--http", feed_http)
            async with Tasks() as tasks:
                await self._wait_until_ready(http)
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
        """A round waits for the last one's decisions, so that the results don't depend on the machine's speed."""
        world, started, decided = self._world, time.monotonic(), list[dict[str, Any]]()
        while events := world.answers(decided) + world.next_round():
            await asyncio.sleep(started + world.elapsed - time.monotonic())
            self._pipe.write(b"".join(orjson.dumps(event) + b"\n" for event in events))
            self.day = world.day
            self.replay.run([parse_event(event, None, event["ts"]) for event in events], None, lambda: None)
            try:
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    decided = [await self._decisions.get() for _ in range(self._awaited)]
            except TimeoutError:
                raise StreamAllocError(f"the demo's worker did not answer in {_PATIENCE_SECONDS} s") from None
            self._awaited = 0

    def _await(self, decisions: list[dict[str, Any]]) -> None:
        self._awaited += len(decisions)

    async def _take_decisions(self, records: Iterator[Record]) -> None:
        for record in records:
            self._decisions.put_nowait(orjson.loads(record.value or b""))
