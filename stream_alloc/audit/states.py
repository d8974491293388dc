"""What an audit reads from a partition's state: where the sums begin, and whether two states agree."""

from collections import defaultdict
from decimal import Decimal
from itertools import pairwise
from typing import Any

import orjson

from stream_alloc.audit.findings import Difference, first_mismatch
from stream_alloc.audit.sums import BudgetSum, WindowSum
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.budgets.holds import Bid, ClickReserve, Lease
from stream_alloc.core.budgets.snapshot import captured
from stream_alloc.core.errors import quoted
from stream_alloc.core.partition import state
from stream_alloc.core.partition.machine import Partition
from stream_alloc.core.records import stored as stored_forms
from stream_alloc.core.records.budget import Budget

_Ids = dict[str, dict[str, list[str]]]  # by budget, and then by ring


def calendar(budget: Budget) -> tuple[str, str] | None:
    return None if budget.period is None else (budget.period, budget.timezone)


def opening_sum(account: Account[Any]) -> BudgetSum:
    text, windows = account.window.balance.step.text, (*account.calendar.past, account.window)
    opening = BudgetSum(account.writer.seq, Decimal(text(account.ledger.spent_in_all)))
    for window in windows:
        opening.windows[window.label] = WindowSum(Decimal(text(window.balance.spent)))
    for kind, holds in account.ledger.holds.items():
        for hold in holds.all():
            if isinstance(hold, ClickReserve) or (isinstance(hold, Lease) and hold.per_click):
                opening.per_click = True
            if not isinstance(hold, ClickReserve) and not (isinstance(hold, Bid) and hold.rate):
                opening.hold((kind, hold.key), account.calendar.window_of(hold).label, Decimal(text(hold.reserved())))
    if (
        account.window.pending_change.fallback is not None
        or any(calendar(window.terms) != calendar(account.budget) for window in windows)
        or any(earlier.end > later.start for earlier, later in pairwise(windows))
    ):
        opening.change_calendar()
    return opening


def compare(replayed: Partition, stored: Partition) -> None:
    for name in replayed.router.purged.keys() | stored.router.purged.keys():
        if replayed.router.purged.get(name) != stored.router.purged.get(name):
            raise Difference(f"the stored state of purged budget {quoted(name)} is not what its commands give")
    sides = [(each.router, _ids(each)) for each in (replayed, stored)]
    for name in sorted(replayed.router.accounts.keys() | stored.router.accounts.keys()):
        expected, found = (_contents(router.accounts.get(name), ids[name]) for router, ids in sides)
        if mismatch := first_mismatch(expected, found):
            raise Difference(f"the stored state of budget {quoted(name)}: {mismatch}")


def _contents(account: Account[Any] | None, ids: dict[str, list[str]]) -> dict[str, Any] | None:
    if account is None:
        return None
    holds = sorted(
        (hold for each in account.ledger.holds.values() for hold in each.all()),
        key=lambda hold: (hold.number, hold.serial),
    )
    return account.status(0) | {
        "definition": account.budget.table(),
        "stored": _row(account, account.FORM),
        "past": [_row(window, window.hindsight.WINDOW_FORM) for window in account.calendar.past],
        "holds": [[hold.key, _row(hold, stored_forms.HOLDS[hold.kind])] for hold in holds],
        "remembered": ids,
    }


def _row(source: object, form: Any) -> Any:
    return orjson.loads(captured(source, form))


def _ids(partition: Partition) -> _Ids:
    rings = {prefix.decode(): memory for prefix, memory in state.rings(partition)}
    ids: _Ids = defaultdict(lambda: {ring: [] for ring in rings})
    for ring, memory in rings.items():
        for entry in memory.entries():
            for name in [entry.budgets] if isinstance(entry.budgets, str) else entry.budgets:
                ids[name][ring].append(entry.id)
    return ids
