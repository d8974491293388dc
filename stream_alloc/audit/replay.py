"""The audit itself: one partition at a time, up to a snapshot of its state, while workers go on."""

from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Final

from stream_alloc.audit import states
from stream_alloc.audit.checkpoint import Border, Point, settled_end
from stream_alloc.audit.findings import Difference, Findings, first_mismatch
from stream_alloc.audit.forwards import Forwards, origin_of
from stream_alloc.audit.outputs import Outputs
from stream_alloc.audit.postings import PostingSums
from stream_alloc.audit.sums import BudgetSum, Caps, Output, Sums
from stream_alloc.core.errors import EventError
from stream_alloc.core.partition import restore
from stream_alloc.core.partition.machine import Partition, Record
from stream_alloc.core.partition.router import Router
from stream_alloc.core.records.commands import Signer
from stream_alloc.deployment.arrivals import Arrival, read_arrivals
from stream_alloc.kafka.log import Log, Reader, read_compacted, read_range
from stream_alloc.kafka.settings import Names

_SIGNATURE_FAULTS: Final = ("unsigned_command", "bad_signature")
_ALL: Final = 1 << 62


@dataclass(frozen=True, slots=True)
class _Job:
    log: Log
    names: Names
    topic_id: str
    signer: Signer | None
    progress: Callable[[int], None]
    findings: Findings = field(default_factory=Findings)
    forwards: Forwards = field(default_factory=Forwards)


async def audit(
    log: Log,
    names: Names,
    partitions: int,
    topic_id: str,
    signer: Signer | None,
    progress: Callable[[int], None],
    since: Sequence[Point] | None = None,
) -> Findings:
    """`signer` is None where commands have never been signed. It may hold no keys.

    With `since`, it begins at those points, or at the present if there are none, and gives the next points.
    """
    job = _Job(log, names, topic_id, signer, progress)
    findings, settled = job.findings, []
    for number in range(0 if since is None else partitions):
        async with log.reader(names.events, number) as reader:
            settled.append(await settled_end(reader))
    try:
        for number in range(partitions):
            point = since[number] if since and number < len(since) else None
            await _PartitionAudit(job, number, point).run(checks=since is None or bool(since), keeps=since is not None)
        findings.unchecked += await job.forwards.check(log, names.events)
    except Difference as difference:
        findings.difference, findings.points = str(difference), []
    for number, point in enumerate(findings.points):
        async with log.reader(names.events, number) as reader:
            point.forwards = Border(settled[number], (await reader.span())[1])
    return findings


