"""Starts the command by forking a process that has imported it, which saves most of a short command's cost.

Each command has a parent of its own, so it sees only its own imports, and has another hash seed than the others.
A fork has its own process, session, arguments, environment and streams, and ends as the command does.
"""

import gc
import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

services = None  # where the parents are kept. Without it, commands start afresh


class Fork:
    """As much of `Popen` as the tests use. `streams` are the descriptors of standard input, output and error."""

    def __init__(self, arguments, env, streams):
        self.args, self.returncode, self._ended = arguments, None, threading.Event()
        # Python and its libraries read some variables as they start. The command reads its own later.
        at_start = frozenset(each for each in env.items() if not each[0].startswith(("STREAM_ALLOC_", "PYTEST_")))
        with socket.socket(socket.AF_UNIX) as channel:
            channel.connect(services.get(parent, arguments[0], at_start))
            socket.send_fds(channel, [b"?"], streams)
            channel.sendall(json.dumps([arguments, env, os.getcwd()], default=os.fspath).encode() + b"\n")
            self._channel = channel.makefile()
        self.pid = int(self._channel.readline())
        threading.Thread(target=self._await_status, daemon=True).start()

    def _await_status(self):
        with self._channel:
            self.returncode = int(self._channel.readline())
        self._ended.set()

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        if not self._ended.wait(timeout):
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run(arguments, env, input, timeout):
    """As `subprocess.run` with text and captured output."""
    (stdin, feed), (output, stdout), (errors, stderr) = os.pipe(), os.pipe(), os.pipe()
    fork = Fork(arguments, env, (stdin, stdout, stderr))
    for each in (stdin, stdout, stderr):
        os.close(each)

    def write():
        with suppress(BrokenPipeError), open(feed, "w") as pipe:
            pipe.write(input or "")

    def read(descriptor):
        with open(descriptor) as pipe:
            return pipe.read()

    with ThreadPoolExecutor(3) as pool:
        written, texts = pool.submit(write), pool.map(read, (output, errors))
        try:
            fork.wait(timeout)
        finally:
            fork.kill()
        written.result()
        return subprocess.CompletedProcess(arguments, fork.returncode, *texts)


def start(arguments, env, log):
    with open(os.devnull) as nothing, log.open("ab") as output:
        return Fork(arguments, env, (nothing.fileno(), output.fileno(), output.fileno()))


@contextmanager
def parent(directory, command, env):
    """Yields its address. It ends with its standard input."""
    with socket.create_server(str(directory / "socket"), family=socket.AF_UNIX) as listener:
        program = [sys.executable, "-P", __file__, command, str(listener.fileno())]
        options = {"stdin": subprocess.PIPE, "pass_fds": [listener.fileno()], "start_new_session": True}
        process = subprocess.Popen(program, env=dict(env), **options)
    yield str(directory / "socket")
    with suppress(subprocess.TimeoutExpired):  # a fork that a test left running dies with that test's process
        process.communicate(timeout=5)


def _serve(listener):
    """Returns only in a fork, with its channel."""
    while listener in select.select([listener, sys.stdin], [], [])[0]:
        channel = listener.accept()[0]
        if not os.fork():
            return channel
        channel.close()
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    with suppress(ChildProcessError):
        while True:
            os.wait()
    os._exit(0)


def _watch(pid, channel):
    """Reports the command's id and status, and kills it if the tests die first."""

    statuses = []

    def kill_an_orphan():
        with suppress(OSError):
            channel.recv(1)
        if not statuses:
            os.kill(pid, signal.SIGKILL)

    try:
        channel.sendall(b"%d\n" % pid)
        threading.Thread(target=kill_an_orphan, daemon=True).start()
        statuses.append(os.waitpid(pid, 0)[1])
        channel.sendall(b"%d\n" % os.waitstatus_to_exitcode(*statuses))
    finally:
        os._exit(0)


def _become_a_command():
    with socket.socket(fileno=int(sys.argv[2])) as listener:
        channel = _serve(listener)
    streams = socket.recv_fds(channel, 1, 3)[1]
    with channel.makefile() as request:
        arguments, env, directory = json.loads(request.readline())
    if pid := os.fork():
        for each in streams:
            os.close(each)
        _watch(pid, channel)
    channel.close()
    os.setsid()
    os.chdir(directory)
    os.environ.update(env)
    sys.argv[1:] = arguments
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        os.dup2(streams[number], number)
        os.close(streams[number])
        old = getattr(sys, name)
        buffering = 1 if name == "stderr" or old.write_through else -1
        stream = open(number, old.mode, buffering, old.encoding, old.errors, "\n", closefd=False)  # noqa: SIM115
        setattr(sys, name, stream)


if __name__ == "__main__":
    from stream_alloc.cli import COMMANDS, cli, main

    if sys.argv[1] in COMMANDS:
        cli.get_command(None, sys.argv[1])
    gc.freeze()
    _become_a_command()
    main()
