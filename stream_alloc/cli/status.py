import time
from collections.abc import Iterator
from typing import Any

import click

from stream_alloc.cli.help import command
from stream_alloc.cli.notes import notes_on
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import NO_WORKER, print_json, progress_cells, remark
from stream_alloc.cli.plain_table import table_lines
from stream_alloc.cli.running import with_deployment
from stream_alloc.core.errors import BudgetError, listed, printable
from stream_alloc.deployment.delivery import Pending
from stream_alloc.deployment.hints import lacks_workers
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.deployment.status import Status, read_status
from stream_alloc.kafka.settings import Connection
from stream_alloc.monitoring.problems import PROBLEMS, problems_of


@command("", "weekly-yen --json")
@click.argument("names", nargs=-1, metavar="[BUDGET]...")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@connection_options
def status(connection: Connection, names: tuple[str, ...], as_json: bool) -> None:
    """Show what each budget has spent, and what is wrong.

    The threshold is what the next offer must beat. ALG/OPT is the result so far as a share of the best in hindsight.
    It is an estimate where the costs of auctions are unknown, and "at least" is then the bound. The floor is the least
    that it can be while offers stay within the bounds. It needs no running worker.
    """

    async def work(deployment: Deployment) -> tuple[Status, bool]:
        return await read_status(deployment), not as_json and await lacks_workers(deployment)

    found, no_worker = with_deployment(connection, work)
    found = _only(found, set(names)) if names else found
    now = time.time_ns() // 1_000_000
    problems = {each["budget"]: problems_of(each, now) for each in found.budgets}
    if as_json:
        budgets = [each | {"problems": list(problems[each["budget"]])} for each in found.budgets]
        blocked = [{"partition": number, "offset": offset} for number, offset in found.blocked.items()]
        print_json({"budgets": budgets, "blocked": blocked, "purged": found.purged})
        return
    header = ["budget", "kind", "state", "spent", "remaining", "used", "threshold", "ALG/OPT", "at least", "floor"]
    rows = ([*(each[key] for key in header[:5]), *progress_cells(each)] for each in found.budgets)
    notes = (printable(f"{each['budget']}: {note}") for each in found.budgets for note in notes_on(each))
    click.echo("\n".join([*table_lines(header, rows, text_columns=3), *notes, *_worst_last(problems)]))
    remark(_advice(found, no_worker))


def _only(found: Status, names: set[str]) -> Status:
    budgets, purged = ([each for each in group if each["budget"] in names] for group in (found.budgets, found.purged))
    if unknown := names - {each["budget"] for each in budgets + purged}:
        raise BudgetError(f"there is no budget {listed(unknown)}; `stream-alloc status` lists them")
    return found._replace(budgets=budgets, purged=purged)


def _worst_last(problems: dict[str, dict[str, str]]) -> Iterator[str]:
    """Under a long table, the last lines are the ones that are seen."""
    for name, problem in reversed(PROBLEMS.items()):
        for budget, found in problems.items():
            if name in found:
                yield printable(f"{problem.severity}: {budget}: {found[name]}")


def _advice(found: Status, no_worker: bool) -> Iterator[str]:
    for number, offset in found.blocked.items():
        yield (
            f"partition {number} is held up by a transaction that is open at offset {offset} of the events topic. "
            "See 'An open transaction' in docs/operate/operations.md"
        )
    if missed := [each["budget"] for each in found.budgets if each["pending_reason"] == Pending.MISSED]:
        yield (
            f"the last change to {listed(missed)} never took effect: it was lost to retention, "
            "or a worker refused it (`tail --notices` or `--dead-letters` says why). "
            "`stream-alloc apply` sends it again"
        )
    if any(each["pending_reason"] == Pending.WAITING for each in found.budgets):
        yield "some changes wait for a worker; start one with `stream-alloc run` if none is running"
    elif no_worker:
        yield NO_WORKER
    elif idle := [each for each in found.budgets if _has_had_no_offer(each)]:
        yield (
            f"no offer has reached {listed([each['budget'] for each in idle])} yet. Events must name the stream "
            f"exactly ({listed({each['stream'] for each in idle})}); "
            "`stream-alloc tail --dead-letters --from-start` shows any that were refused"
        )


def _has_had_no_offer(budget: dict[str, Any]) -> bool:
    # Under emit = "actions" an offer may leave no decision, but it still counts towards OPT or is skipped.
    signs = ("seq", "opt", "best_price", "skipped_in_a_row", "unconfirmed_since")
    return budget["state"] == "active" and not any(map(budget.get, signs))
