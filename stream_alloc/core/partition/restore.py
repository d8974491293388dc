"""Rebuilding a partition from the latest record of each key. State with anything missing is refused."""

import struct
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, Final

from msgspec import MsgspecError, Struct, json, structs

from stream_alloc.core.bidding.auctions import Campaign
from stream_alloc.core.bidding.hindsight import ItemHindsight
from stream_alloc.core.bidding.items import ItemAccount
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.holds import Bid, ClickReserve, Hold, Lease, Order
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.errors import NewerFormat, UnsafeError, quoted
from stream_alloc.core.partition import format_1, format_2, format_3
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.partition.state import HEAD, HOLDS, account_form, page_key, rings, window_form
from stream_alloc.core.records import stored
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.definitions import parse_budget
from stream_alloc.core.rules.clicks import Luck
from stream_alloc.core.rules.prices import Band
from stream_alloc.core.trading.trader import Trader

Records = dict[bytes, bytes]

# Stands for the version in the heads and the manifest of a prefix that was left, so that no release reads them.
RETIRED: Final = "retired"

_ADVICE: Final = "Going on could spend a budget twice. See 'Recovery' in docs/operate/recovery.md"
_DEFINITION: Final = json.Decoder(stored.Definition).decode
_UPGRADES: Final = (format_1.upgraded, format_2.upgraded, format_3.upgraded)  # each to the next format
_NEW_HOLD: Final[dict[str, Callable[[str], Hold]]] = {"bid": Bid, "order": Order, "lease": Lease, "pool": ClickReserve}
_COUNTS: Final = ("past_serials", "hold_count")  # derived, and stored only to be checked


def read_head(number: int, records: Records) -> dict[str, Any]:
    try:
        head: dict[str, Any] = json.decode(records[HEAD])
        version = head["v"]
    except (KeyError, MsgspecError, TypeError):
        raise UnsafeError(f"state partition {number} is empty or has lost its head. {_ADVICE}") from None
    if version == RETIRED:
        raise retired_error(head)
    if version not in range(1, stored.FORMAT + 1):
        raise NewerFormat(
            f"state partition {number} is in format {version}, and this release reads formats up to {stored.FORMAT}. "
            "Run the release that wrote it, or a later one"
        )
    return head


def retired_error(record: dict[str, Any]) -> UnsafeError:
    return UnsafeError(
        f"this prefix is retired: its budgets have moved to prefix {quoted(record.get('moved_to'), 200)}. "
        "Use that one, on the cluster where they were imported"
    )


def ahead_of_log(number: int, position: int, end: int) -> UnsafeError:
    return UnsafeError(
        f"state partition {number} has decided up to offset {position}, but the events end at {end}: "
        f"Kafka has lost records. {_ADVICE}"
    )


def restore(number: int, records: Records) -> Partition:
    """Uses `records` up."""
    *_, partition = restore_in_steps(number, records)
    return partition


def restore_in_steps(number: int, records: Records) -> Iterator[Partition]:
    """`restore`, pausing often so that a caller can do other work. Whole only once it has ended."""
    fields = read_head(number, records)
    try:
        # Every step yields this one object, since a caller may keep the first.
        partition, obsolete = Partition(number, fields["homes"], fields["topic_id"], fields["position"]), None
        if fields["v"] < stored.FORMAT:
            keys = list(records)
            for upgrade in _UPGRADES[fields["v"] - 1 :]:
                earlier, records = records, {}
                for count, (key, value) in enumerate(upgrade(earlier)):
                    records[key] = value
                    if count % 2000 == 0:
                        yield partition
            obsolete = [key for key in keys if key not in records]
        head = json.decode(records[HEAD], type=stored.Head)
        partition.origin, partition.obsolete_keys = head.origin, obsolete
        partition.rules_from = head.rules_from if head.rules == stored.RULES else head.position
        yield from _load_accounts(partition, records, head.budgets)
        for (prefix, memory), count in zip(
            rings(partition), (head.spent_ids, head.closed_bids, head.settled, head.assumed_wins), strict=True
        ):
            memory.load(count, [records.pop(b"%b/%d" % (prefix, page)) for page in range(memory.page_count(count))])
            yield partition
    except (LookupError, ValueError, TypeError, MsgspecError, struct.error) as error:
        lost = error.args[0] if isinstance(error, KeyError) and isinstance(error.args[0], bytes) else None
        cause = f"the record {quoted(lost.decode(errors='replace'))} is missing" if lost else str(error)
        raise UnsafeError(f"state partition {number} has lost or damaged records ({cause}). {_ADVICE}") from None


