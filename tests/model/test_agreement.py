"""The product against the model. `python -m tests.model.long_run` tells more stories."""

import pytest

from tests.model.comparison import Comparison
from tests.model.scenario import tell, written

SCENARIOS = written()
REACHED = {
    "above_threshold", "below_threshold", "deadline", "finished", "exhausted", "before_window", "window_closed",
    "paused", "stale", "out_of_range", "duplicate", "does_not_fit", "too_heavy", "below_minimum", "below_floor",
    "outbid", "won", "lost", "late_win", "above_bid", "unknown_id", "filled", "part_filled", "released", "above_order",
    "late_fill", "unknown_order", "granted", "settled", "above_lease",
    "market_closed", "crossed", "unconfirmed", "beyond_limit", "backing_off", "max_cost", "no_liquidity", "billed",
}  # fmt: skip


def test_the_product_agrees_with_the_model_and_keeps_its_principles():
    reasons = set()
    for seed in range(300):
        reasons |= Comparison(seed).run().reasons
    assert reasons >= REACHED


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario(name):
    assert tell(name, SCENARIOS[name]).budgets
