"""Long runs of one worker: its memory, the state that it writes, and restores before and after compaction."""

import time

from benchmarks import rig, workloads
from benchmarks.rig import print_table
from benchmarks.workloads import BUDGETS
from tests.support.services import http_get, wait_for


def restore(site):
    """Seconds from starting the process until it is ready, and its peak memory in MB."""
    started = time.monotonic()
    worker = site.start("run", "--session-timeout", 30)
    wait_for(lambda: http_get(worker.url + "/readyz")[0] == 200, "the restore", 600)
    figures = time.monotonic() - started, rig.memory_mb(worker.process.pid)
    worker.stop()
    return figures


def _state_size(site):
    """Records and bytes."""
    count = size = 0
    for message in site.scan("state"):
        count, size = count + 1, size + len(message.key()) + len(message.value() or b"")
    return count, size


def _restores(site):
    """With the cleaner held back, and then once it has been through everything."""
    form = "{:.1f} s, {:.0f} MB from {:,} records"
    count, size = _state_size(site)
    before = form.format(*restore(site), count)
    rig.configure_state(site, {"min.compaction.lag.ms": "0", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"})
    site.produce({"raw": {"value": "roll the segment", "partition": number}} for number in range(rig.PARTITIONS))
    worker = site.start("run", "--session-timeout", 30).ready()
    site.read("dead-letters", rig.PARTITIONS)  # their transactions begin new segments, so that the old can be cleaned
    worker.stop()
    sizes = [count]

    def cleaned():
        time.sleep(3)
        sizes.append(_state_size(site)[0])
        return sizes[-2] == sizes[-1] < count

    wait_for(cleaned, "compaction", 600)
    return size, before, form.format(*restore(site), sizes[-1])


def _endure(kafka, count, backlogs, backlog, kind):
    events, keys = (workloads.auctions, {"max_weight": 2}) if kind == "auction" else (workloads.items, {})
    budgets = workloads.knapsacks(count, workloads.amount_for(backlogs * backlog, count), kind=kind, **keys)
    with rig.fresh_site(kafka) as site:
        rig.apply(site, budgets)
        worker, memory = rig.start_worker(site, budgets, "--max-budget-series", 1000), []
        for done in range(backlogs):
            rig.drain_worker(site, worker, rig.encoded(events(backlog, count, done * backlog)))
            memory.append(f"{rig.memory_mb(worker.process.pid):.0f}")
        before, started = rig.cpu_seconds(worker.process.pid), time.monotonic()
        assert http_get(worker.url + "/metrics")[0] == 200
        scrape = f"{time.monotonic() - started:.2f} s, {rig.cpu_seconds(worker.process.pid) - before:.2f} s of CPU"
        worker.stop()
        size, uncompacted, compacted = _restores(site)
    run = [f"{count:,} {kind}s", f"{backlogs} of {backlog:,}", ", ".join(memory)]
    return [*run, f"{size / backlogs / backlog:.0f}", uncompacted, compacted, scrape]


def _sparse(kafka):
    """The worst case for state: every event is accepted, and has a transaction to itself."""
    budgets = workloads.knapsacks(BUDGETS, 100)
    with rig.fresh_site(kafka) as site:
        rig.apply(site, budgets)
        worker = rig.start_worker(site, budgets)
        before = _state_size(site)[1]
        for item in workloads.items(50, BUDGETS):
            goal = rig.consumed(worker) + 1
            site.produce([item])
            wait_for(lambda goal=goal: rig.consumed(worker) >= goal)
        print(f"State written at one event a transaction: {(_state_size(site)[1] - before) / 50:.0f} bytes an event")


def report(kafka, backlogs, backlog, many_budgets):
    cases = [(BUDGETS, 1, "knapsack"), (BUDGETS, backlogs, "knapsack"), (BUDGETS, backlogs, "auction")]
    cases.append((many_budgets, min(2, backlogs), "knapsack"))
    header = ["budgets", "backlogs of events", "peak MB after each", "state bytes an event"]
    rows = [_endure(kafka, count, times, backlog, kind) for count, times, kind in dict.fromkeys(cases)]
    print_table([*header, "restore before compaction", "restore after", "a scrape"], rows)
    _sparse(kafka)
