"""Each alert, fired by its real cause under a real worker and a real Prometheus. The alerts' minutes last a second."""

import json
import re
import time
from urllib.parse import urlsplit

import pytest

from stream_alloc.core.records.homes import home_partition
from stream_alloc.monitoring.problems import PROBLEMS
from tests.deploy.troubles import ITEMS, SALE, events, tables, troubles
from tests.deploy.watching import RULES, demo, firing, watch
from tests.support.deployment import Process, clean_env
from tests.support.services import mosquitto, spare_port, wait_for
from tests.worker.accidents import stamp_ahead, trim

OF_THE_SERVICE = {"PartitionWithoutOwner", "EventsLost", "LagGrowing", "PartitionStalled", "FeedDisconnected"}
OF_THE_SERVICE |= {"PartitionStopped", "ClockAhead"}
OF_THE_INPUT = {"OffersBeyondBounds", "StreamSilent", "DeadLetters"}


def wait_for_alerts(query, expected):
    try:
        wait_for(lambda: expected <= firing(query), seconds=150)
    except AssertionError:
        pytest.fail(f"these never fired together with the rest: {expected - firing(query)}")


def test_every_alert_and_every_problem_has_a_cause_here():
    alerts = set(re.findall(r"- alert: StreamAlloc(\w+)", (RULES / "alerts.yml").read_text()))
    assert alerts == {each.alert for each in troubles().values()} | {"RatioBelowFloor"} | OF_THE_SERVICE | OF_THE_INPUT
    assert PROBLEMS.keys() == {"below_floor", "clock_ahead", *troubles()}


def test_a_missed_deadline_alerts_with_or_without_series_and_status_names_both(site, tmp_path):
    missed = troubles()["missed_deadline"]
    budgets = {"first": missed, "second": missed}
    site.apply(tables(budgets), "--partitions", 1)
    site.produce(events(budgets))
    with watch(tmp_path, site.worker("--max-budget-series", 1).url) as query:
        wait_for_alerts(query, {(missed.alert, "first"), (missed.alert, None)})
    named = re.findall(r"^critical: (\w+): missed its deadline", site.run("status").stdout, re.M)
    assert named == ["first", "second"]


def damage_the_result(site, budget):
    """No input can take a budget under its floor. A fault in the stored state can."""
    stored = [each for each in site.records("state") if each.key() == f"l/{budget}".encode()][-1]
    damaged = re.sub(rb'"gained":[\d.]+', b'"gained":1.0', stored.value())
    site.produce([{"raw": {"key": stored.key(), "value": damaged, "partition": stored.partition()}}], topic="state")


@pytest.mark.long
@pytest.mark.parametrize("series", [1000, 0])
def test_each_problem_of_a_budget_raises_its_alert(site, tmp_path, series):
    budgets = troubles()
    site.apply(tables(budgets) | {"below_floor": ITEMS | {"amount": 10_000}, "healthy": SALE})
    site.produce([{"stream": "below_floor", "value": 50, "weight": 10}] * 10 + [{"stream": "healthy", "price": 150}])
    worker = site.worker()
    site.read(count=11)
    worker.stop()
    damage_the_result(site, "below_floor")
    alerts = {name: trouble.alert for name, trouble in budgets.items()} | {"below_floor": "RatioBelowFloor"}
    expected = {(alert, name if series else None) for name, alert in alerts.items()}
    with watch(tmp_path, site.worker("--max-budget-series", series).url) as query:
        wait_for(lambda: query("stream_alloc_budgets"), "a scrape")
        site.produce(events(budgets))
        wait_for_alerts(query, expected)
        assert {each for each in firing(query) if each[0] not in OF_THE_INPUT} == expected
        counted = {each["metric"]["problem"]: each["value"][1] for each in query("stream_alloc_problems > 0")}
    assert counted == dict.fromkeys(alerts, "1")
    named = {name: each["problems"] for name, each in site.status().items()}
    assert named == {name: [name] for name in alerts} | {"healthy": []}


@pytest.mark.long
def test_bad_input_and_none_raise_their_alerts(site, tmp_path):
    site.apply({"misfit": SALE | {"low": 200, "high": 300}, "silent": SALE})
    expected = {("OffersBeyondBounds", "misfit"), ("StreamSilent", "silent"), ("DeadLetters", None)}
    with watch(tmp_path, site.worker().url) as query:

        def offer():
            site.produce([{"stream": "misfit", "price": 150}, {"stream": "misfit", "price": "n/a"}])
            time.sleep(0.5)
            return firing(query) == expected

        wait_for(offer, expected)
        assert {each[0] for each in expected} == OF_THE_INPUT


@pytest.mark.long
def test_an_outage_raises_its_alerts(site, tmp_path):
    readers = {f"b{number}": SALE | {"stream": "fx"} for number in range(20)}
    site.apply(readers, "--partitions", 1)
    worker = site.worker().ready()
    with watch(tmp_path, worker.url) as query:
        wait_for(lambda: query("stream_alloc_partition_ready == 1"), "a scrape")
        wait_for(lambda: worker.metrics()["events_total",] == len(readers))
        worker.stop()
        site.produce([{"stream": "fx", "price": 100}] * 400_000)
        trim(site, "events", len(readers) + 100)
        wait_for_alerts(query, {("PartitionWithoutOwner", None)})
        time.sleep(30)  # the age from which a backlog counts
        port = urlsplit(worker.url).port
        site.processes.append(Process(["run"], tmp_path / "again.log", clean_env() | site.env, port))
        wait_for_alerts(query, {("EventsLost", None), ("LagGrowing", None)})
        assert ("PartitionWithoutOwner", None) not in firing(query)


@pytest.mark.long
def test_an_open_transaction_and_a_lost_source_raise_their_alerts(site, tmp_path):
    site.apply({"b": SALE}, "--partitions", 1)
    port = spare_port()
    with mosquitto(tmp_path, port):
        feed = site.start("feed", f"mqtt://127.0.0.1:{port}/offers").ready()
    stranger = site.producer(**{"transactional.id": f"stranger-{site.prefix}", "transaction.timeout.ms": 200_000})
    stranger.init_transactions(30)
    stranger.begin_transaction()
    stranger.produce(site.topic("events"), json.dumps({"stream": "b", "price": 150}))
    stranger.flush(30)
    with watch(tmp_path, site.worker().url, feed.url) as query:
        wait_for_alerts(query, {("PartitionStalled", None), ("FeedDisconnected", None)})
    stranger.abort_transaction(30)


@pytest.mark.long
def test_damaged_state_and_a_wrong_clock_raise_their_alerts(site, tmp_path):
    site.apply({"b": SALE}, "--partitions", 2)
    stamp_ahead(site, {"stream": "b", "price": 150}, int(time.time() + 86_400) * 1000)
    site.produce([{"raw": {"key": "head", "value": None, "partition": 1 - home_partition("b", 2)}}], topic="state")
    with watch(tmp_path, site.worker().url) as query:
        wait_for_alerts(query, {("PartitionStopped", None), ("ClockAhead", "b")})


@pytest.mark.long
def test_the_demo_fires_nothing(kafka, tmp_path):
    # Until the rates of 2022 have been played, that year's sale is overdue by the clock.
    with demo(tmp_path, "--seconds", "1", "--bootstrap", kafka) as targets, watch(tmp_path, *targets) as query:
        wait_for(lambda: query("count_over_time(stream_alloc_budgets[5m]) > 75"), "75 hurried minutes", 200)
        assert query('max_over_time(ALERTS{alertstate="firing"}[5m])') == []
