"""A sale or a purchase fitted to prices."""

from datetime import UTC, datetime, timedelta
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any, Final

from stream_alloc.core.errors import counted
from stream_alloc.core.limits import LARGEST_NUMBER
from stream_alloc.core.money import plain
from stream_alloc.core.rules.curves import forecast_curve
from stream_alloc.core.rules.seasons import WINDOWS
from stream_alloc.core.times import DAY_MS, format_duration, parse_duration
from stream_alloc.fit.blocks import Block, Wanted, rounded, toml
from stream_alloc.fit.history import PERIOD_MS, Prices
from stream_alloc.fit.trials import LEAST_WINDOWS, Trial

_DAYS_TO_BUY: Final = 30
_AT_THREE: Final = "9h"  # before midnight, when most markets are open
_WILDEST_JUMP: Final = 90  # percent
_LEAST_GAP: Final = 20  # percent
_LEAST_GAIN: Final = 0.01  # of OPT, for a forecast to be worth suggesting


def fit_trade(prices: Prices, table: dict[str, Any], wanted: Wanted) -> Block:
    table = table | {"amount": wanted.amount or "1000000"}
    if wanted.in_money:
        table |= {"amount_in": "quote", "step": "0.01"}
    signed = prices.are_signed() and bool(wanted.period) and not wanted.in_money
    block = _for_each_period(prices, table, wanted, signed) if wanted.period else _for_one_window(prices, table)
    if not signed:
        _add_safeguards(block, prices)
    if (wanted.period or table.get("finish_before")) and prices.rests_at_weekends():
        table["closed_days"] = ["sat", "sun"]
        block.comments["closed_days"] = "add your market's holidays, as dates"
    if table["kind"] == "buy" and not wanted.in_money:
        most = block.budget().bounds_around(prices.highest)[1] * float(block.budget().amount)
        table["max_cost"] = plain(rounded(min(most, LARGEST_NUMBER), ROUND_CEILING, 3))
        block.comments["max_cost"] = "the most money that it may pay; amount counts what is bought"
    if not wanted.in_money:
        block.comments["kind"] = "of what is priced, as the EUR of EURUSD; --amount-in quote counts the USD"
    if wanted.period:
        _choose_a_way(block, prices, wanted)
    return block


def _add_safeguards(block: Block, prices: Prices) -> None:
    if prices.not_above_zero:
        block.warnings.append(f"{counted(prices.not_above_zero, 'price')} of 0 or under left out, as bad ticks")
    jump = max(0.5, 200 * prices.usual_jump())
    if jump >= _WILDEST_JUMP:
        block.warnings.append("these prices jump too far to tell a wild tick from them, so it has no max_jump_pct")
        return
    block.table["max_jump_pct"] = rounded(jump, ROUND_CEILING, 2)
    block.comments["max_jump_pct"] = "a price that jumps further waits for the next to confirm it"
    gap = rounded(min(_WILDEST_JUMP, max(_LEAST_GAP, 2 * jump, 300 * prices.usual_jump(1000))), ROUND_CEILING, 2)
    if gap > block.table["max_jump_pct"]:
        block.table["max_gap_pct"] = gap
        block.comments["max_gap_pct"] = "one this far out, as after a split or in other units, halts it with an alert"


def _for_each_period(prices: Prices, table: dict[str, Any], wanted: Wanted, signed: bool) -> Block:
    """With even slices, which the other ways are variants of."""
    rhythm, count = prices.rhythm, counted(prices.count + signed * prices.not_above_zero, "price")
    if signed:
        table |= {"negative_prices": True, "low": rounded(prices.lowest_signed, ROUND_FLOOR)}
        table["high"], basis = rounded(prices.highest, ROUND_CEILING), f"The lowest and highest of {count}"
    else:
        table["range_pct"] = rounded(min(90.0, max(0.1, 125 * prices.widest_move)), ROUND_CEILING, 2)
        basis = f"A quarter more than the widest move within a {wanted.period}, in {count}"
    table |= {**wanted.calendar(), "starts": "now", "finish": True, "schedule": "even"}
    block, hours = Block(table, basis), rhythm.usual_hours()
    if rhythm.spacing() > rhythm.slot:
        table["every"] = format_duration(rhythm.spacing())
        block.comments["every"] = "one order in each slot; the history has a price this often"
    if 0 < len(hours) == hours[-1] + 1 - hours[0] < 24:
        table["hours"] = f"{hours[0]:02}:00-{hours[-1] + 1:02}:00"
        block.comments["hours"] = "when the history has prices"
    elif wanted.period != "hour" and (wanted.period != "day" or (len(hours) < 24 and "every" not in table)):
        table["finish_before"] = _AT_THREE
        block.comments["finish_before"] = "it finishes by then; the market must still be open"
    return block


def _choose_a_way(block: Block, prices: Prices, wanted: Wanted) -> None:
    """Even slices, unless another way has clearly earned more."""
    even, period = dict(block.table), wanted.period or ""
    ways = {
        "even slices": even,
        "the learnt schedule": _without(even, "low", "high", "range_pct") | {"schedule": "learnt"},
    }
    if not even.get("negative_prices"):
        deadline = even.get("every") or even.get("finish_before") or ("5m" if period == "hour" else "1h")
        if parse_duration(deadline) < min(PERIOD_MS[period], 28 * DAY_MS):
            ways["the plain rule"] = _without(even, "schedule", "every") | {"finish_before": deadline}
    trial = Trial(list(prices.rhythm.sample), period, wanted.timezone)
    if trial.windows < LEAST_WINDOWS:
        block.afterwords.append(
            f"Even slices, since trying other ways takes {2 * LEAST_WINDOWS + 1} {period}s of history."
        )
        return
    # Prices that are an hour apart jump further than the ticks between them.
    unfit = ("starts", "max_jump_pct", "max_gap_pct") if prices.rhythm.is_thinned else ("starts",)
    results = {name: trial.result(_without(table, *unfit)) for name, table in ways.items()}
    winners = [name for name, result in results.items() if result.gain > 0 and result.is_clear()]
    chosen = max(winners, key=lambda name: results[name].gain, default="even slices")
    block.table = ways[chosen]
    block.afterwords.append(
        f"Saved over equal slices in the last {counted(trial.windows, period)}, ± its standard error:"
    )
    block.afterwords += [f"  {name}: {result}" for name, result in results.items()]
    block.afterwords.append(f"So {chosen}, {'which clearly gains most' if winners else 'since no way clearly gains'}.")
    if chosen == "the learnt schedule":
        block.basis = f"Bounds are learnt from the last {WINDOWS} {period}s"
        block.comments["schedule"] = "it trades all in the slot that looks best, unless max_amount sets a rate"
    if results[chosen].gain < 0 and results[chosen].is_clear():
        block.warnings.append(
            f"on this history it loses {-results[chosen].gain:.2%} to equal slices, and no other way gains; "
            "max_regret = 1 turns its guard off"
        )


def _without(table: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _for_one_window(prices: Prices, table: dict[str, Any]) -> Block:
    table |= {"low": rounded(prices.lowest, ROUND_FLOOR), "high": rounded(prices.highest, ROUND_CEILING)}
    block = Block(table, f"The lowest and highest of {counted(prices.count, 'price')}")
    if table["kind"] == "buy" or "amount_in" in table:
        block.afterwords = [
            "Untried against equal slices. With --period, fit tries schedules too, and writes the best."
        ]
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
