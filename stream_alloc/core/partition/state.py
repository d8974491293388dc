"""A partition's state as keyed records, written as it changes. The keys do not grow with the events.

head                    The version, the input position, and counts by which a restore notices missing records.
                        Written in every transaction
d/NAME                  A budget's definition
l/NAME                  Its seq, present window and pacer
w/WINDOW/NAME           A past window that a late report can reach
p/WINDOW/PAGE/NAME      Up to 64 buckets of OPT, packed as in rules/optimum.py
s/, t/, f/, m/NAME      When it spent; its traffic by hour; its forecast; the winning prices that it has seen
h/[NAME,KIND,ID]        An open bid, order, lease or reserve for clicks
ids/, closed/, settled/ Pages of the rings of spent ids, closed bids, and closed orders and leases
assumed/                The same of wins that await their bill
arrived/NAME            An imported budget's seq and spend, for the audit
"""

from typing import Any, Final

from msgspec import Raw, convert, json

from stream_alloc.core.bidding.auctions import Campaign
from stream_alloc.core.bidding.items import ItemAccount
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.recent_ids import RecentIds
from stream_alloc.core.budgets.window import Window
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records import stored

HEAD: Final = b"head"
HOLDS: Final[dict[str, type[stored.Hold]]] = {
    "bid": stored.Bid,
    "order": stored.Order,
    "lease": stored.Lease,
    "pool": stored.ClickReserve,
}
Change = tuple[bytes, bytes | None]

_ENCODE: Final = json.Encoder().encode


def take_changes(partition: Partition, everything: bool = False) -> list[Change]:
    """The records that bring the stored state up to date, or that hold all of it. None removes a key."""
    router, context = partition.router, partition.router.context
    changes: list[Change] = [(key, None) for key in partition.obsolete_keys or ()]
    everything = everything or partition.obsolete_keys is not None
    partition.obsolete_keys = None
    for name in router.accounts if everything else router.redefined:
        changes.append((b"d/" + name.encode(), _definition(router.accounts[name])))
    for account in router.accounts.values() if everything else context.changed:
        _add_account(account, everything, changes)
    router.forget_changes()
    for prefix, memory in rings(partition):
        changes += [(b"%b/%d" % (prefix, number), page) for number, page in memory.changes(everything)]
    head = stored.Head(
        v=stored.FORMAT,
        topic_id=partition.topic_id,
        homes=partition.homes,
        position=partition.position,
        origin=partition.origin,
        rules=stored.RULES,
        rules_from=partition.rules_from,
        budgets=len(router.accounts),
        spent_ids=context.spent_ids.count,
        closed_bids=context.closed_bids.count,
        settled=context.settled.count,
        assumed_wins=context.assumed_wins.count,
    )
    changes.append((HEAD, _ENCODE(head)))
    return changes


def rings(partition: Partition) -> list[tuple[bytes, RecentIds]]:
    context = partition.router.context
    return [
        (b"ids", context.spent_ids),
        (b"closed", context.closed_bids),
        (b"settled", context.settled),
        (b"assumed", context.assumed_wins),
    ]


def account_form(account: Account[Any]) -> type[stored.Account]:
    if isinstance(account, Campaign):
        return stored.Campaign
    return stored.ItemAccount if isinstance(account, ItemAccount) else stored.TradeAccount


def window_form(account: Account[Any]) -> Any:
    return (
        stored.Window[stored.ItemHindsight]
        if isinstance(account, ItemAccount)
        else stored.Window[stored.TradeHindsight]
    )


def captured(source: object, form: Any) -> bytes:
    """The attributes that the stored form names."""
    return _ENCODE(convert(source, form, from_attributes=True))


def page_key(name: bytes, serial: int, page: int) -> bytes:
    return b"p/%d/%d/%b" % (serial, page, name)


def _definition(account: Account[Any]) -> bytes:
    table = account.budget.table()
    stream = table.pop("stream")
    return _ENCODE(
        stored.Definition(account.rank, account.revision, stream, Raw(_ENCODE(table)), account.calendar.deleted)
    )


def _add_account(account: Account[Any], everything: bool, changes: list[Change]) -> None:
    name, history = account.name.encode(), account.ledger.history
    changes.append((b"l/" + name, captured(account, account_form(account))))
    _add_pages(account.window, name, everything, changes)
    for window in account.calendar.past if everything else account.calendar.changed_past:
        changes.append((b"w/%d/%b" % (window.serial, name), captured(window, window_form(account))))
        _add_pages(window, name, everything, changes)
    for window in account.calendar.dropped:
        changes += [(page_key(name, window.serial, page), None) for page in window.hindsight.optimum.pages]
        if account.ledger.holds:
            changes.append((b"w/%d/%b" % (window.serial, name), None))
    if history.earlier_changed or (everything and history.spans):
        history.earlier_changed = False
        changes.append((b"s/" + name, _ENCODE(history.earlier)))
    for kind, holds in account.ledger.holds.items():
        for hold in holds.changes(everything):
            record = captured(hold, HOLDS[kind]) if hold.is_open else None
            changes.append((b"h/" + _ENCODE((account.name, kind, hold.key)), record))
    if isinstance(account, ItemAccount):
        _add_learning(account, name, everything, changes)


def _add_pages(window: Window[Any], name: bytes, everything: bool, changes: list[Change]) -> None:
    for page, data in window.hindsight.optimum.take_pages(everything):
        changes.append((page_key(name, window.serial, page), data))


def _add_learning(account: ItemAccount, name: bytes, everything: bool, changes: list[Change]) -> None:
    pacing, shader = account.thresholds.pacing, account.thresholds.shader
    if pacing is not None and (everything or pacing.traffic.days_changed):
        pacing.traffic.days_changed = False
        changes.append((b"t/" + name, _ENCODE(pacing.traffic.days)))
    if pacing is not None and (everything or pacing.pacer.forecast.changed):
        pacing.pacer.forecast.changed = False
        changes.append((b"f/" + name, captured(pacing.pacer.forecast, stored.Forecast)))
    if shader is not None and (everything or shader.bands_changed):
        shader.bands_changed = False
        changes.append((b"m/" + name, captured(shader.bands, dict[int, stored.Band])))
