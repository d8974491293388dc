import sys
from typing import Any

import click

from stream_alloc.books import adjusting, reconciling
from stream_alloc.books.export_rows import read_export
from stream_alloc.books.postings import open_books, read_budgets
from stream_alloc.cli.help import command
from stream_alloc.cli.options import connection_options
from stream_alloc.cli.output import print_json, remark, say
from stream_alloc.cli.plain_table import table_lines
from stream_alloc.cli.reading_options import reading_options
from stream_alloc.cli.running import with_deployment
from stream_alloc.cli.statement import progress_bar
from stream_alloc.core.errors import UsageError, counted, quoted
from stream_alloc.core.records.stored import ALWAYS, NEVER
from stream_alloc.core.times import format_rfc3339
from stream_alloc.deployment.prefix import Deployment
from stream_alloc.kafka.settings import Connection
from stream_alloc.readers.files import open_pipe, open_text
from stream_alloc.readers.reading import Reading
from stream_alloc.readers.text import TextFile

_KINDS = {"missing": "missing from the ledger", "extra": "only in the ledger", "different": "different"}


@command("weekly-yen trades.csv", "shoes bill.csv --from 2026-03-01 --to 2026-04-01 --map ref='Click ID' --book")
@click.argument("budget")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option("--from", "start", metavar="TIME", help="In the budget's time zone.  [default: the file's first time]")
@click.option("--to", "end", metavar="TIME", help="The first moment to leave out.  [default: after the file's last]")
@click.option("--book", is_flag=True, help="Send the adjustments that make the ledger agree with the file.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@reading_options
@connection_options
def reconcile(connection: Connection, reading: Reading, file: str, as_json: bool, **asked: Any) -> None:
    """Compare the ledger with a venue's or an ad server's export.

    FILE has the columns ref, ts, amount and, for trades, price; --map fee=COLUMN compares fees too. A ref is an order's
    seq, its venue_id, or an auction's id. The file must hold all of this budget's trades in the span, and no others. It
    exits 1 if a difference is left.
    """
    with open_text(file, reading, open_pipe(file)) as text:
        report = with_deployment(connection, lambda deployment: _compare(deployment, text, reading, **asked))
    rows = report["differences"]
    left = [row for row in rows if not row["booked"]]
    if as_json:
        print_json(report)
    else:
        say(f"compared {report['from'] or 'the beginning'} to {report['to'] or 'now'}")
        header = [key for key in (rows[0] if rows else ()) if key != "booked" and any(row[key] for row in rows)]
        cells = ([str((row | {"kind": _KINDS[row["kind"]]})[key] or "") for key in header] for row in rows)
        click.echo("\n".join(table_lines(header, cells, text_columns=len(header))) if rows else "no differences")
        say(f"{report['agreed']:,} agree, {counted(len(rows), 'difference')}, {len(rows) - len(left):,} booked")
    if not asked["book"] and any(not row["obstacle"] for row in left):
        remark(["--book sends the adjustments that make the ledger agree with the file"])
    sys.exit(1 if left or report["skipped_rows"] else 0)


async def _compare(
    deployment: Deployment,
    file: TextFile,
    reading: Reading,
    *,
    budget: str,
    start: str | None,
    end: str | None,
    book: bool,
) -> dict[str, Any]:
    manifest, budgets = await read_budgets(deployment, [budget])
    export, zone = read_export(file, reading, budgets[budget]), budgets[budget].timezone
    books = await open_books(deployment, [budgets[budget]], manifest.homes)
    if not books:
        raise UsageError(f"budget {quoted(budget)} has no postings of its own; set ledger = true, and apply it")
    with progress_bar() as show:
        found = await reconciling.reconcile(deployment, books[0], export, start, end, show)
    remark([*export.notes, *books[0].doubts()])
    sent = [
        each for difference in found.differences if book and not difference.obstacle for each in difference.adjustments
    ]
    answers = {each.id: each for each in await adjusting.adjust(deployment, budget, sent)} if sent else {}
    rows = []
    for each in found.differences:
        own = [answers[adjustment["id"]] for adjustment in each.adjustments if adjustment["id"] in answers]
        failed = next((answer.message for answer in own if answer.outcome in ("refused", "pending")), None)
        row = {"ref": each.ref, "venue_id": each.theirs if each.theirs != each.ref else None, "kind": each.kind}
        row["time"] = None if each.ts is None else format_rfc3339(each.ts, zone)
        for name, side in (("ledger", each.ledger), ("file", each.export)):
            price = side.average_price(budgets[budget].counts_money) if side else None
            row[f"{name}_amount"] = f"{side.amount:f}" if side else None
            row[f"{name}_price"] = None if price is None else f"{float(price):.12g}"
            row[f"{name}_fee"] = f"{side.fee:f}" if side and export.has_fees else None
        rows.append(row | {"obstacle": each.obstacle or failed, "booked": bool(own) and not failed})
    span = [None if ts in (ALWAYS, NEVER) else format_rfc3339(ts, zone) for ts in (found.start, found.end)]
    return {"from": span[0], "to": span[1], "agreed": found.agreed, "skipped_rows": export.skipped, "differences": rows}
