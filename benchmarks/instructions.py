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
from importlib.metadata import version
from pathlib import Path

import orjson

from benchmarks import builds, rig, workloads
from stream_alloc.core.records.commands import Command
from tests.support.maths import MONDAY

PROGRAM = Path(__file__).with_name("counted.py")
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


def profile(package, backlogs):
    """A folder, kept for the next run, with callgrind's file for each backlog and what was decided."""

    def run(folder):
        (folder / "backlogs").write_bytes(pickle.dumps(backlogs))
        valgrind = [shutil.which("valgrind"), "-q", "--tool=callgrind", "--dump-before=getppid"]
        command = [*valgrind, "--callgrind-out-file=counts", sys.executable, "-P", PROGRAM, "backlogs"]
        output = subprocess.check_output(command, cwd=folder, env={"PYTHONPATH": str(package), "PYTHONHASHSEED": "0"})
        said = json.loads(output)
        assert Path(said["module"]).is_relative_to(package), f"{said['module']} was counted in place of {package}"
        (folder / "actions").write_text(json.dumps(said["actions"]))

    return builds.cached("counts", (package, backlogs, PROGRAM.read_text(), version("msgspec"), version("orjson")), run)


def instructions(file):
    return int(re.search(r"^summary: (\d+)", file.read_text(), re.MULTILINE)[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="cfa3c87", help="a commit; its build is kept")
    parser.add_argument("--events", type=int, default=10_000, help="of each kind")
    parser.add_argument("--only", action="append", help="a kind of event")
    parser.add_argument("--plain", action="store_true", help="compile neither, for a quick estimate")
    options = parser.parse_args()
    if not shutil.which("valgrind"):
        sys.exit("valgrind is not installed")
    wanted = {
        name: kind for name, kind in kinds(TRANSACTION + options.events).items() if name in (options.only or name)
    }
    backlogs = [backlog(*kind) for kind in wanted.values()]
    folders = [profile(builds.package(commit, options.plain), backlogs) for commit in (None, options.against)]
    rows = []
    for number, name in enumerate(wanted, 1):
        now, then = (instructions(folder / f"counts.{2 * number}") / options.events for folder in folders)
        rows.append([name, f"{now:,.0f}", f"{then:,.0f}", f"{now / then:.3f}"])
    heading = "instructions for each event, " + ("NOT COMPILED" if options.plain else "compiled")
    rig.print_table([heading, "now", options.against, "ratio"], rows)
    ours, theirs = (json.loads((folder / "actions").read_text()) for folder in folders)
    if ours != theirs:
        print(f"The two did different work: {ours} now, and {theirs} then")
    print(f"For callgrind_annotate, row N is counts.2N in {folders[0]} and in {folders[1]}")


if __name__ == "__main__":
    main()
