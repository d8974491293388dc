"""Real `Bidder`s and the worker's real loop under seeded faults, in virtual time, against an exchange's own bill.

python -m tests.bidder.faults 1000      # that many seeds
python -m tests.bidder.faults 1 4711    # replay seed 4711
"""

import asyncio
import contextvars
import itertools
import json
import logging
import random
import sys
from contextlib import ExitStack, asynccontextmanager
from decimal import Decimal
from types import SimpleNamespace
from unittest.mock import AsyncMock, patch

from stream_alloc import Bidder
from stream_alloc.bidder import client, supply
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records.commands import Command, Signer
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.deployment.registry import Definition, Manifest
from stream_alloc.kafka.log import LogError, read_compacted
from stream_alloc.kafka.settings import Names
from stream_alloc.monitoring.stats import Stats
from stream_alloc.worker import runner
from tests.simulation.memory_log import MemoryLog
from tests.simulation.world import VirtualLoop
from tests.support.maths import MONDAY, fractional_optimum

NAMES = Names("sim")
BID_TIMEOUT, LEASE_TIME, SECONDS = 2, 3, 30
_PROCESS = contextvars.ContextVar("process", default=None)


class Process:
    """Tasks that stop and go on together. A killed one never goes on."""

    def __init__(self, work):
        self.waiting, self.is_dead, self.bidder = None, False, None
        context = contextvars.copy_context()
        context.run(_PROCESS.set, self)
        self.task = asyncio.create_task(work(self), context=context)

    def pause(self):
        self.waiting = self.waiting or []

    def kill(self):
        self.pause()
        self.is_dead = True

    def resume(self):
        if not self.is_dead:
            waiting, self.waiting = self.waiting or [], None
            for callback, arguments, context in waiting:
                asyncio.get_running_loop().call_soon(callback, *arguments, context=context)


class Loop(VirtualLoop):
    def call_soon(self, callback, *arguments, context=None):
        process = context and context.get(_PROCESS)
        if process and process.waiting is not None:
            return process.waiting.append((callback, arguments, context))
        return super().call_soon(callback, *arguments, context=context)


class Broker(MemoryLog):
    """It can be away, and takes plain writes, which may land though their sender hears that they failed."""

    away_until = 0.0

    async def step(self):
        await super().step()
        if asyncio.get_running_loop().time() < self.away_until:
            await asyncio.sleep(0.2)
            raise LogError("simulated: away")

    def writer(self, transactional_id):
        return super().writer(transactional_id) if transactional_id else self._plain_writer()

    @asynccontextmanager
    async def _plain_writer(self):
        await self.step()
        yield self

    async def send(self, batches):
        await self.step()
        for batch in batches:
            for key, value in batch.records:
                self.append(batch.topic, batch.partition, key, value)
                if self.faulty():  # a copy from a connection that was given up
                    later = self.chance.expovariate(1)
                    asyncio.get_running_loop().call_later(later, self.append, batch.topic, 0, key, value)
        await self.step()
        return []


