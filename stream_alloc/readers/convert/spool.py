"""Where a converted table is written, and how its typed cells are spelled."""

import csv
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import timedelta
from itertools import chain
from pathlib import Path
from typing import Any, Final

from stream_alloc.core.errors import UsageError

COLUMNS: Final = 2000
CELL_CHARS: Final = 1000  # longer than any name, id or number that is accepted
_BYTES: Final = 256 << 20
_GROWTH: Final = 100
_LIKE_THOUSANDS: Final = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True, slots=True)
class Spool:
    table: Path
    saved_bytes: int
    decimal_comma: bool  # typed numbers must agree with --decimal, which is meant for those stored as text

    def check_size(self, unpacked: int) -> None:
        if unpacked > max(_BYTES, _GROWTH * self.saved_bytes):
            raise UsageError(f"it unpacks to more than {_BYTES >> 20} MiB and {_GROWTH} times its size")

    def write(self, rows: Iterable[Iterable[Any]]) -> None:
        written = 0
        with self.table.open("w", encoding="utf-8", errors="replace", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            for row in rows:
                written += writer.writerow(map(self._spelled, row))
                self.check_size(written)

    def write_records(self, records: Callable[[], Iterable[dict[str, Any]]]) -> list[str]:
        """Returns the header: every key that a record has."""
        keys: dict[str, None] = {}
        for record in records():
            keys.update(dict.fromkeys(record))
            if len(keys) > COLUMNS:
                raise UsageError(f"its records have more than {COLUMNS:,} different names")
        self.write(chain([list(keys)], (map(record.get, keys) for record in records())))
        return list(keys)

    def _spelled(self, cell: Any) -> str:
        if isinstance(cell, str):
            return cell[:CELL_CHARS].replace("\n", " ").replace("\r", " ")
        if isinstance(cell, float):
            text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e20 else repr(cell)
            text += "0" if _LIKE_THOUSANDS.fullmatch(text) else ""
            return text.replace(".", ",") if self.decimal_comma else text
        if isinstance(cell, timedelta):  # a time of day in the style [h]:mm
            return str(cell).replace(",", "")
        return "" if cell is None or isinstance(cell, (list, dict)) else str(cell)
