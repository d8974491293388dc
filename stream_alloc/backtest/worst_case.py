"""The paper's worst case: offers creep from the worst bound to a peak, and then are the worst for good.

No rule knows how high they will go, so the same budget is played against several peaks.
"""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Final, NamedTuple

from stream_alloc.allocator import Allocator
from stream_alloc.core.errors import BudgetError
from stream_alloc.core.money import step_of
from stream_alloc.core.records.budget import ALL_KEYS, Budget
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.times import DAY_MS, format_rfc3339, period_around

_PEAKS: Final = 5
_CREEP: Final = 0.1  # of the window
_PRICES: Final = 1000
_DENSITIES: Final = 300
_MOST_ITEMS: Final = 100  # that fill the amount, since so many are offered at each density
_MOST_SLOTS: Final = 20_000
_FIRST_PRICE: Final = 100.0  # with range_pct

# The keys that are played. The others mostly pass offers over or limit orders, and are named in a note.
_OF_RULES: Final = {
    "kind", "stream", "amount", "step", "low", "high", "range_pct", "finish", "forecast", "amount_in", "quantity_step",
    "max_weight", "pace", "max_ratio", "target", "pricing",
}  # fmt: skip
_OF_SCHEDULES: Final = {
    "schedule", "max_regret", "every", "max_amount", "period", "timezone", "hours", "closed_days", "finish_before",
    "negative_prices",
}  # fmt: skip
_UNREMARKED: Final = {"emit", "ledger", "starts", "ends", "period", "timezone"}


class Unplayable(Exception):
    """Says why a budget has no such worst case."""


class Result(NamedTuple):
    """Shares of the best in hindsight."""

    peak: float
    ours: float
    equal_slices: float
    floor: float | None


class WorstCase(NamedTuple):
    results: list[Result]
    notes: list[str]


def play(given: Budget, now: int) -> WorstCase:
    """One window of the budget, from `now` on. Raises Unplayable."""
    _check(given)
    kept = _OF_RULES | _OF_SCHEDULES if given.schedule else _OF_RULES
    start, end = _window(given, now)
    table = {key: value for key, value in given.table().items() if key in kept}
    table |= {"starts": format_rfc3339(start), "ends": format_rfc3339(end)}
    notes = list(_notes(given, kept))
    if not given.trades:
        weight = step_of(given.step).text(_item_steps(given))
        table |= {"max_weight": weight} if given.max_weight or given.max_lease else {}
        notes.append(f"Offers are value per unit of cost. Each costs {weight}, and is settled before the next.")
    try:
        budget = parse_budget(given.name, table)
    except BudgetError as error:
        raise Unplayable(f"it can't be set up for one window of such offers: {error}") from None
    moments = _moments(budget, start, end)
    low, high = budget.bounds_around(_FIRST_PRICE) if budget.trades else (budget.least, budget.high)
    worst, best = (high, low) if budget.kind == "buy" else (low, high)
    first = _FIRST_PRICE if budget.range_pct else worst
    results = []
    for peak in dict.fromkeys(_ladder(first, best, _PEAKS)):
        creep = _ladder(first, peak, max(2 if budget.range_pct else 1, round(len(moments) * _CREEP)))
        offers = (creep + [worst] * len(moments))[: len(moments)]
        results.append((_trade if budget.trades else _spend)(budget, moments, offers, peak))
    return WorstCase(results, notes)


def _check(budget: Budget) -> None:
    if budget.kind == "pool":
        raise Unplayable("a pool takes no offers of its own; play its campaigns, or backtest them together")
    if budget.range_pct is None and not budget.high and not budget.low:
        raise Unplayable("it learns its bounds, so it has no floor in advance; give it low and high, or range_pct")
    if budget.range_pct is None and budget.low <= 0:
        raise Unplayable("a share of hindsight needs prices above 0; its promise is max_regret, in money")


def _window(budget: Budget, now: int) -> tuple[int, int]:
    """A schedule's next whole one. To any other rule, a day is as good as its own."""
    if not budget.schedule:
        return period_around(now + DAY_MS, "day", "UTC")
    start = now if budget.starts is None else budget.starts
    if not budget.period:
        if budget.ends is None or budget.ends <= start:
            raise Unplayable("its window has ended, and has no starts to play it from")
        return start, budget.ends
    start, end = period_around(max(start, now), budget.period, budget.timezone)
    while True:
        start, end = period_around(end, budget.period, budget.timezone)
        if budget.opens_between(start, end):
            return start, end


