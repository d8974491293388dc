"""Records to events and back, with every check on the input. A check that fails changes nothing."""

import re
from contextlib import suppress
from typing import Any, Final, cast

import orjson
from msgspec import MsgspecError, json, structs

from stream_alloc.core import limits
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.limits import ID_CHARS, NAME_CHARS, NESTING, RECORD_BYTES
from stream_alloc.core.records import fields as read
from stream_alloc.core.records.events import (
    SLOTS,
    Adjustment,
    Auction,
    ClickSums,
    Event,
    Fill,
    Id,
    Item,
    LeaseRequest,
    Loss,
    Outcome,
    Price,
    Usage,
    Win,
)
from stream_alloc.core.records.usual import Usual

EVENT_TYPES: Final = ("price", "item", "auction", "win", "loss", "fill", "lease", "usage", "adjust")
_EMPTY_SIDE: Final = re.compile(rb'("(?:bid|ask)"\s*:\s*)NaN')
_SURELY_MS: Final = 10**11
_DECODE_USUAL: Final = json.Decoder(Usual).decode
_ROW: Final = structs.astuple
_Row = tuple[str, Id, float, float, str, int, float, float, str, int, float | str, bool, float]


def usual_event(payload: bytes | None, arrived: int) -> Event | None:
    """What `decode` and `parse_event` would give, without a dictionary, or None if the record is at all unusual."""
    if payload is None or len(payload) > RECORD_BYTES:
        return None
    try:
        fields: Usual = _DECODE_USUAL(payload)
    except (MsgspecError, UnicodeError):
        return None
    # All at once, since compiled code pays for each attribute of a class that is not its own.
    stream, identity, value, weight, kind, ts, cost, price, budget, order, filled, final, rate = cast(
        _Row, _ROW(fields)
    )
    ts = ts or arrived
    if ts > arrived:
        return None
    if kind == "item" or (kind == "" and value):
        return Item(stream, identity, ts, value, weight) if value and weight and not rate else None
    if kind in ("", "price"):
        return Price(stream, identity, ts, price, price) if price else None
    if kind == "fill" and budget and order and filled and price:
        fill = Fill(stream, identity, ts, budget)
        fill.order, fill.filled, fill.final = order, read.money(filled, "filled"), final
        fill.price = price if fill.filled else 0.0
        return fill
    if identity is None:
        return None
    if kind == "auction":
        auction = Auction(stream, identity, ts, value)
        auction.click_rate = rate or None
        return auction if value else None
    if kind not in ("win", "loss") or budget:
        return None
    outcome = Win(stream, identity, ts, cost or None) if kind == "win" else Loss(stream, identity, ts, cost or None)
    outcome.value = value or None
    return outcome


def decode(payload: bytes | None) -> dict[str, Any]:
    """A record's value as a JSON object."""
    if not payload:
        raise EventError("empty", "the record's value is null or empty")
    size = len(payload)
    if size > RECORD_BYTES:
        raise EventError("too_large", f"the record's value has {size} bytes; the limit is {RECORD_BYTES}")
    try:
        fields = orjson.loads(payload)
    except orjson.JSONDecodeError as error:
        if not _EMPTY_SIDE.search(payload):
            raise json_error(payload, error) from None
        return decode(_EMPTY_SIDE.sub(rb"\1null", payload))
    if type(fields) is not dict:
        raise EventError("wrong_type", "the record's value must be a JSON object")
    if size > 2 * NESTING:
        check_nesting(payload, fields)
    return fields


def parse_event(fields: dict[str, Any], key: bytes | None, arrived: int) -> Event:
    """Check an event. `arrived`, when the broker took it, is the default for `ts` and its cap."""
    stream = fields.get("stream")
    if type(stream) is not str or not 0 < len(stream) <= NAME_CHARS:
        stream = read.stream_from_key(stream, key)
    identity = fields.get("id")
    if identity is not None and (type(identity) is not str or not 0 < len(identity) <= ID_CHARS):
        read.check_integer_id(identity)
    ts = fields.get("ts")
    if ts is None:
        ts = arrived
    elif type(ts) is not int or not _SURELY_MS <= ts <= arrived:
        ts = read.time(ts, arrived)
    kind = fields.get("type")
    if kind is None:
        kind = "item" if "weight" in fields and "value" in fields else _implied_type(fields)
    if kind == "item":
        value, weight = read.number(fields.get("value"), "value"), read.money(fields.get("weight"), "weight")
        item = Item(stream, identity, ts, value, weight)
        item.floor = read.money_if_readable(fields.get("floor"))
        item.click_rate = read.rate_if_readable(fields.get("click_rate"))
        if "slot_1" in fields:
            item.slots = _slots(fields)
        return item
    if kind == "price":
        return _price(fields, stream, identity, ts)
    if kind == "fill":
        return _fill(fields, stream, identity, ts)
    if kind not in EVENT_TYPES:
        advice = "a click is a win" if kind == "click" else f"use one of {', '.join(EVENT_TYPES)}"
        raise EventError("unknown_type", f"type is {quoted(kind)}; {advice}")
    if identity is None:
        raise EventError("missing_field", f"id is required when type is {kind}")
    if kind == "auction":
        return _auction(fields, stream, identity, ts)
    if kind == "loss":
        return _outcome(fields, Loss(stream, identity, ts, read.reported_cost(fields.get("cost"))))
    if kind == "win":
        return _outcome(fields, Win(stream, identity, ts, read.reported_cost(fields.get("cost"))))
    if kind == "usage":
        return _usage(fields, stream, identity, ts)
    if kind == "adjust":
        return _adjustment(fields, stream, identity, ts, arrived)
    request = LeaseRequest(stream, identity, ts, read.budget_name(fields.get("budget")))
    request.amount = read.money(fields.get("amount"), "amount")
    return request


