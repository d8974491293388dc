"""Proxies on loopback that can cut the way from one process to another."""

import json
import subprocess
import sys
from contextlib import contextmanager

from tests.chaos import proxies
from tests.support.services import spare_port


class Network:
    """A cut is silent, and what was sent into it arrives once it heals, as with TCP over a dead link."""

    def __init__(self):
        self._owners = {}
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
        """Each way is the process ids of a sender and a receiver."""
        self._ask("cut", ways=ways, owners=[(port, owner()) for port, owner in self._owners.items()])
        try:
            yield
        finally:
            held = self._ask("cut", ways=[], owners=[])
        assert held, "the cut stopped nothing"
