"""Decides backlogs as a worker does, less Kafka, for `benchmarks.instructions` to count. It runs on any release."""

import gc
import json
import os
import pickle
import sys
from collections import Counter

from stream_alloc.core.partition import machine, state
from stream_alloc.core.records.encoding import encode, encode_decisions

PACK_EVERY = 256  # as in worker/runner.py


def decide(partition, transactions):
    actions, context = Counter(), partition.router.context
    for values, arrived in transactions:
        records = (machine.Record(at, arrived, None, value) for at, value in enumerate(values, partition.position))
        while partition.process(records, PACK_EVERY):
            encode_decisions(context.decisions, actions)
            context.decisions.clear()
        state.take_changes(partition)
        for notice in context.notices:
            encode(notice)
        context.notices.clear()
        assert not partition.dead_letters, partition.dead_letters[0]
    return actions


def mark():
    """Callgrind starts a new count at this call, which nothing else makes."""
    os.getppid()


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as file:
        backlogs = pickle.load(file)
    gc.freeze()  # as in cli/run.py
    gc.set_threshold(100_000, 10, 10)
    actions = []
    for warm_up, counted in backlogs:
        partition = machine.Partition(0, 1, "topic", 0)
        decide(partition, warm_up)
        gc.collect()
        mark()
        actions.append(decide(partition, counted))
        mark()
    print(json.dumps({"module": machine.__file__, "actions": actions}))
