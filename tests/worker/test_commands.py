"""The commands around a worker, as a user types them."""

import json
import socket
import subprocess

import psutil
import pytest

from stream_alloc.local_kafka.broker import child_process
from tests.support.deployment import COMMAND, Deployment, clean_env, run
from tests.support.services import http_get, own_broker, prometheus, spare_port, wait_for
from tests.worker.accidents import BUDGETS

SALE = {"kind": "sell", "stream": "fx", "amount": 1000, "step": "0.01", "low": 1, "high": 10}


def lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_changes_take_effect_in_order_with_the_events(site):
    assert "would be created" in site.apply({"b": SALE}, "--dry-run").stdout
    assert site.topic("events") not in site.admin.list_topics(timeout=10).topics
    assert site.apply({"b": SALE}).stdout == "b: created\n"
    assert site.apply({"b": SALE | {"amount": "1000.00"}}).stdout == "b: unchanged\n"
    assert len(site.records("events")) == 1
    assert (site.status()["b"]["state"], site.status()["b"]["remaining"]) == ("pending", "1000.00")

    def offer():
        site.run("feed", "-", input='{"stream": "fx", "price": 10}\n')

    offer()
    difference = site.apply({"b": SALE | {"amount": 1500}}, "--dry-run").stdout
    assert "amount: 1000 -> 1500" in difference
    assert "it reaches the window" in difference
    site.apply({"b": SALE | {"amount": 1500, "paused": True}})
    offer()
    site.run("delete", "b")
    assert site.run("delete", "b").stdout == "b: already deleted\n"
    offer()
    assert site.apply({"b": SALE | {"amount": 1500}}).stdout.startswith("b: resumed")
    offer()
    worker = site.worker()
    site.read(count=3)
    decisions = lines(site.run("tail", "--from-start", "--until-end"))
    assert [(each["seq"], each["reason"], each["spent"]) for each in decisions] == [
        (1, "above_threshold", "1000.00"),
        (2, "paused", "1000.00"),
        (3, "above_threshold", "1500.00"),
    ]
    notices = lines(site.run("tail", "--notices", "--from-start", "--until-end"))
    assert [each["command"] for each in notices] == ["apply", "apply", "delete", "apply"]
    assert notices[1]["floor_note"] == "amount changed during the window"
    assert worker.metrics()["unread_events_total",] == 1
    assert "no floor: amount changed" in site.run("status").stdout


def test_a_dry_run_says_that_a_change_would_void_the_floor(site, running):
    assert "voids the floor" in site.apply({"b": BUDGETS["b"] | {"amount": 500}}, "--dry-run").stdout


def test_a_wrong_file_is_refused_whole(site):
    site.apply({"b": SALE})
    for wrong, cause in (({"stream": "other"}, "'b': stream is 'fx'"), ({"hihg": 1}, "did you mean 'high'")):
        assert cause in site.apply({"new": SALE, "b": SALE | wrong}, expect=2).stderr
    assert "--partitions can't change" in site.apply({"new": SALE}, "--partitions", 9, expect=2).stderr
    assert "no budget 'absent'" in site.run("delete", "absent", expect=2).stderr
    assert list(site.status()) == ["b"]


def test_a_worker_may_start_first_and_bad_input_does_not_stop_it(site):
    worker = site.worker()
    wait_for(lambda: "run `stream-alloc apply`" in http_get(worker.url + "/readyz")[1])
    assert http_get(worker.url + "/healthz")[0] == 200
    site.apply({"b": SALE}, "--partitions", 1)
    bad = [None, b"\xff\x00", b'{"price": -1}', b'{"value": 1, "weight": 1}', b"x" * 900_000]
    site.produce([*({"raw": {"key": "fx", "value": value}} for value in bad), {"stream": "fx", "price": 2}])
    assert [each["seq"] for each in site.read(count=1)] == [1]
    letters = lines(site.run("tail", "--dead-letters", "--from-start", "--until-end"))
    assert [each["reason"] for each in letters] == ["empty", "bad_json", "bad_number", "wrong_kind", "too_large"]
    assert worker.ready().metrics()["dead_letters_total", "wrong_kind"] == 1
    worker.stop()
    assert all(json.loads(line)["level"] for line in worker.log.splitlines())


