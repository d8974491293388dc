import click

from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import say
from stream_alloc.cli.running import with_deployment
from stream_alloc.deployment.changes import publish
from stream_alloc.kafka.settings import Connection


@click.command(epilog="Example: stream-alloc delete usd-jpy")
@click.argument("name")
@connection_options
def delete(connection: Connection, name: str) -> None:
    """End a budget. Its name keeps its seq and what it has spent."""
    [change] = with_deployment(connection, lambda deployment: publish(deployment, deletions=[name])).changes
    say(f"{name}: {'already deleted' if change.verb == 'unchanged' else 'deleted'}")
