"""The second release's recorded history, under this release's audit."""

import base64
import json

import pytest

from stream_alloc.core.partition import restore
from tests.core.test_released_decisions import second_release
from tests.moving.rig import NAMES, Rig


@pytest.mark.parametrize("seed", range(4))
def test_its_history_is_no_difference_before_an_upgrade_and_after(seed):
    run = second_release()[seed]
    rig = Rig(1, [[(key.encode(), base64.b64decode(value)) for key, value in run["state"].items()]])
    position = restore.read_head(0, rig.records(0))["position"]
    for arrived, event, outputs in run["steps"][:position]:
        rig.now = arrived
        rig.log.append(NAMES.events, 0, None, event.encode())
        for topic, records in zip((NAMES.decisions, NAMES.notices, NAMES.dead_letters), outputs, strict=True):
            for record in records:
                rig.log.append(topic, 0, None, json.dumps(record).encode())
    before = rig.audit()
    for arrived, event, _ in run["steps"][position:]:
        rig.now = arrived
        rig.send(json.loads(event))
    after = rig.audit()
    assert (before.difference, after.difference) == (None, None)
    assert after.counts["decisions"] == before.counts["decisions"] + len(rig.decisions) > 400
    assert f"another release decided the events before offset {position}" in after.unchecked[0]
