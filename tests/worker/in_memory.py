"""A runner on a log in memory, in real time."""

import asyncio
import random
import time
from contextlib import asynccontextmanager

from stream_alloc.core.partition import state
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records.commands import Signer
from stream_alloc.kafka.settings import Names
from stream_alloc.monitoring.stats import Stats
from stream_alloc.worker.runner import Runner
from tests.simulation.memory_log import MemoryLog

NAMES = Names("test")


class Everything:
    async def admit(self, partition):
        return "topic", Signer((), "test")


def seeded_log(partitions=1):
    log = MemoryLog(random.Random(0), lambda: time.time_ns() // 10**6)
    for number in range(partitions):
        for key, value in state.take_changes(Partition(number, partitions, "topic", 0)):
            log.append(NAMES.state, number, key, value)
    return log


@asynccontextmanager
async def running(log, number=0, turns=None):
    runner = Runner(number, log, NAMES, Everything(), Stats(), 0, turns=turns)
    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(runner.run())
        yield runner
        task.cancel()


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)
