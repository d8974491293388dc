"""A file's bytes, out of their gzip or zip."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Final

from stream_alloc.core.errors import UsageError

ZIP: Final = (b"PK\x03\x04", b"PK\x05\x06")
_DATA_FILES: Final = (".csv", ".tsv", ".jsonl", ".json", ".xml", ".xlsx", ".xls", ".ods", ".parquet")


@contextmanager
def open_bytes(path: Path, name: str) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The file as saved, and what it holds. A workbook is a zip too, and is left as it is."""
    with ExitStack() as stack:
        try:
            saved: IO[bytes] = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise UsageError(f"can't read {name}: {error.strerror}") from None
        start, content = saved.read(4), saved
        try:
            if start in ZIP:
                archive = stack.enter_context(zipfile.ZipFile(saved))
                if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                    content = stack.enter_context(_only_member(archive, name))
            saved.seek(0)
            if start.startswith(b"\x1f\x8b"):
                content = stack.enter_context(gzip.open(saved))  # type: ignore[arg-type]
            yield saved, content
        except (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error) as error:
            raise UsageError(f"{name} is a damaged or unfinished archive: {error}") from None


def _only_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    files = [each for each in archive.namelist() if not each.endswith("/") and not Path(each).name.startswith(".")]
    # Beside a table of text, anything else is its description.
    kinds = ([each for each in files if each.lower().endswith(ends)] for ends in (_DATA_FILES[:3], _DATA_FILES))
    tables = next(filter(None, kinds), files)
    if len(tables) != 1:
        raise UsageError(f"{name} holds {len(tables)} files; unpack it and name the one to read")
    try:
        return archive.open(tables[0])
    except RuntimeError as error:
        raise UsageError(f"can't unpack {name}: {error}") from None
