"""Which column of a table holds which field."""

import re
from collections.abc import Callable
from typing import Final

from stream_alloc.core.errors import UsageError, quoted
from stream_alloc.core.records.parsing import EVENT_TYPES
from stream_alloc.readers.dates import MIDNIGHT, is_clock, is_packed_clock, is_time
from stream_alloc.readers.numbers import possible_marks
from stream_alloc.readers.reading import ALIASES, simplified

Columns = dict[str, tuple[int, ...]]  # two for a date and a time

_QUOTES: Final = {"price", "bid", "ask"}
_COSTS: Final = {"value", "weight", "cost"}
_NOT_PRICES: Final = {"volume", "vol", "size", "qty", "quantity", "count", "index", "change"}
_TIME_HEADER: Final = re.compile("time|date|stamp|epoch")
_ID_HEADER: Final = re.compile("(id|no|nr|num|number|seq|sequence|ref)$")
_ZERO: Final = re.compile(r"\s*0+([.,]0*)?\s*")


class ColumnFinder:
    """Goes by what the user named, then by the usual headers, then by what the cells look like."""

    def __init__(self, header: list[str], data: list[list[str]], named: dict[str, str]) -> None:
        self._header = header
        self._names = [simplified(cell) for cell in header]
        self._data = data
        self._width = len(data[0])
        self._named = {field: _resolve(field, column, header, self._width) for field, column in named.items()}
        self._taken = {at for found in self._named.values() for at in found}
        self.notes: list[str] = []

    def find(self) -> Columns:
        columns = self._by_header() | self._named
        if "ts" not in self._named and (time := self._time(columns.get("ts"))):
            columns["ts"] = time
        if "type" in columns:
            return columns
        if "value" in columns and columns.keys() & {"weight", "cost"}:
            weight = self._named.get("weight") or self._named.get("cost") or columns.get("weight") or columns["cost"]
            return _without(columns, _QUOTES | {"cost"}) | {"weight": weight}
        if columns.keys() & _QUOTES:
            return _without(columns, _COSTS)
        return _without(columns, {"value"}) | {"price": (self._only_numbers(columns),)}

    def _by_header(self) -> Columns:
        # To name a price says that this is no file of items, and the other way round.
        named = self._named.keys()
        unwanted = _COSTS | {"price"} if named & _QUOTES else _QUOTES if named & _COSTS else set()
        columns: Columns = {}
        for field in ALIASES.keys() - named - unwanted:
            for alias in ALIASES[field]:
                found = [at for at, name in enumerate(self._names) if name == alias and at not in self._taken]
                found = [at for at in found if field != "price" or not self._no_price(at)]
                if len(found) > 1:
                    raise UsageError(
                        f"{len(found)} columns are headed {quoted(self._header[found[0]])}; "
                        f"choose one, as in --map {field}={found[0] + 1}"
                    )
                if found:
                    columns[field] = (found[0],)
                    break
        if "type" in columns and not self.mostly(lambda cell: cell.strip().lower() in EVENT_TYPES, columns["type"][0]):
            del columns["type"]
        if "stream" in columns and self._blank(columns["stream"][0]):
            del columns["stream"]
        return columns

    def _blank(self, at: int) -> bool:
        return at >= self._width or not any(row[at].strip() for row in self._data)

    def _no_price(self, at: int) -> bool:
        """A table's corner may say Price above its dates, and quotes may come with a last price of 0."""
        return self.mostly(lambda cell: _ZERO.fullmatch(cell) or _is_spelled_time(cell), at)

    def _time(self, headed: tuple[int, ...] | None) -> tuple[int, ...]:
        date = headed[0] if headed and not self.mostly(is_clock, headed[0]) else self._unheaded_time()
        if date is None:
            if headed:
                raise UsageError(f"column {headed[0] + 1} has times of day with no date; name both: --map ts=1+2")
            return ()
        if self.mostly(lambda cell: ":" in MIDNIGHT.sub("", cell.strip()), date):
            return (date,)
        clock = self._names.index("time") if "time" in self._names else date + 1
        if self.mostly(is_clock, clock):
            return date, clock
        if "time" not in self._names or clock == date or not self.mostly(str.strip, clock):
            return (date,)
        if self.mostly(is_time, clock):
            return (clock,)
        if all(is_packed_clock(row[clock]) for row in self._data):
            return date, clock
        self.notes.append(
            f"read the dates alone; if column {clock + 1} has their times: --map ts={date + 1}+{clock + 1}"
        )
        return (date,)

    def _unheaded_time(self) -> int | None:
        timelike = [at for at in range(self._width) if at not in self._taken and self.mostly(is_time, at)]
        spelled = [at for at in timelike if self.mostly(_is_spelled_time, at)]
        names = dict(enumerate(self._names))
        numeric = [at for at in timelike if at not in spelled and not _ID_HEADER.search(names.get(at, ""))]
        hinted = [at for at in timelike if _TIME_HEADER.search(names.get(at, "")) and at in spelled + numeric]
        found = next(iter(hinted + spelled), 0 if 0 in numeric else None)
        if found is None or found in spelled:
            return found
        lengths = {len(self._data[0][at].strip()) for at in numeric}
        if not hinted and len(self._data[0][found].strip()) == 10 and lengths & {13, 16, 19}:
            raise UsageError("column 1 may hold ids or epoch seconds, and another has epochs too; set --map ts=COLUMN")
        self.notes.append(f"reading times from column {found + 1} (--map ts=COLUMN names another)")
        return found

    def _only_numbers(self, columns: Columns) -> int:
        used = {at for found in _without(columns, {"value"}).values() for at in found}
        numeric = [at for at in range(self._width) if at not in used and self.mostly(possible_marks, at)]
        of_items = columns.keys() & {"weight", "cost"} or "value" in self._named
        if len(numeric) != 1 or of_items or _NOT_PRICES & set(self._names[numeric[0] : numeric[0] + 1]):
            raise UsageError(
                f"can't tell which columns to read from {_listed(self._header or self._data[0])}; name them with "
                "--map price=COLUMN, or --map bid=COLUMN --map ask=COLUMN, or --map value=COLUMN --map weight=COLUMN"
            )
        self.notes.append(f"reading prices from column {numeric[0] + 1}, the only one of numbers")
        return numeric[0]

    def mostly(self, test: Callable[[str], object], at: int) -> bool:
        return at < self._width and sum(bool(test(row[at])) for row in self._data) * 2 > len(self._data)


