"""A budget's definition: the keys of a budgets file, checked."""

import difflib
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from math import ceil, log
from typing import Any, Final, TypeVar

from stream_alloc.core import limits
from stream_alloc.core.errors import BudgetError, quoted
from stream_alloc.core.money import plain, step_of
from stream_alloc.core.records import values
from stream_alloc.core.rules import curves
from stream_alloc.core.times import PERIODS, format_duration, format_rfc3339

T = TypeVar("T")

_COMMON: Final = (
    *("kind", "stream", "amount", "step", "low", "high", "out_of_range", "emit"),
    *("starts", "ends", "period", "timezone", "max_age", "paused"),
)
_TRADE: Final = (*_COMMON, "range_pct", "finish", "finish_before")
_ITEM: Final = (*_COMMON, "max_weight", "pace", "max_ratio")
KEYS: Final[dict[str, tuple[str, ...]]] = {
    "sell": (*_TRADE, "forecast", "max_ratio"),
    "buy": _TRADE,
    "knapsack": _ITEM,
    "auction": (*_ITEM, "bid_timeout"),
}
_ALL_KEYS: Final = sorted({key for keys in KEYS.values() for key in keys})
_SHORTEST_PERIOD_HOURS: Final = {"hour": 1, "day": 24, "week": 168, "month": 672, "year": 8760}


@dataclass(frozen=True, slots=True)
class Budget:
    """Times and durations are milliseconds. With `range_pct`, `low` and `high` are 0."""

    name: str
    kind: str
    stream: str
    amount: Decimal
    step: Decimal
    low: float
    high: float
    range_pct: float | None
    out_of_range: str
    emit: str
    starts: int | None
    ends: int | None
    period: str | None
    timezone: str
    finish: bool
    finish_before: int
    max_weight: Decimal | None
    bid_timeout: int
    max_age: int | None
    pace: bool
    forecast: tuple[float, float] | None
    max_ratio: float | None
    paused: bool

    @property
    def total(self) -> int:
        return step_of(self.step).round_down(self.amount)

    @property
    def heaviest(self) -> int:
        """The most steps that one item or bid may take."""
        if self.max_weight is None:
            return self.total
        return min(self.total, step_of(self.step).round_down(self.max_weight))

    @property
    def declares_weight(self) -> bool:
        """Whether `max_weight` gets its own curve. Near the whole amount, that curve's ratio is astronomical."""
        epsilon = self.heaviest / self.total
        return epsilon < 1 - 1e-9 and epsilon * log(self.high / self.low) < 25 * (1 - epsilon)

    def bounds_around(self, first_price: float) -> tuple[float, float]:
        if self.range_pct is None:
            return self.low, self.high
        return first_price * (100 - self.range_pct) / 100, first_price * (100 + self.range_pct) / 100

    def plain_curve(self, low: float, high: float) -> curves.Curve:
        """The curve without a forecast or pacing."""
        if self.kind == "buy":
            return curves.purchase_curve(low, high)
        if self.declares_weight:
            return curves.declared_weight_curve(low, high, self.heaviest / self.total)
        return curves.sale_curve(low, high, self.finish)

    def worst_ratio(self) -> float:
        """`max_ratio`, or its default."""
        return self.max_ratio or 2 * self.plain_curve(self.low, self.high).ratio

    def table(self) -> dict[str, Any]:
        """Every key with a value, spelled one way. `parse_budget` reads it back to an equal budget."""
        table = {key: getattr(self, key) for key in KEYS[self.kind] if getattr(self, key) is not None}
        for key, value in table.items():
            if isinstance(value, Decimal):
                table[key] = plain(value)
            elif isinstance(value, tuple):
                table[key] = list(value)
            elif key in ("starts", "ends"):
                table[key] = format_rfc3339(value)
            elif key in ("finish_before", "bid_timeout", "max_age"):
                table[key] = format_duration(value)
        if self.range_pct is not None:
            del table["low"], table["high"]
        return table


def parse_budgets_toml(text: str) -> list[Budget]:
    try:
        document = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError) as error:
        raise BudgetError(f"the budgets file is not TOML: {error}") from None
    for key in document.keys() - {"budgets"}:
        raise BudgetError(f"unknown table {quoted(key)}; a budget starts with a line like [budgets.my-name]")
    tables = document.get("budgets")
    if not isinstance(tables, dict) or not tables:
        raise BudgetError("no budgets found; a budget starts with a line like [budgets.my-name]")
    budgets = [parse_budget(name, table) for name, table in tables.items()]
    check_together(budgets)
    return budgets


def check_together(budgets: Iterable[Budget]) -> None:
    """Check the limits on budgets that share a stream."""
    readers: Counter[str] = Counter()
    bidders: dict[str, str] = {}
    for budget in budgets:
        where = f"budget {quoted(budget.name)}: stream {quoted(budget.stream)}"
        readers[budget.stream] += 1
        if readers[budget.stream] > limits.BUDGETS_PER_STREAM:
            raise BudgetError(f"{where} already has {limits.BUDGETS_PER_STREAM} budgets, the limit")
        if budget.kind == "auction" and bidders.setdefault(budget.stream, budget.name) != budget.name:
            raise BudgetError(f"{where} already has an auction budget, {quoted(bidders[budget.stream])}")


