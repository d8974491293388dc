"""What a request would change, judged from the registry and the committed state."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from stream_alloc.core.errors import BudgetError, StreamAllocError, UnsafeError, quoted
from stream_alloc.core.records.budget import ALL_KEYS, Budget
from stream_alloc.core.records.commands import Command
from stream_alloc.core.records.definitions import (
    check_parent,
    check_same_ledger,
    check_together,
    parse_budget,
    still_used,
)
from stream_alloc.deployment.delivery import Deliveries, Pending, read_offsets
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.registry import Definition, Definitions, Manifest
from stream_alloc.deployment.rehearsal import Rehearsal

logger = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Request:
    """It is carried out whole, or not at all."""

    budgets: Sequence[Budget] = ()
    deletions: Sequence[str] = ()
    expected: Mapping[str, int] = field(default_factory=dict)  # the revisions that names must have; 0 if unused
    resend: bool = False
    purge: bool = False  # the deletions
    rewinds: Sequence[str] = ()
    patches: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # keys to set, by name; None removes one

    def names(self) -> list[str]:
        return [*(budget.name for budget in self.budgets), *self.deletions, *self.rewinds, *self.patches]


class NoSuchBudget(BudgetError):
    def __init__(self, name: str) -> None:
        super().__init__(f"there is no budget {quoted(name)}; `stream-alloc status` lists them")


class Conflict(StreamAllocError):
    """A budget does not have the revision that a request expects."""

    def __init__(self, name: str, revision: int, expected: int) -> None:
        super().__init__(f"budget {quoted(name)} is at revision {revision}, not {expected}; read it again")
        self.revision = revision


@dataclass(frozen=True, slots=True)
class Change:
    before: Definition | None
    budget: Budget
    deletes: bool = False
    resends: bool = False
    missed: bool = False  # its last command will never take effect
    purges: bool = False
    rewind_to: int | None = None

    @property
    def verb(self) -> str:
        if self.before is None:
            return "created"
        if self.purges or self.rewind_to:
            return "purged" if self.purges else "rewound"
        if self.deletes != self.before.deleted:
            return "deleted" if self.deletes else "resumed"
        if self.budget != self.before.budget:
            return "changed"
        return "resent" if self.resends or self.missed else "unchanged"

    @property
    def revision(self) -> int:
        """The budget's, once this is made."""
        return (self.before.revision if self.before else 0) + (self.verb != "unchanged")

    def command(self) -> Command:
        budget, table = self.budget, None if self.deletes else self.budget.table()
        return Command(budget.name, budget.stream, self.revision, table, self.purges, self.rewind_to)

    def definition(self, signer: str | None) -> Definition:
        return Definition(self.budget, self.revision, self.deletes, signer)


@dataclass(frozen=True, slots=True)
class Outcome:
    changes: list[Change]
    unmentioned: list[str]  # live budgets that the file does not name
    reach: dict[str, list[str]] = field(default_factory=dict)  # by name, for budgets that already ran
    weaknesses: list[str] = field(default_factory=list)  # of the topics

    def to_send(self) -> list[Change]:
        return [change for change in self.changes if change.verb != "unchanged"]


