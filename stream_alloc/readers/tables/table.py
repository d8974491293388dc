"""The events in a table."""

import re
from collections.abc import Callable, Iterator
from typing import Any, Final, TypeVar

from stream_alloc.core.errors import EventError, UsageError, counted, quoted
from stream_alloc.core.records.events import Event, Item
from stream_alloc.readers.events import checked_event
from stream_alloc.readers.numbers import NumberColumn, is_missing, number_if_clear, possible_marks
from stream_alloc.readers.order import SAMPLE_ROWS
from stream_alloc.readers.reading import OPTIONAL, QUOTES, Reading, Tally
from stream_alloc.readers.tables.alternatives import alternatives
from stream_alloc.readers.tables.rows import Rows
from stream_alloc.readers.tables.sample import Columns, Sample
from stream_alloc.readers.text import TextFile
from stream_alloc.readers.time_column import TimeColumn

T = TypeVar("T")
_ROUNDED_ID: Final = re.compile(r"\d[.,]\d+E\+\d\d")
_COMPARED_CELLS: Final = 200_000
_TEXTS: Final = ("stream", "id", "type", "ref")
_LEFT_OUT: Final = "left out {rows} of totals; --totals keep reads them"
_TOTAL: Final = re.compile(
    r"\s*(?:(?:grand |sub-? ?|overall |report )?total[es]?"
    r"|gesamt(?:summe|ergebnis)?|summe|totaal|итого|всего|合计|合計)"
    r"\s*(?:$|[:：(–—]|- |for |général|general)",
    re.I,
)
_TOTAL_STARTS: Final = frozenset(" \t\xa0gGsSoOrRtTиИвВ合")  # a label's first letters