def check_same_ledger(known: Budget, budget: Budget) -> None:
    for key in ("kind", "stream", "step"):
        if getattr(known, key) != getattr(budget, key):
            raise BudgetError(
                f"budget {quoted(budget.name)}: {key} is {quoted(known.table()[key])} and can't become "
                f"{quoted(budget.table()[key])}, since one name never has two ledgers; use a new name"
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
        _check_policy(budget)
    except BudgetError as error:
        raise BudgetError(f"budget {quoted(name)}: {error}") from None
    return budget


def _read(name: str, table: Mapping[str, object]) -> Budget:
    def optional(key: str, convert: Callable[[object], T]) -> T | None:
        try:
            return convert(table[key]) if key in table else None
        except ValueError as error:
            shown = str(table[key]) if isinstance(table[key], (Decimal, date)) else quoted(table[key])
            raise BudgetError(f"{key} must be {error}, not {shown}") from None

    def required(key: str, convert: Callable[[object], T]) -> T:
        value = optional(key, convert)
        if value is None:
            raise BudgetError(f"{key} is required")
        return value

    for key in table:
        if key not in _ALL_KEYS and isinstance(table[key], dict):
            raise BudgetError(f'{quoted(key)} is a table; a name with a dot needs quotes, as in [budgets."BRK.B"]')
        if key not in _ALL_KEYS:
            nearest = difflib.get_close_matches(str(key).lower(), _ALL_KEYS, n=1, cutoff=0)[0]
            raise BudgetError(f"unknown key {quoted(key)}; did you mean {nearest!r}?")
    kind = required("kind", values.one_of(*KEYS))
    for key in table:
        # A switch that is off asks for nothing, whatever the kind.
        if key not in KEYS[kind] and table[key] is not False:
            raise BudgetError(f"{key} does not apply to kind {kind!r}")
    timezone = optional("timezone", values.zone_name) or "UTC"
    finish = optional("finish", values.boolean)
    return Budget(
        name=name,
        kind=kind,
        stream=optional("stream", values.stream_name) or name,
        amount=required("amount", values.positive_decimal),
        step=optional("step", values.positive_decimal) or Decimal("0.000001"),
        low=optional("low", values.positive_float) or 0.0,
        high=optional("high", values.positive_float) or 0.0,
        range_pct=optional("range_pct", values.positive_float),
        out_of_range=optional("out_of_range", values.one_of("clamp", "skip")) or "clamp",
        emit=optional("emit", values.one_of("all", "actions")) or "all",
        starts=optional("starts", lambda raw: values.instant(raw, timezone)),
        ends=optional("ends", lambda raw: values.instant(raw, timezone)),
        period=optional("period", values.one_of(*PERIODS)),
        timezone=timezone,
        finish=kind == "buy" if finish is None else finish,
        finish_before=optional("finish_before", values.duration) or 0,
        max_weight=optional("max_weight", values.positive_decimal),
        bid_timeout=optional("bid_timeout", values.positive_duration) or 60_000,
        max_age=optional("max_age", values.positive_duration),
        pace=optional("pace", values.boolean) or False,
        forecast=optional("forecast", values.band),
        max_ratio=optional("max_ratio", values.positive_float),
        paused=optional("paused", values.boolean) or False,
    )


def _require(holds: object, message: str) -> None:
    if not holds:
        raise BudgetError(message)


def _check_bounds(budget: Budget, table: Mapping[str, object]) -> None:
    if budget.range_pct is None:
        for key in ("low", "high"):
            _require(key in table, f"{key} is required")
        _require(budget.low <= budget.high, f"low ({budget.low:g}) is above high ({budget.high:g})")
    else:
        _require("low" not in table and "high" not in table, "give range_pct, or low and high, but not both")
        _require(budget.range_pct < 100, "range_pct must be below 100")
    low, high = budget.bounds_around(1.0)
    # Beyond this, floats can't find a purchase's ratio.
    _require(budget.kind != "buy" or high <= low * 1e12, "high must be at most 1e12 times low")


def _check_amounts(budget: Budget) -> None:
    step, size = step_of(budget.step), plain(budget.step)
    decimals = len(size.partition(".")[2])
    _require(decimals <= limits.STEP_DECIMALS, f"step has more than {limits.STEP_DECIMALS} decimals")
    _require(step.round_up(budget.amount) == budget.total, f"amount is not a multiple of step ({size})")
    _require(budget.heaviest > 0, f"max_weight is less than one step ({size})")


def _check_window(budget: Budget) -> None:
    if budget.starts is not None and budget.ends is not None:
        _require(budget.starts < budget.ends, "ends must be after starts")
        _require(budget.finish_before < budget.ends - budget.starts, "finish_before is longer than the window")
    _require(budget.finish or budget.kind != "buy", "finish can't be false: a purchase always finishes")
    if budget.finish_before:
        _require(budget.finish, "finish_before needs finish = true")
        _require(budget.period or budget.ends is not None, "finish_before needs ends or period")
    if budget.period:
        shortest = _SHORTEST_PERIOD_HOURS[budget.period] * 3_600_000
        _require(budget.finish_before < shortest, "finish_before is longer than the period")
    _require(budget.bid_timeout <= limits.BID_TIMEOUT_MS, "bid_timeout must be at most a day")


def _check_policy(budget: Budget) -> None:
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
        _require(budget.declares_weight, "pace needs a max_weight well below the amount")
    least = budget.plain_curve(budget.low, budget.high).ratio + (1 if budget.pace else 0)
    _require(
        budget.worst_ratio() >= least,
        f"max_ratio {budget.max_ratio} can't be met; the smallest that can is {ceil(least * 1e6) / 1e6}",
    )
