"""Venues on loopback, each with the paths, id rules and answers that ccxt's code for it expects.

None refuses an id that it has seen, so an order that is sent twice trades twice.
"""

import itertools
import json
import re
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

SYMBOL = "ETH/EUR"
NO_ANSWER = (None, None)


@dataclass
class Trade:
    id: int
    client_id: str
    side: str
    amount: Decimal
    price: Decimal
    filled: Decimal
    ms: int

    def status(self, whole, part, none):
        return whole if self.filled == self.amount else part if self.filled else none


class StandIn(ThreadingHTTPServer):
    """Treats each order in the next of its `moods`. Its look-up shows a trade after `lag` seconds."""

    id_pattern = r"[\w-]{1,36}"
    duplicate = None  # its answer to an id that is in use
    options = None

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Request)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.reset()

    def reset(self):
        self.trades, self.requests, self.shown = [], [], Counter()
        self.moods, self.lag, self.trouble = itertools.repeat("fills"), 0, None
        self.before_answering = lambda: None

    @contextmanager
    def serving(self, file):
        login = {"apiKey": "key", "secret": "c2VjcmV0", "password": "word", "enableRateLimit": False}
        options = {"maxRetriesOnFailure": 3, "fetchMarkets": {"types": ["spot"]}} | (self.options or {})
        self.file = file
        file.write_text(json.dumps({"exchange": self.name, "url": self.url, "options": options} | login))
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        with self:
            yield self
            self.shutdown()

    @property
    def name(self):
        return type(self).__name__.lower()

    def total(self):
        return sum(trade.filled for trade in list(self.trades))

    def visible(self, client_id=None):
        """Somebody else's order comes first, wherever the question lets it."""
        other = Trade(10**6, "77", "sell", Decimal(5), Decimal(9), Decimal(0), int(time.time() * 1000))
        ours = [trade for trade in list(self.trades) if trade.ms <= (time.time() - self.lag) * 1000]
        return [trade for trade in [other, *ours] if client_id in (None, trade.client_id)]

    def place(self, client_id, side, amount, price, is_ioc):
        mood, amount = next(self.moods), Decimal(amount)
        self.shown[mood] += 1
        if mood == "rejects" or not (is_ioc and re.fullmatch(self.id_pattern, str(client_id))):
            return self.no_funds
        if mood == "is rate-limited":
            return 429, {}
        if mood == "loses it":
            return NO_ANSWER
        filled = {"part-fills": round(amount * Decimal("0.37"), 2), "fills nothing": Decimal(0)}.get(mood, amount)
        ms = int(time.time() * 1000) + (100 if mood == "trades late" else 0)
        trade = Trade(len(self.trades) + 1, str(client_id), side.lower(), amount, Decimal(price), filled, ms)
        self.trades.append(trade)
        self.before_answering()
        if isinstance(mood, tuple):
            return mood[0], json.loads(mood[1])
        return {
            "trades silently": NO_ANSWER,
            "trades late": NO_ANSWER,
            "trades and fails": (503, {}),
            "trades and babbles": (200, "<html>"),
            "trades and redirects": (307, {}, {"Location": self.url + self.requests[-1][1]}),
            "calls it a duplicate": self.duplicate or NO_ANSWER,
        }.get(mood) or (200, self.acknowledge(trade, bare=mood == "acknowledges"))


class Binance(StandIn):
    no_funds = 400, {"code": -2010, "msg": "Account has insufficient balance for requested action."}
    duplicate = 400, {"code": -2010, "msg": "Duplicate order sent."}
    options = {"fetchCurrencies": False, "fetchMargins": False}  # noqa: RUF012

    def answer(self, method, path, asked):
        if path == "/exchangeInfo":
            steps = [
                {"filterType": "PRICE_FILTER", "tickSize": "0.001"},
                {"filterType": "LOT_SIZE", "stepSize": "0.01"},
            ]
            market = {"symbol": "ETHEUR", "baseAsset": "ETH", "quoteAsset": "EUR", "status": "TRADING"}
            return 200, {"symbols": [market | {"orderTypes": ["LIMIT"], "filters": steps}]}
        if method == "POST":
            terms = (asked[key] for key in ("newClientOrderId", "side", "quantity", "price"))
            return self.place(*terms, asked["timeInForce"] == "IOC")
        for trade in self.visible(asked["origClientOrderId"]):
            return 200, self.acknowledge(trade, bare=False)
        return 400, {"code": -2013, "msg": "Order does not exist."}

    def acknowledge(self, trade, bare):
        order = {"symbol": "ETHEUR", "orderId": trade.id, "clientOrderId": trade.client_id, "time": trade.ms}
        order |= {"status": trade.status("FILLED", "EXPIRED", "EXPIRED"), "price": trade.price}
        order |= {"origQty": trade.amount, "executedQty": trade.filled}
        return order if bare else order | {"cummulativeQuoteQty": trade.filled * trade.price}


