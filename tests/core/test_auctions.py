import pytest

from stream_alloc import Allocator, EventError
from stream_alloc.core import limits
from tests.support.maths import DAY, MONDAY, One, bounds_and_rest, ipinyou, patches_the_core


@pytest.fixture
def budget():
    """With one bid of 4.00 open."""
    budget = One("auction", amount=100, step="0.01", low=1, high=10, max_weight=5, bid_timeout="30s", period="day")
    assert budget.one(type="auction", id="a", value=4, ts=MONDAY + DAY - 1000)["reserved"] == "4.00"
    return budget


def outcome(budget, kind, after=0, identity="a", **fields):
    decision = budget.one(type=kind, id=identity, ts=MONDAY + DAY - 1000 + after, **fields)
    return tuple(decision[key] for key in ("reason", "amount", "spent", "reserved"))


def test_a_win_settles_at_its_cost_once(budget):
    assert outcome(budget, "win", cost="0.621") == ("won", "0.63", "0.63", "0.00")
    assert outcome(budget, "win", cost="0.621") == ("duplicate", "0.00", "0.63", "0.00")
    assert outcome(budget, "loss") == ("duplicate", "0.00", "0.63", "0.00")
    assert outcome(budget, "auction", value=4) == ("duplicate", "0.00", "0.63", "0.00")
    assert budget.status["ratio_floor"]


def test_a_loss_releases_and_a_win_after_it_is_still_billed(budget):
    assert outcome(budget, "loss") == ("lost", "0.00", "0.00", "0.00")
    assert budget.status["unknown_costs"] == 1
    assert outcome(budget, "loss") == ("duplicate", "0.00", "0.00", "0.00")
    assert outcome(budget, "win", cost=2) == ("late_win", "2.00", "2.00", "0.00")
    assert budget.status["ratio_floor"] is None


def test_a_late_win_that_fits_weakens_the_floor_by_what_it_cost():
    """On the curve, 40 is spent either way, and the highest density lost is 9."""
    budget = One("auction", amount=100, step="0.01", low=1, high=10, max_weight=1)
    assert all(budget.auction(number, 10, 1) for number in range(40))
    budget.offer(type="auction", id="late", value=9)
    budget.offer(type="loss", id="late")
    assert budget.one(type="win", id="late", cost=1)["reason"] == "late_win"
    ratio = 3.374976
    threshold = (1 + ratio / 100) ** ((0.4 - 1 / ratio) * 100)
    assert budget.status["ratio_floor"] == pytest.approx(threshold / 9 / ratio, rel=1e-4)


@pytest.mark.parametrize("price", ["", " ", None, "${AUCTION_PRICE}", "%24%7BAUCTION_PRICE%7D", "%%WINNING_PRICE%%"])
def test_outcomes_without_a_price(budget, price):
    assert budget.one(type="win", id="a", cost=price, ts=MONDAY + DAY - 9)["cost_assumed"]
    assert (budget.status["spent"], budget.status["assumed_costs"]) == ("4.00", 1)
    outcome(budget, "auction", identity="b", value=3)
    assert outcome(budget, "loss", identity="b", cost=price) == ("lost", "0.00", "4.00", "0.00")
    assert outcome(budget, "win", identity="b", cost=price) == ("late_win", "3.00", "7.00", "0.00")


@pytest.mark.parametrize(
    ("floor", "reason"), [(3, "at_threshold"), ("3.001", "below_floor"), ({"of": "x"}, "at_threshold")]
)
def test_no_bid_goes_under_a_floor(budget, floor, reason):
    assert outcome(budget, "auction", identity="b", value=3, floor=floor)[0] == reason


def test_a_win_above_the_bid_is_booked_with_its_overrun(budget):
    assert outcome(budget, "win", cost=130) == ("above_bid", "130.00", "130.00", "0.00")
    assert (budget.status["overrun"], budget.status["floor_note"]) == ("30.00", "a win cost more than its bid")
    assert outcome(budget, "auction", identity="b", value=4)[0] == "exhausted"


def test_outcomes_before_their_auction(budget):
    assert outcome(budget, "loss", identity="x") == ("unknown_id", "0.00", "0.00", "4.00")
    assert outcome(budget, "win", identity="y", cost=1) == ("unknown_id", "1.00", "1.00", "4.00")
    assert outcome(budget, "auction", identity="y", value=3)[0] == "duplicate"


@pytest.mark.parametrize(("after", "reason"), [(30_000, "won"), (30_001, "late_win"), (DAY + 30_000, "late_win")])
def test_a_win_after_the_rollover_is_booked_to_its_bids_window(budget, after, reason):
    decision = budget.one(type="win", id="a", cost=3, ts=MONDAY + DAY - 1000 + after)
    assert (decision["reason"], decision["window"], decision["spent"]) == (reason, "2026-01-05T00:00:00Z", "3.00")
    assert (budget.status["spent"], budget.status["spent_all_windows"]) == ("0.00", "3.00")
    notices = budget.allocator.notices()
    assert [each["type"] for each in notices] == ["bid_expired"] * (reason != "won") + [
        "window_closed",
        "window_amended",
    ]
    assert notices[-1]["spent"] == "3.00"


