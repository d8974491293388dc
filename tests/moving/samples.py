"""Records the samples of a checkpoint and an export. Once a format is released, its sample is never recorded again.

python -m tests.moving.samples
"""

import json
import lzma
import tempfile
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

from stream_alloc.audit.checkpoint import Checkpoint
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.deployment.state_files import save
from stream_alloc.moving.export_file import Export, Move, Registered, Undecided
from tests.moving.rig import BUDGETS, Rig, Story
from tests.support.maths import MONDAY
from tests.support.shared import ROOT

SAMPLES = ROOT / "tests/samples"


def books(decisions):
    """Each budget's last seq and all that it has spent, from its decisions alone."""
    found = defaultdict(lambda: [0, Decimal(0)])
    for each in decisions:
        if each["budget"]:
            spends = each["action"] == "settle" or "reserved" not in each
            found[each["budget"]] = [each["seq"], found[each["budget"]][1] + Decimal(each["amount"]) * spends]
    return {name: [seq, str(spent)] for name, (seq, spent) in found.items()}


def record():
    rig, story = Rig(2), Story(5, changes=0)
    story.play(500, rig)
    waiting = Undecided(0, MONDAY, None, b"goods", b'{"value": 9, "weight": 1}', None)
    export = Export(
        prefix="sample",
        deployment="0" * 32,
        signer=None,
        taken_at=MONDAY,
        states=[rig.records(0), rig.records(1)],
        definitions={
            name: Registered(parse_budget(name, table).table(), 1, False, None) for name, table in BUDGETS.items()
        },
        feed_positions={b"source/0": b'{"v":1,"topic":"raw","position":160}'},
        move=Move("next", MONDAY, [waiting], [400, 500]),
    )
    for name, contents in (("export", export), ("checkpoint", Checkpoint("0" * 32, rig.audit(since=[]).points))):
        with tempfile.TemporaryDirectory() as directory:
            save(path := Path(directory, name), contents)
            (SAMPLES / f"{name}-{contents.FORMAT}.jsonl.xz").write_bytes(lzma.compress(path.read_bytes()))
    (SAMPLES / "export-1-books.json").write_text(json.dumps(books(rig.decisions)) + "\n")


if __name__ == "__main__":
    record()
