"""Places a budget's orders through ccxt and reports their fills. docs/treasury.md walks through it.

    python examples/executor.py BUDGET SYMBOL                     prints the orders, and changes nothing
    python examples/executor.py BUDGET SYMBOL --live venue.json   trades

It keeps no state: the venue knows what was placed, and Kafka what was reported. No real venue was tried.
"""

import argparse
import asyncio
import json
import math
import os
import sys
import time
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import ccxt
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

BOOTSTRAP = os.environ.get("STREAM_ALLOC_BOOTSTRAP", "127.0.0.1:9092")
PREFIX = os.environ.get("STREAM_ALLOC_PREFIX", "alloc")
FINAL = ("closed", "canceled", "expired", "rejected")
CLOCK_SKEW_MS = 60_000


def connect(path):
    """The file names a ccxt `exchange`, perhaps a `url` that replaces all of its own, and ccxt's settings."""
    settings = json.loads(path.read_text())
    name, url = settings.pop("exchange"), settings.pop("url", None)
    exchange = getattr(ccxt, name)(settings)
    if url:
        exchange.urls = {"api": dict.fromkeys(exchange.urls["api"], url)}
    return exchange


def limit_price(exchange, symbol, decision):
    """On the venue's tick. ccxt would take the nearest, which may lie beyond the limit."""
    tick = Decimal(str(exchange.market(symbol)["precision"]["price"]))
    if exchange.precisionMode == ccxt.DECIMAL_PLACES:
        tick = Decimal(10) ** -tick
    inwards = math.ceil if decision["action"] == "sell" else math.floor
    return float(inwards(Decimal(str(decision["limit"])) / tick) * tick)


async def execute(exchange, decision, options):
    """Returns the venue's finished order, or None if there is none and never will be."""
    symbol, client_id, refused = options.symbol, "{budget}-{seq}".format_map(decision), False
    while True:
        try:
            order = None
            with suppress(ccxt.OrderNotFound):  # ask first: we may have sent it before a crash or a timeout
                order = await asyncio.to_thread(exchange.fetch_order_with_client_order_id, client_id, symbol)
            if order is None:
                if refused or time.time() - decision["ts"] / 1000 > options.max_age:
                    return None
                side, amount, price = (
                    decision["action"],
                    float(decision["amount"]),
                    limit_price(exchange, symbol, decision),
                )
                terms = {"timeInForce": "IOC", "clientOrderId": client_id}
                order = await asyncio.to_thread(exchange.create_order, symbol, "limit", side, amount, price, terms)
            if (order["timestamp"] or math.inf) < decision["ts"] - CLOCK_SKEW_MS:
                sys.exit(f"the venue has an older order with the id {client_id}; give the budget a new name")
            if order["status"] in FINAL and order["filled"] is not None and (order["average"] or not order["filled"]):
                return order
            await asyncio.sleep(0.5)
        except (ccxt.InvalidOrder, ccxt.InsufficientFunds, ccxt.BadRequest, ccxt.OperationRejected) as error:
            if refused:
                raise  # it is the question that is refused, so nothing is known
            print(f"{client_id}: refused: {error}", flush=True)
            refused = True  # perhaps as a duplicate, so ask once more
        except ccxt.OperationFailed as error:
            print(f"{client_id}: no answer ({type(error).__name__}); asking again", flush=True)
            await asyncio.sleep(options.in_flight)


def fill_of(decision, order):
    fill = {"type": "fill", "stream": decision["stream"], "budget": decision["budget"], "order": decision["seq"]}
    traded = {"filled": str(order["filled"]), "price": order["average"]} if order else {"filled": "0"}
    return fill | traded | {"final": True}


async def orders_of(budget, consumer):
    async for record in consumer:
        decision = json.loads(record.value)
        if decision["budget"] == budget and decision["action"] in ("sell", "buy"):
            if "reserved" in decision:
                yield decision
            else:
                print("{budget}-{seq}: passed over, since it was made without confirm".format_map(decision), flush=True)


def decisions(**group):
    return AIOKafkaConsumer(
        f"{PREFIX}.decisions",
        bootstrap_servers=BOOTSTRAP,
        isolation_level="read_committed",  # or it would place orders that were aborted
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        max_poll_interval_ms=86_400_000,  # an order may wait out a venue's outage
        **group,
    )


async def dry_run(options):
    async with decisions() as consumer:
        async for decision in orders_of(options.budget, consumer):
            print("{budget}-{seq}: would {action} {amount}, limit {limit}".format_map(decision), flush=True)


async def trade(exchange, options):
    # With one instance id, a restart takes over at once and Kafka shuts out the executor before it.
    group = {"group_id": f"{PREFIX}.executor.{options.budget}", "group_instance_id": "executor"}
    async with (
        decisions(**group) as consumer,
        AIOKafkaProducer(bootstrap_servers=BOOTSTRAP, enable_idempotence=True) as producer,
    ):
        await asyncio.sleep(options.in_flight)  # for whatever that one sent last
        print(f"trading {options.symbol} for {options.budget}", flush=True)
        async for decision in orders_of(options.budget, consumer):
            fill = fill_of(decision, await execute(exchange, decision, options))
            await producer.send_and_wait(f"{PREFIX}.events", json.dumps(fill).encode(), key=fill["stream"].encode())
            await consumer.commit()  # only now; a fill that is sent twice is booked once
            print("{budget}-{seq}: {action} {amount}, filled".format_map(decision), fill["filled"], flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("budget")
    parser.add_argument("symbol", help="as ccxt spells it, such as BTC/USDT")
    parser.add_argument("--live", type=Path, metavar="FILE", help="trade, at the venue that FILE describes")
    parser.add_argument("--max-age", type=float, default=30, help="seconds after which a price is too old to trade on")
    parser.add_argument("--in-flight", type=float, default=12, help="seconds for which a lost request may still trade")
    options = parser.parse_args()
    if not options.live:
        asyncio.run(dry_run(options))
        return
    try:
        exchange = connect(options.live)
        exchange.load_markets()
        exchange.market(options.symbol)
        asyncio.run(trade(exchange, options))
    except (ccxt.BaseError, OSError) as error:
        sys.exit(f"stopped, and open orders stay reserved: {type(error).__name__}: {error}")


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
