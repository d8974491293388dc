"""Who is compared, how each is started, and a check that each has decided as the rule says."""

import math
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal

import orjson
from confluent_kafka.admin import NewTopic

from benchmarks import builds, rig, workloads
from benchmarks.workloads import BUDGETS, HIGH, LOW
from stream_alloc.cli.run import run
from stream_alloc.local_kafka.broker import child_process, stop_process

OURS = "stream-alloc"
OUR_INTERVAL_MS = round(1000 * next(each.default for each in run.params if each.name == "commit_interval"))
PEERS_INTERVAL_MS = 100  # Kafka Streams' default when it is exactly-once


@dataclass(frozen=True)
class Contender:
    product: str
    interval_ms: int | None  # None if it commits every batch
    command: Callable | None = None  # for a peer
    share: float = 1  # of each backlog, so that a slow one doesn't take most of the run
    decides: bool = True
    warmups: int = 1  # backlogs before the first that counts; Java compiles for a long time

    @property
    def name(self):
        return f"{self.product}, {f'{self.interval_ms} ms' if self.interval_ms else 'each batch'}"


_INTERVALS = sorted({OUR_INTERVAL_MS, PEERS_INTERVAL_MS})
CONTENDERS = [
    Contender(OURS, OUR_INTERVAL_MS),
    *(Contender("Kafka Streams", interval, builds.kafka_streams, warmups=3) for interval in _INTERVALS),
    Contender("copy loop", None, builds.copy_loop, decides=False),
    *(Contender("Quix Streams", interval, builds.quix, share=1 / 6) for interval in _INTERVALS),
    Contender("Flechtwerk", None, builds.flechtwerk, share=1 / 12),
]


def available(products):
    found = []
    for contender in (each for each in CONTENDERS if each.product in products):
        try:
            if contender.command:
                contender.command()
            found.append(contender)
        except builds.Unavailable as error:
            print(f"{contender.name} is left out: {error}\n")
    return found


class Running:
    """A contender's process, which lives through all rounds, and the accounts that it should arrive at."""

    def __init__(self, site, pid, amount, worker=None):
        self.site = site
        self.pid = pid
        self._worker = worker
        self._total = 100 * amount
        self._offered = Counter()
        self._spent = Counter()

    def drain(self, records):
        if self._worker:
            return rig.drain_worker(self.site, self._worker, records)
        goal = sum(rig.written(self.site).values()) + len(records)
        return rig.drain(self.site, self.pid, records, lambda: sum(rig.written(self.site).values()) >= goal)

    def expect(self, items):
        alpha, total, spent = 1 + math.log(HIGH / LOW), self._total, self._spent
        self._offered.update(item["stream"] for item in items)
        for item in items:
            before, weight = spent[item["stream"]], item["weight"]
            if item["value"] / weight >= max(LOW, LOW * math.exp(alpha * before / total - 1)) * (1 - 1e-12):
                after = before + round(100 * weight)
                spent[item["stream"]] = after if after <= total else before

    def wrong_budgets(self):
        """Those whose last decision has another `seq` or `spent` than the rule gives."""
        starts, last = {number: max(0, end - 20_000) for number, end in rig.written(self.site).items()}, {}
        for message in self.site.scan("decisions", starts):
            decision = orjson.loads(message.value())
            last[decision["budget"]] = (decision["seq"], 100 * Decimal(decision["spent"]))
        return [name for name, count in self._offered.items() if last.get(name) != (count, self._spent[name])]


@contextmanager
def started(kafka, contender, amount):
    with rig.fresh_site(kafka) as site:
        if not contender.command:
            budgets = workloads.knapsacks(BUDGETS, amount)
            rig.apply(site, budgets)
            worker = rig.start_worker(site, budgets, "--commit-interval", contender.interval_ms / 1000)
            yield Running(site, worker.process.pid, amount, worker)
            return
        topics = [NewTopic(site.topic(topic), rig.PARTITIONS) for topic in ("events", "decisions")]
        for future in site.admin.create_topics(topics).values():
            future.result()
        log = site.directory / "peer.log"
        arguments = [site.bootstrap, site.prefix, site.directory / "state", amount * 100, LOW, HIGH]
        process = child_process([*map(str, [*contender.command(), *arguments, contender.interval_ms])], log)
        try:
            yield Running(site, process.pid, amount)
        except Exception:
            print(contender.name, log.read_text()[-2000:], file=sys.stderr)
            raise
        finally:
            stop_process(process, seconds=2)
