"""State in format 1, as the records of format 2. Format 1 kept lists; the tuples here name their places."""

import struct
from collections import defaultdict
from collections.abc import Iterator
from math import log
from typing import Any, Final, NamedTuple

from msgspec import Raw, json

from stream_alloc.core import limits
from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.recent_ids import PAGE_ENTRIES
from stream_alloc.core.budgets.snapshot import Records
from stream_alloc.core.budgets.window import page_kind
from stream_alloc.core.money import step_of
from stream_alloc.core.partition.format_2 import Row
from stream_alloc.core.partition.state import HEAD
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.rules.optimum import BUCKET, ITEM_BUCKETS, PAGE_BUCKETS, PRICE_BUCKETS
from stream_alloc.core.rules.traffic import Traffic
from stream_alloc.core.times import DAY_MS, HOUR_MS, local_hour

Upgraded = Iterator[tuple[bytes, bytes]]

_PAGE: Final = struct.Struct("<32d")  # eight buckets of weight, value, lowest and highest density


class _Ledger(NamedTuple):
    serial: int
    start: int | None
    end: int | None
    closed: bool
    touched: bool
    floor_ended_by: str | None
    total: str
    spent: str
    reserved: str
    spent_at: int | None
    gained: float


def upgraded(records: Records) -> Upgraded:
    """Uses `records` up. Raises LookupError or ValueError if any is missing or damaged."""
    head = json.decode(records[HEAD])
    parts: dict[str, list[bytes]] = defaultdict(list)  # a budget's pages and open bids
    for key in records:
        if key.startswith(b"o/"):
            parts[key.split(b"/", 3)[3].decode()].append(key)
        elif key.startswith(b"b/"):
            parts[json.decode(key[2:])[0]].append(key)
    for key in [key for key in records if key.startswith(b"d/")]:
        rank, revision, deleted, table = json.decode(records.pop(key))
        budget = parse_budget(key[2:].decode(), table)
        stream = table.pop("stream")
        yield key, json.encode(stored.Definition(rank, revision, stream, Raw(json.encode(table)), deleted))
        yield from _account(budget, deleted, records, parts.pop(budget.name, []))
    yield from _ring(records, b"i", b"ids", min(head["spent_ids"], limits.SPENT_IDS))
    yield from _ring(records, b"c", b"closed", min(head["closed_bids"], limits.CLOSED_BIDS))
    yield HEAD, json.encode(head | {"v": 2, "rules": 1, "rules_from": 0, "settled": 0})


def _account(budget: Budget, deleted: bool, records: Records, parts: list[bytes]) -> Upgraded:
    name = budget.name.encode()
    seq, earlier_spent, earlier_overrun, ledger_row, *rest = json.decode(records.pop(b"l/" + name))
    ledger, window = _Ledger(*ledger_row[:11]), _window(budget, ledger_row)
    window["interrupted"] = deleted or budget.paused or (budget.starts or ALWAYS) >= window["end"]
    account: Row = {"seq": seq, "window": window, "earlier_overrun": int(earlier_overrun)}
    account["spent_in_all"] = int(earlier_spent) + window["spent"]
    if budget.trades:
        account["last_acted"], account["last_seen"] = rest
    else:
        yield from _pages(window, name, records, parts, rest[-1])
    if budget.pace:
        account["pacing"], days = _pacing(budget, rest[0], records)
        yield b"t/" + name, json.encode(days)
    clock = max(ALWAYS if time is None else time for time in (ledger.start, ledger.spent_at))
    if budget.kind == "auction":
        _, latest, account["hold_count"], account["past_serials"], _ = rest
        clock = max(clock, latest) if latest > limits.EARLIEST_MS else clock
        yield from _auction(budget, account["past_serials"], records, parts)
    # Format 1 did not keep the times of spends, so each of these may lie anywhere in its span.
    start = ALWAYS if ledger.start is None else ledger.start
    last = max(start, min(window["end"] - 1, clock))
    spans = [(ALWAYS, max(ALWAYS, start - 1), int(earlier_spent)), (start, last, window["spent"])]
    if spans := [span for span in spans if span[2]]:
        yield b"s/" + name, json.encode(spans)
    yield b"l/" + name, json.encode(account | {"clock": clock, "history": {"spans": len(spans)}})


