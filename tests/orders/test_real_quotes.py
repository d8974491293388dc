"""Share quotes and a Binance capture, with their own sizes."""

import csv
import json
from decimal import ROUND_DOWN, Decimal
from functools import cache

import pytest

from stream_alloc import Allocator
from stream_alloc.readers.messages.formats import binance
from tests.orders.desk import exact_optimum
from tests.support.maths import MONDAY
from tests.support.shared import shared_file


@cache
def shares():
    """The first day. The file's sizes are in lots of 100."""
    with shared_file("quotes/taq_quotes.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [
        {"bid": row["BID"], "ask": row["OFR"], "bid_size": 100 * Decimal(row["BIDSIZ"])}
        | {"ask_size": 100 * Decimal(row["OFRSIZ"])}
        for row in rows
        if float(row["DT"]) < float(rows[0]["DT"]) + 43_200
    ]


@cache
def bitcoin():
    """Quotes and trades, mixed as they came."""
    lines = shared_file("feeds/binance_spot_btcusdt_trade_bookticker.jsonl").read_text().splitlines()
    return [tick for line in lines for tick in binance(json.loads(line))]


MARKETS = {
    shares: {"amount": "10000", "step": "1", "range_pct": 2, "min_amount": "100", "participation": "0.5"},
    bitcoin: {"amount": "5", "step": "0.00001", "range_pct": 0.1, "min_notional": "5", "participation": "0.25"},
}


@pytest.mark.parametrize("kind", ["sell", "buy"])
@pytest.mark.parametrize("market", MARKETS)
def test_orders_fit_their_quotes_and_opt_is_within_a_basis_point(market, kind):
    ticks, table, side = market(), MARKETS[market], "bid" if kind == "sell" else "ask"
    deadline, step = len(ticks) * 3 // 4, Decimal(table["step"])
    window = {"finish": True, "ends": MONDAY + deadline + 3_600_000, "finish_before": "1h", "emit": "actions"}
    allocator = Allocator({"b": {"kind": kind, **table, **window}})
    lots, standing = [], {"price": None}
    for number, tick in enumerate(ticks):
        is_trade = "price" in tick
        price, size = (tick["price"], tick["size"]) if is_trade else (tick[side], tick[f"{side}_size"])
        price, size = Decimal(price), (Decimal(size) * Decimal(table["participation"])).quantize(step, ROUND_DOWN)
        lot = standing
        if is_trade or price != standing["price"]:
            lot = {"price": price, "size": 0, "taken": 0}
            lots.append(lot)
            standing = standing if is_trade else lot
        if number <= deadline:
            lot["size"] = max(lot["size"], size)
        for order in allocator.offer(tick | {"stream": "b", "ts": MONDAY + number}):
            amount = Decimal(order["amount"])
            lot["taken"] += amount
            assert lot["taken"] <= size
            assert amount >= Decimal(table.get("min_amount", 0))
            assert amount * price >= Decimal(table.get("min_notional", 0))
    [status] = allocator.status()
    assert Decimal(status["spent"]) == sum(lot["taken"] for lot in lots) == Decimal(table["amount"])
    assert status["phase"] == "finished"
    bound = lots[0]["price"] * (1 + Decimal(str(table["range_pct"])) / (-100 if kind == "sell" else 100))
    exact = float(exact_optimum(kind, [(lot["price"], lot["size"]) for lot in lots], Decimal(table["amount"]), bound))
    print(f"{status['orders']} orders; OPT is off by {status['opt'] / exact - 1:.2e}")
    assert status["opt"] == pytest.approx(exact, rel=1e-4)
    assert status["opt"] >= exact if kind == "sell" else status["opt"] <= exact
    assert status["ratio"] >= status["ratio_floor"]
