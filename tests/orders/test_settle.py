"""What `settle` sends and refuses. test_guide.py runs it through Kafka."""

import json
from decimal import Decimal

import pytest
from click.testing import CliRunner

from stream_alloc.cli.settle import settle
from stream_alloc.core.errors import UsageError
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.parsing import parse_event
from stream_alloc.deployment.settling import Settlement, rehearse
from tests.support.maths import DAY, MONDAY

LATER = MONDAY + 2 * DAY
COMMON = {"amount": 100, "step": "0.1", "low": 1, "high": 10, "period": "day"}
EVENTS = [
    {"stream": "sale", "price": 10, "size": 40},  # order 1, which has 10 filled and is open
    {"stream": "sale", "price": 10, "size": 20},  # order 2, which is closed with 5
    {"stream": "sale", "type": "fill", "budget": "sale", "order": 1, "filled": 10, "price": 10},
    {"stream": "sale", "type": "fill", "budget": "sale", "order": 2, "filled": 5, "price": 10, "final": True},
    {"stream": "ads", "type": "lease", "budget": "ads", "id": "b1/7", "amount": 8},
    {"stream": "ads", "type": "usage", "budget": "ads", "id": "b1/7", "spent": 2, "value": 6, "offers": 9},
]


def committed():
    router = Router()
    router.apply(parse_budget("sale", {"kind": "sell", "confirm": True, "participation": 1, **COMMON}))
    router.apply(parse_budget("ads", {"kind": "auction", "max_weight": 1, "max_lease": 8, **COMMON}))
    for offset, event in enumerate(EVENTS):
        router.decide(parse_event(event, None, MONDAY), offset, MONDAY)
    return router


def order(key, total, price=10):
    return Settlement("sale", "order", key, Decimal(total), price)


def lease(total, value=None):
    return Settlement("ads", "lease", "b1/7", Decimal(total), value)


@pytest.mark.parametrize(
    ("settlement", "effect", "after"),
    [
        (order("1", 25, 9.5), "books 15.0 more and releases 15.0", ("30.0", 25 * 9.5 + 50)),
        (order("1", 10), "books 0.0 more and releases 30.0", ("15.0", 150)),
        (lease(5), "books 3.0 more and releases 3.0", ("5.0", 6)),
        (lease(8, 20), "books 6.0 more and releases 0.0", ("8.0", 20)),
    ],
)
def test_a_worker_does_what_the_command_says(settlement, effect, after):
    event, said = rehearse(committed(), settlement, LATER, force=False)
    assert said.endswith(effect)
    worker = committed()
    for offset in (10, 11):
        worker.decide(parse_event(json.loads(event), None, LATER), offset, LATER)
    status = worker.accounts[settlement.budget].status(LATER)
    assert (status["spent"], status["alg"], status["reserved"]) == (*after, "0.0")
    assert status["window"] == "2026-01-05T00:00:00Z"
    event, said = rehearse(worker, settlement, LATER, force=False)
    assert event is None
    assert "already settled" in said


@pytest.mark.parametrize(
    ("settlement", "now", "doubt"),
    [
        (order("1", 25), MONDAY + 1000, "is not overdue"),
        (lease(5), MONDAY + 1000, "is not unaccounted"),
        (order("1", 400), LATER, "was for 40.0 only"),
        (lease(80), LATER, "was for 8.0 only"),
        (order("1", 25, 100), LATER, "was quoted at 10,"),
        (order("2", 6), LATER, "was settled with 5.0"),
    ],
)
def test_what_looks_mistaken_needs_force(settlement, now, doubt):
    with pytest.raises(UsageError, match=f"{doubt}.*--force"):
        rehearse(committed(), settlement, now, force=False)
    event, _ = rehearse(committed(), settlement, now, force=True)
    assert json.loads(event)["final"]


@pytest.mark.parametrize(
    ("settlement", "cause"),
    [
        (order("9", 1), "has no order '9'"),
        (order("x\x1b", 1), r"has no order 'x\\x1b'"),
        (order("1", 9), "10.0 is booked for order 1 already"),
        (order("1", "20.05"), "not a multiple of the budget's step"),
        (order("1", 20)._replace(budget="ads"), "settle it with --spent"),
        (lease(5)._replace(budget="sale"), "settle it with --filled"),
    ],
)
def test_what_cannot_be_right_is_refused_even_with_force(settlement, cause):
    with pytest.raises(UsageError, match=cause):
        rehearse(committed(), settlement, LATER, force=True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "give --filled"),
        ("--filled 1 --price 1 --spent 1", "give --filled"),
        ("--spent 1 --price 1", "give --filled"),
        ("--filled 1", "needs --price"),
        ("--filled -1 --price 1", "--filled"),
        ("--filled 1 --price 0", "--price must be above 0"),
        ("--spent nan", "--spent"),
    ],
)
def test_wrong_flags_are_refused_before_kafka_is_asked(flags, cause, monkeypatch):
    monkeypatch.setattr("stream_alloc.cli.settle.with_deployment", lambda *_: pytest.fail("it went on"))
    monkeypatch.setattr("stream_alloc.logs.configure", lambda level: None)
    error = CliRunner().invoke(settle, ["sale", "1", *flags.split()]).exception
    assert isinstance(error, UsageError)
    assert cause in str(error)
