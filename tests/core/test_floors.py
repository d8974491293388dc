"""On any input, also beyond the bounds: spent stays within the amount, and the true ratio above its floor."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_alloc.core.rules.pacing import Pacer
from tests.support.maths import DAY, MONDAY, One, fractional_optimum, patches_the_core

THETA = st.sampled_from([1, 1.01, 1.5, 4, 30, 400])
# An offer is theta to this power: inside the bounds from 0 to 1.
INSIDE = st.one_of(st.floats(0, 1), st.sampled_from([0, 1]))
ANYWHERE = st.one_of(INSIDE, INSIDE, st.floats(-1, 2))
SLACK = 1 - 1e-9


def level(theta, power):
    return theta**power if 0 <= power <= 1 else (2 * theta) ** power


def assert_sound(budget, true_ratio):
    status = budget.status
    assert Decimal(status["spent"]) + Decimal(status["reserved"]) <= Decimal(status["amount"])
    if status["ratio_floor"] is not None and status["ratio"] is not None:
        assert true_ratio >= status["ratio_floor"] * SLACK
        assert status["ratio"] >= status["ratio_floor"]


@given(
    kind=st.sampled_from(["sell", "finish", "buy"]),
    theta=THETA,
    powers=st.lists(ANYWHERE, min_size=1, max_size=25),
    rising=st.booleans(),
    step=st.sampled_from(["0.000001", "1", "10"]),
    out_of_range=st.sampled_from(["clamp", "skip"]),
    forecast=st.none() | st.tuples(INSIDE, INSIDE),
)
def test_trades(kind, theta, powers, rising, step, out_of_range, forecast):
    keys = {"forecast": sorted(theta**power for power in forecast)} if forecast and kind != "buy" and theta > 1 else {}
    keys |= {"finish": kind != "sell", "ends": MONDAY + DAY, "step": step, "out_of_range": out_of_range}
    budget = One("buy" if kind == "buy" else "sell", amount=100, low=1, high=theta, **keys)
    prices = [level(theta, power) for power in (sorted(powers[:-1]) + powers[-1:] if rising else powers)]
    total, left, seen = 0, 100, []
    for at, price in enumerate(prices):
        decision = budget.one(price=price, ts=MONDAY + DAY * (at == len(prices) - 1))
        if decision["reason"] not in ("out_of_range", "window_closed"):
            seen.append(price)
            total, left = total + float(decision["amount"]) * price, float(decision["remaining"])
            secured = total + left * {"sell": 0, "finish": 1, "buy": theta}[kind]
            assert_sound(budget, 100 * min(seen) / secured if kind == "buy" else secured / (100 * max(seen)))


@given(
    theta=THETA.filter(lambda theta: theta > 1),
    finish=st.booleans(),
    band=st.tuples(INSIDE, INSIDE),
    slack=st.floats(1.0001, 4),
    data=st.data(),
)
def test_both_bounds_of_a_forecast(theta, finish, band, slack, data):
    first, last = sorted(theta**power for power in band)
    plain = One("sell", amount=100, low=1, high=theta, finish=finish)
    plain.offer(price=1)
    wrong = slack / plain.status["ratio_floor"]
    budget = One("sell", amount=100, low=1, high=theta, finish=finish, forecast=[first, last], max_ratio=wrong)
    prices = sorted([theta**power for power in data.draw(st.lists(INSIDE, max_size=30))] + [first, last])
    for price in prices:
        budget.offer(price=price)
        status = budget.status
        promised = status["ratio_if_right"] if first <= price <= last else 1 / wrong
        assert status["alg"] / (100 * price) >= promised - 1e-6


WEIGHTS = st.sampled_from([0, 0.01, 1, 3, 5, 10, 10, 10, 60, 100, 101])
OFFERS = st.lists(st.tuples(ANYWHERE, WEIGHTS, st.integers(1, 12)), min_size=1, max_size=20)
PRICING = st.sampled_from(["second", "first"])
POLICY = st.sampled_from(
    [{}, {"max_weight": 10}, {"max_weight": 60}, {"max_weight": 10, "pace": True, "period": "day"}]
)


@given(theta=THETA, offers=OFFERS, rising=st.booleans(), policy=POLICY, out_of_range=st.sampled_from(["clamp", "skip"]))
def test_items(theta, offers, rising, policy, out_of_range):
    budget = One("knapsack", amount=100, step="0.01", low=1, high=theta, out_of_range=out_of_range, **policy)
    seen, gained = [], 0
    for power, weight, copies in sorted(offers) if rising else offers:
        value = level(theta, power) * (weight or 1)
        for _ in range(copies):
            decision = budget.one(value=value, weight=weight)
            gained += value * (decision["action"] == "accept")
            seen += [(value, weight)] * (decision["reason"] not in ("too_heavy", "out_of_range"))
        if seen:
            exact = fractional_optimum(seen, 100)
            assert budget.status["opt"] >= exact * SLACK
            assert_sound(budget, gained / exact)


@given(
    theta=THETA,
    offers=OFFERS,
    policy=POLICY,
    overlap=st.integers(0, 15),
    bare=st.booleans(),
    pricing=PRICING,
    late=st.booleans(),
)
def test_auctions_with_overlapping_bids(theta, offers, policy, overlap, bare, pricing, late):
    budget = One("auction", amount=100, step="0.01", low=1, high=theta, pricing=pricing, **policy)
    auctions = [(level(theta, power) * cost, cost) for power, cost, copies in offers if cost for _ in range(copies)]
    heaviest, waiting, settled, gained = policy.get("max_weight", 100), [], [], 0
    for at in range(len(auctions) + overlap):
        if at < len(auctions):
            free = Decimal(budget.status["remaining"])
            bid = Decimal(budget.one(type="auction", id=at, value=auctions[at][0])["amount"])
            assert bid <= free
            waiting.append((at, bid))
        if len(waiting) > overlap or (waiting and at >= len(auctions)):
            identity, bid = waiting.pop(at % len(waiting))
            value, cost = auctions[identity]
            won = bid >= Decimal(str(cost))
            if bid:
                if won and late and identity % 3 == 0:
                    budget.offer(type="loss", id=identity)
                paid = str(bid) if won and pricing == "first" else None if bare and not won else cost
                budget.offer(type="win" if won else "loss", id=identity, cost=paid, min_to_win=None if bare else cost)
            gained += value * won
            # A cost that we never learn is only promised to count at a density up to the bound.
            known = (won and pricing == "second") or (bid and not bare)
            if cost <= heaviest and (known or value / cost <= theta):
                settled.append((value, cost))
            if settled:
                assert_sound(budget, gained / fractional_optimum(settled, 100))


@patches_the_core
@given(
    kind=st.sampled_from(["knapsack", "auction", "first"]),
    theta=THETA,
    heaviest=st.sampled_from([1, 10, 30]),
    slack=st.sampled_from([1, 1.05, 2]),
    moves=st.lists(
        st.tuples(INSIDE | st.none(), st.floats(-3, 3), st.floats(0.05, 1), st.integers(1, 25)), max_size=20
    ),
    rising=st.booleans(),
)
def test_no_controller_and_no_stream_passes_max_ratio(kind, theta, heaviest, slack, moves, rising):
    table = {"amount": 100, "step": "0.0001", "low": 1, "high": theta, "max_weight": heaviest}
    max_ratio = (1 + 1 / One("knapsack", **table).status["ratio_floor"]) * slack
    table |= {"pricing": "first", "kind": "auction"} if kind == "first" else {"kind": kind}
    budget = One(pace=True, period="day", max_ratio=max_ratio, **table)
    honest, seen, gained = Pacer.threshold, [], 0
    try:
        for power, proposal, share, copies in sorted(moves, key=lambda move: move[0] or 0) if rising else moves:
            Pacer.threshold = lambda pacer, proposal=proposal: (2 * theta) ** proposal
            weight = round(heaviest * share, 2)
            for _ in range(copies):
                # With no density of its own the adversary hugs the threshold.
                density = min(theta, max(1, budget.status["threshold"])) if power is None else theta**power
                seen.append((density * weight, weight))
                if kind != "knapsack":
                    won = budget.auction(len(seen), density * weight, weight)
                else:
                    won = budget.one(value=density * weight, weight=weight)["action"] == "accept"
                gained += density * weight * won
            assert fractional_optimum(seen, 100) * SLACK <= gained * max_ratio
    finally:
        Pacer.threshold = honest


@pytest.mark.parametrize(("theta", "heaviest", "ratio"), [(2, 1, 1.716241), (10, 1, 3.374976), (10, 10, 4.172311)])
def test_first_prices_hold_one_more_than_the_ratio_and_an_adversary_comes_near(theta, heaviest, ratio):
    """We overpay for offers that OPT gets for next to nothing, and then lose a budget's worth by a step."""
    budget = One("auction", amount=100, step="0.0001", low=1, high=theta, max_weight=heaviest, pricing="first")
    seen, gained = [], 0
    while budget.status["threshold"] < theta * 0.7:
        seen.append((budget.status["threshold"] * heaviest, budget.status["threshold"] * heaviest / theta))
        gained += seen[-1][0] * budget.auction(len(seen), *seen[-1])
    for _ in range(100):
        seen.append((budget.status["threshold"] * 0.9999, 1))
        assert not budget.auction(len(seen), *seen[-1])
    assert ratio < fractional_optimum(seen, 100) / gained <= 1 + ratio
    assert budget.status["ratio_floor"] == pytest.approx(1 / (1 + ratio), rel=1e-5)
