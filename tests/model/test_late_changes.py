"""Changes and fills that come at awkward moments, each with the right result."""

import pytest

from stream_alloc import Allocator
from tests.model.cases import JUNE_8, at
from tests.model.products import OnALog

SALE = {"kind": "sell", "amount": "100", "step": "1", "low": 140, "high": 160, "timezone": "America/New_York"}


def offer(allocator, time, arrived=None, **fields):
    [decision] = allocator.offer(at(time, stream="b", **fields), now=at(arrived or time)["ts"])
    return decision


def test_a_wait_for_starts_does_not_finish_the_next_window():
    table = SALE | {"finish": True, "finish_before": "1h", "closed_days": ["sun"], "period": "day"}
    allocator = Allocator({"b": table})
    offer(allocator, "06-01T09:00", price=140)
    allocator.apply("b", table | {"period": "week", "starts": JUNE_8})
    allocator.apply("b", table | {"period": "month"})
    assert offer(allocator, "06-09T09:00", price=160)["amount"] == "100"


def test_a_fill_under_a_lower_amount_that_is_withdrawn_counts_with_its_own_size():
    table = SALE | {"period": "day", "confirm": True}
    allocator = Allocator({"b": table})
    order = offer(allocator, "06-01T09:00", price=160)["seq"]
    allocator.apply("b", table | {"amount": "10"})
    offer(allocator, "06-01T09:01", type="fill", budget="b", order=order, filled="20", price=160, final=True)
    offer(allocator, "06-02T09:00", price=130)
    [closed] = [each for each in allocator.notices() if each["type"] == "window_closed"]
    assert (closed["amount"], closed["alg"], closed["opt"]) == ("100", 3200, pytest.approx(3200))
    assert closed["ratio_floor"] <= closed["ratio"]


@pytest.mark.parametrize(("reports", "next_order"), [(["0", "4"], "26"), (["7"], "23")], ids=["late", "excess"])
def test_a_fill_that_was_not_reserved_uses_up_the_standing_quote(reports, next_order):
    allocator = Allocator({"b": SALE | {"confirm": True, "participation": "0.5"}})
    order = offer(allocator, "06-01T09:00", bid=160, bid_size=10)["seq"]
    for filled in reports:
        offer(allocator, "06-01T09:01", type="fill", budget="b", order=order, filled=filled, price=160, final=True)
    assert offer(allocator, "06-01T09:02", bid=160, bid_size=60)["amount"] == next_order


@pytest.mark.parametrize("paused", [False, True])
@pytest.mark.parametrize("lower", [{"total": "90"}, {"amount": "90"}], ids=["total", "amount"])
def test_a_late_event_keeps_to_what_was_lowered_after_the_end(paused, lower):
    table, log = SALE | {"stream": "s", "period": "day"}, OnALog()

    def sold(time, arrived, price):
        [decision], _ = log.offer(at(time, stream="s", price=price), at(arrived)["ts"])
        return decision["amount"]

    log.change("b", table, at("06-01T08:00")["ts"])
    assert sold("06-01T09:00", "06-01T09:00", 140) == "88"
    log.change("b", table | {"paused": paused}, at("06-01T10:00")["ts"])
    log.change("b", table | lower, at("06-02T01:00")["ts"])
    assert sold("06-01T23:00", "06-02T02:00", 160) == "2"
