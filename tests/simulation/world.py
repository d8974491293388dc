"""The worker's real partition loop under seeded faults, in virtual time.

python -m tests.simulation.world 10000      # that many seeds
python -m tests.simulation.world 1 4711     # replay seed 4711
"""

import asyncio
import json
import logging
import random
import selectors
import sys
from collections import Counter
from contextlib import ExitStack, suppress
from types import SimpleNamespace
from unittest.mock import patch

from stream_alloc.audit.replay import audit
from stream_alloc.core import limits
from stream_alloc.core.partition import state
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records.commands import Command, Signer
from stream_alloc.core.records.homes import home_partition
from stream_alloc.kafka.log import LogError
from stream_alloc.kafka.settings import Names
from stream_alloc.monitoring.stats import Stats
from stream_alloc.worker import runner
from tests.simulation.memory_log import MemoryLog
from tests.support.market import KeywordMarket
from tests.support.maths import DAY, MONDAY

NAMES = Names("sim")
SIGNER = Signer((b"a key for the simulation",), "sim")
PARTITIONS = 2
MARKETS = ("book", "web")  # the streams with orders, and with leases and several campaigns


class VirtualLoop(asyncio.SelectorEventLoop):
    """Leaps to the next timer instead of waiting for it."""

    def __init__(self):
        self.now = 0.0
        loop = self

        class Leap(selectors.SelectSelector):
            def select(self, timeout):
                loop.now += timeout
                return []

        super().__init__(Leap())

    def time(self):
        return self.now


