"""Where a table's data is: its delimiter, its header and its first row."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Final

from stream_alloc.core.errors import UsageError
from stream_alloc.readers.columns import ColumnFinder, Columns
from stream_alloc.readers.dates import is_time
from stream_alloc.readers.numbers import possible_marks
from stream_alloc.readers.reading import ALIASES, Reading, simplified

HEAD_LINES: Final = 200
_KNOWN: Final = {alias for aliases in ALIASES.values() for alias in aliases}
Row = tuple[int, list[str]]


@dataclass(frozen=True, slots=True)
class Layout:
    delimiter: str
    skip: int  # lines before the data
    header: list[str]
    width: int
    ragged: bool  # whether a short row lacks its last cells. If those are numbers, any cell may be the missing one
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
            if line > first and any(_holds_rows(cell, delimiter, len(row)) for cell in row):
                raise UsageError(f"line {first}: an unclosed quote swallows the rows after it")
            yield first, row
    except csv.Error as error:
        raise UsageError(f"line {line + 1}: {error}; look for an unclosed quote") from None


def find_layout(head: list[str], reading: Reading) -> Layout:
    """`head` holds the first lines after those that the user said to skip."""
    delimiter = reading.delimiter or _delimiter(head)
    rows = _leniently(head, delimiter, reading.skip_lines)
    header_line, header = _header(rows, reading)
    data = [(line, row) for line, row in rows if line > header_line and _is_data(row)]
    if not data:
        raise UsageError("no rows of numbers were found")
    width = _commonest_width(data)
    if header and all(len(_trimmed(row)) > len(header) for _, row in data):
        raise UsageError(
            f"the header on line {header_line} has {len(header)} columns and the rows have {width}; "
            "numbers with commas need quotes, or set --delimiter"
        )
    full = [row for _, row in data if len(row) == width]
    filled = min(len(_trimmed(row)) for row in full)
    skip = header_line if header else next(line for line, row in data if filled <= len(row) <= width) - 1
    finder = ColumnFinder(header, full, reading.columns)
    columns, notes = finder.find(), finder.notes
    if above := [line for line, row in rows if line <= skip and line != header_line and _is_data(row)]:
        notes.append(f"the table starts on line {skip + 1}; passed over the numbers above it, from line {above[0]}")
    width = len(_trimmed(header)) or width
    ragged = delimiter != " " and ("type" in columns or not finder.mostly(possible_marks, width - 1))
    return Layout(delimiter, skip, header, width, ragged, columns, notes)


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    later = cell.splitlines()[1:]
    return cell.count(delimiter) >= max(1, width - 1) and any(_is_data(line.split(delimiter)) for line in later)


def _leniently(head: list[str], delimiter: str, before: int) -> list[Row]:
    """The rows that aren't blank, each with its last line. A stray quote, as in a title, spoils only its own."""
    rows: list[Row] = []
    start = 0
    while start < len(head):
        end = _end_of_wrapped_words(head, start)
        text = " ".join(line.strip("\r\n") for line in head[start:end])[:100_000]
        if not text.startswith("sep="):
            rows += [row for row in split_rows([text], delimiter, before + end - 1) if any(map(str.strip, row[1]))]
        start = end
    return rows


def _end_of_wrapped_words(head: list[str], start: int) -> int:
    """A spreadsheet's header may hold line breaks within its quotes."""
    quotes = 0
    for at in range(start, len(head)):
        if at > start and re.search(r"\d", head[at]):
            break
        quotes += head[at].count('"')
        if quotes % 2 == 0:
            return at + 1
    return start + 1


def _delimiter(head: list[str]) -> str:
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
        return declared[1]
    lines = [line for line in head if re.search(r"\d", line) and not line.startswith("#")]
    lines = lines[len(lines) // 4 :]
    if any(simplified(line) in _KNOWN for line in head) and all(possible_marks(line.strip('"\r\n')) for line in lines):
        return "\x1f"  # one column, whose commas belong to its numbers
    splits = {delimiter: _leniently(lines, delimiter, 0) for delimiter in "\t;|, "}
    fitting = [
        delimiter
        for delimiter, rows in splits.items()
        if sum(len(row) > 1 and _is_data(row) for _, row in rows) * 2 > len(rows)
    ]
    if not fitting:
        return next((delimiter for delimiter in "\t;|" if any(delimiter in line for line in lines)), ",")

    def figures(delimiter: str) -> int:
        return sum(_figures(_shape(row)) for _, row in splits[delimiter])

    def headed(delimiter: str) -> bool:
        width = _commonest_width(splits[delimiter])
        return any(len(row) == width and not _is_data(row) for _, row in _leniently(head, delimiter, 0))

    # Cells may hold another delimiter. Then the header shows the true one, which finds no fewer numbers.
    rivals = (each for each in fitting if each != " " and headed(each) and figures(each) >= figures(fitting[0]))
    return next(rivals, fitting[0]) if len(set(fitting) - {" "}) > 1 else fitting[0]


def _commonest_width(rows: list[Row]) -> int:
    return Counter(len(row) for _, row in rows).most_common(1)[0][0]


def _is_data(row: list[str]) -> bool:
    return not row[0].startswith("#") and any(possible_marks(cell) or is_time(cell) for cell in row)


def _shape(row: list[str]) -> str:
    """A letter for each cell: a number, a date, or anything else."""
    return "".join("n" if possible_marks(cell) else "d" if is_time(cell) else "-" for cell in _trimmed(row))


def _figures(shape: str) -> int:
    return len(shape) - shape.count("-")


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)]


def _table_start(rows: list[Row]) -> int:
    """The place of the first row of the commonest shape. Summaries above and below have other shapes."""
    shapes = [_shape(row) if _is_data(row) else "" for _, row in rows]
    counts = Counter(filter(None, shapes))
    usual = max(counts, key=lambda shape: (counts[shape], _figures(shape), shapes.index(shape)), default=None)
    return len(rows) if usual is None else shapes.index(usual)


def _header(rows: list[Row], reading: Reading) -> Row:
    wanted = {part.strip().casefold() for column in reading.columns.values() for part in (column, *column.split("+"))}
    wanted = {name for name in wanted if not name.isdigit()}
    widest = max((len(row) for _, row in rows[len(rows) // 2 :]), default=0)
    best: Row | None = None
    best_score, data_above = (0, 0, 0), 0
    for line, cells in rows[: _table_start(rows) + 1]:
        named = sum(cell.strip().casefold() in wanted for cell in cells)
        known = sum(simplified(cell) in _KNOWN for cell in cells)
        # A row of data may hold a header's word, as a `type` column holds "price".
        if any(map(is_time, cells)) or (_is_data(cells) and named + known < 2) or len(cells) * 2 <= widest - 1:
            known = 0
        # Numbers between two headers belong to the first, which so heads another table.
        if (named or known) and (named, data_above, known) > best_score:
            best, best_score = (line, cells), (named, data_above, known)
        data_above += _is_data(cells)
    if best:
        return best
    first = next((at for at, (_, row) in enumerate(rows) if _is_data(row)), 0)
    above = rows[first - 1] if first else None
    return above if above and len(above[1]) >= len(_trimmed(rows[first][1])) else (reading.skip_lines, [])
