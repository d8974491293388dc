"""Reading a budget's definition: the keys of a budgets file, checked."""

import difflib
import sys
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import ceil, inf
from typing import Any, Final

from stream_alloc.core import limits
from stream_alloc.core.errors import BudgetError, quoted
from stream_alloc.core.money import plain, step_of
from stream_alloc.core.records import values
from stream_alloc.core.records.budget import ALL_KEYS, KEYS, KINDS, Budget

_DEFAULTS: Final = {name: key.default for name, key in ALL_KEYS.items()}
_SHORTEST_PERIOD_HOURS: Final = {"hour": 1, "day": 24, "week": 168, "month": 672, "year": 8760}
_FIRST_LINE: Final = "a budget starts with a line like [budgets.my-name]"
_OTHER_WORDS: Final = {
    "min": "low",
    "max": "high",
    "type": "kind",
    "budget": "amount",
    "deadline": "ends",
    "finish_at": "finish_before",
    "roas": "target",
    "twap": "schedule",
    "interval": "every",
    "pool": "parent",
}


def parse_budgets_toml(text: str) -> list[Budget]:
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError) as error:
        hint = 'words and durations need quotes, as in max_age = "30s"' if "[budgets." in text else _FIRST_LINE
        raise BudgetError(f"the budgets file is not TOML: {error}; {hint}") from None
    for key in document.keys() - {"budgets"}:
        raise BudgetError(f"unknown table {quoted(key)}; {_FIRST_LINE}")
    tables = document.get("budgets")
    if not isinstance(tables, dict) or not tables:
        raise BudgetError(f"no budgets found; {_FIRST_LINE}")
    budgets = [parse_budget(name, table) for name, table in tables.items()]
    check_together(budgets)
    by_name = {budget.name: budget for budget in budgets}
    for budget in budgets:
        if budget.parent in by_name:  # or it may have been applied already
            check_parent(budget, by_name[budget.parent])
    return budgets


def check_together(budgets: Sequence[Budget]) -> None:
    """Check the limits on budgets that share a stream."""
    for stream, readers in Counter([budget.stream for budget in budgets]).items():
        if readers > limits.BUDGETS_PER_STREAM:
            extra = [budget for budget in budgets if budget.stream == stream][limits.BUDGETS_PER_STREAM]
            where = f"budget {quoted(extra.name)}: stream {quoted(stream)}"
            raise BudgetError(f"{where} already has {limits.BUDGETS_PER_STREAM} budgets, the limit")


def check_parent(budget: Budget, pool: Budget | None) -> None:
    """`pool` is the live budget that its `parent` names, if there is one."""
    where = f"budget {quoted(budget.name)}: parent {quoted(budget.parent)}"
    if pool is None:
        raise BudgetError(f'{where} does not exist on its stream; add a budget of that name with kind = "pool"')
    _require(pool.kind == "pool", f"{where} is of kind {pool.kind}, and must be a pool")
    _require(pool.stream == budget.stream, f"{where} has stream {quoted(pool.stream)}; give both the same stream")
    _require(
        not Fraction(budget.step) % Fraction(pool.step),
        f"{where} counts in steps of {plain(pool.step)}, of which its own step must be a multiple",
    )


def pools_first(budgets: Iterable[Budget]) -> list[Budget]:
    """An order in which they can be applied."""
    return sorted(budgets, key=lambda budget: budget.kind != "pool")


def still_used(pool: str, campaign: str) -> BudgetError:
    return BudgetError(f"pool {quoted(pool)} is the parent of {quoted(campaign)}; change or delete that first")


def check_same_ledger(known: Budget, budget: Budget) -> None:
    for key in ("kind", "stream", "step", "amount_in"):
        if getattr(known, key) != getattr(budget, key):
            was, becomes = (quoted(each.table().get(key, _DEFAULTS[key])) for each in (known, budget))
            raise BudgetError(
                f"budget {quoted(budget.name)}: {key} is {was} and can't become "
                f"{becomes}, since one name never has two ledgers; use a new name"
            )


def parse_budget(name: str, table: object) -> Budget:
    if not isinstance(name, str) or not 0 < len(name) <= limits.NAME_CHARS or not name.isprintable():
        raise BudgetError(f"budget {quoted(name)}: a name is 1 to {limits.NAME_CHARS} printable characters")
    try:
        if not isinstance(table, Mapping):
            raise BudgetError("must be a table of keys, under a line like [budgets.my-name]")
        budget = _read(name, table)
        _check_bounds(budget, table)
        _check_amounts(budget)
        _check_window(budget)
        _check_schedule(budget, table)
        _check_money(budget, table)
        _check_orders(budget)
        _check_policy(budget)
    except BudgetError as error:
        raise BudgetError(f"budget {quoted(name)}: {error}") from None
    return budget


