from functools import partial
from pathlib import Path

import click

from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import remark, say
from stream_alloc.cli.running import with_deployment
from stream_alloc.core.errors import counted
from stream_alloc.deployment.state_files import save
from stream_alloc.kafka.settings import Connection, Names
from stream_alloc.moving.exporting import move_out, take_backup


@command("alloc.export", "alloc.export --move-to alloc16")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--move-to", metavar="PREFIX", help="Retire this prefix for good, so that the budgets can go on there.")
@connection_options
def export(connection: Connection, file: Path, move_to: str | None) -> None:
    """Back up every budget's state to a file, or begin a move.

    `stream-alloc import` reads FILE. To save decisions, use `stream-alloc tail`.
    """
    if move_to is None:
        taken = with_deployment(connection, take_backup)
        save(file, taken)
        say(f"backed up {counted(len(taken.definitions), 'budget')} to {file}; prefix {taken.prefix} goes on")
        return
    target = Names(move_to).prefix
    taken = with_deployment(connection, lambda deployment: move_out(deployment, target, partial(save, file)))
    waiting = counted(len(taken.move.undecided) if taken.move else 0, "undecided event")
    say(f"wrote {counted(len(taken.definitions), 'budget')} and {waiting} to {file}; prefix {taken.prefix} is retired")
    cluster = ", on the other cluster" if target == taken.prefix else ""
    remark([f"next{cluster}: stream-alloc import {file} --prefix {target}"])
