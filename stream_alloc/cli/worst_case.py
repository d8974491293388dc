import time

import click

from stream_alloc.backtest.summary import figure, share
from stream_alloc.backtest.worst_case import Unplayable, WorstCase, play
from stream_alloc.cli.help import command
from stream_alloc.cli.output import print_table, remark, say, table
from stream_alloc.core.errors import UsageError, listed
from stream_alloc.core.records.budget import Budget
from stream_alloc.readers.files import read_budgets


@command("budgets.toml", "budgets.toml usd-jpy", name="worst-case")
@click.argument("file")
@click.argument("names", nargs=-1)
def worst_case(file: str, names: tuple[str, ...]) -> None:
    """Show what a budget's floor means, beside equal slices.

    Offers creep to a peak in the first tenth of a window, and then stay at the worst bound. It plays that against each
    budget in FILE, or those in NAMES. It needs no Kafka and spends nothing.
    """
    budgets = read_budgets(file)
    if unknown := set(names) - {budget.name for budget in budgets}:
        raise UsageError(f"{file} has no budget {listed(unknown)}")
    played = False
    for budget in budgets:
        if names and budget.name not in names:
            continue
        try:
            _show(budget, play(budget, time.time_ns() // 1_000_000))
            played = True
        except Unplayable as why:
            remark([f"{budget.name} is not played: {why}"])
    if not played:
        raise UsageError("no budget could be played")
    say("These are shares of the best in hindsight, on offers made to hurt. For usual ones, run a backtest.")


def _show(budget: Budget, case: WorstCase) -> None:
    turn = "down to a low, and then stay at the top" if budget.kind == "buy" else "up to a peak, and then crash"
    say(f"{budget.name}: {'prices' if budget.trades else 'offers'} creep {turn}")
    rows = [[figure(peak), *map(share, shares)] for peak, *shares in case.results]
    worst = [
        min((each for each in column if each is not None), default=None) for column in zip(*case.results, strict=True)
    ]
    header = ["low" if budget.kind == "buy" else "peak", "this budget", "equal slices", "floor"]
    print_table(table(header, [*rows, ["worst", *map(share, worst[1:])]]))
    for note in case.notes:
        say(note)
    say("")
