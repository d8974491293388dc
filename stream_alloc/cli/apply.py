import time
from typing import Final

import click

from stream_alloc.cli.flags import Count
from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options, setting
from stream_alloc.cli.output import forecast_line, remark, say
from stream_alloc.cli.running import with_deployment
from stream_alloc.core.errors import listed
from stream_alloc.deployment import advice
from stream_alloc.deployment.changes import preview, publish
from stream_alloc.deployment.planning import Change
from stream_alloc.deployment.prefix import DEFAULT_PARTITIONS
from stream_alloc.kafka.settings import Connection
from stream_alloc.readers.files import read_budgets

_MOST_UNCHANGED_LINES: Final = 10


@command("budgets.toml", "budgets.toml --dry-run")
@click.argument("file")
@setting(
    "--partitions",
    type=Count(1, 10_000),
    help=f"The most workers that can share the load. First apply only.  [default: {DEFAULT_PARTITIONS}]",
)
@click.option("--dry-run", is_flag=True, help="Show the difference and change nothing.")
@click.option("--resend", is_flag=True, help="Send every known budget again, changed or not.")
@click.option("--adopt-events-topic", is_flag=True, help="Go on with a recreated events topic, from its start.")
@connection_options
def apply(
    connection: Connection, file: str, partitions: int | None, dry_run: bool, resend: bool, adopt_events_topic: bool
) -> None:
    """Create or change the budgets in a TOML file.

    It checks FILE, creates missing topics and publishes what changed. Budgets that FILE leaves out go on.
    `stream-alloc fit` writes such a file from history. For example:

    \b
      [budgets.usd-jpy]
      kind = "sell"       # or buy, knapsack, auction
      stream = "USDJPY"   # the events that it reads
      amount = "1000000"  # how much it may sell
      low = 140           # the bounds that you expect on the price
      high = 170
    """
    budgets = read_budgets(file)
    if dry_run:
        outcome = with_deployment(connection, lambda deployment: preview(deployment, budgets))
    else:
        outcome = with_deployment(
            connection, lambda deployment: publish(deployment, budgets, (), partitions, resend, adopt_events_topic)
        )
    shown = [change for change in outcome.changes if change.verb != "unchanged"]
    if (unchanged := len(outcome.changes) - len(shown)) > _MOST_UNCHANGED_LINES:
        say(f"{unchanged:,} budgets are unchanged")
    else:
        shown = outcome.changes
    for change in shown:
        would = "would be " if dry_run and change.verb != "unchanged" else ""
        say(f"{change.budget.name}: {would}{change.verb}")
        for line in _details(change) + outcome.reach.get(change.budget.name, []):
            say(f"  {line}")
    sent = [change.budget for change in outcome.changes if change.verb != "unchanged" and not change.deletes]
    remark([f"{budget.name}: {line}" for budget in sent for line in advice.in_money(budget)][:20])
    remark([f"warning: {budget.name}: {line}" for budget in sent for line in advice.warnings(budget)][:20])
    if ended := [budget.name for budget in sent if budget.ends is not None and budget.ends <= time.time() * 1000]:
        remark([f"warning: ends has already passed for {listed(ended)}; check the date"])
    remark(f"warning: {line}" for line in outcome.weaknesses)
    if others := outcome.unmentioned:
        names = ", ".join(others[:5]) + (f" and {len(others) - 5} more" if len(others) > 5 else "")
        remark([f"not in this file, and left running: {names} (`stream-alloc delete NAME` ends one)"])


def _details(change: Change) -> list[str]:
    lines = ["its last change had not taken effect"] if change.missed else []
    if change.before:
        before, after = change.before.budget.table(), change.budget.table()
        changed = [key for key in before | after if before.get(key) != after.get(key)]
        lines += [f"{key}: {before.get(key, 'unset')} -> {after.get(key, 'unset')}" for key in changed]
    if floors := change.budget.forecast_floors():
        lines.append(forecast_line(floors))
    return lines
