"""Where a table's data is: its delimiter, its header and its first row."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Final

from stream_alloc.core.errors import UsageError
from stream_alloc.feeds.columns import ColumnFinder, Columns
from stream_alloc.feeds.dates import is_time
from stream_alloc.feeds.numbers import possible_marks
from stream_alloc.feeds.reading import ALIASES, Reading, simplified

HEAD_LINES: Final = 200
_KNOWN: Final = {alias for aliases in ALIASES.values() for alias in aliases}
Row = tuple[int, list[str]]


@dataclass(frozen=True, slots=True)
class Layout:
    delimiter: str
    skip: int  # lines before the data
    header: list[str]
    width: int
    columns: Columns
    notes: list[str]


def split_rows(lines: Iterable[str], delimiter: str, before: int) -> Iterator[Row]:
    """Rows with their line numbers, given how many lines came `before`."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = before
    try:
        for row in reader:
            first, line = line + 1, before + reader.line_num
            if line > first and any(cell.count(delimiter) >= max(1, len(row) - 1) for cell in row if "\n" in cell):
                raise UsageError(f"line {first}: an unclosed quote swallows the rows after it")
            yield first, row
    except csv.Error as error:
        raise UsageError(f"line {line + 1}: {error}; look for an unclosed quote") from None


def find_layout(head: list[str], reading: Reading) -> Layout:
    """`head` holds the first lines after those that the user said to skip."""
    delimiter = reading.delimiter or _delimiter(head)
    rows = [row for row in _leniently(head, delimiter, reading.skip_lines) if any(map(str.strip, row[1]))]
    header_line, header = _header(rows, reading)
    data = [(line, row) for line, row in rows if line > header_line and _is_data(row)]
    if not data:
        raise UsageError("no rows of numbers were found")
    width = Counter(len(row) for _, row in data).most_common(1)[0][0]
    if header and all(len(_trimmed(row)) > len(header) for _, row in data):
        raise UsageError(
            f"the header on line {header_line} has {len(header)} columns and the rows have {width}; "
            "numbers with commas need quotes, or set --delimiter"
        )
    skip = header_line if header else next(line for line, row in data if len(row) == width) - 1
    finder = ColumnFinder(header, [row for _, row in data if len(row) == width], reading.columns)
    return Layout(delimiter, skip, header, len(_trimmed(header)) or width, finder.find(), finder.notes)


def _leniently(head: list[str], delimiter: str, before: int) -> list[Row]:
    # One line at a time, since a title may hold a stray quote.
    return [
        row
        for at, line in enumerate(head)
        if not line.startswith("sep=")
        for row in split_rows([line.strip("\r\n")[:100_000]], delimiter, before + at)
    ]


def _delimiter(head: list[str]) -> str:
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
        return declared[1]
    lines = [line for line in head if re.search(r"\d", line) and not line.startswith("#")]
    lines = lines[len(lines) // 4 :]
    if any(simplified(line) in _KNOWN for line in head) and all(possible_marks(line.strip('"\r\n')) for line in lines):
        return "\x1f"  # one column, whose commas belong to its numbers
    for delimiter in "\t;|, ":
        rows = [row for _, row in _leniently(lines, delimiter, 0)]
        if sum(len(row) > 1 and _is_data(row) for row in rows) * 2 > len(rows):
            return delimiter
    return next((delimiter for delimiter in "\t;|" if any(delimiter in line for line in lines)), ",")


def _is_data(row: list[str]) -> bool:
    return not row[0].startswith("#") and any(possible_marks(cell) or is_time(cell) for cell in row)


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)]


def _header(rows: list[Row], reading: Reading) -> Row:
    wanted = {part.strip().casefold() for column in reading.columns.values() for part in (column, *column.split("+"))}
    wanted = {name for name in wanted if not name.isdigit()}
    widest = max((len(row) for _, row in rows[len(rows) // 2 :]), default=0)

    def score(row: Row) -> tuple[int, int, int]:
        cells = row[1]
        named = sum(cell.strip().casefold() in wanted for cell in cells)
        known = sum(simplified(cell) in _KNOWN for cell in cells)
        # A row of data may hold a header's word, as a `type` column holds "price".
        if (
            any(is_time(cell) for cell in cells)
            or (_is_data(cells) and named + known < 2)
            or len(cells) * 2 <= widest - 1
        ):
            known = 0
        return named, known, -row[0]

    best = max(rows, key=score, default=None)
    if best and any(score(best)[:2]):
        return best
    first = next((at for at, (_, row) in enumerate(rows) if _is_data(row)), 0)
    above = rows[first - 1] if first else None
    return above if above and len(above[1]) >= len(_trimmed(rows[first][1])) else (reading.skip_lines, [])
