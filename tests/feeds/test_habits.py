"""The habits of well-known venues, at a local WebSocket server, into real Kafka."""

import gzip
import json
import socket
import threading
from contextlib import suppress

import pytest
from websockets.exceptions import ConnectionClosed

from stream_alloc.feeds.silence import Silence
from stream_alloc.feeds.websocket import _carrying_over
from tests.feeds.test_live import SALE, websocket
from tests.support.services import http_get, spare_port, wait_for

SELECT = ("--stream", "b", "--select", "data.{bid: b, ask: a, bid_size: B}")


@pytest.fixture
def site(site):
    site.apply({"b": SALE}, "--partitions", 1)
    return site


def quote(**fields):
    return json.dumps({"data": fields})


def logged(feed):
    return feed.log.replace('\\"', '"')


def sides(events):
    return [(each["bid"], each["ask"], each.get("bid_size")) for each in events[1:]]


def test_a_refused_login_is_quoted_and_the_feed_is_ready_only_once_it_delivers(site):
    connections, let_in = [], threading.Event()

    def venue(connection):
        connections.append(login := connection.recv())
        connection.send(json.dumps({"event": "error", "msg": f"bad key {json.loads(login)['apiKey']}"}))
        connection.send(json.dumps({"event": "tick"}))
        if len(connections) > 1:
            let_in.wait(60)
            connection.send(quote(b=1, a=2))
            for _ in connection:
                pass

    with websocket(venue) as port:
        feed = site.start("feed", f"ws://127.0.0.1:{port}", *SELECT, "--subscribe", '{"apiKey": "hunter2"}')
        words = 'the source said {"event": "error", "msg": "bad key …"}, then {"event": "tick"}'
        wait_for(lambda: f"no event has come yet; {words}" in logged(feed), "the venue's words")
        assert f"{words}; trying again" in logged(feed)
        assert http_get(f"{feed.url}/readyz") == (503, f"no event has come yet; {words}\n")
        assert feed.metrics()["feed_connected",] == 0
        let_in.set()
        feed.ready().stop()
    assert "hunter2" not in feed.log


def test_heartbeats_gzip_partial_quotes_and_silence(site):
    """The venue sends nothing until it has had heartbeats, and then only answers them."""
    frames = [quote(b=1, a=2, B=5), quote(b=1.5), quote(B=7), " " * (2 << 20) + quote(b=9), quote(a=3)]
    frames = [gzip.compress(frame.encode()) for frame in frames]
    scripts, heard = iter([[*frames, frames[0][:-9]], [quote(a=4)]]), []

    def venue(connection):
        with suppress(ConnectionClosed):
            for number, message in enumerate(connection):
                heard.append(message)
                for frame in ["pong", *(next(scripts, []) if number == 0 else [])]:
                    connection.send(frame)

    flags = ["--heartbeat", "ping", "--heartbeat-every", 0.1, "--idle-timeout", 1, "--partial-quotes"]
    with websocket(venue) as port:
        feed = site.start("feed", f"ws://127.0.0.1:{port}", *SELECT, *flags)
        quotes = sides(site.read("events", 6))
        feed.stop()
    assert quotes == [(1, 2, 5), (1.5, 2, 5), (1.5, 2, 7), (1.5, 3, 7), (None, 4, None)]  # the last, after a reconnect
    assert [each["reason"] for each in site.read("dead-letters")] == ["too_large", "unreadable"]
    assert (set(heard), len(heard) > 2, ": no event for " in feed.log) == ({"ping"}, True, True)


def test_each_stream_has_its_own_quote_and_a_null_withdraws_a_side():
    complete = _carrying_over(null_is_unchanged=False)
    complete({"stream": "A", "bid": 1, "ask": 2})
    assert complete({"stream": "B", "bid": 7}) == {"stream": "B", "bid": 7, "ask": None}
    assert complete({"stream": "A", "price": 3}) == {"stream": "A", "price": 3}
    assert complete({"stream": "A", "ask_size": 9}) == {"stream": "A", "bid": 1, "ask": 2, "ask_size": 9}
    assert complete({"stream": "A", "bid": None}) == {"stream": "A", "bid": None, "ask": 2, "ask_size": 9}


def test_a_confirmed_subscription_may_be_quiet_until_its_limit_but_not_give_only_junk(monkeypatch):
    silence = Silence(limit=60, password="swordfish")
    assert silence.problem() is None
    for said in (b"no \x1b swordfish", b'{"access_token": "abc.def"}', b"id " + b"a1" * 20, b"four", b"five"):
        silence.hear(said, gave_event=False)
    said = 'no \\x1b …, then {"access_token": "…"}, then id …, then five'
    assert silence.problem() == f"no event has come yet; the source said {said}"
    silence.hear(b"{}", gave_event=True)
    silence.hear(b"closed", gave_event=False)
    assert silence.problem() is None
    monkeypatch.setattr(silence, "seconds", lambda: 61)
    assert (silence.news(), silence.news()) == (["no event for 61 s; the source said closed"], [])


def test_a_token_does_not_follow_a_redirect_to_another_origin(site):
    logins = []

    def noting(connection, request):
        logins.append(request.headers.get("Authorization"))

    def redirecting(connection, request):
        noting(connection, request)
        response = connection.respond(302, "")
        response.headers["Location"] = f"ws://127.0.0.1:{other}"
        return response

    with websocket(list, process_request=noting) as other, websocket(list, process_request=redirecting) as port:
        site.start("feed", f"ws://127.0.0.1:{port}", env={"STREAM_ALLOC_SOURCE_PASSWORD": "hunter2"})
        wait_for(lambda: len(logins) > 1, "the redirect")
    assert logins[:2] == ["Bearer hunter2", None]


def test_an_mqtt_broker_that_hangs_up_after_accepting_is_tried_again(site):
    with socket.create_server(("127.0.0.1", port := spare_port())) as broker:
        broker.settimeout(60)
        feed = site.start("feed", f"mqtt://127.0.0.1:{port}/p/#", "--mqtt-version", "3.1.1")
        for _ in range(3):
            with broker.accept()[0] as connection:
                connection.recv(1000)
                connection.sendall(b"\x20\x02\0\0")  # CONNACK
    assert feed.process.poll() is None
