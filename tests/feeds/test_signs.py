"""Prices of 0 and under are read as they are, and passed on for each budget to judge."""

import json
from decimal import Decimal

import pytest

from stream_alloc.core.records.parsing import encode_event

PRICES = [31.5, 0, -0.01, -500]
HOURS = [f"2025-05-11 {hour}:00" for hour in range(11, 15)]


def sent(events, *names):
    """As a feed writes them to Kafka."""
    return [tuple(map(json.loads(encode_event(event, with_time=False)).get, names)) for event in events]


@pytest.mark.parametrize(
    "text",
    [
        "time,EUR/MWh\n" + "".join(f"{hour},{price}\n" for hour, price in zip(HOURS, PRICES, strict=True)),
        "Zeit;Preis\n" + "".join(map("{};{}\n".format, HOURS, ("31,50", "0,00", "−0,01", "-500,00"))),
        "".join(json.dumps({"price": price}) + "\n" for price in PRICES),
        json.dumps({"prices": dict(zip(HOURS, PRICES, strict=True))}),
        "<a>" + "".join(map('<p time="{}" price="{}"/>'.format, HOURS, PRICES)) + "</a>",
    ],
    ids=["csv", "european", "lines", "document", "xml"],
)
def test_every_format_keeps_them(read, text):
    assert (sent(read(text), "price"), read.remarks) == ([(price,) for price in PRICES], [])


def test_they_are_scaled_like_any_other(read):
    assert sent(read("price\n-150\n0\n", scales={"price": Decimal("0.01")}), "price") == [(-1.5,), (0,)]


def test_a_side_of_0_or_under_is_passed_on_and_one_of_nan_is_absent(read):
    expected = [(109, 0), (108, -1), (107, None)]
    assert sent(read("bid,ask\n109,0\n108,-1\n107,NaN\n"), "bid", "ask") == expected
    lines = '{"bid": 109, "ask": 0}\n{"bid": 108, "ask": "-1"}\n{"bid": 107, "ask": NaN}\n'
    assert sent(read(lines), "bid", "ask") == expected


def test_a_budget_that_takes_none_leaves_a_dead_letter_for_each(site):
    site.apply({"b": {"kind": "sell", "amount": 1000, "low": 1, "high": 100}}, "--partitions", 1)
    site.run("feed", "-", "--stream", "b", input="price\n-5\n0\n31.5\n")
    site.worker()
    assert [each["price"] for each in site.read(count=1)] == [31.5]
    assert ["negative_prices" in each["message"] for each in site.read("dead-letters", 2)] == [True, True]
