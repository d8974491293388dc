"""The cases of a sale that is left alone: in-process, through Kafka, in a backtest, and what `apply` says."""

import json

import pytest

from stream_alloc import Allocator, BudgetError
from tests.model.periods import moment
from tests.orders.cases import CASES, GUIDE, SALE, Run
from tests.support.deployment import run as command
from tests.support.deployment import to_toml


@pytest.mark.parametrize(("name", "table", "play"), CASES, ids=[name for name, _, _ in CASES])
def test_in_process(name, table, play):
    play(Run(name, table))


@pytest.mark.parametrize("change", [{"starts": "2026-06-01T20:00:00Z"}, {"closed_days": ["mon"]}])
def test_a_window_that_a_change_leaves_no_time_to_finish_says_so_and_has_no_floor(change):
    table = SALE | {"period": "day", "finish": True, "finish_before": "9h", "stream": "s"}
    allocator = Allocator({"b": table})

    def offer(time):
        allocator.offer({"stream": "s", "ts": moment(time), "price": 110}, now=moment(time))

    offer("2026-06-01T09:00")
    allocator.apply("b", table | change)
    offer("2026-06-01T16:00")
    assert allocator.status()[0]["ratio_floor"] is None
    offer("2026-06-02T09:00")
    [closed] = [each for each in allocator.notices() if each["type"] == "window_closed"]
    assert closed["note"].endswith("unsold: a change of starts or closed_days left no time to finish")
    assert closed["ratio_floor"] is None


def test_a_window_that_begins_with_an_open_order_has_no_floor():
    table = SALE | {"period": "day", "finish": True, "confirm": True, "stream": "s"}
    allocator, now = Allocator({"b": table}), moment("2026-06-01T09:00")
    allocator.offer({"stream": "s", "ts": now, "price": 120}, now=now)
    allocator.apply("b", table | {"period": "week"})
    [status] = allocator.status()
    assert (status["reserved"], status["ratio_floor"]) == ("1000", None)


def test_through_kafka(site):
    runs = []
    for name, table, play in CASES:
        # To a worker these events are old. Only where the clock is slow should they be stale.
        ageless = {"max_age": "1000w"} if "max_age" in table and "slow_clock" not in name else {}
        play(run := Run(name, table | ageless))
        runs.append(run)
    site.apply({run.name: run.table for run in runs}, "--partitions", 1)
    site.produce([event for run in runs for event in run.events])
    site.worker()
    decisions, notices = site.read(count=sum(len(run.decisions) for run in runs)), site.read("notices")

    def of(name, outputs):
        return [each | {"offset": 0} for each in outputs if each["budget"] == name and "command" not in each]

    for run in runs:
        assert of(run.name, decisions) == of(run.name, run.decisions)
        assert of(run.name, notices) == of(run.name, run.notices)
    status = site.status()
    assert "no price came after the deadline" in status["a_silent_feed_shows_by_the_clock_alone"]["shortfall_note"]
    assert status["a_final_report_corrects_the_average"]["average_price"] == 118
    assert status["opt_is_never_worse_than_alg"]["opt"] == pytest.approx(110_000)
    assert "at 154 at best" in status["opt_says_what_the_venue_would_not_fill"]["opt_note"]
    assert site.audit()["difference"] is None


def test_apply_says_what_a_budget_comes_to_and_where_it_cannot_finish(site):
    coins = {"kind": "buy", "amount": 10_000, "range_pct": 5, "period": "day", "starts": "now"}
    budgets = {
        "guide": GUIDE,
        "coins": coins,
        "capped": SALE | {"kind": "buy", "max_cost": 5000, "ends": "2099-01-01"},
        "one-order": coins | {"max_amount": 50, "limit_price": 100},
        "monthly": SALE | {"period": "month", "finish": True, "finish_before": "9h", "out_of_range": "skip"},
    }
    said = site.apply(budgets, "--partitions", 1)
    assert "each day it may buy 10,000 units, at up to 5% above the first price" in said.stderr
    assert "and pay at most 5,000.00" in said.stderr
    assert "it may sell 1,000 units, which fetch 100,000.00 to 120,000.00 within the bounds" in said.stderr
    for name, words in (
        ("coins", "set max_cost"),
        ("capped", "it can't finish"),
        ("one-order", "set finish_before"),
        ("monthly", "set closed_days"),
        ("monthly", "max_jump_pct would follow"),
    ):
        assert any(f" {name}: " in line and words in line for line in said.stderr.splitlines())
    assert "warning: guide" not in said.stderr


def test_a_backtest_counts_unsold_money_alike_for_all(tmp_path):
    table = SALE | {"period": "month", "finish": True, "finish_before": "9h", "max_amount": 100, "stream": "s"}
    (budgets := tmp_path / "b.toml").write_text(to_toml({"b": table}))
    times = ("01-30T15:00", "02-02T09:00", "02-02T09:01")
    (prices := tmp_path / "p.csv").write_text("ts,price\n" + "".join(f"2026-{each}:00Z,100\n" for each in times))
    [result] = json.loads(command("backtest", prices, "--budgets", budgets, "--json").stdout)["budgets"]
    january = result["windows"][0]
    assert (january["ratio"], january["baselines"]["all_at_once"]) == pytest.approx((0.1, 0.2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"retry_after": "1m"}, "retry_after needs confirm"),
        ({"max_cost": 5}, "max_cost does not apply to kind 'sell'"),
        ({"closed_days": "sat"}, "closed_days must be a list"),
        ({"closed_days": ["satur"]}, "closed_days must be a list"),
        ({"closed_days": ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]}, "a weekday left open"),
        ({"closed_days": ["sat"], "finish": True, "period": "week"}, "needs finish_before"),
    ],
)
def test_a_safeguard_that_cannot_work_is_refused(keys, message):
    with pytest.raises(BudgetError, match=message):
        Allocator({"b": SALE | keys})
