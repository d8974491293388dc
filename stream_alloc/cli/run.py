import copy
import gc
import logging
import sys
from contextlib import suppress
from typing import Final

from stream_alloc.cli.flags import Count, Seconds
from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options, http_address, setting
from stream_alloc.cli.running import Interrupted, with_deployment
from stream_alloc.core.errors import StreamAllocError
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.settings import Connection
from stream_alloc.monitoring.http import serve
from stream_alloc.worker.child import Parent
from stream_alloc.worker.membership import choose_session
from stream_alloc.worker.service import Options, Worker
from stream_alloc.worker.supervisor import Supervisor

logger = logging.getLogger(__name__)

_CHILD: Final = (sys.executable, "-P", "-c", f"from {__name__} import run_as_child; run_as_child()")


@command("", "--bootstrap kafka:9092 --http 0.0.0.0:9464")
@setting("--http", default="127.0.0.1:9464", metavar="HOST:PORT", help="Where to serve /metrics, /healthz and /readyz.")
@setting("--processes", type=Count(1, 256), default=1, help="Workers to run. Each uses one core.")
@setting(
    "--session-timeout",
    type=Seconds(1, 300),
    help="Seconds until a silent worker is replaced. By default the least of 3.5, 6 and 8 that Kafka allows.",
)
@setting(
    "--commit-interval",
    type=Seconds(0, 5),
    default=0.02,
    help="Least seconds between commits when caught up.",
)
@setting("--max-budget-series", type=Count(0), default=1000, help="Budgets that get metrics of their own.")
@connection_options
def run(
    connection: Connection,
    http: str,
    processes: int,
    session_timeout: float | None,
    commit_interval: float,
    max_budget_series: int,
) -> None:
    """Run a worker, which answers each offer with a decision.

    It waits for the first `apply`, runs until Ctrl-C, and after any stop goes on from what Kafka holds. Workers with
    one prefix share its partitions.
    """
    address, unused_connection = http_address(http), copy.deepcopy(connection)

    async def work(deployment: Deployment) -> None:
        session = await choose_session(connection, session_timeout)
        options = Options(session, commit_interval, max_budget_series)
        service = (
            Worker(deployment, options)
            if processes == 1
            else Supervisor(deployment, options, count=processes, command=_CHILD, settings=unused_connection)
        )
        with serve(address, service) as url:
            logger.info("metrics at %s/metrics; the session timeout is %g s", url, session.timeout)
            await service.run()

    _collect_garbage_rarely()
    with suppress(Interrupted):
        with_deployment(connection, work)
    logger.info("stopped")


def run_as_child() -> None:
    parent = Parent()

    async def work(deployment: Deployment) -> None:
        worker = Worker(deployment, parent.briefing.options)
        with parent.reporting(worker):
            await worker.run()

    _collect_garbage_rarely()
    try:
        with suppress(Interrupted):
            with_deployment(parent.briefing.connection, work)
    except StreamAllocError as error:
        parent.report_failure(error)
        sys.exit(1)


def _collect_garbage_rarely() -> None:
    """Deciding makes no cycles, and each full collection walks every budget."""
    gc.freeze()
    gc.set_threshold(100_000, 10, 10)