class Table:
    def __init__(self, file: TextFile, reading: Reading) -> None:
        self._file = file
        self._rows = Rows(file, reading)
        self._layout = layout = self._rows.layout
        columns, sample = layout.columns, layout.sample
        self._reading = reading
        self._time_at = columns.get("ts", ())
        header = " ".join([sample.header[at] for at in self._time_at])
        # In a workbook, a small number may be a day's even under the header `ts`.
        self.time = TimeColumn(reading, f"day {header}" if file.origin and not file.origin.headed else header)
        fields = [field for field in reading.aliases if field in columns]
        self._numbers_at = {field: columns[field][0] for field in fields if field != "ts" and field not in _TEXTS}
        self._numbers = {each: NumberColumn(each, reading.decimal) for each in self._numbers_at if each not in OPTIONAL}
        self._texts = [(columns[field], field) for field in fields if field in _TEXTS]
        self._needed = 1 + max([at for field in fields for at in columns[field]])
        self._labels = [] if reading.totals == "keep" else _label_columns(sample, columns)
        self._mark: str | None = None  # the decimal mark that the prices show
        self._plain: set[str] = set()  # the fields in which 1.500 is one and a half
        self._source = f"{file.origin.form if file.origin else 'a table'}: " + ", ".join(
            [f"{field} is {sample.called(*columns[field])}" for field in fields]
        )
        layout.finder.confirm(first := self._survey())
        found = alternatives(sample, columns, first, reading)
        if "stream" in reading.aliases and "stream" not in columns and not reading.stream:
            flags = "".join([f"; {each}" for each in found if "stream=" in each])
            raise UsageError(f"no column names the stream; give --stream NAME, or --map stream=COLUMN{flags}")
        self.notes = [*(file.origin.notes if file.origin else ()), *layout.notes, *found]
        self._sum_line = self._dropped_line = 0
        if reading.totals == "skip":
            for _ in self.events(Tally()):
                pass
            self._dropped_line = self._sum_line

    def events(self, tally: Tally) -> Iterator[Event]:
        return self.records(tally, checked_event)

    def records(self, tally: Tally, make: Callable[[dict[str, Any], Reading], T]) -> Iterator[T]:
        """What `make` gives for each row's fields. A number is a float, its plain spelling or None."""
        tally.source = self._source
        width, reading, read_time, number = self._layout.width, self._reading, self.time.read, self._number
        numbers = [(at, field, field in self._plain) for field, at in self._numbers_at.items()]
        items, heaviest_line, heaviest, weights = 0, 0, 0.0, 0.0
        for line, row in self._rows.read(tally):
            try:
                if len(row) != width and not self._fits(row):
                    raise EventError("bad_row", f"the row has {counted(len(row), 'cell')} where others have {width}")
                if line == self._dropped_line or (self._labels and _is_total(row, self._labels)):
                    tally.mark(line, _LEFT_OUT)
                    continue
                fields: dict[str, Any] = {"stream": reading.stream}
                for at, field, plain in numbers:
                    cell = row[at]
                    try:
                        # Past 15 characters a float could change the decimal that was written. And it takes 1_5 for 15.
                        quick = plain and len(cell) <= 15 and "_" not in cell
                        fields[field] = float(cell) if quick else number(line, cell, field, tally)
                    except ValueError:
                        fields[field] = number(line, cell, field, tally)
                if self._time_at:
                    fields["ts"] = read_time(line, self._when(row))
                if self._texts:
                    self._add_texts(line, row, fields)
                event = make(fields, reading)
            except EventError as error:
                # A spreadsheet's #N/A or #### in a whole row is no comment.
                if any(cell.strip(" \t\x1a\0") for cell in row) and (row[0][:1] != "#" or len(row) == width):
                    tally.skip(line, error)
                continue
            if isinstance(event, Item):
                if event.click_rate is None and float(fields.get("click_rate") or 0) > 1:
                    tally.mark(line, "in {rows}, click_rate is above 1 and counts as unknown; write 4% or 0.04")
                weight = float(event.weight)
                items, weights = items + 1, weights + weight
                if weight > heaviest:
                    heaviest, heaviest_line = weight, line
            yield event
        if _LEFT_OUT not in tally.marks and items > 3 and abs(weights - 2 * heaviest) < heaviest / 1000:
            self._sum_line = heaviest_line
            tally.notes.append(
                f"line {heaviest_line} weighs as much as all others, as a total does; --totals skip leaves it out"
            )
        if items > 10 and not self._layout.sample.headed and self._layout.sample.rows[0][0] == str(items - 1):
            first = self._layout.skip + 1
            tally.notes.append(f"line {first} starts with the number of rows after it; --skip-lines {first} omits it")

    def _number(self, line: int, cell: str, field: str, tally: Tally) -> str | None:
        if field in OPTIONAL:
            is_percent = field == "click_rate" and cell.rstrip().endswith("%")
            number = number_if_clear(cell.rstrip()[:-1] if is_percent else cell, self._mark)
            if number is None and not is_missing(cell):
                tally.mark(line, f"in {{rows}}, {field} is no clear number and counts as unknown; see --decimal")
            return str(float(number) / 100) if number and is_percent else number
        return self._numbers[field].read(line, cell)

    def _fits(self, row: list[str]) -> bool:
        """Empty cells may be added or left off at the end."""
        if len(row) > self._layout.width:
            return not any(map(str.strip, row[self._layout.width :]))
        if not self._layout.ragged:
            return False
        row += [""] * (self._needed - len(row))
        return True

    def _when(self, row: list[str]) -> str:
        places = self._time_at
        return row[places[0]] if len(places) == 1 else self.time.joined([row[at] for at in places])

    def _add_texts(self, line: int, row: list[str], fields: dict[str, Any]) -> None:
        for places, field in self._texts:
            text = row[places[0]].strip() if len(places) == 1 else "/".join([row[at].strip() for at in places])
            if field == "stream":
                if not text:
                    raise EventError("missing_field", "stream is empty")
                if self._file.guessed and not text.isascii():
                    raise self._file.unclear(line, text)
            elif "+" in text and field != "type" and _ROUNDED_ID.fullmatch(text):
                raise EventError("wrong_type", f"{field} is {quoted(text)}, which a spreadsheet has rounded")
            fields[field] = text or None
        if kind := fields.get("type"):
            fields["type"] = kind = kind.lower()
            if kind == "item":
                fields["weight"] = fields.get("weight", fields.get("cost"))
            elif kind in ("win", "loss"):
                fields["cost"] = fields.get("cost", fields.get("weight"))

    def _survey(self) -> list[list[str]]:
        """Reads a sample, and on to the end if a column is still in doubt. Returns the first rows that are whole."""
        first: list[list[str]] = []
        sample_width = self._layout.sample.width
        columns = list(self._numbers.values())
        placed = [(self._numbers_at[column.field], column) for column in columns]
        for count, (line, row) in enumerate(self._rows.read(Tally())):
            if count >= SAMPLE_ROWS and not self._in_doubt(columns):
                break
            if len(row) == self._layout.width or self._fits(row):
                if len(row) >= sample_width and len(first) * sample_width < _COMPARED_CELLS:
                    first.append(row)
                if self._time_at:
                    self.time.survey(line, self._when(row))
                for at, column in placed:
                    if "," in row[at] or column.mark != "point":  # nothing else can tell it more
                        column.survey(line, row[at])
        self.time.settle()
        # A typed number's point says nothing about those that were stored as text.
        shown = {column.mark for column in columns if column.mark and not self._file.origin}
        commas = self._layout.delimiter == "," and not self._file.origin
        european = self._layout.delimiter == ";" or (self.time.dotted and not commas)
        for column in columns:
            column.settle(shown, european)
        self._mark = next((column.mark for column in columns if not column.assumed), None)
        self._plain = {column.field for column in columns if column.mark == "point"}
        if self._mark == "point" or not (self._mark or european):
            self._plain.update(OPTIONAL)
        return first or self._layout.sample.rows

    def _in_doubt(self, columns: list[NumberColumn]) -> bool:
        # Whole numbers so far show no mark, and without commas between cells either may come.
        unshown = self._layout.delimiter != "," and not any(column.mark for column in columns)
        return unshown or self.time.undecided or any(column.undecided for column in columns)


def _is_total(row: list[str], labels: list[int]) -> bool:
    for at in labels:  # noqa: SIM110 (a generator would slow every row)
        if at < len(row) and row[at][:1] in _TOTAL_STARTS and _TOTAL.match(row[at]):
            return True
    return False


def _label_columns(sample: Sample, columns: Columns) -> list[int]:
    """Where a label would stand. In a column that says Total in every row, or names what is priced, it is data."""
    never = {field: found for field, found in columns.items() if field not in ("id", "ref", "stream")}
    free = sample.unused(columns | {"id": (), "ref": ()} if columns.keys() & QUOTES else never)
    texts = [at for at in free if at == sample.leftmost or not sample.mostly(possible_marks, at)]
    return [at for at in texts if not all(_TOTAL.match(row[at]) for row in sample.rows)]
