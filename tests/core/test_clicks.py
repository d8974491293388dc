"""Paying per click."""

import math
import random

import pytest

from stream_alloc import Allocator, BudgetError
from tests.support.keywords import MINUTE, ClickDay, ads, expected_optimum, with_rates
from tests.support.maths import DAY, MONDAY, One, fractional_optimum, ramp

TABLE = {"amount": 100, "step": "0.01", "low": 1, "high": 10, "max_weight": 5, "bid_timeout": "10m"}
JUNK = ("often", -1, 0, 1.5, [0.1], {"b": "x"}, {"other": 0.5}, True, None, 1e300)


def campaign(**keys):
    return One("auction", **TABLE | {"click_rate": 0.04} | keys)


def reserve(bids, scale=1):
    mean, squares = (scale * sum(rate * bid**power for rate, bid in bids) for power in (1, 2))
    return min(sum(bid for _, bid in bids), mean + 2 * math.sqrt(squares))


def test_open_bids_reserve_their_mean_and_two_deviations_and_leave_nothing_behind():
    budget, chance, bids = campaign(), random.Random(1), {}
    for key in range(60):
        rate = chance.choice((0.001, 0.04, 0.3))
        decision = budget.one(type="auction", id=key, value=chance.uniform(0.5, 4), click_rate=rate)
        bids[key] = (decision["click_rate"], float(decision["amount"]))
        assert bids[key][0] == rate
        assert 0 <= float(decision["reserved"]) - reserve(bids.values()) + 1e-9 <= 0.01
    while bids:
        decision = budget.one(type="loss", id=bids.popitem()[0])
        assert 0 <= float(decision["reserved"]) - reserve(bids.values()) + 1e-9 <= 0.01
    assert budget.status["remaining"] == "100.00"


def test_a_click_is_booked_once_and_silence_releases_with_no_notice():
    budget = campaign()
    assert [budget.one(type="auction", id=key, value=1)["reserved"] for key in "ab"] == ["0.44", "0.65"]
    clicks = [budget.one(type="win", id="a", cost="0.62", ts=MONDAY + 9 * MINUTE) for _ in range(2)]
    assert [(each["reason"], each["spent"], each["reserved"]) for each in clicks] == [
        ("won", "0.62", "0.44"),
        ("duplicate", "0.62", "0.44"),
    ]
    assert budget.one(type="win", id="b", cost="0.5", ts=MONDAY + 11 * MINUTE)["reason"] == "late_win"
    assert budget.allocator.notices() == []
    assert (budget.status["spent"], budget.status["reserved"], budget.status["click_rate"]) == ("1.12", "0.00", 0.04)


@pytest.mark.parametrize("junk", JUNK)
def test_a_rate_that_is_none_counts_as_absent_and_other_budgets_ignore_any(junk):
    assert campaign().one(type="auction", id=1, value=1, click_rate=junk)["click_rate"] == 0.04
    plain, told = One("auction", **TABLE), One("auction", **TABLE)
    for rate in (junk, 0.5):
        event = {"type": "auction", "id": repr(rate), "value": 2}
        assert told.one(**event, click_rate=rate) == plain.one(**event)
        win = event | {"type": "win", "cost": 1}
        assert told.one(**win | {"value": rate}) == plain.one(**win | {"value": None})
    assert told.status == plain.status


@pytest.mark.parametrize("keys", [{"click_rate": 0}, {"click_rate": 4}, {"kind": "knapsack", "bid_timeout": False}])
def test_the_key_is_checked(keys):
    with pytest.raises(BudgetError, match=r"click_rate|bid_timeout"):
        Allocator({"b": {"kind": "auction", **TABLE, "click_rate": 0.04, **keys}})


def test_among_campaigns_the_highest_bid_times_click_rate_goes_out():
    table = {"kind": "auction", "stream": "s", **TABLE}
    allocator = Allocator({"shoes": table | {"click_rate": 0.04}, "boots": table | {"click_rate": 0.04}, "view": table})

    def bidder(key, values, rates):
        made = allocator.offer({"type": "auction", "stream": "s", "id": key, "values": values, "click_rate": rates})
        return [each["budget"] for each in made if each["action"] == "bid"]

    assert bidder(1, {"shoes": 3.1, "boots": 1.2}, {"boots": 0.09}) == ["shoes"]
    assert bidder(2, {"shoes": 3.1, "boots": 1.2}, {"boots": 0.11}) == ["boots"]
    assert bidder(3, {"shoes": 3.1, "view": 0.13}, 0.04) == ["view"]


def test_opt_counts_a_lost_auction_by_its_rate_and_an_ad_without_a_click_not_at_all():
    budget = campaign()
    for key, outcome in enumerate(({"type": "win", "cost": 1}, {"min_to_win": 1}, {"min_to_win": 4}, {})):
        budget.one(type="auction", id=key, value=3, click_rate=0.1)
        budget.one(**{"type": "loss", "id": key} | outcome)
    assert (budget.status["alg"], budget.status["opt"]) == (3, pytest.approx(3 + 0 + 0.3 + 0.3))
    assert "OPT is an expectation" in budget.status["opt_note"]


