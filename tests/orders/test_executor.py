"""examples/executor.py with the real ccxt, against a venue on loopback."""

import asyncio
import itertools
import json
import sys
import threading
import time
from collections import Counter
from decimal import Decimal
from types import SimpleNamespace

import ccxt
import pytest

from examples import executor
from examples.practice_venue import Venue
from stream_alloc.local_kafka.broker import child_process
from tests.support.deployment import clean_env
from tests.support.services import wait_for
from tests.support.shared import ROOT

NO_ANSWER = (None, None)
IN_FLIGHT = 0.6  # seconds; the venue refuses a request that is older than 0.5


class UnreliableVenue(Venue):
    """Treats each order that it is sent in the next of its `moods`."""

    def __init__(self):
        super().__init__("USD/JPY")
        self.moods, self.shown = itertools.repeat("fills"), Counter()
        self.before_answering = lambda: None
        self.lock = threading.Lock()

    def settings(self):
        settings = super().settings() | {"enableRateLimit": False}
        settings["options"]["recvWindow"] = 500
        return settings

    def find(self, query):
        with self.lock:
            return super().find(query)

    def place(self, query):
        assert (query["type"], query["timeInForce"]) == ("LIMIT", "IOC")
        mood, amount = next(self.moods), Decimal(query["quantity"])
        self.shown[mood] += 1
        if mood == "rejects":
            return 400, {"code": -2010, "msg": "Account has insufficient balance for requested action."}
        if mood == "trades late":
            threading.Timer(0.2, self.in_time, [query, amount]).start()
        if mood in ("loses it", "trades late"):
            return NO_ANSWER
        filled = {"part-fills": (amount * Decimal("0.37")).quantize(Decimal("0.01")), "fills nothing": 0}
        answer = self.in_time(query, filled.get(mood, amount))
        self.before_answering()
        return {
            "trades silently": NO_ANSWER,
            "trades and fails": (503, {"code": -1007, "msg": "Send status unknown; execution status unknown."}),
            "calls it a duplicate": (400, {"code": -2010, "msg": "Duplicate order sent."}),
            "acknowledges": (200, answer[1] | {"status": "NEW", "executedQty": "0", "cummulativeQuoteQty": "0"}),
        }.get(mood, answer)

    def in_time(self, query, filled):
        with self.lock:
            if time.time() * 1000 > int(query["timestamp"]) + int(query["recvWindow"]):
                return 400, {"code": -1021, "msg": "Timestamp for this request is outside of the recvWindow."}
            return 200, self.trade(query, filled)

    def total(self, key="executedQty"):
        return sum(Decimal(order[key]) for order in list(self.orders))


@pytest.fixture
def venue(tmp_path):
    with UnreliableVenue() as venue:
        venue.file = tmp_path / "venue.json"
        venue.file.write_text(json.dumps(venue.settings()))
        venue.exchange = executor.connect(venue.file)
        assert venue.exchange.urls.keys() == {"api"}
        assert set(venue.exchange.urls["api"].values()) == {f"http://127.0.0.1:{venue.server_port}"}
        threading.Thread(target=venue.serve_forever, args=[0.02], daemon=True).start()
        yield venue
        venue.shutdown()


def execute(venue, age=0, **changes):
    order = {"budget": "yen", "stream": "s", "seq": 7, "action": "sell", "amount": "100.00", "limit": 150.0004}
    decision = order | {"ts": (time.time() - age) * 1000} | changes
    options = SimpleNamespace(symbol="USD/JPY", max_age=30, in_flight=IN_FLIGHT)
    return executor.fill_of(decision, asyncio.run(executor.execute(venue.exchange, decision, options)))


@pytest.mark.parametrize(
    ("mood", "filled"),
    [
        ("fills", 100),
        ("part-fills", 37),
        ("fills nothing", 0),
        ("rejects", 0),
        ("loses it", 100),
        ("trades late", 100),
        ("trades silently", 100),
        ("trades and fails", 100),
        ("calls it a duplicate", 100),
        ("acknowledges", 100),
    ],
)
def test_it_reports_what_the_venue_traded_and_places_nothing_twice(venue, mood, filled):
    venue.moods = itertools.chain([mood], itertools.repeat(mood if mood == "rejects" else "fills"))
    for fill in (execute(venue), execute(venue), execute(venue, age=40)):  # as after restarts
        assert (Decimal(fill["filled"]), fill["order"], fill["final"]) == (filled, 7, True)
    assert venue.total() == filled
    assert [order["clientOrderId"] for order in venue.orders] == ([] if mood == "rejects" else ["yen-7"])


