"""What counts as a budget's problem, and how a worker finds them and the reasons within bounded work."""

import asyncio
import time
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.decisions import Decision
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.parsing import parse_event
from stream_alloc.monitoring.problems import problems_of
from stream_alloc.monitoring.reasons import EXACT_PER_SCRAPE, Reasons
from stream_alloc.worker.survey import Survey
from tests.deploy.troubles import AUCTIONS, ITEMS, MINUTE, SALE, date, troubles


def soon():
    return time.time_ns() // 1_000_000 + MINUTE


def router_after(table, events, names=("b",)):
    router, arrived = Router(), soon() - MINUTE
    for name in names:
        router.apply(parse_budget(name, table | {"stream": "s"}))
    for offset, event in enumerate(events):
        named = {"budget": "b"} if "budget" in event else {}
        router.decide(parse_event(event | named | {"stream": "s"}, None, arrived), offset, arrived)
    return router


def problems_after(table, events):
    [status] = router_after(table, events).status(soon())
    return list(problems_of(status, soon()))


@pytest.mark.parametrize("name", troubles())
def test_a_cause_gives_its_problem_and_no_other(name):
    trouble = troubles()[name]
    assert problems_after(trouble.table, trouble.events) == [name]


def test_what_goes_as_asked_is_no_problem():
    filling = [{"value": 100, "weight": 10}] * 10
    nearly_over = {"starts": date(soon() - 90 * MINUTE), "ends": date(soon() + 10 * MINUTE)}
    assert problems_after(ITEMS | nearly_over, filling) == []
    assert problems_after(SALE, [{"price": 200}]) == []
    assert problems_after(SALE | {"out_of_range": "skip"}, [{"price": 15_000}] * 2) == []


@pytest.mark.parametrize(("cost", "problems"), [(1010, []), (1011, ["overrun"])])
def test_a_budget_that_pays_per_click_may_overrun_by_one_percent(cost, problems):
    per_click = AUCTIONS | {"amount": 1000, "click_rate": 0.1, "ends": date(soon() - MINUTE)}
    click = [
        {"type": "auction", "id": 1, "value": 5, "ts": soon() - 2 * MINUTE},
        {"type": "win", "id": 1, "cost": cost},
    ]
    assert problems_after(per_click, click) == problems


def test_closing_that_goes_on_is_no_problem_until_the_window_has_ended():
    closing = SALE | {"finish": True, "finish_before": "1h", "ends": date(soon() + 10 * MINUTE)}
    closing |= {"max_amount": 100, "confirm": True}
    half = {"type": "fill", "budget": "b", "order": 1, "filled": 50, "price": 150, "final": True}
    for events in ([{"price": 150}, half | {"filled": 100}], [{"price": 150}, half]):
        assert problems_after(closing, events) == []
        later = soon() + 11 * MINUTE
        assert list(problems_of(router_after(closing, events).status(later)[0], later)) == ["missed_deadline"]


def test_the_next_window_does_not_hide_a_missed_deadline():
    hourly = SALE | {"finish": True, "period": "hour", "max_amount": 100}
    assert "missed_deadline" in problems_after(hourly, [{"price": 110, "ts": soon() - 61 * MINUTE}, {"price": 110}])


def test_surveys_take_turns_over_the_omitted_budgets_and_remember_the_rest():
    skipping = troubles()["skipping"]
    router = router_after(skipping.table, skipping.events, names="abcdefg")
    runner = SimpleNamespace(partition=SimpleNamespace(router=router), between_transactions=nullcontext)
    survey, seen = None, []
    for turn in range(6):
        if turn == 3:
            router.decide(parse_event({"stream": "s", "price": 150}, None, soon()), 9, soon())
        survey = Survey(room=2, checks=2, last=survey)
        assert asyncio.run(survey.take(runner))
        assert list(survey.described) == ["a", "b"]
        seen.append("".join(survey.omitted_problems))
    assert seen == ["cd", "cdef", "cdefg", "efg", "g", ""]


def decided(budget, action, reason, amount="0.00", **more):
    return Decision(budget, "s", 1, None, 0, 0, action, reason, amount, 1.0, "0", "0", **more)


def test_reasons_are_counted_for_watched_budgets_with_their_latest_trade():
    reasons, hold = Reasons({"a", "b"}, exact=100), decided("a", "hold", "below_threshold", price=90.0)
    won, lost = decided("b", "settle", "won", "0.50", value=2.0), decided("b", "settle", "lost", value=9.0)
    reasons.note([decided("a", "sell", "deadline", "10", price=99.0), hold, hold, won, lost])
    reasons.note([decided("c", "sell", "deadline", "10", price=99.0)])
    assert dict(reasons.latest_prices()) == {"a": 99.0, "b": 4.0}
    reasons.watch({"a", "c"})
    assert reasons.counts == {("a", "sell", "deadline"): 1, ("a", "hold", "below_threshold"): 2}


def test_a_flood_is_counted_exactly_at_first_and_then_by_a_sample_that_turns_do_not_fool():
    reasons, names = Reasons(), "abcd"
    pack = [decided(name, "hold", "paused") for name in names] * 64

    def commit(packs):
        for _ in range(packs):
            draft = reasons.draft()
            draft.note(pack)
            reasons.add(draft)
        return [reasons.counts[name, "hold", "paused"] / 256 for name in names]

    reasons.watch(names)
    exact = EXACT_PER_SCRAPE // 256
    assert commit(exact) == [exact / 4] * 4
    packs = commit(4000)
    assert sum(packs) == exact + 4000
    # A sampled pack goes wholly to one of the four: 1,000 each, with a standard deviation of 27.
    assert all(abs(each - exact / 4 - 1000) < 200 for each in packs)
