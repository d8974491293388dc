"""The ledger topic outlives faults, moves and restores, and an audit notices if it does not."""

import asyncio
import json
import re
import uuid
import zlib
from types import SimpleNamespace

import pytest
from confluent_kafka.admin import ConfigResource

from stream_alloc.core.errors import UnsafeError
from stream_alloc.core.records.commands import Signer
from stream_alloc.moving import backlog, ledger_copy
from stream_alloc.moving.export_file import Move, Undecided
from tests.books.support import CAMPAIGN
from tests.moving.rig import NAMES, Rig, Story
from tests.simulation.world import VirtualLoop
from tests.support.deployment import Deployment
from tests.support.maths import MONDAY
from tests.support.services import wait_for

BUDGETS = {name: CAMPAIGN | {"kind": "knapsack"} for name in "abc"}


def items(number):
    return [{"stream": name, "id": number, "ts": MONDAY, "value": 10, "weight": 1} for name in BUDGETS]


def numbers(site, count):
    return sorted((each["budget"], each["number"]) for each in site.read("ledger", count))


def test_it_is_kept_for_ever_and_goes_along_on_a_move(site, tmp_path):
    site.apply({"a": BUDGETS["a"] | {"ledger": False}}, "--partitions", 1)
    assert site.topic("ledger") not in site.admin.list_topics(timeout=30).topics
    site.apply(BUDGETS)
    [settings] = site.admin.describe_configs([ConfigResource("topic", site.topic("ledger"))]).values()
    assert [settings.result(30)[key].value for key in ("retention.ms", "retention.bytes")] == ["-1", "-1"]
    site.produce(items(1) + items(2))
    worker = site.worker()
    site.read("ledger", 6)
    assert site.read("notices")[1]["changed"] == ["ledger"]
    worker.stop()
    site.run("export", tmp_path / "move", "--move-to", prefix := f"t{uuid.uuid4().hex[:10]}")
    with Deployment(site.bootstrap, prefix, tmp_path) as moved:
        moved.run("import", tmp_path / "move", "--partitions", 3)
        moved.produce(items(3))
        moved.worker()
        assert numbers(moved, 9) == [(name, number) for name in "abc" for number in (1, 2, 3)]
        rows = json.loads(moved.run("statement", "--format", "json").stdout)["rows"]
        assert [(row["budget"], row["amount"], row["return"]) for row in rows] == [(name, "3.00", 10) for name in "abc"]
        assert moved.audit()["postings"] == 9
    moved.delete_topics()


@pytest.mark.long
def test_events_wait_while_it_is_missing_and_a_backup_restores_it(site, tmp_path):
    site.apply(BUDGETS, "--partitions", 1)
    site.admin.delete_topics([site.topic("ledger")])[site.topic("ledger")].result(30)
    site.produce(items(1))
    worker = site.worker()
    wait_for(lambda: f"topic {site.topic('ledger')} is missing" in worker.log)
    assert site.read() == []
    site.apply(BUDGETS)
    assert numbers(site, 3) == [(name, 1) for name in "abc"]
    worker.stop()
    site.run("export", tmp_path / "backup")
    site.delete_topics()
    with Deployment(site.bootstrap, f"t{uuid.uuid4().hex[:10]}", tmp_path) as restored:
        restored.run("import", tmp_path / "backup", "--restore-backup")
        assert numbers(restored, 3) == [(name, 1) for name in "abc"]
    restored.delete_topics()


@pytest.fixture(scope="module")
def played():
    rig, story = Rig(1), Story(3, ledger=True)
    story.play(150, rig)
    points = rig.audit(since=[]).points
    story.play(150, rig)
    return rig, points


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda lines: lines, None),
        (lambda lines: lines[:-20] + lines[-19:], "follows|postings, and"),
        (lambda lines: lines[:-1], "postings, and"),
        (lambda lines: lines + lines[-1:], "follows"),
        (lambda lines: [*lines[:-1], lines[-1].replace(b'"amount": "', b'"amount": "1')], "replay|no worker"),
        (lambda lines: [*lines, b"{}"], "no worker writes"),
    ],
)
def test_an_audit_finds_a_posting_that_is_missing_doubled_or_changed(played, damage, said):
    rig, points = played
    whole = rig.log.partitions[NAMES.ledger, 0]
    lines = [record.value for record in rig.log.committed(NAMES.ledger, 0)]
    assert len(lines) > 60
    try:
        del rig.log.partitions[NAMES.ledger, 0]
        for line in damage(lines):
            rig.log.append(NAMES.ledger, 0, None, line)
        findings = rig.audit(since=points)
    finally:
        rig.log.partitions[NAMES.ledger, 0] = whole
    assert re.search(said, findings.difference) if said else findings.difference is None and findings.counts["postings"]


@pytest.mark.parametrize("there", [0, 7, 45, "another's"])
def test_an_import_goes_on_with_the_postings_where_a_try_left_off(there):
    posting = {"budget": "a", "ts": MONDAY, "window": None, "cause": "item", "ref": None, "amount": "1"}
    lines = [json.dumps(posting | {"number": number}).encode() for number in range(1, 46)]
    export = SimpleNamespace(
        ledger=list(map(zlib.compress, lines)), definitions={"a": SimpleNamespace(table={"stream": "a"})}
    )
    log = Rig(1).log
    for line in lines[1:8] if there == "another's" else lines[:there]:
        log.append(NAMES.ledger, 0, b"a", line)

    async def put():
        async with log.writer(NAMES.apply_id) as writer:
            await ledger_copy.put(
                SimpleNamespace(names=NAMES, log=log, provision_ledger=asyncio.sleep), writer, export, 1
            )
        await asyncio.sleep(5)  # for the last commit's markers

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        if there == "another's":
            with pytest.raises(UnsafeError, match="not this file's"):
                runner.run(put())
        else:
            runner.run(put())
    assert [each.value for each in log.committed(NAMES.ledger, 0)] == (lines[1:8] if there == "another's" else lines)


def test_an_undecided_adjustment_is_signed_anew_on_a_move_only_if_it_was_signed():
    old, new = Signer((b"k" * 16,), "old"), Signer((b"k" * 16,), "new")
    payload = json.dumps({"type": "adjust", "stream": "a", "budget": "a", "id": 1, "amount": 1}).encode()
    records = [Undecided(0, MONDAY, None, None, payload, each) for each in (old.sign(payload)[0][1], b"forged")]
    signed, forged = backlog.undecided(Move("new", MONDAY, records, []), 1, old, new)
    assert (signed.headers[1:], forged.headers[1:]) == (new.sign(payload), [])
