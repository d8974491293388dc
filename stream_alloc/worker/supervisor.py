"""Several workers as child processes, with one set of metrics and probes. Each is an ordinary member of the group."""

import asyncio
import logging
import os
import pickle
import sys
import time
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Final

from prometheus_client.core import Metric

from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.settings import Connection
from stream_alloc.monitoring.http import STUCK_SECONDS
from stream_alloc.worker.child import LENGTH, Briefing, Failure, Probes, Report
from stream_alloc.worker.membership import NamedConnection, remove_member
from stream_alloc.worker.service import Options

logger = logging.getLogger(__name__)

_LONGEST_PAUSE: Final = 30
_SCRAPE_SECONDS: Final = 4  # within the 5 s that our Prometheus waits
_TICK_SECONDS: Final = 0.25
_QUIET_SECONDS: Final = 1.5  # then no scrape waits for the child
_FROZEN_SECONDS: Final = 10  # and then it is killed
_STOP_SECONDS: Final = 20  # less than the command's own limit, so that no child outlives it


class _Child:
    """One numbered place, and the process that fills it now."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.probes = Probes(unhealthy=None, unready="starting")
        self.failure: Failure | None = None
        self._process: asyncio.subprocess.Process | None = None
        self._silence = 0.0  # seconds since its last report
        self._has_started = False
        self._scraped: asyncio.Future[list[Metric]] | None = None

    async def live(self, command: Sequence[str], briefing: Briefing) -> str:
        """Run one process, and say how it ended. If cancelled, stop it first."""
        self.failure, self._silence, self._has_started = None, 0, False
        self._process = process = await asyncio.create_subprocess_exec(
            *command,
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},  # the very code that we run
            start_new_session=True,  # Ctrl-C is for the supervisor
        )
        assert process.stdin and process.stdout
        logger.info("process %d has pid %d", self.number, process.pid)
        listening = asyncio.create_task(self._listen(process.stdout))
        watching = asyncio.create_task(self._kill_if_frozen(process))
        try:
            self._send(pickle.dumps(briefing))
            await asyncio.shield(listening)
        finally:
            self._process, self.probes = None, Probes(unhealthy=None, unready="stopped")
            process.stdin.close()
            try:
                await asyncio.wait_for(process.wait(), _STOP_SECONDS)
            except TimeoutError:
                logger.warning("process %d did not stop in %d s, and is killed", self.number, _STOP_SECONDS)
                process.kill()
            watching.cancel()
            status = await process.wait()
            self._answer_scrape([])
        return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"

    async def metrics(self) -> list[Metric]:
        """Nothing from a process that can't answer, as from a worker that is down."""
        if self._process is None or not self._has_started or self._silence >= _QUIET_SECONDS:
            return []
        self._scraped = asyncio.get_running_loop().create_future()
        self._send(b"?")
        try:
            families = await asyncio.wait_for(self._scraped, _SCRAPE_SECONDS)
        except TimeoutError:
            return []
        for family in families:
            for sample in family.samples:
                sample.labels["process"] = str(self.number)
        return families

    def _send(self, data: bytes) -> None:
        if self._process and self._process.stdin and not self._process.stdin.is_closing():
            self._process.stdin.write(data)

    def _answer_scrape(self, families: list[Metric]) -> None:
        if self._scraped and not self._scraped.done():
            self._scraped.set_result(families)

    async def _kill_if_frozen(self, process: asyncio.subprocess.Process) -> None:
        """It counts ticks, not time, so that a pause of the whole machine kills nobody."""
        while self._silence < (_FROZEN_SECONDS if self._has_started else STUCK_SECONDS):
            await asyncio.sleep(_TICK_SECONDS)
            self._silence += _TICK_SECONDS
            if self._silence >= _QUIET_SECONDS:
                self._answer_scrape([])
        logger.warning("process %d has stopped answering, and is killed", self.number)
        with suppress(ProcessLookupError):
            process.kill()

    async def _listen(self, reports: asyncio.StreamReader) -> None:
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                [length] = LENGTH.unpack(await reports.readexactly(LENGTH.size))
                report: Report = pickle.loads(await reports.readexactly(length))
                self._silence, self._has_started = 0, True
                if isinstance(report, Failure):
                    self.failure = report
                elif isinstance(report, list):
                    self._answer_scrape(report)
                elif self._process:
                    self.probes = report


class Supervisor:
    """`command` starts a process that takes its briefing from `child.Parent`.

    `settings` must not have been used to connect, since a TLS context can't be sent to a child.
    """

    def __init__(
        self, deployment: Deployment, options: Options, count: int, command: Sequence[str], settings: Connection
    ) -> None:
        self._deployment = deployment
        self._children = [_Child(number) for number in range(count)]
        self._command = command
        self._settings = settings
        self._options = options

    async def run(self) -> None:
        """Until cancelled, or until no child can work; in both cases only once all have stopped."""
        keepers = [asyncio.create_task(self._keep(child)) for child in self._children]
        try:
            done, _ = await asyncio.wait(keepers, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for keeper in keepers:
                keeper.cancel()
            await asyncio.gather(*keepers, return_exceptions=True)

    def unhealthy(self) -> str | None:
        return _problems(child.probes.unhealthy for child in self._children)

    def unready(self) -> str | None:
        return _problems(child.probes.unready for child in self._children)

    async def metrics(self) -> Iterable[Metric]:
        """Each child's series under its own label, so that one child's restart resets only its own counters."""
        scrapes = await asyncio.gather(*(child.metrics() for child in self._children))
        return [family for families in scrapes for family in families]

    async def _keep(self, child: _Child) -> None:
        log_level = logging.getLevelName(logger.getEffectiveLevel()).lower()
        pause = 0
        while True:
            started, member = time.monotonic(), f"stream-alloc-{uuid.uuid4().hex[:12]}"
            briefing = Briefing(child.number, NamedConnection.like(self._settings, member), self._options, log_level)
            ending = await child.live(self._command, briefing)
            if time.monotonic() - started > _LONGEST_PAUSE:
                pause = 0
            if failure := child.failure:
                # One child's error never stops the others, which may hold the only copy of some state.
                if all(each.failure and each.failure.lasting for each in self._children):
                    raise failure.kind(failure.message)
                ending, pause = f"failed: {failure.message}", _LONGEST_PAUSE if failure.lasting else pause
            logger.warning("process %d %s; it will be replaced in %d s", child.number, ending, pause)
            child.probes = Probes(unhealthy=None, unready=ending)
            await remove_member(self._deployment.connection, member)
            await asyncio.sleep(pause)
            pause = min(_LONGEST_PAUSE, 2 * pause or 1)


def _problems(problems: Iterable[str | None]) -> str | None:
    return "; ".join(f"process {number}: {problem}" for number, problem in enumerate(problems) if problem) or None
