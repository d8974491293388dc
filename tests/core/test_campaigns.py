"""Several auction budgets on one stream, and first prices on real logs."""

import pytest

from stream_alloc import Allocator, EventError
from tests.support import pacing
from tests.support.maths import over_a_day

CAMPAIGN = {"kind": "auction", "stream": "web", "amount": 100, "step": "0.01", "low": 1, "high": 10, "max_weight": 5}


@pytest.fixture
def allocator():
    return Allocator({"shoes": CAMPAIGN, "boots": CAMPAIGN | {"low": 2, "step": "0.1"}, "hats": CAMPAIGN})


def answers(allocator, kind, identity="a", **fields):
    decisions = allocator.offer({"type": kind, "stream": "web", "id": identity, **fields})
    return [(each["budget"], each["reason"], each["amount"]) for each in decisions]


def test_the_highest_bid_goes_out_and_only_the_named_answer(allocator):
    offered = answers(allocator, "auction", values={"boots": 5, "shoes": 3.1, "socks": 9})
    assert offered == [("boots", "outbid", "0.0"), ("shoes", "at_threshold", "3.10")]
    assert answers(allocator, "win", cost=1) == [("shoes", "won", "1.00")]
    assert {each["budget"]: round(each["opt"], 6) for each in allocator.status()} == {
        "boots": 0,
        "hats": 0,
        "shoes": 3.1,
    }


def test_a_plain_value_is_offered_to_all_and_a_tie_goes_to_the_first(allocator):
    assert [reason for _, reason, _ in answers(allocator, "auction", value=2)] == ["at_threshold", "outbid", "outbid"]


@pytest.mark.parametrize("outcome", [None, "win", "loss"])
def test_an_auction_that_comes_again_gets_no_bid_from_a_sibling(allocator, outcome):
    answers(allocator, "auction", values={"shoes": 3})
    if outcome:
        answers(allocator, outcome, cost=1)
    assert answers(allocator, "auction", values={"hats": 3}) == [("hats", "duplicate", "0.00")]


def test_a_late_win_finds_its_budget_even_after_it_is_deleted(allocator):
    answers(allocator, "auction", values={"hats": 3})
    answers(allocator, "loss")
    allocator.delete("hats")
    assert answers(allocator, "win", cost=2) == [("hats", "late_win", "2.00")]
    assert answers(allocator, "auction", "b", values={"hats": 3}) == [(None, "no_budget", "0")]


def test_a_win_that_nobody_bid_for_must_name_its_budget(allocator):
    with pytest.raises(EventError, match="send the win again with its budget"):
        answers(allocator, "win", cost=2)
    assert answers(allocator, "win", cost=2, budget="hats") == [("hats", "unknown_id", "2.00")]


@pytest.mark.parametrize("values", [7, [1], {"colour": "red"}, {"width": 300}])
def test_a_producers_own_field_named_values_is_still_ignored(values):
    assert answers(Allocator({"shoes": CAMPAIGN}), "auction", value=2, values=values) == [
        ("shoes", "at_threshold", "2.00")
    ]


@pytest.mark.parametrize(("tells", "least"), [(True, 1), (False, 0.96)])
def test_shading_beside_the_best_fixed_multiplier(tells, least):
    table, rows = pacing.campaign("2821", 8, kind="auction", pricing="first")
    items = rows[:20_000]
    table["amount"] = int(sum(cost for _, cost in items)) // 8
    gained = pacing.Exchange(table, tells).play(items, over_a_day(len(items)))
    assert gained >= least * pacing.best_fixed_multiplier(items, table["amount"])


def test_a_campaign_that_spends_little_names_the_sibling_that_outbids_it():
    paced = CAMPAIGN | {"pace": True, "period": "day"}
    allocator = Allocator({"small": paced, "big": CAMPAIGN | {"amount": 10**6, "max_weight": 50}})
    for key, ts in enumerate(over_a_day(2000)[:1000]):
        event = {"stream": "web", "id": key, "ts": ts}
        values = {"small": 2, "big": 30 if key % 100 >= 3 else 0}
        allocator.offer(event | {"type": "auction", "values": values}, now=ts)
        allocator.offer(event | {"type": "win", "cost": "0.2"}, now=ts)
    assert "above all 'big', outbid it in 97% of its auctions" in allocator.status()[1]["shortfall_note"]
