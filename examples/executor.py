"""Places a budget's orders through ccxt and reports their fills. docs/operate/executor.md walks through it.

\b
    python examples/executor.py BUDGET SYMBOL                     prints the orders, and changes nothing
    python examples/executor.py BUDGET SYMBOL --live venue.json   trades

SYMBOL is as ccxt spells it, such as BTC/USDT. No order is sent twice. No real venue was tried.
"""

import asyncio
import sys
import uuid
from contextlib import suppress

import click
from execution.desk import Desk
from execution.journal import open_journal
from execution.orders import Decisions, say
from execution.venue import open_venue

from stream_alloc.cli.options import FILE, connection_options
from stream_alloc.cli.running import Interrupted, with_deployment
from stream_alloc.core.errors import StreamAllocError, printable
from stream_alloc.kafka.log import LogError

SECONDS = click.FloatRange(0)


async def dry_run(deployment, budget):
    def show(order):
        say(f"{order}: would {order.side} {order.amount}, limit {order.limit}")

    topic = await deployment.topic(deployment.names.decisions)
    async with Decisions(deployment, topic, budget, show).following({}) as readers:
        await readers.finish_within(None)


async def trade(deployment, budget, venue, max_age, in_flight):
    """After a fault in Kafka it starts over from the journal, just as after a crash."""
    owner, resuming = uuid.uuid4().hex, False
    while True:
        try:
            topic = await deployment.topic(deployment.names.decisions)
            async with open_journal(deployment, budget, topic.id, owner, resuming=resuming) as journal:
                resuming = True
                desk = Desk(venue, journal, max_age, in_flight)
                decisions = Decisions(deployment, topic, budget, desk.add, desk.drop)
                async with decisions.following(journal.positions) as readers:
                    if not journal.positions:  # the journal can't know what an executor without one sent last
                        await asyncio.sleep(in_flight)
                    say(f"trading {venue.symbol} for {budget}")
                    while True:
                        busy = await finishing(desk.step())
                        await readers.finish_within(0 if busy else 0.02)
        except LogError as error:
            say(f"{error}; starting again")
            await asyncio.sleep(1)


async def finishing(step):
    """A signal waits for the step, so that it can't fall between the journal and the venue."""
    task = asyncio.create_task(step)
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        with suppress(LogError):
            await task
        raise


@click.command(help=__doc__, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.argument("budget")
@click.argument("symbol")
@click.option("--live", type=FILE, help="Trade, at the venue that FILE describes.")
@click.option("--max-age", type=SECONDS, default=30, help="Seconds after which a price is too old to trade on.")
@click.option("--in-flight", type=SECONDS, default=12, help="Seconds for which a lost request may still trade.")
@connection_options
def main(connection, budget, symbol, live, max_age, in_flight):
    if live:
        venue = open_venue(live, symbol)
        with_deployment(connection, lambda deployment: trade(deployment, budget, venue, max_age, in_flight))
    else:
        with_deployment(connection, lambda deployment: dry_run(deployment, budget))


if __name__ == "__main__":
    try:
        with suppress(Interrupted):
            main()
    except (StreamAllocError, OSError) as error:
        sys.exit(printable(str(error)))