class Planner:
    """Plans requests in turn, each as if those before it had been carried out."""

    def __init__(self, deployment: Deployment) -> None:
        self.manifest: Manifest | None = None
        self._deployment = deployment
        self._definitions = Definitions(deployment.log, deployment.names)
        self._rehearsal = Rehearsal(deployment)
        self._known: dict[str, Definition] = {}
        self._signer: str | None = None
        self._missed: dict[str, int] = {}  # the revisions that no worker will apply, or may not

    async def read_registry(self, fenced: bool) -> None:
        deployment = self._deployment
        self.manifest = await deployment.manifest(await deployment.topics(), fenced)
        if self.manifest is None:
            self._known, self._missed = {}, {}
        else:
            self._known = await self._read_definitions(self.manifest.id, fenced)
            self._signer = next(iter(self.manifest.signer_for(deployment.connection.command_keys).fingerprints()), None)

    async def _read_definitions(self, deployment_id: str, fenced: bool) -> dict[str, Definition]:
        return await self._definitions.read(fenced)

    async def read_state(self, requests: Sequence[Request]) -> None:
        """The slow part. The registry may be read again after it."""
        deployment, manifest, known = self._deployment, self.manifest, self._known
        if manifest is None or not known or not await deployment.admin.describe([deployment.names.state]):
            return
        deliveries = Deliveries(manifest, known, await read_offsets(deployment, manifest))
        try:
            async for partition in deployment.partitions():
                for name, why in deliveries.pending_in(partition).items():
                    if why == Pending.MISSED or not known[name].sent_before:
                        self._missed[name] = known[name].revision
        except UnsafeError as error:
            logger.warning("can't tell which changes have taken effect: %s", error)
        with suppress(UnsafeError):  # a request that needs this state meets it again
            for budget in (budget for request in requests for budget in request.budgets):
                if (before := known.get(budget.name)) and (before.deleted or before.budget != budget):
                    await self._rehearsal.router_of(before.budget, manifest.homes)

    async def plan(self, request: Request) -> Outcome:
        """Raises Conflict or BudgetError, and later requests are then planned without this one."""
        await asyncio.sleep(0)  # a server's bids must not wait for a whole batch
        for name, expected in request.expected.items():
            if (revision := self._known[name].revision if name in self._known else 0) != expected:
                raise Conflict(name, revision, expected)
        now = time.time_ns() // 1_000_000
        patched = [self._patched(name, keys) for name, keys in request.patches.items()]
        outcome = self._compare(replace(request, budgets=[*request.budgets, *patched]), now)
        if self.manifest:
            for change in outcome.changes if request.purge else ():
                router = await self._rehearsal.router_of(change.budget, self.manifest.homes)
                router.check_purge(change.budget.name, now)
            changed = [change.budget for change in outcome.changes if change.verb in ("changed", "resumed")]
            defined = {each.budget.name: each.budget for each in outcome.changes}
            for name in {budget.parent for budget in changed if budget.parent is not None}:
                await self._rehearsal.provide(defined.get(name) or self._known[name].budget, self.manifest.homes, now)
            outcome = replace(outcome, reach=await self._rehearsal.reach(changed, self.manifest.homes, now))
        self._known.update((change.budget.name, change.definition(self._signer)) for change in outcome.to_send())
        return outcome

    def _patched(self, name: str, keys: Mapping[str, Any]) -> Budget:
        if name not in self._known or self._known[name].deleted:
            raise NoSuchBudget(name)
        table = self._known[name].budget.table() | dict(keys)
        # A key that is misspelt is refused even when it is null, or the caller would think that it had been removed.
        return parse_budget(name, {key: each for key, each in table.items() if each is not None or key not in ALL_KEYS})

    def _compare(self, request: Request, now: int) -> Outcome:
        known, changes = self._known, {}
        missed = {name for name, revision in self._missed.items() if known[name].revision == revision}
        for name in (*request.deletions, *request.rewinds):
            if name not in known:
                raise NoSuchBudget(name)
        for name in request.deletions:
            changes[name] = Change(known[name], known[name].budget, True, missed=name in missed, purges=request.purge)
        for name in request.rewinds:
            changes[name] = Change(known[name], known[name].budget, known[name].deleted, rewind_to=now)
        for written in request.budgets:
            before = known.get(written.name)
            budget = written.begun(before.budget if before else None, now)
            if before:
                check_same_ledger(before.budget, budget)
            # Workers may have refused a command that was signed with another key, or with none.
            resends = request.resend or bool(before and before.signer != self._signer)
            changes[budget.name] = Change(before, budget, resends=resends, missed=budget.name in missed)
        others = [definition for name, definition in known.items() if name not in changes]
        check_together([*(other.budget for other in others if not other.deleted), *request.budgets])
        self._check_pools(changes)
        resent = [
            Change(other, other.budget, other.deleted, resends=True, missed=other.budget.name in missed)
            for other in others
            if request.resend or (other.budget.name in missed and not request.deletions and not request.rewinds)
        ]
        ordered = sorted([*resent, *changes.values()], key=_turn)
        return Outcome(ordered, sorted(other.budget.name for other in others if not other.deleted))

    def _check_pools(self, changes: Mapping[str, Change]) -> None:
        def live(name: str) -> Budget | None:
            if name in changes:
                return None if changes[name].deletes else changes[name].budget
            return self._known[name].budget if name in self._known and not self._known[name].deleted else None

        for change in changes.values():
            budget = change.budget
            if budget.parent is not None and not change.deletes:
                check_parent(budget, live(budget.parent))
            for name in self._known if change.deletes and budget.kind == "pool" else ():
                if (campaign := live(name)) and campaign.parent == budget.name:
                    raise still_used(budget.name, name)


def _turn(change: Change) -> int:
    """Deletions make room for the rest. A pool is there before its campaigns, and until they have gone."""
    if change.budget.kind == "pool":
        return 3 if change.deletes else 1
    return 0 if change.deletes else 2
