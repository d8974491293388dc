"""Whatever a command's pipes are like, all of its input and output passes, or it fails and says why."""

import fcntl
import json
import os
import signal
import struct
import subprocess
import sys
import termios
import time
import tomllib

import pytest

from tests.support.deployment import COMMAND, clean_env
from tests.support.services import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="sets the size of a pipe")
PIPE_BYTES, BUDGETS = 4096, 150
SALE = {"kind": "sell", "stream": "s0", "amount": 1000, "low": 1, "high": 10}
PRICES = "".join(f"s{number},{price}\n" for number in range(BUDGETS) for price in (2, 3))


def unread_bytes(pipe):
    return struct.unpack("i", fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))[0]


def through_a_slow_pipe(arguments, env, blocking):
    """The command is suspended and resumed while it waits for its reader, which cuts that write short."""
    source, sink = os.pipe()
    fcntl.fcntl(sink, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
    os.set_blocking(sink, blocking)
    env = clean_env() | env | {"PYTHONUNBUFFERED": "1"}
    with subprocess.Popen([*COMMAND, *arguments], env=env, stdout=sink) as command, open(source, "rb") as reader:
        os.close(sink)
        wait_for(lambda: unread_bytes(source) > PIPE_BYTES // 2, "the pipe to fill")
        command.send_signal(signal.SIGSTOP)
        time.sleep(0.1)
        command.send_signal(signal.SIGCONT)
        output = reader.read().decode()
    assert command.returncode == 0
    return output


@pytest.fixture
def prices(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("symbol,price\n" + PRICES)
    return path


@pytest.mark.parametrize("blocking", [True, False])
def test_a_slow_reader_gets_all_the_output(site, prices, blocking):
    def output(*arguments):
        return through_a_slow_pipe(arguments, site.env, blocking)

    site.apply({f"b{number}": SALE for number in range(BUDGETS)}, "--partitions", 1)
    site.worker()
    site.produce([{"stream": "s0", "price": 2}])
    site.read(count=BUDGETS)
    assert len(json.loads(output("status", "--json"))["budgets"]) == BUDGETS
    assert output("status").count(" sell ") == BUDGETS
    assert [json.loads(line)["seq"] for line in output("tail", "--from-start", "--until-end").splitlines()] == [
        1
    ] * BUDGETS
    assert len(tomllib.loads(output("fit", prices))["budgets"]) == BUDGETS


def test_a_pause_in_a_non_blocking_pipe_is_not_its_end():
    source, sink = os.pipe()
    os.set_blocking(source, False)
    with subprocess.Popen([*COMMAND, "fit", "-"], env=clean_env(), stdin=source, stdout=subprocess.PIPE) as command:
        with open(sink, "wb", buffering=0) as writer:
            writer.write(b"symbol,price\nfirst,2\nfirst,3\n")
            wait_for(lambda: not unread_bytes(source), "the first rows to be read")
            time.sleep(0.2)
            writer.write(b"second,2\nsecond,3\n")
        assert list(tomllib.loads(command.stdout.read().decode())["budgets"]) == ["first", "second"]
    os.close(source)


def redirected(redirection, *arguments, env=None):
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", *COMMAND, *arguments]
    return subprocess.run(command, env=clean_env() | (env or {}), capture_output=True, text=True)


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_disk_gets_one_line(tmp_path, unbuffered):
    (tmp_path / "short.csv").write_text("price\n2\n3\n")
    result = redirected("> /dev/full", "fit", tmp_path / "short.csv", env={"PYTHONUNBUFFERED": unbuffered})
    # The lines before it say what was read.
    *remarks, line = result.stderr.splitlines()
    assert not any(word in remark for remark in remarks for word in ("Traceback", "Exception", "No space"))
    assert "No space left on device" in line
    assert result.returncode == 1


def test_closed_streams_count_as_the_null_device(site):
    assert redirected("<&- >&- 2>&-", "apply", site.budgets_file({"b": SALE}), env=site.env).returncode == 0
    assert list(site.status()) == ["b"]
