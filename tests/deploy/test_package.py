"""The wheel, outside the checkout: compiled or plain, it decides identically."""

import json
import os
import random
import shutil
import subprocess
import sys

import pytest

from tests.support.deployment import clean_env, run, to_toml
from tests.support.services import tool
from tests.support.shared import ROOT
from tests.support.workload import disorderly_events, every_kind


def install(directory, change=lambda source: None, **env):
    source, target = directory / "source", directory / "installed"
    shutil.copytree(ROOT / "stream_alloc", source / "stream_alloc")
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    change(source)
    command = [sys.executable, "-m", "pip", "install", "-v", "--no-deps", "--target", target, source]
    subprocess.run(command, env=clean_env() | env, check=True)
    return target


@pytest.mark.long
@pytest.mark.parametrize("failing", ["compiling", "mypyc"])
def test_where_a_compiler_fails_the_install_warns_and_is_plain_and_whole(tmp_path, capfd, failing):
    def break_a_type(source):
        with (source / "stream_alloc/core/money.py").open("a") as module:
            print("MISTYPED: int = 'text'", file=module)

    installed = install(tmp_path, break_a_type) if failing == "mypyc" else install(tmp_path, CC="false")
    assert f"stays plain Python, which is slower, since {failing} failed" in "".join(capfd.readouterr())
    assert not list(installed.rglob("*.so"))
    shipped = {path.relative_to(installed) for path in installed.rglob("*")}
    sources = (path for path in (ROOT / "stream_alloc").rglob("*.*") if "__pycache__" not in path.parts)
    assert {path.relative_to(ROOT) for path in sources} <= shipped


@pytest.mark.long
def test_the_oldest_allowed_libraries_serve(tmp_path):
    python, source = tmp_path / "bin/python", ["--resolution", "lowest-direct", "-r", ROOT / "pyproject.toml"]
    subprocess.run([tool("uv"), "venv", "-q", "--python", sys.executable, tmp_path], check=True)
    subprocess.run([tool("uv"), "pip", "install", "-q", "--python", python, *source], check=True)
    commands = "from stream_alloc.cli import apply, backtest, demo, feed, run; import stream_alloc.bidder.client"
    subprocess.run([python, "-c", commands], cwd=ROOT, check=True)


@pytest.mark.timeout(1200)  # `make test-compiled` has it optimize, which takes two minutes of a core
@pytest.mark.slow
def test_the_compiled_install_decides_identically(tmp_path):
    tool("cc")
    installed = install(tmp_path, MYPYC_OPT_LEVEL=os.environ.get("MYPYC_OPT_LEVEL", "0"))
    assert list(installed.glob("stream_alloc/core/bidding/items.*.so"))
    (tmp_path / "budgets.toml").write_text(to_toml(every_kind(300)))
    (tmp_path / "events").write_text("\n".join(map(json.dumps, disorderly_events(random.Random(4), 20_000, 2000))))
    results = []
    for path in (installed, ROOT):
        flags = [
            "--budgets",
            tmp_path / "budgets.toml",
            "--json",
            "--decisions",
            tmp_path / "out",
            "--report",
            tmp_path / "r",
        ]
        printed = run("backtest", tmp_path / "events", *flags, env={"PYTHONPATH": str(path)}).stdout
        results.append((printed, (tmp_path / "out").read_bytes()))
    assert results[0] == results[1]
    # Compiled code checks types as it runs, so bad input and stored state are tried on it too.
    suites = ["tests/core/test_input.py", "tests/core/test_stored_formats.py", "-k", "not weight_counts"]
    command = [
        sys.executable,
        "-P",
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "-o",
        f"pythonpath={installed} .",
        *suites,
    ]
    result = subprocess.run(
        command, cwd=ROOT, env=clean_env() | {"PYTHONPATH": str(installed)}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout
