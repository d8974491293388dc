"""Adjustments from an operator: checked, signed and sent, with the worker's answer to each."""

import asyncio
import time
from base64 import b64decode
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import orjson

from stream_alloc.books.postings import moment, read_budgets
from stream_alloc.core.budgets.adjustments import check_suits
from stream_alloc.core.errors import EventError, UsageError, quoted
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import Adjustment
from stream_alloc.core.records.homes import home_partition
from stream_alloc.core.records.parsing import encode_event, parse_event
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.log import Outgoing, Reader


class Answer(NamedTuple):
    id: str
    outcome: str  # adjusted, duplicate, refused or pending
    message: str
    record: dict[str, Any] | None = None  # the decision, or the dead letter


async def adjust(
    deployment: Deployment, budget: str, adjustments: Sequence[Mapping[str, Any]], wait: float = 30.0
) -> list[Answer]:
    """Each has an event's own fields. Raises BudgetError or UsageError, and then none was sent."""
    log, names = deployment.log, deployment.names
    manifest, budgets = await read_budgets(deployment, [budget])
    signer, terms = manifest.signer_for(deployment.connection.command_keys), budgets[budget]
    events, home = [_checked(each, terms) for each in adjustments], home_partition(terms.stream, manifest.homes)
    payloads = [encode_event(event, with_time=False) for event in events]
    answers = _Answers(budget, dict(zip(payloads, (str(event.id) for event in events), strict=True)))
    async with log.reader(names.decisions, home) as decisions, log.reader(names.dead_letters, home) as letters:
        positions = [await _settled_end(reader) for reader in (decisions, letters)]
        async with log.reader(names.events, home) as reader, log.writer(None) as writer:
            _, answers.first_offset = await reader.span()
            records = [(terms.stream.encode(), payload) for payload in payloads]
            await writer.send([Outgoing(names.events, home, records, [signer.sign(each) for each in payloads])])
        until = time.monotonic() + wait
        while answers.are_missing() and time.monotonic() < until:
            told, refused = await asyncio.gather(decisions.fetch(positions[0], 200), letters.fetch(positions[1], 0))
            positions = [told.next_offset, refused.next_offset]
            for record in told.records:
                answers.hear_decision(record.key, record.value or b"")
            for record in refused.records:
                answers.hear_dead_letter(orjson.loads(record.value or b"{}"))
    return [answers.to(str(event.id)) for event in events]


def _checked(fields: Mapping[str, Any], budget: Budget) -> Adjustment:
    now, at = time.time_ns() // 1_000_000, fields.get("at")
    ours = {"type": "adjust", "stream": budget.stream, "budget": budget.name, "issued": now}
    if budget.kind == "pool":
        raise UsageError(
            f"budget {quoted(budget.name)} is a pool, and spends nothing itself; adjust one of its campaigns"
        )
    try:
        event = parse_event(
            {**fields, **ours, "at": None if at is None else moment(at, "at", budget.timezone)}, None, now
        )
        assert isinstance(event, Adjustment)
        check_suits(event, budget)
    except EventError as error:
        raise UsageError(str(error)) from None
    return event


async def _settled_end(reader: Reader) -> int:
    """By a fetch, so that a missing right to read shows before anything is sent."""
    return (await reader.fetch((await reader.span())[1], 0)).stable_end


class _Answers:
    def __init__(self, budget: str, ids: dict[bytes, str]) -> None:
        self._key, self._ids, self._awaited = budget.encode(), ids, set(ids.values())
        self._heard: dict[str, Answer] = {}
        self.first_offset = 0

    def are_missing(self) -> bool:
        return bool(self._awaited)

    def to(self, id: str) -> Answer:
        return self._heard.get(id) or Answer(id, "pending", "sent, and no worker has answered yet. It counts once")

    def hear_decision(self, key: bytes | None, value: bytes) -> None:
        if key != self._key or b'"refund"' not in value:
            return
        decision = orjson.loads(value)
        if decision["reason"] == "duplicate":
            self._hear(Answer(str(decision["id"]), "duplicate", "this id was booked before; nothing changed", decision))
        elif decision["reason"] == "adjusted":
            change = f"gave back {decision['refund']}" if float(decision["refund"]) else f"booked {decision['amount']}"
            effect = f"its window has spent {decision['spent']}, and {decision['remaining']} remains"
            if "booked_to" in decision:
                effect = f"its window, {decision['booked_to']}, is not running, so it counts towards total only"
            self._hear(Answer(str(decision["id"]), "adjusted", f"{change}; {effect}", decision))

    def hear_dead_letter(self, letter: dict[str, Any]) -> None:
        value = letter.get("value") or ""
        if id := self._ids.get(b64decode(value) if letter.get("value_encoding") == "base64" else value.encode()):
            self._hear(Answer(id, "refused", letter["message"], letter))

    def _hear(self, answer: Answer) -> None:
        if answer.id in self._awaited and answer.record and (answer.record["offset"] or 0) >= self.first_offset:
            self._awaited.remove(answer.id)
            self._heard[answer.id] = answer
