"""The events in JSON Lines, or in documents that span lines."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Final

from stream_alloc.core.errors import EventError, UsageError, quoted
from stream_alloc.core.limits import NESTING
from stream_alloc.core.records.events import Event
from stream_alloc.readers.messages.formats import ErrorReply, Fields
from stream_alloc.readers.messages.translator import MESSAGE_BYTES, Translator
from stream_alloc.readers.order import SAMPLE_ROWS
from stream_alloc.readers.reading import ALIASES, NO_COLUMN, Reading, Tally, Unread
from stream_alloc.readers.tables.alternatives import alternatives
from stream_alloc.readers.tables.sample import Sample
from stream_alloc.readers.text import TextFile

_COMPARED_MESSAGES: Final = 2000
_COMPARED_KEYS: Final = 100
_NOT_SPACE: Final = re.compile(r"\S")


class JsonFile:
    def __init__(self, file: TextFile, reading: Reading) -> None:
        self._file = file
        self._skip = reading.skip_lines
        self._translator = Translator(reading)
        self._documents = spanning_documents(file, reading.skip_lines)
        self.unread: Callable[[Unread], None] | None = None
        self.time = self._translator.time
        first = self._survey(reading)
        self.notes = self._alternatives(first, reading) if first and not reading.format else []

    def events(self, tally: Tally) -> Iterator[Event]:
        for line, payload in self._documents or json_lines(self._file, self._skip):
            for outcome in self._translator.translate(payload, tally, line):
                if isinstance(outcome, Event):
                    if self._file.guessed and not outcome.stream.isascii():
                        raise self._file.unclear(line, outcome.stream)
                    yield outcome
                elif self.unread:
                    self.unread(outcome)

    def _survey(self, reading: Reading) -> list[Fields]:
        """Settles how times are spelled, and returns the first messages."""
        unseen = {field: key for field, key in reading.columns.items() if key != NO_COLUMN}
        first: list[Fields] = []
        for count, (line, payload) in enumerate(self._documents or json_lines(self._file, self._skip)):
            if count >= SAMPLE_ROWS and not self.time.undecided:
                break
            with suppress(EventError, ErrorReply):
                for fields in self._translator.extract(payload):
                    if len(first) < _COMPARED_MESSAGES:
                        first.append({key: each for key, each in fields.items() if type(each) not in (list, dict)})
                    unseen = unseen and {field: key for field, key in unseen.items() if field not in fields}
                    if type(fields.get("ts")) in (str, int, float):
                        self.time.survey(line, str(fields["ts"]))
        for field, key in unseen.items() if first else ():
            raise UsageError(f"--map {field}: no message has the key {quoted(key)}; {self._translator.last_keys()}")
        self.time.settle()
        return first

    def _alternatives(self, messages: list[Fields], reading: Reading) -> list[str]:
        """The same as about a table, whose columns are the keys."""
        keys = list(dict.fromkeys(key for message in messages for key in message))[:_COMPARED_KEYS]
        if not keys:
            return []
        rows = [[str(message.get(key, "")) for key in keys] for message in messages]
        columns = {key: (at,) for at, key in enumerate(keys) if key in ALIASES}
        if {message.get("type") for message in messages} <= {None, "price"}:
            columns.pop("type", None)
        header = [self._translator.keys.get(key, key) for key in keys]
        return alternatives(Sample(header, rows[:200], keyed=True), dict(columns), rows, reading)


def json_lines(file: TextFile, skip: int) -> Iterator[tuple[int, bytes]]:
    with file.open() as text:
        for line, content in enumerate(islice(text, skip, None), skip + 1):
            if content := content.strip(" \t\r\n\x1a\ufeff"):
                yield line, content.encode()


def spanning_documents(file: TextFile, skip: int) -> list[tuple[int, bytes]]:
    """Each with its first line. There are none in a file that is to be read by lines."""
    with file.open() as stream:
        first = next((line for line in islice(stream, skip, None) if line.strip()), "").strip()
        if first.endswith(("}", "]")):
            return []
        if not first.startswith(("{", "[")):
            if any(line.strip() in ("{", "[") for line in islice(stream, 20)):
                raise UsageError(f"{quoted(first)} stands before the JSON; remove it, or set --skip-lines N")
            return []
        text, too_long = f"{first}\n{stream.read(MESSAGE_BYTES)}".rstrip(" \t\r\n\x1a"), stream.read(1)
    if too_long and first in ("{", "["):
        raise UsageError(f"a JSON document may have {MESSAGE_BYTES >> 20} MiB; save it as JSON Lines")
    documents, line, at = [], skip + 1, 0
    try:
        while start := _NOT_SPACE.search(text, at):
            _, end = json.JSONDecoder().raw_decode(text, start.start())
            documents.append((line + text.count("\n", at, start.start()), text[start.start() : end].encode()))
            line, at = line + text.count("\n", at, end), end
    except (ValueError, RecursionError) as error:
        if first in ("{", "["):  # read by lines, any number in it would be a price
            fault = error if isinstance(error, ValueError) else f"it is nested more than {NESTING} deep"
            raise UsageError(f"the JSON is damaged or unfinished: {fault}") from None
        return []
    return [] if too_long else documents
