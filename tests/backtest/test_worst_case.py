"""The worst case, against the closed forms of its ratios."""

from itertools import count
from math import e, exp, log

import pytest

from stream_alloc.backtest.worst_case import Unplayable, play
from stream_alloc.core.records.definitions import parse_budget
from tests.support.deployment import run, to_toml

NOW = 1_774_260_000_000  # a Monday
SALE = {"kind": "sell", "amount": 1000, "low": 100, "high": 200}
PEAKS = [100 * 2 ** (rung / 4) for rung in range(5)]


def played(table):
    return play(parse_budget("b", table), NOW)


def lambert(x):
    w = 0.0
    for _ in range(200):
        w = x * exp(-w)
    return w


def mean_offer(low, peak, creeping, offers):
    """A geometric series, and then the rest at `low`."""
    growth = (peak / low) ** (1 / (creeping - 1))
    creep = low * creeping if peak == low else low * (growth**creeping - 1) / (growth - 1)
    return (creep + low * (offers - creeping)) / offers


def test_a_sale_gets_its_floor_at_every_peak_and_equal_slices_fall_under_it():
    alpha, results = 1 + log(2), played(SALE).results
    assert [each.peak for each in results] == pytest.approx(PEAKS)
    for peak, ours, equal_slices, floor in results:
        # It sells 1/α at L, and ln(g)/α at each of 99 prices that are a factor g apart.
        growth = (peak / 100) ** (1 / 99)
        revenue = (100 + sum(100 * growth**rung * log(growth) for rung in range(1, 100))) / alpha
        assert ours == pytest.approx(revenue / peak, abs=1e-5)
        assert equal_slices == pytest.approx(mean_offer(100, peak, 100, 1000) / peak)
        assert floor == pytest.approx(1 / alpha, abs=1e-5)
    assert results[-1].equal_slices < 1 / alpha


@pytest.mark.parametrize(
    ("keys", "floor"),
    [
        ({"finish": True}, 1 / (1 + lambert(1 / e))),
        ({"kind": "buy"}, 1 + lambert(-0.5 / e)),
        ({"kind": "buy", "amount_in": "quote"}, 1 / (1 + lambert(1 / e))),  # a sale of money
    ],
)
def test_a_trade_that_finishes_is_held_to_its_floor(keys, floor):
    results = played(SALE | keys).results
    assert results[0][1:3] == pytest.approx((1, 1))
    assert floor - 1e-6 <= min(each.ours for each in results) <= floor + 0.003
    assert [each.floor for each in results] == pytest.approx([floor] * 5, abs=1e-3)


def test_a_schedule_is_equal_slices_in_its_open_slots_until_its_guard_acts():
    week = SALE | {"schedule": "even", "period": "week", "hours": "09:00-17:00", "closed_days": ["sat", "sun"]}
    slices = [mean_offer(100, peak, 4, 40) / peak for peak in PEAKS]
    unguarded, guarded = (played(week | {"max_regret": most}).results for most in (1, 0.5))
    assert [each.ours for each in unguarded] == pytest.approx(slices, abs=1e-6)
    assert [each.equal_slices for each in guarded] == pytest.approx(slices)
    assert guarded[-1].ours == pytest.approx((200 - 0.5 * 100) / 200, abs=1e-3)
    assert guarded[-1].floor == pytest.approx(100 / (100 + 0.5 * 100), abs=1e-3)


def test_hindsight_keeps_to_a_schedules_rate():
    [*_, last] = played(SALE | {"schedule": "even", "period": "day", "max_amount": 500, "max_regret": 1}).results
    assert last.ours == pytest.approx(mean_offer(100, 200, 2, 24) / ((200 + 100) / 2), abs=1e-6)


@pytest.mark.parametrize("kind", ["knapsack", "auction"])
def test_items_and_auctions_keep_the_floor_of_their_largest_cost(kind):
    # The least R, in thousandths, with (1 - ε - 1/R) ln(1 + Rε) ≥ ε ln θ.
    ratio = next(n / 1000 for n in count(1000) if (0.9 - 1000 / n) * log(1 + n / 10_000) >= 0.1 * log(10))
    results = played({"kind": kind, "amount": 100, "low": 1, "high": 10, "max_weight": 10}).results
    # At L it takes tenths while no more than 1/R is spent.
    assert results[0].ours == pytest.approx((int(10 / ratio) + 1) / 10)
    assert all(each.ours >= 1 / ratio for each in results)
    assert [each.floor for each in results] == pytest.approx([1 / ratio] * 5, abs=1e-3)
    assert results[-1].equal_slices == pytest.approx(mean_offer(1, 10, 30, 300) / 10)


@pytest.mark.parametrize(
    ("table", "why"),
    [
        (SALE | {"kind": "pool"}, "a pool takes no offers"),
        ({"kind": "buy", "amount": 1, "schedule": "learnt", "period": "day"}, "learns its bounds"),
        (SALE | {"schedule": "even", "period": "day", "low": -5, "negative_prices": True}, "prices above 0"),
        (SALE | {"schedule": "even", "period": "day", "every": "1s"}, "86,400 slots"),
        (SALE | {"schedule": "even", "ends": "2020-01-01"}, "has ended"),
    ],
)
def test_it_says_why_it_cannot_play_a_budget(table, why):
    with pytest.raises(Unplayable, match=why):
        played(table)


def test_the_command_plays_what_it_can_and_names_what_it_left_out(tmp_path):
    file = tmp_path / "budgets.toml"
    file.write_text(to_toml({"yen": SALE | {"confirm": True, "paused": True}, "all": SALE | {"kind": "pool"}}))
    result = run("worst-case", file)
    floor, slices = 1 / (1 + log(2)), mean_offer(100, 200, 100, 1000) / 200
    assert f"worst {floor:.3f} {slices:.3f} {floor:.3f}" in " ".join(result.stdout.split())
    assert "Played without paused, confirm." in result.stdout
    assert "all is not played: a pool" in result.stderr
    for name, why in (("all", "no budget could be played"), ("euro", "has no budget 'euro'")):
        assert why in run("worst-case", file, name, expect=2).stderr
