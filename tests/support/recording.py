"""What a release decides and stores on seeded workloads that use every key it has, with live changes.

PYTHONPATH=CHECKOUT_OF_THE_RELEASE:. python -P -m tests.support.recording SEEDS > FILE
"""

import base64
import json
import lzma
import random
import sys

from stream_alloc.core.partition import state
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.records.commands import Command
from tests.support.market import CHANGES, Market


def inputs(chance, market):
    """Each record's time and value. The market must hear each decision before the next is drawn."""
    budgets = market.budgets(chance.choice((40, 200)))
    for name, table in budgets.items():
        yield 0, Command(name, table.get("stream", name), 1, table).encode()
    for revision, event in enumerate(market.events(250, chance.choice((10_000, 90_000))), 2):
        yield event["ts"], json.dumps(event).encode()
        if chance.random() < 0.06:
            name = chance.choice(sorted(budgets))
            table = None if chance.random() < 0.1 else budgets[name] | chance.choice(CHANGES)
            yield event["ts"], Command(name, budgets[name].get("stream", name), revision, table).encode()


def answers(partition, arrived, value):
    """The decisions, notices and dead letters that the next record gives."""
    partition.process(iter([Record(partition.position, arrived, None, value)]), 100)
    context = partition.router.context
    made = [[each.as_dict() for each in context.decisions], context.notices[:], partition.dead_letters[:]]
    for each in (context.decisions, context.notices, partition.dead_letters):
        each.clear()
    return made


def record(seed):
    """Odd seeds are replays of the past, and even ones run in real time."""
    chance, partition = random.Random(seed), Partition(0, 1, "topic", 0)
    market, run = Market(chance), {"steps": []}
    for ts, value in inputs(chance, market):
        arrived = ts + seed % 2 * 10**10
        made = answers(partition, arrived, value)
        run["steps"].append([arrived, value.decode(), made])
        for decision in made[0]:
            market.hear(decision)
        if partition.position == 300:
            stored = state.take_changes(partition, everything=True)
            run["state"] = {key.decode(): base64.b64encode(value).decode() for key, value in stored if value}
            run["status_then"] = partition.router.status(arrived)
    return run | {"status": partition.router.status(arrived)}


if __name__ == "__main__":
    runs = [record(seed) for seed in range(int(sys.argv[1]))]
    sys.stdout.buffer.write(lzma.compress(json.dumps(runs).encode()))
