"""The words for the codes that state holds. Rewording one changes no decision, and nothing that is stored."""

from typing import Final

_CHANGED: Final = "changed:"

# Why a floor ended. Those that a report ends have its decision's reason.
_FLOOR: Final = {
    "above_order": "a fill was above its order",
    "late_fill": "a fill came after its order's final report",
    "unknown_order": "a fill came for an unknown order",
    "corrected": "a corrected price added to what an order had come to",
    "above_bid": "a win cost more than its bid",
    "billed": "a win cost more than its bid",
    "late_win": "a win came after its bid had expired or been lost, and its money was no longer free",
    "unknown_id": "a win came for an unknown id",
    "above_lease": "a lease was overspent",
    "late_usage": "a lease was used after its final report",
    "unknown_lease": "usage came for an unknown lease",
    "adjusted": "an adjustment changed what it had spent or gained",
    "shared_win": "two leases reported the same win",
    "max_cost": "max_cost has kept it from buying what the rule asked for",
    "earlier_reservations": "it began with earlier reservations",
    "deadline_moved": "the deadline moved after it had passed",
    "rewound": "a wrong clock had ended it, and was put back",
}
_KEYS: Final = {
    "amount_or_total": "amount or total",
    "rest_of_total": "what is left of total",
    "uses_venue": "the limits on orders",
}

# Why a window did not finish. The first are reasons for a hold.
SHORTFALL: Final = {
    "paused": "the budget was paused",
    "stale": "the prices were stale, by max_age; check the feed's clock",
    "no_quote": "the quotes had no price on our side",
    "no_size": "the quotes had no size",
    "crossed": "the quotes were crossed",
    "unconfirmed": "no price was seconded within max_jump_pct",
    "out_of_range": "the prices were beyond the bounds, and were skipped",
    "beyond_limit": "the prices were beyond limit_price",
    "max_cost": "max_cost was reached",
    "below_minimum": "no order could reach min_amount or min_notional",
    "unfilled": "an order was filled short, or rejected",
    "voided": "an adjustment took a trade back",
    "unanswered": "orders have no final report",
    "too_little": "too little was on offer",
    "too_few": "too few prices came after the deadline",
    "rate": "every allows one order in a slot, and the slots could not carry the rest",
    "no_price": "no price came after the deadline",
    "no_price_in_time": "no price came after the deadline until the window had ended",
    "one_order": "with no finish_before, closing gets one order",
    "left_out": "a change of starts or closed_days left no time to finish",
    "interrupted": "the budget was paused, deleted or changed when the window ended",
    "new_period": "the period changed",
    "rewound": "a wrong clock had opened it, and was put back",
}


def changed(*keys: str) -> str:
    """The code of a floor that a change to these has ended."""
    return _CHANGED + ",".join(keys)


# Formats 1 to 3 stored sentences. Until its window has passed, one of those stands for itself.


def floor_note(code: str) -> str:
    if code.startswith(_CHANGED):
        keys = [_KEYS.get(key, key) for key in code.removeprefix(_CHANGED).split(",")]
        return f"{', '.join(keys)} changed during the window"
    return _FLOOR.get(code, code)


def shortfall_note(code: str) -> str:
    return SHORTFALL.get(code, code)


def untraded(kind: str) -> str:
    return "unsold" if kind == "sell" else "not bought"


def closed_short(kind: str, amount: str, code: str) -> str:
    return f"closed with {amount} {untraded(kind)}: {shortfall_note(code)}"
