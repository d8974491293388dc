import time
from pathlib import Path

import click

from stream_alloc.cli.flags import Count
from stream_alloc.cli.help import command
from stream_alloc.cli.options import FILE, connection_options, setting
from stream_alloc.cli.output import remark, say
from stream_alloc.cli.running import with_deployment
from stream_alloc.core.errors import UsageError, counted
from stream_alloc.core.times import format_rfc3339
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.state_files import load
from stream_alloc.kafka.settings import Connection
from stream_alloc.moving.export_file import Export
from stream_alloc.moving.importing import Imported, is_imported, move_in
from stream_alloc.moving.predecessor import most_spent_since, why_a_backup


@command("alloc.export --prefix alloc16 --partitions 16", name="import")
@click.argument("file", type=FILE)
@setting("--partitions", type=Count(1, 10_000), help="Of the new prefix.  [default: as the old one]")
@click.option("--restore-backup", is_flag=True, help="Accept that what was spent since the file is forgotten.")
@click.option("--forget-oldest-ids", is_flag=True, help="Accept that fewer partitions remember fewer ids.")
@connection_options
def import_(
    connection: Connection, file: Path, partitions: int | None, restore_backup: bool, forget_oldest_ids: bool
) -> None:
    """Finish a move, or restore a backup, into an empty prefix.

    FILE is one that `stream-alloc export` wrote. If interrupted, run it again. To send events, use `stream-alloc
    feed`.
    """
    export, prefix, now = load(file, Export), connection.names.prefix, time.time_ns() // 1_000_000
    doubt = why_a_backup(export, prefix, now)

    async def work(deployment: Deployment) -> Imported | None:
        if await is_imported(deployment, export):
            return None
        if doubt or restore_backup:
            _say_what_is_at_stake(export, now)
        if doubt and not restore_backup:
            raise UsageError(
                f"{file} needs --restore-backup, since {doubt}. What was spent since could be spent again. "
                "If the budgets still run, move them with `stream-alloc export FILE --move-to PREFIX`"
            )
        return await move_in(deployment, export, partitions, as_backup=restore_backup, forget_ids=forget_oldest_ids)

    done = with_deployment(connection, work)
    if done is None:
        say(f"prefix {prefix} was already imported from this file; nothing was changed")
        return
    budgets, waiting = counted(len(export.definitions), "budget"), counted(done.waiting, "event")
    say(
        f"imported {budgets} into prefix {prefix}, on {counted(done.partitions, 'partition')}, with {waiting} to decide"
    )
    if done.forgotten_ids:
        say(f"forgot the oldest {counted(done.forgotten_ids, 'remembered id')}")
    remark(
        [*done.notes, f"next: stream-alloc audit --prefix {prefix} --checkpoint NEW_FILE, and then start the workers"]
    )


def _say_what_is_at_stake(export: Export, now: int) -> None:
    say(f"since {format_rfc3339(export.taken_at)}, by the definitions of that time:")
    accounts = {name: each for partition in export.partitions() for name, each in partition.router.accounts.items()}
    for name in sorted(accounts.keys() | export.definitions.keys()):
        if account := accounts.get(name):
            most = account.window.balance.step.text(most_spent_since(account, export.taken_at, now))
            changing = name in export.definitions and export.definitions[name].revision > account.revision
            pending = "; a change was pending, which may allow more" if changing else ""
            say(f"  {name} may have spent up to {most}, and used seq from {account.writer.seq + 1} on{pending}")
        elif not export.definitions[name].deleted:
            say(f"  {name} had not started, and may have spent its whole amount in every window")
    if export.feed_positions:
        say("  kafka:// feeds will send everything since then again")
