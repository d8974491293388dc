"""Budgets decide as earlier releases did, wherever those were right. The samples are recordings: never edit them."""

import base64
import json
import lzma
import re
from functools import cache

import pytest

from stream_alloc.core.partition import restore
from stream_alloc.core.partition.machine import Partition
from tests.support import released
from tests.support.recording import answers
from tests.support.shared import ROOT


def test_the_recorded_workload_is_decided_as_in_the_first_release():
    recorded = lzma.decompress((ROOT / "tests/samples/decisions-a30aa84.jsonl.xz").read_bytes()).splitlines()
    assert len(recorded) > 10_000
    for now, then in zip(released.decisions(), recorded, strict=True):
        assert now == json.loads(then)


@cache
def second_release():
    return json.loads(lzma.decompress((ROOT / "tests/samples/workload-05dc86a.json.xz").read_bytes()))


# What has been mended since. Notes have become more exact, and a trade that is stuck shows no floor.
NOTES = {"note", "floor_note", "opt_note", "shortfall_note"}
LIMITED = ("confirmed", "bought", "sized")
OF_LIMITED_ORDERS = {"alg", "opt", "ratio", "ratio_floor"}
# The pacer is another one, and so what a paced campaign leaves to its siblings differs too.
PACED = ("paced", "paced-auction", "shaded")
SIBLINGS = ("first", "leased")


def assert_alike(now, then, parted=()):
    """A record may have gained fields."""
    now, then = ([each for each in records if each.get("budget") not in parted] for records in (now, then))
    for one, other in zip(now, then, strict=True):
        mended = NOTES | (OF_LIMITED_ORDERS if other.get("budget") in LIMITED else set())
        mended |= {"ratio", "ratio_floor"} if re.search("unsold|not bought", one.get("floor_note") or "") else set()
        if other.get("unknown_costs") and one["opt"] <= other["opt"]:  # a lost bid weighs a step more
            mended |= {"opt", "ratio", "ratio_floor"}
        assert {key: one[key] for key in other.keys() - mended} == {key: other[key] for key in other.keys() - mended}


def is_release(notice, recorded):
    def about(each):
        return each["type"], each.get("budget"), each.get("window"), each.get("spent")

    is_empty = notice["type"] == "window_amended" and not float(notice["reserved"])
    return is_empty and about(notice) not in map(about, recorded)


def go_on(partition, run):
    parted = {*PACED, *SIBLINGS}
    for arrived, value, then in run["steps"][partition.position :]:
        now = answers(partition, arrived, value.encode())
        # A closed window is now amended once its last bid is released too.
        now[1] = [each for each in now[1] if each["type"] != "report_went_down" and not is_release(each, then[1])]
        # A win is now the budget's that it names, and one that has gone its own way may not have made the bid.
        now[2] = [each for each in now[2] if then[2] or json.loads(value).get("budget") not in parted]
        # A new window now sees a standing quote afresh, and a bill replaces an assumed cost.
        # From there on the budget goes its own way.
        for ours, theirs in zip(
            *([each for each in made[0] if each["budget"] not in parted] for made in (now, then)), strict=True
        ):
            if theirs["reason"] == "no_liquidity" != ours["reason"] or ours["reason"] == "billed":
                parted.add(theirs["budget"])
        for ours, theirs in zip(now, then, strict=True):
            assert_alike(ours, theirs, parted)
    assert_alike(partition.router.status(arrived), run["status"], parted)


@pytest.mark.parametrize("seed", range(8))
def test_every_feature_is_decided_as_in_the_second_release(seed):
    go_on(Partition(0, 1, "topic", 0), second_release()[seed])


@pytest.mark.parametrize("seed", range(8))
def test_what_the_second_release_stored_opens_whole_and_decides_on_as_it_did(seed):
    run = second_release()[seed]
    partition = restore.restore(0, {key.encode(): base64.b64decode(value) for key, value in run["state"].items()})
    status = partition.router.status(run["steps"][partition.position - 1][0])
    for then in (each for each in run["status_then"] if each["budget"] in PACED):
        for field in ("threshold", "expected_utilization"):  # the migration rounds them
            then[field] = pytest.approx(then[field])
    assert_alike(status, run["status_then"])
    go_on(partition, run)
