"""A file's format, told by its content."""

import re
from pathlib import Path
from typing import Final

from stream_alloc.core.errors import UsageError
from stream_alloc.readers.archives import ZIP, open_bytes
from stream_alloc.readers.convert.document import convert_document
from stream_alloc.readers.convert.markup import convert_markup, is_markup
from stream_alloc.readers.convert.parquet import convert_parquet
from stream_alloc.readers.convert.spool import Spool
from stream_alloc.readers.convert.workbook import convert_workbook
from stream_alloc.readers.reading import Reading
from stream_alloc.readers.text import TextFile, naming

_WORKBOOK: Final = (*ZIP, b"\xd0\xcf\x11\xe0")
_PARQUET: Final = re.compile(rb"PAR1[\x00-\x08\x0e-\x1f]")  # a header may start with these letters too
_DECLARED: Final = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.I)


def as_text(path: Path, name: str, reading: Reading, folder: Path) -> TextFile:
    """The file itself if it is text that can be read as it is. `folder` must outlive the result."""
    with naming(name):
        with open_bytes(path, name) as (_, content):
            start = content.read(200)
        spool = Spool(folder / "table.csv", path.stat().st_size, reading.decimal == "comma")
        if reading.sheet and not start.startswith(_WORKBOOK):
            raise UsageError("--sheet is for a workbook, and this is none")
        if start.startswith(_WORKBOOK):
            origin = convert_workbook(_unpacked(path, name, spool), spool, reading.sheet)
        elif _PARQUET.match(start):
            origin = convert_parquet(_unpacked(path, name, spool), spool)
        else:
            declared = _DECLARED.match(start)
            encoding = reading.encoding or (declared[1].decode() if declared else None)
            file = TextFile(path, name, encoding, (*reading.known_streams, *reading.columns.values()))
            if reading.format:
                return file
            with file.open() as text:
                head = text.read(10_000).lstrip()
            found = convert_markup(file, head, spool) if is_markup(head) else convert_document(file, reading, spool)
            return file.converted(spool.table, found) if found else file
        if reading.format or reading.select:
            raise UsageError("--format and --select are for JSON; name a table's columns with --map")
        return TextFile(spool.table, name, "utf-8").converted(spool.table, origin)


def _unpacked(path: Path, name: str, spool: Spool) -> Path:
    """These formats are read from their end, which a compressed stream can't do."""
    with open_bytes(path, name) as (saved, content):
        if content is saved:
            return path
        with (unpacked := spool.table.with_name("unpacked")).open("wb") as copy:
            while copy.write(content.read(1 << 20)):
                spool.check_size(copy.tell())
    return unpacked
