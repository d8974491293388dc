"""The events in a CSV, TSV or space-separated file."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, Final

from stream_alloc.core.errors import EventError, UsageError, counted, quoted
from stream_alloc.core.records.events import Event
from stream_alloc.core.records.parsing import parse_event
from stream_alloc.readers.layout import HEAD_LINES, Row, find_layout, split_rows
from stream_alloc.readers.numbers import NumberColumn
from stream_alloc.readers.order import SAMPLE_ROWS
from stream_alloc.readers.reading import NO_TIME, Reading, Tally, simplified
from stream_alloc.readers.text import TextFile
from stream_alloc.readers.time_column import TimeColumn

_NUMBERS: Final = ("price", "bid", "ask", "value", "weight", "cost")
_ROUNDED_ID: Final = re.compile(r"\d[.,]\d+E\+\d\d")


class Table:
    def __init__(self, file: TextFile, reading: Reading) -> None:
        self._file = file
        with file.open() as text:
            head = list(islice(text, reading.skip_lines, reading.skip_lines + HEAD_LINES))
        self._layout = layout = find_layout(head, reading)
        self.notes = layout.notes
        columns = layout.columns
        if "stream" not in columns and not reading.stream:
            raise UsageError("no column names the stream; give --stream NAME, or --map stream=COLUMN")
        self._stream = reading.stream
        self._time_at = columns.get("ts", ())
        headed = self._time_at and self._time_at[0] < len(layout.header)
        self.time = TimeColumn(reading, simplified(layout.header[self._time_at[0]]) if headed else "")
        self._numbers = [
            (columns[field][0], NumberColumn(field, reading.decimal)) for field in _NUMBERS if field in columns
        ]
        self._texts = [(columns[field][0], field) for field in ("stream", "id", "type") if field in columns]
        self._needed = 1 + max(at for found in columns.values() for at in found)
        self._survey()

    def events(self, tally: Tally) -> Iterator[Event]:
        width, stream, read_time = self._layout.width, self._stream, self.time.read
        numbers = [(at, column.field, column.mark == "point", column) for at, column in self._numbers]
        date_at, clock_at = [*self._time_at, None, None][:2]
        for line, row in self._rows():
            try:
                if len(row) != width and not self._fits(row):
                    raise EventError("bad_row", f"the row has {counted(len(row), 'cell')} where others have {width}")
                fields: dict[str, Any] = {"stream": stream}
                for at, field, plain, column in numbers:
                    cell = row[at]
                    try:
                        # Past 15 characters a float could change the decimal that was written.
                        fields[field] = float(cell) if plain and len(cell) <= 15 else column.read(line, cell)
                    except ValueError:
                        fields[field] = column.read(line, cell)
                if date_at is not None:
                    fields["ts"] = read_time(line, row[date_at] if clock_at is None else self._when(row))
                if self._texts:
                    self._add_texts(line, row, fields)
                event = parse_event(fields, None, NO_TIME)
            except EventError as error:
                # A spreadsheet's #N/A or #### in a whole row is no comment.
                if any(cell.strip(" \t\x1a\0") for cell in row) and (row[0][:1] != "#" or len(row) == width):
                    tally.skip(line, error)
                continue
            yield event

    def _rows(self) -> Iterator[Row]:
        with self._file.open() as text:
            for row in split_rows(islice(text, self._layout.skip, None), self._layout.delimiter, self._layout.skip):
                if row[1] and row[1][0][:2] not in ("#", "# "):
                    yield row

    def _fits(self, row: list[str]) -> bool:
        """Empty cells may be added or left off at the end."""
        if len(row) > self._layout.width:
            return not any(map(str.strip, row[self._layout.width :]))
        if not self._layout.ragged:
            return False
        row += [""] * (self._needed - len(row))
        return True

    def _when(self, row: list[str]) -> str:
        date = row[self._time_at[0]]
        return self.time.joined(date, row[self._time_at[1]]) if len(self._time_at) > 1 else date

    def _add_texts(self, line: int, row: list[str], fields: dict[str, Any]) -> None:
        for at, field in self._texts:
            if text := row[at].strip():
                fields[field] = text.lower() if field == "type" else text
                if field == "id" and "+" in text and _ROUNDED_ID.fullmatch(text):
                    raise EventError("wrong_type", f"id is {quoted(text)}, which a spreadsheet has rounded")
                if self._file.guessed and field == "stream" and not text.isascii():
                    raise self._file.unclear(line, text)
            elif field == "stream":
                raise EventError("missing_field", "stream is empty")
        if fields.get("type") == "item":
            fields["weight"] = fields.get("weight", fields.get("cost"))
        elif fields.get("type") in ("win", "loss"):
            fields["cost"] = fields.get("cost", fields.get("weight"))

    def _survey(self) -> None:
        """Read a sample, and on to the end if a column is still in doubt. A later conflict stops the read."""
        columns = [column for _, column in self._numbers]
        for count, (line, row) in enumerate(self._rows()):
            if count >= SAMPLE_ROWS and not self._in_doubt(columns):
                break
            if len(row) == self._layout.width or self._fits(row):
                if self._time_at:
                    self.time.survey(line, self._when(row))
                for at, column in self._numbers:
                    column.survey(line, row[at])
        self.time.settle()
        shown = {column.mark for column in columns if column.mark}
        european = self._layout.delimiter == ";" or (self.time.dotted and self._layout.delimiter != ",")
        for column in columns:
            column.settle(shown, european)

    def _in_doubt(self, columns: list[NumberColumn]) -> bool:
        # Whole numbers so far show no mark, and without commas between cells either may come.
        unshown = self._layout.delimiter != "," and not any(column.mark for column in columns)
        return unshown or self.time.undecided or any(column.undecided for column in columns)
