"""Which column of a table holds which field."""

import re
from itertools import pairwise
from typing import Final

from stream_alloc.core.errors import UsageError, quoted
from stream_alloc.core.records.parsing import EVENT_TYPES
from stream_alloc.readers.dates import HOUR_ENDING, MIDNIGHT, is_clock, is_packed_date, is_time
from stream_alloc.readers.numbers import ZERO, is_missing, possible_marks
from stream_alloc.readers.reading import ALIASES, COSTS, NO_COLUMN, OF_AUCTIONS, OPTIONAL, QUOTES, simplified
from stream_alloc.readers.tables.alternatives import AMOUNT_HEADER, ID_HEADER
from stream_alloc.readers.tables.sample import Columns, Sample, is_spelled_time

_NOT_PRICES: Final = {"volume", "vol", "size", "qty", "quantity", "count", "index", "change"}
_TIME_HEADER: Final = re.compile("time|date|stamp|epoch|start|created|period|^t$|^day$")
_PACKED_CLOCK: Final = re.compile(r"0+|([01]?\d|2[0-3])[0-5]\d[0-5]\d", re.A)
_DAY_NUMBER: Final = re.compile(r"[345]\d{4}([.,]\d+)?")  # a spreadsheet's
_SIZED: Final = {"size": "price", "bid_size": "bid", "ask_size": "ask"}
_MOST_JOINED: Final = {"ts": 3, "stream": 3}


