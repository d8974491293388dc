"""The one way in which `feed`, `backtest` and `fit` read a file."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import IO, Final

from stream_alloc.core.errors import BudgetError, EventError, UsageError, counted, quoted
from stream_alloc.core.records.budget import Budget
from stream_alloc.core.records.definitions import parse_budgets_toml
from stream_alloc.core.records.events import Event
from stream_alloc.readers.formats import ErrorReply
from stream_alloc.readers.messages import MESSAGE_BYTES, Translator
from stream_alloc.readers.order import SAMPLE_ROWS, Steps, by_time
from stream_alloc.readers.reading import Reading, Tally, Unread
from stream_alloc.readers.table import Table
from stream_alloc.readers.text import TextFile, rereadable

_JSON_START: Final = re.compile(r"""\s*(\{\s*(["'}]|$)|\[\s*([\[{"\d\]]|$))""")


def open_pipe(source: str) -> IO[bytes] | None:
    """Standard input, or a named pipe. None for a file, which can be read twice."""
    if source == "-":
        return open(sys.stdin.fileno(), "rb", closefd=False)
    path = Path(source)
    return path.open("rb") if path.is_fifo() or path.is_char_device() else None


@contextmanager
def open_text(source: str, reading: Reading, pipe: IO[bytes] | None, start: bytes = b"") -> Iterator[TextFile]:
    words = (*reading.known_streams, *reading.columns.values())
    if pipe is None:
        yield TextFile(Path(source), source, reading.encoding, words)
    else:
        with rereadable(pipe, start) as path:
            yield TextFile(path, "standard input" if source == "-" else source, reading.encoding, words)


def read_budgets(source: str) -> list[Budget]:
    with open_text(source, Reading(), open_pipe(source)) as file, file.open() as stream:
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
        try:
            with file.open() as text:
                head = list(islice(text, reading.skip_lines, reading.skip_lines + 20))
            if not "".join(head).strip() and len(head) < 20:
                raise UsageError("it is empty")
            self.is_json = bool(reading.format or reading.select or any(map(_JSON_START.match, head)))
            self._source = _JsonFile(file, reading) if self.is_json else Table(file, reading)
            sample = Steps()
            for _ in sample.watch(islice(self._source.events(Tally()), SAMPLE_ROWS)):
                pass
        except UsageError as error:
            raise self._named(error) from None
        self.first_time = sample.first_time
        self.zoneless = self._source.time.zoneless
        forwards, backwards = sample.forwards, sample.backwards
        # JSON is a log of arrivals, in which late events are real. A table's order is how it was last sorted.
        self._newest_first = backwards > 1 and not forwards if self.is_json else backwards > forwards
        self._sorts = (self._newest_first or (not self.is_json and backwards * 3 > forwards)) and not sample.untimed

    def events(self, unread: Callable[[Unread], None] | None = None) -> Iterator[Event]:
        """Oldest first. `tally` is complete once they have all been taken."""
        tally = self.tally = Tally()
        tally.notes += self._source.notes
        if self.file.guessed:
            tally.notes.append(f"the file is not UTF-8; read it as {self.file.encoding} (--encoding sets another)")
        if isinstance(self._source, _JsonFile):
            self._source.unread = unread
        events, steps = self._source.events(tally), Steps()
        if self._sorts:
            order = "newest first" if self._newest_first else "out of order"
            tally.notes.append(f"the rows are {order}; reading them oldest first")
            events = by_time(events, self._newest_first)
        try:
            for tally.read, event in enumerate(steps.watch(events), 1):
                yield event
        except UsageError as error:
            raise self._named(error) from None
        if steps.backwards:
            hint = "" if self.is_json else "; sort the file, or if it holds several streams, --map stream=COLUMN"
            tally.notes.append(f"time goes backwards {counted(steps.backwards, 'time')}, and the order was kept{hint}")

    def check_some_read(self) -> None:
        if not self.tally.read:
            hint = (
                "check --format, --select or --map"
                if self.is_json
                else "mend the file, or name other columns with --map"
            )
            raise UsageError("; ".join([f"{self.file.name}: no row could be read", *self.tally.remarks()[:3], hint]))

    def _named(self, error: UsageError) -> UsageError:
        return error if self.file.name in str(error) else UsageError(f"{self.file.name}: {error}")


class _JsonFile:
    """JSON Lines, or documents that span lines."""

    def __init__(self, file: TextFile, reading: Reading) -> None:
        self._file = file
        self._skip = reading.skip_lines
        self._translator = Translator(reading)
        self._documents = self._spanning_documents()
        self.notes: list[str] = []
        self.unread: Callable[[Unread], None] | None = None
        self.time = column = self._translator.time
        unseen, offers = dict(reading.columns), 0
        for count, (line, payload) in enumerate(self._payloads()):
            if count >= SAMPLE_ROWS and not column.undecided:
                break
            with suppress(EventError, ErrorReply):
                for fields in self._translator.extract(payload):
                    offers += 1
                    unseen = {field: key for field, key in unseen.items() if field not in fields}
                    if type(fields.get("ts")) in (str, int, float):
                        column.survey(line, str(fields["ts"]))
        for field, key in unseen.items() if offers else ():
            raise UsageError(f"--map {field}: no message has the key {quoted(key)}; --select reaches nested ones")
        column.settle()

    def events(self, tally: Tally) -> Iterator[Event]:
        for line, payload in self._payloads():
            for outcome in self._translator.translate(payload, tally, line):
                if isinstance(outcome, Event):
                    if self._file.guessed and not outcome.stream.isascii():
                        raise self._file.unclear(line, outcome.stream)
                    yield outcome
                elif self.unread:
                    self.unread(outcome)

    def _payloads(self) -> Iterator[tuple[int, bytes]]:
        if self._documents:
            yield from self._documents
            return
        with self._file.open() as text:
            for line, content in enumerate(islice(text, self._skip, None), self._skip + 1):
                if content := content.strip(" \t\r\n\x1a\ufeff"):
                    yield line, content.encode()

    def _spanning_documents(self) -> list[tuple[int, bytes]]:
        with self._file.open() as stream:
            first = next((line for line in islice(stream, self._skip, None) if line.strip()), "")
            if first.strip().endswith(("}", "]")) or not first.lstrip().startswith(("{", "[")):
                return []
            text = first + stream.read(MESSAGE_BYTES)
            if stream.read(1):
                return []
        documents, line, at = [], self._skip + 1, 0
        decoder, gap = json.JSONDecoder(), re.compile(r"\s*")
        while (start := at + len((gap.match(text, at) or [""])[0])) < len(text):
            try:
                _, end = decoder.raw_decode(text, start)
            except (ValueError, RecursionError):
                return []
            documents.append((line + text.count("\n", at, start), text[start:end].encode()))
            line, at = line + text.count("\n", at, end), end
        return documents
