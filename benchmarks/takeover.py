"""Seconds from a signal until every partition has decided an event that was sent after it, at default settings."""

import argparse
import os
import random
import re
import signal
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

import orjson

from benchmarks import rig, workloads
from benchmarks.rig import print_table
from benchmarks.rounds import spread
from benchmarks.workloads import BUDGETS
from stream_alloc.local_kafka.broker import child_process, stop_process
from tests.support.services import wait_for

_DYING_SECONDS = 0.1  # a worker that is told to stop may still decide for a moment
_CHANCE = random.Random(0)


@contextmanager
def load(site, rate):
    """Each event's id is the time at which it was sent."""
    ended, producer = threading.Event(), site.producer()

    def offer():
        started = time.monotonic()
        for number, item in enumerate(workloads.items(3600 * rate, BUDGETS)):
            if ended.wait(max(0, started + number / rate - time.monotonic())):
                break
            event = item | {"id": str(time.monotonic_ns())}
            producer.produce(site.topic("events"), orjson.dumps(event), item["stream"])
            producer.poll(0)

    sender = threading.Thread(target=offer)
    sender.start()
    try:
        yield
    finally:
        ended.set()
        sender.join()
        producer.flush(10)


def outage(site, pid, number):
    consumer, partitions = site.consumer("decisions", rig.written(site))
    os.kill(pid, number)
    signalled, waiting = time.monotonic(), set(range(partitions))
    while waiting:
        assert time.monotonic() < signalled + 120, f"nobody took partitions {waiting} over"
        for message in consumer.consume(1000, 0.02):
            if not message.error() and int(orjson.loads(message.value())["id"]) / 1e9 > signalled + _DYING_SECONDS:
                waiting.discard(message.partition())
    seconds = time.monotonic() - signalled
    consumer.close()
    return seconds


def _await_even_shares(workers):
    def shares():
        ready = [(each, *key[2:]) for each in workers for key, value in each.metrics().items() if _owns(key, value)]
        return sorted(map(ready.count, set(ready)))

    wait_for(lambda: shares() == [rig.PARTITIONS // 2] * 2, "two workers to share the partitions")
    time.sleep(_CHANCE.uniform(1, 4))  # or every signal would come at one point between two heartbeats


def _owns(key, value):
    return key[0] == "partition_ready" and value


def of_two_commands(site, number, times):
    workers, found = [site.start("run")], []
    for _ in range(times):
        workers.append(site.start("run"))
        _await_even_shares(workers)
        found.append(outage(site, workers.pop(0).process.pid, number))
    workers[0].stop()
    return found


def of_two_processes(site, number, times):
    supervisor, found = site.start("run", "--processes", 2), []
    for _ in range(times):
        _await_even_shares([supervisor])
        # The elder of the two, since a child that dies young is replaced after a growing pause.
        pids = list(dict(re.findall(r"process (\d) has pid (\d+)", supervisor.log)).values())
        found.append(outage(site, int(pids[len(found) % 2]), number))
    supervisor.stop()
    return found


def rebalances_under_load(site, seconds):
    """Two workers, flat out on backlogs, beside a busy loop for each core. Returns the events and the rebalances."""
    workers = [site.start("run"), site.start("run")]
    _await_even_shares(workers)

    def total(name):
        return sum(rig.counter(each.metrics(), name) for each in workers)

    records, producer = rig.encoded(workloads.items(500_000, BUDGETS)), site.producer()
    before, sent, until = total("rebalances_total"), 0, time.monotonic() + seconds
    with ExitStack() as stack:
        for _ in range(os.cpu_count()):
            busy = child_process([sys.executable, "-c", "while True: pass"], site.directory / "busy.log")
            stack.callback(stop_process, busy)
        while time.monotonic() < until:
            for key, value in records:
                while len(producer) > 90_000:
                    producer.poll(0.01)
                producer.produce(site.topic("events"), value, key)
            sent += len(records)
        producer.flush()
    return sent, total("rebalances_total") - before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=7, help="that each signal is sent")
    parser.add_argument("--rate", type=int, default=2000, help="events a second")
    parser.add_argument("--least-session", type=float, default=6, help="that the broker allows; a stock one has 6")
    parser.add_argument("--load-seconds", type=float, default=120, help="in which no takeover may happen")
    parser.add_argument("--only", choices=("SIGKILL", "SIGTERM"))
    options = parser.parse_args()
    cases = {
        "SIGKILL to one of two commands": (of_two_commands, signal.SIGKILL),
        "SIGKILL to a child of --processes 2": (of_two_processes, signal.SIGKILL),
        "SIGTERM to one of two commands": (of_two_commands, signal.SIGTERM),
    }
    cases = {name: case for name, case in cases.items() if name.startswith(options.only or "")}
    settings = {"group.min.session.timeout.ms": int(1000 * options.least_session)}
    with rig.broker(settings) as kafka, rig.fresh_site(kafka) as site:
        site.apply(workloads.knapsacks(BUDGETS, 100), "--partitions", rig.PARTITIONS)
        with load(site, options.rate):
            found = {name: case(site, number, options.times) for name, (case, number) in cases.items()}
        sent, rebalances = rebalances_under_load(site, options.load_seconds)
        faults = sum(each.log.count("will be taken over again") for each in site.processes)
        session = re.search(r"the session timeout is ([\d.]+) s", site.processes[0].log)[1]
    print(f"{options.times} times each, with a session of {session} s: the median (the least to the greatest)\n")
    print_table(["after", "seconds"], ([name, spread(seconds, "{:.1f}")] for name, seconds in found.items()))
    print(f"Rebalances in {options.load_seconds:g} s of full load, {sent:,} events: {rebalances}")
    print(f"Partitions that a live worker had to take over again: {faults}")


if __name__ == "__main__":
    main()
