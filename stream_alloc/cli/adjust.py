import click

from stream_alloc.books import adjusting
from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import NO_WORKER, say
from stream_alloc.cli.running import with_deployment
from stream_alloc.core.errors import StreamAllocError
from stream_alloc.deployment.hints import lacks_workers
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.settings import Connection


@command(
    "weekly-yen --id bust-4 --ref 4 --amount -250000 --price 151",
    "weekly-yen --id BANK-TKT-1 --amount 300000 --price 151.2 --note 'sold by phone'",
    "shoes --id ivt-77 --ref q9 --at 2026-03-02 --amount -0.62 --value -3.1",
)
@click.argument("budget")
@click.option("--id", required=True, help="Yours to choose. It counts once, however often it is sent.")
@click.option("--amount", required=True, metavar="CHANGE", help="What is spent more, or with a minus taken back.")
@click.option("--price", metavar="PRICE", help="Of a trade, before fees.")
@click.option("--fee", metavar="CHANGE", help="Of a trade, in the price's currency.  [default: by the budget's fee]")
@click.option("--value", metavar="CHANGE", help="Of an ad: what it is worth more, or less.")
@click.option("--at", metavar="TIME", help="A date or time in its window.  [default: the present one]")
@click.option("--ref", help="The order's seq or the auction's id that it corrects.")
@click.option("--note", help="For the ledger.")
@connection_options
def adjust(connection: Connection, budget: str, **fields: str | None) -> None:
    """Book a void, a refund, or spend from outside.

    Money that comes back to the present window is spent again. To undo an adjustment, send its opposite under a new id.
    """

    async def work(deployment: Deployment) -> str:
        [answer] = await adjusting.adjust(deployment, budget, [fields])
        if answer.outcome == "pending" and await lacks_workers(deployment):
            raise StreamAllocError(f"{budget}: it was sent, but {NO_WORKER}")
        if answer.outcome in ("refused", "pending"):
            raise StreamAllocError(f"{budget}: {answer.outcome}: {answer.message}")
        return f"{budget}: {answer.outcome}: {answer.message}"

    say(with_deployment(connection, work))
