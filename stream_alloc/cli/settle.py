import click

from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import say
from stream_alloc.cli.running import with_deployment
from stream_alloc.core.errors import EventError, UsageError
from stream_alloc.core.money import as_written
from stream_alloc.core.records import fields
from stream_alloc.deployment import settling
from stream_alloc.kafka.settings import Connection


@command("weekly-yen 17 --filled 600 --price 151.2", "weekly-yen 18 --filled 0", "shoes b1/42 --spent 3.20")
@click.argument("budget")
@click.argument("id")
@click.option("--filled", metavar="AMOUNT", help="An order: all that the venue filled, or 0.")
@click.option("--price", metavar="PRICE", help="Its average price, before fees.")
@click.option("--spent", metavar="AMOUNT", help="A lease: all that was spent from it, or 0.")
@click.option("--value", metavar="VALUE", help="All the value that it won.  [default: as last reported]")
@click.option("--force", is_flag=True, help="Send figures that look mistaken, or settle what is not overdue.")
@connection_options
def settle(connection: Connection, budget: str, id: str, force: bool, **figures: str | None) -> None:
    """Settle an overdue order or an unaccounted lease.

    ID is the order's seq or the lease's id, as `stream-alloc status` lists them. What you give is booked and the rest
    is released. Only `stream-alloc adjust` can undo that.
    """
    try:
        settlement = _settlement(budget, id, **figures)
    except EventError as error:
        raise UsageError(str(error)) from None
    if settlement.kind == "order" and settlement.worth is not None and settlement.worth <= 0 and not force:
        raise UsageError("--price must be above 0; for a budget with negative_prices, add --force")
    say(f"{budget}: {with_deployment(connection, lambda deployment: settling.settle(deployment, settlement, force))}")


def _settlement(
    budget: str, key: str, *, filled: str | None, price: str | None, spent: str | None, value: str | None
) -> settling.Settlement:
    if filled is not None and spent is None and value is None:
        total = as_written(fields.money(filled, "--filled"))
        if total and price is None:
            raise UsageError("--filled needs --price, the order's average price")
        average = None if price is None else fields.any_price(price, "--price")
        return settling.Settlement(budget, "order", key, total, average)
    if spent is not None and filled is None and price is None:
        won = None if value is None else fields.number(value, "--value")
        return settling.Settlement(budget, "lease", key, as_written(fields.money(spent, "--spent")), won)
    raise UsageError("give --filled and --price for an order, or --spent and perhaps --value for a lease")
