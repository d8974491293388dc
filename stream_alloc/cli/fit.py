from collections.abc import Callable, Iterator
from dataclasses import replace
from math import isnan
from pathlib import Path

import click

from stream_alloc.cli.help import command
from stream_alloc.cli.output import print_bytes, progress, remark
from stream_alloc.cli.reading_options import reading_options
from stream_alloc.core.errors import UsageError, printable
from stream_alloc.core.records.budget import KEYS
from stream_alloc.core.records.events import Event
from stream_alloc.core.times import PERIODS
from stream_alloc.fit.blocks import Wanted
from stream_alloc.fit.budgets import fit as fit_budgets
from stream_alloc.readers.files import EventFile, open_pipe, open_text
from stream_alloc.readers.reading import Reading


@command("prices.csv --stream USDJPY > budgets.toml", "log.csv --kind auction --amount 500 --period day > budgets.toml")
@click.argument("file")
@click.option("--kind", type=click.Choice(list(KEYS)), help="The kind of budget.  [default: by the data]")
@click.option("--amount", help="The budget's amount, for one period.  [default: a placeholder]")
@click.option(
    "--amount-in", type=click.Choice(["base", "quote"]), help="A trade: quote counts the money.  [default: base]"
)
@click.option("--period", type=click.Choice(PERIODS), help="Fit a paced budget, or a trade's schedule, for each one.")
@click.option(
    "--click-rate", metavar="RATE", type=click.FloatRange(1e-9, 1), help="Pay per click: the rate where a row has none."
)
@click.option("--pricing", type=click.Choice(["second", "first", "slots"]), help="Of an auction.  [default: second]")
@click.option("--target", type=click.FloatRange(1e-12, 1e12), help="The least value for each unit spent (ROAS).")
@reading_options
def fit(
    reading: Reading,
    file: str,
    kind: str | None,
    amount: str | None,
    amount_in: str | None,
    period: str | None,
    click_rate: float | None,
    pricing: str | None,
    target: float | None,
) -> None:
    """Print a budgets file with bounds taken from history.

    FILE holds prices, or values and costs. It needs no Kafka. Try the result with `stream-alloc backtest`.
    """
    name = printable(Path(file).name.partition(".")[0])[:100] if file != "-" else ""
    reading = replace(reading, stream=reading.stream or name or "offers")
    if click_rate and isnan(click_rate):
        raise UsageError("--click-rate must be a chance, such as 0.04")
    if target and isnan(target):
        raise UsageError("--target must be a number, such as 1.5")
    if click_rate or pricing:
        if kind not in (None, "auction"):
            raise UsageError("--click-rate and --pricing are for --kind auction")
        kind = "auction"
    wanted = Wanted(kind, amount, period, reading.timezone, click_rate, pricing, target, in_money=amount_in == "quote")
    with open_text(file, reading, open_pipe(file)) as text:
        events = EventFile(text, reading)
        with progress(lambda: f"{text.share_read():.0%} read, {events.tally.read:,} rows") as update:
            budgets, warnings = fit_budgets(_with_progress(events.events(), update), wanted)
        events.check_some_read()
    if not budgets:
        raise UsageError(warnings[0])
    remark(events.tally.remarks() + [f"warning: {warning}" for warning in warnings])
    print_bytes(budgets.encode())


def _with_progress(events: Iterator[Event], update: Callable[[], None]) -> Iterator[Event]:
    for count, event in enumerate(events):
        if count % 4096 == 0:
            update()
        yield event
