"""A sale or a purchase fitted to prices."""

from datetime import UTC, datetime, timedelta
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any, Final

from stream_alloc.core.errors import counted
from stream_alloc.core.rules.curves import forecast_curve
from stream_alloc.fit.blocks import Block, Wanted, rounded, toml
from stream_alloc.fit.history import Prices

_DAYS_TO_BUY: Final = 30
_LEAST_GAIN: Final = 0.01  # of OPT, for a forecast to be worth suggesting


def fit_trade(prices: Prices, table: dict[str, Any], wanted: Wanted) -> Block:
    table = table | {"amount": wanted.amount or "1000000"}
    if wanted.period:
        percent = rounded(min(90.0, max(0.1, 125 * prices.widest_move)), ROUND_CEILING, 2)
        table |= {"range_pct": percent, **wanted.calendar(), "starts": "now", "finish": True, "out_of_range": "skip"}
        basis = f"A quarter more than the widest move within a {wanted.period}, in {counted(prices.count, 'price')}"
        return Block(table, basis, {"finish": "set finish_before to close while the market is still open"})
    table |= {"low": rounded(prices.lowest, ROUND_FLOOR), "high": rounded(prices.highest, ROUND_CEILING)}
    block = Block(table, f"The lowest and highest of {counted(prices.count, 'price')}")
    if table["kind"] == "buy":
        table |= {"starts": "now", "ends": (datetime.now(UTC) + timedelta(days=_DAYS_TO_BUY)).date().isoformat()}
        block.comments["ends"] = "set your own: what is left is bought then, at any price"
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