def _read(name: str, table: Mapping[str, object]) -> Budget:
    for key in table:
        if key not in ALL_KEYS and isinstance(table[key], dict):
            raise BudgetError(f'{quoted(key)} is a table; a name with a dot needs quotes, as in [budgets."BRK.B"]')
        if key not in ALL_KEYS:
            raise BudgetError(f"unknown key {quoted(key)}; {_key_meant(str(key).lower())}")
    _require("kind" in table, f"kind is required: one of {', '.join(KINDS)}")
    kind, zone = _value("kind", table), _value("timezone", table)
    for key in table:
        # A switch that is off asks for nothing, whatever the kind.
        if key not in KEYS[kind] and table[key] is not False:
            kinds = " and ".join(ALL_KEYS[key].kinds)
            raise BudgetError(f"{key} does not apply to kind {kind!r}, only to {kinds}; remove it, or change kind")
    _require("amount" in table, "amount is required: how much it may sell, buy or spend")
    starts_now = isinstance(table.get("starts"), str) and str(table["starts"]).lower() == "now"
    given = {key: _value(key, table, zone) for key in table if not (key == "starts" and starts_now)}
    finishes = kind == "buy" or "schedule" in given or given.get("amount_in") == "quote"
    fields: dict[str, Any] = _DEFAULTS | {"stream": name, "finish": finishes} | given
    name, fields["stream"] = sys.intern(str(name)), sys.intern(str(fields["stream"]))  # one cache miss for both
    step, amount, max_lease = step_of(fields["step"]), fields["amount"], fields["max_lease"]
    steps = step.round_down(amount)
    if step.round_up(amount) == steps:
        fields["amount"] = Decimal(step.text(steps))  # without any noise
    item = min(steps, step.round_down(fields["max_weight"] or max_lease or amount))
    hold = max(item, min(steps, step.round_down(max_lease or 0.0)))
    return Budget(name=name, **fields, starts_now=starts_now, steps=steps, max_item_steps=item, max_hold_steps=hold)


def _key_meant(word: str) -> str:
    for nearest in difflib.get_close_matches(word, [*ALL_KEYS, *_OTHER_WORDS], n=1, cutoff=0.7):
        return f"did you mean {_OTHER_WORDS.get(nearest, nearest)!r}?"
    return "docs/reference/keys.md lists the keys"


def _value(key: str, table: Mapping[str, object], zone: str = "UTC") -> Any:
    if key not in table:
        return _DEFAULTS[key]
    read, raw = ALL_KEYS[key].read, table[key]
    if key == "low" and table.get("negative_prices") is True:
        read = values.any_float
    try:
        return read(raw, zone) if read is values.instant else read(raw)
    except ValueError as error:
        raise BudgetError(
            f"{key} must be {error}, not {raw if isinstance(raw, (Decimal, date)) else quoted(raw)}"
        ) from None


def _require(holds: object, message: str) -> None:
    if not holds:
        raise BudgetError(message)


def _check_bounds(budget: Budget, table: Mapping[str, object]) -> None:
    if budget.schedule == "learnt" and not {"low", "high", "range_pct"} & table.keys():
        _require(budget.out_of_range != "skip", 'out_of_range = "skip" needs low and high, or range_pct')
    elif budget.range_pct is None:
        for key in ("low", "high"):
            _require(key in table, f"{key} is required; `stream-alloc fit FILE` takes low and high from history")
        _require(budget.low <= budget.high, f"low ({budget.low:g}) is above high ({budget.high:g}); swap them")
    else:
        _require("low" not in table and "high" not in table, "give range_pct, or low and high, but not both")
        _require(budget.range_pct < 100, "range_pct must be below 100")
    low, high = budget.bounds_around(1.0)
    # Beyond this, floats can't find a purchase's ratio.
    _require(budget.sign > 0 or budget.negative_prices or high <= low * 1e12, "high must be at most 1e12 times low")


def _check_amounts(budget: Budget) -> None:
    step, size = step_of(budget.step), plain(budget.step)
    decimals = len(size.partition(".")[2])
    _require(decimals <= limits.STEP_DECIMALS, f"step has more than {limits.STEP_DECIMALS} decimals")
    _require(step.round_up(budget.amount) == budget.steps, f"amount is not a multiple of step ({size})")
    for key in ("total", "max_lease", "max_amount"):
        given = getattr(budget, key)
        _require(given is None or step.round_down(given), f"{key} is less than one step ({size})")
    _require(budget.total is None or budget.period, "total needs a period; without one, amount is the total")
    _require(budget.max_item_steps > 0, f"max_weight is less than one step ({size})")


