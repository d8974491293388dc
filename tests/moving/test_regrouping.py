"""State dealt out over other partitions, against the same budgets that stayed where they were."""

import json

import pytest

from stream_alloc.core import limits
from stream_alloc.core.records.commands import Command
from stream_alloc.core.records.homes import home_partition
from stream_alloc.moving.predecessor import most_spent_since
from tests.moving.rig import Rig, Story
from tests.support.deployment import by_budget
from tests.support.maths import DAY, MONDAY, patches_the_core


def applied(rig, name, **table):
    table = {"kind": "knapsack", "amount": 100, "step": 1, "low": 1, "high": 10} | table
    rig.send(json.loads(Command(name, name, 1, table).encode()))
    return rig.partitions[home_partition(name, len(rig.partitions))].router.accounts[name]


@pytest.mark.parametrize(("before", "after"), [(4, 16), (4, 1), (3, 5), (1, 1)])
@pytest.mark.slow
def test_moved_budgets_decide_as_those_that_stayed_and_audit_truthfully(before, after):
    stayed, story = Rig(before), Story(after)
    story.play(400, stayed)
    moved, forgotten = stayed.moved(after)
    points = moved.audit(since=[]).points
    stayed.decisions.clear()
    for event in story.sent[-300:]:  # every remembered id and revision is put to use
        stayed.send(event), moved.send(event)
    story.play(300, stayed, moved)
    expected, found = by_budget(stayed.decisions), by_budget(moved.decisions)
    assert len(expected.pop(None)) == len(found.pop(None))  # offers without a budget have no order
    assert (found, forgotten) == (expected, 0)
    assert sum(each["reason"] == "duplicate" for each in moved.decisions) > 50
    plain, full = moved.audit(), moved.audit(since=points)
    assert plain.difference is None
    assert all("imported" in note for note in plain.unchecked) and plain.unchecked
    assert (full.difference, full.unchecked, full.counts["decisions"]) == (None, [], len(moved.decisions))


@patches_the_core
def test_merged_rings_keep_the_newest_ids_and_count_the_rest(monkeypatch):
    monkeypatch.setattr(limits, "SPENT_IDS", 6)
    rig, names = Rig(2), ("a", "d")
    assert {home_partition(name, 2) for name in names} == {0, 1}
    offers = [{"stream": name, "id": number, "value": 10, "weight": 1} for name in names for number in range(5)]
    for name in names:
        applied(rig, name)
    for offer in offers:
        rig.send(offer)
    merged, forgotten = rig.moved(1)
    assert forgotten == 4
    assert [merged.send(offer)[0]["reason"] for offer in offers if offer["id"] >= 2] == ["duplicate"] * 6


@pytest.mark.parametrize(
    ("table", "most"),
    [
        ({}, 93),
        ({"period": "day"}, 93 + 3 * 100),
        ({"period": "day", "total": 250}, 243),
        ({"period": "day", "ends": MONDAY + 2 * DAY}, 93 + 100),
        ({"period": "week"}, 93),
    ],
)
def test_what_may_have_been_spent_from_monday_to_thursday(table, most):
    rig = Rig(1)
    account = applied(rig, "b", **table)
    rig.send({"stream": "b", "ts": MONDAY, "value": 70, "weight": 7})
    assert most_spent_since(account, MONDAY + 1000, MONDAY + 3 * DAY + 1000) == most
