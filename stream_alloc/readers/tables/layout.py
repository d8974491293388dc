"""Where a table's data is: its delimiter, its header and its first row."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import dropwhile
from typing import Final

from stream_alloc.core.errors import UsageError
from stream_alloc.readers.dates import is_time
from stream_alloc.readers.numbers import is_missing, possible_marks
from stream_alloc.readers.reading import ALIASES, OFFERS, Reading, simplified
from stream_alloc.readers.tables.columns import ColumnFinder
from stream_alloc.readers.tables.sample import Columns, Sample, is_data, is_names
from stream_alloc.readers.text import Origin

_KNOWN: Final = {alias for aliases in ALIASES.values() for alias in aliases}
Row = tuple[int, list[str]]


@dataclass(frozen=True, slots=True)
class Layout:
    delimiter: str
    skip: int  # lines before the data
    sample: Sample
    width: int
    ragged: bool  # whether a short row lacks its last cells. If those are numbers, any cell may be the missing one
    columns: Columns
    finder: ColumnFinder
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


def find_layout(rows: list[Row], delimiter: str, reading: Reading, origin: Origin | None) -> Layout:
    header_line, header = rows[0] if rows and origin and origin.headed else _header(rows, reading)
    data = [(line, row) for line, row in rows if line > header_line and is_data(row)]
    changes = [line for line, row in rows if data and line > data[0][0] and row != header and _alike(row, header)]
    data = [(line, row) for line, row in data if not changes or line < changes[0]]
    if not data:
        raise UsageError("no rows of numbers were found; it must hold prices, or values and costs")
    width = _commonest_width(data)
    if header and all(len(trimmed(row)) > len(header) for _, row in data):
        raise UsageError(
            f"the header on line {header_line} has {len(header)} columns and the rows have {width}; "
            "numbers with commas need quotes, or set --delimiter"
        )
    full = [row for _, row in data if len(row) == width]
    under = [row for line, row in rows if header_line < line < data[0][0]]
    sample = Sample(_with_time_names(header, under), full)
    finder = ColumnFinder(sample, (origin.columns if origin else {}) | reading.columns, reading.aliases)
    columns, notes = finder.find(), []
    for at in [columns[field][0] for field in ("ts", *OFFERS) if field in columns]:
        if origin and at in origin.unreadable:
            raise UsageError(f"{sample.called(at)} can't be read, since it holds {origin.unreadable[at]}")
    filled = min(len(trimmed(row)) for row in full)
    first = header_line + 1 if header else next(line for line, row in data if filled <= len(row) <= width)
    body = [row for row in rows if row[0] >= first]
    if "ts" in columns and not (origin and origin.headed):
        # Rows under the header that have a word such as Unit where the others have a time belong to the header.
        body = list(dropwhile(lambda row: _is_label(row[1], columns["ts"][0]), body)) or body[-1:]
    skip = body[0][0] - 1
    if above := [line for line, row in rows if line <= skip and line != header_line and "n" in _shape(row)]:
        notes.append(f"the table starts on line {skip + 1}; passed over the numbers above it, from line {above[0]}")
    if header and not origin:  # the header's last cells may be blank where another of its rows has them
        stack = [row for line, row in rows if line <= skip and len(row) == len(header)]
        width = max(len(trimmed(row)) for row in stack if row is header or not is_data(row))
        width = max(width, *(at + 1 for found in columns.values() for at in found))
    ragged = delimiter != " " and ("type" in columns or not sample.mostly(possible_marks, width - 1))
    return Layout(delimiter, skip, sample, width, ragged, columns, finder, notes)


def _alike(row: list[str], header: list[str]) -> bool:
    """Whether a row is this header again, with columns moved, added or dropped."""
    ours, theirs = ({cell.strip().casefold() for cell in each} - {""} for each in (row, header))
    return len(ours & theirs) > max(1, min(len(ours), len(theirs)) * 2 / 3) and is_names(row)


def _with_time_names(header: list[str], under: list[list[str]]) -> list[str]:
    """pandas names its index of dates in a row of its own, under the other headers."""
    for row in under:
        if len(trimmed(row)) == 1 and header and simplified(row[0]) in ALIASES["ts"]:
            return [row[0], *header[1:]]
    return header


def _is_label(row: list[str], time_at: int) -> bool:
    cell = "".join(row[time_at : time_at + 1]).strip()
    if is_missing(cell) or cell.startswith("#"):
        return not is_data(row)
    return not re.search(r"\d", cell)


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    later = cell.splitlines()[1:]
    return cell.count(delimiter) >= max(1, width - 1) and any(is_data(line.split(delimiter)) for line in later)


def split_head(head: list[str], delimiter: str, before: int) -> list[Row]:
    """The rows that aren't blank. A stray quote, as in a title, spoils only its own."""
    rows: list[Row] = []
    start = 0
    while start < len(head):
        end = start + _lines_in_row(head[start:], delimiter)
        text = " ".join(line.strip("\r\n") for line in head[start:end])[:100_000]
        if not text.startswith("sep="):
            rows += [row for row in split_rows([text], delimiter, before + start) if any(map(str.strip, row[1]))]
        start = end
    return rows


