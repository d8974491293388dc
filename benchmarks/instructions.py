"""Instructions for each event, in this tree and in a release, by callgrind. Load on the machine changes nothing.

One partition decides a backlog in one process, encodes its outputs and takes its state. Start-up and a first
transaction are left out. An auction or an order is two events, since its outcome or fill follows it.
"""

import argparse
import json
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import orjson

from benchmarks import builds, rig, workloads
from stream_alloc.core.records.commands import Command
from tests.support.maths import MONDAY

BUDGETS = 100
TRANSACTION = 5000  # events


def kinds(total):
    """By name: the budgets and their events."""
    amount, sellers = workloads.amount_for(total, BUDGETS), workloads.sales(BUDGETS, confirm=True)
    bidders = {"kind": "auction", "max_weight": 2}
    paced = workloads.knapsacks(BUDGETS, amount, **bidders, pace=True, period="day")
    return {
        "item": (workloads.knapsacks(BUDGETS, amount), workloads.items(total, BUDGETS)),
        "auction": (workloads.knapsacks(BUDGETS, amount, **bidders), workloads.auctions(total, BUDGETS)),
        "paced auction": (paced, workloads.through_a_day(total)(total, BUDGETS, 0)),
        "order": (sellers, workloads.Venue(sellers, total).events(total, 0)),
    }


def backlog(budgets, events):
    """The transactions that warm up, and those that count. Each is its records and their time of arrival."""
    commands = [Command(name, name, 1, table).encode() for name, table in budgets.items()]
    events = list(events)
    groups = [events[at : at + TRANSACTION] for at in range(0, len(events), TRANSACTION)]
    first, *rest = [(list(map(orjson.dumps, group)), group[-1].get("ts", MONDAY)) for group in groups]
    return [(commands, MONDAY), first], rest


def count(package, backlogs, profile):
    """The instructions and the actions of each backlog. Callgrind's files are left at `profile`.N."""
    valgrind = [shutil.which("valgrind"), "-q", "--tool=callgrind", "--dump-before=getppid"]
    program = [sys.executable, "-P", Path(__file__).with_name("counted.py"), backlogs]
    env = {"PYTHONPATH": str(package), "PYTHONHASHSEED": "0"}
    said = json.loads(subprocess.check_output([*valgrind, f"--callgrind-out-file={profile}", *program], env=env))
    assert Path(said["module"]).is_relative_to(package), f"{said['module']} was counted in place of {package}"
    dumps = (Path(f"{profile}.{2 * number + 2}").read_text() for number in range(len(said["actions"])))
    return [int(re.search(r"^summary: (\d+)", dump, re.MULTILINE)[1]) for dump in dumps], said["actions"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="cfa3c87", help="a commit; its build is kept")
    parser.add_argument("--events", type=int, default=10_000, help="of each kind")
    parser.add_argument("--only", action="append", help="a kind of event")
    parser.add_argument("--plain", action="store_true", help="compile neither, for a quick estimate")
    parser.add_argument("--profiles", type=Path, help="a folder for callgrind's files, for callgrind_annotate")
    options = parser.parse_args()
    if not shutil.which("valgrind"):
        sys.exit("valgrind is not installed")
    wanted = {
        name: kind for name, kind in kinds(TRANSACTION + options.events).items() if name in (options.only or name)
    }
    with tempfile.TemporaryDirectory() as scratch:
        backlogs, profiles = Path(scratch, "backlogs"), options.profiles or Path(scratch)
        backlogs.write_bytes(pickle.dumps([backlog(*kind) for kind in wanted.values()]))
        profiles.mkdir(parents=True, exist_ok=True)
        (now, our_actions), (then, their_actions) = (
            count(builds.package(commit, options.plain), backlogs, profiles / side)
            for side, commit in (("now", None), ("then", options.against))
        )
    rows = [
        [name, f"{ours / options.events:,.0f}", f"{theirs / options.events:,.0f}", f"{ours / theirs:.3f}"]
        for name, ours, theirs in zip(wanted, now, then, strict=True)
    ]
    heading = "instructions for each event, " + ("NOT COMPILED" if options.plain else "compiled")
    rig.print_table([heading, "now", options.against, "ratio"], rows)
    if our_actions != their_actions:
        print(f"The two did different work: {our_actions} now, and {their_actions} then")


if __name__ == "__main__":
    main()
