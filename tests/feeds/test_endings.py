"""A feed or a tail that did not do all its work says so, and leaves nothing behind that holds others up."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager

import pytest
from confluent_kafka.admin import NewTopic

from tests.support.deployment import COMMAND, Deployment, clean_env
from tests.support.services import http_get, own_broker, spare_port, wait_for

SALE = {"b": {"kind": "sell", "amount": 1000, "low": 1, "high": 10}}
PRICE = '{"stream": "b", "price": 2}\n'


@pytest.fixture
def applied(site):
    site.apply(SALE, "--partitions", 1)
    return site


@contextmanager
def started(site, *arguments, text="", env=None):
    """A command whose input stays open."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    env = clean_env() | site.env | (env or {})
    with subprocess.Popen([*COMMAND, *map(str, arguments)], env=env, text=True, **pipes) as command:
        try:
            command.stdin.write(text)
            command.stdin.flush()
            yield command
        finally:
            command.kill()


def stopped(command):
    command.send_signal(signal.SIGTERM)
    return command.wait(60), command.stderr.read()


def await_line(stream, text):
    assert any(text in line for line in stream)


@pytest.mark.parametrize("start", ["\n\n", 'ce": 2}\n'])
def test_a_live_pipe_is_sent_as_it_comes_however_it_starts(applied, start):
    address = f"127.0.0.1:{spare_port()}"
    with started(applied, "feed", "-", "--http", address, text=start + PRICE) as feed:
        assert applied.read("events", 2)[1]["price"] == 2
        # A reader may see the record before the feed hears that Kafka has it.
        wait_for(lambda: "feed_events_total 1" in http_get(f"http://{address}/metrics")[1], "the feed to know")
        assert stopped(feed)[0] == 0


def test_a_pipe_stopped_with_input_unsent_fails(applied):
    with started(applied, "feed", "-", "--rate", 1, text=PRICE * 200) as feed:
        applied.read("events", 2)
        status, log = stopped(feed)
    assert (status, "left unsent" in log) == (1, True)


def test_a_piped_table_says_that_it_waits_and_leaves_no_copy(applied, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    with started(applied, "feed", "-", text="price\n2\n", env={"TMPDIR": str(scratch)}) as feed:
        await_line(feed.stderr, "until it has ended")
        wait_for(lambda: list(scratch.glob("*/input")))
        assert stopped(feed)[0] == 1
    assert os.listdir(scratch) == []


def test_a_file_that_is_rewritten_stops_its_feed_before_a_torn_row(applied, tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("price\n" + "157.21\n" * 10_000)
    with started(applied, "feed", path, "--stream", "b", "--rate", 5) as feed:
        applied.read("events", 2)
        path.write_text("")
        assert (feed.wait(60), "changed while" in feed.stderr.read()) == (1, True)
    assert {each["price"] for each in applied.read("events")[1:]} == {157.21}


def test_a_source_that_gives_no_event_fails(applied):
    denial = '{"errorMessage": "Insufficient authorization"}\n'
    assert "only errors" in applied.run("feed", "-", "--format", "oanda", input=denial, expect=1).stderr
    applied.admin.create_topics([NewTopic(applied.topic("raw"), 1)])[applied.topic("raw")].result()
    applied.produce([{"raw": {"value": "junk"}}], topic="raw")
    assert "no message could" in applied.run("feed", f"kafka:///{applied.topic('raw')}", "--until-end", expect=2).stderr
    for topic in ("dead-letters", "decisions"):
        assert "would loop" in applied.run("feed", f"kafka:///{applied.topic(topic)}", expect=2).stderr


def test_until_end_waits_for_an_open_transaction_and_fails_if_stopped_first(applied):
    topic = applied.topic("raw")
    applied.admin.create_topics([NewTopic(topic, 1)])[topic].result()
    stranger = applied.producer(**{"transactional.id": topic, "transaction.timeout.ms": 300_000})
    stranger.init_transactions()
    stranger.begin_transaction()
    for name in ("raw", "notices"):
        stranger.produce(applied.topic(name), "aborted")
        stranger.flush()
        applied.produce([json.loads(PRICE)], topic=name)
    feeding, tailing = (
        ("feed", f"kafka:///{topic}", "--until-end"),
        ("tail", "--notices", "--from-start", "--until-end"),
    )
    for arguments in (feeding, tailing):
        with started(applied, *arguments) as command:
            await_line(command.stderr, "waiting for a transaction")
            assert stopped(command)[0] == 1
    with started(applied, *feeding) as feed, started(applied, *tailing) as tail:
        for command in (feed, tail):
            await_line(command.stderr, "waiting for a transaction")
        stranger.abort_transaction()
        assert (feed.wait(60), tail.wait(60), tail.stdout.read()) == (0, 0, PRICE)
    assert applied.read("events", 2)[1]["price"] == 2


@pytest.mark.long
def test_a_feed_names_its_missing_topic_and_tail_goes_on_after_an_outage(tmp_path):
    with own_broker(tmp_path / "kafka") as broker, Deployment(broker.address, "alloc", tmp_path) as site:
        site.apply(SALE, "--partitions", 1)
        with started(site, "tail", "--notices", "--from-start") as tail, started(site, "feed", "-", text=PRICE) as feed:
            site.produce([{"raw": {"value": "before"}}], topic="notices")
            assert tail.stdout.readline() == "before\n"
            site.read("events", 2)
            broker.stop()
            await_line(tail.stderr, "trying again")
            broker.launch()
            broker.wait_until_ready()
            site.produce([{"raw": {"value": "after"}}], topic="notices")
            site.admin.delete_topics([site.topic("events")])[site.topic("events")].result()
            print(PRICE, file=feed.stdin, flush=True)
            assert tail.stdout.readline() == "after\n"
            assert stopped(tail)[0] == 0
            await_line(feed.stderr, "topic alloc.events is missing")


def test_a_token_of_several_lines_is_refused_unseen(applied):
    env = {"STREAM_ALLOC_SOURCE_PASSWORD": "hunter2\nmore\n"}
    message = applied.run("feed", f"ws://127.0.0.1:{spare_port()}", env=env, expect=2).stderr
    assert ("bearer token" in message, "hunter2" in message) == (True, False)
