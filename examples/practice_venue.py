"""A venue on loopback, to try the executor on: python examples/practice_venue.py USD/JPY venue.json [DEPTH]

It writes the executor's settings to that file, and answers the three calls of Binance's spot API that the
executor makes. Each order is filled at its limit, up to DEPTH (1,000) of it, for a fee of 0.1%. Its export for
`stream-alloc reconcile` is at /trades.csv.
"""

import json
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

FEE, FINEST = Decimal("0.001"), "0.00000001"


class Venue(ThreadingHTTPServer):
    def __init__(self, symbol, depth=1000):
        super().__init__(("127.0.0.1", 0), Request)
        self.base, self.quote = symbol.split("/")
        self.depth, self.orders = Decimal(depth), []
        self.clock = time.time

    def settings(self):
        return {
            "exchange": "binance",
            "url": f"http://127.0.0.1:{self.server_port}",
            "apiKey": "practice",
            "secret": "practice",
            "options": {"fetchMarkets": {"types": ["spot"]}, "fetchCurrencies": False, "fetchMargins": False},
        }

    def markets(self, query):
        filters = [{"filterType": "PRICE_FILTER", "tickSize": FINEST}, {"filterType": "LOT_SIZE", "stepSize": FINEST}]
        market = {"symbol": self.base + self.quote, "baseAsset": self.base, "quoteAsset": self.quote}
        return 200, {"symbols": [market | {"status": "TRADING", "orderTypes": ["LIMIT"], "filters": filters}]}

    def find(self, query):
        for order in self.orders:
            if order["clientOrderId"] == query["origClientOrderId"]:
                return 200, order
        return 400, {"code": -2013, "msg": "Order does not exist."}

    def place(self, query):
        """It doesn't refuse an id that it has seen: an order that is sent twice trades twice."""
        filled = min(Decimal(query["quantity"]), self.depth)
        order = {key: query[key] for key in ("symbol", "side", "type", "timeInForce", "price")} | {
            "orderId": len(self.orders) + 1,
            "clientOrderId": query["newClientOrderId"],
            "time": int(self.clock() * 1000),
            "status": "FILLED" if filled == Decimal(query["quantity"]) else "EXPIRED",
            "origQty": query["quantity"],
            "executedQty": str(filled),
            "cummulativeQuoteQty": str(filled * Decimal(query["price"])),
        }
        fee = {"commission": str(round(filled * Decimal(query["price"]) * FEE, 2)), "commissionAsset": self.quote}
        order["fills"] = [{"price": query["price"], "qty": str(filled), **fee}]
        self.orders.append(order)
        return 200, order

    def export(self, query):
        rows = ["Order ID,Time,Quantity,Price,Fee"]
        for order in self.orders:
            when = datetime.fromtimestamp(order["time"] / 1000, UTC).isoformat(timespec="milliseconds")
            rows += [
                "{},{},{qty},{price},{commission}".format(order["orderId"], when, **each) for each in order["fills"]
            ]
        return 200, "\n".join(rows) + "\n"


class Request(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        calls = {"/exchangeInfo": self.server.markets, "/order": self.server.find, "/trades.csv": self.server.export}
        self.answer(calls.get(url.path), url.query)

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        self.answer(self.server.place if self.path == "/order" else None, body)

    def answer(self, call, query):
        status, reply = call(dict(parse_qsl(query))) if call else (404, {})
        with suppress(ConnectionError):
            self.send_response(status)
            self.end_headers()
            self.wfile.write((reply if isinstance(reply, str) else json.dumps(reply)).encode())

    def log_message(self, *arguments):
        pass


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4) or "/" not in sys.argv[1] or not all(map(str.isdigit, sys.argv[3:])):
        sys.exit(__doc__)
    path = Path(sys.argv[2])
    if path.exists() and '"apiKey": "practice"' not in path.read_text():
        sys.exit(f"{path} is not the practice venue's own file; name another")
    with Venue(sys.argv[1], *sys.argv[3:]) as venue, suppress(KeyboardInterrupt):
        path.write_text(json.dumps(venue.settings(), indent=2))
        print(f"the practice venue is at {venue.settings()['url']}, and its export at /trades.csv", flush=True)
        venue.serve_forever()
