"""The audit itself: one partition at a time, up to a snapshot of its state, while workers go on."""

from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Any, Final

import orjson

from stream_alloc.audit.findings import Difference, Findings, first_mismatch
from stream_alloc.audit.forwards import Forwards, origin_of
from stream_alloc.audit.outputs import Outputs
from stream_alloc.audit.sums import Sums
from stream_alloc.core.budgets.account import Account
from stream_alloc.core.errors import EventError, quoted
from stream_alloc.core.partition import restore, state
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.records.commands import Signer
from stream_alloc.kafka.log import Log, read_compacted, read_range
from stream_alloc.kafka.settings import Names

_SIGNATURE_FAULTS: Final = ("unsigned_command", "bad_signature")
_ALL: Final = 1 << 62


async def audit(
    log: Log, names: Names, partitions: int, topic_id: str, signer: Signer | None, progress: Callable[[int], None]
) -> Findings:
    """`signer` is None where commands have never been signed. It may hold no keys."""
    findings, forwards = Findings(), Forwards()
    try:
        for number in range(partitions):
            await _PartitionAudit(log, names, number, findings, forwards, signer, progress).run(topic_id)
        await forwards.check(log, names.events)
    except Difference as difference:
        findings.difference = str(difference)
    return findings


class _PartitionAudit:
    def __init__(
        self,
        log: Log,
        names: Names,
        number: int,
        findings: Findings,
        forwards: Forwards,
        signer: Signer | None,
        progress: Callable[[int], None],
    ) -> None:
        self._log = log
        self._names = names
        self._number = number
        self._findings = findings
        self._forwards = forwards
        self._signer = signer
        self._progress = progress
        self._published: list[list[dict[str, Any]]] = [[], [], []]  # for the event in hand
        self._unsigned = 0

    async def run(self, topic_id: str) -> None:
        log, names, number = self._log, self._names, self._number
        async with AsyncExitStack() as stack:
            outputs = [
                Outputs(await stack.enter_async_context(log.reader(topic, number)), topic, number)
                for topic in (names.decisions, names.dead_letters, names.notices)
            ]
            for output in outputs:
                await output.mark_settled()
            stored = restore.restore(number, await read_compacted(log, names.state, number, fenced=True))
            for output in outputs:
                await output.mark_end(stored.position)
            events = await stack.enter_async_context(log.reader(names.events, number))
            start, end = await events.span()
            sums = Sums(
                outputs[0].trimmed, {name for name, each in stored.router.accounts.items() if each.revision > 1}
            )
            if obstacle := self._obstacle(stored, topic_id, start, outputs):
                self._note(f"{obstacle}, so only seq and the sums of the decisions were checked")
                await self._sum_only(outputs[0], sums, stored)
            else:
                replayed = Partition(number, stored.homes, stored.topic_id, stored.origin or 0)
                replayed.check_command = self._check_command
                replayed.router.context.is_stale = self._was_stale
                async for record in read_range(events, replayed.position, stored.position):
                    await self._replay(replayed, record, outputs, sums)
                await self._finish(replayed, stored, outputs)
            sums.check_against(stored.router.status())
            self._findings.counts["budgets"] += len(stored.router.accounts)
            self._findings.counts["undecided_offsets"] += max(0, end - stored.position)

    def _obstacle(self, stored: Partition, topic_id: str, start: int, outputs: list[Outputs]) -> str | None:
        """Why the partition can't be replayed."""
        if stored.origin is None or stored.topic_id != topic_id:
            return "the events topic was replaced"
        if stored.rules_from > stored.origin:
            return f"an earlier release decided the events before offset {stored.rules_from}"
        if start > stored.origin:
            return f"retention removed the events before offset {start}"
        accounts = stored.router.accounts.values()
        if outputs[0].trimmed and any(each.budget.max_age or each.revision > 1 for each in accounts):
            return "retention removed decisions that may say which events were stale"
        if outputs[1].trimmed and self._signer:
            return "retention removed dead letters that may say which commands were refused"
        return None

    async def _replay(self, replayed: Partition, record: Record, outputs: list[Outputs], sums: Sums) -> None:
        offset, context, counts = record.offset, replayed.router.context, self._findings.counts
        self._published = [await output.take(offset) for output in outputs]
        replayed.process(iter((record,)), _ALL)
        made = ([each.as_dict() for each in context.decisions], replayed.dead_letters, context.notices)
        context.decisions.clear()
        for output, expected, found in zip(outputs, made, self._published, strict=True):
            if expected != found and offset >= output.whole_from:
                _compare(f"{output.name}, for the event at offset {offset}", expected, found)
            expected.clear()
        for decision in self._published[0]:
            account = replayed.router.accounts.get(str(decision.get("budget")))
            sums.add(decision, max(account.budget.amount, account.window.terms.amount) if account else None)
        for forward in replayed.forwards:
            self._forwards.expect(self._number, offset, forward.home, forward.value)
            counts["forwards"] += 1
        replayed.forwards.clear()
        if record.headers and origin_of(record.headers):
            self._forwards.homes.add(self._number)
        counts["events"] += 1
        counts["decisions"] += len(self._published[0])
        counts["dead_letters"] += len(self._published[1])
        if counts["events"] % 4096 == 0:
            replayed.router.forget_changes()
            self._progress(counts["events"])

    async def _finish(self, replayed: Partition, stored: Partition, outputs: list[Outputs]) -> None:
        for output in outputs:
            await output.check_rest(stored.position)
            if output.trimmed:
                self._note(f"retention removed records of {output.name} for events before offset {output.whole_from}")
        sides = [(each.router, _ids_by_budget(each)) for each in (replayed, stored)]
        for name in sorted(replayed.router.accounts.keys() | stored.router.accounts.keys()):
            expected, found = (_contents(router.accounts.get(name), ids.get(name, [])) for router, ids in sides)
            if mismatch := first_mismatch(expected, found):
                raise Difference(f"the stored state of budget {quoted(name)}: {mismatch}")
        self._forwards.replayed[self._number] = stored.position
        if self._unsigned:
            self._note(
                f"{self._unsigned} applied commands could not be verified with a key given, and were taken as they are"
            )

    async def _sum_only(self, decisions: Outputs, sums: Sums, stored: Partition) -> None:
        async for settled, decision in decisions.rest():
            account = stored.router.accounts.get(str(decision.get("budget")))
            seq = decision.get("seq")
            if settled or (account and isinstance(seq, int) and seq <= account.seq):  # else made since the snapshot
                sums.add(decision, None)
                self._findings.counts["decisions"] += 1

    def _was_stale(self, budget: str, offset: int, expires: int) -> bool:
        return any(each.get("budget") == budget and each.get("reason") == "stale" for each in self._published[0])

    def _check_command(self, payload: bytes, signature: bytes | None, offset: int) -> None:
        """Keys come and go, so the worker's verdict is taken as given."""
        for letter in self._published[1]:
            if letter.get("reason") in _SIGNATURE_FAULTS:
                raise EventError(letter["reason"], str(letter.get("message")))
        try:
            if self._signer:
                self._signer.check(payload, signature)
                self._unsigned += not self._signer.keys
        except EventError:
            self._unsigned += 1

    def _note(self, text: str) -> None:
        self._findings.unchecked.append(f"partition {self._number}: {text}")


def _contents(account: Account[Any] | None, ids: list[str]) -> dict[str, Any] | None:
    if account is None:
        return None
    row = orjson.loads(state.captured(account, state.account_form(account)))
    return account.status(0) | {"definition": account.budget.table(), "stored": row, "spent_ids": ids}


def _ids_by_budget(partition: Partition) -> dict[str, list[str]]:
    ids: dict[str, list[str]] = {}
    for entry in partition.router.context.spent_ids.entries():
        for name in [entry.budgets] if isinstance(entry.budgets, str) else entry.budgets:
            ids.setdefault(name, []).append(entry.id)
    return ids


def _compare(where: str, expected: list[dict[str, Any]], found: list[dict[str, Any]]) -> None:
    for one, other in zip(expected, found, strict=False):
        # Wording may differ between releases.
        facts = {key: value for key, value in one.items() if key not in ("message", "floor_note", "opt_note", "note")}
        if mismatch := first_mismatch(facts, other):
            raise Difference(f"{where}: {mismatch}")
    if len(expected) != len(found):
        raise Difference(f"{where}: {len(found)} records were published where the replay gives {len(expected)}")
