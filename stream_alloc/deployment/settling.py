"""An operator's final word on an order or a lease, tried on a copy of the committed state before it is sent."""

import time
from decimal import Decimal
from typing import Any, Final, NamedTuple

from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.holds import Hold, Lease, Order
from stream_alloc.core.errors import BudgetError, EventError, UsageError, quoted
from stream_alloc.core.money import plain, step_of
from stream_alloc.core.partition import restore
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.homes import home_partition
from stream_alloc.core.records.parsing import encode_event, parse_event
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.registry import read_definitions
from stream_alloc.kafka.log import Outgoing, read_compacted, transact

# A price this far from its quote is more likely a slip of the hand than of the market.
_PRICE_DOUBT: Final = 0.1


class Settlement(NamedTuple):
    budget: str
    kind: str  # of hold: order or lease
    key: str
    total: Decimal  # filled or spent, from its start
    worth: float | None  # an order's average price, or the value that a lease won


async def settle(deployment: Deployment, settlement: Settlement, force: bool) -> str:
    """Returns what was done."""
    manifest, _ = await deployment.verify()
    definitions = await read_definitions(deployment.log, deployment.names, fenced=False)
    if settlement.budget not in definitions:
        raise BudgetError(f"there is no budget {quoted(settlement.budget)}; `stream-alloc status` lists them")
    stream = definitions[settlement.budget].budget.stream
    home = home_partition(stream, manifest.homes)
    records = await read_compacted(deployment.log, deployment.names.state, home, fenced=False)
    router = restore.restore(home, records).router
    event, effect = rehearse(router, settlement, time.time_ns() // 1_000_000, force=force)
    if event is not None:
        async with deployment.log.writer(None) as writer:
            await transact(writer, [Outgoing(deployment.names.events, home, [(stream.encode(), event)])])
    return effect


def rehearse(router: Router, settlement: Settlement, now: int, *, force: bool) -> tuple[bytes | None, str]:
    """The event to send, if one is needed, and its effect. Raises UsageError."""
    kind, account = settlement.kind, router.accounts.get(settlement.budget)
    if account is not None and account.budget.trades != (kind == "order"):
        flags = "--filled" if account.budget.trades else "--spent"
        raise UsageError(f"budget {quoted(account.name)} is of kind {account.budget.kind}; settle it with {flags}")
    hold = None if account is None else _find(account, settlement)
    if account is None or hold is None:
        raise UsageError(
            f"budget {quoted(settlement.budget)} has no {kind} {quoted(settlement.key)}; "
            "`stream-alloc status` lists those that wait"
        )
    step, name = account.window.balance.step, f"{kind} {hold.key}"
    total, booked = step.round_up(settlement.total), hold.spent + (hold.credited if isinstance(hold, Lease) else 0)
    lot, key = step, "step"
    if account.budget.counts_money:  # a fill is a quantity
        lot, key = step_of(account.budget.quantity_step), "quantity_step"
        total, booked = lot.round_up(settlement.total), lot.round_up(hold.value)
    if total != lot.round_down(settlement.total):
        raise UsageError(f"{plain(settlement.total)} is not a multiple of the budget's {key} ({lot.text(1)})")
    if total < booked:
        raise UsageError(f"{lot.text(booked)} is booked for {name} already, and can't be taken back; give its total")
    if total == booked and not hold.is_open:
        return None, f"{name} is already settled with {lot.text(booked)}; nothing was sent"
    if not force and (doubt := _doubt(account, hold, settlement, now)):
        raise UsageError(f"{name} {doubt}. Nothing was sent; if the figures are right, add --force")
    reserved = hold.reserved()
    try:
        event = parse_event(_final_report(account, hold, settlement), None, now)
        router.decide(event, 0, now)
    except EventError as error:
        raise UsageError(str(error)) from None
    more = step.parse(router.context.decisions[-1].amount)
    effect = f"books {step.text(more)} more and releases {step.text(max(0, reserved - more))}"
    return encode_event(event, with_time=True), f"sent the final report of {name}; a worker {effect}"


def _find(account: Account[Any], settlement: Settlement) -> Hold | None:
    holds = account.ledger.holds.get(settlement.kind)
    hold = holds.get(settlement.key) if holds else None
    if hold is None and (entry := account.ledger.find_settled(settlement.key)):
        hold = Hold(settlement.kind, settlement.key)
        account.ledger.recall(hold, entry)
    return hold


def _doubt(account: Account[Any], hold: Hold, settlement: Settlement, now: int) -> str | None:
    """Nothing that is booked can be undone, so whatever looks like a mistake needs a second look."""
    step, is_order = account.window.balance.step, hold.kind == "order"
    waiting = account.status(now)["overdue_orders" if is_order else "unaccounted_leases"]
    if not hold.is_open:
        return f"was settled with {step.text(hold.spent)}"
    if not hold.silent and hold.key not in map(str, waiting):
        return "is not overdue, so it may still trade" if is_order else "is not unaccounted, so it may still be in use"
    if isinstance(hold, Order) and hold.quantity:
        if float(settlement.total) > hold.quantity:
            return f"was for {account.budget.quantity_text(hold.quantity)} only"
    elif step.round_up(settlement.total) > hold.steps:
        return f"was for {step.text(hold.steps)} only"
    if is_order and settlement.total and abs((settlement.worth or 0) - hold.price) > _PRICE_DOUBT * abs(hold.price):
        return f"was quoted at {hold.price:.10g}, far from that price"
    return None


def _final_report(account: Account[Any], hold: Hold, settlement: Settlement) -> dict[str, Any]:
    # At the budget's own time, so that the report turns no window.
    report = {"stream": account.stream, "budget": account.name, "ts": account.calendar.clock, "final": True}
    total = plain(settlement.total)
    if hold.kind == "order":
        return report | {"type": "fill", "order": int(hold.key), "filled": total, "price": settlement.worth}
    offers = hold.offers if isinstance(hold, Lease) else 0
    value = hold.value if settlement.worth is None else settlement.worth
    return report | {"type": "usage", "id": hold.key, "spent": total, "value": value, "offers": offers}
