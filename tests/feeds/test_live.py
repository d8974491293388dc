"""Live sources: real mosquitto, a local WebSocket server and another topic, into real Kafka."""

import json
import re
import ssl
import subprocess
import threading
import time
from collections import Counter
from contextlib import contextmanager
from email.utils import formatdate

import pytest
from confluent_kafka.admin import NewTopic
from paho.mqtt import publish
from websockets.sync.server import serve

from stream_alloc.feeds.websocket import seconds_to_wait
from tests.support.certificates import certificates
from tests.support.deployment import Deployment, by_budget
from tests.support.services import http_get, mosquitto, own_broker, spare_port, tool, wait_for
from tests.support.shared import shared_file

SALE = {"kind": "sell", "amount": 1000, "low": 1, "high": 10}
ITEMS = {"kind": "knapsack", "amount": 10**6, "step": 1, "low": 1, "high": 10}


def send(port, messages, **options):
    publish.multiple([(topic, payload, 1, *rest) for topic, payload, *rest in messages], "127.0.0.1", port, **options)


def items(numbers):
    return [("items/b", json.dumps({"id": number, "value": 10, "weight": 1})) for number in numbers]


@contextmanager
def websocket(handler, **options):
    with serve(handler, "127.0.0.1", spare_port(), **options) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.socket.getsockname()[1]


@pytest.mark.parametrize(
    "name",
    ["kraken", *(pytest.param(name, marks=pytest.mark.long) for name in ("binance", "coinbase", "finnhub", "oanda"))],
)
def test_captured_feeds_give_the_backtests_decisions(site, tmp_path, name):
    files = sorted(shared_file("feeds").glob(f"{name}*"))
    messages = [
        line
        for file in files
        for line in (
            file.read_text().splitlines() if file.suffix == ".jsonl" else [json.dumps(json.loads(file.read_text()))]
        )
    ]
    capture, budgets, out = tmp_path / "capture.jsonl", tmp_path / "fitted.toml", tmp_path / "out.jsonl"
    capture.write_text("\n".join(messages))
    # Under max_jump_pct a first price counts after a minute, and some of these messages have no time.
    budgets.write_text(re.sub("max_(jump|gap)_pct.*", "", site.run("fit", capture, "--format", name).stdout))
    site.run("backtest", capture, "--format", name, "--budgets", budgets, "--decisions", out)
    # A message with no time of its own takes the broker's.
    expected = [json.loads(line) | {"ts": None} for line in out.read_text().splitlines()]

    def replay(socket):
        assert socket.recv() == "subscribe me"
        for message in messages:
            socket.send(message)
        for _ in socket:
            pass

    port = spare_port()
    with mosquitto(tmp_path, port), websocket(replay) as ws_port:
        for source in ([f"mqtt://127.0.0.1:{port}/feed"], [f"ws://127.0.0.1:{ws_port}", "--subscribe", "subscribe me"]):
            with Deployment(site.bootstrap, site.prefix + source[0][:2], tmp_path) as each:
                each.run("apply", budgets, "--partitions", 1)
                each.worker()
                each.start("feed", *source, "--format", name).ready()
                if source[0].startswith("mqtt"):
                    send(port, [("feed", message) for message in messages])
                assert by_budget(made | {"ts": None} for made in each.read(count=len(expected))) == by_budget(expected)


@pytest.mark.long
def test_mqtt_loses_nothing_and_spends_no_id_twice_when_the_feed_is_killed_or_kafka_stops(tmp_path):
    port = spare_port()
    source = f"mqtt://127.0.0.1:{port}/items/+"
    with (
        own_broker(tmp_path / "kafka") as broker,
        mosquitto(tmp_path, port),
        Deployment(broker.address, "alloc", tmp_path) as site,
    ):
        site.apply({"b": ITEMS}, "--partitions", 1)
        worker, feed = site.worker(), site.start("feed", source).ready()
        send(port, items(range(1000)))
        feed.kill()
        send(port, items(range(1000, 2000)))
        feed = site.start("feed", source).ready()
        site.read(count=2000)
        assert "session" not in feed.log
        broker.stop()
        send(port, items(range(2000, 3000)))
        time.sleep(0.5)
        feed.kill()  # it has received messages that Kafka never took
        broker.launch()
        broker.wait_until_ready()
        site.start("feed", source).ready()
        wait_for(lambda: int(site.status()["b"]["spent"]) >= 3000, "every item")
        assert Counter(each["id"] for each in site.read() if each["action"] == "accept") == Counter(range(3000))
        worker.stop()


