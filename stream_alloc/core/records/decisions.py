"""Decisions as they are published. Money is exact decimal text, and a field that is UNSET is left out."""

from typing import Any, Final

from msgspec import UNSET, Struct, UnsetType, json, to_builtins

ACTIONS: Final = ("sell", "buy", "hold", "accept", "reject", "bid", "pass", "settle", "lease")


class Decision(Struct, tag_field="v", tag=1, gc=False):
    budget: str | None
    stream: str
    seq: int | None
    id: str | int | None
    ts: int
    offset: int
    action: str
    reason: str
    amount: str
    threshold: float | None
    spent: str | None
    remaining: str | None
    window: str | UnsetType | None = UNSET
    price: float | UnsetType | None = UNSET
    value: float | UnsetType | None = UNSET
    reserved: str | UnsetType = UNSET

    def as_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = to_builtins(self)
        return fields


# Each field costs time even where it is left out, so the others are only in the decisions that can have them.


class OfferDecision(Decision, tag=1):
    limit: float | UnsetType = UNSET
    click_rate: float | UnsetType = UNSET
    quantity: str | UnsetType = UNSET
    set_by: str | UnsetType = UNSET
    limited_by: str | UnsetType = UNSET


class LeaseDecision(OfferDecision, tag=1):
    expires: int | UnsetType = UNSET
    bidding: "Bidding | UnsetType" = UNSET

    def as_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = json.decode(json.encode(self))
        return fields


class SettleDecision(Decision, tag=1):
    overrun: str | UnsetType = UNSET
    order: int | UnsetType = UNSET
    cost_assumed: bool | UnsetType = UNSET
    refund: str | UnsetType = UNSET
    booked_to: str | UnsetType | None = UNSET
    still_held: str | UnsetType = UNSET
    quantity: str | UnsetType = UNSET


class Bidding(Struct, omit_defaults=True):
    """What a lease's holder needs beyond the threshold. decision.schema.json says how to bid by it."""

    step: str
    max_bid: str
    max_lease: str
    low: float
    high: float
    bid_timeout_ms: int
    lease_time_ms: int
    pricing: str
    shades: dict[int, list[tuple[float, float]]] | None = None
    click_rate: float | None = None
    least_value: float = 0.0
    max_open: str | None = None
