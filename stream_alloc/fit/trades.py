"""A sale or a purchase fitted to prices."""

from datetime import UTC, datetime, timedelta
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any, Final

from stream_alloc.core.errors import counted
from stream_alloc.core.limits import LARGEST_NUMBER
from stream_alloc.core.money import plain
from stream_alloc.core.rules.curves import forecast_curve
from stream_alloc.fit.blocks import Block, Wanted, rounded, toml
from stream_alloc.fit.history import Prices

_DAYS_TO_BUY: Final = 30
_AT_THREE: Final = "9h"  # before midnight, when most markets are open
_WILDEST_JUMP: Final = 90  # percent
_LEAST_GAIN: Final = 0.01  # of OPT, for a forecast to be worth suggesting


def fit_trade(prices: Prices, table: dict[str, Any], wanted: Wanted) -> Block:
    table = table | {"amount": wanted.amount or "1000000"}
    block = _for_each_period(prices, table, wanted) if wanted.period else _for_one_window(prices, table)
    jump = max(0.5, 200 * prices.usual_jump())
    if jump < _WILDEST_JUMP:
        table["max_jump_pct"] = rounded(jump, ROUND_CEILING, 2)
        block.comments["max_jump_pct"] = "a price that jumps further waits for the next to second it"
    else:
        block.warnings.append("these prices jump too far to tell a wild tick from them, so it has no max_jump_pct")
    if table.get("finish_before") and prices.rests_at_weekends():
        table["closed_days"] = ["sat", "sun"]
        block.comments["closed_days"] = "add your market's holidays, as dates"
    if table["kind"] == "buy":
        most = block.budget().bounds_around(prices.highest)[1] * float(block.budget().amount)
        table["max_cost"] = plain(rounded(min(most, LARGEST_NUMBER), ROUND_CEILING, 3))
        block.comments["max_cost"] = "the most money that it may pay; amount counts what is bought"
    return block


def _for_each_period(prices: Prices, table: dict[str, Any], wanted: Wanted) -> Block:
    percent = rounded(min(90.0, max(0.1, 125 * prices.widest_move)), ROUND_CEILING, 2)
    table |= {"range_pct": percent, **wanted.calendar(), "starts": "now", "finish": True}
    table["finish_before"] = "5m" if wanted.period == "hour" else _AT_THREE
    basis = f"A quarter more than the widest move within a {wanted.period}, in {counted(prices.count, 'price')}"
    return Block(table, basis, {"finish_before": "the rest is traded from then on; the market must still be open"})


def _for_one_window(prices: Prices, table: dict[str, Any]) -> Block:
    table |= {"low": rounded(prices.lowest, ROUND_FLOOR), "high": rounded(prices.highest, ROUND_CEILING)}
    block = Block(table, f"The lowest and highest of {counted(prices.count, 'price')}")
    if table["kind"] == "buy":
        table |= {"starts": "now", "ends": (datetime.now(UTC) + timedelta(days=_DAYS_TO_BUY)).date().isoformat()}
        table["finish_before"] = _AT_THREE
        block.comments["ends"] = "set your own: what is left is bought just before"
    else:
        block.afterwords = _forecast(block, prices.recent_peak())
    return block


def _forecast(block: Block, peak: float) -> list[str]:
    """Only one that gains something if right, and if wrong still beats selling at any price."""
    budget = block.budget()
    plain, blind = budget.plain_ratio(), budget.high / budget.low
    wrong = rounded(min(2 * plain, (plain + blind) / 2), ROUND_CEILING)
    if not plain < wrong < blind:
        return []
    margin = min(1.03, blind**0.1)
    band = [
        rounded(max(budget.low, peak / margin), ROUND_FLOOR),
        rounded(min(budget.high, peak * margin), ROUND_CEILING),
    ]
    _, right = forecast_curve(budget.low, budget.high, False, (float(band[0]), float(band[1])), float(wrong))
    if 1 / right - 1 / plain < max(_LEAST_GAIN, 1 / plain - 1 / float(wrong)):
        return []
    return [
        f"Expecting a peak like the recent one: floor {1 / right:.3f} if right, {1 / wrong:.3f} if wrong.",
        f"forecast = [{toml(band[0])}, {toml(band[1])}]",
        f"max_ratio = {wrong}",
    ]
