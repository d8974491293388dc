"""The bidder's side, against the real rules."""

import itertools
import random
from decimal import Decimal

import pytest

from stream_alloc.core.rules import shading
from stream_alloc.core.rules.shading import shades_at
from tests.bidder.day import Day, asked_each_time, ipinyou_day, leased
from tests.support.maths import MONDAY, fractional_optimum, over_a_day, ramp

TABLE = {"amount": 1000, "step": "0.01", "low": 2, "high": 20, "max_weight": 2, "max_lease": 50, "bid_timeout": "10s"}


def one_bidder(**keys):
    day = Day(TABLE | keys)
    return day, day.leased_budgets[0]


def test_a_bid_is_value_over_threshold_within_max_weight_and_floor():
    day, leased = one_bidder(out_of_range="skip")
    offers = [("a", 3.099, 0), ("b", 30, 0), ("c", 1, 0.51), ("d", 1, 0.5), ("e", 0.019, 0), ("a", 3, 0), ("f", 41, 0)]
    bids = [leased.bid(key, float(value), floor, day.now) for key, value, floor in offers]
    assert list(map(str, bids)) == ["1.54", "2.00", "None", "0.50", "None", "None", "None"]
    assert {name: count for name, count in leased.counts.items() if count} == {
        "leases": 1,
        "bids": 3,
        "below_floor": 1,
        "below_step": 1,
        "duplicate": 1,
        "out_of_range": 1,
    }


def test_open_bids_never_pass_the_lease():
    day, leased = one_bidder(max_lease=5)
    assert [leased.bid(key, 9.0, 0, day.now) for key in "abcd"] == [2, 2, 1, None]
    leased.loss("a", None, day.now)
    leased.win("b", 0.5, None, day.now)
    assert [leased.bid(key, 9.0, 0, day.now) for key in "efg"] == [2, Decimal("1.5"), None]


def test_a_win_outside_the_reports_still_uses_up_its_lease():
    day, leased = one_bidder(max_lease=5, bid_timeout="1s")
    leased.bid("late", 2.0, 0, day.now)
    day.wait(1.2)
    leased.bid("dear", 2.0, 0, day.now)
    leased.win("late", None, None, day.now)
    leased.win("dear", 3.5, None, day.now)
    assert [leased.bid(key, 9.0, 0, day.now) for key in "ab"] == [Decimal("0.5"), None]


def test_a_lease_runs_from_the_request_even_if_nothing_else_runs():
    _, leased = one_bidder()
    assert leased.bid("a", 1.0, 0, 4.999) is not None
    assert leased.bid("b", 1.0, 0, 5.001) is None
    assert leased.counts["no_lease"] == 1


@pytest.mark.parametrize("change", [{"paused": True}, {"amount": 1, "max_lease": 1}])
def test_a_pause_or_a_lower_amount_arrives_within_lease_time(change):
    day, leased = one_bidder()
    day.auction(leased, "a", 4.0, 2)
    day.wait(1.5)
    day.change(**change)
    day.wait(5)
    assert leased.bid("b", 4.0, 0, day.now) is None
    day.change(**TABLE, paused=False)
    day.wait(5)
    assert leased.bid("c", 4.0, 0, day.now) == 2


def test_leases_follow_the_rate():
    day, leased = one_bidder(amount=100_000, max_lease=1000, max_weight=1)
    day.wait(60)
    assert Decimal(day.status["reserved"]) <= 2
    for key in range(3000):
        day.wait(0.01)
        missed = day.auction(leased, str(key), 2.0, 1) is None
        assert key < 100 or not missed
    assert 500 <= Decimal(day.status["reserved"]) <= 2000  # five seconds at 100 a second
    day.wait(60)
    assert Decimal(day.status["reserved"]) <= 8


def test_the_worker_hears_no_more_of_a_hundred_times_the_auctions():
    def records(auctions):
        day, leased = one_bidder()
        for key in range(auctions):
            day.wait(20 / auctions)
            day.auction(leased, str(key), 0.02, 1)
        return len(day.sent)

    assert records(10_000) <= 1.2 * records(100)


