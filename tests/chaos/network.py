"""Proxies on loopback that can cut the way from one process to another, or flip bits on it."""

import json
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass

from tests.chaos import proxies
from tests.support.services import spare_port


@dataclass(eq=False)
class Cut:
    ways: set
    held: bool = False  # whether it has harmed anything; known once it has healed


class Network:
    """A cut is silent, and what was sent into it arrives once it heals, as with TCP over a dead link."""

    def __init__(self):
        self._owners, self._cuts = {}, []
        # In a thread they would wait for the load's interpreter lock, and stall the whole cluster.
        self._process = subprocess.Popen(
            [sys.executable, "-P", proxies.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def _ask(self, name, **arguments):
        print(json.dumps([name, arguments]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self):
        self._process.kill()
        self._process.communicate()

    def proxy(self, port, owner):
        """An address that leads to `port`. `owner()` is the id of the process that listens there now."""
        front, self._owners[port] = spare_port(), owner
        self._ask("listen", front=front, port=port)
        return f"{proxies.HOST}:{front}"

    @contextmanager
    def cut(self, ways):
        """Each way is the process ids of a sender and a receiver. Cuts may overlap."""
        self._enforce([*self._cuts, cut := Cut(set(ways))])
        try:
            yield cut
        finally:
            self._enforce([each for each in self._cuts if each is not cut])

    @contextmanager
    def flipping(self, seed):
        self._ask("flip", seed=seed)
        try:
            yield (flips := Cut(set()))
        finally:
            flips.held = self._ask("flip", seed=None) > 0

    def _enforce(self, cuts):
        owners = [(port, owner()) for port, owner in self._owners.items()]
        held = self._ask("cut", ways=[way for cut in cuts for way in cut.ways], owners=owners)
        for cut in self._cuts:
            cut.held |= not cut.ways.isdisjoint(map(tuple, held))
        self._cuts = cuts
