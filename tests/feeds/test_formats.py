"""Messages of each named feed's shape, written for these tests."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_alloc.core.records.events import Event
from stream_alloc.feeds.mqtt import stream_of
from stream_alloc.readers.messages.formats import FORMATS
from stream_alloc.readers.messages.translator import Translator
from stream_alloc.readers.reading import NO_TIME, Reading, Tally

MS, TEXT = 1_700_000_000_500, "2023-11-14T22:13:20.500999999Z"
TRADE, QUOTE = ("X", 2, 2, MS), ("X", 2, 3, MS)


def advanced(channel, kind="update", **event):
    return {"channel": channel, "timestamp": TEXT, "sequence_num": 1, "events": [{"type": kind, **event}]}


SHAPES = {
    "binance": [
        ({"stream": "x@trade", "data": {"e": "trade", "s": "X", "p": "2", "T": MS, "t": 1}}, TRADE),
        ({"u": 1, "s": "X", "b": "2", "a": "3"}, ("X", 2, 3, NO_TIME)),
        ({"e": "depthUpdate", "s": "X", "b": [["9", "1"]], "a": []}, "passed"),
        ({"e": "trade", "s": "X", "p": "2", "T": MS, "t": 1, "X": "MARKET"}, TRADE),
        *(
            ({"e": "trade", "s": "X", "p": "9", "T": MS, "t": 1, "X": kind}, "passed")
            for kind in ("INSURANCE_FUND", "ADL", "NA", "BLOCK")
        ),
        ({"e": "markPriceUpdate", "s": "X", "p": "9", "E": MS}, "passed"),
        ({"result": None, "id": 1}, "passed"),
        ({"code": 2, "msg": "no"}, "errors"),
    ],
    "coinbase": [
        ({"type": "match", "product_id": "X", "price": "2", "time": TEXT}, TRADE),
        ({"type": "last_match", "product_id": "X", "price": "9", "time": TEXT}, "passed"),
        ({"type": "error", "message": "no"}, "errors"),
        ({"type": "ticker", "product_id": "X"}, "skipped"),
        ({"type": "auction", "product_id": "X", "open_price": "9", "best_bid_price": "9"}, "passed"),
        (advanced("ticker", "snapshot", tickers=[{"product_id": "X", "price": "2"}]), TRADE),
        (
            advanced("ticker_batch", tickers=[{"product_id": "X", "price": "9", "best_bid": "2", "best_ask": "3"}]),
            QUOTE,
        ),
        (advanced("market_trades", trades=[{"product_id": "X", "price": "2", "time": TEXT}]), TRADE),
        (advanced("market_trades", "snapshot", trades=[{"product_id": "X", "price": "9", "time": TEXT}]), "passed"),
        (advanced("heartbeats", heartbeat_counter=3), "passed"),
        (advanced("l2_data", product_id="X", updates=[]), "passed"),
        ({"channel": "subscriptions", "events": [{"subscriptions": {"ticker": ["X"]}}]}, "passed"),
    ],
    "kraken": [
        ([1, [["2", "1", "1700000000.500999", "s", "l", ""]], "trade", "X"], TRADE),
        ([1, ["2", "3", "1700000000.5", "1", "1"], "spread", "X"], QUOTE),
        ({"channel": "ticker", "data": [{"symbol": "X", "bid": 2, "ask": 3, "timestamp": TEXT}]}, QUOTE),
        ({"channel": "trade", "type": "snapshot", "data": [{"symbol": "X", "price": 9}]}, "passed"),
        ({"event": "heartbeat"}, "passed"),
        ({"method": "subscribe", "success": False, "error": "no"}, "errors"),
    ],
    "finnhub": [
        ({"type": "trade", "data": [{"s": "X", "p": 2, "t": MS}]}, TRADE),
        ({"type": "trade", "data": [{"s": "X", "p": 2, "t": MS, "c": ["1", "12"]}]}, TRADE),
        ({"type": "trade", "data": [{"s": "X", "p": 9, "t": MS, "c": ["1", "21"]}]}, "passed"),
        ({"type": "ping"}, "passed"),
        ({"type": "error", "msg": "no"}, "errors"),
    ],
    "oanda": [
        ({"instrument": "X", "time": TEXT, "bids": [{"price": "2"}], "asks": [{"price": "3"}]}, QUOTE),
        ({"instrument": "X", "tradeable": False}, "passed"),
        ({"instrument": "X", "status": "non-tradeable", "bids": [{"price": "9"}], "asks": []}, "passed"),
        ({"instrument": "X", "time": TEXT, "bids": [], "asks": []}, "passed"),
        ({"type": "HEARTBEAT"}, "passed"),
    ],
}


@pytest.mark.parametrize(("name", "message", "expected"), [(name, *case) for name in SHAPES for case in SHAPES[name]])
def test_a_message_is_an_event_or_is_counted(name, message, expected):
    tally = Tally()
    outcomes = Translator(Reading(format=name)).translate(json.dumps(message).encode(), tally)
    events = [(each.stream, each.bid, each.ask, each.ts) for each in outcomes if isinstance(each, Event)]
    assert events == ([] if isinstance(expected, str) else [expected])
    assert [counter for counter in ("passed", "errors", "skipped") if getattr(tally, counter)] == [expected] * (
        not events
    )


def translated(name, message):
    return list(Translator(Reading(format=name)).translate(json.dumps(message).encode(), Tally()))


def test_coinbases_batch_of_trades_is_played_oldest_first():
    trades = [{"product_id": "X", "trade_id": str(n), "price": str(n), "time": TEXT} for n in (11, 10, 9)]
    assert [each.bid for each in translated("coinbase", advanced("market_trades", trades=trades))] == [9, 10, 11]


KEYS = st.sampled_from(
    ["e", "s", "p", "T", "t", "type", "data", "stream", "channel", "price", "bids", "asks", "time", "ts"]
)
LEAVES = (
    st.sampled_from(["trade", "ticker", "match", "2", None, True])
    | st.floats(allow_nan=False)
    | st.integers()
    | st.text(max_size=5)
)


@given(
    st.sampled_from([None, *FORMATS]),
    st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner), max_leaves=8),
)
def test_every_fuzzed_message_is_accounted_for(name, message):
    tally = Tally()
    outcomes = list(Translator(Reading("s", format=name)).translate(json.dumps(message).encode(), tally))
    assert outcomes or tally.passed or tally.errors


@pytest.mark.parametrize(
    ("topic", "subscription", "stream"),
    [("prices/BTC/USD", "prices/#", "BTC/USD"), ("fx/JPY/last", "fx/+/last", "JPY"), ("fx/JPY", "fx/JPY", "JPY")],
)
def test_an_mqtt_topic_names_the_stream(topic, subscription, stream):
    assert stream_of(topic, subscription) == stream
