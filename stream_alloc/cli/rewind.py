from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import say
from stream_alloc.cli.running import with_deployment
from stream_alloc.deployment.changes import Publisher
from stream_alloc.deployment.planning import Request
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.settings import Connection


@command("")
@connection_options
def rewind(connection: Connection) -> None:
    """Bring budgets back from a broker's wrong clock.

    Mend that clock first. Each budget whose time is over an hour ahead goes back to the present, and what it spent in
    the future counts against its present window.
    """

    async def work(deployment: Deployment) -> dict[str, str]:
        ahead = {each["budget"]: each["clock_ahead"] for each in await deployment.status() if each["clock_ahead"]}
        if ahead:
            await Publisher(deployment).publish(Request(rewinds=list(ahead)))
        return ahead

    ahead = with_deployment(connection, work)
    for name, clock in ahead.items():
        say(f"{name}: a worker will rewind it from {clock}")
    if not ahead:
        say("no budget's clock is ahead")