class Site:
    def __init__(self, seed, **keys):
        chance = self.chance = random.Random(seed)
        self.loop = Loop()
        self.log = Broker(chance, lambda: MONDAY + int(self.loop.now * 1000))
        self.table = {
            "kind": "auction",
            "amount": chance.choice((40, 150, 600)),
            "step": "0.01",
            "low": 1,
            "high": chance.choice((1.2, 8)),
            "max_weight": 2,
            "max_lease": 5,
            "lease_time": f"{LEASE_TIME}s",
            "bid_timeout": f"{BID_TIMEOUT}s",
            "pricing": chance.choice(("first", "second")),
            "pace": chance.random() < 0.3,
            "ends": MONDAY + (SECONDS + 1) * 1000,
            **keys,
        }
        self.bidders, self.workers, self.processes = [], [], []
        self.offers, self.wins, self.late, self.earned = [], {}, {}, 0.0
        self.mishaps = True  # notices that come late, twice or to another process
        self._keys = map(str, itertools.count())
        self._notices = []

    def run(self, scenario):
        clock = SimpleNamespace(
            monotonic=self.loop.time, time=lambda: self.log.clock() / 1000, time_ns=lambda: self.log.clock() * 10**6
        )
        holders = (f"holder{number}" for number in itertools.count())
        with ExitStack() as stack:
            stack.enter_context(patch.object(runner, "time", clock))
            stack.enter_context(patch.object(supply.secrets, "token_hex", lambda size: next(holders)))
            stand_ins = {"KafkaLog": lambda _: self.log, "monotonic": self.loop.time, "check_reachable": AsyncMock()}
            stack.enter_context(patch.multiple(supply, **stand_ins))
            stack.enter_context(patch.object(client, "monotonic", self.loop.time))
            logging.disable(logging.ERROR)
            stack.callback(logging.disable, logging.NOTSET)
            return stack.enter_context(asyncio.Runner(loop_factory=lambda: self.loop)).run(self._live(scenario))

    def new_worker(self):
        async def admit(partition):
            rightful = self.workers[-1] is _PROCESS.get()
            await self.log.step()
            return ("topic", Signer((), "sim")) if rightful else None

        group = SimpleNamespace(admit=admit)
        self.workers.append(Process(lambda _: runner.Runner(0, self.log, NAMES, group, Stats(), 0.05, 1000).run()))
        self.processes.append(self.workers[-1])

    def new_bidder(self):
        async def enter(process):
            while process.bidder is None:
                try:
                    process.bidder = await Bidder(["b"], prefix="sim").__aenter__()
                except LogError:
                    await asyncio.sleep(0.5)

        self.bidders.append(Process(enter))
        self.processes.append(self.bidders[-1])
        return self.bidders[-1]

    def running(self):
        return [each for each in self.bidders if each.bidder and each.waiting is None]

    async def trade(self, seconds):
        chance, end = self.chance, self.loop.now + seconds
        while self.loop.now < end:
            await asyncio.sleep(chance.expovariate(20))
            if not self.running():
                continue
            process, key, cents = chance.choice(self.running()), next(self._keys), chance.randint(1, 200)
            value, price = cents / 100 * chance.uniform(1, self.table["high"]), Decimal(cents) / 100
            self.offers.append((value, cents / 100))
            bid = process.bidder.bid("b", key, value)
            if bid is not None and bid >= price:
                self.wins[key] = bid if self.table["pricing"] == "first" else price
                self.earned += value
            if bid is not None:
                self._notices.append(asyncio.create_task(self._notify(process, key, price)))

    async def disturb(self):
        chance, loop = self.chance, self.loop
        while True:
            await asyncio.sleep(chance.expovariate(0.3))
            trouble = chance.choice(("kill bidder", "pause bidder", "kill worker", "pause worker", "broker away"))
            victim = chance.choice(self.bidders) if "bidder" in trouble else self.workers[-1]
            if trouble == "broker away":
                self.log.away_until = loop.now + chance.expovariate(0.4)
                continue
            if "kill" in trouble:
                victim.kill()
            else:
                victim.pause()
                loop.call_later(chance.expovariate(0.4), victim.resume)
            if "worker" in trouble:
                loop.call_later(chance.expovariate(1), self.new_worker)
            elif "kill" in trouble:
                self.bidders.remove(victim)
                self.new_bidder()

    async def settle(self):
        """As docs/reference/leases.md tells an operator to. Returns the final status."""
        await asyncio.gather(*self._notices)
        await asyncio.gather(*(each.task for each in self.bidders))
        for process in self.bidders:
            process.resume()
            await process.bidder.__aexit__()
        await asyncio.sleep(2 * LEASE_TIME + BID_TIMEOUT + 1)
        if silent := (await self.status())["unaccounted_leases"]:
            async with Bidder(["b"], prefix="sim") as bidder:
                for key, cost in self.wins.items():
                    bidder.win("b", key, cost)
            for key in silent:
                self.append({"type": "usage", "stream": "b", "budget": "b", "id": key, "spent": 0, "final": True})
        await asyncio.sleep(2)
        return await self.status()

    async def status(self):
        records = await read_compacted(self.log, NAMES.state, 0, fenced=False)
        return restore.restore(0, records).router.status(self.log.clock())[0]

    def append(self, event):
        self.log.append(NAMES.events, 0, b"b", json.dumps(event).encode())

    async def _notify(self, process, key, price):
        chance, placed = self.chance, self.loop.now
        mishap = chance.choice(("late", "twice", "elsewhere too", *[None] * 30)) if self.mishaps else None
        if mishap == "elsewhere too" and key in self.wins and self.running():
            chance.choice(self.running()).bidder.win("b", key, self.wins[key])
        await asyncio.sleep(BID_TIMEOUT + 1 if mishap == "late" else chance.expovariate(10))
        if key not in self.wins and chance.random() < 0.2:
            return
        while process.waiting is not None and not (process.is_dead and self.running()):
            await asyncio.sleep(0.1)
        if key in self.wins and self.loop.now >= placed + BID_TIMEOUT:
            self.late[key] = self.wins[key]
        bidder = (chance.choice(self.running()) if process.is_dead else process).bidder
        for _ in range(2 if mishap == "twice" else 1):
            if key in self.wins:
                bidder.win("b", key, self.wins[key])
            else:
                bidder.loss("b", key, chance.choice((price, None)))

    async def _live(self, scenario):
        log = self.log
        for key, value in state.take_changes(Partition(0, 1, "topic", 0)):
            log.append(NAMES.state, 0, key, value)
        log.append(NAMES.budgets, 0, *next(iter(Manifest("sim", 1, 1, "topic", None).record(NAMES).records)))
        log.append(NAMES.budgets, 1, *Definition(parse_budget("b", self.table), 1, False, None).encode())
        log.append(NAMES.events, 0, b"b", Command("b", "b", 1, self.table).encode())
        self.new_worker()
        try:
            await asyncio.gather(*(self.new_bidder().task for _ in range(3)))
            return await asyncio.wait_for(scenario(self), 1000)
        finally:
            for process in self.processes:
                process.is_dead = False
                process.resume()


async def under_faults(site):
    """Raises AssertionError if money was overspent, lost or booked twice, or if the floor is too high."""
    rough = site.chance.random() < 0.8
    site.mishaps = site.chance.random() < 0.5
    site.log.fault_rate = site.chance.choice((0, 0.005, 0.02))
    troubles = asyncio.create_task(site.disturb() if rough else asyncio.sleep(0))
    await site.trade(SECONDS - site.loop.now)
    troubles.cancel()
    site.log.fault_rate = 0
    await asyncio.sleep(10)
    status, bill = await site.settle(), sum(site.wins.values())
    assert bill - sum(site.late.values()) <= site.table["amount"]
    assert Decimal(status["spent"]) == bill
    assert (status["open_leases"], status["reserved"], status["unaccounted"]) == (0, "0.00", "0.00")
    assert not site.log.committed(NAMES.dead_letters, 0)
    assert (status["ratio_floor"] or 0) <= site.earned / fractional_optimum(site.offers, site.table["amount"])
    return status


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
    for seed in range(first, first + count):
        try:
            Site(seed).run(under_faults)
        except BaseException:
            print(f"seed {seed} failed")
            raise
    print(f"seeds {first} to {first + count - 1} passed")
