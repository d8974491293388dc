"""A budget's definition, and what follows from it alone. `definitions` reads and checks one."""

from collections.abc import Callable
from decimal import Decimal
from math import inf, log
from typing import Annotated, Any, Final, NamedTuple

from msgspec import Struct, structs

from stream_alloc.core.errors import BudgetError, counted, quoted
from stream_alloc.core.limits import EARLIEST_MS, LATEST_MS, SCHEDULE_MS
from stream_alloc.core.money import EXACT, as_written, plain, step_of
from stream_alloc.core.records import values as read
from stream_alloc.core.rules import curves
from stream_alloc.core.rules.sessions import Sessions, is_open, latest_session
from stream_alloc.core.rules.timetable import Timetable, timetable
from stream_alloc.core.times import (
    DAY_MS,
    HOUR_MS,
    PERIODS,
    format_duration,
    format_rfc3339,
    on_last_open_day,
    period_around,
)

TRADES: Final = ("sell", "buy")
AUCTIONS: Final = ("auction",)
ITEMS: Final = ("knapsack", *AUCTIONS)
POOLS: Final = ("pool",)
KINDS: Final = (*TRADES, *ITEMS, *POOLS)
_PLAIN_MONDAY: Final = 1_801_440_000_000  # 1 February 2027: its month has four weeks


class Key(NamedTuple):
    kinds: tuple[str, ...]
    read: Callable[..., Any]
    default: Any = None
    rule: bool = False  # a change ends the floor, which is proven for one curve and one amount
    spelled: bool = False  # a table has it even at its default. Not for new keys, which earlier workers refuse


