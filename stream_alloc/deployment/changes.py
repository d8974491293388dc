"""`apply` and `delete`: definitions and their commands, written in one transaction.

Every change holds the one transactional id of its prefix, so no two can give a name two ledgers.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from stream_alloc.core.errors import BudgetError, UnsafeError, quoted
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.commands import Command, Signer
from stream_alloc.core.records.definitions import check_same_ledger, check_together
from stream_alloc.core.records.homes import home_partition
from stream_alloc.deployment.delivery import Deliveries, Pending, read_offsets
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.registry import Definition, Manifest, read_definitions
from stream_alloc.deployment.rehearsal import rehearse
from stream_alloc.kafka.client import KafkaWriter
from stream_alloc.kafka.log import Outgoing, transact
from stream_alloc.kafka.settings import Names

logger = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Change:
    before: Definition | None
    budget: Budget
    deletes: bool = False
    resends: bool = False
    missed: bool = False  # its last command will never take effect

    @property
    def verb(self) -> str:
        if self.before is None:
            return "created"
        if self.deletes != self.before.deleted:
            return "deleted" if self.deletes else "resumed"
        if self.budget != self.before.budget:
            return "changed"
        return "resent" if self.resends or self.missed else "unchanged"


@dataclass(frozen=True, slots=True)
class Outcome:
    changes: list[Change]
    unmentioned: list[str]  # live budgets that the file does not name
    reach: dict[str, list[str]] = field(default_factory=dict)  # by name, for budgets that already ran
    weaknesses: list[str] = field(default_factory=list)  # of the topics


async def preview(deployment: Deployment, budgets: Sequence[Budget]) -> Outcome:
    manifest = await deployment.manifest(await deployment.topics())
    known = await read_definitions(deployment.log, deployment.names, fenced=False) if manifest else {}
    signer = manifest.signer_for(deployment.connection.command_keys) if manifest else Signer((), "")
    missed = await _missed(deployment, manifest, known)
    planned = _plan(known, budgets, (), _fingerprint(signer), resend=False, missed=missed)
    return await _rehearsed(deployment, manifest, planned)


async def publish(
    deployment: Deployment,
    budgets: Sequence[Budget] = (),
    deletions: Sequence[str] = (),
    partitions: int | None = None,
    resend: bool = False,
    adopt: bool = False,
) -> Outcome:
    names, keys = deployment.names, deployment.connection.command_keys
    async with deployment.log.writer(names.apply_id) as writer:
        before = await deployment.manifest(await deployment.topics(), fenced=True)
        known = await read_definitions(deployment.log, names, fenced=True) if before else {}
        fingerprint = _fingerprint(before.signer_for(keys)) if before else None
        missed = await _missed(deployment, before, known)
        planned = _plan(known, budgets, deletions, fingerprint, resend=resend or adopt, missed=missed)
        outcome = await _rehearsed(deployment, before, planned)
        manifest, batches = await deployment.provision(before, partitions, adopt)
        weaknesses = await deployment.admin.weaknesses(await deployment.topics())
        signer = Signer(keys, manifest.id)
        manifest = replace(manifest, signer=_fingerprint(signer))
        if manifest != before:
            batches.append(manifest.record(names))
        if changes := [change for change in outcome.changes if change.verb != "unchanged"]:
            batches.append(await _send_commands(writer, names, manifest, signer, changes))
        if batches:
            await transact(writer, batches)
    return replace(outcome, weaknesses=weaknesses)


async def _missed(deployment: Deployment, manifest: Manifest | None, known: dict[str, Definition]) -> set[str]:
    """The budgets whose last command no worker will apply, or may not."""
    missed: set[str] = set()
    if manifest is None or not known or not await deployment.admin.describe([deployment.names.state]):
        return missed
    deliveries = Deliveries(manifest, known, await read_offsets(deployment, manifest))
    try:
        async for partition in deployment.partitions():
            pending = deliveries.pending_in(partition)
            missed |= {name for name in pending if pending[name] == Pending.MISSED or not known[name].sent_before}
    except UnsafeError as error:
        logger.warning("can't tell which changes have taken effect: %s", error)
    return missed


async def _rehearsed(deployment: Deployment, manifest: Manifest | None, outcome: Outcome) -> Outcome:
    changed = [change.budget for change in outcome.changes if change.verb in ("changed", "resumed")]
    if manifest is None or not changed:
        return outcome
    await deployment.topic(deployment.names.state)
    return replace(outcome, reach=await rehearse(deployment, manifest.homes, changed, time.time_ns() // 1_000_000))


def _fingerprint(signer: Signer) -> str | None:
    return next(iter(signer.fingerprints()), None)


def _plan(
    known: dict[str, Definition],
    budgets: Sequence[Budget],
    deletions: Sequence[str],
    signer: str | None,
    *,
    resend: bool,
    missed: Collection[str],
) -> Outcome:
    changes = {}
    for name in deletions:
        if name not in known:
            raise BudgetError(f"there is no budget {quoted(name)}; `stream-alloc status` lists them")
        changes[name] = Change(known[name], known[name].budget, deletes=True, missed=name in missed)
    now = time.time_ns() // 1_000_000
    for written in budgets:
        before = known.get(written.name)
        budget = written.begun(before.budget if before else None, now)
        if before:
            check_same_ledger(before.budget, budget)
        # Workers may have refused a command that was signed with another key, or with none.
        resends = resend or bool(before and before.signer != signer)
        changes[budget.name] = Change(before, budget, resends=resends, missed=budget.name in missed)
    others = [definition for name, definition in known.items() if name not in changes]
    check_together([*(other.budget for other in others if not other.deleted), *budgets])
    resent = [
        Change(other, other.budget, other.deleted, resends=True, missed=other.budget.name in missed)
        for other in others
        if resend or (other.budget.name in missed and not deletions)
    ]
    ordered = sorted([*resent, *changes.values()], key=lambda change: not change.deletes)
    return Outcome(ordered, sorted(other.budget.name for other in others if not other.deleted))


async def _send_commands(
    writer: KafkaWriter, names: Names, manifest: Manifest, signer: Signer, changes: list[Change]
) -> Outgoing:
    """Returns the definitions, which record where their commands went, for the same transaction."""
    placed = []
    commands = defaultdict(list)
    for change in changes:
        budget, revision = change.budget, change.before.revision + 1 if change.before else 1
        home = home_partition(budget.stream, manifest.homes)
        placed.append((home, Definition(budget, revision, change.deletes, manifest.signer)))
        command = Command(budget.name, budget.stream, revision, None if change.deletes else budget.table())
        commands[home].append((budget.stream.encode(), command.encode()))
    ends = await writer.send_and_locate(
        [
            Outgoing(names.events, home, records, [signer.sign(payload) for _, payload in records])
            for home, records in commands.items()
        ]
    )
    definitions = [replace(each, sent_before=ends[names.events, home]).encode() for home, each in placed]
    return Outgoing(names.budgets, 1, definitions)
