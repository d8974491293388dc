"""The worker's rules in-process, with nothing stored."""

import math
import time
from collections.abc import Mapping
from numbers import Real
from typing import Any, NotRequired, Self, TypedDict, cast

from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.limits import EARLIEST_MS, LATEST_MS
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.definitions import parse_budget, parse_budgets_toml, pools_first
from stream_alloc.core.records.fields import looks_like_seconds
from stream_alloc.core.records.parsing import parse_event


class Decision(TypedDict):
    """A decision, as the worker publishes it. Amounts are exact decimal strings."""

    v: int
    budget: str | None
    stream: str
    seq: int | None
    id: str | int | None
    ts: int
    offset: int
    action: str
    reason: str
    amount: str
    price: NotRequired[float | None]
    value: NotRequired[float | None]
    threshold: float | None
    spent: str | None
    remaining: str | None
    reserved: NotRequired[str]
    overrun: NotRequired[str]
    window: NotRequired[str | None]
    limit: NotRequired[float]
    order: NotRequired[int]
    cost_assumed: NotRequired[bool]
    refund: NotRequired[str]
    booked_to: NotRequired[str | None]
    click_rate: NotRequired[float]
    still_held: NotRequired[str]
    expires: NotRequired[int]
    quantity: NotRequired[str]
    set_by: NotRequired[str]
    limited_by: NotRequired[str]
    bidding: NotRequired[dict[str, Any]]


class Status(TypedDict):
    """A budget's present window, as `stream-alloc status --json` prints it."""

    budget: str
    kind: str
    stream: str
    state: str
    phase: str
    revision: int
    clock_ahead: str | None
    seq: int
    starts: str | None
    ends: str | None
    window: str | None
    amount: str
    spent: str
    reserved: str
    remaining: str
    overrun: str
    utilization: float
    threshold: float | None
    alg: float
    opt: float
    ratio: float | None
    ratio_estimate: float | None
    ratio_floor: float | None
    floor_note: str | None
    opt_note: str | None
    spent_all_windows: str
    overrun_all_windows: str
    skipping_since: str | None
    skipped_in_a_row: int
    average_price: NotRequired[float | None]
    best_price: NotRequired[float | None]
    twap: NotRequired[float | None]
    arrival_price: NotRequired[float | None]
    fees: NotRequired[float]
    orders: NotRequired[int]
    open_orders: NotRequired[int]
    overdue_orders: NotRequired[list[int]]
    unfilled_in_a_row: NotRequired[int]
    unconfirmed_since: NotRequired[str | None]
    bounds: NotRequired[list[float] | None]
    deadline: NotRequired[str | None]
    unsold: NotRequired[str]
    quantity: NotRequired[str]
    regret: NotRequired[float]
    regret_limit: NotRequired[float | None]
    return_on_spend: NotRequired[float | None]
    target: NotRequired[float]
    unknown_costs: NotRequired[int]
    assumed_costs: NotRequired[int]
    win_rate: NotRequired[float | None]
    average_cost: NotRequired[float | None]
    open_leases: NotRequired[int]
    unaccounted: NotRequired[str]
    unaccounted_leases: NotRequired[list[str]]
    open_bids: NotRequired[int]
    click_rate: NotRequired[float]
    held_back_by: NotRequired[str | None]
    held_back: NotRequired[dict[str, dict[str, float]]]
    total: NotRequired[str]
    parent: NotRequired[str]
    max_overrun: NotRequired[float]
    planned_utilization: NotRequired[float]
    expected_utilization: NotRequired[float | None]
    shortfall_cause: NotRequired[str | None]
    shortfall_note: NotRequired[str | None]
    ratio_if_right: NotRequired[float]
    ratio_if_wrong: NotRequired[float]


class Allocator:
    """Budgets by name, each a table with the keys of a budgets file. Not thread-safe.

    >>> allocator = Allocator({"fx": {"kind": "sell", "amount": 1000, "step": "0.01", "low": 1, "high": 10}})
    >>> allocator.offer({"stream": "fx", "price": 2})[0]["amount"]
    '512.67'
    """

    def __init__(self, budgets: Mapping[str, Mapping[str, object]]) -> None:
        self._router = Router()
        self._offset = 0
        self._now = 0
        self._keeps_time = True  # until the caller gives `now`
        self._router.context.is_stale = lambda budget, offset, expires: self._now > expires
        for budget in pools_first([parse_budget(name, table) for name, table in budgets.items()]):
            self.apply(budget.name, budgets[budget.name])

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """Read the text of a budgets file."""
        return cls({budget.name: budget.table() for budget in parse_budgets_toml(text.removeprefix("\ufeff"))})

    def apply(self, name: str, table: Mapping[str, object]) -> None:
        """Add or change a budget, keeping what it has spent. Raises BudgetError."""
        known = self._router.accounts.get(name) if isinstance(name, str) else None
        budget = parse_budget(name, table).begun(known.budget if known else None, self._present())
        self._router.context.arrived = self._present()
        self._router.apply(budget, self._present() if self._keeps_time else None)

    def delete(self, name: str) -> None:
        """End a budget. Raises BudgetError."""
        self._router.delete(name, self._present() if self._keeps_time else None)

    def offer(self, event: Mapping[str, object], *, now: int | None = None) -> list[Decision]:
        """Decide an event that arrives at `now` (epoch ms; default the clock). Raises EventError."""
        clock = time.time_ns() // 1_000_000
        self._now, self._keeps_time = clock if now is None else _checked(now, clock), now is None
        context = self._router.context
        context.decisions, context.notices, context.postings = [], [], []
        self._router.decide(parse_event(dict(event), None, self._now), self._offset, self._now)
        self._offset += 1
        self._router.forget_changes()
        return [cast(Decision, decision.as_dict()) for decision in context.decisions]

    def notices(self) -> list[dict[str, Any]]:
        """The notices that the latest `offer`, and any change since, gave rise to, such as a window's result."""
        return self._router.context.notices

    def postings(self) -> list[dict[str, Any]]:
        """As `notices`, the postings of budgets with `ledger`."""
        return self._router.context.postings

    def status(self) -> list[Status]:
        """Every budget, by name."""
        return cast(list[Status], self._router.status(self._present()))

    def _present(self) -> int:
        return time.time_ns() // 1_000_000 if self._keeps_time else self._now


def _checked(now: object, clock: int) -> int:
    ms = float(now) if isinstance(now, Real) else math.nan
    if EARLIEST_MS <= ms <= LATEST_MS and not looks_like_seconds(int(ms), clock):
        return int(ms)
    raise EventError("bad_time", f"now must be epoch milliseconds, not {quoted(now)}")
