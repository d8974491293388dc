"""Workers and brokers are killed, paused, cut off, wiped, added and removed under load; then the history is checked."""

import argparse
import asyncio
import hashlib
import math
import random
import signal
import statistics
import tempfile
import time
from collections import Counter, defaultdict
from functools import partialmethod
from pathlib import Path

from stream_alloc.kafka.client import KafkaLog
from stream_alloc.kafka.log import read_range
from stream_alloc.kafka.settings import Connection
from tests.chaos.cluster import Cluster
from tests.chaos.counterparties import Counterparties, held_budgets
from tests.chaos.witnesses import Load, Watcher, budgets
from tests.support.deployment import Deployment
from tests.support.services import wait_for

PARTITIONS, WORKERS, AMOUNT = 4, 3, 3000
FAULTS = ("kill_worker", "stop_worker", "pause_worker", "crowd", "kill_broker", "kill_coordinator", "kill_all_brokers")
CUTS = ("isolate_worker", "mute_worker", "deafen_worker", "isolate_broker", "mute_broker", "deafen_broker")
ROUND = (*FAULTS, *CUTS, "hide_broker", "wipe_broker", "kill_worker", "kill_worker", "stop_worker")


def ways(one, others, sending, receiving):
    """What to cut so that `one` can't send to the others, receive from them, or both."""
    outward = [(one.process.pid, other.process.pid) for other in others if other is not one]
    return (outward if sending else []) + ([way[::-1] for way in outward] if receiving else [])


class Chaos:
    def __init__(self, cluster, site, watcher, chance, session):
        self.cluster, self.site, self.watcher, self.chance, self.session = cluster, site, watcher, chance, session
        self.workers = [self.new_worker() for _ in range(WORKERS)]
        self.recoveries = defaultdict(list)

    def new_worker(self):
        return self.site.start("run", *(("--session-timeout", self.session) if self.session else ()))

    def owned(self, worker):
        assert worker.process.poll() is None, worker.log
        return worker.partitions()

    def recover(self):
        """Until each partition has one owner and is deciding again."""

        def whole():
            time.sleep(0.1)
            shares = [self.owned(worker) for worker in self.workers]
            fair = sum(map(bool, shares)) == min(PARTITIONS, len(shares))
            return fair and sorted(number for share in shares for number in share) == list(range(PARTITIONS))

        wait_for(whole, "every partition to have an owner", 180)
        since = time.monotonic()
        wait_for(
            lambda: all(self.watcher.latest.get(number, 0) > since for number in range(PARTITIONS)), "decisions", 180
        )

    def take_worker(self):
        return self.workers.pop(self.chance.randrange(len(self.workers)))

    def end_worker(self, how):
        worker, started = self.take_worker(), time.monotonic()
        getattr(worker, how)()
        self.watcher.resumed = (time.time() * 1000, first := {})
        wait_for(lambda: len(first) == PARTITIONS, "the next decisions", 180)
        self.recoveries[how].append(max(first.values()) - started)
        self.recover()
        self.workers.append(self.new_worker())

    def kill_worker(self):
        self.end_worker("kill")

    def stop_worker(self):
        self.end_worker("stop")

    def pause_worker(self):
        worker = self.take_worker()
        worker.signal(signal.SIGSTOP)
        self.recover()
        worker.signal(signal.SIGCONT)
        self.workers.append(worker)

    def cut_worker(self, sending, receiving):
        """It lives on while the others take its partitions, and what it had sent arrives after that."""
        worker = self.take_worker()
        with self.cluster.network.cut(ways(worker, self.cluster.brokers, sending, receiving)):
            self.recover()
        self.workers.append(worker)

    isolate_worker = partialmethod(cut_worker, sending=True, receiving=True)
    mute_worker = partialmethod(cut_worker, sending=True, receiving=False)
    deafen_worker = partialmethod(cut_worker, sending=False, receiving=True)

    def cut_broker(self, sending, receiving, others=None):
        """From the other brokers, for less or more than its session. Clients still reach it."""
        broker = self.chance.choice(self.cluster.brokers)
        with self.cluster.network.cut(ways(broker, others or self.cluster.brokers, sending, receiving)):
            time.sleep(self.chance.uniform(3, 12))
        self.cluster.wait_until_in_sync(self.site.admin)

    isolate_broker = partialmethod(cut_broker, sending=True, receiving=True)
    mute_broker = partialmethod(cut_broker, sending=True, receiving=False)
    deafen_broker = partialmethod(cut_broker, sending=False, receiving=True)

    def hide_broker(self):
        """The cluster thinks it healthy, so nothing moves away from it."""
        self.cut_broker(sending=True, receiving=True, others=self.workers)

    def wipe_broker(self):
        self.cluster.wait_until_in_sync(self.site.admin)
        broker = self.chance.choice(self.cluster.brokers)
        self.cluster.kill([broker])
        self.cluster.wipe(broker)
        self.cluster.start([broker])
        self.cluster.wait_until_in_sync(self.site.admin)

    def crowd(self):
        self.workers += [self.new_worker() for _ in range(PARTITIONS + 1 - WORKERS)]
        for worker in self.workers:
            worker.ready()
        self.recover()
        while len(self.workers) > WORKERS:
            self.take_worker().stop()

    def bounce(self, brokers):
        self.cluster.kill(brokers)
        if len(brokers) < len(self.cluster.brokers):
            time.sleep(self.chance.uniform(0, 8))
        self.cluster.start(brokers)
        self.cluster.wait_until_in_sync(self.site.admin)

    def kill_broker(self):
        self.bounce([self.chance.choice(self.cluster.brokers)])

    def kill_coordinator(self):
        self.bounce([self.cluster.coordinator(self.site.topic(f"worker-{self.chance.randrange(PARTITIONS)}"))])

    def kill_all_brokers(self):
        self.bounce(self.cluster.brokers)


