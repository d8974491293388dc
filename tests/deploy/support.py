"""Starting what the deployment files describe."""

import subprocess

from stream_alloc.local_kafka.broker import child_process, stop_process
from tests.support.deployment import clean_env
from tests.support.services import tool
from tests.support.shared import ROOT


def attempt(program, *arguments, **options):
    return subprocess.run([tool(program), *map(str, arguments)], cwd=ROOT, capture_output=True, text=True, **options)


def output(*command, **options):
    result = attempt(*command, **options)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-4000:]
    return result.stdout


def start(stack, command, log, env):
    process = child_process([*map(str, command)], log, clean_env() | env)
    stack.callback(stop_process, process)
    return process
