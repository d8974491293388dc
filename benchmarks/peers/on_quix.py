"""The knapsack rule on Quix Streams. Arguments: bootstrap, prefix, state folder, cents, low, high, commit ms."""

import sys

from knapsack_rule import rule
from quixstreams import Application, message_context

bootstrap, prefix, state_dir = sys.argv[1:4]
knapsack = rule(total=int(sys.argv[4]), low=float(sys.argv[5]), high=float(sys.argv[6]))
interval = int(sys.argv[7]) / 1000


def decide(item, key, timestamp, headers, state):
    seq, spent = state.get("ledger", (0, 0))
    decision, ledger = knapsack(item, seq, spent, timestamp, message_context().offset)
    state.set("ledger", ledger)
    return decision


app = Application(
    broker_address=bootstrap,
    consumer_group=prefix,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=interval,
    consumer_poll_timeout=interval,  # the default of 1 s would delay commits on a quiet stream
    state_dir=state_dir,
    loglevel="WARNING",
)
events = app.dataframe(app.topic(f"{prefix}.events"))
events.apply(decide, stateful=True, metadata=True).to_topic(app.topic(f"{prefix}.decisions"))
app.run()
