"""Budgets without pacing decide as the first release did, wherever it was right."""

import json
import lzma

from tests.support import released
from tests.support.shared import ROOT


def test_the_recorded_workload_is_decided_as_before():
    recorded = lzma.decompress((ROOT / "tests/samples/decisions-a30aa84.jsonl.xz").read_bytes()).splitlines()
    assert len(recorded) > 10_000
    for now, then in zip(released.decisions(), recorded, strict=True):
        assert now == json.loads(then)