async def digests_as_the_audit_reads(site):
    digests = {}
    for number in range(PARTITIONS):
        digest = hashlib.sha256()
        async with KafkaLog(Connection(site.bootstrap)).reader(site.topic("decisions"), number) as reader:
            async for record in read_range(reader, *await reader.span()):
                digest.update(record.value)
        digests[number] = digest.hexdigest()
    return digests


def check(site, load, watcher, parties):
    assert not load.failures, load.failures[:3]
    wait_for(lambda: watcher.answered >= load.sent, "an answer to every event", 600)
    wait_for(parties.settled, "an answer to every quote, request and report", 180)
    assert len(site.read("dead-letters", load.broken)) == load.broken
    findings = site.audit()
    assert (findings["unchecked"], watcher.faults) == ([], [])
    assert (watcher.answered, watcher.total) == (load.sent, load.total), "an event was lost or doubled"
    statuses = site.status()
    assert {name: status["seq"] for name, status in statuses.items()} == watcher.seqs
    parties.check(statuses)
    assert asyncio.run(digests_as_the_audit_reads(site)) == {
        key: each.hexdigest() for key, each in watcher.digests.items()
    }
    return findings


def chaos(directory, brokers, events, rate, faults, session, seed, minutes=math.inf):
    done, deadline = [], time.monotonic() + 60 * minutes
    with Cluster(directory, brokers) as cluster, Deployment(cluster.address, "chaos", directory) as site:
        site.apply(budgets(AMOUNT) | held_budgets(AMOUNT), "--partitions", PARTITIONS)
        parties = Counterparties(site, seed, AMOUNT)
        load, watcher = Load(site, seed, events, rate), Watcher(site, AMOUNT, parties.hear)
        world = Chaos(cluster, site, watcher, random.Random(seed), session)
        load.start()
        watcher.start()
        parties.start()
        try:
            for number, fault in enumerate(faults, 1):
                world.recover()
                if time.monotonic() > deadline:
                    break
                print(f"fault {number}: {fault}, after {load.sent:,} events", flush=True)
                getattr(world, fault)()
                done.append(fault)
            world.recover()
            load.faults_over = parties.stopping = True
            load.join()
            parties.join()
            findings = check(site, load, watcher, parties)
        finally:
            watcher.stopping = parties.stopping = True
            watcher.join()
        for worker in world.workers:
            worker.stop()
    print(
        f"{load.sent:,} events, {len(done)} faults: none lost, doubled or overspent",
        f"{parties.grants['sell']:,} orders and {parties.grants['lease']:,} leases: the books agree",
        dict(Counter(done)),
        findings,
        sep="\n",
    )
    for how, seconds in world.recoveries.items():
        print(
            f"{how}, until all partitions decide: median {statistics.median(seconds):.1f} s, worst {max(seconds):.1f} s"
        )
    return findings


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=2_000_000, help="at least")
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no fault after this long")
    parser.add_argument("--rate", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    chance, plan = random.Random(options.seed), []
    while len(plan) < options.faults:  # round by round, so that a short run has every kind too
        plan += chance.sample(ROUND, len(ROUND))
    signal.alarm(600 + 60 * options.faults + options.events // options.rate)  # its children end with it
    with tempfile.TemporaryDirectory() as scratch:
        chaos(
            Path(scratch), 3, options.events, options.rate, plan[: options.faults], None, options.seed, options.minutes
        )