def test_a_bid_is_forgotten_a_day_after_it_expired(budget):
    assert outcome(budget, "win", after=DAY + 30_001, cost=3)[0] == "unknown_id"


def test_a_paused_or_deleted_budget_still_books_its_wins(budget):
    budget.change(paused=True)
    budget.allocator.delete("b")
    assert outcome(budget, "win", cost=1) == ("won", "1.00", "1.00", "0.00")


def test_a_win_with_no_budget_is_refused_loudly():
    with pytest.raises(EventError, match="no auction budget"):
        Allocator({}).offer({"type": "win", "stream": "s", "id": 1, "cost": 1})


def test_bids_are_capped_by_max_weight_and_by_what_is_free():
    budget = One("auction", amount=12, step=1, low=1, high=10, max_weight=5)
    assert [budget.one(type="auction", id=n, value=900)["amount"] for n in range(4)] == ["5", "5", "2", "0"]


@patches_the_core
def test_open_bids_have_a_limit(budget, monkeypatch):
    monkeypatch.setattr(limits, "OPEN_BIDS", 1)
    assert outcome(budget, "auction", identity="b", value=2)[0] == "too_many_bids"


@pytest.mark.slow
def test_the_last_100_000_spending_events_are_remembered_for_every_budget_on_the_stream():
    table = {"kind": "knapsack", "stream": "s", "amount": 10**9, "low": 1, "high": 2}
    allocator = Allocator({"one": table, "two": table})

    def reasons(identity):
        return {each["reason"] for each in allocator.offer({"stream": "s", "id": identity, "value": 2, "weight": 1})}

    assert all(reasons(identity) == {"above_threshold"} for identity in range(100_001))
    assert reasons(1) == reasons(100_000) == {"duplicate"}
    assert reasons(0) == {"above_threshold"}


@pytest.mark.long
def test_auctions_win_what_the_knapsack_accepts_on_ipinyou():
    low, high, items = bounds_and_rest(ipinyou())
    table = {"amount": sum(cost for _, cost in items) // 8, "step": 1, "low": low, "high": high, "max_weight": 300}
    knapsack, auctions = One("knapsack", **table), One("auction", **table)
    accepted = [
        at for at, (value, cost) in enumerate(items) if knapsack.one(value=value, weight=cost)["action"] == "accept"
    ]
    assert [at for at, (value, cost) in enumerate(items) if auctions.auction(at, value, cost)] == accepted
    assert len(accepted) > 10_000


def test_a_bill_replaces_an_assumed_cost_once(budget):
    assert outcome(budget, "win") == ("won", "4.00", "4.00", "0.00")
    assert outcome(budget, "win")[0] == "duplicate"
    billed = budget.one(type="win", id="a", cost="0.40", ts=MONDAY + DAY - 9)
    assert [billed[key] for key in ("reason", "amount", "refund", "spent")] == ["billed", "0.00", "3.60", "0.40"]
    assert outcome(budget, "win", cost="0.10") == ("duplicate", "0.00", "0.40", "0.00")
    assert (budget.status["assumed_costs"], budget.status["spent_all_windows"]) == (0, "0.40")


def test_a_bill_above_the_bid_is_booked_and_ends_the_floor(budget):
    outcome(budget, "win")
    assert outcome(budget, "win", cost=5) == ("billed", "1.00", "5.00", "0.00")
    assert budget.status["floor_note"] == "a win cost more than its bid"


@pytest.mark.parametrize(("days", "reason", "spent"), [(1, "billed", "1.00"), (4, "billed", "1.00")])
def test_a_refund_goes_to_its_own_window_or_to_total(budget, days, reason, spent):
    outcome(budget, "win")
    for day in range(1, days + 1):
        outcome(budget, "loss", after=day * DAY, identity="other")
    assert outcome(budget, "win", after=days * DAY, cost=1)[0] == reason
    assert (budget.status["spent_all_windows"], budget.status["remaining"]) == (spent, "100.00")


@pytest.mark.parametrize("times_out", [False, True])
def test_a_closed_window_is_amended_once_its_last_bid_is_released(budget, times_out):
    outcome(budget, "auction", identity="b", value=2)
    notices = []
    for after, identity in ((2000, "none"), (40_000, "none")) if times_out else ((2000, "a"), (3000, "b")):
        outcome(budget, "loss", after=after, identity=identity)
        notices += [(each["type"], each["reserved"]) for each in budget.allocator.notices() if "reserved" in each]
    assert notices == [("window_closed", "6.00"), ("window_amended", "0.00")]
