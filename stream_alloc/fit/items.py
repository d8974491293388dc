"""A knapsack or an auction fitted to offers."""

from bisect import bisect_left
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from itertools import accumulate
from typing import Any, Final

from stream_alloc.backtest.on_target import room_on_average
from stream_alloc.backtest.run import Backtest
from stream_alloc.core.errors import UsageError, counted, quoted
from stream_alloc.core.money import plain
from stream_alloc.core.records import values
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.events import Item
from stream_alloc.core.times import HOUR_MS
from stream_alloc.fit.blocks import Block, Wanted, rounded
from stream_alloc.fit.history import PERIOD_MS, Offers

# In budgets' worth of weight. A needlessly high `high` makes the guard keep more money back.
_ABOVE_HIGH: Final = 0.02
_ABOVE_LOW: Final = 3
_ABOVE_TARGET: Final = 1.1  # the least for high, in targets
_FEWEST_ITEMS: Final = 10  # that a paced amount must be able to take
_TRIAL_STARTS: Final = 10**12


def fit_items(offers: Offers, table: dict[str, Any], wanted: Wanted) -> Block:
    heaviest = rounded(max(offers.heaviest, 1e-6), ROUND_CEILING)
    periods = offers.span() / PERIOD_MS[wanted.period] if wanted.period and offers.span() else 1.0
    placeholder = rounded(max(offers.weight / periods / 8, 2 * float(heaviest), 0.001), ROUND_CEILING, 2)
    table = table | {"amount": wanted.amount or plain(placeholder)}
    if wanted.period:
        return _paced(offers, table, wanted, periods)
    bounds = {
        "low": rounded(offers.quantile(0.01), ROUND_FLOOR),
        "high": rounded(offers.quantile(0.999), ROUND_CEILING),
    }
    basis = f"The 1% and 99.9% quantiles of value per weight in {counted(offers.count, 'item')}"
    block = _with_target(Block(table | bounds | {"max_weight": plain(heaviest)}, basis), wanted.target)
    budget = block.budget()
    if budget.max_item_steps < budget.steps:
        worst = rounded(budget.worst_ratio(), ROUND_CEILING, 3)
        advice = f"Pacing usually earns more, for a floor of {1 / worst:.3f}; `fit --period day` fits the bounds to it."
        block.afterwords = [advice, 'period = "day"', "pace = true", f"max_ratio = {worst}"]
    return block


def _paced(offers: Offers, table: dict[str, Any], wanted: Wanted, periods: float) -> Block:
    try:
        amount = values.positive_float(table["amount"])
    except ValueError as error:
        raise UsageError(f"--amount must be {error}, not {quoted(table['amount'])}") from None
    spend = amount * periods
    table |= {
        "low": rounded(offers.density_under(min(_ABOVE_LOW * spend, 0.99 * offers.weight)), ROUND_FLOOR),
        "high": rounded(offers.density_under(_ABOVE_HIGH * min(spend, offers.weight)) * 1.001, ROUND_CEILING),
        "max_weight": plain(rounded(max(1e-6, min(offers.heaviest, amount / _FEWEST_ITEMS)), ROUND_CEILING)),
        **wanted.calendar(),
        "pace": True,
    }
    if traffic := offers.traffic():
        table["traffic"] = traffic
    basis = f"Of {counted(offers.count, 'offer')}, those above high would cost {_ABOVE_HIGH:.0%} of the amount"
    basis += f", and those above low {_ABOVE_LOW} times the amount"
    block = _with_target(Block(table, basis), wanted.target)
    if wanted.target and (room := room_on_average(offers.densest_first(), wanted.target)) < min(spend, offers.weight):
        block.warnings.append(
            f"only about {room / spend:.0%} of the amount can be spent at a return of {wanted.target:g}"
        )
    if wanted.click_rate and offers.sample:
        block.table["max_overrun"] = _least_overrun(offers, block.budget())
        block.comments["max_overrun"] = "if every open bid were clicked; less holds bids back, unless you send losses"
    if not offers.span():
        block.warnings.append(f"the offers have no times that differ, so they count as one {wanted.period}'s")
    elif periods < 0.95:
        hours = offers.span() / HOUR_MS
        block.warnings.append(
            f"the offers cover {hours:.3g} hours, and are taken to go on so for a whole {wanted.period}"
        )
    if spend > offers.weight:
        block.warnings.append(f"all the offers together cost only {offers.weight / spend:.0%} of the amount")
    block.afterwords = _cost_of_the_guarantee(block, offers, spend)
    return block


