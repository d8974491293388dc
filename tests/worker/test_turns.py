"""A runner shares the event loop and holds little in memory, whatever its records produce."""

import asyncio
import json
import time
from contextlib import AsyncExitStack
from types import SimpleNamespace

from stream_alloc.core.records.commands import Command
from stream_alloc.core.records.homes import home_partition
from stream_alloc.worker import runner
from tests.simulation.memory_log import Writer
from tests.worker.in_memory import NAMES, running, seeded_log, until

SALE = {"kind": "sell", "amount": 100, "low": 100, "high": 200, "emit": "actions", "max_age": "1h"}


def test_the_event_loop_goes_on_while_busy_partitions_trade_nothing(monkeypatch):
    """The clock goes by the offers that budgets look at, a millisecond for each."""
    looks, gaps, log = [0], [], seeded_log(4)

    def is_stale(*arguments):
        looks[0] += 1
        return False

    async def scenario():
        async with AsyncExitStack() as stack:
            turns = asyncio.Lock()
            runners = [await stack.enter_async_context(running(log, number, turns)) for number in range(4)]
            await until(lambda: all(each.position == 100 for each in runners))
            for each in runners:
                each.partition.router.context.is_stale = is_stale
                for _ in range(60):
                    log.append(NAMES.events, each.number, streams[each.number].encode(), b'{"price": 50}')
            while any(each.position < 160 for each in runners):
                before = looks[0]
                await asyncio.sleep(0)
                gaps.append(looks[0] - before)

    streams = {home_partition(f"s{number}", 4): f"s{number}" for number in range(30)}
    for number, stream in streams.items():
        for at in range(100):
            log.append(NAMES.events, number, None, Command(f"b{at}", stream, 1, SALE | {"stream": stream}).encode())
    clock = SimpleNamespace(monotonic=lambda: looks[0] / 1000, time=time.time, time_ns=time.time_ns)
    monkeypatch.setattr(runner, "time", clock)
    asyncio.run(scenario())
    assert sum(gaps) == 4 * 60 * 100
    assert max(gaps) <= 4 * 300  # a step of three prices for each, should all begin a transaction at once
    assert log.committed(NAMES.decisions, 0) == []


def test_dead_letters_are_written_as_they_come_and_end_their_transaction(monkeypatch):
    staged, log = [], seeded_log()

    async def stage(writer, outgoing, real=Writer.stage):
        staged.append(sum(len(value) for _, value in outgoing.records))
        await real(writer, outgoing)

    async def scenario():
        async with running(log):
            await until(lambda: log.committed(NAMES.decisions, 0) and not log.partitions[NAMES.dead_letters, 0].open)

    for value in [b"x" * 100_000] * 200 + [json.dumps({"stream": "s", "value": 1, "weight": 1}).encode()]:
        log.append(NAMES.events, 0, None, value)
    monkeypatch.setattr(Writer, "stage", stage)
    asyncio.run(scenario())
    assert [json.loads(each.value)["offset"] for each in log.committed(NAMES.dead_letters, 0)] == list(range(200))
    assert max(staged) < 250_000
    assert len(log.committed(NAMES.state, 0)) > 4  # 5 MB to a transaction
