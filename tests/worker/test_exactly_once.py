"""Real workers on real Kafka give the decisions of one undisturbed run."""

import json
import random
import signal
import time
from collections import Counter
from decimal import Decimal

import pytest

from stream_alloc import Allocator
from tests.support.deployment import by_budget
from tests.support.maths import MONDAY, NOW, bounds_and_rest, ipinyou, over_a_day
from tests.support.services import wait_for
from tests.support.shared import shared_file
from tests.support.workload import disorderly_events, every_kind

ITEMS = {"kind": "knapsack", "amount": 1000, "step": "0.01", "low": 1, "high": 10}


def decided(worker):
    return worker.metrics().get(("events_total",), 0)


def feed_and_kill(site, events, kills):
    """Each worker is killed while it has work in hand."""
    size = len(events) // kills + 1
    for start in range(0, len(events), size):
        worker = site.worker().ready()
        site.produce(events[start : start + size])
        wait_for(lambda worker=worker: decided(worker), "a first commit")
        worker.kill()
    return site.worker()


@pytest.mark.parametrize("count", [30_000, pytest.param(200_000, marks=pytest.mark.long)])
def test_five_kills_and_a_second_worker(site, count):
    budgets, part = every_kind(count // 40), count // 40
    events = list(disorderly_events(random.Random(1), count, gap_ms=100))
    allocator = Allocator(budgets)
    expected = [decision for event in events for decision in allocator.offer(event, now=NOW)]
    site.apply(budgets)
    first = feed_and_kill(site, events[: 30 * part], kills=5).ready()
    second = site.worker().ready()
    site.produce(events[30 * part : 35 * part])
    wait_for(lambda: decided(second), "the second worker to take a share")
    site.produce(events[35 * part : 38 * part])
    second.stop()
    site.produce(events[38 * part :])
    assert by_budget(site.read(count=len(expected))) == by_budget(expected)
    for status, stored in zip(allocator.status(), site.status().values(), strict=True):
        del stored["problems"]  # the command works them out from the other fields
        assert stored == status | {"revision": 1, "pending": False, "pending_reason": None}
    findings = site.audit()
    assert (findings["events"], findings["unchecked"]) == (count + len(budgets), [])
    first.stop()


def test_a_worker_paused_past_its_session_cannot_decide_twice(site):
    site.apply({"b": ITEMS}, "--partitions", 1)
    offers = [{"stream": "b", "value": 10, "weight": 1}] * 20
    stale = site.worker().ready()
    stale.signal(signal.SIGSTOP)
    site.produce(offers)
    successor = site.worker()
    site.read(count=20)
    stale.signal(signal.SIGCONT)
    successor.stop()
    site.produce(offers)
    assert [(each["seq"], each["spent"]) for each in site.read(count=40)] == [(n, f"{n}.00") for n in range(1, 41)]


def test_a_worker_that_joins_or_leaves_moves_only_its_own_share(site):
    site.apply({"b": ITEMS}, "--partitions", 12)
    workers = [site.start("run", "--session-timeout", 8) for _ in range(2)]  # which a busy machine won't outlast

    def shares(size):
        def balanced():
            found = [worker.partitions() for worker in workers]
            return set(map(len, found)) == {size} and len(set().union(*found)) == 12 and found

        return wait_for(balanced, f"{size} partitions each")

    before = shares(6)
    workers.append(site.start("run"))
    during = shares(4)
    assert during[0] < before[0] and during[1] < before[1]
    workers.pop(0).stop()
    after = shares(6)
    assert during[1] < after[0] and during[2] < after[1]


def test_the_ecb_figures_through_kafka(site):
    rates = shared_file("fx/ecb_eurofxref-hist.csv")
    sale = {"kind": "sell", "amount": 1, "step": "1e-12", "low": 80, "high": 200, "ends": "2026-01-01"}
    site.apply({"JPY": sale})
    site.worker()
    site.run("feed", rates, "--stream", "JPY", "--map", "price=JPY")
    decisions = [each for each in site.read(count=7142) if each["reason"] != "window_closed"]
    status = site.status()["JPY"]
    assert (len(decisions), sum(each["action"] == "sell" for each in decisions)) == (6913, 128)
    assert (status["utilization"], status["alg"], status["opt"]) == pytest.approx(
        (0.958667, 132.327169, 184.77), abs=1e-6
    )


def test_any_partitioner_no_key_and_every_codec_end_in_one_ledger(site):
    budgets = {f"b{number}": ITEMS for number in range(12)}
    site.apply(budgets, "--partitions", 5)
    worker = site.worker()
    offers = [{"stream": name, "value": 10, "weight": 1} for name in budgets] * 20
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        site.produce(offers, partitioner="consistent_random", **{"compression.type": codec, "linger.ms": 100})
    site.produce(offers, keyed=False, partitioner="consistent_random")
    site.produce([{"raw": {"key": name, "value": '{"value": 10, "weight": 1}', "partition": 0}} for name in budgets])
    records = site.records("decisions", 101 * 12)
    assert len({(record.key(), record.partition()) for record in records}) == 12
    assert {(each["seq"], each["spent"]) for each in site.status().values()} == {(101, "101.00")}
    assert 0 < site.audit()["forwards"] == worker.metrics()["forwards_total",]


def test_a_paced_run_that_is_killed_equals_the_backtest(site, tmp_path):
    chance = random.Random(5)
    events = [
        {
            "stream": "b",
            "id": at,
            "ts": ts,
            "value": round(chance.lognormvariate(1, 0.6), 4),
            "weight": chance.randint(1, 99) / 50,
        }
        for at, ts in enumerate(ts + day * 86_400_000 for day in range(2) for ts in over_a_day(10_000, 0.4))
    ]
    site.apply({"b": ITEMS | {"pace": True, "period": "day", "max_weight": 2}}, "--partitions", 1)
    feed_and_kill(site, events, kills=2)
    (tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, events)))
    site.run("backtest", tmp_path / "in.jsonl", "--budgets", tmp_path / "budgets.toml", "--decisions", tmp_path / "out")
    expected = [json.loads(line) for line in (tmp_path / "out").read_text().splitlines()]
    assert by_budget(site.read(count=len(events))) == by_budget(expected)


