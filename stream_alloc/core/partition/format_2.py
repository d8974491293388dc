"""State in format 2, as the records of format 3. Format 2 kept each account and each window flat, without parts."""

from collections.abc import Iterator
from math import exp
from typing import Any

from msgspec import json

from stream_alloc.core.budgets.snapshot import captured
from stream_alloc.core.records import stored
from stream_alloc.core.rules.forecast import Forecast
from stream_alloc.core.rules.optimum import PRICE_BUCKETS

Row = dict[str, Any]


def upgraded(records: dict[bytes, bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Uses `records` up. Raises LookupError or ValueError if any is damaged."""
    for key in list(records):
        record = records.pop(key)
        if key.startswith((b"l/", b"w/")):
            row = json.decode(record, type=Row)
            record = json.encode(_account(row) if key.startswith(b"l/") else _window(row))
        elif key.startswith(b"h/"):
            record = json.encode(
                {field: value for field, value in json.decode(record, type=Row).items() if field != "expected"}
            )
        elif key.startswith(b"t/"):
            yield b"f/" + key[2:], captured(Forecast(), stored.Forecast)
        yield key, record


def _account(row: Row) -> Row:
    trades = row["window"]["optimum"]["per_octave"] == PRICE_BUCKETS
    account = {
        "calendar": _take(row, "clock", "past_serials") | {"window": _window(row.pop("window"))},
        "ledger": _take(row, "history", "spent_in_all", "earlier_overrun", "hold_count"),
        "answers": _take(row, "seq"),
        "sightings": _take(row, "skipping_since", "skipped_in_a_row"),
    }
    if trades:
        account["trust"] = _take(row, "last_acted", "last_seen")
        account["shortfall"] = {}
        account["orders"] = {"backoff": {}, "liquidity": row.pop("liquidity", {})}
    else:
        if pacing := row.pop("pacing", None):
            pacing |= {"pacer": _pacer(pacing["pacer"]), "needs_survey": True}
        account["thresholds"] = {"pacing": pacing} | _take(row, "shader")
    return account | row


def _pacer(row: Row) -> Row:
    """Format 2 knew a threshold and what that had lately spent, which is a sample of offers with hidden costs."""
    proposed, recent, spend = exp(row["level"]), row.get("recent_offers", 0.0), max(0.0, row.get("recent_spend", 0.0))
    offers, to_come = round(recent), row.get("to_come", 0.0)
    return _take(row, "offers", "planned_at", "to_come") | {
        "proposed": proposed,
        "sample": {"offers": offers, "unpriced": offers, "tried": offers * proposed, "spend": spend},
        "cost_check": [0.0, 0.0],
        "value_check": [0.0, 0.0],
        "searching": not offers,
        "spend_to_come": to_come * spend / max(1.0, recent),
    }


def _window(row: Row) -> Row:
    window = _take(row, "serial", "phase", "start", "end", "note", "own_table")
    window["balance"] = _take(row, "amount", "spent", "reserved", "carried")
    if row["optimum"]["per_octave"] == PRICE_BUCKETS:  # only a purchase reads it
        window["balance"]["paid"] = f"{row.get('gained', 0) + row.get('fees', 0):.15g}"
    window["policy"] = _take(row, "first", "start_of_pacing")
    window["dating"] = _take(row, "live", "interrupted")
    if table := row.pop("earlier_table", None):
        amount, void = row.pop("earlier_amount", 0), row.pop("earlier_void", None)
        window["dating"]["fallback"] = {"table": table, "amount": amount, "void": void}
        row["changed"] = row.pop("void", None)
    return window | {"hindsight": row}


def _take(row: Row, *fields: str) -> Row:
    return {field: row.pop(field) for field in fields if field in row}
