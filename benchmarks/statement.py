"""`statement` over a long ledger that a worker has written: CPU-seconds and peak memory, at two lengths."""

import argparse
import os
import subprocess
from types import SimpleNamespace

from benchmarks.rig import broker, build_kind, fresh_site
from tests.support.deployment import COMMAND, clean_env
from tests.support.maths import MONDAY
from tests.support.services import wait_for

BUDGET = {"kind": "knapsack", "amount": 10**9, "step": "0.01", "low": 1, "high": 10, "period": "day"}
WAYS = (("window", "table"), ("hour", "csv"), ("posting", "csv"), ("posting", "json"))


def items(numbers):
    for n in numbers:
        yield {
            "stream": "b",
            "id": f"click-{n}",
            "ts": MONDAY + 2593 * n,
            "value": 3 + n % 97,
            "weight": 0.01 * (1 + n % 199),
        }


def measure(site, *arguments):
    """Of the command's whole process, start-up included."""
    child = subprocess.Popen([*COMMAND, *map(str, arguments)], env=clean_env() | site.env, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return f"{usage.ru_utime + usage.ru_stime:5.1f} CPU-s {usage.ru_maxrss / 1024:4.0f} MB"


def main(kafka, count):
    with fresh_site(kafka) as site:
        site.apply({"b": BUDGET | {"ledger": True, "emit": "actions"}}, "--partitions", 1)
        for first, last in ((0, count // 10), (count // 10, count)):
            site.produce(items(range(first, last)), **{"linger.ms": 100})
            worker = site.worker().ready()
            wait_for(lambda: worker.metrics().get(("offers_total", "b"), 0) >= last - first, "the postings", 900)  # noqa: B023
            worker.stop()
            assert site.status()["b"]["seq"] == last
            for by, form in WAYS:
                print(
                    f"{last:>9,} postings by {by:7} as {form:5}",
                    measure(site, "statement", "--by", by, "--format", form),
                    flush=True,
                )
        print(
            "export:",
            measure(site, "export", file := site.directory / "backup"),
            f"{file.stat().st_size / count:.0f} bytes a posting",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("postings", type=int, nargs="?", default=1_000_000)
    parser.add_argument("--bootstrap", help="a Kafka that is running, in place of its own")
    options = parser.parse_args()
    if options.bootstrap:
        print(f"the command is {build_kind()}")
        main(SimpleNamespace(address=options.bootstrap), options.postings)
    else:
        with broker() as kafka:
            main(kafka, options.postings)
