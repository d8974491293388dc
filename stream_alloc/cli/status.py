from typing import Any

import click

from stream_alloc.cli.notes import notes_on
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import print_json, print_table, progress_cells, remark, say, table
from stream_alloc.cli.running import with_deployment
from stream_alloc.core.partition.router import Router
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.registry import read_definitions
from stream_alloc.kafka.settings import Connection


@click.command(epilog="Example: stream-alloc status --json")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@connection_options
def status(connection: Connection, as_json: bool) -> None:
    """Show every budget's committed state. Needs no running worker."""
    budgets = with_deployment(connection, _with_pending)
    if as_json:
        print_json({"budgets": budgets})
        return
    header = ["budget", "kind", "state", "spent", "remaining", "used", "threshold", "ALG/OPT", "floor"]
    keys = ("budget", "kind", "state", "spent", "remaining")
    print_table(table(header, ([*(each[key] for key in keys), *progress_cells(each)] for each in budgets), 3))
    for each in budgets:
        for note in notes_on(each):
            say(f"{each['budget']}: {note}")
    if any(each["pending"] for each in budgets):
        remark(["some changes wait for a worker; start one with `stream-alloc run`"])


async def _with_pending(deployment: Deployment) -> list[dict[str, Any]]:
    """Budgets that no worker has seen yet are shown as they will start."""
    statuses = {each["budget"]: each | {"pending": False} for each in await deployment.status()}
    registered = await deployment.admin.describe([deployment.names.budgets])
    unseen = Router()
    for name, definition in (
        await read_definitions(deployment.log, deployment.names, fenced=False) if registered else {}
    ).items():
        if name in statuses:
            statuses[name]["pending"] = definition.revision > statuses[name]["revision"]
        elif not definition.deleted:
            unseen.apply(definition.budget)
    statuses |= {each["budget"]: each | {"state": "pending", "pending": True} for each in unseen.status()}
    return [statuses[name] for name in sorted(statuses)]
