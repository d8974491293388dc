"""A table's rows, each in the order of its first header."""

import csv
import io
from collections.abc import Iterator
from contextlib import AbstractContextManager
from itertools import islice, pairwise, zip_longest
from typing import TextIO

from stream_alloc.core.errors import UsageError, quoted
from stream_alloc.readers.reading import ALIASES, Reading, Tally, simplified
from stream_alloc.readers.tables.layout import HEAD_LINES, Row, find_layout, split_head, split_rows, trimmed
from stream_alloc.readers.tables.sample import is_data, is_names, is_spelled_time
from stream_alloc.readers.text import LINE_CHARS, TextFile


class Rows:
    def __init__(self, file: TextFile, reading: Reading) -> None:
        self._file, self._turned = file, ""
        delimiter, head = self._head(reading.skip_lines, reading.delimiter)
        if line := _dates_across(head, reading):
            self._turned = _turned(file, line, delimiter)
            delimiter, head = self._head(0, delimiter)
        self.layout = layout = find_layout(head, delimiter, reading, file.origin)
        if line:
            layout.notes.append(f"the dates run across line {line}, so rows were read as columns and columns as lines")
        self._names = [cell.casefold() for cell in layout.sample.header[: layout.width]]
        self._fields = {at: field for field, found in layout.columns.items() for at in found}

    def read(self, tally: Tally) -> Iterator[Row]:
        layout, places, width = self.layout, list[int](), 0
        # A row with a digit there is no header, which saves a closer look at most.
        figure_at = min([at for at in self._fields if layout.sample.rows[0][at][:1].isdigit()], default=0)
        with self._open() as text:
            for line, row in split_rows(islice(text, layout.skip, None), layout.delimiter, layout.skip):
                if not row or row[0][:2] in ("#", "# "):
                    continue
                if (len(row) <= figure_at or not row[figure_at][:1].isdigit()) and (found := self._as_header(row)):
                    places, width = found, len(trimmed(row))
                    tally.mark(line, "read {rows} as a header again")
                    for name in [layout.sample.header[at] for at in self._fields if places[at] < 0]:
                        tally.mark(line, f"the header in {{rows}} has no column {quoted(name)}")
                    continue
                if places:  # a row that is too short or too long stays so
                    cells = [row[at] if 0 <= at < len(row) else "" for at in places]
                    row = cells[: len(row) - width] if len(row) < width else cells + row[width:]
                yield line, row

    def _as_header(self, row: list[str]) -> list[int]:
        """Where each column of the first header is in this one, or -1. Empty if the row is no header."""
        names = [cell.strip().casefold() for cell in row]
        shared = [at for at, name in enumerate(self._names) if name and name in names]
        timed = any(self._fields.get(at) == "ts" for at in shared) and len(trimmed(row)) > 1
        if not (timed or len(shared) >= min(2, len(self._names))) or not is_names(row):
            return []

        def place(at: int, name: str) -> int:
            if name in names and (names.count(name) == 1 or names == self._names):
                return at if names == self._names else names.index(name)
            usual = [
                new for new, each in enumerate(names) if simplified(each) in ALIASES.get(self._fields.get(at, ""), ())
            ]
            unclaimed = [new for new in usual if names[new] not in self._names]
            return unclaimed[0] if len(unclaimed) == 1 else at if self._fields.get(at) == "ts" else -1

        return [place(at, name) for at, name in enumerate(self._names)]

    def _open(self) -> AbstractContextManager[TextIO]:
        return io.StringIO(self._turned) if self._turned else self._file.open()

    def _head(self, skip: int, delimiter: str | None) -> tuple[str, list[Row]]:
        with self._open() as text:
            return split_head(
                list(islice(text, skip, skip + HEAD_LINES)), "," if self._file.origin else delimiter, skip
            )


def _dates_across(head: list[Row], reading: Reading) -> int:
    """The line of a header that ends in dates, over rows that have none. 0 if the user has named one of its columns."""
    for (line, row), (_, below) in pairwise(head[:20]):
        row = trimmed(row)
        if len(row) > 2 and all(map(is_spelled_time, row[len(row) // 2 :])) and not is_spelled_time(row[0]):
            named = any(column.isdigit() or column in row for column in reading.columns.values())
            return line if is_data(below) and not any(map(is_spelled_time, below)) and not named else 0
    return 0


def _turned(file: TextFile, line: int, delimiter: str) -> str:
    with file.open() as text:
        dates, *below = (row for _, row in split_rows(text.readlines(LINE_CHARS)[line - 1 :], delimiter, line - 1))
        if text.read(1):
            raise UsageError(f"a table with its dates across may have {LINE_CHARS >> 20} MiB")
    series = [row for row in below if len(row) * 2 > len(dates)]
    turned = io.StringIO()
    writer = csv.writer(turned, delimiter=delimiter, quoting=csv.QUOTE_ALL)
    writer.writerows(zip_longest(["date", *dates[1:]], *series, fillvalue=""))
    return turned.getvalue()
