"""A checkpoint or an export opens in every later release, and a wrong or damaged file is named as such."""

import json
import lzma
import os
from decimal import Decimal

import pytest

from stream_alloc.audit.checkpoint import Checkpoint
from stream_alloc.core.errors import StreamAllocError, UsageError
from stream_alloc.core.partition import restore
from stream_alloc.core.records.commands import Signer
from stream_alloc.deployment.state_files import load, save
from stream_alloc.moving import backlog
from stream_alloc.moving.export_file import Export
from stream_alloc.moving.predecessor import why_a_backup
from tests.moving.samples import SAMPLES
from tests.support.maths import DAY, MONDAY


@pytest.fixture
def files(tmp_path):
    for name in ("export", "checkpoint"):
        (tmp_path / name).write_bytes(lzma.decompress((SAMPLES / f"{name}-1.jsonl.xz").read_bytes()))
    return tmp_path


def test_the_recorded_files_hold_the_sums_of_the_decisions_before_them(files):
    export, checkpoint = load(files / "export", Export), load(files / "checkpoint", Checkpoint)
    books = json.loads((SAMPLES / "export-1-books.json").read_text())
    checked = [restore.restore(number, point.state) for number, point in enumerate(checkpoint.points)]
    for partitions in (export.partitions(), checked):
        statuses = [status for partition in partitions for status in partition.router.status()]
        assert {each["budget"]: (each["seq"], Decimal(each["spent_all_windows"])) for each in statuses} == {
            name: (seq, Decimal(spent)) for name, (seq, spent) in books.items()
        }
    assert export.definitions.keys() == books.keys()
    [waiting] = backlog.undecided(export.move, 2, None, Signer((), ""))
    assert (waiting.stream, waiting.headers) == ("goods", [("stream-alloc-timestamp", b"%d" % MONDAY)])


def test_a_move_counts_as_a_backup_after_a_day(files):
    export = load(files / "export", Export)
    assert why_a_backup(export, "next", MONDAY + DAY) is None
    assert "may have been imported before" in why_a_backup(export, "next", MONDAY + DAY + 1)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "is not a stream-alloc export"),
        (lambda data: b"\xff[budgets.b]", "is not a stream-alloc export"),
        (lambda data: data[: len(data) // 2], "cut short or altered"),
        (lambda data: data.replace(b'"revision":1', b'"revision":2'), "cut short or altered"),
        (lambda data: data.replace(b'"v":1', b'"v":2', 1), "is in format 2"),
        (lambda data: data.replace(b"export", b"checkpoint", 1), "checkpoint', not a stream-alloc export"),
    ],
)
def test_a_wrong_file_is_refused(files, damage, message):
    (files / "export").write_bytes(damage((files / "export").read_bytes()))
    with pytest.raises(UsageError, match=message):
        load(files / "export", Export)


def test_a_failed_write_leaves_the_earlier_file(files, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = {path: path.read_bytes() for path in files.iterdir()}
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StreamAllocError, match="No space left"):
        save(files / "checkpoint", Checkpoint("other", []))
    assert {path: path.read_bytes() for path in files.iterdir()} == before
