"""Flags that say how to read a file or a feed."""

import functools
import re
from dataclasses import fields
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import click

from stream_alloc.cli.flags import Command, Count, flag, with_flags
from stream_alloc.core.errors import UsageError, quoted
from stream_alloc.readers.dates import by_pattern
from stream_alloc.readers.messages.formats import FORMATS
from stream_alloc.readers.reading import FIELDS, OFFERS, OPTIONAL, QUOTES, Reading

_ORDERS = ("day-first", "month-first", "year-first", "year-month")
_SCALED = (*sorted(OFFERS), *OPTIONAL, "amount", "filled", "quantity", "fee")
_OF_EXPORTS = ("ref", "quantity", "fee")  # for `reconcile`
# A cost may be an item's weight, and a price may come as a quote.
_SCALED_WITH = {"price": QUOTES, "cost": ("cost", "weight"), "weight": ("cost", "weight")}


def reading_options(command: Command) -> Command:
    """Passes the command a `reading`."""

    @functools.wraps(command)
    def told(**given: Any) -> Any:
        given["columns"] = dict(map(_mapping, given["columns"]))
        given["scales"] = {name: factor for text in given["scales"] for name, factor in _scales(text).items()}
        given["delimiter"] = {"tab": "\t", "\\t": "\t", "space": " "}.get(given["delimiter"], given["delimiter"])
        if given["delimiter"] is not None and (len(given["delimiter"]) != 1 or given["delimiter"] in '"\r\n'):
            raise UsageError("--delimiter must be one character, tab or space")
        try:
            ZoneInfo(given["timezone"])
        except (KeyError, ValueError, OSError):
            raise UsageError(f"--timezone {quoted(given['timezone'])} is no IANA name such as Europe/Berlin") from None
        if given["time_format"]:
            _check_pattern(given["time_format"])
        reading = Reading(**{each.name: given.pop(each.name) for each in fields(Reading) if each.name in given})
        return command(reading=reading, **given)

    options = [
        flag(
            "--map",
            "columns",
            multiple=True,
            metavar="FIELD=COLUMN",
            help="As in price=Close. COLUMN is a header, a number from 1, 1+2 to join two, or none. Repeatable.",
        ),
        flag("--scale", "scales", multiple=True, metavar="FIELD=FACTOR", help="As in cost=1e-6. Repeatable."),
        flag("--format", type=click.Choice(list(FORMATS), case_sensitive=False), help="A known feed's messages."),
        flag("--select", metavar="JMESPATH", help="An expression that yields events from each JSON message."),
        flag("--dates", type=click.Choice(_ORDERS), help="The order of day, month and year, if unclear."),
        flag(
            "--time-format",
            metavar="PATTERN",
            help="For strptime, as in '%d.%m.%Y %Hh%M'. A last * skips the rest.",
        ),
        flag("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, if unclear."),
        flag("--epoch", type=click.Choice(["s", "ms", "us", "ns", "excel"]), help="The unit of numeric times."),
        flag("--timezone", default="UTC", help="The zone of times that give none."),
        flag("--encoding", help="The file's encoding, if unclear."),
        flag("--delimiter", help="One character, tab or space, if unclear."),
        flag("--skip-lines", type=Count(0), default=0, help="Lines to ignore at the top."),
        flag("--sheet", metavar="NAME", help="A workbook's sheet, by name or number, if several hold numbers."),
        flag("--totals", type=click.Choice(["keep", "skip"]), help="Rows of totals.  [default: by their label]"),
        flag("--blank-value", type=click.Choice(["skip", "zero"]), default="skip", help="Items with no value."),
    ]
    stream = flag("--stream", metavar="NAME", help="The stream of the events, if the input names none.")
    return stream(with_flags(options, "If the input is misread")(told))


def _check_pattern(pattern: str) -> None:
    now = datetime.now(UTC)
    try:
        # strptime would take a missing year for 1900, and drop a zone's name.
        usable = "%Z" not in pattern and by_pattern(now.strftime(pattern), pattern).year == now.year
    except (ValueError, re.error):
        usable = False
    if not usable:
        raise UsageError(f"--time-format {quoted(pattern)} must have a year, each of strptime's codes once, and no %Z")


def _scales(text: str) -> dict[str, Decimal]:
    field, _, factor = text.lower().replace(" ", "").partition("=")
    if field not in _SCALED or not re.fullmatch(r"\d*\.?\d+(e[+-]?\d\d?)?", factor) or not float(factor):
        raise UsageError(
            f"--scale {quoted(text)} must be FIELD=FACTOR, with a factor above 0 and FIELD one of {', '.join(_SCALED)}"
        )
    return dict.fromkeys(_SCALED_WITH.get(field, [field]), Decimal(factor))


def _mapping(text: str) -> tuple[str, str]:
    field, _, column = text.partition("=")
    field = field.strip().lower()
    field = {"time": "ts", "date": "ts", "timestamp": "ts", "symbol": "stream"}.get(field, field)
    if field not in (*FIELDS, *_OF_EXPORTS) or not column:
        raise UsageError(
            f"--map {quoted(text)} must be FIELD=COLUMN, with FIELD one of {', '.join((*FIELDS, *_OF_EXPORTS))}"
        )
    return field, column
