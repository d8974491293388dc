"""Events, money and budgets files: what is taken, and what is refused with its cause."""

import base64
import doctest
import hashlib
import json
import math
import time
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction

import pytest
from aiokafka.partitioner import murmur2
from hypothesis import given, settings
from hypothesis import strategies as st

import stream_alloc.allocator
from stream_alloc import Allocator, BudgetError, EventError
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.records import homes
from stream_alloc.core.records.budget import KEYS
from stream_alloc.core.records.commands import Command, Signer
from stream_alloc.core.records.dead_letters import REASONS
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.parsing import event_fields, parse_event, usual_event
from tests.support.maths import MONDAY, One

TABLES = {
    "fx": {"kind": "sell", "amount": 100, "low": 1, "high": 10},
    "ads": {"kind": "knapsack", "amount": 100, "low": 1, "high": 10},
    "rtb": {"kind": "auction", "amount": 100, "low": 1, "high": 10, "max_weight": 5, "period": "hour", "pace": True},
}
JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.from_regex(r"-?\d+\.?\d*(e-?\d+)?", fullmatch=True),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=4,
)


def partition():
    made = Partition(0, 1, "topic", 0)
    for name, table in TABLES.items():
        made.router.apply(parse_budget(name, table))
    state.take_changes(made)
    return made


def feed(made, value, key=None, headers=()):
    made.process(iter([Record(made.position, MONDAY, key, value, headers)]), 1000)


