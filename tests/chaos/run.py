"""Workers and brokers are killed, paused, cut off, wiped, added and removed, under load and hostile input."""

import argparse
import asyncio
import hashlib
import math
import random
import signal
import tempfile
import time
from collections import Counter
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import orjson

from stream_alloc.core.records.commands import COMMAND_TYPE
from stream_alloc.kafka.client import KafkaLog
from stream_alloc.kafka.log import read_range
from stream_alloc.kafka.settings import Connection
from tests.chaos.cluster import Cluster
from tests.chaos.counterparties import Counterparties, held_budgets
from tests.chaos.faults import PARTITIONS, Faults, plan
from tests.chaos.intruders import FOREIGN, OVERSIZED, QUIET, WIDE, Intruders, crowded_budgets
from tests.chaos.witnesses import BROKEN, Load, Watcher, budgets, events_written, fingerprint, postings_by_window
from tests.support import forks
from tests.support.deployment import Deployment
from tests.support.services import wait_for
from tests.support.sharing import Services

AMOUNT = 3000


async def digests_as_the_audit_reads(site):
    digests = {}
    for number in range(PARTITIONS):
        digest = hashlib.sha256()
        async with KafkaLog(Connection(site.bootstrap)).reader(site.topic("decisions"), number) as reader:
            async for record in read_range(reader, *await reader.span()):
                digest.update(record.value)
        digests[number] = digest.hexdigest()
    return digests


def check(site, load, watcher, parties, intruders):
    assert not load.failures, load.failures[:3]
    wait_for(parties.settled, "an answer to every quote, request and report", 600)
    loaded = total = 0
    of_parties, others, commands = Counter(), Counter(), []
    for value in events_written(site):
        if value in (BROKEN, OVERSIZED):
            others[value] += 1
        elif (event := orjson.loads(value)).get("type") == COMMAND_TYPE:
            commands.append(event)
        elif event["stream"] in parties.names:
            of_parties[event["stream"], event["id"]] += 1
        elif event["stream"] in (WIDE, QUIET):
            others[event["stream"]] += 1
        else:
            loaded, total = loaded + 1, total + fingerprint(event["stream"], event["id"], event["ts"])
            others[FOREIGN] += str(event["id"]).startswith(FOREIGN)
    doubled = loaded - others[FOREIGN] - load.sent
    assert doubled >= 0
    assert others[BROKEN] >= load.sent // 100
    print(f"written twice by the test's producers: {doubled + (of_parties - parties.sent).total()}")
    print(f"committed in foreign transactions: {others[FOREIGN]:,} events")
    wait_for(lambda: watcher.answered >= loaded and parties.has_heard(of_parties), "an answer to every event", 600)
    assert sum(1 for _ in site.scan("dead-letters")) == others[BROKEN] + others[OVERSIZED]
    findings = site.audit()
    assert (findings["unchecked"], watcher.faults) == ([], [])
    assert (watcher.answered, watcher.total) == (loaded, total), "an event was lost or doubled"
    statuses = site.status()
    assert {name: status["seq"] for name, status in statuses.items() if status["seq"]} == watcher.seqs
    intruders.check(commands, others[WIDE], statuses)
    for worker in site.processes:
        assert "has written all of that state again" not in worker.log, "a false alarm"
    posted = postings_by_window(site)
    for name, table in budgets(AMOUNT).items():
        assert posted[name].total() == Decimal(statuses[name]["spent_all_windows"]) * table["ledger"], name
    parties.check(statuses, of_parties, posted)
    assert asyncio.run(digests_as_the_audit_reads(site)) == {
        key: each.hexdigest() for key, each in watcher.digests.items()
    }
    return findings


def chaos(directory, brokers, events, rate, rounds, session, seed, faults=math.inf, minutes=math.inf):
    started = time.monotonic()
    with Cluster(directory, brokers) as cluster, Deployment(cluster.address, "chaos", directory) as site:
        # A new cluster on a busy machine takes longer to make its coordinators than `apply` waits.
        site.producer(**{"transactional.id": "first"}).init_transactions(180)
        site.apply(budgets(AMOUNT) | held_budgets(AMOUNT) | crowded_budgets(), "--partitions", PARTITIONS)
        parties = Counterparties(site, seed, AMOUNT)
        load, watcher = Load(site, seed, events, rate), Watcher(site, AMOUNT, parties.hear)
        intruders = Intruders(site, load)
        world = Faults(cluster, site, watcher, intruders, random.Random(seed), session)
        loading_since = time.monotonic()
        load.start()
        watcher.start()
        parties.start()
        try:
            world.recover()
            for together in rounds:
                seconds, made = time.monotonic() - started, world.made.total()
                if made >= faults or seconds > 60 * minutes:
                    break
                print(f"after {seconds:.0f} s, {load.sent:,} events and {made} faults:", together, flush=True)
                world.play(together)
            world.count_intrusions(list(world.intrusions))
            cluster.wait_until_in_sync(site.admin)
            world.recover()  # so that the load's last events come after every intruder's
            load.faults_over = parties.stopping = True
            load.join()
            pace = load.sent / (time.monotonic() - loading_since)
            parties.join()
            findings = check(site, load, watcher, parties, intruders)
        finally:
            watcher.stopping = parties.stopping = True
            watcher.join()
        for worker in world.workers:
            worker.stop()
    print(
        f"{load.sent:,} events, {world.made.total()} faults: none lost, doubled or overspent",
        f"{pace:,.0f} events a second; {(time.monotonic() - started) / 60:.1f} minutes in all",
        f"{parties.grants['sell']:,} orders and {parties.grants['lease']:,} leases: the books agree",
        dict(sorted(world.made.items())),
        f"not counted, as they harmed nothing: {dict(world.harmless)}",
        findings,
        sep="\n",
    )
    return findings


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=500_000, help="at least")
    parser.add_argument("--faults", type=int, default=500, help="at least")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no fault after this long")
    parser.add_argument("--rate", type=int, default=1050)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new directory in which to leave the logs and Kafka's data")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir(parents=True)
    signal.alarm(600 + 60 * options.faults + options.events // options.rate)  # its children end with it
    with tempfile.TemporaryDirectory() as scratch, closing(Services()) as forks.services:
        chaos(
            options.keep or Path(scratch),
            brokers=3,
            events=options.events,
            rate=options.rate,
            rounds=plan(random.Random(options.seed)),
            session=None,
            seed=options.seed,
            faults=options.faults,
            minutes=options.minutes,
        )
