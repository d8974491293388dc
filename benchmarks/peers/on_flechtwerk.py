"""The knapsack rule on Flechtwerk, with a commit for each batch. Arguments: as for on_quix.py."""

import sys

import orjson
import uvloop
from flechtwerk import Flechtwerk, Message, State, transformer
from flechtwerk.attribute import INT, Attribute
from knapsack_rule import rule

bootstrap, prefix = sys.argv[1:3]
knapsack = rule(total=int(sys.argv[4]), low=float(sys.argv[5]), high=float(sys.argv[6]))
SEQ, SPENT = Attribute("seq", INT), Attribute("spent", INT)
DECISIONS = f"{prefix}.decisions"


@transformer(input_topics=[f"{prefix}.events"])
async def decide(message, state):
    timestamp = int(message.timestamp.timestamp() * 1000)
    decision, (seq, spent) = knapsack(
        message.value.raw, state.get(SEQ) or 0, state.get(SPENT) or 0, timestamp, message.offset
    )
    yield Message(key=message.key, topic=DECISIONS, value=orjson.dumps(decision))
    yield State({SEQ: seq, SPENT: spent})


async def main():
    await Flechtwerk.of(
        application_id=prefix,
        bootstrap_servers=bootstrap,
        client_id=prefix,
        stage=decide,
        compression_type=None,  # like every other contender
        max_poll_records=40_000,  # with its default of 500, commits would take most of its time
    ).run()


uvloop.run(main())
