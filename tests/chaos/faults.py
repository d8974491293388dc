"""The faults. Each is a context: it strikes on entering and is mended on leaving, so that several can overlap."""

import itertools
import re
import signal
import socket
import threading
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress

from tests.support.services import http_get, wait_for

PARTITIONS, WORKERS, SLOW_CLIENTS = 4, 3, 600
# What is lost: what the one that is cut off sends, what it is sent, or both.
WAYS = ("out", "in", "both")
OF_A_WORKER = ("kill_worker", "stop_worker", "pause_worker", "crowd", *(f"cut_worker {way}" for way in WAYS))
OF_A_LINK = tuple(f"cut_broker_from_workers {way}" for way in WAYS)
AMONG_BROKERS = tuple(f"cut_broker_from_brokers {way}" for way in WAYS)
RESTARTS = ("wipe_broker", "kill_coordinator", "kill_broker", "wipe_broker", "kill_coordinator", "kill_all_brokers")
LEFT_OPEN = tuple(f"foreign_transaction {ending}" for ending in ("committed", "aborted", "abandoned"))
POISON = tuple(f"poison {kind}" for kind in ("oversized", "wide", "quiet"))
_READY = re.compile(r'^stream_alloc_partition_ready\{partition="(\d+)"\} 1', re.MULTILINE)


def plan(chance):
    """Endless rounds of faults that overlap. Only one in a round harms the cluster itself."""

    def deck(faults):
        while True:
            yield from chance.sample(faults, len(faults))

    workers, links, cuts, restarts = deck(OF_A_WORKER), deck(OF_A_LINK), deck(AMONG_BROKERS), itertools.cycle(RESTARTS)
    left_open, poison, crowds = deck(LEFT_OPEN), deck(POISON), deck(("applies", "slow_clients"))
    # The round after a restart leaves the brokers alone, so that they catch up during it.
    for of_cluster in itertools.cycle((cuts, restarts, None, cuts)):
        faults = [next(workers), next(workers), next(links), *([next(of_cluster)] if of_cluster else [])]
        faults += [] if of_cluster is cuts else ["flip_bits"]
        faults += ["foreign_transaction quick", next(left_open), next(poison), next(crowds)]
        yield chance.sample(faults, len(faults))


