"""The one way in which `feed`, `backtest` and `fit` read a file."""

import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain, islice
from pathlib import Path
from typing import IO, Final
from unicodedata import normalize
from zoneinfo import ZoneInfo

from stream_alloc.core.errors import BudgetError, UsageError, counted
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.definitions import parse_budgets_toml
from stream_alloc.core.records.events import Event
from stream_alloc.readers.convert.detect import as_text
from stream_alloc.readers.messages.json_file import JsonFile
from stream_alloc.readers.order import SAMPLE_ROWS, Steps, by_time, unfolded
from stream_alloc.readers.reading import Reading, Tally, Unread
from stream_alloc.readers.tables.table import Table
from stream_alloc.readers.text import TextFile, naming

_JSON: Final = re.compile(r"""\s*(\{\s*(["'}]|$)|\[\s*([\[{"\d\]]|$))""")


def open_pipe(source: str) -> IO[bytes] | None:
    """Standard input, or a named pipe. None for a file, which can be read twice."""
    if source == "-":
        return open(sys.stdin.fileno(), "rb", closefd=False)
    path = Path(source)
    return path.open("rb") if path.is_fifo() or path.is_char_device() else None


@contextmanager
def open_text(source: str, reading: Reading | None, pipe: IO[bytes] | None, start: bytes = b"") -> Iterator[TextFile]:
    """With a `reading`, a file of any format as text. `start` is what has already been taken from the pipe."""
    name = "standard input" if source == "-" else source
    with tempfile.TemporaryDirectory(prefix="stream-alloc-") if reading or pipe else nullcontext("") as folder:
        path = Path(folder, "input") if pipe else Path(source)
        if pipe:  # some choices need a whole column
            with path.open("wb") as copy:
                copy.write(start)
                shutil.copyfileobj(pipe, copy)
        yield as_text(path, name, reading, Path(folder)) if reading else TextFile(path, name)


def read_budgets(source: str) -> list[Budget]:
    with open_text(source, None, open_pipe(source)) as file, file.open() as stream:
        text = stream.read().replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    try:
        budgets = parse_budgets_toml(text)
    except BudgetError as error:
        typeset = "not TOML" in str(error) and re.search("[“”‘’\u00a0]", text)
        hint = "; it has curly quotes or no-break spaces, as a word processor leaves" if typeset else ""
        raise BudgetError(f"{file.name}: {error}{hint}") from None
    if file.guessed and not all((budget.name + budget.stream).isascii() for budget in budgets):
        raise BudgetError(f"{file.name} is not UTF-8, so its names may be misread; save it as UTF-8")
    return budgets


class EventFile:
    """Making one settles how the file is read, or raises UsageError where that can't be told."""

    def __init__(self, file: TextFile, reading: Reading) -> None:
        self.file = file
        self.tally = Tally()
        self._reading = reading
        with naming(file.name):
            with file.open() as text:
                head = list(islice(text, reading.skip_lines, reading.skip_lines + 20))
            if not "".join(head).strip() and len(head) < 20:
                raise UsageError("it is empty")
            if any(line.lstrip().startswith("[budgets.") for line in head):  # its keys would pass for rows of prices
                raise UsageError("it is a budgets file, not events; give it to `stream-alloc apply` or to --budgets")
            self.is_json = not file.origin and bool(reading.format or reading.select or any(map(_JSON.match, head)))
            self._source = JsonFile(file, reading) if self.is_json else Table(file, reading)
            self.zoneless = self._source.time.zoneless and not self._source.time.named_zone
            self._sample = sample = Steps()
            rest = self._in_file_order()
            self._begun: Iterator[Event] | None = chain(iter([*sample.watch(islice(rest, SAMPLE_ROWS))]), rest)
        self.first_time = sample.first_time
        forwards, backwards = sample.forwards, sample.backwards
        # JSON is a log of arrivals, in which late events are real. A table's order is how it was last sorted.
        self._newest_first = backwards > 1 and not forwards if self.is_json else backwards > forwards
        self._sorts = (self._newest_first or (not self.is_json and backwards * 3 > forwards)) and not sample.untimed

    def events(self, unread: Callable[[Unread], None] | None = None) -> Iterator[Event]:
        """Oldest first. `tally` and `first_time` are final once they have all been taken."""
        events, self._begun, steps = self._begun, None, Steps()
        if isinstance(self._source, JsonFile):
            self._source.unread = unread
        if events is None or unread:  # the sample has kept its events, but not what it couldn't read
            self.tally = Tally()
            events = self._in_file_order()
        tally, notes = self.tally, self._source.notes + self._source.time.notes
        if self.file.guessed:
            notes.append(f"the file is not UTF-8; read it as {self.file.encoding} (--encoding sets another)")
        tally.notes[:0] = notes
        in_order = by_time(events, self._newest_first) if self._sorts else events
        with naming(self.file.name):
            for tally.read, event in enumerate(steps.watch(in_order), 1):
                yield event
        self.first_time = steps.first_time
        self._sum_up(steps)

    def check_some_read(self) -> None:
        if not self.tally.read:
            hint = "check --format, --select or --map" if self.is_json else "mend it, or name other columns with --map"
            tried = [] if self.is_json else [f"tried {self.tally.source}"]
            causes = [*self.tally.losses()[:3], *tried, hint]
            raise UsageError("; ".join([f"{self.file.name}: no row could be read", *causes]))

    def _in_file_order(self) -> Iterator[Event]:
        events, time = self._source.events(self.tally), self._source.time
        return unfolded(events, time.zone, self.tally) if time.zoneless and isinstance(time.zone, ZoneInfo) else events

    def _sum_up(self, steps: Steps) -> None:
        tally, order = self.tally, "in the file's order"
        if self._sorts:
            reversed_ = self._sample.backwards > 3 * self._sample.forwards
            order = f"the rows are {'newest first' if reversed_ else 'out of order'}, and were sorted by time"
        tally.summary = steps.summary(tally.read, tally.source, order, self._reading.timezone)
        if tally.read and steps.first_time is None and not self._reading.format and "ts" not in self._reading.columns:
            tally.summary[-1] += ". If the file has times, name them with --map ts=COLUMN"
        if repeated := steps.repeated_ids:
            repeats = f"an earlier item's id comes again in {counted(repeated, 'row')}"
            tally.notes.append(f"{repeats}, and an id is bought only once; if they are other items, set --map id=none")
        spellings: dict[str, str] = {}
        for name in steps.latest:
            if (other := spellings.setdefault(normalize("NFKC", name).casefold().strip(" ."), name)) != name:
                tally.notes.append(f"{other!a} and {name!a} are two streams; if they are one, mend the file")
                break
        hint = "; if the file holds several series, --map stream=COLUMN makes a stream of each"
        if self._reading.format or any("stream=" in note for note in tally.notes):
            hint = ""
        if steps.backwards:
            tally.notes.append(f"time goes backwards {counted(steps.backwards, 'time')}, and the order was kept{hint}")
        elif hint and self._newest_first and self._sample.repeats * 10 < SAMPLE_ROWS < steps.repeats * 3:
            tally.notes.append(f"times repeat further down{hint}")
