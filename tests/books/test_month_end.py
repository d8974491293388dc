"""Two months on a real Kafka, each against another side that keeps its own books."""

import csv
import io
import json
import random
import threading
from collections import Counter
from decimal import Decimal

import pytest
import requests

from examples import practice_venue
from examples.execution.orders import Order
from examples.execution.venue import open_venue
from stream_alloc import Allocator
from tests.books.support import CAMPAIGN, DAY, HOUR
from tests.support.maths import MONDAY
from tests.support.services import wait_for

KEY = {"STREAM_ALLOC_COMMAND_KEY": "a-key-of-sixteen-characters"}
MONTH = ("--from", "2026-01-05", "--to", "2026-02-05")
YEN = {
    "kind": "sell", "amount": 9000, "step": "0.01", "low": 145, "high": 155, "period": "week", "finish": True,
    "finish_before": "2d", "confirm": True, "slippage": 0.0005, "fee": 0.001, "emit": "changes", "ledger": True,
}  # fmt: skip


class Month:
    """Decides in-process, so that the other side can answer at once. A worker then decides the same events."""

    def __init__(self, table):
        self.budgets = {"b": table}
        self.allocator, self.events, self.answers = Allocator(self.budgets), [], 0

    def send(self, ts, **fields):
        self.events.append({"stream": "b", "ts": ts, **fields})
        decisions = self.allocator.offer(self.events[-1], now=ts)
        self.answers += len(decisions)
        return decisions[-1] if decisions else {}

    def play(self, site):
        site.env |= KEY
        site.apply(self.budgets, "--partitions", 2)
        site.produce(self.events)
        site.worker()
        site.read(count=self.answers)


def statement(site, *flags):
    return json.loads(site.run("statement", "b", "--format", "json", *flags).stdout)["rows"]


def reconcile(site, file, *flags, expect):
    report = json.loads(site.run("reconcile", "b", file, "--json", *flags, expect=expect).stdout)
    return {each["venue_id"] or each["ref"]: each["kind"] for each in report["differences"]}


@pytest.fixture
def venue(tmp_path):
    with practice_venue.Venue("USD/JPY") as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        (tmp_path / "venue.json").write_text(json.dumps(server.settings() | {"enableRateLimit": False}))
        server.client = open_venue(tmp_path / "venue.json", "USD/JPY")
        yield server
        server.shutdown()


