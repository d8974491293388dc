"""The audit from a checkpoint, and its own sums, over histories with every kind of hold and change."""

import json
import os
from decimal import Decimal

import pytest

from stream_alloc.audit.findings import Difference
from stream_alloc.audit.sums import Caps, Sums
from tests.moving.rig import NAMES, Rig, Story

TOPICS = (NAMES.events, NAMES.decisions, NAMES.dead_letters, NAMES.notices)


@pytest.mark.parametrize("seed", range(int(os.environ.get("STREAM_ALLOC_TEST_SEEDS", 4))))
@pytest.mark.slow
def test_an_honest_history_has_no_difference_however_much_of_it_is_left(seed):
    rig, story = Rig(2), Story(seed, changes=0.1)
    points, checked = rig.audit(since=[]).points, 0
    for _ in range(4):
        ends = {topic: rig.ends(topic) for topic in TOPICS}
        story.play(150, rig)
        findings = rig.audit(since=points)
        assert (findings.difference, findings.unchecked) == (None, [])
        earlier, points, checked = points, findings.points, checked + findings.counts["decisions"]
    assert checked == len(rig.decisions)
    whole = rig.audit()
    assert (whole.difference, whole.unchecked, whole.counts["decisions"]) == (None, [], checked)
    for topic in (NAMES.events, NAMES.notices, NAMES.decisions):
        rig.trim(topic, ends[topic])
        assert (rig.audit().difference, rig.audit(since=earlier).unchecked) == (None, [])
    rig.trim(NAMES.events)
    for topic in (NAMES.events, NAMES.notices, NAMES.decisions):
        rig.trim(topic, [(start + end) // 2 for start, end in zip(ends[topic], rig.ends(topic), strict=True)])
        late = rig.audit(since=earlier)
        assert (late.difference, late.unreplayed) == (None, 2)


@pytest.fixture
def trimmed():
    """A history whose first events are gone, and the points at which they end."""
    rig, story = Rig(2), Story(1)
    story.play(100, rig)
    points = rig.audit(since=[]).points
    rig.trim(NAMES.events)
    story.play(100, rig)
    return rig, points


def test_a_checkpoint_finds_an_altered_decision_that_the_sums_can_not(trimmed):
    rig, points = trimmed
    entries = rig.log.partitions[NAMES.decisions, 0].entries
    record = entries[-1][0]
    record.value = json.dumps(json.loads(record.value) | {"threshold": 77.0}).encode()
    entries[-1] = (record, None)
    assert rig.audit().difference is None
    findings = rig.audit(since=points)
    assert "threshold is 77.0" in findings.difference
    assert findings.points == []


@pytest.mark.parametrize(
    ("topic", "number", "finding"),
    [(NAMES.decisions, 0, "rig.decisions partition 0"), (NAMES.events, 1, "forwarded again")],
)
def test_a_checkpoint_finds_a_copy_of_a_record_from_before_it(trimmed, topic, number, finding):
    rig, points = trimmed
    record = next(each for each in rig.log.committed(topic, number) if each.headers or topic == NAMES.decisions)
    rig.log.append(topic, number, record.key, record.value, record.headers)
    assert finding in rig.audit(since=points).difference


def test_state_that_has_gone_back_behind_the_checkpoint_is_a_difference(trimmed):
    rig, points = trimmed
    later = rig.audit(since=points).points
    for key, value in (dict.fromkeys(rig.records(0)) | points[0].state).items():
        rig.log.append(NAMES.state, 0, key, value)
    assert "has gone back" in rig.audit(since=later).difference


def made(action, amount, spent, reserved=None, **fields):
    money = {"amount": str(amount), "spent": str(spent)} | ({} if reserved is None else {"reserved": str(reserved)})
    return {"budget": "b", "action": action, "id": "x", "window": "monday", **money, **fields}


def settled(reason, amount, spent, reserved, **fields):
    return made("settle", amount, spent, reserved, reason=reason, order=1, **fields)


ORDER, LEASE, BID = (made(action, 6, 0, 6) for action in ("sell", "lease", "bid"))
NEW_CALENDAR = None


@pytest.mark.parametrize(
    ("history", "finding"),
    [
        ([ORDER, settled("part_filled", 4, 4, 2), settled("filled", 4, 8, 0)], "spends 4 of order '1', which has 2"),
        ([ORDER, settled("filled", 6, 6, 0), settled("filled", 6, 12, 0)], "order '1', which is not open"),
        ([ORDER, settled("released", 2, 2, 4)], "reserved is 4, where .* hold 0"),
        ([ORDER, made("sell", 6, 0, 6)], "reserved is 6, where .* hold 12"),
        ([ORDER, made("sell", 6, 0, 12)], "sell commits 12 of 10"),
        ([ORDER, settled("filled", 6, 6, 0, window="tuesday")], "of window monday is settled in window 'tuesday'"),
        ([LEASE, settled("used", 4, 4, 2), settled("settled", 3, 7, 0)], "spends 3 of lease 'x', which has 2"),
        ([LEASE, settled("used", 4, 3, 2)], r"spent is 3, not 0 \+ 4"),
        ([LEASE, LEASE], "lease 'x' is open already"),
        ([BID, settled("won", 7, 7, 0)], "spends 7 of bid 'x'"),
        ([BID | {"offset": 5}, BID | {"offset": 5, "budget": "c", "seq": 1}], "offset 5 has a second bid, by 'c'"),
        ([made("sell", 9, 9), made("sell", 9, 9, window="tuesday")], "commits 18 of a total of 15"),
        ([made("sell", 2, 2), NEW_CALENDAR, made("sell", 1, 3), made("sell", 1, 1)], r"spent is 1, not 3 \+ 1"),
        ([made("sell", 2, 2), NEW_CALENDAR, made("sell", 1, 4)], "spent is 4 in one window, and 3 in all"),
    ],
)
def test_the_sums_find_money_that_does_not_add_up(history, finding):
    sums, seq = Sums({}, changed={"b"}), 0

    def add(decision):
        sums.add({"seq": seq, "offset": seq} | decision, Caps(Decimal(10), Decimal(15)))

    for decision in history[:-1]:
        if decision is NEW_CALENDAR:
            sums.change_calendar("b")
        else:
            seq += 1
            add(decision)
    seq += 1
    with pytest.raises(Difference, match=finding):
        add(history[-1])
