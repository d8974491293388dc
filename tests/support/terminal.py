"""Shells for the guides' commands. Only the broker, the prefix and the worker's port are the test's own."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.deployment import clean_env
from tests.support.services import spare_port, wait_for
from tests.support.shared import ROOT


@pytest.fixture
def terminal(site, tmp_path):
    """Types a block into a new shell, and waits until it has ended or has printed `until`."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    env = clean_env() | site.env
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    shells = []

    def type_in(block, until=None):
        block = block.replace("pip install ccxt\n", "").replace(" run ", f" run --http 127.0.0.1:{spare_port()} ")
        block = re.sub(r"(?<=--prefix )trial|(?<=PREFIX=)trial", site.prefix, block)
        log = tmp_path / f"terminal-{len(shells)}.log"
        with log.open("w") as output:
            options = {"cwd": tmp_path, "env": env, "stdout": output, "stderr": output, "start_new_session": True}
            shells.append(shell := subprocess.Popen(["bash", "-e", "-o", "pipefail", "-c", block], **options))
        wait_for(lambda: shell.poll() is not None or (until and until in log.read_text()), block, 120)
        assert shell.poll() == (None if until else 0), log.read_text()
        return log

    yield type_in
    for shell in shells:
        if shell.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
            shell.wait()
