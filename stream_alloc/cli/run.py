import gc
import logging
from contextlib import suppress

import click

from stream_alloc.cli.options import connection_options, http_address, setting
from stream_alloc.cli.running import Interrupted, with_deployment
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.settings import Connection
from stream_alloc.monitoring.http import serve
from stream_alloc.worker.service import Options, Worker

logger = logging.getLogger(__name__)


@click.command(epilog="Example: stream-alloc run --bootstrap kafka:9092 --http 0.0.0.0:9464")
@setting("--http", default="127.0.0.1:9464", metavar="HOST:PORT", help="Where to serve /metrics, /healthz and /readyz.")
@setting(
    "--session-timeout", type=click.FloatRange(1, 300), default=8.0, help="Seconds until a silent worker is replaced."
)
@setting(
    "--commit-interval",
    type=click.FloatRange(0, 5),
    default=0.02,
    help="Least seconds between commits when caught up.",
)
@setting("--max-budget-series", type=click.IntRange(0), default=1000, help="Budgets that get metrics of their own.")
@connection_options
def run(
    connection: Connection, http: str, session_timeout: float, commit_interval: float, max_budget_series: int
) -> None:
    """Run a worker. Workers with one prefix share its partitions."""
    address = http_address(http)

    async def work(deployment: Deployment) -> None:
        worker = Worker(deployment, Options(session_timeout, commit_interval, max_budget_series))
        with serve(address, worker) as url:
            logger.info("metrics at %s/metrics", url)
            await worker.run()

    # Deciding makes no cycles, and each full collection walks every budget.
    gc.freeze()
    gc.set_threshold(100_000, 10, 10)
    with suppress(Interrupted):
        with_deployment(connection, work)
    logger.info("stopped")