def _least_overrun(offers: Offers, budget: Budget) -> Decimal:
    """The most by which a period's open bids pass the money still unspent, if each is open for all of `bid_timeout`.

    They are counted at `low`, to which the guard or a dry spell may take the threshold.
    """
    sample, amount, highest = offers.sample, float(budget.amount), float(budget.max_weight or budget.amount)
    even = PERIOD_MS[budget.period or ""] / offers.count
    times = sorted(each.ts for each in sample) if offers.span() else [int(at * even) for at in range(len(sample))]
    bids = [0.0, *accumulate(min(highest, each.value / (each.click_rate or 1.0) / budget.low) for each in sample)]
    open_bids = (bids[at + 1] - bids[bisect_left(times, ts - budget.bid_timeout)] for at, ts in enumerate(times))
    most = max(each / amount - 1 + (at + 1) / len(sample) for at, each in enumerate(open_bids))
    return rounded(most, ROUND_CEILING, 2)


def _with_target(block: Block, target: float | None) -> Block:
    if target:
        block.table["target"] = target
        if block.table["high"] < target * _ABOVE_TARGET:
            block.table["high"] = rounded(target * _ABOVE_TARGET, ROUND_CEILING)
            block.comments["high"] = "raised, to lie above the target"
            block.warnings.append(f"few offers return {target:g} or more")
    return block


def _cost_of_the_guarantee(block: Block, offers: Offers, spend: float) -> list[str]:
    """From the history's first period, played as one window with its share of the money."""
    sample, heaviest = offers.sample, float(block.table["max_weight"])
    amount = rounded(spend * len(sample) / offers.count, ROUND_CEILING).quantize(block.budget().step)
    if len(sample) < 2 or amount < heaviest * _FEWEST_ITEMS / 2:
        return ["The history is too short to show what the guarantee costs."]
    kept = ("stream", "low", "high", "max_weight", "pace", "target")
    table: dict[str, Any] = {key: block.table[key] for key in kept if key in block.table}
    table |= {"kind": "knapsack", "amount": amount, "emit": "actions", "ends": _TRIAL_STARTS + len(sample)}
    trial = Backtest([parse_budget("trial", table)], None, trace=False)
    items = (Item(each.stream, None, _TRIAL_STARTS + at, each.value, each.weight) for at, each in enumerate(sample))
    trial.run(items, _TRIAL_STARTS, lambda: None)
    [result] = trial.results()
    if "target" in table:
        best, returned = result["windows"][-1]["best_on_target"], result["return_on_spend"] or 0.0
        return [
            f"On the history's first {counted(len(sample), 'offer')}, evenly spaced, this returns {returned:.3g}.",
            f"It earns {result['alg'] / best if best else 1.0:.3f} of the best that meets the target, "
            f"and leaves {1 - result['utilization']:.1%} of the money unspent.",
        ]
    earned, unguarded = result["ratio"] or 0.0, result["baselines"]["unguarded_pacing"] or 0.0
    return [
        f"On the history's first {counted(len(sample), 'offer')}, evenly spaced, this earns {earned:.3f} of OPT.",
        f"There the guarantee costs {max(0.0, unguarded - earned):.3f} of OPT, "
        f"and {1 - result['utilization']:.1%} of the money is left unspent.",
    ]
