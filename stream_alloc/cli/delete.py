import click

from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import say
from stream_alloc.cli.running import with_deployment
from stream_alloc.deployment.changes import publish
from stream_alloc.kafka.settings import Connection


@command("usd-jpy")
@click.argument("name")
@connection_options
def delete(connection: Connection, name: str) -> None:
    """End the budget NAME.

    Applying it again goes on from what it had spent. To stop it for a while, apply it with paused = true.
    """
    [change] = with_deployment(connection, lambda deployment: publish(deployment, deletions=[name])).changes
    say(f"{name}: {'already deleted' if change.verb == 'unchanged' else 'deleted'}")
