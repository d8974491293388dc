import click

from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import say
from stream_alloc.cli.running import with_deployment
from stream_alloc.deployment.changes import Publisher
from stream_alloc.deployment.planning import Request
from stream_alloc.kafka.settings import Connection


@command("usd-jpy", "spring-sale summer-sale --purge")
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@click.option("--purge", is_flag=True, help="Also shrink its state to one small record. The name is then used up.")
@connection_options
def delete(connection: Connection, names: tuple[str, ...], purge: bool) -> None:
    """End the budget NAME.

    Applying it again goes on from what it had spent. To stop it for a while, apply it with paused = true.
    """
    request = Request(deletions=names, purge=purge)
    for change in with_deployment(connection, lambda deployment: Publisher(deployment).publish(request)).changes:
        done = "purged" if purge else "already deleted" if change.verb == "unchanged" else "deleted"
        say(f"{change.budget.name}: {done}")