class Faults:
    def __init__(self, cluster, site, watcher, intruders, chance, session):
        self.cluster, self.site, self.watcher, self.chance = cluster, site, watcher, chance
        self.worker_flags = ("--session-timeout", session) if session else ()
        self.workers = []  # those that no fault has taken
        self.made, self.harmless = Counter(), Counter()
        self.intruders, self.pool, self.intrusions = intruders, ThreadPoolExecutor(32), {}
        self.coordinator = self.foreign_partition = None
        self.staff()

    def add_worker(self):
        self.workers.append(self.site.start("run", *self.worker_flags))

    def staff(self):
        while len(self.workers) < WORKERS:
            self.add_worker()

    def take_worker(self):
        return self.workers.pop(self.chance.randrange(len(self.workers)))

    def owned(self, worker):
        if worker.process.poll() is None:
            return set(map(int, _READY.findall(http_get(worker.url + "/metrics")[1])))  # parsing it all costs more
        # One that can't reach Kafka as it starts says so and exits, for its supervisor to start again. No other may.
        assert worker.log.startswith("stream-alloc: "), worker.log
        print("starting a worker again after:", worker.log.strip(), flush=True)
        self.workers.remove(worker)
        self.add_worker()
        return set()

    def recover(self):
        """Until each partition has one owner and is deciding again."""

        def whole():
            time.sleep(0.25)
            running = [worker for worker in self.workers if worker.process.poll() is None]
            if any(http_get(worker.url + "/readyz")[0] != 200 for worker in running):
                return False  # and that spares them a scrape
            shares = [self.owned(worker) for worker in list(self.workers)]
            fair = sum(map(bool, shares)) == min(PARTITIONS, len(shares))
            return fair and sorted(number for share in shares for number in share) == list(range(PARTITIONS))

        wait_for(whole, "every partition to have an owner", 180)
        since = time.monotonic()
        wait_for(
            lambda: all(self.watcher.latest.get(number, 0) > since for number in range(PARTITIONS)), "decisions", 180
        )

    def play(self, faults):
        """A worker's fault that comes alone lasts until the others have taken over; overlapping ones, some seconds."""
        if any(fault in AMONG_BROKERS + RESTARTS for fault in faults):
            self.cluster.wait_until_in_sync(self.site.admin)
        if "kill_coordinator" in faults:  # asked now, while every broker answers
            self.coordinator = self.cluster.coordinator(self.site.topic(f"worker-{self.chance.randrange(PARTITIONS)}"))
        # One for all of a round's, so that they interleave, and the other partitions stay busy.
        self.foreign_partition = self.chance.randrange(PARTITIONS)
        struck, gap = [], min(0.5, 2 / len(faults))
        with ExitStack() as mending:
            for number, fault in enumerate(faults):
                if number:
                    mending.callback(time.sleep, self.chance.uniform(0, gap))
                    time.sleep(self.chance.uniform(0, gap))
                name, *way = fault.split()
                struck.append((fault, mending.enter_context(getattr(self, name)(*way))))
            if len(faults) > 1:
                time.sleep(self.chance.choice((1, 3, 5, 7, 11)))  # on both sides of the session and request timeouts
            elif faults[0] in OF_A_WORKER:
                self.recover()
        for fault, harm in struck:
            if isinstance(harm, Future):
                self.intrusions[harm] = fault
            else:
                (self.harmless if harm and not harm.held else self.made)[fault] += 1
        if "kill_all_brokers" in faults:
            self.cluster.wait_until_ready()
        self.staff()
        self.recover()
        while len(self.workers) > WORKERS:
            self.workers.pop(0).stop()  # the oldest, as in stop_worker
        self.count_intrusions([each for each in self.intrusions if each.done()])

    def count_intrusions(self, intrusions):
        """The others go on into the next round."""
        for each in intrusions:
            (self.made if each.result() else self.harmless)[self.intrusions.pop(each)] += 1

    @contextmanager
    def foreign_transaction(self, ending):
        over = threading.Event()
        try:
            yield self.pool.submit(self.intruders.foreign_transaction, ending, self.foreign_partition, over)
        finally:
            over.set()

    def poison(self, kind):
        return nullcontext(self.pool.submit(self.intruders.poison, kind))

    def applies(self):
        return nullcontext(self.pool.submit(self.intruders.applies))

    @contextmanager
    def slow_clients(self):
        worker = self.workers.pop(0)  # the oldest: one that is still starting has no port, or gives up on Kafka
        address = ("127.0.0.1", int(worker.url.rpartition(":")[2]))
        with ExitStack() as clients:
            for _ in range(SLOW_CLIENTS):
                client = clients.enter_context(socket.create_connection(address, 30))
                with suppress(ConnectionError):
                    client.sendall(b"G")
            assert http_get(worker.url + "/healthz")[0] == 200
            yield
        self.workers.append(worker)

    @contextmanager
    def kill_worker(self):
        self.take_worker().kill()
        yield

    @contextmanager
    def stop_worker(self):
        worker = self.workers.pop(0)  # the oldest: one that is still loading has no handler for the signal
        worker.signal(signal.SIGTERM)
        yield
        assert worker.process.wait(60) == 0, worker.log

    @contextmanager
    def pause_worker(self):
        worker = self.take_worker()
        worker.signal(signal.SIGSTOP)
        yield
        worker.signal(signal.SIGCONT)
        self.workers.append(worker)

    @contextmanager
    def crowd(self):
        for _ in range(PARTITIONS + 1 - WORKERS):
            self.add_worker()
        yield

    def cut(self, one, others, way):
        outward = [(one.process.pid, other.process.pid) for other in others if other is not one]
        inward = [pair[::-1] for pair in outward]
        return self.cluster.network.cut({"out": outward, "in": inward, "both": outward + inward}[way])

    @contextmanager
    def cut_worker(self, way):
        worker = self.take_worker()
        with self.cut(worker, self.cluster.brokers, way) as cut:
            yield cut
        self.workers.append(worker)

    def flip_bits(self):
        return self.cluster.network.flipping(self.chance.random())

    def cut_broker_from_workers(self, way):
        alive = [each for each in self.site.processes if each.process.poll() is None]
        return self.cut(self.chance.choice(self.cluster.brokers), alive, way)

    def cut_broker_from_brokers(self, way):
        return self.cut(self.chance.choice(self.cluster.brokers), self.cluster.brokers, way)

    @contextmanager
    def without(self, brokers):
        self.cluster.kill(brokers)
        yield
        self.cluster.launch(brokers)

    def kill_broker(self):
        return self.without([self.chance.choice(self.cluster.brokers)])

    def kill_coordinator(self):
        return self.without([self.coordinator])

    def kill_all_brokers(self):
        return self.without(self.cluster.brokers)

    @contextmanager
    def wipe_broker(self):
        broker = self.chance.choice(self.cluster.brokers)
        with self.without([broker]):
            self.cluster.wipe(broker)
            yield
