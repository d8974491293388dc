"""One of each slow service for a whole run. Under xdist the controller starts it, when a worker first asks."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing.connection import Client, Listener
from pathlib import Path
from threading import Lock, Thread

import pytest


class Services:
    """A service is a context manager, which is given a folder and any further arguments, and yields what pickles."""

    def __init__(self, controller=None):
        self._controller, self._address = controller, None
        self._started, self._stack = {}, ExitStack()
        # A broker dies with the thread that started it, and these last.
        self._starting = self._stack.enter_context(ThreadPoolExecutor(4))
        self._lock = Lock()

    def get(self, service, *arguments):
        if self._controller:
            with Client(self._controller) as controller:
                controller.send((service, *arguments))
                outcome, value = controller.recv()
        else:
            outcome, value = self._outcome(service, *arguments)
        return value if outcome == "ok" else getattr(pytest, outcome)(value)

    def address(self):
        """At which workers reach this instance."""
        if not self._address:
            listener = self._stack.enter_context(Listener(str(self._folder() / "socket"), backlog=32))
            Thread(target=self._serve, args=[listener], daemon=True).start()
            self._address = listener.address
        return self._address

    def close(self):
        self._stack.close()

    def _serve(self, listener):
        def answer(worker):
            with worker:
                worker.send(self._outcome(*worker.recv()))

        while True:
            Thread(target=answer, args=[listener.accept()], daemon=True).start()

    def _outcome(self, *key):
        with self._lock:
            if key not in self._started:
                self._started[key] = self._starting.submit(self._start, *key)
        return self._started[key].result()

    def _start(self, service, *arguments):
        try:
            return "ok", self._stack.enter_context(service(self._folder(), *arguments))
        except pytest.skip.Exception as reason:
            return "skip", str(reason)
        except (Exception, pytest.fail.Exception) as error:
            return "fail", f"{service.__name__} did not start: {error!r}"

    def _folder(self):
        return Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="stream-alloc-")))