def event_fields(event: Event, with_time: bool) -> dict[str, Any]:
    """What `parse_event` reads back as this event."""
    fields = {"type": event.type, "stream": event.stream, "id": event.id, "ts": event.ts if with_time else None}
    kept = ("bid", "ask") if isinstance(event, Price) and event.is_quote and event.has_both_sides else ()
    return {name: each for name, each in (fields | event.details()).items() if each is not None or name in kept}


def encode_event(event: Event, with_time: bool) -> bytes:
    return orjson.dumps(event_fields(event, with_time), default=str, option=orjson.OPT_APPEND_NEWLINE)[:-1]


def json_error(payload: bytes, error: orjson.JSONDecodeError) -> EventError:
    not_finite = re.search(rb'"(\w{1,40})"\s*:\s*(-?Infinity|NaN)', payload)
    if not_finite:
        return EventError("bad_number", f"{not_finite[1].decode()} is {not_finite[2].decode()}, not a number")
    return EventError("bad_json", f"the value is not JSON: {error}")


def check_nesting(payload: bytes, decoded: object) -> None:
    if payload.count(b"[") + payload.count(b"{") <= NESTING or not isinstance(decoded, (dict, list)):
        return
    level: list[Any] = [decoded]
    for _ in range(NESTING):
        children = (child for node in level for child in (node.values() if type(node) is dict else node))
        level = [child for child in children if type(child) in (dict, list)]
    if level:
        raise EventError("too_large", f"the value is nested more than {NESTING} deep")


def _implied_type(fields: dict[str, Any]) -> str:
    if "price" in fields or "bid" in fields or "ask" in fields:
        return "price"
    if "value" in fields or "weight" in fields:
        return "item"
    raise EventError("missing_field", "an event needs price, or bid and ask, or value and weight, or a type")


def _price(fields: dict[str, Any], stream: str, identity: Id, ts: int) -> Price:
    traded, size = fields.get("price"), read.money_if_readable(fields.get("size"))
    if traded is not None:
        level = read.any_price(traded, "price")
        price = Price(stream, identity, ts, max(0.0, level), max(0.0, level))
        price.bid_size = price.ask_size = size
        if level <= 0:
            price.signed = (level, level)
        return price
    bid, ask = read.side(fields.get("bid"), "bid"), read.side(fields.get("ask"), "ask")
    if bid is None and ask is None:
        raise EventError("missing_field", "price is missing, and there is no bid or ask")
    quote = Price(stream, identity, ts, 0.0 if bid is None else max(0.0, bid), 0.0 if ask is None else max(0.0, ask))
    if (bid is not None and bid <= 0) or (ask is not None and ask <= 0):
        quote.signed = (bid, ask)
    quote.is_quote, quote.has_both_sides = True, "bid" in fields and "ask" in fields
    quote.bid_size = read.money_if_readable(fields["bid_size"]) if "bid_size" in fields else size
    quote.ask_size = read.money_if_readable(fields["ask_size"]) if "ask_size" in fields else size
    return quote


def _slots(fields: dict[str, Any]) -> list[read.Money]:
    """Up to the first that has no price."""
    prices = []
    for name in SLOTS:
        price = read.money_if_readable(fields.get(name))
        if price is None:
            break
        prices.append(price)
    return prices