def _load_accounts(partition: Partition, records: Records, expected: int) -> Iterator[Partition]:
    holds: dict[str, list[bytes]] = defaultdict(list)
    definitions: list[tuple[int, str, stored.Definition]] = []
    for count, key in enumerate(list(records)):
        if key.startswith(b"d/"):
            definition = _DEFINITION(records.pop(key))
            definitions.append((definition.rank, key[2:].decode(), definition))
        elif key.startswith(b"h/"):
            holds[json.decode(key[2:])[0]].append(key)
        if count % 20_000 == 0:
            yield partition
    _expect(len(definitions), expected, "budgets")
    definitions.sort(reverse=True)
    parsed: dict[bytes, Budget] = {}
    while definitions:
        rank, name, definition = definitions.pop()
        table = bytes(definition.table)
        like = parsed.get(table) or parsed.setdefault(table, parse_budget(name, json.decode(table)))
        stream = name if definition.stream == name else definition.stream
        account = partition.router.open(structs.replace(like, name=name, stream=stream), definition.deleted)
        account.revision = definition.revision
        _load_account(account, records, holds.pop(name, []))
        if rank % 1000 == 0:
            yield partition


def _load_account(account: Account[Any], records: Records, holds: list[bytes]) -> None:
    name = account.name.encode()
    row: Any = json.decode(records.pop(b"l/" + name), type=account_form(account))
    _load_window(account.window, row.calendar.window, account, records)
    for serial in row.calendar.past_serials:
        window = Window(account.budget, serial, account.new_hindsight)
        past = json.decode(records.pop(b"w/%d/%b" % (serial, name)), type=window_form(account))
        _load_window(window, past, account, records)
        account.calendar.past += (window,)
    account.configure()
    _assign(account, row)
    if account.ledger.history.spans:
        account.ledger.history.earlier = json.decode(records.pop(b"s/" + name), type=tuple[stored.Span, ...])
        _expect(len(account.ledger.history.earlier), account.ledger.history.spans, "spans of spend")
    _expect(len(holds), row.ledger.hold_count, "open bids, orders and leases")
    if row.calendar.past_serials and isinstance(account, Trader):
        account.ledger.holds_of("order")
    if holds:
        _load_holds(account, [(json.decode(key[2:]), records.pop(key)) for key in holds])
    if isinstance(account, Trader):
        account.orders.configure()  # it may have orders from before `confirm` was turned off
    if isinstance(account, ItemAccount):
        _load_learning(account, name, records)
    account.refresh()


def _load_window(window: Window[Any], row: stored.Window[Any], account: Account[Any], records: Records) -> None:
    if isinstance(window.hindsight, ItemHindsight) and row.hindsight.luck:
        window.hindsight.luck = Luck()
    _assign(window, row)
    window.phase = sys.intern(row.phase)
    if window.pinned_terms is not None:
        window.terms = parse_budget(account.name, window.pinned_terms)
    name = account.name.encode()
    window.hindsight.optimum.load(
        [records.pop(page_key(name, window.serial, page)) for page in window.hindsight.optimum.pages]
    )
    window.configure()
    if isinstance(window.hindsight, ItemHindsight) and window.hindsight.guard and row.hindsight.guard:
        _assign(window.hindsight.guard, row.hindsight.guard)
        window.hindsight.guard.resume()


def _load_holds(account: Account[Any], found: list[tuple[list[str], bytes]]) -> None:
    loaded: list[Hold] = []
    for (_, kind, key), record in found:
        loaded.append(_NEW_HOLD[kind](key))
        _assign(loaded[-1], json.decode(record, type=HOLDS[kind]))
    for hold in sorted(loaded, key=lambda each: each.number):
        holds = account.ledger.holds_of(hold.kind)
        holds.add(hold)
        holds.mark_stored()
        if isinstance(account, Campaign) and hold.kind == "bid":
            account.bids.bidders[hold.key] = account.name


def _load_learning(account: ItemAccount, name: bytes, records: Records) -> None:
    if account.thresholds.pacing is not None:
        traffic = account.thresholds.pacing.traffic
        traffic.days, traffic.days_changed = json.decode(records.pop(b"t/" + name), type=dict[int, list[float]]), False
        forecast = account.thresholds.pacing.pacer.forecast
        _assign(forecast, json.decode(records.pop(b"f/" + name), type=stored.Forecast))
        forecast.changed = False
    if account.thresholds.shader is not None:
        account.thresholds.shader.bands, account.thresholds.shader.bands_changed = {}, False
        for number, row in json.decode(records.pop(b"m/" + name), type=dict[int, stored.Band]).items():
            _assign(account.thresholds.shader.bands.setdefault(number, Band()), row)


def _assign(target: object, row: Struct) -> None:
    """Set the attributes that the stored form names. Windows and guards are loaded on their own."""
    for field, value in zip(row.__struct_fields__, structs.astuple(row), strict=True):
        if isinstance(value, Struct) and not isinstance(value, stored.Fallback):
            if not isinstance(value, (stored.Window, stored.Guard)):
                _assign(getattr(target, field), value)
        elif field not in _COUNTS:
            setattr(target, field, value)


def _expect(found: int, recorded: int, what: str) -> None:
    if found != recorded:
        raise ValueError(f"{found} {what} where {recorded} were recorded")
