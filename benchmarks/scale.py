"""The worker alone: many events, many budgets, other kinds, two workers. Needs Linux."""

import argparse
import random
import sys
import time

from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from benchmarks import rig
from tests.support.services import http_get, wait_for

BUDGETS = 1000


def state_size(site):
    sizes = [0, 0]

    def add(record):
        sizes[0] += 1
        sizes[1] += len(record.key) + len(record.value or b"")

    rig.scan(site, "state", add)
    return sizes


def configure_state(site, settings):
    entries = [ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET) for key, value in settings.items()]
    resource = ConfigResource("topic", site.topic("state"), incremental_configs=entries)
    site.admin.incremental_alter_configs([resource])[resource].result()


def restore(site):
    """Seconds from starting the process until it is ready, and its peak memory."""
    started = time.monotonic()
    worker = site.start("run")
    wait_for(lambda: http_get(worker.url + "/readyz")[0] == 200, "the restore", 600)
    figures = f"{time.monotonic() - started:.1f} s, {rig.memory_mb(worker.process.pid):.0f} MB"
    worker.stop()
    return figures


def restores(site):
    """With the cleaner held back, and then once it has been through everything."""
    count, size = state_size(site)
    before = restore(site)
    configure_state(site, {"min.compaction.lag.ms": "0", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"})
    site.produce({"raw": {"value": "roll the segment", "partition": number}} for number in range(rig.PARTITIONS))
    restore(site)
    left = None
    while left != (left := state_size(site)[0]) or left >= count:
        time.sleep(20)
    return size, f"{before} from {count:,} records", f"{restore(site)} from {left:,} records"


def prepare(site, budgets):
    site.apply(budgets, "--partitions", rig.PARTITIONS)
    configure_state(site, {"min.compaction.lag.ms": "86400000"})


def rate(kafka, budgets, records, decisions, workers=1):
    with rig.fresh_site(kafka) as site:
        prepare(site, budgets)
        rig.load(site, records)
        pids = [site.start("run").process.pid for _ in range(workers)]
        figures = rig.throughput(site, pids, decisions)
        return figures | {"memory": max(map(rig.memory_mb, pids))}


def auctions(count, budgets, start=0):
    for item in rig.items(count // 2, budgets, start):
        yield {"type": "auction", "stream": item["stream"], "id": item["id"], "value": item["value"]}
        won = item["value"] / item["weight"] > 7
        yield {
            "type": "win" if won else "loss",
            "stream": item["stream"],
            "id": item["id"],
            "cost": item["weight"] / (3 if won else 1),
        }


def prices(count):
    chance, price = random.Random(1), 5.0
    for number in range(count):
        price = min(rig.HIGH, max(rig.LOW, price * (1 + chance.gauss(0, 0.01))))
        yield {"stream": "fx", "id": number, "price": round(price, 4)}


def kinds(kafka, count, runs):
    amount = rig.amount_for(count, BUDGETS)
    plain, capped = rig.knapsacks(BUDGETS, amount), {"max_weight": 2}
    sale = {"kind": "sell", "stream": "fx", "amount": 10**6, "step": "0.01", "low": rig.LOW, "high": rig.HIGH}
    cases = {
        "items": (plain, rig.items(count, BUDGETS)),
        "items, two workers": (plain, rig.items(count, BUDGETS)),
        "items, 100,000 budgets": (rig.knapsacks(100_000, rig.amount_for(count, 100_000)), rig.items(count, 100_000)),
        "items, one stream": (rig.knapsacks(1, rig.amount_for(count, 1)), rig.items(count, 1)),
        "paced items": (rig.knapsacks(BUDGETS, amount, pace=True, period="day", **capped), rig.items(count, BUDGETS)),
        "auctions and outcomes": (rig.knapsacks(BUDGETS, amount, kind="auction", **capped), auctions(count, BUDGETS)),
        "one price stream, 1,000 budgets": ({f"sale-{n}": sale for n in range(BUDGETS)}, prices(count // BUDGETS)),
    }
    rows = []
    for name, (budgets, events) in cases.items():
        records = rig.encoded(events)
        found = rig.medians([rate(kafka, budgets, records, count, 2 if "two" in name else 1) for _ in range(runs)])
        rows.append(
            [name, f"{found['per_second']:,.0f}", f"{1e6 / found['per_cpu_second']:.1f}", f"{found['memory']:.0f} MB"]
        )
        print(rows[-1], file=sys.stderr)
    rig.print_table(["workload", "decisions/s", "CPU µs a decision", "peak memory"], rows)


def endurance(kafka, budgets, millions, kind="knapsack"):
    events, keys = (auctions, {"max_weight": 2}) if kind == "auction" else (rig.items, {})
    with rig.fresh_site(kafka) as site:
        prepare(site, rig.knapsacks(budgets, rig.amount_for(millions * 10**6, budgets), kind=kind, **keys))
        worker, memory = site.start("run"), []
        for million in range(millions):
            rig.load(site, rig.encoded(events(10**6, budgets, million * 10**6)))
            wait_for(lambda done=million + 1: rig.written(site) >= done * 10**6, "the decisions", 600)
            rig.settle(site)
            memory.append(f"{rig.memory_mb(worker.process.pid):.0f}")
        before, started = rig.cpu_seconds([worker.process.pid]), time.monotonic()
        assert http_get(worker.url + "/metrics")[0] == 200
        scrape = f"{time.monotonic() - started:.2f} s, {rig.cpu_seconds([worker.process.pid]) - before:.2f} s of CPU"
        worker.stop()
        size, uncompacted, compacted = restores(site)
        return [
            f"{budgets:,} {kind}s",
            f"{millions} million",
            ", ".join(memory),
            f"{size / millions / 1e6:.0f}",
            uncompacted,
            compacted,
            scrape,
        ]


def sparse(kafka):
    """The worst case for state: every event is accepted, and has a transaction to itself."""
    with rig.fresh_site(kafka) as site:
        prepare(site, rig.knapsacks(BUDGETS, 100))
        worker = site.start("run").ready()
        rig.settle(site)
        before = state_size(site)[1]
        for number, item in enumerate(rig.items(50, BUDGETS), 1):
            site.produce([item])
            wait_for(lambda number=number: worker.metrics()["events_total",] == BUDGETS + number)
        print(f"State written at one event a transaction: {(state_size(site)[1] - before) / 50:.0f} bytes an event")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=2_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", choices=["kinds", "endurance"])
    options = parser.parse_args()
    with rig.broker() as kafka:
        if options.only != "endurance":
            kinds(kafka, options.events, options.runs)
        if options.only != "kinds":
            header = ["budgets", "events", "peak MB after each million", "state bytes an event"]
            rows = [
                endurance(kafka, *case)
                for case in ((BUDGETS, 1), (BUDGETS, 10), (BUDGETS, 10, "auction"), (100_000, 2))
            ]
            rig.print_table([*header, "restore before compaction", "restore after", "a scrape"], rows)
            sparse(kafka)


if __name__ == "__main__":
    main()
