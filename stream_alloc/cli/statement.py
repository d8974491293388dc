import asyncio
import gc
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any, Final

import click
import orjson

from stream_alloc.books import statement as books
from stream_alloc.books.postings import Progress
from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import print_bytes, progress, remark
from stream_alloc.cli.plain_table import table_lines
from stream_alloc.cli.running import with_deployment
from stream_alloc.core.errors import printable
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.settings import Connection

_PAGE_ROWS: Final = 1000
_BAR: Final = 30
# What a spreadsheet would run as a formula, or change as a number or a date.
_NOT_KEPT: Final = re.compile(r"\s*[-=+@＝＋－＠]|(?:0\d+|\d{16,}|[\d.]+[eE][-+]?\d+|\d+[-/:][-/:\d]+)$")
_NOT_PLAIN: Final = re.compile(r'[^ -~]|[",;]')


@command("", "weekly-yen --from 2026-03-01 --to 2026-04-01 --by posting --format csv > march.csv")
@click.argument("budgets", nargs=-1, metavar="[BUDGET]...")
@click.option("--from", "start", metavar="TIME", help="A date or time, in each budget's time zone unless it names one.")
@click.option("--to", "end", metavar="TIME", help="The first moment to leave out.")
@click.option("--by", type=click.Choice(books.BY), default="window", help="A row for each.")
@click.option("--format", "form", type=click.Choice(["table", "csv", "json"]), default="table", help="How to print it.")
@connection_options
def statement(
    connection: Connection, budgets: tuple[str, ...], start: str | None, end: str | None, by: str, form: str
) -> None:
    """List or sum what was traded or spent, for accounting.

    It reads the postings of budgets with ledger = true. A correction counts at the time of what it corrects. Gains are
    in money, before fees, against each window's mean price (TWAP) and its first.
    """

    async def work(deployment: Deployment) -> list[str]:
        with progress_bar() as show:
            found = await books.statement(deployment, budgets, start, end, by, show)
            page, is_first = list[books.Row](), True
            async for row in found.rows:
                if len(page) == _PAGE_ROWS:  # a reader that stalls must not stall the loop
                    await asyncio.to_thread(print_bytes, _PAGES[form](found.columns, page, is_first))
                    page, is_first = [], False
                page.append(row)
        print_bytes(_PAGES[form](found.columns, page, is_first) + b"\n]}\n" * (form == "json"))
        return found.notes + ["there are no postings in that time"] * (not page)

    gc.set_threshold(50_000)  # or it would walk each page of rows, which has no cycles
    remark(with_deployment(connection, work))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    counts = [0, 1]

    def describe() -> str:
        read, total = counts
        return f"{('#' * (_BAR * read // total)).ljust(_BAR, '.')} {read:,} of {total:,} postings"

    with progress(describe) as update:

        def show(read: int, total: int) -> None:
            counts[:] = read, total
            update()

        yield show


def _json(columns: list[str], rows: list[books.Row], is_first: bool) -> bytes:
    lines = orjson.dumps(rows)[1:-1].replace(b'},{"budget":', b'},\n{"budget":')  # inside a string a quote is escaped
    return (b'{"rows": [\n' if is_first else b",\n") + lines


def _csv(columns: list[str], rows: list[books.Row], is_first: bool) -> bytes:
    cells = {column: ["" if (cell := row.get(column)) is None else str(cell) for row in rows] for column in columns}
    for column in cells.keys() & books.TEXTS:
        texts = set(cells[column])
        if _NOT_PLAIN.search("".join(texts)) or any(map(_NOT_KEPT.match, texts)):
            cells[column] = list(map(_as_text, cells[column]))
    # The csv module would take a third of a long statement's time, and only users' text can need quotes.
    text = "".join([",".join(line) + "\r\n" for line in chain([columns] * is_first, zip(*cells.values(), strict=True))])
    return text.encode("utf-8-sig" if is_first and not text.isascii() else "utf-8")  # or Excel would guess a code page


def _as_text(text: str) -> str:
    text = printable("'" + text if _NOT_KEPT.match(text) else text)
    return '"' + text.replace('"', '""') + '"' if '"' in text or "," in text or ";" in text else text


def as_table(columns: list[str], rows: list[books.Row]) -> str:
    shown = [column for column in columns if column != "booked" and any(row.get(column) is not None for row in rows)]
    cells = ([_cell(row.get(column)) for column in shown or columns] for row in rows)
    texts = next((at for at, column in enumerate(shown) if column in ("number", "postings")), 0)
    return "\n".join([*table_lines(shown or columns, cells, texts), ""])


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


_PAGES: Final[dict[str, Callable[[list[str], list[books.Row], bool], bytes]]] = {
    "table": lambda columns, rows, is_first: as_table(columns, rows).encode(),
    "csv": _csv,
    "json": _json,
}
