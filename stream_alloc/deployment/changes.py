"""`apply` and `delete`: definitions and their commands, written in one transaction.

Every change holds the one transactional id of its prefix, so no two can give a name two ledgers.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from stream_alloc.core.errors import BudgetError, quoted
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.commands import Command, Signer
from stream_alloc.core.records.definitions import check_same_ledger, check_together
from stream_alloc.core.records.homes import home_partition
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.registry import Definition, Manifest, read_definitions
from stream_alloc.deployment.rehearsal import rehearse
from stream_alloc.kafka.log import Outgoing, transact
from stream_alloc.kafka.settings import Names


@dataclass(frozen=True, slots=True)
class Change:
    before: Definition | None
    budget: Budget
    deletes: bool = False
    resends: bool = False

    @property
    def verb(self) -> str:
        if self.before is None:
            return "created"
        if self.deletes != self.before.deleted:
            return "deleted" if self.deletes else "resumed"
        return "changed" if self.budget != self.before.budget else "resent" if self.resends else "unchanged"


@dataclass(frozen=True, slots=True)
class Outcome:
    changes: list[Change]
    unmentioned: list[str]  # live budgets that the file does not name
    reach: dict[str, list[str]] = field(default_factory=dict)  # by name, for budgets that already ran


async def preview(deployment: Deployment, budgets: Sequence[Budget]) -> Outcome:
    manifest = await deployment.manifest(await deployment.topics())
    known = await read_definitions(deployment.log, deployment.names, fenced=False) if manifest else {}
    signer = manifest.signer_for(deployment.connection.command_keys) if manifest else Signer((), "")
    return await _rehearsed(deployment, manifest, _plan(known, budgets, (), _fingerprint(signer), resend=False))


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
        outcome = await _rehearsed(deployment, before, _plan(known, budgets, deletions, fingerprint, resend or adopt))
        manifest, batches = await deployment.provision(before, partitions, adopt)
        signer = Signer(keys, manifest.id)
        manifest = replace(manifest, signer=_fingerprint(signer))
        if manifest != before:
            batches.append(manifest.record(names))
        batches += _records(names, manifest, signer, [c for c in outcome.changes if c.verb != "unchanged"])
        if batches:
            await transact(writer, batches)
    return outcome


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
    resend: bool,
) -> Outcome:
    changes = {}
    for name in deletions:
        if name not in known:
            raise BudgetError(f"there is no budget {quoted(name)}; `stream-alloc status` lists them")
        changes[name] = Change(known[name], known[name].budget, deletes=True)
    now = time.time_ns() // 1_000_000
    for written in budgets:
        before = known.get(written.name)
        budget = written.begun(before.budget if before else None, now)
        if before:
            check_same_ledger(before.budget, budget)
        # Workers may have refused a command that was signed with another key, or with none.
        changes[budget.name] = Change(before, budget, resends=resend or bool(before and before.signer != signer))
    others = [definition for name, definition in known.items() if name not in changes]
    check_together([*(other.budget for other in others if not other.deleted), *budgets])
    resent = [Change(other, other.budget, other.deleted, resends=True) for other in others if resend]
    ordered = sorted([*resent, *changes.values()], key=lambda change: not change.deletes)
    return Outcome(ordered, sorted(other.budget.name for other in others if not other.deleted))


def _records(names: Names, manifest: Manifest, signer: Signer, changes: list[Change]) -> list[Outgoing]:
    definitions = []
    commands = defaultdict(list)
    for change in changes:
        budget, revision = change.budget, change.before.revision + 1 if change.before else 1
        definitions.append(Definition(budget, revision, change.deletes, manifest.signer).encode())
        command = Command(budget.name, budget.stream, revision, None if change.deletes else budget.table())
        commands[home_partition(budget.stream, manifest.homes)].append((budget.stream.encode(), command.encode()))
    batches = [
        Outgoing(names.events, home, records, [signer.sign(payload) for _, payload in records])
        for home, records in commands.items()
    ]
    return [*batches, Outgoing(names.budgets, 1, definitions)] if definitions else []
