"""A saved file as text, whatever its compression and encoding."""

import codecs
import gzip
import io
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Final, TextIO

from stream_alloc.core.errors import StreamAllocError, UsageError, quoted

LINE_CHARS: Final = 16 << 20
_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES: Final = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "mac_roman"),
)
_CHUNK: Final = 1 << 20


class TextFile:
    """Can be read any number of times. `guessed` says that the encoding is a code page taken on likelihood."""

    def __init__(self, path: Path, name: str, encoding: str | None = None, known_words: Sequence[str] = ()) -> None:
        self.name = name
        self.guessed = False
        self._path = path
        self._raw: IO[bytes] | None = None
        self._size = 1
        with self._bytes() as stream:
            self._first_seen = path.stat()
            self.encoding = self._detect(stream, encoding, known_words)

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        with self._bytes() as stream:
            try:
                yield io.TextIOWrapper(stream, self.encoding, "replace" if self.guessed else "strict", newline="")
            except UnicodeError as error:
                raise UsageError(f"{self.name} is not valid {self.encoding} ({error}); set --encoding") from None

    def unclear(self, line: int, name: str) -> UsageError:
        return UsageError(
            f"{self.name} is not UTF-8, so the name on line {line} may not be {quoted(name)}; "
            f"save it as UTF-8, or set --encoding (perhaps {self.encoding})"
        )

    def check_unchanged(self) -> None:
        """A file that was removed or renamed over is still whole for whoever has it open."""
        with suppress(FileNotFoundError):
            then, now = self._first_seen, self._path.stat()
            if now.st_ino == then.st_ino and (now.st_size, now.st_mtime_ns) != (then.st_size, then.st_mtime_ns):
                raise StreamAllocError(f"{self.name} changed while it was being sent; feed a copy of it")

    def share_read(self) -> float:
        return self._raw.tell() / self._size if self._raw and not self._raw.closed else 1.0

    @contextmanager
    def _bytes(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            try:
                stream: IO[bytes] = stack.enter_context(self._path.open("rb"))
            except OSError as error:
                raise UsageError(f"can't read {self.name}: {error.strerror}") from None
            self._raw, self._size = stream, max(1, self._path.stat().st_size)
            start = stream.read(4)
            stream.seek(0)
            try:
                if start.startswith(b"\x1f\x8b"):
                    stream = stack.enter_context(gzip.open(stream))  # type: ignore[arg-type]
                elif start in (b"PK\x03\x04", b"PK\x05\x06"):
                    stream = stack.enter_context(self._only_member(stack.enter_context(zipfile.ZipFile(stream))))
                elif start == b"\xd0\xcf\x11\xe0":
                    raise UsageError(f"{self.name} is a spreadsheet workbook; save the sheet as CSV")
                yield stream
            except (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error) as error:
                raise UsageError(f"{self.name} is a damaged or unfinished archive: {error}") from None

    def _only_member(self, archive: zipfile.ZipFile) -> IO[bytes]:
        names = archive.namelist()
        if "[Content_Types].xml" in names or "content.xml" in names:
            raise UsageError(f"{self.name} is a spreadsheet workbook; save the sheet as CSV")
        files = [name for name in names if not name.endswith("/") and not Path(name).name.startswith(".")]
        tables = [name for name in files if name.lower().endswith((".csv", ".tsv", ".jsonl"))] or files
        if len(tables) != 1:
            raise UsageError(f"{self.name} holds {len(tables)} files; unpack it and name the one to read")
        try:
            return archive.open(tables[0])
        except RuntimeError as error:
            raise UsageError(f"can't unpack {self.name}: {error}") from None

    def _detect(self, stream: IO[bytes], given: str | None, known_words: Sequence[str]) -> str:
        chunk = stream.read(_CHUNK)
        for mark, encoding in _MARKS:
            if chunk.startswith(mark):
                return encoding
        if given:
            try:
                "".encode(given)
                return codecs.lookup(given).name
            except LookupError:
                raise UsageError(f"--encoding {quoted(given)} is not known; try utf-8 or cp1252") from None
        for encoding, high_bytes in (("utf-16-le", chunk[1:2000:2]), ("utf-16-be", chunk[0:2000:2])):
            if high_bytes.count(0) * 2 > len(high_bytes):
                return encoding
        if b"\0" in chunk[:2000].rstrip(b"\0"):
            raise UsageError(f"{self.name} is not a text file")
        decoder, unbroken = codecs.getincrementaldecoder("utf-8")(), 0
        legacy = b""
        while chunk:
            unbroken = 0 if b"\n" in chunk or b"\r" in chunk else unbroken + len(chunk)
            if unbroken > LINE_CHARS:
                raise UsageError(f"{self.name} has a line of more than {LINE_CHARS >> 20} MiB")
            following = stream.read(_CHUNK)
            try:
                if not legacy:
                    decoder.decode(chunk, final=not following)
            except UnicodeDecodeError:
                legacy = chunk
            chunk = following
        return self._code_page(legacy, known_words) if legacy else "utf-8"

    def _code_page(self, sample: bytes, known_words: Sequence[str]) -> str:
        from charset_normalizer import from_bytes

        words = [word for word in known_words if not word.isascii()]
        found = {page: sum(word in sample.decode(page, "replace") for word in words) for page in _CODE_PAGES}
        best = max(found, key=found.__getitem__)
        if found[best]:
            return best
        self.guessed = True
        lines = b"\n".join(line for line in sample.splitlines()[:5000] if not line.isascii())
        likely = [match.encoding for match in from_bytes(lines, cp_isolation=list(_CODE_PAGES))]
        # Western text is the commonest, and too short a sample looks like anything.
        western = sum(byte > 127 for byte in lines) * 4 < len(lines) and b"\x81" not in lines
        return "cp1252" if western or not likely else likely[0]


@contextmanager
def rereadable(stream: IO[bytes], start: bytes = b"") -> Iterator[Path]:
    """A pipe's content in a file, since some choices need the whole of a column."""
    with tempfile.TemporaryDirectory(prefix="stream-alloc-") as directory:
        path = Path(directory, "input")
        with path.open("wb") as copy:
            copy.write(start)
            shutil.copyfileobj(stream, copy)
        yield path
