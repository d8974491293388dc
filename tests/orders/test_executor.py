"""examples/executor.py as a process, with a real Kafka and the real ccxt, against a venue on loopback."""

import itertools
import json
import signal
import sys
import uuid
from collections import Counter
from decimal import Decimal

import pytest

from stream_alloc.local_kafka.broker import child_process
from tests.orders.stand_ins import SYMBOL, Binance
from tests.support.deployment import Deployment, clean_env
from tests.support.secured import PASSWORD
from tests.support.services import own_broker, spare_port, wait_for
from tests.support.shared import ROOT
from tests.worker.test_security import grant_the_documented_acls, settings_for

SALE = {"kind": "sell", "amount": 2000, "step": "0.01", "low": 140, "high": 160, "slippage": 0.001, "confirm": True}
BUDGETS = {"yen": SALE | {"participation": 0.5, "max_amount": 80}}
BEST_PRICE = {"stream": "yen", "price": 160, "size": 1000}


@pytest.fixture
def venue(tmp_path):
    with Binance().serving(tmp_path / "venue.json") as stand_in:
        yield stand_in


@pytest.fixture
def start(venue, tmp_path):
    def start(site, env=None):
        log = tmp_path / f"executor-{len(start.all)}.log"
        command = [sys.executable, ROOT / "examples/executor.py", "yen", SYMBOL, "--live", venue.file, "--in-flight=.2"]
        start.all.append(executor := child_process([*map(str, command)], log, clean_env() | site.env | (env or {})))
        executor.log = log.read_text
        executor.says = lambda text: wait_for(lambda: text in executor.log(), text)
        return executor

    start.all = []
    yield start
    for executor in start.all:
        executor.kill()
        executor.wait()
        print(executor.log()[-2000:])


def test_the_ledger_equals_the_venue_though_worker_and_executor_are_killed(site, venue, start):
    amount, kills = Decimal(2000), 2
    site.apply(BUDGETS, "--partitions", 1)
    faults = ["part-fills", "rejects", "trades silently", "acknowledges", "fills nothing", "trades late"]
    venue.moods, venue.lag = itertools.cycle([mood for fault in faults for mood in (fault, "fills", "fills")]), 3
    executors, workers = start.all, [site.worker()]

    def kill_executor():
        """At the worst moment: the order has traded, and nobody has heard."""
        if len(executors) <= kills and venue.total() >= amount * len(executors) / (kills + 2):
            executors[-1].kill()

    def trade_on():
        tick = next(ticks)
        event = {"stream": "yen", "price": min(160, 140 + tick / 4), "size": 50 + tick * 37 % 150}
        producer.produce(site.topic("events"), json.dumps(event), "yen")
        producer.poll(0)
        if executors[-1].poll() is not None:
            assert executors[-1].returncode == -9
            start(site)
        if len(workers) <= kills and venue.total() >= amount * len(workers) / (kills + 1):
            workers[-1].kill()
            workers.append(site.worker())
        return venue.total() >= amount and len(workers) > kills

    ticks, producer, venue.before_answering = itertools.count(), site.producer(), kill_executor
    start(site)
    wait_for(trade_on, "the sale to end", 180)
    producer.flush(30)
    wait_for(lambda: site.read()[-1]["spent"] == "2000.00", "the last fill")
    status = site.status()["yen"]
    assert (len(executors), len(workers)) == (kills + 1, kills + 1)
    assert set(faults) <= venue.shown.keys()
    assert (venue.total(), status["reserved"], status["open_orders"]) == (Decimal(status["spent"]), "0.00", 0)
    assert status["alg"] == pytest.approx(float(sum(trade.filled * trade.price for trade in venue.trades)))
    assert status["ratio"] >= status["ratio_floor"]
    assert len({trade.client_id for trade in venue.trades}) == len(venue.trades)
    booked = Counter()
    for decision in site.read():
        if decision["action"] == "settle":
            booked[decision["order"]] += Decimal(decision["amount"])
    assert sorted((+booked).values()) == sorted(trade.filled for trade in venue.trades if trade.filled)
    assert not site.read("dead-letters")
    site.audit()


def test_it_logs_in_as_the_worker_does_and_needs_only_the_documented_acls(secured, venue, start, tmp_path):
    with Deployment(secured.OPEN, f"s{uuid.uuid4().hex[:8]}", tmp_path) as site:
        grant_the_documented_acls(site)
        site.apply(BUDGETS, "--partitions", 1)
        site.worker()
        first = start(site, settings_for(secured, "SCRAM-SHA-512"))
        first.says("trading")
        # A second one shuts out the first, which still sees the order and finds nothing at the venue.
        second = start(site, settings_for(secured, "PLAIN", "executor"))
        second.says("trading")
        venue.lag = 3600
        site.produce([BEST_PRICE])
        assert first.wait(60) == 1
        assert "another executor has taken over yen" in first.log()
        assert [each["action"] for each in site.read(count=2)] == ["sell", "settle"]
        assert venue.total() == 80
        assert PASSWORD not in first.log() + second.log()


@pytest.mark.long
def test_a_signal_waits_for_the_order_in_hand(site, venue, start):
    site.apply(BUDGETS, "--partitions", 1)
    site.worker()
    executor = start(site)
    venue.before_answering = lambda: executor.send_signal(signal.SIGTERM)
    site.produce([BEST_PRICE])
    assert executor.wait(60) == 0
    assert site.read(count=2)[-1]["reason"] == "filled"


@pytest.mark.long
def test_a_lost_order_that_is_settled_by_hand_is_asked_about_no_more(site, venue, start):
    site.apply(BUDGETS, "--partitions", 1)
    site.worker()
    venue.moods = iter(["loses it", "fills"])
    first = start(site)
    site.produce([BEST_PRICE])
    first.says("stream-alloc settle yen 1")
    assert site.status()["yen"]["reserved"] == "80.00"
    site.run("settle", "yen", 1, "--filled", 0, "--force")
    site.produce([BEST_PRICE])
    first.says("yen-3: sell 80.00, filled 80")
    assert site.read("executors")[-1]["sent"] == []
    assert venue.total() == 80


@pytest.mark.long
def test_no_id_is_used_twice_after_a_backup_is_restored(site, venue, start, tmp_path):
    def sell_once(where):
        worker, executor = where.worker(), start(where)
        where.produce([BEST_PRICE])
        executor.says("yen-1: sell 80.00, filled 80")
        executor.kill()
        worker.stop()

    site.apply(BUDGETS, "--partitions", 1)
    site.run("export", tmp_path / "backup")
    sell_once(site)
    site.admin.delete_topics([site.topic("state")])[site.topic("state")].result()
    with Deployment(site.bootstrap, f"{site.prefix}-new", tmp_path) as restored:
        restored.run("import", tmp_path / "backup", "--restore-backup")
        sell_once(restored)
    assert len({trade.client_id for trade in venue.trades}) == len(venue.trades) == 2


@pytest.mark.long
def test_a_fill_is_reported_though_kafka_dies_as_the_order_trades(venue, start, tmp_path):
    port = spare_port()
    with own_broker(tmp_path / "kafka", port=port) as broker, Deployment(f"127.0.0.1:{port}", "a", tmp_path) as site:
        site.apply(BUDGETS, "--partitions", 1)
        site.worker()
        executor = start(site)
        executor.says("trading")
        venue.before_answering = broker.process.kill
        site.produce([BEST_PRICE])
        executor.says("starting again")
        broker.launch()
        broker.wait_until_ready()
        assert site.read(count=2)[-1]["reason"] == "filled"
        assert venue.total() == 80
