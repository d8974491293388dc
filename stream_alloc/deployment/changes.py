"""`apply` and `delete`: definitions and their commands, written in one transaction.

Every change holds the one transactional id of its prefix, so no two can give a name two ledgers. Whoever takes that
id fences its holder, who waits a random time and plans afresh. So the slow reading is done before it is taken.
"""

import asyncio
import logging
import random
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Final

from stream_alloc.core.errors import BudgetError, StreamAllocError, UnsafeError
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.commands import Signer
from stream_alloc.core.records.homes import home_partition
from stream_alloc.deployment.planning import Change, Conflict, Outcome, Planner, Request
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.registry import Manifest
from stream_alloc.kafka.client import KafkaWriter
from stream_alloc.kafka.log import Fenced, LogError, Outgoing, read_range
from stream_alloc.kafka.settings import Names
from stream_alloc.kafka.tasks import Batcher

logger = logging.getLogger(__name__)

_RIVALS: Final = 4
_FIRST_PAUSE: Final = 0.2
_LONGEST_PAUSE: Final = 5
_PATIENCE_SECONDS: Final = 120

_Result = Outcome | BudgetError | Conflict
_NewPlanner = Callable[[Deployment], Planner]


async def preview(deployment: Deployment, budgets: Sequence[Budget]) -> Outcome:
    return await Publisher(deployment).preview(Request(budgets))


async def publish(
    deployment: Deployment,
    budgets: Sequence[Budget] = (),
    deletions: Sequence[str] = (),
    partitions: int | None = None,
    resend: bool = False,
    adopt: bool = False,
) -> Outcome:
    request = Request(budgets, deletions, resend=resend or adopt)
    [result] = await _Publication(deployment, [request], partitions, adopt).carry_out()
    if isinstance(result, Exception):
        raise result
    return replace(result, weaknesses=await deployment.admin.weaknesses(await deployment.topics()))


class Publisher:
    """For a process with many requests at once. Those that arrive during a transaction share the next."""

    def __init__(self, deployment: Deployment, new_planner: _NewPlanner = Planner) -> None:
        self._deployment, self._new_planner = deployment, new_planner
        self._batcher: Batcher[Request, Outcome] = Batcher(
            lambda requests: _Publication(deployment, requests, new_planner=new_planner).carry_out()
        )

    async def preview(self, request: Request) -> Outcome:
        planner = self._new_planner(self._deployment)
        await planner.read_registry(fenced=False)
        await planner.read_state([request])
        return await planner.plan(request)

    async def publish(self, request: Request) -> Outcome:
        return await self._batcher.submit(request)


class _Publication:
    """Requests that share a transaction, which is tried until it is known to have been committed once."""

    def __init__(
        self,
        deployment: Deployment,
        requests: list[Request],
        partitions: int | None = None,
        adopt: bool = False,
        *,
        new_planner: _NewPlanner = Planner,
    ) -> None:
        self._deployment = deployment
        self._new_planner = new_planner
        self._requests = requests
        self._partitions = partitions
        self._adopt = adopt
        self._results: list[_Result] = []
        self._in_doubt: int | None = None  # the offset of a definition whose commit was asked for, but not confirmed

    async def carry_out(self) -> list[_Result]:
        pause, until = _FIRST_PAUSE, time.monotonic() + _PATIENCE_SECONDS
        while True:
            doubted, began = self._in_doubt, time.monotonic()
            try:
                await self._try()
                return self._results
            except LogError as error:
                worth_another = isinstance(error, Fenced) or self._in_doubt not in (None, doubted)
                if not worth_another or time.monotonic() > until:
                    raise self._explained(error) from None
                logger.debug("%s; trying again", error)
            # On a slow cluster, rivals that paused for less than a try takes would fence one another for ever.
            now = time.monotonic()
            await asyncio.sleep(min(until - now, random.uniform(0, max(pause, _RIVALS * (now - began)))))
            pause = min(_LONGEST_PAUSE, 2 * pause)

    def _explained(self, error: LogError) -> StreamAllocError:
        if isinstance(error, Fenced):
            error = LogError(f"other changes under this prefix kept coming first for {_PATIENCE_SECONDS} s")
        return error if self._in_doubt is None else LogError(f"{error}. The change may have been made; send it again")

    async def _try(self) -> None:
        deployment, planner = self._deployment, self._new_planner(self._deployment)
        with suppress(UnsafeError):  # only the fenced reading can tell
            await planner.read_registry(fenced=False)
        await planner.read_state(self._requests)
        async with deployment.log.writer(deployment.names.apply_id) as writer:
            if await self._has_landed():
                return
            self._in_doubt, self._results = None, []
            await planner.read_registry(fenced=True)
            for request in self._requests:
                try:
                    self._results.append(await planner.plan(request))
                except (BudgetError, Conflict) as refusal:
                    self._results.append(refusal)
            if outcomes := [each for each in self._results if isinstance(each, Outcome)]:
                await self._commit(writer, planner.manifest, [change for each in outcomes for change in each.to_send()])

    async def _has_landed(self) -> bool:
        """Even a commit that was answered as fenced may have, if the library had to ask twice."""
        if self._in_doubt is None:
            return False
        async with self._deployment.log.reader(self._deployment.names.budgets, 1) as reader:
            return bool([record async for record in read_range(reader, self._in_doubt, self._in_doubt + 1)])

    async def _commit(self, writer: KafkaWriter, before: Manifest | None, changes: list[Change]) -> None:
        deployment, names = self._deployment, self._deployment.names
        manifest, batches = await deployment.provision(before, self._partitions, self._adopt)
        if any(budget.ledger for request in self._requests for budget in request.budgets):
            await deployment.provision_ledger(manifest.homes)
        signer = Signer(deployment.connection.command_keys, manifest.id)
        manifest = replace(manifest, signer=next(iter(signer.fingerprints()), None))
        if manifest != before:
            batches.append(manifest.record(names))
        if changes:
            batches.append(await _send_commands(writer, names, manifest, signer, changes))
        ends = await writer.send_and_locate(batches)
        if changes:
            self._in_doubt = ends[names.budgets, 1] - 1
        await writer.commit()


async def _send_commands(
    writer: KafkaWriter, names: Names, manifest: Manifest, signer: Signer, changes: list[Change]
) -> Outgoing:
    """Returns the definitions, which record where their commands went, for the same transaction."""
    placed = []
    commands = defaultdict(list)
    for change in changes:
        budget = change.budget
        home = home_partition(budget.stream, manifest.homes)
        placed.append((home, change.definition(manifest.signer)))
        commands[home].append((budget.stream.encode(), change.command().encode()))
    ends = await writer.send_and_locate(
        [
            Outgoing(names.events, home, records, [signer.sign(payload) for _, payload in records])
            for home, records in commands.items()
        ]
    )
    definitions = [replace(each, sent_before=ends[names.events, home]).encode() for home, each in placed]
    return Outgoing(names.budgets, 1, definitions)
