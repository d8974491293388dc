"""One of each slow service for a whole run. Under xdist the controller starts it, when a worker first asks."""

import tempfile
import threading
from contextlib import ExitStack, suppress
from multiprocessing.connection import Client, Listener
from pathlib import Path

import pytest


class Services:
    """`starters` are context managers by name, each given a folder."""

    def __init__(self, starters):
        self._starters, self._started, self._stack = starters, {}, ExitStack()

    def get(self, name):
        if name not in self._started:
            try:
                self._started[name] = "ok", self._stack.enter_context(self._starters[name](self._new_folder(name)))
            except pytest.skip.Exception as reason:
                self._started[name] = "skip", str(reason)
            except (Exception, pytest.fail.Exception) as error:
                self._started[name] = "fail", f"{name} did not start: {error!r}"
        return self._started[name]

    def serve(self):
        """Returns the address for `ask`. One thread starts all, since a broker dies with the thread that started it."""
        listener = self._stack.enter_context(Listener(str(self._new_folder("sharing") / "socket")))

        def answer():
            while True:
                with suppress(EOFError, ConnectionError), listener.accept() as worker:
                    worker.send(self.get(worker.recv()))

        threading.Thread(target=answer, daemon=True).start()
        return listener.address

    def close(self):
        self._stack.close()

    def _new_folder(self, name):
        return Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix=f"{name}-")))


def ask(address, name):
    with Client(address) as controller:
        controller.send(name)
        return controller.recv()
