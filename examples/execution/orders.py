"""A budget's orders, from the decisions topic, and the fills that answer them."""

import hashlib
import json
from contextlib import asynccontextmanager
from dataclasses import dataclass
from decimal import Decimal

from stream_alloc.core.errors import printable
from stream_alloc.kafka.log import fetches, read_range
from stream_alloc.kafka.tasks import Tasks

CLOSING_REASONS = ("filled", "released", "above_order", "late_fill")


@dataclass(frozen=True)
class Order:
    budget: str
    stream: str
    seq: int
    ts: int  # of its price
    side: str
    amount: str
    limit: float
    # Where and when its decision was published:
    topic_id: str
    partition: int
    offset: int
    published: int

    def __str__(self):
        return f"{self.budget}-{self.seq}"

    @property
    def digest(self):
        """The source of its client order id. A restored backup uses `seq` again, but in a topic with another id."""
        return hashlib.sha256(f"{self.topic_id} {self} {self.ts}".encode()).hexdigest()


@dataclass(frozen=True)
class Fill:
    """All that an order will ever trade."""

    amount: Decimal
    price: float | None = None
    venue_id: str | None = None
    fee: Decimal | None = None  # in the price's currency

    def event(self, order):
        fields = {"type": "fill", "stream": order.stream, "budget": order.budget, "order": order.seq, "final": True}
        traded = {"price": self.price, "venue_id": self.venue_id, "fee": None if self.fee is None else f"{self.fee:f}"}
        return fields | {"filled": f"{self.amount:f}"} | {key: each for key, each in traded.items() if each is not None}


NOTHING = Fill(Decimal(0))


def say(text):
    print(printable(text), flush=True)


class Decisions:
    """Calls `on_order` with each of a budget's orders, and `on_closed` with the seq of each that the ledger closes."""

    def __init__(self, deployment, topic, budget, on_order, on_closed=lambda seq: None):
        self._log, self._name, self._topic, self._budget = deployment.log, deployment.names.decisions, topic, budget
        self._on_order, self._on_closed = on_order, on_closed

    @asynccontextmanager
    async def following(self, positions):
        """Reads all that is there first, so that nobody acts on an order that was closed further on."""
        async with Tasks() as tasks:
            for partition in range(self._topic.partitions):
                async with self._log.reader(self._name, partition) as reader:
                    start, end = await reader.span()
                    async for record in read_range(reader, max(start, positions.get(partition, 0)), end):
                        self._read(partition, record)
                tasks.start(self._follow(partition, end))
            yield tasks

    async def _follow(self, partition, offset):
        async with self._log.reader(self._name, partition) as reader:
            async for fetched in fetches(reader, offset, None, self._name):
                for record in fetched.records:
                    self._read(partition, record)

    def _read(self, partition, record):
        if record.key != self._budget.encode():
            return
        decision = json.loads(record.value)
        if decision["action"] == "settle" and decision["reason"] in CLOSING_REASONS:
            self._on_closed(decision["order"])
        elif decision["action"] in ("sell", "buy") and "reserved" not in decision:
            say("{budget}-{seq}: passed over, since it was made without confirm".format_map(decision))
        elif decision["action"] in ("sell", "buy"):
            size = "quantity" if "quantity" in decision else "amount"  # with amount_in = "quote", amount is money
            terms = (decision[key] for key in ("budget", "stream", "seq", "ts", "action", size, "limit"))
            self._on_order(Order(*terms, self._topic.id, partition, record.offset, record.timestamp))