class Kraken(StandIn):
    id_pattern = r"[ -~]{1,18}"
    no_funds = 200, {"error": ["EOrder:Cost minimum not met"]}  # which ccxt has no class for

    def answer(self, method, path, asked):
        if path.endswith("/AddOrder"):
            terms = (asked[key] for key in ("cl_ord_id", "type", "volume", "price"))
            return self.place(*terms, asked["timeinforce"] == "IOC")
        market = {"altname": "ETHEUR", "base": "ETH", "quote": "EUR", "pair_decimals": 3, "lot_decimals": 2}
        result = {}  # also for QueryOrders with an empty txid
        if path.endswith("/AssetPairs"):
            result = {"XETHZEUR": market | {"status": "online"}}
        if path.endswith("/ClosedOrders"):
            result = {"closed": {f"O{each.id}": self.order(each) for each in self.visible(asked.get("cl_ord_id"))}}
        return 200, {"error": [], "result": result}

    def acknowledge(self, trade, bare):
        words = f"{trade.side} {trade.amount} ETHEUR @ limit {trade.price}"
        return {"error": [], "result": {"txid": [f"O{trade.id}"], "descr": {"order": words}}}

    def order(self, trade):
        order = {"cl_ord_id": trade.client_id, "status": trade.status("closed", "canceled", "canceled")}
        order |= {"descr": {"pair": "ETHEUR", "type": trade.side, "ordertype": "limit", "price": trade.price}}
        order |= {"opentm": trade.ms / 1000, "vol": trade.amount, "vol_exec": trade.filled}
        return order | {"price": trade.price if trade.filled else "0.00000"}


class Bybit(StandIn):
    no_funds = 200, {"retCode": 170131, "retMsg": "Insufficient balance."}
    duplicate = 200, {"retCode": 170141, "retMsg": ""}
    options = {"fetchOrder": {"acknowledged": True}}  # noqa: RUF012

    def answer(self, method, path, asked):
        if path == "/v5/order/create":
            terms = (asked[key] for key in ("orderLinkId", "side", "qty", "price"))
            return self.place(*terms, asked["timeInForce"] == "IOC")
        market = {"symbol": "ETHEUR", "baseCoin": "ETH", "quoteCoin": "EUR", "status": "Trading"}
        steps = {"lotSizeFilter": {"basePrecision": "0.01"}, "priceFilter": {"tickSize": "0.001"}}
        result = {
            "/v5/market/instruments-info": {"list": [market | steps]},
            "/v5/user/query-api": {"uta": 1},
            "/v5/order/realtime": {"list": [self.order(self.visible()[0])]},  # it has forgotten ours
            "/v5/order/history": {"list": [self.order(each) for each in self.visible(asked.get("orderLinkId"))]},
        }
        return 200, {"retCode": 0, "result": result.get(path, {})}

    def acknowledge(self, trade, bare):
        return {"retCode": 0, "result": {"orderId": str(trade.id), "orderLinkId": trade.client_id}}

    def order(self, trade):
        order = {"symbol": "ETHEUR", "orderId": str(trade.id), "orderLinkId": trade.client_id, "createdTime": trade.ms}
        order |= {"orderStatus": trade.status("Filled", "PartiallyFilledCanceled", "Cancelled"), "qty": trade.amount}
        return order | {"cumExecQty": trade.filled, "avgPrice": trade.price if trade.filled else ""}


class Okx(StandIn):
    id_pattern = r"[A-Za-z0-9]{1,32}"
    no_funds = 200, {"code": "1", "data": [{"sCode": "51008", "sMsg": "Order failed. Insufficient balance"}]}
    duplicate = 200, {"code": "1", "data": [{"sCode": "51016", "sMsg": ""}]}

    def answer(self, method, path, asked):
        if method == "POST":
            [asked] = asked
            return self.place(*(asked[key] for key in ("clOrdId", "side", "sz", "px")), asked["ordType"] == "ioc")
        if path.endswith("/trade/order"):
            for trade in self.visible(asked["clOrdId"]):
                return 200, {"code": "0", "data": [self.order(trade)]}
            return 200, {"code": "51603", "msg": "Order does not exist", "data": []}
        market = {"instId": "ETH-EUR", "instType": "SPOT", "baseCcy": "ETH", "quoteCcy": "EUR", "state": "live"}
        markets = [market | {"tickSz": "0.001", "lotSz": "0.01"}]
        return 200, {"code": "0", "data": markets if path.endswith("/instruments") else []}

    def acknowledge(self, trade, bare):
        return {"code": "0", "data": [{"ordId": str(trade.id), "clOrdId": trade.client_id, "sCode": "0"}]}

    def order(self, trade):
        order = {"instId": "ETH-EUR", "ordId": str(trade.id), "clOrdId": trade.client_id, "cTime": trade.ms}
        order |= {"state": trade.status("filled", "canceled", "canceled"), "sz": trade.amount}
        return order | {"accFillSz": trade.filled, "avgPx": trade.price if trade.filled else ""}


