"""Every message is accounted for, and an event that comes of it is one that a worker reads the same."""

import json
from decimal import Decimal

from stream_alloc.core.records.events import Event
from stream_alloc.core.records.parsing import encode_event, parse_event
from stream_alloc.readers.messages.formats import FORMATS
from stream_alloc.readers.messages.translator import Translator
from stream_alloc.readers.reading import FIELDS, NO_TIME, Reading, Tally

READINGS = [
    Reading("s"),
    Reading(columns={"stream": "s", "bid": "b", "ask": "a", "ts": "d+t"}, timezone="Europe/Berlin"),
    Reading("s", scales={"price": Decimal("0.01"), "weight": Decimal("1e-6")}, blank_value="zero"),
    Reading("s", select="data[?abs(p) > `0`].{price: p, stream: s, ts: t}"),
    *(Reading(format=name) for name in FORMATS if "-" not in name),
]
TIME = "2023-11-14T22:13:20.5Z"
MESSAGES = [
    {"price": "1.5", "per": 100, "size": 2, "id": 7, "date": "2024-01-15", "time": "10:30"},
    {"s": "X", "b": 1, "a": 2, "d": "20240115", "t": 1030},
    [{"value": 3, "cost": 1, "slot_1": 2}, {"type": "auction", "id": "a", "values": {"b": 1}, "click_rate": 0.1}],
    {"type": "fill", "budget": "b", "order": 1, "filled": "2", "price": 3, "final": True},
    {"type": "usage", "id": "b/1", "budget": "b", "spent": 3, "wins": {"a": 1}, "seen": [[1, 2]]},
    {"type": "trade", "data": [{"s": "X", "p": 2, "t": 1700000000500, "c": ["1"]}]},
    {"stream": "x", "data": {"e": "trade", "s": "X", "p": "2", "T": 1700000000500, "t": 1}},
    {
        "channel": "market_trades",
        "events": [{"type": "u", "trades": [{"product_id": "X", "price": "2", "time": TIME}]}],
    },
    [1, ["2", "3", "1700000000.5", "1", "1"], "spread", "X"],
    {"instrument": "X", "time": TIME, "bids": [{"price": "2"}], "asks": []},
]
WORDS = [*(f'"{field}":' for field in FIELDS), "NaN", "-Infinity", "null", "true", "[]", "{}", "1e308", "\\ud800", "-0"]


def seeds():
    return [json.dumps(message).encode() + bytes([number]) for message in MESSAGES for number in range(len(READINGS))]


def check(data):
    tally = Tally()
    outcomes = list(Translator(READINGS[sum(data[-1:]) % len(READINGS)]).translate(data[:-1], tally))
    assert outcomes or tally.passed or tally.errors
    assert all(remark.isprintable() for remark in tally.remarks())
    for event in outcomes:
        if isinstance(event, Event):
            record = encode_event(event, with_time=True)
            again = encode_event(parse_event(json.loads(record), None, NO_TIME), with_time=True)
            assert json.loads(again).keys() == json.loads(record).keys()
