"""What stops a reader who brings files of their own."""

import json

import pytest

from stream_alloc import Allocator, BudgetError, EventError
from tests.support.deployment import run, to_toml

CLICKS = {"kind": "auction", "amount": 100, "low": 1, "high": 10, "max_weight": 2, "click_rate": 0.5}


def backtest(tmp_path, table, rows, *flags):
    (tmp_path / "budgets.toml").write_text(to_toml({"b": table}))
    return run("backtest", "-", "--budgets", tmp_path / "budgets.toml", *flags, input=rows)


def test_a_click_rate_may_be_a_percentage_and_one_above_1_is_remarked_on(tmp_path):
    rows = "value,cost,click_rate\n3,1,9.25%\n3,1,0.04\n3,1,8\n"
    result = backtest(tmp_path, CLICKS, rows, "--decisions", tmp_path / "out")
    decisions = map(json.loads, (tmp_path / "out").read_text().splitlines())
    assert [each["click_rate"] for each in decisions if each["action"] == "bid"] == [0.0925, 0.04, 0.5]
    assert "in 1 row (line 4), click_rate is above 1" in result.stderr


def test_a_backtest_says_why_windows_ended_short(tmp_path):
    table = {"kind": "sell", "amount": 100, "step": 1, "low": 1, "high": 10, "period": "day", "max_amount": 30}
    rows = "time,price\n" + "".join(f"2026-03-0{day} 23:30,1\n" for day in (2, 3, 4))
    result = backtest(tmp_path, table | {"finish": True, "finish_before": "1h"}, rows)
    said = " ".join((result.stdout + result.stderr).split())
    assert "2 windows ended short, with no floor; the last closed with" in said
    assert "too few prices came after the deadline" in said


def test_the_fields_own_words_lead_to_ours():
    with pytest.raises(BudgetError, match="did you mean 'target'"):
        Allocator({"b": CLICKS | {"roas": 2}})
    with pytest.raises(EventError, match="a click is a win"):
        Allocator({"b": CLICKS}).offer({"type": "click", "stream": "b", "id": 1})