class Coinbase(StandIn):
    no_funds = 200, {"success": False, "error_response": {"error": "INVALID_LIMIT_PRICE", "message": ""}}
    options = {"fetchMarkets": "fetchMarketsV3"}  # noqa: RUF012

    def answer(self, method, path, asked):
        if method == "POST":
            [(kind, terms)] = asked["order_configuration"].items()
            size, price = terms["base_size"], terms["limit_price"]
            return self.place(asked["client_order_id"], asked["side"], size, price, kind == "sor_limit_ioc")
        if path.endswith("/orders/historical/batch"):
            return 200, {"orders": [self.order(each) for each in self.visible()]}
        market = {"product_id": "ETH-EUR", "base_currency_id": "ETH", "quote_currency_id": "EUR"}
        market |= {"product_type": "SPOT", "base_increment": "0.01", "price_increment": "0.001"}
        return 200, {"products": [market]} if path.endswith("/products") and not asked else {}

    def acknowledge(self, trade, bare):
        return {"success": True, "success_response": {"order_id": str(trade.id), "client_order_id": trade.client_id}}

    def order(self, trade):
        order = {"product_id": "ETH-EUR", "order_id": str(trade.id), "client_order_id": trade.client_id}
        order |= {"created_time": datetime.fromtimestamp(trade.ms / 1000, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")}
        order |= {"status": trade.status("FILLED", "CANCELLED", "CANCELLED"), "filled_size": trade.filled}
        return order | {"average_filled_price": trade.price if trade.filled else "0"}


class Bitfinex(StandIn):
    id_pattern = r"\d{1,14}"
    no_funds = 500, ["error", 10001, "Invalid order: not enough exchange balance for -100 ETHEUR"]

    def answer(self, method, path, asked):
        if path.endswith("/order/submit"):
            side, amount = "sell" if asked["amount"].startswith("-") else "buy", asked["amount"].lstrip("-")
            return self.place(asked["cid"], side, amount, asked["price"], asked["type"] == "EXCHANGE IOC")
        if path.endswith("/hist"):
            ends = ("EXECUTED @ 1(1)", "IOC CANCELED was: PARTIALLY FILLED @ 1(1)", "IOC CANCELED")
            return 200, [self.order(each, each.status(*ends), each.filled) for each in self.visible()]
        return 200, [[["ETHEUR", [None, None, None, "0.001", "5000"]]], [], [], []] if "info:pair" in path else []

    def acknowledge(self, trade, bare):
        return [trade.ms, "on-req", None, None, [self.order(trade, "ACTIVE", 0)], None, "SUCCESS", "Submitting"]

    def order(self, trade, status, filled):
        sign = -1 if trade.side == "sell" else 1
        head = [trade.id, None, int(trade.client_id), "tETHEUR", trade.ms, trade.ms]
        sizes = [sign * (trade.amount - filled), sign * trade.amount, "EXCHANGE IOC", None, None, None, 0]
        return [*head, *sizes, status, None, None, trade.price, trade.price if filled else 0]


STAND_INS = (Binance, Kraken, Bybit, Okx, Coinbase, Bitfinex)


class Request(BaseHTTPRequestHandler):
    def do_GET(self):
        venue, url = self.server, urlsplit(self.path)
        text = self.rfile.read(int(self.headers["Content-Length"] or 0)).decode() or url.query
        asked = json.loads(text) if text.startswith(("{", "[")) else dict(parse_qsl(text))
        venue.requests.append((time.monotonic(), url.path))
        status, reply, *headers = venue.trouble or venue.answer(self.command, url.path, asked)
        with suppress(ConnectionError):
            if status:
                self.send_response(status)
                for header in dict(*headers).items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write((reply if isinstance(reply, str) else json.dumps(reply, default=str)).encode())

    do_POST = do_GET

    def log_message(self, *arguments):
        pass
