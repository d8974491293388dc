"""The product behind its two doors. Each call returns what came out, as a user would read it."""

import json
import time

from stream_alloc import Allocator, BudgetError, EventError
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.records.commands import Command


class InProcess:
    def __init__(self):
        self._allocator = Allocator({})
        self._was_given_now = False

    def time_of_change(self, arrived):
        return None if self._was_given_now else time.time_ns() // 1_000_000

    def change(self, name, table, arrived):
        """Returns why it was refused, if it was."""
        try:
            self._allocator.apply(name, table) if table else self._allocator.delete(name)
        except BudgetError as error:
            return str(error)
        return None

    def offer(self, event, arrived):
        self._was_given_now = True
        return self._allocator.offer(event, now=arrived), list(self._allocator.notices())

    def rejects(self, event, arrived):
        """Returns the reason."""
        self._was_given_now = True
        try:
            self._allocator.offer(event, now=arrived)
        except EventError as error:
            return error.reason
        return None

    def status(self):
        return self._allocator.status()

    def restart(self):
        pass


class OnALog:
    """A partition, whose commands have a time of arrival, and which can be restored from its stored state."""

    def __init__(self):
        self._partition = Partition(0, 1, "topic", 0)
        self._stored = {}

    def time_of_change(self, arrived):
        return arrived

    def change(self, name, table, arrived):
        _, notices = self._process(Command(name, "s", self._partition.position + 1, table).encode(), arrived)
        return notices[-1].get("message")

    def offer(self, event, arrived):
        output = self._process(json.dumps(event).encode(), arrived)
        assert not self._partition.dead_letters, self._partition.dead_letters
        return output

    def rejects(self, event, arrived):
        self._process(json.dumps(event).encode(), arrived)
        return self._partition.dead_letters.pop()["reason"] if self._partition.dead_letters else None

    def status(self):
        return self._partition.router.status()

    def restart(self):
        self._stored |= dict(state.take_changes(self._partition))
        self._partition = restore.restore(0, {key: value for key, value in self._stored.items() if value})

    def _process(self, value, arrived):
        partition, context = self._partition, self._partition.router.context
        context.decisions, context.notices = [], []
        context.is_stale = lambda budget, offset, expires: arrived > expires
        partition.process(iter([Record(partition.position, arrived, None, value)]), 100)
        return [decision.as_dict() for decision in context.decisions], context.notices
