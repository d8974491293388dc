"""The prefix that an export came from: whether it has really ended, and what it may have spent since."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, Final

from stream_alloc.core.budgets import life
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.errors import UnsafeError, quoted
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.times import DAY_MS, format_rfc3339, period_around
from stream_alloc.deployment.prefix import Deployment, NotApplied
from stream_alloc.deployment.registry import Manifest
from stream_alloc.kafka.log import Denied, read_range
from stream_alloc.kafka.settings import Names
from stream_alloc.moving.export_file import Export, Move
from stream_alloc.moving.exporting import take_backup
from stream_alloc.moving.retirement import Retirement, read_standing, retire, seal

# A file that turns up later than this has more likely been used already.
_MOVE_LASTS_MS: Final = DAY_MS


def why_a_backup(export: Export, prefix: str, now: int) -> str | None:
    """Why the file's budgets may have gone on since, if they may have."""
    if export.move is None:
        return f"it is a backup of {format_rfc3339(export.taken_at)}, and prefix {export.prefix} went on"
    if export.move.to != prefix:
        return f"it is a move to prefix {quoted(export.move.to, 200)}, where its budgets may be alive"
    if now - export.move.retired_at > _MOVE_LASTS_MS:
        return f"it is a move of {format_rfc3339(export.move.retired_at)}, which may have been imported before"
    return None


def most_spent_since(account: Account[Any], taken_at: int, now: int) -> int:
    """In steps, by its definition then and with events in real time: all that was free or held, in every window."""
    budget, window = account.budget, account.window
    held = sum([hold.reserved() for holds in account.ledger.holds.values() for hold in holds.all()])
    if account.calendar.deleted:
        return held
    placed = window.start != NEVER
    free = window.balance.free() if placed and window.phase not in (life.FINISHED, life.CLOSED) else 0
    if budget.period is not None:
        first = max(taken_at, window.end if placed else ALWAYS, ALWAYS if budget.starts is None else budget.starts)
        last = now if budget.ends is None else min(now, budget.ends - 1)
        free += budget.steps * _periods(first, last, budget.period, budget.timezone)
    if budget.total is not None:
        free = min(free, max(0, window.balance.step.round_down(budget.total) - account.ledger.spent_in_all - held))
    return held + free


@lru_cache(maxsize=256)
def _periods(first: int, last: int, period: str, zone: str) -> int:
    count = 0
    while first <= last:
        first, count = period_around(first, period, zone)[1], count + 1
    return count


async def check_ended(deployment: Deployment, export: Export, *, as_backup: bool) -> list[str]:
    """Raises UnsafeError if this cluster holds something newer than the file. Returns what to tell the operator."""
    source = _under(deployment, export.prefix)
    try:
        standing = await read_standing(source)
        manifest = standing.manifest if isinstance(standing, Retirement) else standing
        if standing is None or manifest is None or manifest.id != export.deployment:
            unseen = (
                f"the backup's deployment is not on this cluster: make sure that prefix {export.prefix} has stopped"
            )
            return [unseen] if as_backup else []
        if export.move and not as_backup:
            await _check_no_stragglers(source, export.move)
            return []
        return await _end(source, standing, deployment)
    except Denied as error:
        return [f"prefix {export.prefix} could not be looked at ({error}): make sure that it has stopped"]


async def _end(source: Deployment, standing: Manifest | Retirement, target: Deployment) -> list[str]:
    """A backup replaces only a damaged prefix, and retires it, since its whole partitions could still decide."""
    if isinstance(standing, Retirement) and standing.moved_to != target.names.prefix:
        await _check_not_whole(await _successor(source, standing))
        return [f"prefix {source.names.prefix} moved to {standing.moved_to}: make sure that this has stopped too"]
    if isinstance(standing, Manifest):
        await _check_not_whole(source)
        async with source.log.writer(source.names.apply_id) as writer:
            standing = await retire(source, writer, standing, target.names.prefix)
    for topic in (await source.admin.describe([source.names.state])).values():
        for number in range(topic.partitions):
            await seal(source, standing, number)
    return [f"prefix {source.names.prefix} is retired; its decisions topic shows what it really spent"]


async def _successor(deployment: Deployment, retirement: Retirement) -> Deployment:
    """Where its moves lead, as far as this cluster knows."""
    seen = {deployment.names.prefix}
    standing: Manifest | Retirement | None = retirement
    while isinstance(standing, Retirement) and standing.moved_to not in seen:
        seen.add(standing.moved_to)
        deployment = _under(deployment, standing.moved_to)
        standing = await read_standing(deployment)
    return deployment


async def _check_not_whole(deployment: Deployment) -> None:
    try:
        await take_backup(deployment)
    except (UnsafeError, NotApplied):
        return
    raise UnsafeError(
        f"these budgets are alive under prefix {deployment.names.prefix}, whose state is whole and no older than the "
        "file. Move that instead, with `stream-alloc export FILE --move-to PREFIX`"
    )


async def _check_no_stragglers(source: Deployment, move: Move) -> None:
    events = source.names.events
    for topic in (await source.admin.describe([events])).values():
        for number in range(topic.partitions):
            async with source.log.reader(events, number) as reader:
                start, end = await reader.span()
                gathered = move.event_ends[number] if number < len(move.event_ends) else 0
                async for _ in read_range(reader, max(start, gathered), end):
                    raise UnsafeError(
                        f"{events} has had events since the export, and they would be left behind. Stop its "
                        "producers, and run the same export again to take them along"
                    )


def _under(deployment: Deployment, prefix: str) -> Deployment:
    return Deployment(replace(deployment.connection, names=Names(prefix)), deployment.admin)