def _moments(budget: Budget, start: int, end: int) -> list[int]:
    """When the offers come: in each open slot of a schedule, or else evenly, with a trade's last at its deadline."""
    if not budget.schedule:
        count = _PRICES if budget.trades else _DENSITIES
        evenly = [start + (end - start) * at // count for at in range(count)]
        return [*evenly[:-1], end] if budget.finish else evenly
    timetable = budget.timetable(start, end)
    if timetable.slots > _MOST_SLOTS:
        raise Unplayable(f"its {timetable.slots:,} slots are more than {_MOST_SLOTS:,}; try it with a longer every")
    return [
        max(stretch.start, timetable.slot_start(stretch.end - 1) - back * timetable.every)
        for stretch in timetable.stretches
        for back in reversed(range(stretch.slots))
    ]


def _ladder(first: float, last: float, rungs: int) -> list[float]:
    return [first * (last / first) ** (rung / (rungs - 1)) for rung in range(rungs - 1)] + [last]


def _item_steps(budget: Budget) -> int:
    lightest = -(-budget.steps // _MOST_ITEMS)
    return max(lightest, budget.max_item_steps) if budget.max_weight or budget.max_lease else lightest


def _trade(budget: Budget, moments: list[int], prices: list[float], peak: float) -> Result:
    allocator = Allocator({budget.name: budget.table()})
    for ts, price in zip(moments, prices, strict=True):
        allocator.offer({"stream": budget.stream, "price": price, "ts": ts}, now=ts)
    [status] = allocator.status()
    levels = sorted((1 / price if budget.counts_money else price for price in prices), reverse=budget.sign > 0)
    most = min(1.0, budget.most_in(1) / budget.steps)
    best = sum(level * max(0.0, min(most, 1 - most * rank)) for rank, level in enumerate(levels))
    ours, slices = status["alg"] / float(budget.amount), sum(levels) / len(levels)
    return Result(peak, (ours / best) ** budget.sign, (slices / best) ** budget.sign, status["ratio_floor"])


def _spend(budget: Budget, moments: list[int], densities: list[float], peak: float) -> Result:
    """Each density of the creep could take the whole amount, and so could all that follow it together."""
    allocator, steps = Allocator({budget.name: budget.table()}), _item_steps(budget)
    cost, enough = step_of(budget.step).text(steps), -(-budget.steps // steps)
    creep = round(len(moments) * _CREEP)
    for at, (ts, density) in enumerate(zip(moments, densities, strict=True)):
        for number in range(enough if at < creep else 1):
            # Rounded up, or a float's noise would put the offers at L under it.
            offer = {"stream": budget.stream, "id": f"{at}.{number}", "value": density * float(cost) * (1 + 1e-12)}
            _offer(allocator, budget, offer | {"ts": ts}, cost)
    [status] = allocator.status()
    slices = sum(densities) / len(densities)
    return Result(peak, status["alg"] / (peak * float(budget.amount)), slices / peak, status["ratio_floor"])


def _offer(allocator: Allocator, budget: Budget, offer: dict[str, Any], cost: str) -> None:
    if budget.kind == "knapsack":
        allocator.offer(offer | {"weight": cost}, now=offer["ts"])
        return
    [decision] = allocator.offer(offer | {"type": "auction"}, now=offer["ts"])
    if decision["action"] == "bid":
        wins = Decimal(decision["amount"]) >= Decimal(cost)
        paid = decision["amount"] if wins and budget.pricing == "first" else cost
        outcome = {"type": "win", "cost": paid, "min_to_win": cost} if wins else {"type": "loss", "cost": cost}
        allocator.offer({key: offer[key] for key in ("stream", "id", "ts")} | outcome, now=offer["ts"])


def _notes(budget: Budget, kept: set[str]) -> Iterator[str]:
    if budget.range_pct:
        yield f"The window's first price is taken to be {_FIRST_PRICE:g}."
    if budget.schedule == "learnt":
        yield "It has learnt nothing yet, so it proposes even slices."
    unplayed = [key for key in budget.table() if key not in kept | _UNREMARKED]
    if left_out := [key for key in unplayed if getattr(budget, key) != ALL_KEYS[key].default]:
        yield f"Played without {', '.join(left_out)}. Live, the result and the floor may be lower."
