"""What the user said about the input, and the account of what became of it."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice
from typing import Any, Final, NamedTuple

from stream_alloc.core.errors import EventError, counted, printable, quoted
from stream_alloc.core.limits import LATEST_MS
from stream_alloc.core.records.events import SLOTS

NO_TIME: Final = LATEST_MS  # the `ts` of an event that gave none
NO_COLUMN: Final = "none"  # as in --map ts=none


def _sizes(side: str) -> tuple[str, ...]:
    words = ("size", "siz", "sz", "qty", "quantity", "volume", "amount")
    return tuple(f"{best}{side}{word}" for best in ("", "best") for word in words)


# The usual headers for each field, best first, in lower case and without punctuation.
ALIASES: Final[dict[str, tuple[str, ...]]] = {
    "stream": ("stream", "symbol", "ticker", "pair", "instrument", "productid"),
    "id": ("id", "eventid", "itemid", "auctionid"),
    "ts": (
        "ts",
        "timestamp",
        "datetime",
        "date",
        "time",
        "localtime",
        "gmttime",
        "utctime",
        "timeperiod",
        "observationdate",
        "opentime",
        "epoch",
        "unix",
        "datum",
    ),
    "type": ("type",),
    "price": (
        "price",
        "close",
        "closelast",
        "closeprice",
        "closingprice",
        "last",
        "lastprice",
        "rate",
        "exchangerate",
        "obsvalue",
    ),
    "size": ("size", "qty", "quantity", "lastsize", "tradesize"),
    "bid": ("bid", "bidprice", "bestbid", "bestbidprice"),
    "bid_size": _sizes("bid"),
    "ask": ("ask", "askprice", "bestask", "bestaskprice", "offer", "ofr"),
    "ask_size": (*_sizes("ask"), *_sizes("offer"), *_sizes("ofr")),
    "per": (),  # how many units a price is for
    "value": ("value",),
    "weight": ("weight",),
    "cost": ("cost",),
    "floor": ("floor", "bidfloor", "floorprice"),
    "min_to_win": ("mintowin", "minbidtowin", "minimumbidtowin"),
    "click_rate": ("clickrate", "pctr"),
    **{name: (name.replace("_", ""),) for name in SLOTS},
}
FIELDS: Final = (*ALIASES, "values", "budget", "order", "filled", "final", "amount", "spent", "offers")
QUOTES: Final = frozenset(("price", "bid", "ask"))
COSTS: Final = frozenset(("value", "weight", "cost"))
OFFERS: Final = QUOTES | COSTS
OF_AUCTIONS: Final = ("floor", "min_to_win", "click_rate", *SLOTS)
OPTIONAL: Final = ("size", "bid_size", "ask_size", *OF_AUCTIONS)  # unknown where they can't be read
_NUMBERING: Final = re.compile(r"^\d\d?[a-z]?\. ")
_EXAMPLES: Final = 5


@dataclass(frozen=True, slots=True)
class Reading:
    stream: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    format: str | None = None
    select: str | None = None
    dates: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    epoch: str | None = None
    timezone: str = "UTC"
    encoding: str | None = None
    delimiter: str | None = None
    skip_lines: int = 0
    sheet: str | None = None
    blank_value: str = "skip"
    totals: str | None = None
    known_streams: tuple[str, ...] = ()  # names that can settle a code page
    scales: dict[str, Decimal] = field(default_factory=dict)  # factors, by field
    aliases: dict[str, tuple[str, ...]] = field(default_factory=ALIASES.copy)  # others, for a table of no events


class Unread(NamedTuple):
    """A message that should become a dead letter."""

    error: EventError
    key: bytes | None
    value: bytes | None


@dataclass(slots=True)
class _Rows:
    """Rows of which one thing is to be said. Their lines are not always known."""

    remark: str
    noun: str = "row"
    count: int = 0
    lines: list[int] = field(default_factory=list)

    def add(self, line: int) -> None:
        self.count += 1
        if line and len(self.lines) <= _EXAMPLES:
            self.lines.append(line)

    def __str__(self) -> str:
        if not self.lines:
            return counted(self.count, self.noun)
        return f"{counted(self.count, 'row')} (line{'s' if self.count > 1 else ''} {listed(self.lines, _EXAMPLES)})"


class Tally:
    """Bounded however much goes wrong: a cause is a reason and a field, and keeps a few line numbers."""

    def __init__(self) -> None:
        self.read = 0
        self.passed = 0
        self.errors = 0
        self.source = ""  # the format, and which of its names became which field
        self.summary: list[str] = []
        self.notes: list[str] = []
        self.replies: list[str] = []
        self._skips: dict[tuple[str, str], _Rows] = {}
        self.marks: dict[str, _Rows] = {}

    @property
    def skipped(self) -> int:
        return sum(rows.count for rows in self._skips.values())

    def skip(self, line: int, error: EventError) -> None:
        subject = str(error).partition(" ")[0]
        cause = error.reason, subject if subject in FIELDS else ""
        self._skips.setdefault(cause, _Rows(str(error), "message")).add(line)

    def mark(self, line: int, remark: str) -> None:
        """Counts a row that was changed or left out on purpose. The count goes where `remark` has {rows}."""
        self.marks.setdefault(remark, _Rows(remark)).add(line)

    def error_reply(self, text: str) -> None:
        self.errors += 1
        if len(self.replies) < _EXAMPLES:
            self.replies.append(f"the source replied with an error: {text}")

    def remarks(self) -> list[str]:
        marked = [rows.remark.replace("{rows}", str(rows), 1) for rows in self.marks.values()]
        return [printable(remark) for remark in self.summary + self.notes + marked] + self.losses()

    def losses(self) -> list[str]:
        remarks = list(self.replies)
        for rows in sorted(self._skips.values(), key=lambda rows: -rows.count):
            remarks.append(f"skipped {rows}{', such as' if rows.count > 1 else ''}: {rows.remark}")
        if self.passed:
            passed = counted(self.passed, "message")
            remarks.append(f"passed over {passed} with no offer, such as heartbeats and off-market prints")
        return [printable(remark) for remark in remarks]


def listed(names: Collection[object], most: int, spell: Callable[[Any], str] = quoted) -> str:
    return ", ".join(map(spell, islice(names, most))) + (", …" if len(names) > most else "")


def simplified(header: str) -> str:
    """A header without case, punctuation, a number before it or a unit in brackets."""
    header = _NUMBERING.sub("", header)
    for opening in "([":
        header = header.partition(opening)[0] or header
    return "".join(char for char in header.casefold() if char.isalnum())
