"""An OpenRTB 2.6 bidder that spends one budget through leases. It needs `pip install aiohttp`.

    python examples/openrtb_bidder.py shoes --port 8080

Replace `value_of` with your model, and MARKUP with your advertisement. docs/leases.md has a walk-through.
"""

import argparse
import asyncio
import logging
import os
import signal
import uuid
from decimal import Decimal, InvalidOperation
from typing import Annotated

import msgspec
from aiohttp import web

from stream_alloc import Bidder, EventError

CURRENCY = "USD"  # the budget's
MARKUP = '<a href="https://shoes.example/"><img src="https://shoes.example/banner.png" alt="Shoes"></a>'
MILLE = 1000  # OpenRTB's prices are for a thousand impressions, and a budget's are for one
ENCODE = msgspec.json.Encoder(decimal_format="number").encode


def value_of(request, impression):
    """What showing this one impression is worth, or None to pass. Both are the exchange's own objects."""
    banner = impression.get("banner")
    if not banner or not banner.get("w") or not banner.get("h"):
        return None
    return 0.004 * banner["w"] * banner["h"] / (300 * 250)


class Banner(msgspec.Struct):
    w: Annotated[int, msgspec.Meta(ge=0, le=100_000)] | None = None
    h: Annotated[int, msgspec.Meta(ge=0, le=100_000)] | None = None


class Marketplace(msgspec.Struct):
    private_auction: int | None = 0


class Impression(msgspec.Struct):
    id: str
    bidfloor: Annotated[float, msgspec.Meta(ge=0, le=1e9)] | None = 0.0
    bidfloorcur: str | None = "USD"
    banner: Banner | None = None
    pmp: Marketplace | None = None


class BidRequest(msgspec.Struct):
    """The fields that are checked. Any others reach `value_of` as they came."""

    id: str
    imp: Annotated[list[Impression], msgspec.Meta(min_length=1)]
    cur: list[str] | None = None
    test: int | None = 0
    pmp: Marketplace | None = None  # some exchanges put it here


def is_open(checked):
    return not (checked.pmp and checked.pmp.private_auction)


def for_one(price):
    """None for a macro that came empty, unreplaced or encrypted."""
    try:
        amount = Decimal(price or "")
        return amount / MILLE if 0 <= amount <= 10**9 else None
    except InvalidOperation:
        return None


def make_app(bidder, budget, url, books_on):
    def bid_on(fields, impression, checked):
        if (checked.bidfloorcur or "USD") != CURRENCY or not is_open(checked):
            return None
        value, key = value_of(fields, impression), uuid.uuid4().hex  # exchanges' own ids may collide
        floor = Decimal(repr(checked.bidfloor or 0)) / MILLE
        if not value or not (amount := bidder.bid(budget, key, value, floor)):
            return None
        query = f"?id={key}&price=${{AUCTION_PRICE}}&min_to_win=${{AUCTION_MIN_TO_WIN}}"
        notices = {"nurl": f"{url}/win{query}", "burl": f"{url}/billing{query}", "lurl": f"{url}/loss{query}"}
        return {"id": key, "impid": checked.id, "price": amount * MILLE, "adm": MARKUP, "mtype": 1, **notices}

    async def auction(request):
        try:
            fields = msgspec.json.decode(await request.read())
            checked = msgspec.convert(fields, BidRequest)
            bids = []
            if not checked.test and is_open(checked) and CURRENCY in (checked.cur or [CURRENCY]):
                bids = [bid for pair in zip(fields["imp"], checked.imp, strict=True) if (bid := bid_on(fields, *pair))]
        except (msgspec.DecodeError, UnicodeError, RecursionError, EventError) as error:
            return web.Response(status=400, text=f"{error}\n")
        if not bids:
            return web.Response(status=204)
        body = ENCODE({"id": checked.id, "cur": CURRENCY, "seatbid": [{"bid": bids}]})
        return web.Response(body=body, content_type="application/json", headers={"x-openrtb-version": "2.6"})

    async def notice(request):
        kind, query = request.match_info["kind"], request.query
        if query.get("price") == "AUDIT" or (kind == "win" and books_on == "billing"):
            return web.Response(status=204)  # nothing is owed, or not yet
        report = bidder.loss if kind == "loss" else bidder.win
        try:
            report(
                budget, query.get("id", ""), for_one(query.get("price")), min_to_win=for_one(query.get("min_to_win"))
            )
        except EventError as error:
            return web.Response(status=400, text=f"{error}\n")
        return web.Response(status=204)

    async def counts(request):
        return web.json_response(bidder.counts(budget))

    app = web.Application()
    app.router.add_post("/bid", auction)
    app.router.add_get("/counts", counts)
    for add in (app.router.add_get, app.router.add_post):
        add("/{kind:win|billing|loss}", notice)
    return app


async def serve(flags):
    stopping = asyncio.Event()
    bidder = Bidder([flags.budget], bootstrap=flags.bootstrap, prefix=flags.prefix)
    url = flags.url or f"http://127.0.0.1:{flags.port}"
    runner = web.AppRunner(make_app(bidder, flags.budget, url, flags.books_on), access_log=None)
    await runner.setup()
    try:
        async with bidder:  # the server outlives it, so that open bids still hear their outcomes
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, stopping.set)
            await web.TCPSite(runner, "127.0.0.1", flags.port).start()
            print(f"bidding at {url}/bid", flush=True)
            await stopping.wait()
    finally:
        await runner.cleanup()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("budget")
    parser.add_argument("--port", type=int, default=8080, help="on loopback")
    parser.add_argument("--url", help="where the exchange reaches this process, for its notices")
    parser.add_argument(
        "--books-on",
        choices=("win", "billing"),
        default="win",
        help="with billing, a win costs nothing until it is billed, and bid_timeout must cover the wait",
    )
    parser.add_argument("--bootstrap", default=os.environ.get("STREAM_ALLOC_BOOTSTRAP", "127.0.0.1:9092"))
    parser.add_argument("--prefix", default=os.environ.get("STREAM_ALLOC_PREFIX", "alloc"))
    logging.basicConfig(level=logging.WARNING)
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # Bidder logs each fault once
    asyncio.run(serve(parser.parse_args()))
