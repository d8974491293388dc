"""What the user said about the input, and the account of what became of it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from stream_alloc.core.errors import EventError, counted, printable
from stream_alloc.core.limits import LATEST_MS

FIELDS: Final = ("stream", "id", "ts", "type", "price", "bid", "ask", "value", "weight", "cost")
NO_TIME: Final = LATEST_MS  # the `ts` of an event that gave none

# The usual headers for each field, best first, in lower case and without punctuation.
ALIASES: Final = {
    "stream": ("stream", "symbol", "ticker", "pair", "instrument", "productid"),
    "id": ("id", "eventid", "itemid", "auctionid"),
    "ts": (
        *("ts", "timestamp", "datetime", "date", "time", "localtime", "gmttime", "utctime", "timeperiod"),
        *("observationdate", "opentime", "epoch", "unix", "datum"),
    ),
    "type": ("type",),
    "price": ("price", "close", "closelast", "closeprice", "closingprice", "last", "lastprice", "rate", "exchangerate"),
    "bid": ("bid", "bidprice", "bestbid"),
    "ask": ("ask", "askprice", "bestask", "offer"),
    "value": ("value",),
    "weight": ("weight",),
    "cost": ("cost",),
}
_EXAMPLES: Final = 5


@dataclass(frozen=True, slots=True)
class Reading:
    stream: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    format: str | None = None
    select: str | None = None
    dates: str | None = None
    decimal: str | None = None
    epoch: str | None = None
    timezone: str = "UTC"
    encoding: str | None = None
    delimiter: str | None = None
    skip_lines: int = 0
    known_streams: tuple[str, ...] = ()  # names that can settle a code page


class Unread(NamedTuple):
    """A message that should become a dead letter."""

    error: EventError
    key: bytes | None
    value: bytes | None


class Tally:
    """Bounded however much goes wrong: a cause is a reason and a field, and keeps a few line numbers."""

    def __init__(self) -> None:
        self.read = 0
        self.passed = 0
        self.errors = 0
        self.notes: list[str] = []
        self.replies: list[str] = []
        self._counts: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], tuple[str, list[int]]] = {}

    @property
    def skipped(self) -> int:
        return self._counts.total()

    def skip(self, line: int, error: EventError) -> None:
        subject = str(error).partition(" ")[0]
        cause = (error.reason, subject if subject in FIELDS else "")
        self._counts[cause] += 1
        lines = self._examples.setdefault(cause, (str(error), []))[1]
        if len(lines) < _EXAMPLES:
            lines.append(line)

    def error_reply(self, text: str) -> None:
        self.errors += 1
        if len(self.replies) < _EXAMPLES:
            self.replies.append(f"the source replied with an error: {text}")

    def remarks(self) -> list[str]:
        remarks = self.notes + self.replies
        for cause, count in self._counts.most_common():
            message, lines = self._examples[cause]
            where = ", ".join(map(str, lines)) + (", …" if count > len(lines) else "")
            plural = "s" if count > 1 else ""
            what = f"row{plural} (line{plural} {where})" if lines[0] else f"message{plural}"
            remarks.append(f"skipped {count:,} {what}{', such as' if plural else ''}: {message}")
        if self.passed:
            remarks.append(f"passed over {counted(self.passed, 'message')} with no offer, such as heartbeats")
        return [printable(remark) for remark in remarks]


def simplified(header: str) -> str:
    """A header without case, punctuation or a unit in brackets."""
    for opening in "([":
        header = header.partition(opening)[0] or header
    return "".join(char for char in header.casefold() if char.isalnum())
