"""The worker beside Quix Streams, Kafka Streams and a bare copy loop. Needs Linux, a JDK and Maven."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import orjson
from confluent_kafka.admin import NewTopic

from benchmarks import rig
from benchmarks.latency import latency
from stream_alloc.local_kafka.broker import child_process, stop_process

PEERS = Path(__file__).parent / "peers"
QUIX = PEERS / ".venv"
BUDGETS = 1000
COMMANDS = {
    "stream-alloc": None,
    "Quix Streams": [QUIX / "bin/python", PEERS / "on_quix.py"],
    "Kafka Streams": ["java", "-cp", f"{PEERS}/streams/target/classes:{PEERS}/streams/target/dependency/*", "Knapsack"],
    "copy loop": [sys.executable, PEERS / "copy_loop.py"],
}


def build_peers():
    if not QUIX.exists():
        subprocess.run([sys.executable, "-m", "venv", QUIX], check=True)
    subprocess.run([QUIX / "bin/pip", "install", "-q", "-r", PEERS / "requirements.txt"], check=True)
    subprocess.run(["mvn", "-q", "-B", "compile", "dependency:copy-dependencies"], cwd=PEERS / "streams", check=True)


def accepted(site):
    ids = []
    rig.scan(
        site, "decisions", lambda record: b'"accept"' in record.value and ids.append(orjson.loads(record.value)["id"])
    )
    return sorted(ids)


def measure(kafka, name, records, count, seconds):
    amount = rig.amount_for(count, BUDGETS)
    with rig.fresh_site(kafka) as site:
        if COMMANDS[name]:
            topics = [NewTopic(site.topic(topic), rig.PARTITIONS) for topic in ("events", "decisions")]
            for future in site.admin.create_topics(topics).values():
                future.result()
        else:
            site.apply(rig.knapsacks(BUDGETS, amount), "--partitions", rig.PARTITIONS)
        rig.load(site, records)
        arguments = [site.bootstrap, site.prefix, site.directory / "state", amount * 100, rig.LOW, rig.HIGH]
        if COMMANDS[name]:
            process = child_process([*map(str, COMMANDS[name] + arguments)], site.directory / "peer.log")
        else:
            process = site.start("run").process
        try:
            figures = rig.throughput(site, [process.pid], count)
            rig.settle(site)
            figures["memory"] = rig.memory_mb(process.pid)
            ids = accepted(site)
            os.sync()  # or the backlog's writeback would land in the latency
            figures["busy_median"], figures["busy_p99"] = latency(site, 5000, seconds, count, warm_seconds=5)
            figures["quiet_median"], _ = latency(site, 10, seconds, 2 * count, warm_seconds=1)
            before = rig.cpu_seconds([process.pid])
            time.sleep(seconds / 2)
            figures["idle"] = (rig.cpu_seconds([process.pid]) - before) / (seconds / 2)
        finally:
            stop_process(process)
    print(name, {key: round(value, 3) for key, value in figures.items()}, file=sys.stderr)
    return figures, ids


def warm_broker(kafka):
    """A new broker compiles its transaction path for over a minute, which would slow whoever came first."""
    with rig.fresh_site(kafka) as site:
        site.apply(rig.knapsacks(BUDGETS, 100), "--partitions", rig.PARTITIONS)
        site.start("run", "--commit-interval", 0.005).ready()
        latency(site, 5000, 1, 0, warm_seconds=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=2_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=8, help="of each latency measurement")
    parser.add_argument("--only", action="append", choices=COMMANDS)
    options = parser.parse_args()
    names = options.only or list(COMMANDS)
    if {"Quix Streams", "Kafka Streams"} & set(names):
        build_peers()
    records, runs, agreed = rig.encoded(rig.items(options.events, BUDGETS)), {name: [] for name in names}, None
    with rig.broker() as kafka:
        warm_broker(kafka)
        for _ in range(options.runs):
            for name in names:
                figures, ids = measure(kafka, name, records, options.events, options.seconds)
                runs[name].append(figures)
                if name != "copy loop":
                    agreed = agreed or ids
                    assert ids and ids == agreed, f"{name} accepted other items"
    print(
        f"{options.events:,} events, medians of {options.runs}; each rule took the same {len(agreed or ()):,} items\n"
    )
    columns = {
        "events/s": "{per_second:,.0f}",
        "events per CPU-second": "{per_cpu_second:,.0f}",
        "peak memory": "{memory:.0f} MB",
        "5,000/s median": "{busy_median:.0f} ms",
        "5,000/s p99": "{busy_p99:.0f} ms",
        "10/s median": "{quiet_median:.0f} ms",
        "idle CPU": "{idle:.1%}",
    }
    rows = ([name, *(form.format(**rig.medians(runs[name])) for form in columns.values())] for name in names)
    rig.print_table(["", *columns], rows)


if __name__ == "__main__":
    main()
