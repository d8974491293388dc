from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import click
import orjson

from stream_alloc.backtest.market import Rules
from stream_alloc.backtest.report.page import render
from stream_alloc.backtest.run import FILL_LOOKAHEAD, Backtest
from stream_alloc.backtest.summary import CAVEAT, heading, tables, window_notes
from stream_alloc.cli.help import command
from stream_alloc.cli.output import print_json, print_table, progress, remark, say, table
from stream_alloc.cli.reading_options import reading_options
from stream_alloc.core.errors import UsageError, counted, listed, quoted
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.events import SLOTS
from stream_alloc.core.records.values import share
from stream_alloc.readers.files import EventFile, open_pipe, open_text, read_budgets
from stream_alloc.readers.reading import Reading

_OUT = click.Path(dir_okay=False, path_type=Path)
_WINDOWS = 40


@command("prices.csv --budgets budgets.toml", "prices.csv --budgets budgets.toml --report report.html")
@click.argument("file")
@click.option("--budgets", "budgets_file", required=True, metavar="FILE", help="The budgets file to try.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--decisions", type=_OUT, help="Write the decisions here, as JSON Lines.")
@click.option("--report", type=_OUT, help="Write an HTML page with charts here.")
@click.option("--bare-outcomes", is_flag=True, help="Tell an auction budget only whether it won, and what it paid.")
@click.option(
    "--rebid", is_flag=True, help="Take only prices from the file's wins and losses, and let our bids decide."
)
@click.option("--own-fills", is_flag=True, help="Fill no order, however late the file's own fills begin.")
@click.option("--slots", metavar="1,0.8,…", help="What each slot is worth, as a share of the best.")
@reading_options
def backtest(
    reading: Reading,
    file: str,
    budgets_file: str,
    as_json: bool,
    decisions: Path | None,
    report: Path | None,
    slots: str | None,
    **rules: bool,
) -> None:
    """Try budgets on a file of history, beside baselines.

    It decides as a worker would, needs no Kafka and spends nothing. FILE is CSV, JSON, a workbook or Parquet.
    """
    budgets = read_budgets(budgets_file)
    streams = tuple({budget.stream for budget in budgets})
    reading = replace(
        reading, known_streams=streams, stream=reading.stream or (streams[0] if len(streams) == 1 else None)
    )
    with ExitStack() as stack:
        text = stack.enter_context(open_text(file, reading, open_pipe(file)))
        events = EventFile(text, reading)
        out, page = (
            stack.enter_context(_create(path, file, budgets_file)) if path else None for path in (decisions, report)
        )
        lines = orjson.OPT_APPEND_NEWLINE
        test = Backtest(
            budgets,
            (lambda made: out.writelines(orjson.dumps(each, option=lines) for each in made)) if out else None,
            bool(page),
            Rules(**rules, slots=_shares(slots)),
        )
        with progress(lambda: f"{text.share_read():.0%} read, {events.tally.read:,} rows") as update:
            test.run(events.events(), events.first_time, update)
        events.check_some_read()
        if test.bad_numbers == events.tally.read:  # prices of 0 and under, which only a budget can judge
            raise UsageError(f"{text.name}: no row could be read as an event for these budgets: {test.refusal}")
        results = test.results()
        remarks = events.tally.remarks() + _warnings(test, budgets, results, events.first_time)
        if slots is None and any(budget.pricing == "slots" for budget in budgets):
            remarks.append("each auction was played with one slot; --slots gives the worth of several")
        zones = {budget.timezone for budget in budgets} - {"UTC"}
        if zones and reading.timezone == "UTC" and events.zoneless:
            remarks.append(f"times with no zone were read as UTC; if they are local, set --timezone {min(zones)}")
        if page:
            page.write(render(f"Backtest of {Path(text.name).name}", results, test.traces, remarks).encode())
    remark(remarks)
    if as_json:
        print_json({"budgets": results, "rows": {"read": events.tally.read, "skipped": events.tally.skipped}})
        return
    for result in results:
        say(f"{result['budget']}: {heading(result)}")
        for at, (header, rows) in enumerate(tables(result, _WINDOWS)):
            if at:
                say("")
            print_table(table(header, rows))
        for note in window_notes(result):
            say(note)
        say("")
    say(f"{counted(events.tally.read, 'row')} read, {events.tally.skipped:,} skipped. {CAVEAT}")


def _shares(text: str | None) -> tuple[float, ...]:
    with suppress(ValueError):
        shares = tuple(float(share(each)) for each in text.split(",")) if text is not None else ()
        if len(shares) <= len(SLOTS) + 1 and list(shares) == sorted(shares, reverse=True):
            return shares
    raise UsageError(f"--slots is {quoted(text)}; give up to {len(SLOTS) + 1} falling shares, such as 1,0.8,0.48")


def _create(path: Path, *inputs: str) -> IO[bytes]:
    try:
        if path.is_file() and any(Path(name).exists() and path.samefile(name) for name in inputs):
            raise UsageError(f"{path} is an input, and would be overwritten")
        return path.open("wb")
    except OSError as error:
        raise UsageError(f"can't write {path}: {error.strerror}") from None


def _had_offers(window: dict[str, Any]) -> bool:
    return window["ratio"] is not None or bool(window.get("best_price"))


def _warnings(
    test: Backtest, budgets: list[Budget], results: list[dict[str, Any]], first_time: int | None
) -> list[str]:
    warnings = []
    if test.refused:
        warnings.append(f"{counted(test.refused, 'event')} would be dead-lettered, such as: {test.refusal}")
    if test.market.ignored_fills:
        warnings.append(
            f"{counted(test.market.ignored_fills, 'fill')} ignored: with none in the first {FILL_LOOKAHEAD:,} events, "
            "orders were filled whole; --own-fills uses the file's instead"
        )
    if unpriced := test.market.unpriced_auctions():
        warnings.append(f"{counted(unpriced, 'auction')} left out, for want of an outcome with a price")
    outbid = [each["budget"] for each in results if any("rival" in one.get("held_back", ()) for one in each["windows"])]
    if outbid:
        warnings.append(
            f"campaigns on one stream bid against each other, and outbid {listed(outbid)}. To compare amounts, "
            "try each in a backtest of its own, or see what 20% more or less would have earned"
        )
    idle = [each["budget"] for each in results if not any(map(_had_offers, each["windows"]))]
    if idle:
        warnings.append(f"no offer reached {listed(idle)}; check its stream, kind and window")
    if beyond := test.mostly_beyond_bounds():
        warnings.append(
            f"most prices lay beyond the bounds of {listed(beyond)}; `stream-alloc fit FILE` suggests others"
        )
    if any(each.participation and each.name in idle for each in budgets):
        warnings.append("with participation, a quote needs a size; --map size=COLUMN names one")
    past = [each.name for each in budgets if each.ends and first_time and each.ends <= first_time]
    if past:
        warnings.append(f"{listed(past)} ended before the file begins, so its ratio means nothing")
    if test.unread_streams:
        warnings.append(
            f"no budget reads some streams, such as {listed(test.unread_streams)}; "
            f"the budgets read {listed({budget.stream for budget in budgets})}"
        )
    if first_time is None and any(budget.period or budget.starts or budget.ends for budget in budgets):
        warnings.append("the file has no times, so every row counts as arriving now; --map ts=COLUMN names them")
    return warnings
