"""Which orders may have been sent. It is kept in Kafka, since a venue's look-up can lag or be wrong.

Each budget has one record in the compacted topic PREFIX.executors, and one transactional id. So an executor that
starts shuts out the one before it, which can then neither send nor report.
"""

import json
import time
from contextlib import asynccontextmanager
from dataclasses import asdict
from urllib.parse import quote

from stream_alloc.core.errors import StreamAllocError, UnsafeError
from stream_alloc.deployment.layouts import COMPACTED
from stream_alloc.kafka.log import Outgoing, read_compacted, transact

from .orders import Order

FORMAT = 1


@asynccontextmanager
async def open_journal(deployment, budget, topic_id, owner, *, resuming):
    """`owner` names this process. When `resuming` after a fault, it gives way to any that has started since."""
    name, key = f"{deployment.names.prefix}.executors", budget.encode()

    async def read(fenced):
        record = (await read_compacted(deployment.log, name, 0, fenced)).get(key)
        stored = json.loads(record) if record else {"v": FORMAT}
        if stored["v"] != FORMAT:
            raise UnsafeError(f"{name} is in format {stored['v']}, and this executor reads format {FORMAT}")
        return stored

    await deployment.admin.ensure({name: (1, COMPACTED)})
    if (await deployment.admin.settings(name))["cleanup.policy"] != "compact":
        raise UnsafeError(f"{name} needs cleanup.policy=compact, or retention would erase which orders were sent")
    if resuming and (await read(fenced=False)).get("owner", owner) != owner:
        raise StreamAllocError(f"another executor has taken over {budget}")
    async with deployment.log.writer(f"{deployment.names.prefix}.executor-{quote(budget)}") as writer:
        journal = Journal(writer, name, key, deployment.names.events, topic_id, owner, await read(fenced=True))
        await journal.save()
        yield journal


class Journal:
    def __init__(self, writer, name, key, events, topic_id, owner, stored):
        self._writer, self._name, self._key, self._events = writer, name, key, events
        self._topic_id, self._owner = topic_id, owner
        self.began = stored.get("began", time.time_ns() // 1_000_000)
        # For each partition of the decisions, the offset before which no order may be sent again.
        self.positions = dict(stored["positions"]) if stored.get("topic_id") == topic_id else {}
        self.sent = {order["seq"]: Order(**order) for order in stored.get("sent", ())}  # and not yet reported

    async def mark_sent(self, order):
        """Call it first, and send the order only if it returns."""
        self.sent[order.seq] = order
        self._move_past(order)
        await self.save()

    async def report(self, order, fill):
        self.sent.pop(order.seq, None)
        self._move_past(order)
        # A stream's events and its budgets' decisions share a partition number.
        event = (order.stream.encode(), json.dumps(fill.event(order)).encode())
        await self.save(Outgoing(self._events, order.partition, [event]))

    async def save(self, *along):
        stored = {
            "v": FORMAT,
            "owner": self._owner,
            "began": self.began,
            "topic_id": self._topic_id,
            "positions": list(self.positions.items()),
            "sent": [asdict(order) for order in self.sent.values()],
        }
        await transact(self._writer, [Outgoing(self._name, 0, [(self._key, json.dumps(stored).encode())]), *along])

    def _move_past(self, order):
        if order.topic_id == self._topic_id:
            self.positions[order.partition] = max(order.offset + 1, self.positions.get(order.partition, 0))