class _PartitionAudit:
    def __init__(self, job: _Job, number: int, point: Point | None) -> None:
        self._job = job
        self._number = number
        self._point = point
        self._earlier = restore.restore(number, dict(point.state)) if point else None
        self._outputs: list[Outputs] = []  # decisions, dead letters and notices
        self._published: list[list[Output]] = [[], [], []]  # for the event in hand
        self._arrivals: dict[str, Arrival] = {}
        self._may_lack_arrivals = False  # a worker that writes deleted state again leaves them out
        self._calendars: dict[str, object] = {}  # by budget, as far as the replay has come
        self._unsigned = 0

    async def run(self, checks: bool, keeps: bool) -> None:
        log, names, number, findings = self._job.log, self._job.names, self._number, self._job.findings
        async with AsyncExitStack() as stack:
            for at, topic in enumerate((names.decisions, names.dead_letters, names.notices)):
                reader = await stack.enter_async_context(log.reader(topic, number))
                begin = self._point.outputs[at] if self._point else Border()
                self._outputs.append(
                    Outputs(reader, topic, number, begin, self._earlier.position if self._earlier else 0)
                )
                await self._outputs[-1].mark_settled()
            records = await read_compacted(log, names.state, number, fenced=True)
            self._arrivals = read_arrivals(records)
            stored = restore.restore(number, dict(records) if keeps else records)
            if stored.origin is None:
                async with log.reader(names.state, number) as reader:
                    self._may_lack_arrivals = (await reader.span())[0] > 0
            for output in self._outputs:
                await output.mark_end(stored.position)
            if keeps:
                findings.points.append(Point(records, [output.border() for output in self._outputs]))
            events = await stack.enter_async_context(log.reader(names.events, number))
            start, end = await events.span()
            if checks:
                await self._check(stored, events, start)
            findings.counts["budgets"] += len(stored.router.accounts)
            findings.counts["undecided_offsets"] += max(0, end - stored.position)

    async def _check(self, stored: Partition, events: Reader, start: int) -> None:
        job, earlier = self._job, self._earlier
        if earlier and earlier.topic_id == stored.topic_id and earlier.position > stored.position:
            raise Difference(
                f"state partition {self._number} has gone back to offset {stored.position} "
                f"from the checkpoint's {earlier.position}"
            )
        changed = [name for name, each in stored.router.accounts.items() if each.revision > 1]
        sums = Sums(self._opening(), {*stored.router.purged, *changed})
        postings = PostingSums(earlier.router if earlier else Router(), stored.router)
        job.forwards.begins[self._number] = self._point.forwards if self._point else Border(stored.origin or 0)
        if obstacle := self._obstacle(stored, start):
            self._note(f"{obstacle}, so only seq and the sums of the decisions were checked")
            job.findings.unreplayed += 1
            await self._sum_only(sums, stored)
        else:
            replayed = earlier or Partition(self._number, stored.homes, stored.topic_id, stored.origin or 0)
            self._calendars = {name: states.calendar(each.budget) for name, each in replayed.router.accounts.items()}
            replayed.check_command = self._check_command
            replayed.router.context.is_stale = self._was_stale
            job.forwards.replayed[self._number] = range(replayed.position if earlier else 0, stored.position)
            async for record in read_range(events, replayed.position, stored.position):
                await self._replay(replayed, record, sums)
                postings.expect(replayed.router.context.postings)
                replayed.router.context.postings.clear()
            await self._finish(replayed, stored)
        sums.check_against(stored.router.status(), stored.router.purged_status())
        begin = self._point.ledger if self._point else 0
        job.findings.counts["postings"] += await postings.check(
            job.log, job.names.ledger, self._number, begin, not obstacle
        )
        if self._point:
            job.findings.points[-1].ledger = postings.end

    def _opening(self) -> dict[str, BudgetSum] | None:
        if self._outputs[0].trimmed:
            return None
        if self._earlier:
            return {name: states.opening_sum(account) for name, account in self._earlier.router.accounts.items()}
        if self._may_lack_arrivals:
            return None
        return {
            name: BudgetSum(arrival.seq, Decimal(arrival.spent), complete=False, overlaps=True)
            for name, arrival in self._arrivals.items()
        }

    def _obstacle(self, stored: Partition, start: int) -> str | None:
        """Why the partition can't be replayed."""
        earlier, (decisions, dead_letters, _) = self._earlier, self._outputs
        first = earlier.position if earlier else stored.origin
        if first is None and self._may_lack_arrivals:
            return "the events topic was replaced, or its budgets were imported"
        if first is None and self._arrivals:
            return "its budgets were imported, without the events that made their state"
        if first is None or self._job.topic_id != stored.topic_id or (earlier or stored).topic_id != stored.topic_id:
            return "the events topic was replaced"
        if stored.rules_from > first:
            return f"another release decided the events before offset {stored.rules_from}"
        if start > first and stored.position > first:
            return f"retention removed the events before offset {start}"
        accounts = stored.router.accounts.values()
        may_age = stored.router.purged or any(each.budget.max_age or each.revision > 1 for each in accounts)
        if decisions.trimmed and may_age:
            return "retention removed decisions that may say which events were stale"
        if dead_letters.trimmed and self._job.signer:
            return "retention removed dead letters that may say which commands were refused"
        return None

    async def _replay(self, replayed: Partition, record: Record, sums: Sums) -> None:
        job, outputs, router = self._job, self._outputs, replayed.router
        offset, context, counts = record.offset, router.context, job.findings.counts
        self._published = [await output.take(offset) for output in outputs]
        replayed.process(iter((record,)), _ALL)
        sums.expire_bids(context.notices)
        for name in [name for name in router.redefined if name in router.accounts]:
            calendar = states.calendar(router.accounts[name].budget)
            is_rewound = any(notice.get("command") == "rewind" for notice in context.notices)
            if is_rewound or self._calendars.get(name, calendar) != calendar:
                sums.change_calendar(name)
            self._calendars[name] = calendar
        router.redefined.clear()
        made = ([each.as_dict() for each in context.decisions], replayed.dead_letters, context.notices)
        context.decisions.clear()
        for output, expected, found in zip(outputs, made, self._published, strict=True):
            if expected != found and offset >= output.whole_from:
                _compare(f"{output.name}, for the event at offset {offset}", expected, found)
            expected.clear()
        for decision in self._published[0]:
            caps = None
            if account := router.accounts.get(str(decision.get("budget"))):
                caps = Caps(max(account.budget.amount, account.window.terms.amount), account.budget.total)
            sums.add(decision, caps)
        for forward in replayed.forwards:
            job.forwards.expect(self._number, offset, forward.home, forward.value)
            counts["forwards"] += 1
        replayed.forwards.clear()
        if record.headers and origin_of(record.headers):
            job.forwards.homes.add(self._number)
        counts["events"] += 1
        counts["decisions"] += len(self._published[0])
        counts["dead_letters"] += len(self._published[1])
        if counts["events"] % 4096 == 0:
            router.forget_changes()
            job.progress(counts["events"])

    async def _finish(self, replayed: Partition, stored: Partition) -> None:
        for output in self._outputs:
            await output.check_rest(stored.position)
            if output.trimmed:
                self._note(f"retention removed records of {output.name} for events before offset {output.whole_from}")
        states.compare(replayed, stored)
        if self._unsigned:
            self._note(
                f"{self._unsigned} applied commands could not be verified with a key given, and were taken as they are"
            )

    async def _sum_only(self, sums: Sums, stored: Partition) -> None:
        decisions, _, notices = self._outputs
        earlier = self._earlier
        # Offsets begin again in a new events topic, and then no longer put notices and decisions in order.
        in_order = earlier.topic_id == stored.topic_id if earlier else stored.origin is not None
        known_from = max(stored.rules_from, notices.whole_from) if in_order else _ALL
        in_the_dark = known_from > (earlier.position if earlier else stored.origin or 0)
        async for settled, decision in decisions.rest():
            budget, seq = str(decision.get("budget")), decision.get("seq")
            account, purged = stored.router.accounts.get(budget), stored.router.purged.get(budget)
            last = account.writer.seq if account else purged.seq if purged else 0
            if not settled and not (isinstance(seq, int) and seq <= last):
                continue  # made since the snapshot
            told = await notices.take(decision["offset"]) if in_order else []
            sums.expire_bids(told)
            for notice in told:
                if notice.get("type") == "command_applied" and notice.get("revision") != 1:
                    sums.change_calendar(str(notice.get("budget")))  # for all that a notice says
            if in_the_dark:
                in_the_dark = decision["offset"] < known_from
                for name in [str(decision.get("budget"))] if in_the_dark else stored.router.accounts:
                    sums.lose_track(name)
            caps = None
            if account and account.revision == 1 and decision["offset"] >= stored.rules_from:
                caps = Caps(account.budget.amount, account.budget.total)
            sums.add(decision, caps)
            self._job.findings.counts["decisions"] += 1

    def _was_stale(self, budget: str, offset: int, expires: int) -> bool:
        return any(each.get("budget") == budget and each.get("reason") == "stale" for each in self._published[0])

    def _check_command(self, payload: bytes, signature: bytes | None, offset: int) -> None:
        """Keys come and go, so the worker's verdict is taken as given."""
        for letter in self._published[1]:
            if letter.get("reason") in _SIGNATURE_FAULTS:
                raise EventError(letter["reason"], str(letter.get("message")))
        try:
            if signer := self._job.signer:
                signer.check(payload, signature)
                self._unsigned += not signer.keys
        except EventError:
            self._unsigned += 1

    def _note(self, text: str) -> None:
        self._job.findings.unchecked.append(f"partition {self._number}: {text}")


def _compare(where: str, expected: list[dict[str, Any]], found: list[dict[str, Any]]) -> None:
    for one, other in zip(expected, found, strict=False):
        # Wording may differ between releases.
        facts = {key: value for key, value in one.items() if key not in ("message", "floor_note", "opt_note", "note")}
        if mismatch := first_mismatch(facts, other):
            raise Difference(f"{where}: {mismatch}")
    if len(expected) != len(found):
        raise Difference(f"{where}: {len(found)} records were published where the replay gives {len(expected)}")
