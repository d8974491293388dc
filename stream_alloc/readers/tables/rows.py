"""A table's rows, each in the order of its first header."""

import csv
import io
from collections.abc import Iterator
from contextlib import AbstractContextManager
from itertools import islice, zip_longest
from typing import TextIO

from stream_alloc.core.errors import UsageError
from stream_alloc.readers.reading import Reading, Tally, simplified
from stream_alloc.readers.tables.layout import Row, find_delimiter, find_layout, split_head, split_rows, trimmed
from stream_alloc.readers.tables.sample import is_names, is_spelled_time
from stream_alloc.readers.text import LINE_CHARS, TextFile

_HEAD_LINES = 200


class Rows:
    def __init__(self, file: TextFile, reading: Reading) -> None:
        self._file, self._turned, self._reading = file, "", reading
        delimiter, head = self._head(reading.skip_lines, "," if file.origin else reading.delimiter)
        if line := _dates_across(head, reading):
            self._turned = _turned(file, line, delimiter)
            delimiter, head = self._head(0, delimiter)
        self.layout = layout = find_layout(head, delimiter, reading, file.origin)
        if line:
            layout.notes.append(f"the dates run across line {line}, so each row was read as a column")
        self._names = [cell.casefold() for cell in layout.sample.header[: layout.width]]
        self._fields = {at: field for field, found in layout.columns.items() for at in found}

    def read(self, tally: Tally) -> Iterator[Row]:
        layout, places, width = self.layout, list[int](), 0
        # A row with a figure in this column is no header, so most rows need no closer look.
        figures = [at for at, cell in enumerate(layout.sample.rows[0]) if cell[:1].isdigit() and cell[-1].isdigit()]
        figure_at = figures[0] if figures else 0
        with self._open() as text:
            for line, row in split_rows(islice(text, layout.skip, None), layout.delimiter, layout.skip):
                if not row or row[0][:2] in ("#", "# "):
                    continue
                cell = row[figure_at] if figure_at < len(row) else ""
                if not (cell and cell[0].isdigit() and cell[-1].isdigit()) and self._is_header(row):
                    places, width = self._places(line, row, tally), len(trimmed(row))
                    continue
                if places:  # a row that is too short or too long stays so
                    cells = [row[at] if 0 <= at < len(row) else "" for at in places]
                    row = cells[: len(row) - width] if len(row) < width else cells + row[width:]
                yield line, row

    def _is_header(self, row: list[str]) -> bool:
        names = {cell.strip().casefold() for cell in row}
        shared = [at for at, name in enumerate(self._names) if name and name in names]
        has_time = len(names - {""}) > 1 and any(self._fields.get(at) == "ts" for at in shared)
        return (has_time or len(shared) >= min(2, len(self._names))) and is_names(row)

    def _places(self, line: int, header: list[str], tally: Tally) -> list[int]:
        """Where each column of the first header is under this one, by its name or a usual one. -1 if it is gone."""
        tally.mark(line, "read {rows} as a header again")
        names = [cell.strip().casefold() for cell in header]
        if names == self._names:
            return list(range(len(names)))
        places = [names.index(name) if names.count(name) == 1 else -1 for name in self._names]
        for at, field in [(at, field) for at, field in self._fields.items() if places[at] < 0]:
            aliases = self._reading.aliases[field]
            usual = [new for new, name in enumerate(names) if new not in places and simplified(name) in aliases]
            if len(usual) == 1:
                places[at] = usual[0]
            elif field == "ts" or self._reading.columns.get(field, "").isdigit():
                places[at] = at
            else:
                free = at < len(names) and at not in places
                renamed = f"; if it was renamed, set --map {field}={at + 1}" if free else ""
                tally.mark(line, f"the header in {{rows}} lacks {self.layout.sample.called(at)}{renamed}")
        return places

    def _open(self) -> AbstractContextManager[TextIO]:
        return io.StringIO(self._turned) if self._turned else self._file.open()

    def _head(self, skip: int, delimiter: str | None) -> tuple[str, list[Row]]:
        with self._open() as text:
            head = list(islice(text, skip, skip + _HEAD_LINES))
        delimiter = delimiter or find_delimiter(head)
        return delimiter, split_head(head, delimiter, skip)


def _dates_across(head: list[Row], reading: Reading) -> int:
    """The line of a header of dates, over rows that have none. 0 if the user has named one of its columns."""
    for at, (line, row) in enumerate(head[:20]):
        if sum(map(is_spelled_time, row)) >= max(2, len(trimmed(row)) / 2):
            below = [cell for _, cells in head[at + 1 : at + 4] for cell in cells]
            named = any(column.isdigit() or column in row for column in reading.columns.values())
            return line if below and not any(map(is_spelled_time, below)) and not named else 0
    return 0


def _turned(file: TextFile, line: int, delimiter: str) -> str:
    with file.open() as text:
        dates, *below = (row for _, row in split_rows(text.readlines(LINE_CHARS)[line - 1 :], delimiter, line - 1))
        if text.read(1):
            raise UsageError(f"a table with its dates across may have {LINE_CHARS >> 20} MiB")
    columns = list(zip_longest(dates, *(row for row in below if len(row) * 2 > len(dates)), fillvalue=""))
    headers = [("date", *column[1:]) for column in columns if not is_spelled_time(column[0])]
    turned = io.StringIO()
    writer = csv.writer(turned, delimiter=delimiter, quoting=csv.QUOTE_ALL)
    writer.writerows(headers + [column for column in columns if is_spelled_time(column[0])])
    return turned.getvalue()
