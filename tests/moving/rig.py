"""A prefix in memory, decided at once and without faults, for tests that need many histories."""

import asyncio
import json
import random
from collections import Counter

from stream_alloc.audit.replay import audit
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records.commands import Command
from stream_alloc.core.records.homes import home_partition
from stream_alloc.kafka.settings import Names
from stream_alloc.moving import regrouping
from tests.simulation.memory_log import MemoryLog
from tests.simulation.world import VirtualLoop
from tests.support.market import CHANGES, Market, every_feature
from tests.support.maths import DAY, MONDAY

NAMES = Names("rig")
BUDGETS = every_feature()
MORE_CHANGES = (*CHANGES, {"period": None}, {"total": 250}, None)


def stream_of(name):
    return BUDGETS[name].get("stream", name)


class Rig:
    def __init__(self, count, states=None):
        self.now = MONDAY + 30 * DAY
        self.log = MemoryLog(random.Random(0), lambda: self.now)
        self.decisions = []
        self.partitions = []
        for number in range(count):
            records = states[number] if states else state.take_changes(Partition(number, count, "topic", 0))
            for key, value in records:
                self.log.append(NAMES.state, number, key, value)
            self.partitions.append(restore.restore(number, dict(records)))

    def records(self, number):
        latest = {record.key: record.value for record in self.log.committed(NAMES.state, number)}
        return {key: value for key, value in latest.items() if value is not None}

    def moved(self, count):
        old = [restore.restore(number, self.records(number)) for number in range(len(self.partitions))]
        regrouped = regrouping.regroup(old, count)
        return Rig(
            count, [regrouping.first_records(each, "topic", 0) for each in regrouped.partitions]
        ), regrouped.forgotten

    def send(self, event, partition=None):
        """Returns the decisions."""
        before = len(self.decisions)
        home = home_partition(event["stream"], len(self.partitions))
        self._decide(home if partition is None else partition, json.dumps(event).encode(), ())
        return self.decisions[before:]

    def audit(self, since=None):
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            return runner.run(audit(self.log, NAMES, len(self.partitions), "topic", None, lambda count: None, since))

    def trim(self, topic, ends=None):
        for number in range(len(self.partitions)):
            partition = self.log.partitions[topic, number]
            partition.start = ends[number] if ends else len(partition.entries)

    def ends(self, topic):
        return [len(self.log.partitions[topic, number].entries) for number in range(len(self.partitions))]

    def _decide(self, number, payload, headers):
        log, partition = self.log, self.partitions[number]
        log.append(NAMES.events, number, None, payload, headers)
        partition.process(iter(log.committed(NAMES.events, number, partition.position)), 10**6)
        context = partition.router.context
        made = [each.as_dict() for each in context.decisions]
        self.decisions += made
        for topic, outputs in (
            (NAMES.decisions, made),
            (NAMES.dead_letters, partition.dead_letters),
            (NAMES.notices, context.notices),
            (NAMES.ledger, context.postings),
        ):
            for output in outputs:
                log.append(topic, number, None, json.dumps(output).encode())
        for key, value in state.take_changes(partition):
            log.append(NAMES.state, number, key, value)
        forwards = list(partition.forwards)
        for outputs in (
            context.decisions,
            context.notices,
            context.postings,
            partition.dead_letters,
            partition.forwards,
        ):
            outputs.clear()
        for forward in forwards:
            self._decide(forward.home, forward.value, forward.headers)


class Story:
    """A seeded run of commands and events. It answers the decisions of the first rig that it is played to."""

    def __init__(self, seed, changes=0.04, ledger=False):
        self.chance = random.Random(seed)
        self.market = Market(self.chance)
        self.events = self.market.events(2000, self.chance.choice((10_000, 60_000)))
        self.changes = changes
        self.keys = {"ledger": True} if ledger else {}
        self.revisions = Counter()
        self.sent = []

    def play(self, count, *rigs):
        chance = self.chance
        for name in () if self.revisions else BUDGETS:
            self._send(self.command(name, {}), rigs, astray=False)
        for _ in range(count):
            if chance.random() < self.changes:
                self._send(self.command(chance.choice(list(BUDGETS)), chance.choice(MORE_CHANGES)), rigs, astray=False)
            self._send(next(self.events), rigs, astray=chance.random() < 0.2)

    def command(self, name, change):
        self.revisions[name] += 1
        table = (
            None if change is None else {k: v for k, v in (BUDGETS[name] | self.keys | change).items() if v is not None}
        )
        return json.loads(Command(name, stream_of(name), self.revisions[name], table).encode())

    def _send(self, event, rigs, astray):
        self.sent.append(event)
        answers = [rig.send(event, 0 if astray else None) for rig in rigs]
        for decision in answers[0]:
            self.market.hear(decision)
