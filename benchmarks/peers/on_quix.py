"""The knapsack rule on Quix Streams. Arguments: bootstrap, prefix, state folder, cents, low, high."""

import math
import sys

from quixstreams import Application, message_context

bootstrap, prefix, state_dir = sys.argv[1:4]
total, low, high = int(sys.argv[4]), float(sys.argv[5]), float(sys.argv[6])
alpha = 1 + math.log(high / low)


def money(cents):
    return f"{cents // 100}.{cents % 100:02}"


def decide(item, key, timestamp, headers, state):
    seq, spent = state.get("ledger", (0, 0))
    cents = round(item["weight"] * 100)
    threshold = max(low, low * math.exp(alpha * spent / total - 1))
    above = item["value"] / item["weight"] >= threshold * (1 - 1e-12)
    amount = cents if above and spent + cents <= total else 0
    spent += amount
    state.set("ledger", (seq + 1, spent))
    return {
        "v": 1,
        "budget": item["stream"],
        "stream": item["stream"],
        "seq": seq + 1,
        "id": item["id"],
        "ts": timestamp,
        "offset": message_context().offset,
        "action": "accept" if amount else "reject",
        "reason": "above_threshold" if amount else "does_not_fit" if above else "below_threshold",
        "amount": money(amount),
        "value": item["value"],
        "threshold": threshold,
        "spent": money(spent),
        "remaining": money(total - spent),
    }


app = Application(
    broker_address=bootstrap,
    consumer_group=prefix,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=0.1,
    consumer_poll_timeout=0.1,  # the default of 1 s would delay commits on a quiet stream
    state_dir=state_dir,
    loglevel="WARNING",
)
events = app.dataframe(app.topic(f"{prefix}.events"))
events.apply(decide, stateful=True, metadata=True).to_topic(app.topic(f"{prefix}.decisions"))
app.run()