def test_wins_that_come_late_twice_or_to_another_process_are_booked_once():
    day, leased = one_bidder()
    for key in ("prompt", "late", "dear", "priceless"):
        leased.bid(key, 2.0, 0, day.now)
    other = day.new_leased("restarted")
    for key, cost in (("prompt", 0.1), ("dear", 1.2), ("priceless", None)):
        leased.win(key, cost, None, day.now)
    day.wait(30)
    for each in (leased, leased, other, other):
        for key, cost in (("prompt", 0.1), ("late", 0.04), ("dear", 1.2)):
            each.win(key, cost, None, day.now)
    day.wait(1)
    assert (day.status["spent"], day.status["alg"]) == ("2.34", 8)


def test_reports_fit_a_record_whatever_was_seen():
    """`Day` checks each record's size, and a report that can't be read would raise."""
    day, leased = one_bidder(amount=10**6, max_lease=10**5, step="1e-9", high=1e20, pricing="first")
    chance = random.Random(1)
    for number in range(3000):
        key = f"{number}" + "\x01\U0001f600" * (number % 126)
        bid = leased.bid(key, 10 ** chance.uniform(-8, 30), 0, day.now)
        if number % 2:
            leased.win(key, bid, 10 ** chance.uniform(-9, 0), day.now)
            day.bill += bid
        else:
            leased.loss(key, 10 ** chance.uniform(-9, 0), day.now)
    day.leave()
    assert (Decimal(day.status["spent"]), day.status["open_leases"]) == (day.bill, 0)


def generated(count):
    chance = random.Random(count)
    prices = chance.choices(range(1, 21), k=count)
    return [(price * min(100, max(1, chance.lognormvariate(2, 0.8))), price) for price in prices]


HOURLY = {"step": 1, "low": 1, "high": 100, "max_weight": 20, "ends": MONDAY + 3_600_000, "lease_time": "60s"}


@pytest.mark.parametrize(("pricing", "tells_price"), [("first", True), ("first", False), ("second", False)])
@pytest.mark.slow
def test_pacing_and_shading_work_from_reports(pricing, tells_price):
    table = HOURLY | {"amount": 8000, "max_lease": 100, "pace": True, "pricing": pricing}
    items, times = generated(6000), [MONDAY + 600 * at for at in range(6000)]
    day = leased(table, items, times, tells_price)
    best = fractional_optimum(items, 8000)
    assert day.earned >= 0.95 * asked_each_time(table, items, times, tells_price)
    assert (Decimal(day.status["spent"]), day.status["alg"]) == (day.bill, pytest.approx(day.earned))
    assert day.status["opt"] >= best
    assert not tells_price or day.status["opt"] <= 1.1 * best  # what is passed when money is scarce shows no price
    assert 0 < day.status["ratio_floor"] <= day.earned / best


def test_a_lease_carries_only_the_shades_that_its_threshold_can_reach():
    shader = shading.Shader(20.0)
    for value, price in generated(600):
        shader.observe(value, float(price), shading.PRICE, 1.0)
    whole = shader.shades()
    for threshold, value in itertools.product((0.3, 4.0, 90.0), ramp(0.01, 1e5, 100)):
        part = shades_at(whole, threshold)
        assert shading.shade(part, value, value / threshold) == shading.shade(whole, value, value / threshold)
        assert sum(map(len, part.values())) < sum(map(len, whole.values())) / 2


@pytest.mark.parametrize("pace", [False, True])
@pytest.mark.parametrize("gap_ms", [0, 10, 1000])
@pytest.mark.parametrize("top", [3, 100])
def test_the_floor_is_never_above_the_true_ratio(pace, gap_ms, top):
    """A budget's worth at each step of a ramp, which may come faster than leases can."""
    items = [(20 * density, 20) for density in ramp(1, top, 30) for _ in range(50)]
    times = [MONDAY + 1000 + gap_ms * at for at in range(len(items))]
    day = leased(HOURLY | {"amount": 1000, "max_lease": 40, "pace": pace}, items, times)
    assert day.bill <= 1000
    assert (day.status["ratio_floor"] or 0) <= day.earned / fractional_optimum(items, 1000)
    assert gap_ms < 1000 or day.status["ratio_floor"] > 0.05


def test_three_bidders_on_ipinyou_earn_what_events_do():
    """A quarter of the log; `python -m tests.bidder.day` takes all of it."""
    table, items, _ = ipinyou_day(8, "10m")
    items, table = items[::4], table | {"amount": table["amount"] // 4, "max_lease": table["max_lease"] // 4}
    times = over_a_day(len(items))
    day = leased(table, items, times)
    assert day.earned >= 0.97 * asked_each_time(table, items, times)
    assert day.status["ratio_floor"] <= day.earned / fractional_optimum(items, table["amount"])
