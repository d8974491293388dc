"""Results to standard output, remarks and progress to standard error. Users' text is never markup."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Final

import click
import orjson
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stream_alloc.backtest.summary import figure, share
from stream_alloc.core.errors import printable

NO_WORKER: Final = "no worker is running, so events wait in Kafka; start one with `stream-alloc run`"


def say(line: str) -> None:
    click.echo(printable(line))


def remark(lines: Iterable[str]) -> None:
    for line in lines:
        click.echo(printable(line), err=True)


def print_bytes(data: bytes) -> None:
    """For files and programs, which take UTF-8 whatever the locale."""
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def print_json(document: object) -> None:
    print_bytes(orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Table:
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for at, title in enumerate(header):
        drawn.add_column(title, justify="left" if at < text_columns else "right", overflow="fold")
    for row in rows:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    return drawn


def print_table(drawn: Table) -> None:
    Console(width=400).print(drawn)  # a long line is better than an amount cut in two


def progress_cells(status: dict[str, Any]) -> list[str]:
    """Utilization, threshold, the likely ALG/OPT, the least that it is, and the floor."""
    return [
        f"{status['utilization']:.1%}",
        figure(status["threshold"]),
        share(status["ratio_estimate"]),
        share(status["ratio"]),
        share(status["ratio_floor"]),
    ]


def forecast_line(floors: dict[str, Any]) -> str:
    right, wrong = floors["ratio_if_right"], floors["ratio_if_wrong"]
    return (
        f"ALG/OPT at least {right:.3f} if the forecast is right (ratio {1 / right:.3f}), "
        f"{wrong:.3f} if it is wrong (ratio {1 / wrong:.3f})"
    )


@contextmanager
def progress(describe: Callable[[], str]) -> Iterator[Callable[[], None]]:
    """Yields a cheap function to call often. A short run shows nothing."""
    terminal = sys.stderr.isatty()
    due, shown = time.monotonic() + (1 if terminal else 5), False

    def update() -> None:
        nonlocal due, shown
        if time.monotonic() >= due:
            due, shown = time.monotonic() + (0.2 if terminal else 10), True
            click.echo(f"\r{describe()}\x1b[K" if terminal else describe(), err=True, nl=not terminal)

    try:
        yield update
    finally:
        if shown and terminal:
            click.echo("\r\x1b[K", err=True, nl=False)
