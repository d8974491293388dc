"""`export` and `import` on a real Kafka."""

import asyncio
import json

import pytest
from confluent_kafka.admin import NewTopic

from stream_alloc.core.errors import UnsafeError
from stream_alloc.core.partition import restore
from stream_alloc.deployment.prefix import open_deployment
from stream_alloc.deployment.state_files import load
from stream_alloc.kafka.log import LogError
from stream_alloc.kafka.settings import Connection, Names
from stream_alloc.moving import importing
from stream_alloc.moving.export_file import Export
from tests.moving.rig import BUDGETS, Rig, Story
from tests.moving.support import audit, put
from tests.support.deployment import Deployment, by_budget

KEY = "the-key-of-the-move"
ITEMS = {"kind": "knapsack", "amount": 100, "step": 1, "low": 1, "high": 10}


@pytest.fixture
def target(site, tmp_path):
    (tmp_path / "target").mkdir()
    with Deployment(site.bootstrap, f"{site.prefix}-new", tmp_path / "target") as deployment:
        yield deployment


def import_and_die_before_the_commit(target, file, monkeypatch):
    async def only_send(writer, batches):
        await writer.send(batches)
        raise LogError("killed")  # which leaves the transaction open

    async def run():
        connection = Connection(target.bootstrap, Names(target.prefix), command_keys=(KEY.encode(),))
        async with open_deployment(connection) as deployment:
            await importing.move_in(deployment, load(file, Export), 16, as_backup=False, forget_ids=False)

    monkeypatch.setattr(importing, "transact", only_send)
    with pytest.raises(LogError, match="killed"):
        asyncio.run(run())


@pytest.mark.long
def test_every_kind_moves_from_4_partitions_to_16_and_decides_as_one_that_stayed(site, target, tmp_path, monkeypatch):
    site.env["STREAM_ALLOC_COMMAND_KEY"] = target.env["STREAM_ALLOC_COMMAND_KEY"] = KEY
    stayed, story, file = Rig(4), Story(5, changes=0), tmp_path / "move"

    def play(count):
        story.play(count, stayed)
        sent, story.sent = story.sent, []
        return [event for event in sent if event.get("type") != "budget_command"]

    site.apply(BUDGETS, "--partitions", 4)
    site.produce(first := play(500))
    worker = site.worker()
    site.read(count=len(stayed.decisions))
    worker.stop()
    held = site.status().values()
    assert all(sum(each.get(kind, 0) for each in held) for kind in ("open_orders", "open_bids", "open_leases"))

    # A change and events that no worker sees before the move, some of them yet to be forwarded.
    site.apply({"items": BUDGETS["items"] | {"amount": 900}})
    stayed.send(story.command("items", {"amount": 900}))
    site.produce(play(60))
    assert "61 undecided events" in site.run("export", file, "--move-to", target.prefix).stdout
    site.produce([{"raw": {"value": json.dumps(event), "partition": 3}} for event in play(20)])
    assert "events since the export" in target.run("import", file, expect=1).stderr
    assert "81 undecided events" in site.run("export", file, "--move-to", target.prefix).stdout

    assert (
        "a key that this process lacks"
        in target.run("import", file, env={"STREAM_ALLOC_COMMAND_KEY": ""}, expect=2).stderr
    )
    import_and_die_before_the_commit(target, file, monkeypatch)
    assert "on 16 partitions, with 81 events" in target.run("import", file, "--partitions", 16).stdout
    assert "already imported" in target.run("import", file, "--partitions", 16).stdout
    audit(target, tmp_path / "checkpoint")
    for event in first[-200:]:
        stayed.send(event)
    target.produce(first[-200:] + play(400))
    before = site.read()
    target.worker()
    after = target.read(count=len(stayed.decisions) - len(before))
    expected, found = by_budget(stayed.decisions), by_budget(before + after)
    assert len(expected.pop(None)) == len(found.pop(None))  # offers without a budget have no order
    assert found == expected
    findings = audit(target, tmp_path / "checkpoint")
    assert (findings["decisions"], findings["unchecked"]) == (len(after), [])
    assert "items: unchanged" in target.apply({"items": BUDGETS["items"] | {"amount": 900}}).stdout


def test_a_move_stops_running_workers_and_changes_and_goes_to_one_place(site, target, tmp_path):
    file, position = tmp_path / "move", b'{"v":1,"topic":"raw","position":160}'
    site.apply({"b": ITEMS}, "--partitions", 1)
    [created] = site.admin.create_topics([NewTopic(site.topic("feeds"), 1)]).values()
    created.result(30)
    put(site, "feeds", [(b"source/0", position)])
    worker = site.worker().ready()
    assert "can't write" in site.run("export", tmp_path / "absent/move", "--move-to", target.prefix, expect=1).stderr
    site.produce([{"stream": "b", "value": 10, "weight": 1}])
    site.read(count=1)
    site.run("export", file, "--move-to", target.prefix)
    assert "needs --restore-backup" in site.run("import", file, "--prefix", "elsewhere", expect=2).stderr
    assert "already moved" in site.run("export", tmp_path / "other", "--move-to", "elsewhere", expect=2).stderr
    target.run("import", file)
    assert [(each.key(), each.value()) for each in target.records("feeds")] == [(b"source/0", position)]
    site.produce([{"stream": "b", "value": 10, "weight": 1}])
    worker.fails_with("retired")
    assert len(site.read()) == 1
    assert "retired" in site.apply({"c": ITEMS}, expect=1).stderr
    assert "retired" in site.run("status", expect=1).stderr
    with pytest.raises(UnsafeError, match=f"moved to prefix '{target.prefix}'"):
        restore.restore(0, {each.key(): each.value() for each in site.records("state")})
    refused = site.run("import", file, "--prefix", "elsewhere", "--restore-backup", expect=1)
    assert f"alive under prefix {target.prefix}" in refused.stderr


def test_a_backup_needs_a_flag_says_what_is_at_stake_and_replaces_only_a_damaged_prefix(site, target, tmp_path):
    file, offer = tmp_path / "backup", {"stream": "b", "id": 1, "value": 70, "weight": 7}
    site.apply({"b": ITEMS}, "--partitions", 1)
    worker = site.worker()
    site.produce([offer])
    site.read(count=1)
    worker.stop()
    site.apply({"b": ITEMS | {"amount": 50}})
    site.produce([offer | {"id": 2}])
    site.run("export", file)
    refused = target.run("import", file, expect=2)
    assert "b may have spent up to 93, and used seq from 2 on; a change was pending" in refused.stdout
    assert f"alive under prefix {site.prefix}" in target.run("import", file, "--restore-backup", expect=1).stderr
    assert "budgets of its own" in site.run("import", file, "--restore-backup", expect=1).stderr
    put(site, "state", [(b"l/b", None)])
    assert f"prefix {site.prefix} is retired" in target.run("import", file, "--restore-backup").stderr
    target.worker()
    target.produce([offer])
    [decision] = target.read(count=1)
    assert (decision["seq"], decision["reason"], decision["remaining"]) == (2, "duplicate", "43")
    assert "imported" in target.audit()["unchecked"][0]