def _window(budget: Budget, row: list[Any]) -> Row:
    ledger = _Ledger(*row[:11])
    window: Row = {
        "serial": ledger.serial,
        "phase": life.CLOSED if ledger.closed else life.OPEN if ledger.touched else life.WAITING,
        "start": ALWAYS if budget.period is None else NEVER if ledger.start is None else ledger.start,
        "end": NEVER if ledger.end is None else ledger.end,
        "amount": int(ledger.total),
        "spent": step_of(budget.step).parse(ledger.spent),
        "reserved": int(ledger.reserved),
        "gained": ledger.gained,
        "void": ledger.floor_ended_by,
        "optimum": {"per_octave": PRICE_BUCKETS if budget.trades else ITEM_BUCKETS, "pages": []},
    }
    if not budget.trades:
        window["free_value"], window["largest"], window["refused"], _written_off, window["unknown_costs"] = row[11:]
        return window
    window["first"], window["best"], window["closing"], finished = row[11:]
    window["endless"] = window["best"]
    if finished:
        # It traded all that it had. Any other amount is a later change, which must not reach it.
        window["amount"] = window["spent"] or window["amount"]
        window["phase"] = life.CLOSED if ledger.closed else life.FINISHED
    return window


def _pages(window: Row, name: bytes, records: Records, parts: list[bytes], expected: int) -> Upgraded:
    octaves = sorted(int(key.split(b"/", 3)[2]) for key in parts if key.startswith(b"o/%d/" % window["serial"]))
    if len(octaves) != expected:
        raise ValueError(f"{len(octaves)} pages where {expected} were recorded")
    pages: dict[int, bytes] = defaultdict(bytes)
    for octave in octaves:
        numbers = _PAGE.unpack(records.pop(b"o/%d/%d/%b" % (window["serial"], octave, name)))
        for place in range(8):
            page, at = divmod(octave * 8 + place, PAGE_BUCKETS)
            if numbers[4 * place]:
                pages[page] += BUCKET.pack(at, *numbers[4 * place : 4 * place + 4])
    window["optimum"]["pages"] = list(pages)
    yield from ((page_kind(window["serial"], page) + b"/" + name, data) for page, data in pages.items())


def _pacing(budget: Budget, row: list[Any] | None, records: Records) -> tuple[Row, dict[int, list[float]]]:
    pacer, traffic = {"level": log(budget.high), "settled": log(budget.high)}, Traffic()
    if row is not None:
        places = {"level": 1, "settled": 2, "experience": 4, "to_come": 6, "planned_at": 8, "offers": -1}
        pacer = {field: row[place] for field, place in places.items()}
    if pacer.get("to_come"):
        # Offers and hours watched for each hour of the day in UTC become the counts of the last 24 hours.
        until, offers, watched = json.decode(records.pop(b"t/" + budget.name.encode()))
        for moment in range(until - DAY_MS, until, HOUR_MS):
            hour = moment // HOUR_MS % 24
            if watched[hour] >= 0.5:
                traffic.record(local_hour(moment, budget.timezone), offers[hour] / watched[hour])
    return {"pacer": pacer, "traffic": {}, "needs_survey": True}, traffic.days


def _auction(budget: Budget, past: list[int], records: Records, parts: list[bytes]) -> Upgraded:
    name = budget.name.encode()
    for serial in past:
        row, pages = json.decode(records.pop(b"w/%d/%b" % (serial, name)))
        window = _window(budget, row)
        yield from _pages(window, name, records, parts, pages)
        yield b"w/%d/%b" % (serial, name), json.encode(window)
    for key in parts:
        if key.startswith(b"b/"):
            serial, number, placed, steps, value, *_ = json.decode(records.pop(key))
            bid = stored.Bid(kind="bid", number=number, serial=serial, placed=placed, arrived=placed, steps=int(steps))
            bid.value = value
            yield b"h/" + json.encode((budget.name, "bid", json.decode(key[2:])[1])), json.encode(bid)


def _ring(records: Records, old: bytes, new: bytes, slots: int) -> Upgraded:
    for first in range(0, slots, PAGE_ENTRIES):
        entries = []
        for slot in range(first, min(slots, first + PAGE_ENTRIES)):
            key, names, detail = json.decode(records.pop(b"%b/%d" % (old, slot)))
            entries.append(stored.Remembered(key, names[0] if len(names) == 1 else dict.fromkeys(names), *detail or ()))
        yield b"%b/%d" % (new, first // PAGE_ENTRIES), json.encode(entries)
