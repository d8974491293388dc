"""The messages of named feeds as events. Each reader returns none for a message with no price that could be had."""

from collections.abc import Callable
from typing import Any, Final

Fields = dict[str, Any]

# Regular, automatic, intermarket sweep, odd lot, extended hours. The rest mark auctions, late reports and the like.
_FINNHUB_ON_MARKET: Final = {"1", "7", "8", "12", "24"}


class ErrorReply(Exception):
    """The source says that something is wrong."""


def _trade(stream: Any, price: Any, size: Any, *, ts: Any, id: Any = None) -> Fields:
    return {"type": "price", "stream": stream, "price": price, "size": size, "ts": ts, "id": id}


def _quote(stream: Any, bid: tuple[Any, Any], ask: tuple[Any, Any], *, ts: Any, id: Any = None) -> Fields:
    """Each side is a price and a size."""
    sides = {"bid": bid[0], "bid_size": bid[1], "ask": ask[0], "ask_size": ask[1]}
    return {"type": "price", "stream": stream, **sides, "ts": ts, "id": id}


def _at(cells: list[Any], place: int) -> Any:
    return cells[place] if place < len(cells) else None


def binance(message: Any) -> list[Fields]:
    if isinstance(message, list):
        return [event for part in message for event in binance(part)]
    if "error" in message or ("code" in message and "msg" in message):
        raise ErrorReply(message.get("error") or message["msg"])
    if "stream" in message:
        return binance(message["data"])
    # Insurance fund, deleveraging and block trades are done off the book.
    if "result" in message or "lastUpdateId" in message or message.get("X", "MARKET") != "MARKET":
        return []
    match message.get("e", "bookTicker"):
        case "trade":
            return [_trade(message["s"], message["p"], message.get("q"), ts=message["T"], id=message["t"])]
        case "aggTrade":
            return [_trade(message["s"], message["p"], message.get("q"), ts=message["T"], id=message["a"])]
        case "bookTicker":
            bid, ask = (message["b"], message.get("B")), (message["a"], message.get("A"))
            return [_quote(message["s"], bid, ask, ts=message.get("T"), id=message.get("u"))]
        case "24hrTicker" | "24hrMiniTicker":
            return [_trade(message["s"], message["c"], message.get("Q"), ts=message["E"])]
        case "kline":
            return [_trade(message["s"], message["k"]["c"], None, ts=message["E"])]
    return []


def coinbase(message: Any) -> list[Fields]:
    if "events" in message and "type" not in message:
        return [offer for event in message["events"] for offer in _coinbase_advanced(message, event)]
    # last_match repeats a trade from before the subscription, and an auction's prices are indicative.
    match message["type"]:
        case "ticker" | "match":
            return [_coinbase_trade(message)]
        case "error":
            raise ErrorReply(": ".join(str(message[key]) for key in ("message", "reason") if key in message))
    return []


def _coinbase_advanced(message: Any, event: Any) -> list[Fields]:
    if message["channel"] in ("ticker", "ticker_batch"):
        return [_coinbase_ticker(ticker, message["timestamp"]) for ticker in event["tickers"]]
    if message["channel"] == "market_trades" and event["type"] != "snapshot":  # a snapshot lists old trades
        oldest_first = sorted(event["trades"], key=lambda trade: str(trade.get("trade_id")).zfill(30))
        return [_coinbase_trade(trade) for trade in oldest_first]
    return []


def _coinbase_trade(trade: Any) -> Fields:
    size = trade.get("size", trade.get("last_size"))
    return _trade(trade["product_id"], trade["price"], size, ts=trade.get("time"), id=trade.get("trade_id"))


def _coinbase_ticker(ticker: Any, ts: Any) -> Fields:
    bid, ask = ((ticker.get(side) or None, ticker.get(f"{side}_quantity")) for side in ("best_bid", "best_ask"))
    if bid[0] or ask[0]:
        return _quote(ticker["product_id"], bid, ask, ts=ts)
    return _trade(ticker["product_id"], ticker["price"], None, ts=ts)


def kraken(message: Any) -> list[Fields]:
    if isinstance(message, list):
        return _kraken_v1(message)
    if "errorMessage" in message or message.get("success") is False:
        raise ErrorReply(message.get("errorMessage") or message.get("error"))
    if "event" in message or "method" in message:
        return []
    if message["channel"] == "ticker":
        return [_kraken_ticker(ticker) for ticker in message["data"]]
    if message["channel"] == "trade" and message["type"] != "snapshot":  # a snapshot lists old trades
        return [
            _trade(each["symbol"], each["price"], each.get("qty"), ts=each["timestamp"], id=each.get("trade_id"))
            for each in message["data"]
        ]
    return []


def _kraken_ticker(ticker: Any) -> Fields:
    bid, ask = ((ticker[side], ticker.get(f"{side}_qty")) for side in ("bid", "ask"))
    return _quote(ticker["symbol"], bid, ask, ts=ticker.get("timestamp"))


def _kraken_v1(message: list[Any]) -> list[Fields]:
    _, body, *_, channel, pair = message
    match channel:
        case "trade":
            return [_trade(pair, trade[0], trade[1], ts=trade[2]) for trade in body]
        case "ticker":
            return [_quote(pair, (body["b"][0], _at(body["b"], 2)), (body["a"][0], _at(body["a"], 2)), ts=None)]
        case "spread":
            return [_quote(pair, (body[0], _at(body, 3)), (body[1], _at(body, 4)), ts=body[2])]
    return []


def finnhub(message: Any) -> list[Fields]:
    if message["type"] == "error":
        raise ErrorReply(message.get("msg"))
    return [
        _trade(each["s"], each["p"], each.get("v") or None, ts=each["t"])  # a currency's volume is always 0
        for each in (message["data"] if message["type"] == "trade" else ())
        if _FINNHUB_ON_MARKET.issuperset(map(str, each.get("c") or ()))
    ]


def oanda(message: Any) -> list[Fields]:
    if "errorMessage" in message:
        raise ErrorReply(message["errorMessage"])
    if message.get("type") == "HEARTBEAT" or message.get("tradeable") is False:
        return []
    if message.get("status", "tradeable") != "tradeable" or not (message["bids"] or message["asks"]):
        return []
    bid, ask = (
        (book[0]["price"], book[0].get("liquidity")) if book else (None, None)
        for book in (message["bids"], message["asks"])
    )
    return [_quote(message["instrument"], bid, ask, ts=message["time"])]


FORMATS: Final[dict[str, Callable[[Any], list[Fields]]]] = {
    "binance": binance,
    "coinbase": coinbase,
    "kraken": kraken,
    "kraken-v1": kraken,
    "kraken-v2": kraken,
    "finnhub": finnhub,
    "oanda": oanda,
}
