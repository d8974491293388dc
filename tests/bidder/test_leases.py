"""The worker's side, from records alone."""

import pytest

from stream_alloc import EventError
from tests.support.maths import DAY, MONDAY, One

TABLE = {"amount": 100, "step": "0.01", "low": 1, "high": 10, "max_weight": 2, "max_lease": 10, "bid_timeout": "10s"}


class Leasing(One):
    def __init__(self, **keys):
        super().__init__("auction", **TABLE | keys)
        self.now = MONDAY

    def send(self, type, id, ts=None, **fields):
        return self.one(now=self.now, ts=ts, type=type, id=id, budget="b", **fields)

    def lease(self, id, amount=10):
        return self.send("lease", id, amount=amount)

    def usage(self, id, spent, **fields):
        return self.send("usage", id, spent=spent, **fields)


def pick(record, *keys):
    return tuple(record[key] for key in keys)


def test_a_lease_reserves_its_money_and_the_final_report_frees_the_rest():
    budget = Leasing()
    granted = budget.lease("l", 25)
    assert pick(granted, "action", "amount", "threshold", "expires") == ("lease", "10.00", 1, MONDAY + 5000)
    assert pick(budget.usage("l", 3, value=9), "reason", "amount", "reserved") == ("used", "3.00", "7.00")
    assert budget.usage("l", 2, value=5)["reason"] == "duplicate"
    assert pick(budget.usage("l", 4, value=11, final=True), "reason", "amount") == ("settled", "1.00")
    assert budget.usage("l", 4, value=11, final=True)["reason"] == "duplicate"
    assert budget.lease("l")["reason"] == "duplicate"
    assert pick(budget.status, "spent", "remaining", "alg", "open_leases") == ("4.00", "96.00", 11, 0)


def test_leases_and_auctions_share_the_amount():
    budget = Leasing(amount=15)
    assert budget.send("auction", "a", value=100)["amount"] == "2.00"
    assert [budget.lease(key)["amount"] for key in "xy"] == ["10.00", "3.00"]
    assert budget.lease("z")["reason"] == budget.send("auction", "b", value=100)["reason"] == "exhausted"


def test_a_lease_ends_with_its_window_and_is_booked_there():
    budget = Leasing(period="day")
    budget.now = MONDAY + DAY - 1200
    assert budget.lease("l")["expires"] == MONDAY + DAY
    budget.now += 2000
    assert budget.lease("m")["remaining"] == "90.00"
    budget.usage("l", 4, value=8, offers=5)
    budget.usage("l", 4, value=8, offers=5, final=True, seen=[[4, 8], [1, 5]])
    [notice] = budget.allocator.notices()
    assert pick(notice, "type", "spent", "alg") == ("window_amended", "4.00", 8)
    assert notice["opt"] == pytest.approx(13)
    assert pick(budget.status, "spent", "spent_all_windows") == ("0.00", "4.00")


def test_a_silent_lease_is_never_granted_again_until_it_is_settled():
    budget = Leasing(amount=10)
    budget.lease("l")
    budget.usage("l", 1, value=3, offers=4)
    budget.now += 20_001
    assert budget.lease("m")["reason"] == "exhausted"
    assert [notice["type"] for notice in budget.allocator.notices()] == ["lease_unaccounted"]
    assert pick(budget.status, "unaccounted", "unaccounted_leases", "ratio_floor") == ("9.00", ["l"], None)
    budget.usage("l", 3, final=True)
    assert budget.lease("n")["amount"] == "7.00"


@pytest.mark.parametrize("ts", [None, MONDAY])
def test_a_lease_that_an_operator_settles_may_have_refused_anything(ts):
    budget = Leasing(pace=True, period="day")
    budget.lease("l")
    budget.usage("l", 1, value=10, offers=1, final=True, seen=[[1, 10]])
    budget.lease("m")
    budget.now += 60_000
    budget.usage("m", 0, final=True, ts=ts)
    assert budget.status["opt"] == pytest.approx(100 * 10, rel=0.001)
    assert budget.status["ratio_floor"] <= 10 / 1000


@pytest.mark.parametrize("order", ["report first", "event first"])
def test_a_win_in_a_report_and_in_an_event_is_booked_once(order):
    budget = Leasing()
    budget.lease("l")
    steps = [lambda: budget.usage("l", 3, wins={"v": 1, "w": 2}), lambda: budget.send("win", "w", cost=2)]
    for step in (steps if order == "report first" else steps[::-1]) * 2:
        step()
    budget.usage("l", 4, wins={"w": 2, "x": 1}, final=True)
    budget.usage("l", 4, wins={"w": 2, "x": 1}, final=True)
    assert pick(budget.status, "spent", "reserved") == ("4.00", "0.00")


def test_a_win_that_two_leases_report_is_booked_once():
    budget = Leasing()
    for key in "lm":
        budget.lease(key)
        budget.usage(key, 2, wins={"w": 2})
    budget.usage("m", 5, wins={"w": 2, "x": 3})
    assert pick(budget.status, "spent", "ratio_floor") == ("5.00", None)


def test_a_report_that_an_operator_forestalled_still_claims_its_wins():
    budget = Leasing()
    budget.lease("l")
    budget.usage("l", 2, final=True)
    budget.usage("l", 2, wins={"w": 2}, final=True)
    assert budget.send("win", "w", cost=2)["reason"] == "duplicate"


@pytest.mark.parametrize(
    ("key", "spent", "reason", "total"),
    [("open", 11, "above_lease", "12.00"), ("closed", 3, "late_usage", "3.00"), ("other", 2, "unknown_lease", "3.00")],
)
def test_spend_beyond_a_lease_is_booked_and_ends_the_floor(key, spent, reason, total):
    budget = Leasing()
    budget.lease("open"), budget.lease("closed"), budget.usage("closed", 1, final=True)
    assert budget.usage(key, spent)["reason"] == reason
    assert pick(budget.status, "spent", "ratio_floor") == (total, None)


def test_a_request_that_arrives_after_its_final_report_gets_nothing():
    budget = Leasing()
    budget.usage("l", 0, final=True)
    assert pick(budget.lease("l"), "action", "reason", "reserved") == ("pass", "duplicate", "0.00")


def test_a_budget_without_max_lease_says_so():
    budget = One("auction", amount=10, low=1, high=2)
    with pytest.raises(EventError, match="set max_lease"):
        budget.offer(type="lease", id="l", budget="b", amount=1)
