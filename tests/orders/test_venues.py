"""The example executor's way with one order, through ccxt's own request code, at a stand-in for each venue."""

import asyncio
import hashlib
import itertools
import json
import math
import random
import time
from dataclasses import replace
from decimal import Decimal

import pytest
import requests

from examples.execution import desk, venue
from examples.execution.journal import Journal
from examples.execution.orders import Order
from stream_alloc.core.errors import StreamAllocError, UsageError
from stream_alloc.kafka.log import LogError
from tests.orders.stand_ins import STAND_INS, SYMBOL, Binance, Bitfinex, Bybit, Coinbase, Trade

PAUSE = 0.01


def only_at(*kinds):
    return pytest.mark.parametrize("opened", kinds, indirect=True)


@pytest.fixture(scope="module", autouse=True)
def on_loopback_and_in_haste():
    send = requests.Session.send

    def checked(session, request, **options):
        if not request.url.startswith("http://127.0.0.1:"):
            pytest.fail(f"ccxt was about to call {request.url}")
        return send(session, request, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(requests.Session, "send", checked)
        for module in (desk, venue):
            patch.setattr(module, "FIRST_PAUSE", PAUSE)
        yield


@pytest.fixture(scope="module", params=STAND_INS)
def opened(request, tmp_path_factory):
    with request.param().serving(tmp_path_factory.mktemp("venue") / "venue.json") as stand_in:
        stand_in.venue = venue.open_venue(stand_in.file, SYMBOL)
        yield stand_in


@pytest.fixture
def stand_in(opened):
    opened.reset()
    opened.venue._pause = opened.venue._quiet_until = 0
    return opened


def an_order(age=0, **changes):
    now = int(time.time() * 1000)
    order = Order("yen", "s", 7, now - 1000 * age, "sell", "100.00", 150.0, "topic", 0, 41, now)
    return replace(order, **changes)


class Run:
    """An executor whose Kafka is a list, and whose every `work` is a new start. `commits` is how many more succeed."""

    def __init__(self, stand_in, *orders):
        self.stand_in, self.orders = stand_in, orders
        self.stored, self.fills, self.commits = {}, [], math.inf

    async def send(self, batches):
        self.batches = batches
        return []

    async def commit(self):
        if (left := self.commits) <= 0:
            raise LogError("fenced")
        self.commits = left - 1
        self.stored, *fills = (json.loads(batch.records[0][1]) for batch in self.batches)
        self.fills += fills

    def work(self, seconds=20, until=None):
        async def loop():
            journal = Journal(self, "executors", b"yen", "events", "topic", "me", self.stored)
            at, end = desk.Desk(self.stand_in.venue, journal, 30, PAUSE), time.monotonic() + seconds
            for order in self.orders:
                if order.offset >= journal.positions.get(0, 0):
                    at.add(order)
            while time.monotonic() < end and len(self.fills) < len(self.orders) and not (until and until()):
                await at.step() or await asyncio.sleep(0.003)

        asyncio.run(loop())
        assert all(fill["final"] for fill in self.fills)
        return [(fill["order"], Decimal(fill["filled"]), fill.get("price")) for fill in self.fills]

    def ask_again(self, times=4):
        asked = len(self.stand_in.requests)
        return self.work(until=lambda: len(self.stand_in.requests) >= asked + times)


@pytest.mark.parametrize(
    ("mood", "filled"),
    [
        ("fills", 100),
        ("part-fills", 37),
        ("fills nothing", 0),
        ("rejects", 0),
        ("is rate-limited", 0),
        ("acknowledges", 100),
        ("trades late", 100),
        ("trades silently", 100),
        ("trades and fails", 100),
        ("trades and babbles", 100),
        ("trades and redirects", 100),
        ("calls it a duplicate", 100),
    ],
)
def test_it_sends_once_and_reports_what_was_traded(stand_in, mood, filled):
    stand_in.moods, stand_in.lag = itertools.repeat(mood), 3 * PAUSE
    assert Run(stand_in, an_order()).work() == [(7, filled, 150 if filled else None)]
    assert (stand_in.shown, stand_in.total()) == ({mood: 1}, filled)


@pytest.mark.parametrize("mood", ["acknowledges", "trades silently"])
def test_a_look_up_that_shows_nothing_neither_sends_nor_releases_though_it_restarts(stand_in, mood):
    stand_in.moods, stand_in.lag = itertools.repeat(mood), 3600
    run = Run(stand_in, an_order(amount="600.00"))
    assert run.ask_again() == run.ask_again() == []
    stand_in.lag = 0
    assert run.work() == [(7, 600, 150)]
    assert stand_in.total() == 600


@pytest.mark.parametrize("commits", [0, 1])
def test_a_crash_on_either_side_of_the_request_trades_once(stand_in, commits):
    run = Run(stand_in, an_order())
    run.commits = commits
    with pytest.raises(LogError):
        run.work()
    assert stand_in.total() == 100 * commits
    run.commits, stand_in.lag = math.inf, 10 * PAUSE
    assert run.work() == [(7, 100, 150)]
    assert stand_in.total() == 100


def test_a_purchase_is_a_purchase(stand_in):
    assert Run(stand_in, an_order(side="buy")).work() == [(7, 100, 150)]
    assert [trade.side for trade in stand_in.trades] == ["buy"]


def test_a_seq_that_comes_again_after_a_restore_has_another_id(stand_in):
    before = an_order()
    for order in (before, replace(before, topic_id="restored")):
        assert Run(stand_in, order).work() == [(7, 100, 150)]
    assert len({trade.client_id for trade in stand_in.trades}) == 2


@only_at(Binance)
def test_a_lost_order_stays_reserved_and_holds_up_no_other(stand_in, capsys):
    stand_in.moods = iter(["loses it", "fills"])
    lost = an_order()
    run = Run(stand_in, lost, an_order(seq=8, offset=42))
    assert run.ask_again(16) == [(8, 100, 150)]
    advice = f"how {stand_in.venue.client_id(lost)} ended. It stays reserved until the venue does, or you run "
    assert advice + "`stream-alloc settle yen 7 " in capsys.readouterr().out


@only_at(Binance)
def test_a_journal_of_format_1_is_taken_up(stand_in):
    run = Run(stand_in, an_order())
    run.stored = json.loads(
        '{"v": 1, "owner": "9f", "began": 1774000000000, "topic_id": "topic", "positions": [[0, 42]], "sent": '
        '[{"budget": "yen", "stream": "s", "seq": 7, "ts": 1774600000000, "side": "sell", "amount": "100.00", '
        '"limit": 150.0, "topic_id": "topic", "partition": 0, "offset": 41, "published": 1774600000009}]}'
    )
    client_id = hashlib.sha256(b"topic yen-7 1774600000000").hexdigest()[:18]
    stand_in.trades.append(Trade(1, client_id, "sell", Decimal(100), Decimal(151), Decimal(40), 1774600000100))
    assert run.work() == [(7, 40, 151)]
    assert not stand_in.shown


@only_at(Coinbase, Bitfinex)
def test_a_plain_no_releases_the_order_whatever_its_reason(stand_in, monkeypatch):
    closed = {"success": False, "error_response": {"error": "ORDER_ENTRY_DISABLED", "message": ""}}
    answer = (500, ["error", 10100, "apikey: invalid"]) if stand_in.name == "bitfinex" else (200, closed)
    monkeypatch.setattr(stand_in, "no_funds", answer)
    stand_in.moods = iter(["rejects"])
    assert Run(stand_in, an_order()).work() == [(7, 0, None)]


@only_at(Coinbase)
def test_a_no_that_speaks_of_a_duplicate_is_looked_up(stand_in):
    stand_in.moods = iter([(200, '{"success": false, "error_response": {"error": "DUPLICATE_CLIENT_ORDER_ID"}}')])
    assert Run(stand_in, an_order()).work() == [(7, 100, 150)]


@only_at(Bybit)
def test_a_timeout_that_ccxt_calls_an_invalid_order_is_no_refusal(stand_in):
    stand_in.moods = iter([(200, '{"retCode": 170146, "retMsg": "Order creation timeout"}')])
    assert Run(stand_in, an_order()).work() == [(7, 100, 150)]


@only_at(Binance)
@pytest.mark.parametrize("changes", [{"age": 31}, {"amount": "0.001"}, {"side": "buy", "limit": 0.0009}])
def test_an_order_that_is_too_old_or_too_small_is_released_unsent(stand_in, changes):
    assert Run(stand_in, an_order(**changes)).work() == [(7, 0, None)]
    assert not stand_in.shown


@only_at(Binance)
@pytest.mark.parametrize(("days_ago", "filled"), [(0, 40), (1, 100)])
def test_what_the_first_release_placed_is_booked_unless_it_is_an_older_order(stand_in, days_ago, filled):
    placed = int(time.time() - days_ago * 86_400) * 1000
    stand_in.trades.append(Trade(1, "yen-7", "sell", Decimal(100), Decimal(150), Decimal(40), placed))
    assert Run(stand_in, an_order()).work() == [(7, filled, 150)]
    assert stand_in.shown.total() == days_ago


@only_at(Binance)
def test_a_clock_that_is_off_is_named_and_asked_about_ever_more_seldom(stand_in, capsys):
    stand_in.trouble = 400, {"code": -1021, "msg": "Timestamp for this request is outside of the recvWindow."}
    run = Run(stand_in, an_order())
    assert run.ask_again(5) == []
    times = [when for when, _ in stand_in.requests]
    assert all(later - earlier >= PAUSE * 2**turn for turn, (earlier, later) in enumerate(itertools.pairwise(times)))
    assert "outside of the recvWindow.\"} (check this machine's clock); waiting 0.16 s" in capsys.readouterr().out
    stand_in.trouble = None
    assert run.work() == [(7, 100, 150)]


@only_at(Binance)
@pytest.mark.parametrize("status", [403, 418, 429])
def test_it_obeys_retry_after(stand_in, capsys, status):
    stand_in.trouble = status, {}, {"Retry-After": "120"}
    assert Run(stand_in, an_order()).work(until=lambda: stand_in.requests) == []
    assert Run(stand_in, an_order()).work(seconds=10 * PAUSE) == []
    said = capsys.readouterr().out
    assert (len(stand_in.requests), f" {status} " in said, "waiting 120 s" in said) == (1, True, True)
    assert "signature" not in said


@only_at(Binance)
@pytest.mark.parametrize(("code", "error"), [(-2014, "AuthenticationError"), (-1100, "BadRequest")])
def test_it_stops_if_the_venue_refuses_the_question(stand_in, code, error):
    stand_in.trouble = 400, {"code": code, "msg": "no"}
    run = Run(stand_in, an_order())
    with pytest.raises(StreamAllocError, match=f"open orders stay reserved: {error}"):
        run.work()
    assert not run.fills


@only_at(Bitfinex)
@pytest.mark.parametrize("side", ["sell", "buy"])
def test_significant_digits_keep_a_limit_that_fits_them(stand_in, side):
    assert Run(stand_in, an_order(side=side, limit=1.0795)).work() == [(7, 100, 1.0795)]


@only_at(Binance, Bitfinex)
def test_the_price_is_the_nearest_that_the_venue_takes_inside_the_limit(stand_in):
    chance = random.Random(1)
    for limit in [9.99996, 10.0006, 99999.5, 150.0004, *(10 ** chance.uniform(-2.9, 7) for _ in range(60))]:
        exact = Decimal(str(limit))
        tick = Decimal(10) ** (max(-8, exact.adjusted() - 4) if stand_in.name == "bitfinex" else -3)
        for side, inwards in (("sell", math.ceil), ("buy", math.floor)):
            assert Decimal(stand_in.venue.terms(an_order(side=side, limit=limit))[1]) == inwards(exact / tick) * tick


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"exchange": "coinbaseexchange", "url": "http://127.0.0.1:1"}', "at coinbaseexchange. It trades at binance"),
        ('{"exchange": "Exchange"}', "no sure way"),
        ("[]", "must hold a JSON object"),
        ("{", "must hold a JSON object"),
    ],
)
def test_a_venue_that_it_cannot_make_safe_is_refused_before_any_request(tmp_path, text, cause):
    (tmp_path / "venue.json").write_text(text)
    with pytest.raises(UsageError, match=cause):
        venue.open_venue(tmp_path / "venue.json", SYMBOL)
