"""A column of times gives instants, or errors that we wrote. An input is a header and cells, a line each."""

from contextlib import suppress
from itertools import product

from stream_alloc.core.errors import EventError, UsageError
from stream_alloc.readers import dates
from stream_alloc.readers.reading import Reading
from stream_alloc.readers.time_column import TimeColumn

OPTIONS = [
    *({"dates": order} for order in (None, "day-first", "month-first", "year-first", "year-month")),
    *({"epoch": unit} for unit in ("s", "ns", "excel")),
    *({"time_format": pattern} for pattern in ("%d.%m.%Y %Hh%M*", "%Y-%j %H:%M%z")),
]
READINGS = [Reading(timezone=zone, **options) for zone, options in product(("UTC", "America/Chicago"), OPTIONS)]
CELLS = [
    *("2024-03-01", "01/02/2024 1:02:03 PM", "31.12.24 24:00", "Fri, 1st Mar 2024", "2024-03-14D00:00:00.123456"),
    *("20240301;103000", "1709251200.5", "45352,5", "2024Q1", "2024M02D03", "2024年3月1日", "240307", "07032024"),
    *("2024-01-15 10:00-11:00", "2024-01-15T10:00Z/2024-01-15T11:00Z", "2024-01-15 12:00 Europe/Berlin"),
    *("2024-01-15 10:30 GMT+0300", "2024-01-15\t24", "2024\t1\t15", "15.01.2024 10h30", "2024-015 11:30+0100"),
]
HEADERS = ["ts", "Hour Ending", "Time (UTC+1)", "time_ept", "Time (Asia/Tokyo)"]
WORDS = [*HEADERS, "0001", "9999", "24:00", " - ", " to ", "AM", "CEST", "+99", "america/", "may", "²", "٣"]


def seeds():
    for number, (header, cell) in enumerate(product(HEADERS, CELLS)):
        yield f"{header}\n{cell}".encode() + bytes([number])


def check(data):
    header, *rows = data[:-1].decode(errors="replace").split("\n")
    for row in rows:
        dates.is_time(row), dates.is_clock(row)
    for surveyed in (False, True):  # as a live feed reads, and as a file does
        with suppress(UsageError):
            column = TimeColumn(READINGS[sum(data[-1:]) % len(READINGS)], header)
            cells = [column.joined(row.split("\t")[:3]) if "\t" in row else row for row in rows]
            if surveyed:
                for line, cell in enumerate(cells):
                    column.survey(line, cell)
                column.settle()
            for line, cell in enumerate(cells):
                with suppress(EventError):
                    assert type(column.read(line, cell)) is int
