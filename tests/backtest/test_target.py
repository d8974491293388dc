"""`fit` and the backtest with a return target."""

import json
import re

import pytest

from tests.backtest.test_fit import fitted, offers
from tests.support import pacing
from tests.support.deployment import run


@pytest.mark.parametrize("way", [("knapsack",), ("auction", "--bare-outcomes")])
def test_a_fitted_target_is_met_and_compared_with_the_best_that_meets_it(way, tmp_path):
    (kind, *flags), (items, text) = way, offers(pacing.by_the_hour([100] * 24))
    table, result = fitted(text, "--kind", kind, "--amount", "1000", "--period", "day", "--target", "5")
    best = pacing.best_on_target(items, 1000, 5)
    assert table["target"] == 5
    spendable = int(re.search(r"only about (\d+)% of the amount can be spent at a return of 5", result.stderr)[1])
    assert spendable == pytest.approx(100 * best / 5 / 1000, abs=1)

    (tmp_path / "budgets.toml").write_text(result.stdout)
    backtest = ("backtest", "-", "--stream", table["stream"], "--budgets", tmp_path / "budgets.toml", *flags)
    [window] = json.loads(run(*backtest, "--json", "--report", tmp_path / "page.html", input=text).stdout)["budgets"][
        0
    ]["windows"]
    assert window["best_on_target"] == pytest.approx(best, rel=0.01)
    assert window["return_on_spend"] == pytest.approx(window["alg"] / float(window["spent"]))
    assert window["return_on_spend"] >= 5
    assert f"<td>{window['return_on_spend']:.3f}</td>" in (tmp_path / "page.html").read_text()


def test_a_target_above_every_offer_still_gives_a_valid_budget_and_a_warning():
    table, result = fitted(offers(pacing.by_the_hour([10] * 24))[1], "--period", "day", "--target", "100")
    assert table["high"] > table["target"] == 100
    assert "few offers return 100 or more" in result.stderr