def _auction(fields: dict[str, Any], stream: str, identity: Id, ts: int) -> Auction:
    value, values = fields.get("value"), fields.get("values")
    auction = Auction(
        stream, identity, ts, None if value is None and values is not None else read.number(value, "value")
    )
    auction.floor = read.money_if_readable(fields.get("floor"))
    auction.click_rate = read.rates_if_readable(fields.get("click_rate"))
    if values is not None:
        try:
            named = read.mapping(values, "values", limits.BUDGETS_PER_STREAM)
            auction.values = {name: read.number(each, "a value in values") for name, each in named.items()}
        except EventError:
            if value is None:  # beside `value`, the field may be the producer's own
                raise
    return auction


def _outcome(fields: dict[str, Any], outcome: Outcome) -> Outcome:
    outcome.min_to_win = read.money_if_readable(fields.get("min_to_win"))
    budget, value = fields.get("budget"), read.money_if_readable(fields.get("value"))
    outcome.value = None if value is None else float(value)
    if type(budget) is str:
        lease = fields.get("lease")
        outcome.budget, outcome.cost_assumed = budget, fields.get("cost_assumed") is True
        outcome.lease = lease if type(lease) is str else None
    return outcome


def _fill(fields: dict[str, Any], stream: str, identity: Id, ts: int) -> Fill:
    fill = Fill(stream, identity, ts, read.budget_name(fields.get("budget")))
    fill.order = read.count(fields.get("order"), "order")
    fill.filled = read.money(fields.get("filled"), "filled")
    fill.price = read.any_price(fields.get("price"), "price") if fill.filled else 0.0
    fill.final = read.switch(fields.get("final"), "final")
    if "venue_id" in fields or "fee" in fields:  # earlier releases ignored them, so what can't be read is absent
        with suppress(EventError):
            fill.venue_id = read.label(fields.get("venue_id"), "venue_id")
        with suppress(EventError):
            fill.fee = read.signed(fields.get("fee"), "fee")
    return fill


def _adjustment(fields: dict[str, Any], stream: str, identity: Id, ts: int, arrived: int) -> Adjustment:
    event = Adjustment(stream, identity, ts, read.budget_name(fields.get("budget")))
    price, value, fee, at = fields.get("price"), fields.get("value"), fields.get("fee"), fields.get("at")
    event.amount = read.signed(fields.get("amount"), "amount")
    event.price = None if price is None else read.any_price(price, "price")
    event.value = None if value is None else float(read.signed(value, "value"))
    event.fee = None if fee is None else read.signed(fee, "fee")
    event.at = None if at is None else read.time(at, arrived, "at")
    if event.at is not None and read.looks_unset(event.at, arrived):
        raise EventError("bad_time", f"at {quoted(at)} is an unset clock, or not in milliseconds")
    event.ref, event.venue_id = read.label(fields.get("ref"), "ref"), read.label(fields.get("venue_id"), "venue_id")
    event.note = read.label(fields.get("note"), "note", limits.NOTE_CHARS)
    event.issued, event.is_signed = read.count(fields.get("issued") or 0, "issued"), False
    if event.issued > arrived + limits.CLOCK_SKEW_MS:
        raise EventError("bad_time", f"issued {event.issued} is more than an hour ahead of its record")
    return event


def _usage(fields: dict[str, Any], stream: str, identity: Id, ts: int) -> Usage:
    usage, seen = Usage(stream, identity, ts, read.budget_name(fields.get("budget"))), fields.get("seen")
    usage.spent = read.money(fields.get("spent"), "spent")
    usage.value = read.number(fields.get("value") or 0, "value")
    usage.offers = read.count(fields.get("offers") or 0, "offers")
    usage.final = read.switch(fields.get("final"), "final")
    wins = read.mapping(fields.get("wins") or {}, "wins", limits.USAGE_ROWS)
    usage.wins = {key: read.money(cost, "a cost in wins") for key, cost in wins.items()}
    usage.seen = None if seen is None else read.rows(seen, "seen", 2, limits.USAGE_ROWS)
    usage.refused = read.number(fields.get("refused") or 0, "refused")
    usage.losses = read.count(fields.get("losses") or 0, "losses")
    usage.unknown_costs = read.count(fields.get("unknown_costs") or 0, "unknown_costs")
    usage.prices = read.rows(fields.get("prices") or [], "prices", 4, limits.USAGE_ROWS)
    # Earlier releases ignored these, so what can't be read counts as absent.
    assumed, sums = fields.get("assumed_wins"), fields.get("click_sums")
    usage.assumed_wins = [key for key in assumed if type(key) is str] if type(assumed) is list else []
    usage.still_held = read.money_if_readable(fields.get("still_held"))
    usage.click_sums = _click_sums(sums) if type(sums) is dict else None
    return usage


def _click_sums(fields: dict[str, Any]) -> ClickSums | None:
    sums = [read.money_if_readable(fields.get(name)) for name in ClickSums._fields]
    return None if None in sums else ClickSums(*[float(each or 0) for each in sums])