def _check_window(budget: Budget) -> None:
    if budget.starts is not None and budget.ends is not None:
        _require(budget.starts < budget.ends, "ends must be after starts")
        _require(budget.finish_before < budget.ends - budget.starts, "finish_before is longer than the window")
    _require(budget.finish or budget.kind != "buy", "finish can't be false: a purchase always finishes")
    if budget.finish_before:
        _require(budget.finish, "finish_before needs finish = true")
        _require(budget.period or budget.ends is not None, "finish_before needs ends or period")
    has_end = budget.period or budget.ends is not None
    if budget.closed_days and budget.finish and has_end and not (budget.schedule or budget.hours):
        _require(budget.finish_before, "closed_days with finish needs finish_before, to close while the market is open")
    if budget.period:
        shortest = _SHORTEST_PERIOD_HOURS[budget.period] * 3_600_000
        _require(budget.finish_before < shortest, "finish_before is longer than the period")
    _require(budget.bid_timeout <= limits.BID_TIMEOUT_MS, "bid_timeout must be at most a day")
    _require(budget.lease_time <= limits.LEASE_TIME_MS, "lease_time must be at most an hour")


def _check_schedule(budget: Budget, table: Mapping[str, object]) -> None:
    if not budget.schedule:
        _require("max_regret" not in table, 'max_regret needs a schedule, such as schedule = "even"')
        _require(not budget.negative_prices, "negative_prices needs a schedule, since a ratio needs prices above 0")
        return
    _require(budget.finish, "finish can't be false: a schedule always finishes")
    _require(budget.period or budget.ends is not None, "schedule needs a window: set period or ends")
    _require(not budget.forecast, "give schedule or forecast, but not both")
    for key in ("range_pct", "max_jump_pct", "min_notional") if budget.negative_prices else ():
        _require(key not in table, f"{key} needs prices above 0; remove it, or negative_prices")
    fault = budget.schedule_fault()
    _require(not fault, fault or "")


def _check_money(budget: Budget, table: Mapping[str, object]) -> None:
    if not budget.counts_money:
        _require("quantity_step" not in table, 'quantity_step needs amount_in = "quote"; otherwise step does its job')
        return
    _require(budget.finish, 'finish can\'t be false with amount_in = "quote"')
    _require(not budget.negative_prices, 'amount_in = "quote" needs prices above 0; remove negative_prices')
    _require(not budget.forecast, 'forecast does not apply with amount_in = "quote"')
    _require(not budget.max_cost, 'with amount_in = "quote", amount is the most that it pays; remove max_cost')
    decimals = len(plain(budget.quantity_step).partition(".")[2])
    _require(decimals <= limits.STEP_DECIMALS, f"quantity_step has more than {limits.STEP_DECIMALS} decimals")


def _check_orders(budget: Budget) -> None:
    step = step_of(budget.step)
    least, most = step.round_up(budget.min_amount or 0.0), step.round_down(budget.max_amount or budget.amount)
    _require(budget.confirm or not budget.retry_after, "retry_after needs confirm = true")
    _require(least <= budget.steps, "min_amount is above amount")
    _require(least <= most, "min_amount is above max_amount")
    orders = -(-budget.steps // most)
    _require(orders * least <= budget.steps, "amount can't be split into orders from min_amount to max_amount")
    largest = min(budget.amount, budget.max_amount or budget.amount)
    if budget.min_notional and budget.counts_money:
        _require(budget.min_notional <= largest, "no order can reach min_notional")
    elif budget.min_notional and budget.high:
        _require(budget.min_notional <= float(largest) * budget.high, "no order can reach min_notional, even at high")
    if budget.max_gap_pct:
        _require((budget.max_jump_pct or inf) < budget.max_gap_pct, "max_gap_pct needs a max_jump_pct below it")


def _check_policy(budget: Budget) -> None:
    is_pool = budget.kind == "pool"
    _require(not is_pool or budget.out_of_range == "clamp", "a pool can't skip; set out_of_range on its campaigns")
    _require(budget.max_overrun is None or budget.click_rate or is_pool, "max_overrun needs click_rate")
    _require(budget.pace or budget.traffic is None, "traffic needs pace = true")
    _require(budget.target is None or budget.target < budget.high, "target must be under high")
    if not budget.pace and not budget.forecast:
        _require(budget.max_ratio is None, "max_ratio needs pace = true or a forecast")
        return
    if budget.forecast:
        _require(budget.range_pct is None, "forecast needs low and high, not range_pct")
        _require(budget.high > budget.low * (1 + 1e-6), "forecast needs high to be above low")
        first, last = budget.forecast
        _require(first <= budget.high and last >= budget.low, "forecast lies outside low and high")
    else:
        _require(budget.period or budget.ends is not None, "pace needs a window: set period or ends")
        key = "max_lease" if budget.max_hold_steps > budget.max_item_steps else "max_weight"
        _require(budget.declares_weight(budget.steps), f"pace needs a {key} well below the amount")
    least = budget.plain_curve().ratio + (1 if budget.pace else 0)
    _require(
        budget.worst_ratio() >= least,
        f"max_ratio {budget.max_ratio} can't be met; the smallest that can is {ceil(least * 1e6) / 1e6}",
    )