def unruly_exchange(table, items, chance):
    """Auctions, with outcomes that are delayed, shuffled, doubled and dropped."""
    shadow, due = Allocator({"b": table}), {}
    for at in range(len(items) + 400):
        events = due.pop(at, []) + ([{"type": "auction", "id": at, "value": items[at][0]}] if at < len(items) else [])
        for event in events:
            event = event | {"stream": "b", "ts": MONDAY + 100 * at}
            [decision] = shadow.offer(event, now=NOW)
            yield event
            if decision["action"] == "bid":
                cost = items[at][1]
                for _ in range(chance.choice((0, 1, 1, 1, 1, 2))):
                    outcome = {"type": "win" if int(decision["amount"]) >= cost else "loss", "id": at, "cost": cost}
                    due.setdefault(at + chance.choice((1, 5, 20, 300)), []).append(outcome)


def test_unruly_outcomes_and_a_killed_worker_on_ipinyou(site):
    low, high, items = bounds_and_rest(ipinyou())
    table = {
        "kind": "auction",
        "amount": 20_000,
        "step": 1,
        "low": low,
        "high": high / 20,
        "max_weight": 300,
        "bid_timeout": "5s",
    }
    events = list(unruly_exchange(table, items[:30_000], random.Random(2)))
    site.apply({"b": table}, "--partitions", 1)
    feed_and_kill(site, events, kills=2)
    decisions = site.read(count=len(events))
    bids = [each for each in decisions if each["action"] == "bid"]
    assert bids and all(Decimal(each["spent"]) + Decimal(each["reserved"]) <= 20_000 for each in bids)
    booked = [each for each in decisions if each["action"] == "settle" and Decimal(each["amount"])]
    wins = {each["id"]: each["cost"] for each in events if each["type"] == "win"}
    assert Counter((each["id"], int(each["amount"])) for each in booked) == Counter(wins.items())
    late = sum(int(each["amount"]) for each in booked if each["reason"] == "late_win")
    assert 0 < int(site.status()["b"]["overrun"]) <= late


def test_old_offers_are_not_acted_on_after_an_outage(site):
    site.apply({"b": ITEMS | {"max_age": "1h", "emit": "actions"}}, "--partitions", 1)
    now = int(time.time() * 1000)
    site.produce({"stream": "b", "value": 10, "weight": 1, "ts": ts} for ts in (now - 7_200_000, now))
    site.worker()
    assert [each["reason"] for each in site.read(count=2)] == ["stale", "above_threshold"]
    assert site.audit()["decisions"] == 2
