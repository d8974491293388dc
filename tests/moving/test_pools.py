"""A pool through the commands on a real Kafka, and through a move to other partitions."""

import json
from decimal import Decimal

import pytest

from stream_alloc.audit.findings import Difference
from stream_alloc.audit.sums import BudgetSum, Sums
from stream_alloc.core.records.commands import Command
from tests.moving.rig import Rig
from tests.support.maths import MONDAY
from tests.support.services import wait_for

FLAT = {"stream": "s", "step": "0.01", "low": 1, "high": 1}
POOL, ADS = FLAT | {"kind": "pool", "amount": 100}, FLAT | {"kind": "auction", "amount": 80}


def auction(key, name, value, **more):
    return {"type": "auction", "stream": "s", "id": key, "values": {name: value}, **more}


def test_a_running_campaign_joins_a_new_pool_and_both_are_deleted_together(site):
    site.apply({"a": ADS}, "--partitions", 2)
    site.worker()
    site.produce([auction(1, "a", 70), {"type": "win", "stream": "s", "id": 1, "cost": 70}])
    site.read(count=2)
    assert "does not exist" in site.apply({"b": ADS | {"parent": "all"}}, expect=2).stderr
    site.apply({"a": ADS | {"parent": "all"}, "b": ADS | {"parent": "all"}, "all": POOL | {"ledger": True}})
    site.produce([auction(2, "b", 50)])
    assert [site.read(count=3)[-1][key] for key in ("amount", "limited_by")] == ["30.00", "pool"]
    assert [site.status()["all"][key] for key in ("spent", "reserved")] == ["70.00", "30.00"]
    assert "is the parent of" in site.run("delete", "all", expect=2).stderr
    site.run("delete", "all", "a", "b")
    wait_for(lambda: site.status()["all"]["state"] == "deleted")
    assert site.audit()["difference"] is None


def test_a_pool_moves_with_its_open_bids_and_their_timeouts():
    stayed = Rig(2)
    for name, table in {"all": POOL, "a": ADS | {"parent": "all"}, "b": ADS | {"parent": "all"}}.items():
        stayed.send(json.loads(Command(name, "s", 1, table).encode()))
    stayed.send(auction(0, "b", 5, ts=MONDAY))
    stayed.send({"type": "win", "stream": "s", "id": 0, "ts": MONDAY})
    stayed.send(auction(1, "a", 65, ts=MONDAY))
    moved, _ = stayed.moved(5)
    points = moved.audit(since=[]).points
    for rig in (stayed, moved):
        assert rig.send(auction(2, "b", 50, ts=MONDAY + 30_000))[0]["amount"] == "30.00"
        assert rig.send(auction(3, "b", 50, ts=MONDAY + 61_000))[0]["amount"] == "45.00"
    assert (stayed.audit().difference, moved.audit(since=points).difference) == (None, None)


def test_an_audit_holds_a_pool_to_its_campaigns():
    campaign = {"budget": "a", "kind": "auction", "stream": "s", "parent": "all", "seq": 0, "spent_all_windows": "5"}
    pool = {"budget": "all", "kind": "pool", "stream": "s", "seq": 0, "spent_all_windows": "4"}
    with pytest.raises(Difference, match="spent 4, its campaigns 5"):
        Sums({"a": BudgetSum(total=Decimal(5))}, set()).check_against([campaign, pool], [])