def test_a_month_of_trades(site, venue, tmp_path):
    month, chance, price, prices = Month(YEN), random.Random(1), 150.0, []
    for ts in range(MONDAY, MONDAY + 28 * DAY, 3 * HOUR):
        prices.append(price := round(min(154, max(146, price + chance.gauss(0, 0.5))), 3))
        if (decision := month.send(ts, price=price)).get("action") == "sell":
            order = Order("b", "b", decision["seq"], ts, "sell", decision["amount"], decision["limit"], "", 0, 0, ts)
            venue.clock = lambda ts=ts: ts / 1000 + 0.2
            month.send(ts, **venue.client.send(order, *venue.client.terms(order)).event(order))
    month.send(MONDAY + 28 * DAY, price=140)
    assert sum(each["status"] == "EXPIRED" for each in venue.orders) > 10, "no part fills"
    voided, corrected = venue.orders.pop(2), venue.orders[12]
    corrected["fills"][0]["price"] = str(Decimal(corrected["price"]) + Decimal("0.125"))
    by_phone = {"qty": "777.77", "price": "151.203", "commission": "5.00"}
    venue.orders.append({"orderId": "TKT-1", "time": MONDAY + 9 * DAY, "fills": [by_phone]})
    (export := tmp_path / "trades.csv").write_text(requests.get(venue.settings()["url"] + "/trades.csv").text)
    month.play(site)

    [first_week, *_] = statement(site)
    twap, money = sum(prices[:56]) / 56, float(first_week["money"])
    assert (first_week["amount"], first_week["arrival_price"]) == ("9000.00", prices[0])
    assert float(first_week["gain_vs_twap"]) == pytest.approx(money - 9000 * twap, abs=0.01)
    assert float(first_week["gain_vs_arrival"]) == pytest.approx(money - 9000 * prices[0], abs=0.01)

    [extra] = {each["ref"] for each in site.read("ledger") if each["venue_id"] == str(voided["orderId"])}
    planted = {extra: "extra", str(corrected["orderId"]): "different", "TKT-1": "missing"}
    flags = (export, *MONTH, "--map", "fee=Fee")
    assert reconcile(site, *flags, expect=1) == reconcile(site, *flags, "--book", expect=0) == planted
    postings = site.read("ledger")
    assert "no differences" in site.run("reconcile", "b", *flags, "--book").stdout
    assert site.read("ledger") == postings

    fills = [(order["time"], each) for order in venue.orders for each in order["fills"]]
    for week, row in enumerate(statement(site, *MONTH)):
        own = [each for ts, each in fills if (ts - MONDAY) // (7 * DAY) == week]
        assert [Decimal(row[key]) for key in ("amount", "money", "fees")] == [
            sum(Decimal(each["qty"]) for each in own),
            sum(Decimal(each["qty"]) * Decimal(each["price"]) for each in own),
            sum(Decimal(each["commission"]) for each in own),
        ]
    assert week == 3
    assert site.audit()["postings"] == len(postings)

    why = site.run("tail", "--budget", "b", "--since", "2026-01-05T03:00", "--until", "2026-01-06", "--until-end")
    assert [json.loads(line) for line in why.stdout.splitlines()] == [
        each for each in site.read() if MONDAY + 3 * HOUR <= each["ts"] < MONDAY + DAY
    ]


def test_a_month_of_clicks(site, tmp_path):
    table = CAMPAIGN | {"amount": 10, "period": "day", "timezone": "Asia/Kolkata", "total": 400, "click_rate": 0.5}
    month, chance, bill = Month(table), random.Random(2), []
    for ts in range(MONDAY, MONDAY + 30 * DAY, HOUR):
        id = f"q{ts // HOUR}" if ts != MONDAY else '=HYPERLINK("x"), größer'
        bid = month.send(ts, type="auction", id=id, value=round(chance.uniform(2, 9), 2))
        if bid["action"] == "bid" and (chance.random() < 0.4 or ts == MONDAY):
            bill.append([id, ts, (Decimal(bid["amount"]) * 6 / 10).quantize(Decimal("0.01"))])
            month.send(ts + 9000, type="win", id=id, cost=str(bill[-1][2]))
    invalid = chance.sample(bill[1:-2], 39)
    bill[-1][2] += Decimal("0.07")
    unbilled, unheard = bill.pop(-2), ["lost-click", MONDAY + 3 * DAY, Decimal("1.11")]
    planted = {each[0]: "different" for each in (*invalid[1:], bill[-1])} | {
        unbilled[0]: "extra",
        unheard[0]: "missing",
    }
    billed_on = {id: ts for id, ts, _ in (*bill, unheard)}
    bill += [unheard, *([id, ts + chance.randint(1, 10) * DAY, -cost] for id, ts, cost in invalid)]
    with (export := tmp_path / "bill.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("Click ID", "Timestamp", "Cost"), *bill])
    month.play(site)

    id, ts, cost = invalid[0]
    refund = ("adjust", "b", "--id", "ivt-1", "--ref", id, "--at", ts, "--amount", -cost)
    assert "lacks" in site.run(*refund, env={"STREAM_ALLOC_COMMAND_KEY": ""}, expect=2).stderr
    assert f"gave back {cost}" in site.run(*refund).stdout
    assert "duplicate" in site.run(*refund).stdout
    assert "amount -999.00 is more than" in site.run("adjust", "b", "--id", "x", "--amount", -999, expect=1).stderr
    assert reconcile(site, export, "--book", expect=0) == planted
    assert reconcile(site, export, "--book", expect=0) == {}

    days = Counter()
    for id, _, cost in bill:
        days[(billed_on[id] - MONDAY + 11 * HOUR // 2) // DAY] += cost
    rows = statement(site, "--by", "day")
    assert [Decimal(row["amount"]) for row in rows] == [days[day] for day in sorted(days)]
    assert sum(Decimal(row["refunds"]) for row in rows) == sum(each[2] for each in (*invalid, unbilled))
    assert Decimal(site.status()["b"]["spent_all_windows"]) == days.total()
    listed = site.run("statement", "--by", "posting", "--format", "csv").stdout
    first, *rest = csv.DictReader(io.StringIO(listed.removeprefix("\ufeff")))
    assert (first["ref"], first["time"]) == ("'" + bill[0][0], "2026-01-05T05:30:00+05:30")
    assert sum(Decimal(row["amount"]) for row in (first, *rest)) == days.total()
    wait_for(lambda: site.audit()["postings"] == len(rest) + 1)
