"""Real data files that may lie beside the checkout. None of them may be committed."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"


def skip_if_quick(need):
    if os.environ.get("STREAM_ALLOC_TEST_QUICK"):
        pytest.skip(f"`make quick` does without {need}")


def shared_file(name):
    skip_if_quick("whole logs")
    path = DATA / name
    if not path.exists():
        pytest.skip(f"{name} is not in ../shared/data; its licence keeps it out of the repository")
    return path
