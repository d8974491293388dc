"""Budgets decide as earlier releases did, wherever those were right. The samples are recordings: never edit them."""

import base64
import json
import lzma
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


def assert_alike(now, then):
    """A record may have gained fields."""
    for one, other in zip(now, then, strict=True):
        assert {key: one[key] for key in other} == other


def go_on(partition, run):
    for arrived, value, made in run["steps"][partition.position :]:
        for now, then in zip(answers(partition, arrived, value.encode()), made, strict=True):
            assert_alike(now, then)
    assert_alike(partition.router.status(arrived), run["status"])


@pytest.mark.parametrize("seed", range(8))
def test_every_feature_is_decided_as_in_the_second_release(seed):
    go_on(Partition(0, 1, "topic", 0), second_release()[seed])


@pytest.mark.parametrize("seed", range(8))
def test_what_the_second_release_stored_opens_whole_and_decides_on_as_it_did(seed):
    run = second_release()[seed]
    partition = restore.restore(0, {key.encode(): base64.b64decode(value) for key, value in run["state"].items()})
    assert_alike(partition.router.status(run["steps"][partition.position - 1][0]), run["status_then"])
    go_on(partition, run)