def test_a_flood_of_bad_records_and_unknown_streams_grows_neither_labels_nor_the_log(site):
    site.apply({"b": SALE}, "--partitions", 1)
    worker = site.worker().ready()
    series, log = set(worker.metrics()), len(worker.log.splitlines())
    site.produce({"stream": f"s{number}", "price": number % 2} for number in range(60_000))
    wait_for(lambda: worker.metrics()["events_total",] == 60_001)
    assert {key for key in set(worker.metrics()) - series if key[-1] != "b" and key != ("budgets", "sell")} == set()
    assert len(worker.log.splitlines()) <= log + 2


def test_prometheus_returns_the_ratio_that_status_prints(site, tmp_path):
    name = 'a "quoted" \\ <name> é'
    site.apply({name: SALE, "second": SALE, "third": SALE | {"forecast": [4, 5]}})
    worker = site.worker("--max-budget-series", 2)
    site.produce({"stream": "fx", "price": price} for price in (2, 4, 3))
    site.read(count=9)
    target = {"job_name": "worker", "scrape_interval": "1s", "static_configs": [{"targets": [worker.url[7:]]}]}
    with prometheus(tmp_path, {"scrape_configs": [target]}) as query:
        found = wait_for(lambda: query("stream_alloc_alg_opt_ratio"), "a scrape")
        assert query("stream_alloc_budgets_omitted")[0]["value"][1] == "1"
    status = site.status()
    assert {each["metric"]["budget"]: float(each["value"][1]) for each in found} == {
        budget: status[budget]["ratio"] for budget in (name, "second")
    }
    assert status[name]["ratio"] == pytest.approx((0.512673 * 2 + 0.209880 * 4) / 4, abs=1e-4)
    assert "if the forecast is right" in site.run("status").stdout


def test_an_unreachable_broker_gets_one_line():
    [line] = run("run", "--bootstrap", f"127.0.0.1:{spare_port()}", expect=1).stderr.splitlines()
    assert "can't reach Kafka at 127.0.0.1" in line


@pytest.mark.slow
def test_a_broker_that_never_answers_is_no_hang():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert "no answer" in run("status", "--bootstrap", f"127.0.0.1:{silent.getsockname()[1]}", expect=1).stderr


def test_the_version_is_shown():
    assert run("--version").stdout.startswith("stream-alloc 0.")


@pytest.mark.long
def test_the_broker_stops_cleanly_and_keeps_its_data(tmp_path):
    own_broker(tmp_path)
    port, log = spare_port(), tmp_path / "broker.log"
    with Deployment(f"127.0.0.1:{port}", "alloc", tmp_path) as site:
        for verb in ("created", "unchanged"):
            log.write_text("")
            broker = child_process([*COMMAND, "broker", "--port", str(port), "--dir", str(tmp_path / "dätä dir")], log)
            try:
                wait_for(lambda: "Kafka is ready" in log.read_text(), "the broker")
                java = psutil.Process(broker.pid).children()
                assert site.apply({"b": SALE}).stdout == f"b: {verb}\n"
            finally:
                broker.terminate()
            assert broker.wait(60) == 0
            assert java and not any(each.is_running() for each in java)


def test_where_kafka_cannot_be_fetched_the_ways_round_are_named(tmp_path):
    env = {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path), "STREAM_ALLOC_KAFKA_LIBS": ""}
    env["STREAM_ALLOC_MAVEN_URL"] = f"http://user:hunter2@127.0.0.1:{spare_port()}"
    message = run("broker", "--port", spare_port(), "--dir", tmp_path / "data", env=env, expect=1).stderr
    assert "can't fetch Apache Kafka" in message
    assert "STREAM_ALLOC_KAFKA_LIBS" in message
    assert "hunter2" not in message


def test_the_demo_ends_with_a_summary_and_leaves_no_process(tmp_path):
    own_broker(tmp_path)
    demo = subprocess.Popen([*COMMAND, "demo", "--seconds", "2"], env=clean_env(), stdout=subprocess.PIPE, text=True)
    children = wait_for(
        lambda: len(found := psutil.Process(demo.pid).children()) == 3 and found, "broker, worker and feed"
    )
    summary = demo.communicate(timeout=120)[0]
    assert demo.returncode == 0
    assert all(text in summary for text in ("usd-jpy-deadline", "generated-auctions", "European Central Bank"))
    assert not any(each.is_running() for each in children)
