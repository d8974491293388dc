"""Sizes, floors, and the fields of fills and leases reach the core, and junk in an optional one does no harm."""

import json

import pytest

from stream_alloc.core.records.parsing import encode_event
from tests.feeds.test_formats import MS, TEXT, advanced, translated
from tests.support.shared import shared_file

TRADE, QUOTE = (5, 5), (5, 6)


def sizes(events):
    return [(each.bid_size, each.ask_size) for each in events]


@pytest.mark.parametrize(
    ("name", "message", "expected"),
    [
        ("binance", {"e": "aggTrade", "s": "X", "p": "2", "q": "5", "T": MS, "a": 1}, TRADE),
        ("binance", {"s": "X", "b": "2", "B": "5", "a": "3", "A": "6"}, QUOTE),
        ("coinbase", {"type": "match", "product_id": "X", "price": "2", "size": "5"}, TRADE),
        ("coinbase", {"type": "ticker", "product_id": "X", "price": "2", "last_size": "5"}, TRADE),
        (
            "coinbase",
            advanced("ticker", tickers=[{"product_id": "X", "best_ask": "3", "best_ask_quantity": "6"}]),
            (None, 6),
        ),
        ("kraken", [1, [["2", "5", "1700000000.5"]], "trade", "X"], TRADE),
        ("kraken", [1, {"b": ["2", 9, "5"], "a": ["3", 9, "6"]}, "ticker", "X"], QUOTE),
        ("kraken", [1, ["2", "3", "1700000000.5", "5", "6"], "spread", "X"], QUOTE),
        (
            "kraken",
            {"channel": "ticker", "data": [{"symbol": "X", "bid": 2, "bid_qty": 5, "ask": 3, "ask_qty": 6}]},
            QUOTE,
        ),
        ("finnhub", {"type": "trade", "data": [{"s": "X", "p": 2, "t": MS, "v": 5}]}, TRADE),
        ("finnhub", {"type": "trade", "data": [{"s": "X", "p": 2, "t": MS, "v": 0}]}, (None, None)),
        ("oanda", {"instrument": "X", "time": TEXT, "bids": [{"price": "2", "liquidity": 5}], "asks": []}, (5, None)),
    ],
)
def test_named_feeds_carry_sizes(name, message, expected):
    assert sizes(translated(name, message)) == [expected]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("price,Qty\n1.5,5\n", [TRADE]),
        ("BID,OFR,OFRSIZ,BIDSIZ\n1.5,1.6,6,5\n", [QUOTE]),
        ('{"bidPrice": 1, "bidQty": "5", "askPrice": 2, "askQty": "6"}', [QUOTE]),
        ("price,volume\n1.5,5\n", [(None, None)]),
        ("price;size\n1,5;1.500\n1,5;0,25\n", [(1500, 1500), (0.25, 0.25)]),
        ('price,size\n1.5,"1,500"\n1.5,1.500\n', [(1500, 1500), (1.5, 1.5)]),
        ('price,size\n2,"1,500"\n', [(None, None)]),
        ("price;size\n2;1.500\n", [(None, None)]),
        ("price,size,size\n1.5,5,6\n", [(None, None)]),
        ("price,size\n1.5,large\n1.5,\n1.5,-1\n1.5,nan\n1.5,1e999\n1.5\n", [(None, None)] * 6),
    ],
)
def test_a_size_is_clear_or_unknown(read, text, expected):
    assert sizes(read(text)) == expected


def test_unknown_sizes_are_reported_and_a_size_can_be_mapped_or_dropped(read):
    text = "price,size,volume\n1.5,large,5\n1.5,,5\n1.5,7,5\n"
    read(text)
    assert "in 1 row (line 2), size is no clear number" in read.said
    assert sizes(read(text, columns={"size": "volume"})) == [TRADE] * 3
    assert sizes(read(text, columns={"size": "none"})) == [(None, None)] * 3


def test_floors_and_least_winning_bids(read):
    events = read("value,cost,bidfloor\n3,1,0.2\n3,1,2nd\n")
    assert [each.floor for each in events] == [0.2, None]
    assert read("value,min_to_win\n3,0.4\n")[0].weight == 0.4
    text = "type,id,value,floor,cost,min_to_win\nauction,a,3,0.2,,\nwin,a,,,${AUCTION_PRICE},0.4\nloss,b,,,,${X}\n"
    auction, win, loss = read(text)
    assert (auction.floor, win.cost, win.min_to_win, loss.min_to_win) == (0.2, None, 0.4, None)


@pytest.mark.parametrize(
    "message",
    [
        {"type": "fill", "budget": "b", "order": 17, "filled": "0.1000000000000000001", "price": 2.5, "final": True},
        {"type": "fill", "budget": "b", "order": 17, "filled": 0, "final": True},
        {"type": "auction", "id": "a", "values": {"shoes": 3.1, "boots": 1.2}, "floor": 0.2},
        {"type": "win", "id": "a", "cost": 0.62, "min_to_win": 0.41},
        {"type": "lease", "id": "b/1", "budget": "b", "amount": 5},
        {"type": "usage", "id": "b/1", "budget": "b", "spent": 3.1, "value": 9.7, "offers": 12, "final": False},
        {"type": "price", "bid": None, "ask": 1.1, "ask_size": 3},
    ],
    ids=lambda message: message["type"],
)
@pytest.mark.parametrize("select", [None, "@"])
def test_every_type_of_event_passes_through_untouched(read, message, select):
    [event] = read(json.dumps(message), select=select)
    assert json.loads(encode_event(event, with_time=False)) == message | {"stream": "s"}


def test_real_quotes_have_sizes(read):
    quotes = read(shared_file("quotes/taq_quotes.csv").read_bytes())
    assert (len(quotes), quotes[0].ts, quotes[0].ask, sizes(quotes)[0]) == (46_564, 1514903400115, 158.5, (1, 18))
    ticks = read(shared_file("feeds/binance_spot_btcusdt_trade_bookticker.jsonl").read_bytes(), format="binance")
    assert sizes(ticks)[0] == (3.78826, 1.54698)
    assert all(bid and ask for bid, ask in sizes(ticks))