def test_an_order_that_is_too_old_is_released_and_not_sent(venue):
    assert execute(venue, age=31)["filled"] == "0"
    assert not venue.shown


@pytest.mark.parametrize(("action", "limit", "price"), [("sell", 150.0004, 150.001), ("buy", 150.0006, 150)])
def test_the_limit_is_rounded_inwards(venue, action, limit, price):
    assert execute(venue, action=action, limit=limit)["price"] == price
    assert venue.orders[0]["side"] == action.upper()


def test_an_older_order_with_the_same_id_is_not_booked(venue):
    execute(venue)
    venue.orders[0]["time"] -= 86_400_000
    with pytest.raises(SystemExit, match="older order with the id yen-7"):
        execute(venue)


@pytest.mark.parametrize(("code", "error"), [(-2014, ccxt.AuthenticationError), (-1100, ccxt.BadRequest)])
def test_nothing_is_released_if_the_venue_refuses_the_question(venue, code, error):
    venue.find = lambda query: (400, {"code": code, "msg": "no"})
    with pytest.raises(error):
        execute(venue)
    assert not venue.shown


def test_the_ledger_equals_the_venue_though_worker_and_executor_are_killed(site, venue, tmp_path):
    amount, kills = Decimal(2000), 3
    sale = {"kind": "sell", "amount": "2000", "step": "0.01", "low": 140, "high": 160, "slippage": 0.001}
    site.apply({"yen": sale | {"confirm": True, "participation": 0.5, "max_amount": 80}}, "--partitions", 1)
    faults = ["part-fills", "rejects", "trades silently", "part-fills", "loses it", "fills nothing", "trades late"]
    venue.moods = itertools.cycle([mood for fault in faults for mood in (fault, "fills", "fills")])
    command = [sys.executable, ROOT / "examples/executor.py", "yen", "USD/JPY", "--live", venue.file]
    executors, workers = [], [site.worker()]

    def start_executor():
        log = tmp_path / f"executor-{len(executors)}.log"
        executors.append(child_process([*map(str, command), f"--in-flight={IN_FLIGHT}"], log, clean_env() | site.env))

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
            assert executors[-1].returncode == -9, (tmp_path / f"executor-{len(executors) - 1}.log").read_text()
            start_executor()
        if len(workers) <= kills and venue.total() >= amount * len(workers) / (kills + 1):
            workers[-1].kill()
            workers.append(site.worker())
        return venue.total() >= amount and len(workers) > kills

    ticks, producer, venue.before_answering = itertools.count(), site.producer(), kill_executor
    start_executor()
    try:
        wait_for(trade_on, "the sale to end", 180)
        producer.flush(30)
        wait_for(lambda: site.status()["yen"]["spent"] == "2000.00", "the last fill")
    finally:
        executors[-1].kill()
        executors[-1].wait()
    status = site.status()["yen"]
    assert (len(executors), len(workers)) == (kills + 1, kills + 1)
    assert set(faults) <= venue.shown.keys()
    assert (venue.total(), status["reserved"], status["open_orders"]) == (Decimal(status["spent"]), "0.00", 0)
    assert status["alg"] == pytest.approx(float(venue.total("cummulativeQuoteQty")))
    assert status["ratio"] >= status["ratio_floor"]
    placed = {order["clientOrderId"]: Decimal(order["executedQty"]) for order in venue.orders}
    assert len(placed) == len(venue.orders)
    booked = Counter()
    for decision in site.read():
        if decision["action"] == "settle":
            booked[f"yen-{decision['order']}"] += Decimal(decision["amount"])
    assert +booked == +Counter(placed)
    assert not site.read("dead-letters")
    site.audit()
    print(f"{len(placed)} orders placed; {dict(venue.shown)}")