def _is_spelled_time(cell: str) -> bool:
    return is_time(cell) and not possible_marks(cell)


def _without(columns: Columns, fields: set[str]) -> Columns:
    return {field: found for field, found in columns.items() if field not in fields}


def _resolve(field: str, column: str, header: list[str], width: int) -> tuple[int, ...]:
    wanted = column.strip()
    if wanted.isascii() and wanted.isdigit() and 1 <= int(wanted) <= width:
        return (int(wanted) - 1,)
    for same in (str.strip, lambda cell: cell.strip().casefold(), simplified):
        matches = [at for at, cell in enumerate(header) if same(cell) == same(wanted) != ""]
        if len(matches) > 1:
            raise UsageError(f"--map {field}: {len(matches)} columns are headed {quoted(column)}; give its number")
        if matches:
            return (matches[0],)
    if field == "ts" and wanted.count("+") == 1:
        return tuple(at for part in wanted.split("+") for at in _resolve(field, part, header, width))
    have = _listed(header) if header else f"no header and {width} columns"
    raise UsageError(f"--map {field}: there is no column {quoted(column)}; the file has {have}")


def _listed(cells: list[str]) -> str:
    shown = ", ".join(f"{at}={quoted(cell.strip(), 24)}" for at, cell in enumerate(cells[:45], 1))
    return shown + (", …" if len(cells) > 45 else "")
