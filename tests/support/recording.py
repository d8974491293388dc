"""Records what a release decides and stores, on seeded workloads that use every key, with live changes.

PYTHONPATH=ONLY_THE_PACKAGE_OF_THE_RELEASE:. python -P -m tests.support.recording > FILE
"""

import base64
import json
import lzma
import random
import sys

from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.records.commands import Command
from tests.model.comparison import Comparison
from tests.model.products import OnALog
from tests.support.market import CHANGES, MessyMarket

MARKETS, STORIES = 4, 170


def answers(partition, arrived, value):
    """The decisions, notices and dead letters that the next record gives."""
    partition.process(iter([Record(partition.position, arrived, None, value)]), 100)
    context = partition.router.context
    made = [[each.as_dict() for each in context.decisions], context.notices[:], partition.dead_letters[:]]
    for each in (context.decisions, context.notices, partition.dead_letters):
        each.clear()
    return made


class Player:
    """A partition and its stored records, on a clock that stands at each record's arrival."""

    def __init__(self, stored=None):
        self.stored = {key.encode(): base64.b64decode(value) for key, value in (stored or {}).items()}
        self.partition = restore.restore(0, dict(self.stored)) if stored else Partition(0, 1, "topic", 0)

    def play(self, arrived, value):
        self.partition.router.context.is_stale = lambda budget, offset, expires: arrived > expires
        made = answers(self.partition, arrived, value.encode())
        return dict(zip(("decisions", "notices", "dead_letters"), made, strict=True))

    def status(self, now):
        return self.partition.router.status(now)

    def store(self):
        self.stored |= dict(state.take_changes(self.partition))
        return {key.decode(): base64.b64encode(value).decode() for key, value in self.stored.items() if value}


class Recorder:
    def __init__(self, status_every, state_at):
        self.player, self.run = Player(), {"steps": []}
        self.status_every, self.state_at = status_every, state_at

    def record(self, arrived, value):
        steps = self.run["steps"]
        made, stored = self.player.play(arrived, value), self.player.store()
        steps.append([arrived, value, made])
        if len(steps) % self.status_every == 0:
            made["status"] = self.player.status(arrived)
        if len(steps) == self.state_at:
            self.run["state"] = stored
        return made

    def finish(self):
        arrived, _, made = self.run["steps"][-1]
        made["status"] = self.player.status(arrived)
        return self.run


def inputs(chance, market, count=250):
    """Each record's time and value. The market must hear each decision before the next is drawn."""
    budgets = market.budgets(chance.choice((40, 200)))
    for name, table in budgets.items():
        yield 0, Command(name, table.get("stream", name), 1, table).encode()
    for revision, event in enumerate(market.events(count, chance.choice((10_000, 90_000))), 2):
        yield event["ts"], json.dumps(event).encode()
        if chance.random() < 0.06:
            name = chance.choice(sorted(budgets))
            table = None if chance.random() < 0.1 else budgets[name] | chance.choice(CHANGES)
            yield event["ts"], Command(name, budgets[name].get("stream", name), revision, table).encode()


def market_run(seed):
    """Many budgets side by side. Odd seeds are replays of the past, and even ones run in real time."""
    chance, recorder = random.Random(seed), Recorder(status_every=100, state_at=600)
    market = MessyMarket(chance)
    for ts, value in inputs(chance, market, 450):
        for text in [value.decode()] + [market.spoil(json.loads(value))] * (chance.random() < 0.03):
            for decision in recorder.record(ts + seed % 2 * 10**10, text)["decisions"]:
                market.hear(decision)
    return recorder.finish()


def story_run(seed):
    """One of the model's stories, which go deep into a few budgets."""
    recorder = Recorder(status_every=10, state_at=30)

    class Overheard(OnALog):
        def _process(self, value, arrived):
            recorder.record(arrived, value.decode())
            return super()._process(value, arrived)

    comparison = Comparison(seed)
    comparison.product = Overheard()
    comparison.run()
    return recorder.finish()


if __name__ == "__main__":
    runs = {f"market {seed}": market_run(seed) for seed in range(MARKETS)}
    runs |= {f"story {seed}": story_run(seed) for seed in range(STORIES)}
    sys.stdout.buffer.write(lzma.compress(json.dumps(runs, separators=(",", ":")).encode()))