def _lines_in_row(lines: list[str], delimiter: str) -> int:
    """A cell may hold line breaks within its quotes."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        row = next(reader)
    except csv.Error:
        return 1
    return 1 if any(_holds_rows(cell, delimiter, len(row)) for cell in row) else reader.line_num


def find_delimiter(head: list[str]) -> str:
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
        return declared[1]
    lines = [line for line in head if re.search(r"\d", line) and not line.startswith("#")]
    lines = lines[len(lines) // 4 :]
    alone = any(simplified(line) in _KNOWN and ")," not in line for line in head)
    if alone and all(possible_marks(line.strip('"\r\n')) for line in lines):
        return "\x1f"  # one column, whose commas belong to its numbers
    splits = {delimiter: split_head(lines, delimiter, 0) for delimiter in "\t;|, "}
    fitting = [
        delimiter
        for delimiter, rows in splits.items()
        if sum(len(row) > 1 and is_data(row) for _, row in rows) * 2 > len(rows)
    ]
    if not fitting:
        return next((delimiter for delimiter in "\t;|" if any(delimiter in line for line in lines)), ",")

    def figures(delimiter: str) -> int:
        return sum(_figures(_shape(row)) for _, row in splits[delimiter])

    def headed(delimiter: str) -> bool:
        width = _commonest_width(splits[delimiter])
        return any(len(row) == width and not is_data(row) for _, row in split_head(head, delimiter, 0))

    # Cells may hold another delimiter. Then the header shows the true one, which finds no fewer numbers.
    rivals = (each for each in fitting if each != " " and headed(each) and figures(each) >= figures(fitting[0]))
    return next(rivals, fitting[0]) if len(set(fitting) - {" "}) > 1 else fitting[0]


def _commonest_width(rows: list[Row]) -> int:
    return Counter(len(row) for _, row in rows).most_common(1)[0][0]


def _shape(row: list[str]) -> str:
    """A letter for each cell: a number, a date, or anything else."""
    return "".join("n" if possible_marks(cell) else "d" if is_time(cell) else "-" for cell in trimmed(row))


def _figures(shape: str) -> int:
    return len(shape) - shape.count("-")


def trimmed(row: list[str]) -> list[str]:
    return row[: max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)]


def _table_start(rows: list[Row]) -> int:
    """The place of the first row of the commonest shape. Summaries above and below have other shapes."""
    shapes = [_shape(row) if is_data(row) else "" for _, row in rows]
    counts = Counter(filter(None, shapes))
    usual = max(counts, key=lambda shape: (counts[shape], _figures(shape), shapes.index(shape)), default=None)
    return len(rows) if usual is None else shapes.index(usual)


def _header(rows: list[Row], reading: Reading) -> Row:
    """Of the rows above the table, the one with the user's names, or the usual ones, or the most different ones."""
    wanted = {part.strip().casefold() for column in reading.columns.values() for part in (column, *column.split("+"))}
    wanted = {name for name in wanted if not name.isdigit()}
    widest = max((len(row) for _, row in rows[len(rows) // 2 :]), default=0)
    start = _table_start(rows)
    body, body_width = (_shape(rows[start][1]), len(rows[start][1])) if start < len(rows) else ("", 0)
    dated = {at for at, kind in enumerate(body) if kind == "d"}
    best: Row = (0, [])
    best_score, data_above = (0, 0, 0, 1), 0
    for line, cells in rows[: start + 1]:
        named = sum(cell.strip().casefold() in wanted for cell in cells)
        # Above the dates stands each row's own label, such as Type.
        known = sum(simplified(cell) in (ALIASES["ts"] if at in dated else _KNOWN) for at, cell in enumerate(cells))
        # A row of data may hold a header's word, as a `type` column holds "price".
        if any(map(is_time, cells)) or (is_data(cells) and named + known < 2) or len(cells) * 2 <= widest - 1:
            known = 0
        words = {cell.strip() for at, cell in enumerate(cells[:body_width]) if at not in dated} - {""}
        different = len(words) if len(cells) >= len(body) and not is_data(cells) else 0
        # Numbers between two headers belong to the first, which so heads another table.
        score = (named, data_above if named or known else 0, known, different)
        again = score[1] > best_score[1] and named <= best_score[0] and _alike(cells, best[1])
        if not again and (score > best_score or (score == best_score and not named and not known)):
            best, best_score = (line, cells), score
        data_above += is_data(cells)
    return best