def test_a_run_of_clicks_raises_the_reserve():
    budget = campaign(amount=10_000)
    for key in range(100):
        budget.one(type="auction", id=key, value=1)
    for key in range(36):
        decision = budget.one(type="win", id=key, cost=1)
    assert float(decision["reserved"]) == pytest.approx(reserve([(0.04, 1)] * 64, (36 - 2 * 6) / 4), abs=0.011)


def test_an_overrun_shows_and_comes_out_of_total():
    budget = campaign(amount=10, high=1, period="day", total=20)
    bids = [budget.one(type="auction", id=key, value=1) for key in range(13)]
    for bid in bids:
        assert budget.one(type="win", id=bid["id"], cost=bid["amount"])["reason"] == "won"
    billed = sum(float(bid["amount"]) for bid in bids)
    assert float(budget.status["overrun"]) == pytest.approx(billed - 10)
    assert billed > 11
    assert budget.one(type="auction", id="more", value=5)["reason"] == "exhausted"
    budget.one(type="auction", id="next", value=1, ts=MONDAY + DAY)
    assert float(budget.status["amount"]) == pytest.approx(20 - billed)


def test_the_reserve_of_an_earlier_window_counts_against_total_until_it_is_released():
    budget = campaign(amount=10, period="day", total=10)
    budget.one(type="auction", id="a", value=1, ts=MONDAY + DAY - 1)
    budget.one(type="loss", id="none", ts=MONDAY + DAY)
    assert budget.status["amount"] == "9.56"
    budget.one(type="loss", id="none", ts=MONDAY + DAY + 11 * MINUTE)
    assert budget.status["amount"] == "10.00"


def test_a_dry_spell_does_not_set_off_the_guard():
    """200 bids at 4% bring no click. The same losses, had they been sure, do set it off."""

    def overruled(rate):
        budget = campaign(amount=1000, pace=True, period="day", click_rate=rate, bid_timeout="1s")
        budget.one(type="auction", id="first", value=4)
        pacing = budget.allocator._router.accounts["b"].thresholds.pacing
        for key in range(200):
            budget.one(type="auction", id=key, value=4, ts=MONDAY + 2000 * (key + 1))
        return pacing.overruled

    assert overruled(0.04) <= 10
    assert overruled(1) >= 100


def attack(seed, *, clicked, pace):
    """Rising densities, with many bids open at once. Yields the status and the best use of what was clicked."""
    chance = random.Random(seed)
    budget, offers, open_bids = campaign(max_weight=2, pace=pace, period="day"), [], []
    for level in ramp(1, chance.choice((3, 10)), 12):
        for _ in range(chance.choice((30, 150))):
            key, price, is_clicked = len(offers), chance.choice((0.5, 2.0)), chance.random() < clicked
            offers.append((level * price, price) if is_clicked else (0, price))
            bid = float(budget.one(type="auction", id=key, value=level * price)["amount"])
            if bid:
                open_bids.append((key, price, bid >= price and is_clicked))
        for key, price, won in open_bids:
            told = price if won or seed % 2 else None
            budget.one(type="win" if won else "loss", id=key, cost=told)
        open_bids.clear()
        yield budget.status, fractional_optimum(offers, max(100, float(budget.status["spent"])))


@pytest.mark.parametrize("clicked", [0.01, 0.04, 0.2, 1])
def test_no_luck_takes_the_ratio_under_the_floor(clicked):
    floors = 0
    for seed in range(4):
        for status, best in attack(seed, clicked=clicked, pace=seed == 3):
            if status["ratio_floor"] and status["opt"]:
                floors += 1
                assert status["ratio"] >= status["ratio_floor"]
                assert seed == 3 or status["alg"] >= status["ratio_floor"] * best
    assert floors


def test_a_burst_of_clicks_at_the_lowest_threshold_is_left_out_of_the_floor():
    """Counted as on the curve, they would leave a floor near 0.29 where the ratio is near 0.1."""
    budget = campaign(max_weight=1, click_rate=0.001)
    for key in range(100):
        budget.one(type="auction", id=key, value=1)
    for key in range(100):
        budget.one(type="win", id=key, cost=1)
    for key in range(100, 200):
        assert budget.one(type="auction", id=key, value=10, floor=1, click_rate=1)["reason"] == "exhausted"
    assert 0 < budget.status["ratio_floor"] <= budget.status["ratio"] == pytest.approx(0.1)


@pytest.mark.parametrize(("timeout", "tells_losses", "least"), [("10m", False, 0.95), ("1h", True, 0.88)])
@pytest.mark.slow
def test_a_paced_day_spends_its_amount_and_the_ledger_equals_the_bill(timeout, tells_losses, least):
    """Open bids keep their reserve to the day's end, and a last hour's is about a tenth of the amount."""
    chance = random.Random(5)
    queries = with_rates(chance, [(20 * value, round(20 * price, 4)) for _, value, price in ads(chance, 20_000)], 0.05)
    table = {"amount": 6.25, "step": "0.0001", "low": 0.5, "high": 50, "max_weight": 0.4, "pace": True}
    day = ClickDay(table | {"click_rate": 0.05, "bid_timeout": timeout}, queries, 1, tells_losses=tells_losses)
    assert float(day.status["spent"]) == pytest.approx(day.bill)
    assert least <= day.status["utilization"] <= 1.01
    assert day.earned >= 0.8 * expected_optimum(queries, 6.25)
    assert (day.status["floor_note"], day.status["reserved"]) == (None, "0.0000")
