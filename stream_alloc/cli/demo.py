import asyncio
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import click
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from stream_alloc import logs
from stream_alloc.backtest.report.page import render
from stream_alloc.backtest.summary import CAVEAT
from stream_alloc.books.statement import statement
from stream_alloc.cli.flags import Seconds
from stream_alloc.cli.help import command
from stream_alloc.cli.options import http_address
from stream_alloc.cli.output import print_table, progress_cells, remark, say, table
from stream_alloc.cli.running import Interrupted, with_deployment
from stream_alloc.cli.statement import as_table
from stream_alloc.demo import streams
from stream_alloc.demo.show import Show
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.settings import Connection, Names
from stream_alloc.local_kafka.broker import HOST, Broker, free_port


@command("", "--keep-running")
@click.option("--keep-running", is_flag=True, help="Go on with the generated streams until Ctrl-C.")
@click.option("--seconds", type=Seconds(1, 3600), default=15.0, help="How long the rates take to play.")
@click.option("--bootstrap", metavar="HOST:PORT", help="Use this Kafka, under a new prefix, and start none.")
@click.option("--http", metavar="HOST:PORT", help="The worker's metrics.  [default: 127.0.0.1:9464 if free]")
@click.option(
    "--report",
    type=click.Path(dir_okay=False, path_type=Path),
    default="stream-alloc-demo.html",
    help="Where to write the run's charts.",
)
def demo(keep_running: bool, seconds: float, bootstrap: str | None, http: str | None, report: Path) -> None:
    """Run the whole system on real exchange rates, with nothing else set up.

    It starts its own Kafka and worker, prints how each budget did, and writes a page of charts.
    """
    logs.configure("warning")
    host, port = http_address(http) if http else (HOST, free_port(9464))
    with suppress(KeyboardInterrupt, Interrupted), ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stream-alloc-demo-")))
        names = Names(f"demo-{uuid.uuid4().hex[:8]}" if bootstrap else "alloc")
        if not bootstrap:
            remark(["Starting Apache Kafka..."])
            bootstrap = stack.enter_context(Broker(directory / "kafka", free_port())).address
        worker, feed = f"{host}:{port or free_port()}", f"{HOST}:{free_port(9465)}"
        remark(
            [
                f"Kafka at {bootstrap}, prefix {names.prefix}",
                f"Metrics at http://{worker}/metrics (feed: http://{feed}/metrics)",
            ]
        )

        async def work(deployment: Deployment) -> None:
            show = Show(deployment, directory, seconds, keep_running)
            with Live(console=Console(stderr=True), transient=True, auto_refresh=False) as live:
                due = time.monotonic()

                def display(budgets: list[dict[str, Any]]) -> None:
                    nonlocal due
                    view = Group(Text(f"ECB rates up to {show.day}"), _table(budgets))
                    if sys.stderr.isatty():
                        live.update(view, refresh=True)
                    elif time.monotonic() >= due:
                        due = time.monotonic() + 5
                        live.console.print(view)

                try:
                    await show.run(worker, feed, display)
                except asyncio.CancelledError:
                    if not show.day:  # once it has begun, Ctrl-C ends it with its summary
                        raise
            _summarize(await show.status(), show.day)
            await _show_statement(deployment)
            _write_report(show, report)

        with_deployment(Connection(bootstrap, names), work)


def _table(budgets: list[dict[str, Any]]) -> Table:
    rows = ([each["budget"], each["kind"], streams.LABELS[each["budget"]], *progress_cells(each)] for each in budgets)
    return table(["budget", "kind", "data", "utilization", "threshold", "ALG/OPT", "at least", "floor"], rows, 3)


async def _show_statement(deployment: Deployment) -> None:
    found = await statement(deployment, ["usd-jpy-deadline", "generated-orders"])
    say("")
    say("From the ledger topic, as `stream-alloc statement` gives it:")
    click.echo(as_table([each for each in found.columns if each != "window"], [row async for row in found.rows]))


def _write_report(show: Show, path: Path) -> None:
    order = list(streams.LABELS)
    results = sorted(show.replay.results(), key=lambda each: order.index(each["budget"]))
    remarks = [streams.CREDIT, "The other streams are generated."]
    try:
        path.write_text(render("The stream-alloc demo", results, show.replay.traces, remarks), encoding="utf-8")
    except OSError as error:
        remark([f"can't write {path}: {error.strerror}; --report names another place"])
    else:
        say(f"Charts of this run: {path.resolve().as_uri()}")


def _summarize(budgets: list[dict[str, Any]], day: str) -> None:
    print_table(_table(budgets))
    sale, deadline = budgets[:2]
    say("")
    say(f"usd-jpy sold ${float(sale['spent']):,.2f} for ¥{sale['alg']:,.0f} between 1999 and {day}.")
    say(f"usd-jpy-deadline had to sell within 2022, and got ¥{deadline['alg']:,.0f}.")
    say(f"{sum(each['seq'] for each in budgets):,} decisions were committed through Kafka.")
    say(streams.CREDIT)
    say(CAVEAT)
