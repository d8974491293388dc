"""Clicks and slots in a backtest and in `fit`, against plain computations."""

import json
import random
import tomllib

import pytest
from click.testing import CliRunner

from stream_alloc.cli import cli
from tests.backtest.test_markets import AUCTION, Played, auctions
from tests.support.keywords import SLOT_SHARES, best_multiplier, slots_optimum
from tests.support.maths import MONDAY, fractional_optimum


def with_slots(count):
    chance = random.Random(3)
    rows = [row | {"slot_2": row["weight"] + chance.randint(0, 25)} for row in auctions(count)]
    return [row | {"slot_1": row["slot_2"] + chance.randint(0, 25)} for row in rows]


def test_slots_are_won_by_the_bid_and_compared_with_the_best_choice_and_the_best_multiplier():
    rows = with_slots(1500)
    played = Played({"b": AUCTION | {"pricing": "slots", "step": "0.01"}}, rows, slots=SLOT_SHARES)
    prices = [(row["value"], (row["slot_1"], row["slot_2"], row["weight"])) for row in rows]
    earned = paid = 0
    for key, bid in played.made("bid", "id", "amount"):
        value, offered = prices[int(key.removeprefix("row-"))]
        share, price = next((each for each in zip(SLOT_SHARES, offered, strict=True) if each[1] <= float(bid)), (0, 0))
        earned, paid = earned + share * value, paid + share * price
    result = played.results["b"]
    assert (result["alg"], float(result["spent"])) == pytest.approx((earned, paid))
    choices = [[(s * value, s * p) for s, p in zip(SLOT_SHARES, offered, strict=True)] for value, offered in prices]
    assert result["opt"] == pytest.approx(slots_optimum(choices, 20_000), rel=0.005)
    multiplied = result["baselines"]["fixed_multiplier"] * result["opt"]
    assert multiplied == pytest.approx(best_multiplier(prices, 20_000), rel=0.002)
    assert result["ratio"] >= result["ratio_floor"]


@pytest.mark.parametrize("pricing", ["second", "first"])
@pytest.mark.slow
def test_rows_are_clicked_at_their_rates_for_opt_as_for_us(pricing):
    rows = [row | ({"click_rate": 0.3} if at % 2 else {}) for at, row in enumerate(auctions(3000))]
    table = AUCTION | {"click_rate": 0.1, "pricing": pricing}
    result = Played({"b": table | {"amount": 10_000}}, rows).results["b"]
    expected = [(row["value"] * (rate := row.get("click_rate", 0.1)), row["weight"] * rate) for row in rows]
    assert result["opt"] == pytest.approx(fractional_optimum(expected, 10_000), rel=0.05)
    assert 1 > result["baselines"]["fixed_multiplier"] * 0.99 > result["baselines"]["first_come"]
    assert result["ratio"] >= result["ratio_floor"]
    everything = Played({"b": table | {"amount": 10**8}}, rows).results["b"]
    assert everything["win_rate"] == pytest.approx(0.2, abs=0.01)


def test_other_budgets_ignore_rates_and_slots():
    rows = with_slots(200)
    told = Played({"b": AUCTION}, [row | {"click_rate": 0.1} for row in rows], slots=SLOT_SHARES)
    assert told.results == Played({"b": AUCTION}, auctions(200)).results


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)))


def test_a_log_goes_through_fit_and_backtest_with_its_rates_and_slots(tmp_path):
    log, budgets = tmp_path / "search.csv", tmp_path / "budgets.toml"
    rows = [
        f"{MONDAY + at * 86_400},{row['value']},{row['slot_1']},{row['slot_2']},{row['weight']},0.25\n"
        for at, row in enumerate(with_slots(1000))
    ]
    log.write_text("ts,value,price_1,price_2,min_to_win,click_rate\n" + "".join(rows))
    reading = ["--map", "slot_1=price_1", "--map", "slot_2=price_2"]
    fitted = run("fit", log, *reading, "--period", "day", "--amount", 2000, "--click-rate", 0.1, "--pricing", "slots")
    budgets.write_text(fitted.stdout)
    table = tomllib.loads(fitted.stdout)["budgets"]["search"]
    assert (table["kind"], table["pricing"], table["click_rate"]) == ("auction", "slots", 0.1)
    assert float(table["max_weight"]) == max(row["slot_1"] for row in with_slots(1000))
    above_low = sum(0.25 * row["weight"] for row in auctions(1000) if row["value"] >= table["low"] * row["weight"])
    assert above_low == pytest.approx(3 * 2000, rel=0.02)
    played = run("backtest", log, *reading, "--budgets", budgets, "--slots", "1,0.8,0.48", "--json")
    assert json.loads(played.stdout)["budgets"][0]["utilization"] > 0.8
    assert "played with one slot" in run("backtest", log, "--budgets", budgets).stderr
    for shares in ("1,x", "0.5,1", "1,1,1,1,1", ""):
        assert "falling shares" in str(run("backtest", log, "--budgets", budgets, "--slots", shares).exception)
    assert "for --kind auction" in str(run("fit", log, "--kind", "sell", "--click-rate", 0.1).exception)
    assert "click_rate" not in run("fit", log, "--kind", "auction").stdout
