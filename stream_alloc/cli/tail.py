import asyncio
import sys
from collections.abc import Iterator
from contextlib import suppress

import click
import orjson

from stream_alloc.books.postings import span
from stream_alloc.cli.explanations import explained
from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import NO_WORKER, print_bytes, remark
from stream_alloc.cli.running import Interrupted, with_deployment
from stream_alloc.core.errors import UsageError
from stream_alloc.core.partition.machine import Record
from stream_alloc.deployment.hints import lacks_workers
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.tail import follow
from stream_alloc.kafka.settings import Connection


@command(
    "--from-start",
    "--budget weekly-yen --until 2026-03-25T14:03-04:00 --explain | tail -1",
    "--from-start --until-end > decisions.jsonl",
)
@click.option("--budget", "budgets", multiple=True, help="Only this budget's. Repeatable.")
@click.option("--since", metavar="TIME", help="Only from this date or time on, in UTC unless it names a zone.")
@click.option("--until", metavar="TIME", help="Only before this one. Either reads from the start, and this to the end.")
@click.option("--from-start", is_flag=True, help="Begin with the oldest record, not the next.")
@click.option("--until-end", is_flag=True, help="Stop after what is committed now.")
@click.option("--dead-letters", is_flag=True, help="Print the events that could not be decided instead.")
@click.option("--notices", is_flag=True, help="Print notices instead: closed windows, changes, overdue orders.")
@click.option("--explain", is_flag=True, help="Say why, as on a terminal, even when piped.")
@connection_options
def tail(
    connection: Connection,
    *,
    budgets: tuple[str, ...],
    since: str | None,
    until: str | None,
    from_start: bool,
    until_end: bool,
    dead_letters: bool,
    notices: bool,
    explain: bool,
) -> None:
    """Print the decisions, and why each was made.

    A line has the threshold that the offer met, and what remained after it. When piped, the output is JSON Lines.
    """
    if dead_letters and notices:
        raise UsageError("choose --dead-letters or --notices, not both")
    if dead_letters and budgets:
        raise UsageError("a dead letter belongs to no budget; leave out --budget")
    names, keys = connection.names, {budget.encode() for budget in budgets}
    start, end = span(since, until, "UTC", ("--since", "--until"))
    from_start, until_end = from_start or bool(since or until), until_end or bool(until)
    topic = names.dead_letters if dead_letters else names.notices if notices else names.decisions
    for_people = explain or sys.stdout.isatty()
    shown = False

    async def show(records: Iterator[Record]) -> None:
        nonlocal shown
        if keys:
            records = (record for record in records if record.key in keys)
        if since or until:
            records = (record for record in records if start <= _time_of(record) < end)
        values = (record.value or b"" for record in records)
        lines = b"".join((explained(value).encode() if for_people else value) + b"\n" for value in values)
        if lines:  # a reader that stalls must not stall the loop, whose requests would time out
            shown = True
            await asyncio.to_thread(print_bytes, lines)

    async def work(deployment: Deployment) -> None:
        if for_people and not until_end:
            await deployment.topic(topic)
            earlier = "" if from_start else "; --from-start shows earlier records too"
            remark([f"following {topic} until Ctrl-C{earlier}"])
            remark([NO_WORKER] if await lacks_workers(deployment) else [])
        await follow(deployment, topic, from_start, until_end, show)
        if not shown and from_start and (keys or since or until):
            remark([f"no record of {topic} is for that budget and time; `stream-alloc status` lists the budgets"])
        elif not shown:
            remark([await _why_nothing(deployment, topic, from_start)])

    try:
        with_deployment(connection, work)
    except Interrupted:
        if until_end:
            raise


def _time_of(record: Record) -> int:
    """Its event's, or else when it was written."""
    with suppress(ValueError, LookupError, TypeError):
        return int(orjson.loads(record.value or b"")["ts"])
    return record.timestamp


async def _why_nothing(deployment: Deployment, topic: str, from_start: bool) -> str:
    if not from_start:
        return "--until-end alone stops where it starts; add --from-start"
    cause = NO_WORKER if await lacks_workers(deployment) else "`stream-alloc status` shows what each budget has seen"
    return f"{topic} is empty; {cause}"
