"""A table's first rows, and what their cells look like."""

import shlex
from collections.abc import Callable
from random import Random

from stream_alloc.core.errors import quoted
from stream_alloc.readers.dates import is_time
from stream_alloc.readers.numbers import possible_marks
from stream_alloc.readers.reading import listed, simplified

Columns = dict[str, tuple[int, ...]]  # by field. A time or a stream may be spread over several


def is_data(row: list[str]) -> bool:
    return not row[0].startswith("#") and any(possible_marks(cell) or is_time(cell) for cell in row)


def is_names(row: list[str]) -> bool:
    """A header's cell may be a number with a unit, such as 100 JPY."""
    return not any(is_time(cell) or (possible_marks(cell) and not any(map(str.isalpha, cell))) for cell in row)


def is_spelled_time(cell: str) -> bool:
    return not possible_marks(cell) and is_time(cell)


class Sample:
    """The rows are of one width. The header may be shorter, or empty."""

    def __init__(self, header: list[str], rows: list[list[str]], keyed: bool = False) -> None:
        self.rows = rows
        self.keyed = keyed  # these are JSON messages, whose keys have no numbers and can't be joined
        self._shuffled = Random(0).sample(rows, len(rows))  # so that a poll can stop early
        self.width = len(rows[0])
        self.headed = bool(header)
        self.header = [cell.strip() for cell in header] + [""] * (self.width - len(header))
        self.names = [simplified(cell) for cell in self.header]
        self.leftmost = next((at for at in range(self.width) if not self.blank(at)), 0)

    def mostly(self, test: Callable[[str], object], at: int) -> bool:
        lead = 0
        for row in self._shuffled if at < self.width else ():
            lead += 1 if test(row[at]) else -1
            if abs(lead) > 20:
                break
        return lead > 0

    def blank(self, at: int) -> bool:
        return at >= self.width or not any(row[at].strip() for row in self.rows)

    def varies(self, at: int) -> bool:
        return any(row[at] != self.rows[0][at] for row in self.rows)

    def unused(self, columns: Columns) -> list[int]:
        used = {at for found in columns.values() for at in found}
        return [at for at in range(self.width) if at not in used]

    def called(self, *places: int) -> str:
        if self.keyed:
            return f"key {quoted(self.header[places[0]], 30)}"
        names = (f"{at + 1} {quoted(self.header[at], 30)}" if self.header[at] else str(at + 1) for at in places)
        return f"column {' + '.join(names)}"

    def flag(self, field: str, *places: int) -> str:
        """The flag that maps these columns, as it is typed."""

        def spelled(at: int) -> str:
            name = self.header[at]
            clear = 0 < len(name) <= 40 and name.isprintable() and not name.isdigit() and "+" not in name
            return name if self.keyed or (clear and self.header.count(name) == 1) else str(at + 1)

        return "--map " + shlex.quote(f"{field}={'+'.join(map(spelled, places))}")

    def listed(self) -> str:
        cells = self.header if self.headed else self.rows[0]
        return listed([f"{at}={quoted(cell.strip(), 24)}" for at, cell in enumerate(cells, 1)], 45, str)
