"""A file of text, be it a table, JSON or XML, is read or refused with a message that we wrote."""

import tempfile
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from stream_alloc.core.errors import UsageError
from stream_alloc.readers.files import EventFile, open_text
from stream_alloc.readers.reading import FIELDS, Reading

READINGS = [
    Reading("s"),
    Reading("s", {"price": "2"}, timezone="America/Chicago", dates="month-first"),
    Reading("s", {"ts": "1+2", "price": "3"}, decimal="comma", scales={"price": Decimal("0.01")}),
    Reading("s", {"value": "2", "weight": "3"}, totals="skip", blank_value="zero"),
    Reading(delimiter=";", skip_lines=1, epoch="excel"),
]
WORDS = [*FIELDS, "date", "Total", "sep=", "HourEnding", "(CET)", "N/A", '""', "\r\n", "2024-01-15", "1,5", "1.500"]
DOWNLOADS = Path(__file__).parents[1] / "feeds" / "downloads"


def seeds():
    files = [path.read_bytes() for path in sorted(DOWNLOADS.iterdir()) if path.suffix != ".parquet"]
    return [file + bytes([number]) for file in files if len(file) < 2000 for number in range(2)]


def check(data):
    if data.startswith((b"PAR1", b"PK", b"\xd0\xcf")):  # other people's parsers
        return
    reading = READINGS[sum(data[-1:]) % len(READINGS)]
    with tempfile.NamedTemporaryFile() as saved, suppress(UsageError):
        saved.write(data[:-1])
        saved.flush()
        with open_text(saved.name, reading, None) as text:
            file = EventFile(text, reading)
            assert sum(1 for _ in file.events()) == file.tally.read
            assert all(remark.isprintable() for remark in file.tally.remarks())