class Budget(Struct, frozen=True, kw_only=True, gc=False):
    """Times and durations are milliseconds. With `range_pct` or learnt bounds, `low` and `high` are 0."""

    name: str
    kind: Annotated[str, Key(KINDS, read.one_of(*KINDS))]
    stream: Annotated[str, Key(KINDS, read.stream_name)]
    amount: Annotated[Decimal, Key(KINDS, read.positive_decimal, rule=True)]
    step: Annotated[Decimal, Key(KINDS, read.positive_decimal, Decimal("0.000001"), spelled=True)]
    low: Annotated[float, Key(KINDS, read.positive_float, 0.0, rule=True)]
    high: Annotated[float, Key(KINDS, read.positive_float, 0.0, rule=True)]
    out_of_range: Annotated[str, Key(KINDS, read.one_of("clamp", "skip"), "clamp", spelled=True)]
    emit: Annotated[str, Key(KINDS, read.one_of("all", "actions", "changes"), "all", spelled=True)]
    ledger: Annotated[bool, Key(KINDS, read.boolean, False)]
    starts: Annotated[int | None, Key(KINDS, read.instant)]
    ends: Annotated[int | None, Key(KINDS, read.instant)]
    period: Annotated[str | None, Key(KINDS, read.one_of(*PERIODS))]
    timezone: Annotated[str, Key(KINDS, read.zone_name, "UTC", spelled=True)]
    max_age: Annotated[int | None, Key((*TRADES, *ITEMS), read.positive_duration)]
    paused: Annotated[bool, Key(KINDS, read.boolean, False, spelled=True)]
    total: Annotated[Decimal | None, Key(KINDS, read.positive_decimal)]

    range_pct: Annotated[float | None, Key(TRADES, read.positive_float, rule=True)]
    finish: Annotated[bool, Key(TRADES, read.boolean, False, rule=True, spelled=True)]
    finish_before: Annotated[int, Key(TRADES, read.duration, 0, spelled=True)]
    confirm: Annotated[bool, Key(TRADES, read.boolean, False)]
    order_timeout: Annotated[int, Key(TRADES, read.positive_duration, 60_000)]
    participation: Annotated[Decimal | None, Key(TRADES, read.share)]
    min_amount: Annotated[Decimal | None, Key(TRADES, read.positive_decimal)]
    max_amount: Annotated[Decimal | None, Key(TRADES, read.positive_decimal)]
    min_notional: Annotated[Decimal | None, Key(TRADES, read.positive_decimal)]
    fee: Annotated[float, Key(TRADES, read.fraction, 0.0, rule=True)]
    slippage: Annotated[float, Key(TRADES, read.fraction, 0.0)]
    max_jump_pct: Annotated[float | None, Key(TRADES, read.positive_float)]
    limit_price: Annotated[float | None, Key(TRADES, read.positive_float, rule=True)]
    max_cost: Annotated[Decimal | None, Key(("buy",), read.positive_decimal)]
    closed_days: Annotated[tuple[str, ...], Key(TRADES, read.days, ())]
    retry_after: Annotated[int | None, Key(TRADES, read.positive_duration)]
    max_gap_pct: Annotated[float | None, Key(TRADES, read.positive_float)]
    schedule: Annotated[str | tuple[float, ...] | None, Key(TRADES, read.schedule, rule=True)]
    every: Annotated[int | None, Key(TRADES, read.positive_duration)]
    max_regret: Annotated[float, Key(TRADES, read.regret_share, 0.6, rule=True)]
    hours: Annotated[str | None, Key(TRADES, read.hours)]
    finish_late: Annotated[bool, Key(TRADES, read.boolean, True)]
    amount_in: Annotated[str, Key(TRADES, read.one_of("base", "quote"), "base")]
    quantity_step: Annotated[Decimal, Key(TRADES, read.positive_decimal, Decimal("0.00000001"))]
    negative_prices: Annotated[bool, Key(TRADES, read.boolean, False)]
    forecast: Annotated[tuple[float, float] | None, Key(("sell",), read.band, rule=True)]

    parent: Annotated[str | None, Key(ITEMS, read.stream_name, rule=True)]
    max_weight: Annotated[Decimal | None, Key((*ITEMS, *POOLS), read.positive_decimal, rule=True)]
    pace: Annotated[bool, Key((*ITEMS, *POOLS), read.boolean, False, rule=True, spelled=True)]
    max_ratio: Annotated[float | None, Key(("sell", *ITEMS, *POOLS), read.positive_float, rule=True)]
    target: Annotated[float | None, Key(ITEMS, read.positive_float, rule=True)]
    traffic: Annotated[tuple[float, ...] | None, Key((*ITEMS, *POOLS), read.hourly_shape)]

    bid_timeout: Annotated[int, Key(AUCTIONS, read.positive_duration, 60_000, spelled=True)]
    pricing: Annotated[str, Key(AUCTIONS, read.one_of("second", "first", "slots"), "second", rule=True)]
    click_rate: Annotated[Decimal | None, Key(AUCTIONS, read.share)]
    max_overrun: Annotated[Decimal | None, Key((*AUCTIONS, *POOLS), read.decimal_from_zero)]
    max_lease: Annotated[Decimal | None, Key((*AUCTIONS, *POOLS), read.positive_decimal, rule=True)]
    lease_time: Annotated[int, Key(AUCTIONS, read.positive_duration, 5000)]

    starts_now: bool  # until `begun` has given it a time
    # In steps: the amount, the most for one item or bid, and the most for one item, bid or lease.
    steps: int
    max_item_steps: int
    max_hold_steps: int

    @property
    def trades(self) -> bool:
        return self.kind in TRADES

    @property
    def least(self) -> float:
        """The L of an item's curve and floor."""
        return max(self.low, self.target or 0.0)

    @property
    def uses_venue(self) -> bool:
        """Whether an order may be less than the curve asks for."""
        sized = self.participation or self.min_amount or self.max_amount or self.min_notional or self.counts_money
        return bool(self.confirm or sized or self.has_slots)

    @property
    def has_slots(self) -> bool:
        return self.schedule is not None or self.every is not None

    @property
    def counts_money(self) -> bool:
        return self.amount_in == "quote"

    @property
    def sign(self) -> float:
        """-1 if the amount is bought. Money that pays for a purchase is sold, at 1/price."""
        return -1.0 if (self.kind == "buy") != self.counts_money else 1.0

    @property
    def sells_by_curve(self) -> bool:
        return self.kind == "sell" and not self.schedule

    @property
    def buys_by_curve(self) -> bool:
        return self.kind == "buy" and not self.schedule

    @property
    def can_be_closed(self) -> bool:
        return bool(self.closed_days or self.hours)

    @property
    def sessions(self) -> Sessions:
        return Sessions(self.hours, self.closed_days, self.timezone)

    @property
    def overpays(self) -> bool:
        """Whether a win may cost more than the least that would have won, which adds 1 to the ratio."""
        return self.pricing != "second"

    def begun(self, known: "Budget | None", now: int | None) -> "Budget":
        """With `starts = "now"` as a time: the start that the name already has, or else `now`."""
        if not self.starts_now:
            return self
        starts = known.starts if known and known.starts is not None else now
        if starts is not None and self.ends is not None and starts + self.finish_before >= self.ends:
            raise BudgetError(
                f"budget {quoted(self.name)}: ends, less any finish_before, must be after starts, which is now"
            )
        begun = structs.replace(self, starts=starts, starts_now=False)
        if not self.period and (fault := begun.schedule_fault()):
            raise BudgetError(f"budget {quoted(self.name)}: {fault}")
        return begun

    def deadline(self, end: int) -> int:
        """Of a window with that end."""
        deadline = end - self.finish_before
        if not ((self.closed_days or self.hours) and self.finish and end <= LATEST_MS):
            return deadline
        if self.finish_before:
            deadline = on_last_open_day(deadline, self.closed_days, self.timezone)
        if self.schedule:
            return min(deadline, latest_session(min(deadline, end - 1), self.sessions)[1])
        if not self.hours:
            return deadline
        opens, closes = latest_session(deadline, self.sessions)
        return deadline if deadline < closes else max(opens, closes - (self.finish_before or HOUR_MS))

    def opens_between(self, start: int, end: int) -> bool:
        if start < EARLIEST_MS or not self.can_be_closed or end > LATEST_MS:
            return True
        return start < end and latest_session(end - 1, self.sessions)[1] > start

    def slot_length(self, origin: int, end: int) -> int:
        length = HOUR_MS if self.period == "hour" else DAY_MS if self.period else end - origin
        return self.every or max(1, min(HOUR_MS, length // 24))

    def grain(self) -> int:
        """The finest times that its schedule tells apart."""
        if self.schedule != "learnt":
            return HOUR_MS if isinstance(self.schedule, tuple) else 0
        if self.period == "hour":
            return HOUR_MS // 24
        return HOUR_MS // 2 if self.period == "day" and (self.every or HOUR_MS) < HOUR_MS else HOUR_MS

    def timetable(self, origin: int, end: int) -> Timetable:
        """Of a schedule's window."""
        deadline = min(self.deadline(end), end - 1)
        deadline -= self.can_be_closed and not is_open(deadline, self.sessions)
        shape = self.schedule if isinstance(self.schedule, tuple) else ()
        return timetable(origin, deadline, end, self.slot_length(origin, end), self.sessions, shape, self.grain())

    def quantity_text(self, quantity: float | Decimal) -> str:
        """To the nearest `quantity_step`."""
        return step_of(self.quantity_step).text(round(EXACT.divide(as_written(quantity), self.quantity_step)))

    def most_in(self, slots: int) -> int:
        """In steps."""
        return slots * (step_of(self.step).round_down(self.max_amount) if self.max_amount else self.steps)

    def schedule_fault(self) -> str | None:
        """Why its slots can't carry its amount. A period is judged without holidays, and at its shortest."""
        if self.schedule and self.period:
            weekdays = tuple([day for day in self.closed_days if day.isalpha()])
            usual = structs.replace(self, closed_days=weekdays, timezone="UTC", schedule="even")
            moments = [_PLAIN_MONDAY + hour * HOUR_MS for hour in range(168 if self.can_be_closed else 1)]
            spans = sorted({period_around(moment, self.period, "UTC") for moment in moments})
            slots = min([usual.timetable(*span).slots for span in spans if usual.opens_between(*span)])
        elif self.schedule and self.starts is not None and self.ends is not None:
            if self.ends - self.starts > SCHEDULE_MS:
                return "a schedule's window may last five years at most"
            slots = self.timetable(self.starts, self.ends).slots
        else:
            return None
        if not slots:
            return "the schedule has no open slot before its deadline; check hours, closed_days and finish_before"
        if self.most_in(slots) >= self.steps:
            return None
        return (
            f"a window may have only {counted(slots, 'open slot')}, too few to carry the amount at max_amount "
            f"{plain(self.max_amount or self.amount)} each; raise max_amount, or shorten every"
        )

    def declares_weight(self, amount: int) -> bool:
        """Whether `max_weight` gets its own curve. Near the whole amount, that curve's ratio is astronomical."""
        if self.max_hold_steps >= amount:
            return False
        epsilon = self.max_hold_steps / amount
        return epsilon < 1 - 1e-9 and epsilon * log(self.high / self.least) < 25 * (1 - epsilon)

    def bounds_around(self, first_price: float) -> tuple[float, float]:
        if self.range_pct is None:
            return self.low, self.high
        return first_price * (100 - self.range_pct) / 100, first_price * (100 + self.range_pct) / 100

    def levels_around(self, first_price: float) -> tuple[float, float]:
        """The bounds on what a unit of the amount is traded for."""
        low, high = self.bounds_around(first_price)
        return (1 / high, 1 / low) if self.counts_money else (low, high)

    def curve(self, first_price: float, amount: int) -> curves.Curve:
        if self.forecast:
            return curves.forecast_curve(self.low, self.high, self.finish, self.forecast, self.worst_ratio())[0]
        return self.plain_curve(first_price, amount)

    def plain_curve(self, first_price: float = 1.0, amount: int | None = None) -> curves.Curve:
        """The curve without a forecast or pacing, for a window of `amount` steps."""
        (low, high), amount = self.levels_around(first_price), amount or self.steps
        if self.sign < 0:
            return curves.purchase_curve(low, high)
        if not self.trades and self.declares_weight(amount):
            return curves.declared_weight_curve(self.least, high, self.max_hold_steps / amount)
        return curves.sale_curve(low if self.trades else self.least, high, self.finish)

    def plain_ratio(self) -> float:
        """A schedule's is infinite where its bounds are learnt, or not above 0."""
        if self.schedule:
            low, high = self.bounds_around(1.0)
            return 1 + self.max_regret * (high / low - 1) if low > 0 else inf
        return self.plain_curve().ratio + self.overpays

    def worst_ratio(self) -> float:
        """`max_ratio`, or its default."""
        return self.max_ratio or 2 * self.plain_ratio()

    def forecast_floors(self) -> dict[str, float]:
        """The share of OPT that is guaranteed if the peak lands in the forecast, and wherever it lands."""
        if not self.forecast:
            return {}
        _, right = curves.forecast_curve(self.low, self.high, self.finish, self.forecast, self.worst_ratio())
        blind = self.low / self.high if self.finish else 0.0
        return {"ratio_if_right": max(blind, 1 / right), "ratio_if_wrong": max(blind, 1 / self.worst_ratio())}

    def rule_changes(self, after: "Budget") -> list[str]:
        """The changed keys that end the floor of a window in progress."""
        changed = [name for name, key in ALL_KEYS.items() if key.rule and getattr(self, name) != getattr(after, name)]
        return changed + ["uses_venue"] * (self.uses_venue != after.uses_venue)

    def changed_keys(self, after: "Budget") -> list[str]:
        return [name for name in ALL_KEYS if getattr(self, name) != getattr(after, name)]

    def table(self) -> dict[str, Any]:
        """Every key with a value, spelled one way. `parse_budget` reads it back to an equal budget."""
        keys = ((name, ALL_KEYS[name], getattr(self, name)) for name in KEYS[self.kind])
        table = {name: _spelling(key, value) for name, key, value in keys if key.spelled or value != key.default}
        table |= {"low": self.low} if self.high else {}  # which may be 0
        return table | {"starts": "now"} if self.starts_now else table


ALL_KEYS: Final[dict[str, Key]] = {
    name: hint.__metadata__[0] for name, hint in Budget.__annotations__.items() if hasattr(hint, "__metadata__")
}
KEYS: Final = {kind: tuple(name for name, key in ALL_KEYS.items() if kind in key.kinds) for kind in KINDS}


def _spelling(key: Key, value: Any) -> Any:
    if key.read is read.instant:
        return format_rfc3339(value)
    if key.read in (read.duration, read.positive_duration):
        return format_duration(value)
    return plain(value) if isinstance(value, Decimal) else list(value) if isinstance(value, tuple) else value
