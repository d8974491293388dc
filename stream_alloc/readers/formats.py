"""The messages of named feeds as events. Each reader returns none for a message that holds no offer."""

from collections.abc import Callable
from typing import Any, Final

Fields = dict[str, Any]


class ErrorReply(Exception):
    """The source says that something is wrong."""


def _trade(stream: Any, price: Any, ts: Any, identity: Any = None) -> Fields:
    return {"type": "price", "stream": stream, "price": price, "ts": ts, "id": identity}


def _quote(stream: Any, bid: Any, ask: Any, ts: Any, identity: Any = None) -> Fields:
    return {"type": "price", "stream": stream, "bid": bid, "ask": ask, "ts": ts, "id": identity}


def binance(message: Any) -> list[Fields]:
    if isinstance(message, list):
        return [event for part in message for event in binance(part)]
    if "error" in message or ("code" in message and "msg" in message):
        raise ErrorReply(message.get("error") or message["msg"])
    if "stream" in message:
        return binance(message["data"])
    if "result" in message or "lastUpdateId" in message:
        return []
    match message.get("e", "bookTicker"):
        case "trade":
            return [_trade(message["s"], message["p"], message["T"], message["t"])]
        case "aggTrade":
            return [_trade(message["s"], message["p"], message["T"], message["a"])]
        case "bookTicker":
            return [_quote(message["s"], message["b"], message["a"], message.get("T"), message.get("u"))]
        case "24hrTicker" | "24hrMiniTicker":
            return [_trade(message["s"], message["c"], message["E"])]
        case "kline":
            return [_trade(message["s"], message["k"]["c"], message["E"])]
    return []


def coinbase(message: Any) -> list[Fields]:
    # last_match repeats a trade from before the subscription, which must not trade.
    match message["type"]:
        case "ticker" | "match":
            return [_trade(message["product_id"], message["price"], message.get("time"), message.get("trade_id"))]
        case "error":
            raise ErrorReply(f"{message.get('message')}: {message.get('reason')}")
    return []


def kraken(message: Any) -> list[Fields]:
    if isinstance(message, list):
        _, body, *_, channel, pair = message
        if channel == "trade":
            return [_trade(pair, trade[0], trade[2]) for trade in body]
        if channel == "ticker":
            return [_quote(pair, body["b"][0], body["a"][0], None)]
        return [_quote(pair, *body[:3])] if channel == "spread" else []
    if "errorMessage" in message or message.get("success") is False:
        raise ErrorReply(message.get("errorMessage") or message.get("error"))
    if "event" in message or "method" in message:
        return []
    if message["channel"] == "ticker":
        return [_quote(each["symbol"], each["bid"], each["ask"], each.get("timestamp")) for each in message["data"]]
    if message["channel"] == "trade" and message["type"] != "snapshot":  # a snapshot lists old trades
        return [
            _trade(each["symbol"], each["price"], each["timestamp"], each.get("trade_id")) for each in message["data"]
        ]
    return []


def finnhub(message: Any) -> list[Fields]:
    if message["type"] == "error":
        raise ErrorReply(message.get("msg"))
    return [_trade(each["s"], each["p"], each["t"]) for each in message["data"]] if message["type"] == "trade" else []


def oanda(message: Any) -> list[Fields]:
    if "errorMessage" in message:
        raise ErrorReply(message["errorMessage"])
    if message.get("type") == "HEARTBEAT" or message.get("tradeable") is False:
        return []
    if message.get("status", "tradeable") != "tradeable":
        return []
    bid, ask = (message[side][0]["price"] if message[side] else None for side in ("bids", "asks"))
    return [_quote(message["instrument"], bid, ask, message["time"])]


FORMATS: Final[dict[str, Callable[[Any], list[Fields]]]] = {
    "binance": binance,
    "coinbase": coinbase,
    "kraken": kraken,
    "kraken-v1": kraken,
    "kraken-v2": kraken,
    "finnhub": finnhub,
    "oanda": oanda,
}
