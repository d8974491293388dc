"""A published record as a line for people. A decision's line says why it was made."""

from decimal import Decimal
from typing import Any, Final

import orjson

from stream_alloc.core.errors import printable
from stream_alloc.core.times import format_rfc3339

_ENDS_THE_FLOOR: Final = "it is booked, and the window's floor ends"

# By reason, or by action and reason where the action changes its meaning.
WHY: Final = {
    "sell above_threshold": "the price is at or above the threshold, which rises with all that is sold",
    "buy below_threshold": "the price is at or below the threshold, which falls with all that is bought",
    "hold below_threshold": "a sale waits for a price above the threshold",
    "hold above_threshold": "a purchase waits for a price below the threshold",
    "accept above_threshold": "its value per weight, {density}, is at or above the threshold",
    "reject below_threshold": "at this threshold its value is worth a weight of {worth}, and it weighs more",
    "at_threshold": "value / threshold is {worth}{shaded}",
    "deadline": "the deadline has come, so the rest is traded whatever the threshold",
    "free": "it weighs nothing",
    "hold below_step": "the price is so near the threshold that less than one step would be traded",
    "below_step": "it would come to less than one step",
    "exhausted": "the money that it may spend now is spent or reserved",
    "finished": "this window has no more to trade, or its deadline has passed",
    "before_window": "its time is before the window starts",
    "window_closed": "its time is in no open window",
    "paused": "the budget is paused",
    "stale": "it is too old for max_age",
    "out_of_range": 'it lies beyond the bounds, and out_of_range is "skip"',
    "no_budget": "no budget reads stream {stream}",
    "duplicate": "its id was seen before",
    "settle duplicate": "the report says nothing new",
    # Sales and purchases
    "no_quote": "only the other side was quoted",
    "no_size": "participation needs a size, and the quote has none",
    "no_liquidity": "all that participation allows of this quote is taken",
    "below_minimum": "the order, or the rest that it leaves, would be under min_amount or min_notional",
    "too_many_orders": "too many orders wait for their fills",
    "unconfirmed": "the first price, and one past max_jump_pct, waits for another near it; none confirms a max_gap_pct",
    "crossed": "the bid is above the ask",
    "market_closed": "its day is one of closed_days, or its time is outside hours",
    "on_schedule": "the schedule asks for it in this slot, as far as the guard agrees",
    "ahead_of_schedule": "the schedule, or its guard, asks for nothing more in this slot",
    "too_soon": "this slot has had its order; every allows one",
    "beyond_limit": "the price is worse than limit_price",
    "max_cost": "it would take the window's cost above max_cost",
    "backing_off": "the last order filled nothing, and retry_after has not passed",
    "filled": "the venue filled the whole order",
    "part_filled": "the venue filled a part, and the order stays open",
    "released": "the order ended short, and its rest is offered again",
    "above_order": f"the fill is above the order; {_ENDS_THE_FLOOR}",
    "late_fill": f"the fill came after the final one; {_ENDS_THE_FLOOR}",
    "unknown_order": f"the fill is for no known order; {_ENDS_THE_FLOOR}",
    # Knapsacks and auctions
    "does_not_fit": "it weighs more than remains",
    "pool_exhausted": "the money of its pool is spent or reserved",
    "too_heavy": "it weighs more than max_weight or the whole amount",
    "below_floor": "its bid would be under the auction's floor",
    "outbid": "another budget on this stream made the bid",
    "too_many_bids": "too many bids wait for their outcomes",
    "won": "the bid won, and its cost is spent",
    "lost": "the bid lost, and is released",
    "corrected": "the order's average price is corrected",
    "adjusted": "an adjustment changed what was spent or gained",
    "billed": "the real cost replaces the assumed one",
    "late_win": "the win came after a loss or bid_timeout, and its cost is spent",
    "above_bid": f"the cost is above the bid; {_ENDS_THE_FLOOR}",
    "unknown_id": "no bid has this id; a win is booked all the same",
    # Leases
    "granted": "a bidder may spend this much, bidding by this threshold",
    "too_many_leases": "too many leases are open",
    "used": "the bidder reported what it has spent so far",
    "settled": "the bidder made its final report",
    "above_lease": f"the spend is above the lease; {_ENDS_THE_FLOOR}",
    "late_usage": f"the report came after the final one; {_ENDS_THE_FLOOR}",
    "unknown_lease": f"the report is for no known lease; {_ENDS_THE_FLOOR}",
}
_SET_BY: Final = {
    "pacer": "the pacer set the threshold, to make the money last",
    "target": "target raised the threshold, since there is no surplus to spend",
    "guard": "the guard overruled the plan, to keep the floor",
    "pool": "its pool set the threshold",
    "schedule": "the schedule set the size",
}
_LIMITED_BY: Final = {
    "amount": "what is left of amount",
    "total": "what is left of total",
    "pool": "its pool",
    "size": "the quote's size, and participation",
}


def explained(record: bytes) -> str:
    try:
        fields = orjson.loads(record)
        fields.pop("v", None)
        return printable(_decision(fields) if "action" in fields else _pairs(fields, *fields))
    except (ValueError, TypeError, AttributeError, LookupError, ArithmeticError):
        return printable(record.decode(errors="replace"))


def _decision(fields: dict[str, Any]) -> str:
    action, reason, amount = fields["action"], fields["reason"], Decimal(fields["amount"])
    value, threshold = fields.get("value"), fields["threshold"]
    worth = value / threshold if value and threshold else 0.0
    set_by, limited_by = fields.get("set_by"), fields.get("limited_by")
    # Where no limit cut a bid, only shading takes more than a step off it.
    is_shaded = not limited_by and worth - float(amount) > 10 ** int(amount.as_tuple().exponent)
    why = WHY.get(f"{action} {reason}", WHY.get(reason, "")).format(
        stream=repr(fields["stream"]),
        density=f"{value / float(amount):.7g}" if value and amount else 0,
        worth=f"{worth:.7g}",
        shaded=", shaded for a first price" if is_shaded else "",
    )
    if set_by:
        why += f"; {_SET_BY.get(set_by, f'{set_by} set it')}"
    if limited_by:
        why += f"; cut by {_LIMITED_BY.get(limited_by, limited_by)}"
    if threshold and (rounded := float(f"{threshold:.7g}")) != fields.get("price"):  # or it would hide the gap
        fields["threshold"] = rounded
    parts = (
        format_rfc3339(fields["ts"]),
        _pairs(fields, "budget", "seq", "id", "order"),
        f"{action} {fields['amount']}" if amount else action,
        f"refund {fields['refund']}" if float(fields.get("refund", 0)) else "",
        _pairs(fields, "price", "value", "threshold", "remaining", "booked_to"),
        f"{reason}: {why}" if why else reason,
    )
    return "  ".join(filter(None, parts))


def _pairs(fields: dict[str, Any], *keys: str) -> str:
    return " ".join(f"{key}={fields[key]}" for key in keys if fields.get(key) is not None)
