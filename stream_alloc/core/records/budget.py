"""A budget's definition, and what follows from it alone. `definitions` reads and checks one."""

from decimal import Decimal
from math import log
from typing import Any, Final

from msgspec import Struct, structs

from stream_alloc.core.errors import BudgetError, quoted
from stream_alloc.core.money import plain
from stream_alloc.core.rules import curves
from stream_alloc.core.times import format_duration, format_rfc3339

_COMMON: Final = (
    "kind", "stream", "amount", "step", "low", "high", "out_of_range", "emit", "starts", "ends", "period", "timezone",
    "max_age", "paused", "total",
)  # fmt: skip
_VENUE: Final = (
    "confirm", "order_timeout", "participation", "min_amount", "max_amount", "min_notional", "fee", "slippage",
)  # fmt: skip
_TRADE: Final = (*_COMMON, "range_pct", "finish", "finish_before", *_VENUE)
_ITEM: Final = (*_COMMON, "max_weight", "pace", "max_ratio", "traffic")
KEYS: Final[dict[str, tuple[str, ...]]] = {
    "sell": (*_TRADE, "forecast", "max_ratio"),
    "buy": _TRADE,
    "knapsack": _ITEM,
    "auction": (*_ITEM, "bid_timeout", "pricing", "max_lease", "lease_time"),
}
_DURATIONS: Final = ("finish_before", "bid_timeout", "max_age", "order_timeout", "lease_time")
# The floor is proven for one curve and one amount, held for the whole window.
_RULE_KEYS: Final = (
    "amount", "low", "high", "range_pct", "finish", "max_weight", "pace", "forecast", "max_ratio", "pricing",
    "max_lease", "fee", "uses_venue",
)  # fmt: skip
# Left out of a table at these values, so that a worker of the first release still reads it.
LATER_DEFAULTS: Final[dict[str, Any]] = {
    "confirm": False,
    "order_timeout": 60_000,
    "fee": 0.0,
    "slippage": 0.0,
    "pricing": "second",
    "lease_time": 5000,
}


class Budget(Struct, frozen=True, kw_only=True, gc=False):
    """Times and durations are milliseconds. With `range_pct`, `low` and `high` are 0."""

    name: str
    kind: str
    stream: str
    amount: Decimal
    total: Decimal | None
    step: Decimal
    low: float
    high: float
    range_pct: float | None
    out_of_range: str
    emit: str
    starts: int | None
    starts_now: bool  # until `begun` has given it a time
    ends: int | None
    period: str | None
    timezone: str
    max_age: int | None
    paused: bool
    finish: bool
    finish_before: int
    forecast: tuple[float, float] | None
    confirm: bool
    order_timeout: int
    participation: Decimal | None
    min_amount: Decimal | None
    max_amount: Decimal | None
    min_notional: Decimal | None
    fee: float
    slippage: float
    max_weight: Decimal | None
    pace: bool
    max_ratio: float | None
    traffic: tuple[float, ...] | None
    bid_timeout: int
    pricing: str
    max_lease: Decimal | None
    lease_time: int
    # In steps: the amount, the most for one item or bid, and the most for one item, bid or lease.
    steps: int
    heaviest: int
    lump: int

    @property
    def trades(self) -> bool:
        return self.kind in ("sell", "buy")

    @property
    def uses_venue(self) -> bool:
        """Whether an order may be less than the curve asks for."""
        return bool(self.confirm or self.participation or self.min_amount or self.max_amount or self.min_notional)

    def begun(self, known: "Budget | None", now: int | None) -> "Budget":
        """With `starts = "now"` as a time: the start that the name already has, or else `now`."""
        if not self.starts_now:
            return self
        starts = known.starts if known and known.starts is not None else now
        if starts is not None and self.ends is not None and starts + self.finish_before >= self.ends:
            raise BudgetError(
                f"budget {quoted(self.name)}: ends, less any finish_before, must be after starts, which is now"
            )
        return structs.replace(self, starts=starts, starts_now=False)

    def declares_weight(self, amount: int) -> bool:
        """Whether `max_weight` gets its own curve. Near the whole amount, that curve's ratio is astronomical."""
        if self.lump >= amount:
            return False
        epsilon = self.lump / amount
        return epsilon < 1 - 1e-9 and epsilon * log(self.high / self.low) < 25 * (1 - epsilon)

    def bounds_around(self, first_price: float) -> tuple[float, float]:
        if self.range_pct is None:
            return self.low, self.high
        return first_price * (100 - self.range_pct) / 100, first_price * (100 + self.range_pct) / 100

    def curve(self, first_price: float, amount: int) -> curves.Curve:
        if self.forecast:
            return curves.forecast_curve(self.low, self.high, self.finish, self.forecast, self.worst_ratio())[0]
        return self.plain_curve(first_price, amount)

    def plain_curve(self, first_price: float = 1.0, amount: int | None = None) -> curves.Curve:
        """The curve without a forecast or pacing, for a window of `amount` steps."""
        (low, high), amount = self.bounds_around(first_price), amount or self.steps
        if self.kind == "buy":
            return curves.purchase_curve(low, high)
        if not self.trades and self.declares_weight(amount):
            return curves.declared_weight_curve(low, high, self.lump / amount)
        return curves.sale_curve(low, high, self.finish)

    def plain_ratio(self) -> float:
        return self.plain_curve().ratio + (self.pricing == "first")

    def worst_ratio(self) -> float:
        """`max_ratio`, or its default."""
        return self.max_ratio or 2 * self.plain_ratio()

    def forecast_floors(self) -> dict[str, float]:
        """The share of OPT that is guaranteed if the peak lands in the forecast, and wherever it lands."""
        if not self.forecast:
            return {}
        _, right = curves.forecast_curve(self.low, self.high, self.finish, self.forecast, self.worst_ratio())
        return {"ratio_if_right": 1 / right, "ratio_if_wrong": 1 / self.worst_ratio()}

    def rule_changes(self, after: "Budget") -> list[str]:
        """The changed keys that end the floor of a window in progress."""
        changed = [key for key in _RULE_KEYS if getattr(self, key) != getattr(after, key)]
        return ["the limits on orders" if key == "uses_venue" else key for key in changed]

    def table(self) -> dict[str, Any]:
        """Every key with a value, spelled one way. `parse_budget` reads it back to an equal budget."""
        table = {key: getattr(self, key) for key in KEYS[self.kind] if getattr(self, key) != LATER_DEFAULTS.get(key)}
        for key, value in table.items():
            if isinstance(value, Decimal):
                table[key] = plain(value)
            elif isinstance(value, tuple):
                table[key] = list(value)
            elif key in ("starts", "ends"):
                table[key] = format_rfc3339(value)
            elif key in _DURATIONS:
                table[key] = format_duration(value)
        if self.range_pct is not None:
            del table["low"], table["high"]
        return table | {"starts": "now"} if self.starts_now else table
