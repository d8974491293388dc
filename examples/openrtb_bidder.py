"""An OpenRTB 2.6 bidder that spends one budget through leases. It needs `pip install aiohttp`.

    python examples/openrtb_bidder.py shoes --port 8080

Replace `value_of` with your model, and the constants with your own. docs/reference/leases.md has a walk-through.
Add `pace = true` to the budget, and set `pricing` to your exchange's kind of auction.

It answers 204 for a pass and 400 for a broken request. It passes on test requests, private auctions, other currencies,
and requests that block its domain, category or markup. With `imp.qty.multiplier` it books all the impressions.
It trusts every notice, so put it behind a proxy that admits only the exchange, with a --url for each process.
"""

import argparse
import asyncio
import logging
import os
import signal
import uuid
from decimal import ROUND_DOWN, Context, Decimal, InvalidOperation
from typing import Annotated

import msgspec
from aiohttp import web

from stream_alloc import Bidder, EventError

CURRENCY = "USD"  # the budget's
CREATIVE, DOMAIN, CATEGORY = "shoes", "shoes.example", "IAB18-5"
MARKUP = '<a href="https://{domain}/"><img src="https://{domain}/{w}x{h}.png" width="{w}" height="{h}" alt="Shoes"></a>'
MARKUP_TYPE = 2  # an XHTML banner, in the list that `btype` uses
MILLE = 1000  # OpenRTB's prices are for a thousand impressions, and a budget's are for one auction
DOWNWARDS = Context(prec=12, rounding=ROUND_DOWN)
ENCODE = msgspec.json.Encoder(decimal_format="number").encode


def value_of(request, impression, w, h):
    """What one impression at this size is worth, or None to pass. The first two are the exchange's own objects."""
    return 0.004 * w * h / (300 * 250)


class Size(msgspec.Struct):
    w: Annotated[int, msgspec.Meta(ge=0, le=100_000)] | None = None
    h: Annotated[int, msgspec.Meta(ge=0, le=100_000)] | None = None


class Banner(Size):
    format: list[Size] | None = None
    btype: list[int] | None = None

    def sizes(self):
        listed = [(size.w, size.h) for size in self.format or () if size.w and size.h]
        return listed or ([(self.w, self.h)] if self.w and self.h else [])


class Quantity(msgspec.Struct):
    """A screen in a public place is billed as many impressions."""

    multiplier: Annotated[float, msgspec.Meta(ge=0, le=1e9)]


class Marketplace(msgspec.Struct):
    private_auction: int | None = 0


class Impression(msgspec.Struct):
    id: str
    bidfloor: Annotated[float, msgspec.Meta(ge=0, le=1e9)] | None = 0.0
    bidfloorcur: str | None = "USD"
    banner: Banner | None = None
    qty: Quantity | None = None
    pmp: Marketplace | None = None


class BidRequest(msgspec.Struct):
    """The fields that are checked. Any others reach `value_of` as they came."""

    id: str
    imp: Annotated[list[Impression], msgspec.Meta(min_length=1)]
    cur: list[str] | None = None
    test: int | None = 0
    badv: list[str] | None = None
    bcat: list[str] | None = None
    cattax: int | None = 1
    pmp: Marketplace | None = None  # some exchanges put it here


def is_open(checked):
    return not (checked.pmp and checked.pmp.private_auction)


def wants_us(checked):
    """A blocked domain or category takes in those under it. CATEGORY can't be compared with another taxonomy's."""
    domains = (domain.lower().removeprefix("www.") for domain in checked.badv or ())
    if any(f".{DOMAIN}".endswith(f".{domain}") for domain in domains):
        return False
    if any(checked.cattax not in (None, 1) or f"{CATEGORY}-".startswith(f"{each}-") for each in checked.bcat or ()):
        return False
    return not checked.test and is_open(checked) and CURRENCY in (checked.cur or [CURRENCY])


def whole_cost(price, quantity):
    """None for a macro that came empty, unreplaced or encrypted."""
    try:
        price, quantity = Decimal(price or ""), Decimal(quantity)
        return price * quantity / MILLE if 0 <= price <= 10**9 and 0 < quantity <= 10**9 else None
    except InvalidOperation:
        return None


def make_app(bidder, budget, url, books_on):
    def bid_on(fields, impression, checked):
        banner, in_our_currency = checked.banner, (checked.bidfloorcur or "USD") == CURRENCY
        if not banner or MARKUP_TYPE in (banner.btype or ()) or not in_our_currency or not is_open(checked):
            return None
        value, w, h = max(((value_of(fields, impression, w, h) or 0, w, h) for w, h in banner.sizes()), default=[0] * 3)
        quantity = Decimal(repr(checked.qty.multiplier if checked.qty else 1))
        floor, key = Decimal(repr(checked.bidfloor or 0)), uuid.uuid4().hex  # exchanges' own ids may collide
        if not value or not quantity:
            return None
        if not (amount := bidder.bid(budget, key, value * float(quantity), whole_cost(floor, quantity))):
            return None
        price = max(floor, DOWNWARDS.divide(amount * MILLE, quantity))  # so that the whole costs no more than is held
        query = f"?id={key}&qty={quantity:f}&price=${{AUCTION_PRICE}}&min_to_win=${{AUCTION_MIN_TO_WIN}}"
        notices = {"nurl": f"{url}/win{query}", "burl": f"{url}/billing{query}", "lurl": f"{url}/loss{query}"}
        creative = {"crid": f"{CREATIVE}-{w}x{h}", "adomain": [DOMAIN], "cat": [CATEGORY], "w": w, "h": h, "mtype": 1}
        markup = MARKUP.format(domain=DOMAIN, w=w, h=h)
        return {"id": key, "impid": checked.id, "price": price, "adm": markup, **creative, **notices}

    async def auction(request):
        try:
            fields = msgspec.json.decode(await request.read())
            checked = msgspec.convert(fields, BidRequest)
            bids = []
            if wants_us(checked):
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
        cost, min_to_win = (whole_cost(query.get(key), query.get("qty", 1)) for key in ("price", "min_to_win"))
        try:
            report(budget, query.get("id", ""), cost, min_to_win=min_to_win)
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
