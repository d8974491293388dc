"""One worker under a steady load of items, paced auctions and orders, with its memory every ten minutes."""

import time

from benchmarks import rig, workloads
from benchmarks.workloads import BUDGETS
from tests.support.services import wait_for

_RATE = 5000
_REPORT_SECONDS = 600


def _renamed(events, prefix):
    return (event | {"stream": prefix + event["stream"]} for event in events)


def report(kafka, minutes):
    seconds = round(60 * minutes)
    third, amount = BUDGETS // 3, workloads.amount_for(_RATE * seconds, BUDGETS)
    knapsacks, sellers = workloads.knapsacks(third + 1, amount), workloads.sales(third, confirm=True)
    campaigns = workloads.knapsacks(third, amount // 4, kind="auction", max_weight=2, pace=True, period="hour")
    budgets = knapsacks | sellers | {f"paced-{name}": table for name, table in campaigns.items()}
    orders = _RATE // 25  # few, since the load works each one out ahead of the worker
    venue, each = workloads.Venue(sellers, orders * seconds), (_RATE - orders) // 2
    with rig.fresh_site(kafka) as site:
        site.apply(budgets, "--partitions", rig.PARTITIONS)
        worker, producer = site.start("run", "--session-timeout", 30).ready(), site.producer()
        started, rows = time.monotonic(), []
        for second in range(seconds):
            time.sleep(max(0, started + second - time.monotonic()))
            events = [
                *workloads.items(each, len(knapsacks), second * each),
                *_renamed(workloads.auctions(each, third, second * each), "paced-"),
                *venue.events(orders, second * orders),
            ]
            for key, value in rig.encoded(events):
                producer.produce(site.topic("events"), value, key)
            producer.flush()
            if second % 15 == 0:
                worker.metrics()
            if (second + 1) % _REPORT_SECONDS == 0 or second + 1 == seconds:
                rows.append([f"{(time.monotonic() - started) / 60:.0f}", f"{rig.memory_mb(worker.process.pid):.0f}"])
        wait_for(lambda: rig.consumed(worker) >= _RATE * seconds, "the last events", 600)
        assert not rig.counter(worker.metrics(), "dead_letters_total")
    print(f"{_RATE * seconds:,} events for {len(budgets):,} budgets, scraped every 15 s\n")
    rig.print_table(["minutes", "peak MB"], rows)