class ColumnFinder:
    """Goes by what the user named, then by the usual headers, then by what the cells look like."""

    def __init__(self, sample: Sample, named: dict[str, str], aliases: dict[str, tuple[str, ...]]) -> None:
        self._sample = sample
        self._aliases = aliases
        self._rivals: list[int] = []  # of a price that was chosen as the only numbers
        self._told = named.keys()
        resolved = {field: self._resolve(field, column) for field, column in named.items()}
        self._named = {field: found for field, found in resolved.items() if found}
        self._free = sample.unused(self._named)

    def find(self) -> Columns:
        columns = self._by_header() | self._named
        if "ts" not in self._told and (time := self._time(columns.get("ts"))):
            columns["ts"] = time
        if "type" in columns or self._aliases != ALIASES:
            return columns
        if "value" in columns and columns.keys() & {"weight", "cost", "min_to_win"}:
            return self._items(columns)
        unsized = {size for size, price in _SIZED.items() if price not in columns and size not in self._named}
        prices = _without(columns, {*COSTS, *unsized, *OF_AUCTIONS})
        if prices.keys() & QUOTES:
            return prices
        return prices | {"price": (self._only_numbers(prices, of_items=bool(columns.keys() & {"weight", "cost"})),)}

    def confirm(self, rows: list[list[str]]) -> None:
        """Another series may start below the sample."""
        if any(sum(bool(possible_marks(row[at])) for row in rows) > 2 for at in self._rivals):
            raise self._unclear()

    def _items(self, columns: Columns) -> Columns:
        costs = ("weight", "cost", "min_to_win")
        weight = next(among[field] for among in (self._named, columns) for field in costs if field in among)
        return _without(columns, {*QUOTES, *_SIZED, *costs}) | {"weight": weight}

    def _by_header(self) -> Columns:
        # To name a price says that this is no file of items, and the other way round.
        sample, named = self._sample, self._named.keys()
        unwanted = COSTS | {"price"} if named & QUOTES else QUOTES if named & COSTS else set()
        columns: Columns = {}
        for field in (field for field in self._aliases if field not in self._told and field not in unwanted):
            for alias in self._aliases[field]:
                found = [at for at in self._free if sample.names[at] == alias and self._may_hold(field, at)]
                if len(found) > 1 and field not in OPTIONAL:
                    raise UsageError(
                        f"{len(found)} columns are headed {quoted(sample.header[found[0]])}; "
                        f"choose one: {' or '.join(sample.flag(field, at) for at in found[:5])}"
                    )
                if len(found) == 1:
                    columns[field] = (found[0],)
                    break
        return columns

    def _may_hold(self, field: str, at: int) -> bool:
        if field == "price":  # a table's corner may say Price above its dates, and quotes may have a last price of 0
            return not self._sample.mostly(lambda cell: ZERO.fullmatch(cell) or is_spelled_time(cell), at)
        if field == "type":
            return self._sample.mostly(lambda cell: cell.strip().lower() in EVENT_TYPES, at)
        if field == "id" and "type" not in self._sample.names:  # a series' id would make every row a duplicate
            return len(self._sample.rows) < 3 or self._sample.varies(at) or self._sample.blank(at)
        return field != "stream" or not self._sample.blank(at)

    def _time(self, headed: tuple[int, ...] | None) -> tuple[int, ...]:
        sample = self._sample
        date = headed[0] if headed and not sample.mostly(is_clock, headed[0]) else self._unheaded_time()
        if date is None:
            if headed:
                raise UsageError(
                    f"{sample.called(*headed)} has times of day with no date; name both, as in "
                    f"--map ts=COLUMN+{headed[0] + 1}, or read no times with --map ts={NO_COLUMN}"
                )
            return ()
        if sample.mostly(lambda cell: ":" in MIDNIGHT.sub("", cell.strip()), date):
            return (date,)
        clock = sample.names.index("time") if "time" in sample.names else date + 1
        ends = [at for at in self._free if HOUR_ENDING.search(sample.header[at]) and not sample.mostly(is_time, at)]
        if sample.mostly(is_clock, clock):
            return date, clock
        if ends and "time" not in sample.names:
            return date, ends[0]
        if "time" not in sample.names or clock == date or not sample.mostly(str.strip, clock):
            return (date,)
        if sample.mostly(is_time, clock):
            return (clock,)
        return (date, clock) if all(_PACKED_CLOCK.fullmatch(row[clock].strip()) for row in sample.rows) else (date,)

    def _unheaded_time(self) -> int | None:
        sample, names = self._sample, self._sample.names
        timelike = [at for at in self._free if sample.mostly(is_time, at)]
        timelike = list(filter(sample.varies, timelike)) or timelike  # or it would be the day of the download
        spelled = [at for at in timelike if sample.mostly(is_spelled_time, at)]
        numeric = [at for at in timelike if at not in spelled and not ID_HEADER.search(names[at])]
        hinted = [at for at in timelike if _TIME_HEADER.search(names[at]) and at in spelled + numeric]
        sure = [at for at in numeric if at == sample.leftmost or self._surely_time(at)]
        serial = [at for at in self._free if names[at].endswith("date") and sample.mostly(_DAY_NUMBER.fullmatch, at)]
        found = next(iter(hinted + spelled + sure + serial), None)
        if found is not None and found not in hinted + spelled + serial:
            digits = {at: len(sample.rows[0][at].strip().partition(".")[0]) for at in numeric}
            if digits[found] == 10 and (rivals := [at for at in numeric if digits[at] in (13, 16, 19)]):
                raise UsageError(
                    f"{sample.called(found)} may hold ids or epoch seconds, and {sample.called(rivals[0])} has epochs "
                    f"too; set {sample.flag('ts', rivals[0])} or {sample.flag('ts', found)}"
                )
        return found

    def _surely_time(self, at: int) -> bool:
        """Numbers that spell a date and a time, or long epochs in order."""
        cells = [row[at].strip() for row in self._sample.rows]
        if min(map(len, cells)) < 12 or AMOUNT_HEADER.search(self._sample.names[at]):
            return False
        rising, falling = (sum(a < b for a, b in pairwise(way)) for way in (cells, cells[::-1]))
        return all(map(is_packed_date, cells)) or min(rising, falling) * 10 < max(rising, falling)

    def _only_numbers(self, columns: Columns, of_items: bool) -> int:
        sample = self._sample
        numeric = [at for at in sample.unused(columns) if sample.mostly(possible_marks, at)]
        of_items |= "value" in self._named
        if len(numeric) == 1 and not of_items and sample.names[numeric[0]] not in _NOT_PRICES:
            self._rivals = [at for at in sample.unused(columns) if at != numeric[0] and sample.mostly(is_missing, at)]
            return numeric[0]
        raise self._unclear()

    def _unclear(self) -> UsageError:
        return UsageError(
            f"can't tell which columns to read from {self._sample.listed()}; name them with --map price=COLUMN, "
            "or --map bid=COLUMN --map ask=COLUMN, or --map value=COLUMN --map weight=COLUMN, where a weight is a cost"
        )

    def _resolve(self, field: str, column: str) -> tuple[int, ...]:
        sample, wanted = self._sample, column.strip()
        if field not in self._aliases:
            raise UsageError(f"--map {field}: only JSON messages carry that field")
        if wanted.isascii() and wanted.isdigit() and 1 <= int(wanted) <= sample.width:
            return (int(wanted) - 1,)
        joined = 0 < wanted.count("+") < _MOST_JOINED.get(field, 1)
        for same in (str, str.casefold, str if joined else simplified):
            matches = [at for at, cell in enumerate(sample.header[: sample.width]) if same(cell) == same(wanted) != ""]
            if len(matches) > 1:
                choices = " or ".join(sample.flag(field, at) for at in matches[:5])
                raise UsageError(f"{len(matches)} columns are headed {quoted(column)}; choose one: {choices}")
            if matches:
                return (matches[0],)
        if joined:
            return tuple(at for part in wanted.split("+") for at in self._resolve(field, part))
        if wanted == NO_COLUMN:
            return ()
        have = sample.listed() if sample.headed else f"no header, and starts {sample.listed()}"
        raise UsageError(f"--map {field}: there is no column {quoted(column)}; the file has {have}")


def _without(columns: Columns, fields: set[str]) -> Columns:
    return {field: found for field, found in columns.items() if field not in fields}