@pytest.mark.parametrize("version", ["5", pytest.param("3.1.1", marks=pytest.mark.long)])
def test_mqtt_over_tls_with_a_login_reconnects_and_trades_no_retained_price(site, tmp_path, version):
    files, port, passwords = certificates(tmp_path), spare_port(), tmp_path / "passwords"
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", passwords, "user", "pass-phrase"], check=True)
    settings = f"cafile {files.ca}\ncertfile {files.server}\nkeyfile {files.server}\npassword_file {passwords}"
    login = {"auth": {"username": "user", "password": "pass-phrase"}, "tls": {"ca_certs": str(files.ca)}}
    arguments = ["feed", f"mqtts://user@127.0.0.1:{port}/p/#", "--source-ca", files.ca, "--mqtt-version", version]
    site.apply({"b": SALE}, "--partitions", 1)
    with mosquitto(tmp_path, port, settings):
        send(port, [("p/b", "10", True)], **login)
        site.start(*arguments, env={"STREAM_ALLOC_SOURCE_PASSWORD": "wrong"}).fails_with("can't connect")
        feed = site.start(*arguments, env={"STREAM_ALLOC_SOURCE_PASSWORD": "pass-phrase"}).ready()
        send(port, [("p/b", "2"), ("p/b", b"\xffjunk")], **login)
        assert site.read("dead-letters", 1)[0]["reason"] == "bad_json"
    wait_for(lambda: http_get(feed.url + "/readyz")[0] == 503)
    with mosquitto(tmp_path, port, settings):
        feed.ready()
        send(port, [("p/other", '{"stream": "b", "price": 3}')], **login)
        wait_for(lambda: site.read("events")[-1].get("price") == 3)
    assert {each["price"] for each in site.read("events")[1:]} == {2, 3}
    assert (feed.metrics()["feed_messages_total", "passed_over"], feed.metrics()["feed_reconnects_total",] >= 1) == (
        1,
        True,
    )
    assert (feed.metrics()["feed_gaps_total",], "has forgotten our session" in feed.log) == (1, True)
    feed.stop()
    assert "pass-phrase" not in feed.log
    assert "--client-id" not in feed.log


def test_two_feeds_with_one_mqtt_client_id_are_told_of_it(site, tmp_path):
    site.apply({"b": SALE}, "--partitions", 1)
    with mosquitto(tmp_path, port := spare_port()):
        feeds = [site.start("feed", f"mqtt://127.0.0.1:{port}/p/#") for _ in range(2)]
        wait_for(lambda: all("--client-id" in feed.log for feed in feeds), "the advice")


def test_a_websocket_subscribes_again_shows_error_replies_and_hides_its_token(site, tmp_path):
    files, connections = certificates(tmp_path), []
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(files.server)

    def flaky(socket):
        connections.append(socket.recv())
        socket.send(json.dumps({"type": "error", "msg": "no such \x1b symbol"}))
        socket.send(json.dumps({"type": "trade", "data": [{"s": "b", "p": len(connections), "t": 1_700_000_000_000}]}))
        if len(connections) > 1:
            for _ in socket:
                pass

    site.apply({"b": SALE}, "--partitions", 1)
    with websocket(flaky, ssl=context) as port:
        source = f"wss://127.0.0.1:{port}/?token=hunter2"
        site.start("feed", source).fails_with("CERTIFICATE_VERIFY_FAILED")
        feed = site.start("feed", source, "--source-ca", files.ca, "--format", "finnhub", "--subscribe", "hello")
        assert [each["price"] for each in site.read("events", 3)[1:]] == [1, 2]
        wait_for(lambda: "no such" in feed.log)
        feed.stop()
    assert connections == ["hello"] * 2
    assert "hunter2" not in feed.log


