import asyncio
import sys
from collections.abc import Iterator

import click

from stream_alloc.cli.explanations import explained
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import print_bytes
from stream_alloc.cli.running import Interrupted, with_deployment
from stream_alloc.core.errors import UsageError
from stream_alloc.core.partition.machine import Record
from stream_alloc.deployment.tail import follow
from stream_alloc.kafka.settings import Connection


@click.command(epilog="Example: stream-alloc tail --from-start --until-end > decisions.jsonl")
@click.option("--from-start", is_flag=True, help="Begin with the oldest record, not the next.")
@click.option("--until-end", is_flag=True, help="Stop after what is committed now.")
@click.option("--dead-letters", is_flag=True, help="Print dead letters instead.")
@click.option("--notices", is_flag=True, help="Print notices instead.")
@click.option("--explain", is_flag=True, help="Print lines for people even when piped.")
@connection_options
def tail(
    connection: Connection, from_start: bool, until_end: bool, dead_letters: bool, notices: bool, explain: bool
) -> None:
    """Print committed decisions; as JSON Lines when piped."""
    if dead_letters and notices:
        raise UsageError("choose --dead-letters or --notices, not both")
    names = connection.names
    topic = names.dead_letters if dead_letters else names.notices if notices else names.decisions
    for_people = explain or sys.stdout.isatty()

    async def show(records: Iterator[Record]) -> None:
        values = (record.value or b"" for record in records)
        lines = b"".join((explained(value).encode() if for_people else value) + b"\n" for value in values)
        if lines:  # a reader that stalls must not stall the loop, whose requests would time out
            await asyncio.to_thread(print_bytes, lines)

    try:
        with_deployment(connection, lambda deployment: follow(deployment, topic, from_start, until_end, show))
    except Interrupted:
        if until_end:
            raise