class World:
    def __init__(self, seed):
        self.chance = random.Random(seed)
        self.loop = VirtualLoop()
        self.log = MemoryLog(self.chance, lambda: MONDAY + 30 * DAY + int(self.loop.now * 1000))
        self.owners = {number: [] for number in range(PARTITIONS)}  # the rightful one last
        self.sent = Counter()
        self.market = KeywordMarket(self.chance)
        self.heard = Counter()  # partition -> decisions that the market has read
        self.calm = False

    def run(self, tamper=lambda world: None):
        """Raises AssertionError if anything was lost, doubled or overspent."""
        clock = SimpleNamespace(
            monotonic=self.loop.time, time=lambda: self.log.clock() / 1000, time_ns=lambda: self.log.clock() * 10**6
        )
        with ExitStack() as stack:
            stack.enter_context(patch.object(runner, "time", clock))
            stack.enter_context(
                patch.multiple(limits, SPENT_IDS=9, CLOSED_BIDS=5, SETTLED_HOLDS=6)
            )  # so that the rings wrap
            stack.enter_context(patch.object(runner.logger, "isEnabledFor", lambda level: level > logging.ERROR))
            stack.enter_context(asyncio.Runner(loop_factory=lambda: self.loop)).run(self._live(tamper))
        return self

    def outputs(self, topic):
        return [json.loads(each.value) for number in range(PARTITIONS) for each in self.log.committed(topic, number)]

    async def audit(self):
        return await audit(self.log, NAMES, PARTITIONS, "topic", SIGNER, lambda events: None)

    async def _live(self, tamper):
        chance, log = self.chance, self.log
        for number in range(PARTITIONS):
            for key, value in state.take_changes(Partition(number, PARTITIONS, "topic", 0)):
                log.append(NAMES.state, number, key, value)
            self._new_owner(number)
        log.fault_rate, log.most_records = chance.choice((0.005, 0.02, 0.05)), chance.choice((1, 5, 50, 1000))
        troubles = [asyncio.create_task(self._disturb()), asyncio.create_task(self._audit_meanwhile())]
        await self._produce()
        troubles[0].cancel()
        self.calm, log.fault_rate = True, 0.0
        await asyncio.wait_for(self._until_decided(), 600)
        await asyncio.wait_for(troubles[1], 600)
        tamper(self)
        findings = await self.audit()
        assert findings.difference is None, findings.difference
        assert findings.unchecked == []
        self._count_answers()

    async def _produce(self):
        chance, revisions = self.chance, Counter()
        budgets = self.market.budgets(chance.choice((30, 200))) | {
            "timely": {"kind": "knapsack", "amount": 50, "low": 1, "high": 10, "max_age": "2s"}
        }

        def command(name, table):
            stream, revisions[name] = budgets[name].get("stream", name), revisions[name] + 1
            payload = Command(name, stream, revisions[name], table).encode()
            headers = SIGNER.sign(payload) if revisions[name] == 1 or chance.random() < 0.9 else ()
            self.log.append(NAMES.events, home_partition(stream, PARTITIONS), stream.encode(), payload, headers)

        for name, table in budgets.items():
            command(name, table)
        for event in self.market.events(120, gap_ms=75_000):
            await asyncio.sleep(chance.expovariate(20))
            if chance.random() < 0.2:
                self._tell_market()
            if event["stream"] == "nobody" and chance.random() < 0.5:
                event = event | {"stream": "timely", "ts": None}
            home = (
                home_partition(event["stream"], PARTITIONS) if chance.random() < 0.7 else chance.randrange(PARTITIONS)
            )
            self.log.append(NAMES.events, home, None, json.dumps(event).encode())
            self.sent[event["stream"], event["id"]] += 1
            if chance.random() < 0.03:
                self.log.append(NAMES.events, home, None, b"{broken")
                self.sent["broken"] += 1
            if chance.random() < 0.05:
                name = chance.choice(sorted(budgets))
                change = chance.choice(({"amount": 20}, {"amount": 400}, {"paused": True}, {"period": "day"}, {}))
                change = chance.choice((change, change, {"pace": False}, {"timezone": "Asia/Kolkata"}))
                deletes = name in ("items", "sale") and chance.random() < 0.5
                command(name, None if deletes else budgets[name] | change)

    def _tell_market(self):
        for number in range(PARTITIONS):
            for record in self.log.committed(NAMES.decisions, number)[self.heard[number] :]:
                self.heard[number] += 1
                if (decision := json.loads(record.value))["stream"] in MARKETS:
                    self.market.hear(decision)

    def _new_owner(self, number):
        world = self

        class Group:
            async def admit(self, partition):
                rightful = world.owners[number][-1][0] is made
                await world.log.step()  # by now the answer may be out of date
                return ("topic", SIGNER) if rightful else None

        most = self.chance.choice((1, 7, 20_000))
        made = runner.Runner(number, self.log, NAMES, Group(), Stats(), self.chance.choice((0, 0.05)), most)
        self.owners[number].append((made, asyncio.create_task(made.run())))

    async def _disturb(self):
        while True:
            await asyncio.sleep(self.chance.expovariate(2))
            number, trouble = self.chance.randrange(PARTITIONS), self.chance.choice(("crash", "usurp", "compact"))
            if trouble == "compact":
                self.log.compact(NAMES.state, number)
                continue
            for _, task in self.owners[number][: None if trouble == "crash" else -1]:
                task.cancel()
            self._new_owner(number)

    async def _audit_meanwhile(self):
        await asyncio.sleep(self.chance.uniform(0, 8))
        with suppress(LogError):
            assert (difference := (await self.audit()).difference) is None, f"while workers ran: {difference}"

    async def _until_decided(self):
        while True:
            await asyncio.sleep(1)
            for _, task in (owner for owners in self.owners.values() for owner in owners):
                if task.done() and not task.cancelled():
                    task.result()
            heads = [
                [json.loads(each.value) for each in self.log.committed(NAMES.state, number) if each.key == state.HEAD][
                    -1
                ]
                for number in range(PARTITIONS)
            ]
            if [head["position"] for head in heads] == [
                len(self.log.partitions[NAMES.events, n].entries) for n in range(PARTITIONS)
            ]:
                return

    def _count_answers(self):
        """A check that owes nothing to the audit: every event that was sent has one answer."""
        letters, everything = self.outputs(NAMES.dead_letters), self.outputs(NAMES.decisions)
        answered = Counter(broken=sum(each["reason"] == "bad_json" for each in letters))
        witnesses = (None, "purchase", "hourly-items", "paced", "auction", "paced-auction", "timely")
        decisions = [each for each in everything if each["budget"] in witnesses]
        # The price that closes a purchase's window also opens the next, and so has two decisions.
        prices = {(each["id"], each["offset"]) for each in decisions if each["stream"] == "fx"}
        answered.update(("fx", identity) for identity, _ in prices)
        answered.update((each["stream"], each["id"]) for each in decisions if each["stream"] != "fx")
        # In a market several budgets may answer one event.
        markets = {(each["stream"], each["id"], each["offset"]) for each in everything if each["stream"] in MARKETS}
        answered.update((stream, identity) for stream, identity, _ in markets)
        refused = (json.loads(each["value"]) for each in letters if each["reason"] in ("wrong_kind", "missing_field"))
        answered.update((each["stream"], each["id"]) for each in refused if each["stream"] in MARKETS)
        assert answered == self.sent, (answered - self.sent, self.sent - answered)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # every simulated fault has one
    count, first = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
    for seed in range(first, first + count):
        try:
            World(seed).run()
        except BaseException:
            print(f"seed {seed} failed")
            raise
    print(f"seeds {first} to {first + count - 1} passed")