@pytest.mark.long
def test_a_websocket_waits_as_asked_outlives_a_403_paces_its_subscriptions_and_counts_its_gap(site):
    knocks, subscribed = [], []

    def door(connection, request):
        knocks.append(time.monotonic())
        status = {1: 403, 2: 429, 4: 403}.get(len(knocks))
        response = connection.respond(status, "no") if status else None
        if status == 429:
            response.headers["Retry-After"] = "2"
        return response

    def handler(socket):
        socket.send(json.dumps({"stream": "b", "price": len(knocks)}))
        if len(knocks) > 3:
            subscribed.extend(socket)

    site.apply({"b": SALE}, "--partitions", 1)
    with websocket(handler, process_request=door) as port:
        site.start("feed", f"ws://127.0.0.1:{port}").fails_with("HTTP 403")
        feed = site.start("feed", f"ws://127.0.0.1:{port}", *(f"--subscribe={n}" for n in range(6)))
        assert [each["price"] for each in site.read("events", 3)[1:]] == [3, 5]
        wait_for(lambda: len(subscribed) == 6)
        assert time.monotonic() - knocks[-1] > 1.25  # at most four a second
        assert (feed.metrics()["feed_gaps_total",], "was missed" in feed.log) == (1, True)
        feed.stop()
    assert knocks[2] - knocks[1] >= 2
    assert subscribed == list("012345")


def test_retry_after_holds_seconds_or_a_date():
    assert seconds_to_wait(formatdate(time.time() + 1000, usegmt=True)) == pytest.approx(1000, abs=60)
    assert [seconds_to_wait(text) for text in ("120", "-1", "soon", "nan", "1e99")] == [120, 0, 0, 0, 3 * 86_400]


def test_another_topic_is_fed_exactly_once_across_kills(site):
    site.apply({"b": SALE}, "--partitions", 1)
    site.admin.create_topics([NewTopic(site.topic("raw"), 2)])[site.topic("raw")].result()
    arguments = ["feed", f"kafka://{site.bootstrap}/{site.topic('raw')}", "--select", "{id: n, price: p}"]
    for start in (0, 15_000):
        records = (
            {"key": "b", "value": json.dumps({"n": n, "p": 2}), "partition": n % 2}
            for n in range(start, start + 15_000)
        )
        site.produce(({"raw": record} for record in records), topic="raw")
        feed = site.start(*arguments)
        wait_for(lambda feed=feed: feed.metrics().get(("feed_events_total",)))
        feed.kill()
    site.run(*arguments, "--until-end")
    assert sorted(each["id"] for each in site.read("events")[1:]) == list(range(30_000))
    assert "own events topic" in site.run("feed", f"kafka:///{site.topic('events')}", expect=2).stderr


def test_a_file_with_a_late_conflict_sends_nothing_and_a_table_may_be_piped(site, tmp_path):
    site.apply({"b": SALE}, "--partitions", 1)
    (tmp_path / "late.csv").write_text("symbol;price\n" + "b;1.5\n" * 60_000 + "b;1,5\n")
    assert "line 60002" in site.run("feed", tmp_path / "late.csv", expect=2).stderr
    result = site.run("feed", "-", "--stream", "b", "--rate", 50, input="date;close\n02.01.2024;2,5\n01.01.2024;n/a\n")
    assert "line 3" in result.stderr
    assert result.stderr.count("price is column 2 'close'") == 1
    assert site.read("events")[1:] == [{"type": "price", "stream": "b", "ts": 1704153600000, "price": 2.5}]
    log = site.run("feed", "-", input='{"stream": "B", "last": 1}\n').stderr
    assert ("no budget read stream 'B'" in log, "price is 'last'" in log, "'B'; no times" in log) == (True, True, True)
    assert "no message could be read" in site.run("feed", "-", input='{"stream": "b", "prise": 1}\n', expect=2).stderr