@pytest.mark.parametrize(
    ("value", "reason", "named"),
    [
        (None, "empty", "null"),
        (b"", "empty", "empty"),
        (b'{"stream": "fx", "price": ', "bad_json", "JSON"),
        (b'{"stream": "\xff"}', "bad_json", "JSON"),
        (b"[1]", "wrong_type", "object"),
        (b'{"price": 2}', "missing_field", "stream"),
        (b'{"stream": 5, "price": 2}', "wrong_type", "stream"),
        (b'{"stream": "fx"}', "missing_field", "price"),
        (b'{"stream": "fx", "price": null}', "missing_field", "price"),
        (b'{"stream": "fx", "price": true}', "wrong_type", "price"),
        (b'{"stream": "fx", "price": NaN}', "bad_number", "price"),
        (b'{"stream": "fx", "price": "nan"}', "bad_number", "price"),
        (b'{"stream": "fx", "price": "1_0"}', "bad_number", "price"),
        (b'{"stream": "fx", "price": 0}', "bad_number", "price"),
        (b'{"stream": "fx", "bid": -1, "ask": 0}', "bad_number", "bid"),
        (b'{"stream": "fx", "price": 1e31}', "bad_number", "price"),
        (b'{"stream": "ads", "value": 1, "weight": "1e-999"}', "bad_number", "weight"),
        (b'{"stream": "ads", "value": 1, "weight": "1e999999999"}', "bad_number", "weight"),
        (b'{"stream": "ads", "value": 1, "weight": -1}', "bad_number", "weight"),
        (b'{"stream": "ads", "value": 1}', "missing_field", "weight"),
        (b'{"stream": "ads", "price": 1}', "wrong_kind", "type"),
        (b'{"stream": "fx", "price": 2, "id": 1.5}', "wrong_type", "id"),
        (b'{"stream": "fx", "price": 2, "id": 99999999999999999999}', "wrong_type", "id"),
        (b'{"stream": "fx", "price": 2, "id": "%b"}' % (b"x" * 257), "too_large", "id"),
        (b'{"stream": "%b", "price": 2}' % (b"x" * 201), "too_large", "stream"),
        (b'{"stream": "fx", "price": 2, "ts": %d}' % (MONDAY + 3_600_001), "bad_time", "ts"),
        (b'{"stream": "fx", "price": 2, "ts": "2026-01-01T00:00:00"}', "bad_time", "ts"),
        (b'{"stream": "fx", "price": 2, "ts": %d}' % (MONDAY // 1000), "bad_time", "seconds"),
        (b'{"stream": "fx", "price": 2, "type": ["price"]}', "unknown_type", "type"),
        (b'{"stream": "rtb", "type": "auction", "value": 2}', "missing_field", "id"),
        (b'{"stream": "rtb", "type": "win", "id": 1}', "missing_field", "cost"),
        (b'{"stream": "fx", "price": 2, "x": %b}' % (b"[" * 64 + b"]" * 64), "too_large", "nested"),
        (b"[" * 60_000, "bad_json", "JSON"),
        (b'{"stream": "fx", "price": 2, "x": "%b"}' % (b"x" * 66_000), "too_large", "bytes"),
        (b'{"type": "budget_command", "v": 1}', "bad_command", "budget"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_bad_input_is_a_dead_letter_that_names_the_cause_and_changes_nothing(value, reason, named):
    made = partition()
    feed(made, value)
    [letter] = made.dead_letters
    assert letter["reason"] == reason
    assert named in letter["message"]
    original = letter["value"]
    if original is not None:
        original = base64.b64decode(original) if letter["value_encoding"] == "base64" else original.encode()
    assert original == value
    assert [key for key, _ in state.take_changes(made)] == [state.HEAD]
    assert made.router.context.decisions == []


@pytest.mark.parametrize("byte", [b"\x01", b'"', b"\xff"])
@pytest.mark.parametrize("size", [131_072, 3_000_000])
def test_a_dead_letter_always_fits_its_topic(byte, size):
    made = partition()
    feed(made, byte * size, key=byte * size)
    [letter] = made.dead_letters
    assert len(json.dumps(letter)) < 600_000
    assert letter.get("value_sha256") == (hashlib.sha256(byte * size).hexdigest() if size > 131_072 else None)


def test_the_stream_defaults_to_the_key_and_the_time_to_the_records():
    made = partition()
    feed(made, b'{"price": "2", "unknown": {}}', key=b"fx")
    feed(made, b'{"price": 2, "ts": "2026-01-01T09:00:00.5+09:00"}', key=b"fx")
    assert [(each.budget, each.ts) for each in made.router.context.decisions] == [
        ("fx", MONDAY),
        ("fx", 1767225600500),
    ]


@given(
    st.lists(
        st.dictionaries(
            st.sampled_from(["id", "ts", "price", "bid", "ask", "value", "weight", "cost"]), JSON | st.floats(0, 1e30)
        ),
        max_size=6,
    ),
    st.sampled_from([*TABLES]),
    st.sampled_from([None, "auction", "win", "loss"]),
)
@pytest.mark.slow
def test_fuzzed_events_are_decided_or_dead_lettered(events, stream, kind):
    made = partition()
    for event in events:
        feed(made, json.dumps({"stream": stream, "type": kind, **event}).encode())
    accounted = {each["offset"] for each in made.dead_letters} | {each.offset for each in made.router.context.decisions}
    assert accounted == set(range(len(events)))
    assert {letter["reason"] for letter in made.dead_letters} <= set(REASONS)
    json.dumps(made.router.status(), allow_nan=False)


PLAIN = st.sampled_from([0, 1, 2.5, 10**14, 10**15 + 1, 1e-31, -1, MONDAY, MONDAY + 1, "", "x", None, True])


def outcome_of(parse, *arguments):
    try:
        event = parse(*arguments)
    except EventError as error:
        return str(error)
    return event and event_fields(event, True)


FILL = {"type": "fill", "budget": "b", "order": 3, "filled": "2.50", "price": 4}


@settings(max_examples=1000)
@given(
    st.sampled_from([{}, FILL]),
    st.fixed_dictionaries(
        {"stream": st.just("s")},
        optional={
            "type": st.sampled_from(["", "item", "price", "auction", "win", "loss", "fill"]),
            **dict.fromkeys(("id", "value", "weight", "cost", "price"), st.just(3) | PLAIN),
            "ts": st.just(MONDAY - 1) | PLAIN,
        },
    ),
    st.dictionaries(st.sampled_from(["budget", "order", "filled", "final"]), PLAIN | st.just("0"), max_size=1),
)
@pytest.mark.slow
def test_the_short_way_to_a_usual_event_gives_what_the_long_way_does(base, common, rare):
    fields = base | common | rare
    if usual := outcome_of(usual_event, json.dumps(fields).encode(), MONDAY):
        assert usual == outcome_of(parse_event, fields, None, MONDAY)


@given(st.binary(max_size=60), st.none() | st.binary(max_size=5))
def test_fuzzed_bytes_are_dead_lettered(value, key):
    made = partition()
    feed(made, value, key)
    assert len(made.dead_letters) == 1


@given(
    st.sampled_from([*KEYS]),
    st.dictionaries(
        st.sampled_from(sorted({*KEYS["sell"], *KEYS["auction"]})), JSON | st.floats(1e-30, 1e30), max_size=3
    ),
)
def test_a_fuzzed_budget_is_refused_or_works_and_survives_storage(kind, keys):
    with suppress(BudgetError):
        budget = parse_budget("b", {"kind": kind, "amount": 100, "low": 1, "high": 10} | keys)
        made = Partition(0, 1, "topic", 0)
        made.router.apply(budget)
        for event in ({"price": 3}, {"value": 3, "weight": 1}, {"type": "auction", "id": 1, "value": 3}):
            feed(made, json.dumps({"stream": budget.stream, **event}).encode())
        assert restore.restore(0, dict(state.take_changes(made))).router.status() == made.router.status()


@given(
    st.decimals(0, 10**9, places=6) | st.decimals(0, 10, places=2), st.sampled_from(["0.01", "0.000001", "0.25", "5"])
)
def test_a_weight_counts_as_the_decimal_written_rounded_up(weight, step):
    expected = math.ceil(Fraction(weight) / Fraction(step)) * Decimal(step)
    for spelling in (str(weight), float(weight)):
        budget = One("knapsack", amount=10**10, step=step, low=1e-20, high=1)
        assert Decimal(budget.one(value=1, weight=spelling)["amount"]) == expected


def test_money_is_exact_past_floats_and_64_bits():
    budget = One("knapsack", amount="123456789012.000000000000000001", step="1e-18", low=1e-20, high=1)
    assert budget.one(value=1, weight="0.100000000000000001")["remaining"] == "123456789011.900000000000000000"


@pytest.mark.parametrize(("amount", "heaviest"), [(1000, 997), (10**11, "99999999999.999999"), (10, 20)])
def test_a_max_weight_near_the_amount_leaves_a_working_budget(amount, heaviest):
    budget = One("knapsack", amount=amount, max_weight=heaviest, low=1, high=10)
    assert (budget.one(value=1, weight=1)["action"], budget.status["ratio_floor"] > 0.1) == ("accept", True)


EXTREMES = st.sampled_from([1e-30, 1e-9, 1, 1 + 1e-15, 1 + 1e-5, 2, 99.99999999999999, 1e9, 1e30])


@settings(max_examples=1500)
@given(
    st.sampled_from([*KEYS]),
    st.lists(EXTREMES, min_size=4, max_size=4).map(sorted),
    st.fixed_dictionaries({"amount": EXTREMES}, optional={"max_ratio": EXTREMES, "max_weight": EXTREMES}),
    st.booleans(),
    EXTREMES,
)
@pytest.mark.slow
def test_no_budget_that_apply_takes_can_stop_a_worker(kind, levels, keys, switch, offer):
    table = {"kind": kind, "low": levels[0], "high": levels[3], "period": "day", **keys}
    table |= {"sell": {"forecast": levels[1:3], "finish": switch}, "buy": {}}.get(kind, {"pace": switch})
    made = Partition(0, 1, "topic", 0)
    feed(made, Command("b", "b", 1, {key: table[key] for key in table if key in KEYS[kind]}).encode())
    for event in ({"price": offer}, {"value": offer, "weight": 1}, {"type": "auction", "id": 1, "value": offer}):
        feed(made, json.dumps({"stream": "b", **event}).encode())
    assert json.dumps(restore.restore(0, dict(state.take_changes(made))).router.status(), allow_nan=False)


def test_the_edges_of_an_item():
    budget = One("knapsack", amount=1, step="0.01", low=3, high=30)
    offers = [(0.3, 0.1), (0, 0.1), (5, 0), (0, 0), (99, 1.01), (99, 0.95)]
    reasons = [budget.one(value=value, weight=weight)["reason"] for value, weight in offers]
    assert reasons == ["above_threshold", "below_threshold", "free", "free", "too_heavy", "does_not_fit"]
    assert budget.status["spent"] == "0.10"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"B": {"kind": "sell"}}, "'B' is a table; a name with a dot needs quotes"),
        ({"amuont": 1}, "unknown key 'amuont'; did you mean 'amount'"),
        ({"low": 11}, r"low \(11\) is above high"),
        ({"amount": 0}, "amount must be a positive number"),
        ({"amount": "1,000"}, "amount must be"),
        ({"amount": True}, "amount must be"),
        ({"amount": "0.005", "step": "0.01"}, "amount is not a multiple of step"),
        ({"kind": "sale"}, "kind must be one of sell"),
        ({"max_weight": 1}, "max_weight does not apply"),
        ({"range_pct": 5}, "give range_pct, or low and high"),
        ({"timezone": "Mars/Olympus"}, "timezone must be an IANA name"),
        ({"max_age": 30}, "max_age must be a duration"),
        ({"ends": 20260101}, "ends must be a date"),
        ({"starts": "2026-02-01", "ends": "2026-01-01"}, "ends must be after starts"),
        ({"finish_before": "1h", "period": "day"}, "finish_before needs finish"),
        ({"kind": "buy", "finish": False}, "finish can't be false"),
        ({"paused": "no"}, "paused must be true or false"),
        ({"kind": "knapsack", "pace": True, "max_weight": 1}, "pace needs a window"),
        ({"kind": "knapsack", "pace": True, "period": "day"}, "pace needs a max_weight"),
        ({"kind": "knapsack", "pace": True, "period": "day", "max_weight": 99.9}, "pace needs a max_weight"),
        ({"high": 1, "finish": True, "forecast": [1, 1], "max_ratio": 1}, "forecast needs high to be above low"),
        ({"kind": "buy", "high": 1e16}, "high must be at most"),
        ({"max_age": "999999999999w"}, "max_age must be a duration"),
        ({"starts": "now", "ends": "2026-01-01"}, "ends, less any finish_before, must be after starts"),
        ({"total": 500}, "total needs a period"),
        ({"participation": 0}, "participation must be a share"),
        ({"fee": 1}, "fee must be a fraction"),
        ({"min_amount": 60, "max_amount": 70}, "amount can't be split into orders"),
        ({"min_notional": 1001}, "no order can reach min_notional"),
        ({"kind": "knapsack", "traffic": [1] * 24}, "traffic needs pace"),
        ({"kind": "knapsack", "traffic": [0] * 24}, "traffic must be 24 numbers"),
        ({"kind": "knapsack", "pricing": "first"}, "pricing does not apply"),
        ({"forecast": [5, 4]}, "forecast must be two prices"),
    ],
)
def test_a_wrong_budget_is_refused_by_name_and_key(keys, message):
    with pytest.raises(BudgetError, match=f"budget 'fx': {message}"):
        Allocator({"fx": TABLES["fx"] | keys})


@pytest.mark.parametrize("keys", [{"kind": "buy"}, {"stream": "other"}, {"step": "0.01"}])
def test_one_name_never_has_two_ledgers(keys):
    allocator = Allocator(TABLES)
    allocator.delete("fx")
    with pytest.raises(BudgetError, match="two ledgers"):
        allocator.apply("fx", TABLES["fx"] | keys)


def test_only_signed_fresh_commands_for_this_deployment_are_obeyed():
    made, signer = partition(), Signer((b"new" * 8, b"old" * 8), "here")
    made.check_command = lambda payload, signature, offset: signer.check(payload, signature)
    command = Command("fx", "fx", 1, TABLES["fx"] | {"amount": 7}).encode()
    feed(made, command)
    feed(made, command.replace(b":7", b":9"), headers=signer.sign(command))
    feed(made, command, headers=Signer(signer.keys, "elsewhere").sign(command))
    for _ in range(2):
        feed(made, command, headers=Signer((b"old" * 8,), "here").sign(command))
    reasons = [letter["reason"] for letter in made.dead_letters]
    assert reasons == ["unsigned_command", "bad_signature", "bad_signature", "replayed_command"]
    assert made.router.accounts["fx"].budget.amount == 7


@given(st.binary(max_size=40))
def test_the_hash_is_javas(key):
    assert homes.murmur2(key) == murmur2(key)


def test_the_api_takes_now_in_milliseconds_only():
    allocator = Allocator({"s": {"kind": "sell", "amount": 1, "low": 1, "high": 2, "period": "day"}})
    for wrong in (time.time(), int(time.time()), datetime.now(UTC), "0", math.nan, time.time_ns()):
        with pytest.raises(EventError, match="now must be epoch milliseconds"):
            allocator.offer({"stream": "s", "price": 1}, now=wrong)
    assert repr(allocator.offer({"stream": "s", "price": 1}, now=MONDAY + 0.5)[0]["ts"]) == str(MONDAY)


def test_the_api_reads_a_budgets_file_saved_on_windows():
    allocator = Allocator.from_toml('\ufeff[budgets.fx]\r\nkind = "sell"\r\namount = 7\r\nlow = 1\r\nhigh = 10\r\n')
    assert allocator.offer({"stream": "fx", "price": 10})[0]["amount"] == "7.000000"


def test_the_apis_example_runs():
    assert tuple(doctest.testmod(stream_alloc.allocator)) == (0, 2)
